"""Functions of the parameters in a normal form, so that multiples of one another are equal.

A theta is a product of powers of atoms. An atom is a parameter, a function's value, or a sum whose
first coefficient is 1. So ``E / (2 + 2 nu)`` and ``nu E / (nu + 1) / nu`` are the same theta.
"""

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from pde_pareto.errors import ProblemError
from pde_pareto.expressions.tree import Expression, evaluate_all, number, symbol
from pde_pareto.model import Array
from pde_pareto.sampling import spread_points

Theta = tuple[tuple[Expression, float], ...]
ONE: Theta = ()

_SAMPLES = 1024


def atom(expression: Expression) -> Theta:
    return ((expression, 1.0),)


def product(*thetas: Theta) -> Theta:
    exponents: dict[Expression, float] = {}
    for base, exponent in itertools.chain(*thetas):
        exponents[base] = exponents.get(base, 0.0) + exponent
    return tuple(sorted((item for item in exponents.items() if item[1]), key=hash))


def power(theta: Theta, exponent: float) -> Theta:
    """Valid for a whole exponent, or for positive atoms."""
    return product(tuple((base, own * exponent) for base, own in theta))


def written(theta: Theta) -> Expression:
    above = math.prod((base**p for base, p in theta if p > 0), start=number(1))
    return above / math.prod((base**-p for base, p in theta if p < 0), start=number(1))


def written_sum(weights: Mapping[Theta, float]) -> Expression:
    return sum((weight * written(theta) for theta, weight in weights.items()), start=number(0))


def collapsed(weights: Mapping[Theta, float]) -> tuple[float, Theta]:
    """A weighted sum of thetas as a number times one theta."""
    order = sorted(weights, key=lambda theta: (len(theta), hash(theta)))
    first = weights[order[0]]
    if len(order) == 1:
        return first, order[0]
    return first, atom(written_sum({theta: weights[theta] / first for theta in order}))


class Bounds:
    """The box of the free parameters, and points in it at which thetas are examined."""

    def __init__(self, names: Sequence[str], lower: Array, upper: Array) -> None:
        self.names, self.lower, self.upper = names, lower, upper
        n = len(names)
        #: Near the centre, but on no grid and no diagonal, where something special might happen.
        self.reference = lower + (upper - lower) * np.random.default_rng(1).uniform(0.42, 0.58, n)
        if 2**n <= _SAMPLES:
            high = np.array(list(itertools.product([False, True], repeat=n)))
        else:
            high = np.random.default_rng(0).random((_SAMPLES, n)) < 0.5
            high[0], high[-1] = False, True
        #: How many of the samples, the first ones, are corners.
        self.corners = len(high)
        self.samples = np.vstack(
            [
                np.where(high, upper, lower),
                (lower + upper) / 2,
                np.clip(0.0, lower, upper),
                spread_points(lower, upper, _SAMPLES),
            ]
        )
        self._positive = {symbol(name) for name, low in zip(names, lower, strict=True) if low > 0}

    def values(self, expressions: Sequence[Expression], points: Array) -> Array:
        """The expressions at points (..., n), along the last axis."""
        columns = dict(zip(self.names, points.T, strict=True))
        values = np.empty((*points.shape[:-1], len(expressions)))
        for i, value in enumerate(evaluate_all(expressions, columns)):
            values[..., i] = value
        return values

    def sampled(self, theta: Theta) -> Array:
        return self.values([written(theta)], self.samples)[:, 0]

    def surely_positive(self, theta: Theta) -> bool:
        """Whether each atom is positive within the bounds. False may mean unknown."""
        return all(base in self._positive or base.operation == "exp" for base, _ in theta)

    def offset(self, theta: Theta) -> tuple[float, Theta]:
        """A theta as its value at the reference point, and what is left."""
        value = float(self.values([written(theta)], self.reference)[0])
        return value, atom(written(theta) - value)

    def describe(self, point: Array) -> str:
        return ", ".join(f"{a} = {b:.6g}" for a, b in zip(self.names, point, strict=True))

    def check_finite(self, theta: Theta, where: str) -> None:
        """Refuse a theta that is infinite or undefined, or whose slope is, within the bounds."""
        expression = written(theta)
        slopes = [expression.derivative(name) for name in self.names if name in expression.symbols]
        for what, group in (("", [expression]), ("the derivative of ", slopes)):
            if not (finite := np.isfinite(self.values(group, self.samples)).all(axis=1)).all():
                raise ProblemError(
                    f"In {where}, {what}{expression} is NaN or infinite at "
                    f"{self.describe(self.samples[finite.argmin()])}. Narrow the bounds."
                )
        for base, exponent in theta:
            if exponent < 0 and np.ptp(np.sign(self.sampled(atom(base)))) > 0:
                raise ProblemError(
                    f"In {where}, {expression} is infinite where {base} passes through zero. "
                    "Narrow the bounds."
                )
