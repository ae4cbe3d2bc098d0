"""Arithmetic on sums of terms ``theta(parameters) * weight * field(x)``."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import ufl

from pde_pareto.errors import ProblemError
from pde_pareto.expressions.tree import Expression, call
from pde_pareto.fem import thetas
from pde_pareto.fem.thetas import ONE, Bounds, Theta

MOST_TERMS = 500


class Part(NamedTuple):
    """A number times a scalar UFL expression without parameters. None stands for 1."""

    weight: float
    field: Any = None


Sum = dict[Theta, Part]


class NotAffine(Exception):
    """An operation ties parameters to a field."""


class Unsplittable(ProblemError):
    """The problem is no short sum of terms, so it needs a model that assembles at each point."""


def check_length(terms: Mapping[Theta, Any], most: int = MOST_TERMS) -> None:
    if len(terms) > most:
        raise Unsplittable(
            f"The problem splits into more than {most} affine terms. Avoid high powers and "
            "long products of sums that mix parameters with coordinates or Functions."
        )


def of_number(value: float) -> Sum:
    return {ONE: Part(value)} if value else {}


def of_expression(expression: Expression) -> Sum:
    if expression.value is not None:
        return of_number(expression.value)
    return {thetas.atom(expression): Part(1.0)}


def is_uniform(terms: Sum) -> bool:
    """Whether the sum is made of parameters and numbers alone."""
    return all(part.field is None for part in terms.values())


def is_fixed(terms: Sum) -> bool:
    """Whether the sum has no parameter."""
    return terms.keys() <= {ONE}


def as_expression(terms: Sum) -> Expression:
    return thetas.written_sum({theta: part.weight for theta, part in terms.items()})


class Arithmetic:
    """``constant`` turns a number into UFL. Through a Constant, a new value needs no new code."""

    def __init__(self, bounds: Bounds, constant: Callable[[float], Any]) -> None:
        self.bounds = bounds
        self.constant = constant

    def as_ufl(self, part: Part | None) -> Any:
        if part is None:
            return ufl.zero()
        weight = ufl.as_ufl(part.weight) if abs(part.weight) == 1 else self.constant(part.weight)
        return weight if part.field is None else weight * part.field

    def add(self, *summands: Sum) -> Sum:
        total: Sum = {}
        for terms in summands:
            for theta, part in terms.items():
                if (other := total.get(theta)) is None:
                    total[theta] = part
                elif _same(other.field, part.field):
                    total[theta] = Part(other.weight + part.weight, part.field)
                else:
                    total[theta] = Part(1.0, self.as_ufl(other) + self.as_ufl(part))
            check_length(total)
        return {theta: part for theta, part in total.items() if part.weight}

    def multiply(self, left: Sum, right: Sum) -> Sum:
        left, right = _gathered(left), _gathered(right)
        return self.add(
            *(
                {
                    thetas.product(one, other): _times(part, factor)
                    for other, factor in right.items()
                }
                for one, part in left.items()
            )
        )

    def power(self, base: Sum, exponent: float) -> Sum:
        base = _gathered(base)
        if exponent == 0:
            return of_number(1.0)
        if len(base) > 1:
            if exponent < 0 or not exponent.is_integer():
                raise NotAffine
            half = self.power(base, exponent // 2)
            square = self.multiply(half, half)
            return self.multiply(square, base) if exponent % 2 else square
        if not base:
            return of_expression(call("pow", 0.0, exponent))
        ((theta, (weight, field)),) = base.items()
        if exponent.is_integer() or (weight > 0 and self.bounds.surely_positive(theta)):
            with np.errstate(over="ignore"):
                weight = float(np.float64(weight) ** exponent)
            return {thetas.power(theta, exponent): Part(weight, _power(field, exponent))}
        if field is None:
            return of_expression(as_expression(base) ** exponent)
        sign = -1.0 if self.bounds.sampled(theta).max() <= 0 else 1.0
        return self.multiply(
            self.power({theta: Part(sign)}, exponent),
            {ONE: Part(1.0, _power(self.as_ufl(Part(sign * weight, field)), exponent))},
        )

    def absolute(self, terms: Sum) -> Sum:
        if len(terms := _gathered(terms)) > 1:
            raise NotAffine
        if not terms:
            return terms
        ((theta, (weight, field)),) = terms.items()
        if not self.bounds.surely_positive(theta):
            theta = thetas.atom(call("abs", thetas.written(theta)))
        return {theta: Part(abs(weight), None if field is None else abs(field))}

    def choose(self, condition: Any, if_true: Sum, if_false: Sum) -> Sum:
        """A choice by a UFL condition without parameters."""
        sides = _gathered(if_true), _gathered(if_false)
        return {
            theta: Part(
                1.0, ufl.conditional(condition, *(self.as_ufl(side.get(theta)) for side in sides))
            )
            for theta in sides[0] | sides[1]
        }

    def centred(self, terms: Sum) -> Sum:
        """The same sum, with each theta that varies little taken about a typical value.

        The square of ``state - T``, both near 300, then has no large terms that cancel.
        """
        summands = []
        for theta, part in terms.items():
            values = self.bounds.sampled(theta)
            if 0 < np.ptp(values) < 0.3 * abs(values[0]) < math.inf:
                value, rest = self.bounds.offset(theta)
                summands.append({ONE: Part(value * part.weight, part.field), rest: part})
            else:
                summands.append({theta: part})
        return self.add(*summands)


def _same(one: Any, other: Any) -> bool:
    return one is other or (one is not None and other is not None and bool(one == other))


def _gathered(terms: Sum) -> Sum:
    """The sum with its terms of parameters alone as one, so that a product does not expand them."""
    uniform = {theta: part.weight for theta, part in terms.items() if part.field is None}
    if len(uniform) < 2:
        return terms
    weight, theta = thetas.collapsed(uniform)
    rest = {theta: part for theta, part in terms.items() if part.field is not None}
    return terms if theta in rest else rest | {theta: Part(weight)}


def _times(one: Part, other: Part) -> Part:
    fields = [part.field for part in (one, other) if part.field is not None]
    field = fields[0] * fields[1] if len(fields) == 2 else next(iter(fields), None)
    return Part(one.weight * other.weight, field)


def _power(field: Any, exponent: float) -> Any:
    if field is None:
        return None
    if exponent < 0:
        return 1 / _power(field, -exponent)
    if exponent == 0.5:
        return ufl.sqrt(field)
    return field ** (int(exponent) if exponent.is_integer() else exponent)
