"""A model from Python functions."""

import copy
import warnings
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from pde_pareto.errors import GuaranteeWarning, ProblemError
from pde_pareto.model import Array, Jet, Model, as_numbers


class FunctionModel(Model):
    """A model from batched callables. Without ``hessians``, the Jacobian is differenced.

    >>> toy = FunctionModel(lambda u: u**2, lambda u: 2 * u[:, None], [-1.0], [1.0])
    >>> toy.hessians([0.5]).round(6)
    array([[[2.]]])
    """

    survey = 8192

    def __init__(
        self,
        values: Callable[[Array], ArrayLike],
        jacobian: Callable[[Array], ArrayLike],
        lower: ArrayLike,
        upper: ArrayLike,
        hessians: Callable[[Array], ArrayLike] | None = None,
        *,
        parameter_names: Sequence[str] | None = None,
        objective_names: Sequence[str] | None = None,
    ) -> None:
        self.lower = np.atleast_1d(as_numbers(lower, "lower")).copy()
        self.upper = np.atleast_1d(as_numbers(upper, "upper")).copy()
        if self.lower.ndim != 1 or self.lower.shape != self.upper.shape or not self.lower.size:
            raise ProblemError("lower and upper must each hold one number per parameter.")
        if not np.all(np.isfinite(self.upper - self.lower) & (self.lower < self.upper)):
            raise ProblemError(
                f"The bounds must be finite with lower < upper, not {self.lower} and {self.upper}."
            )
        self._functions = {"values": values, "jacobian": jacobian}
        if hessians is not None:
            self._functions["hessians"] = hessians
        for name, function in self._functions.items():
            if not callable(function):
                raise ProblemError(f"{name} must be a function of a (B, n) array of points.")
        shape = np.shape(values((self.lower + self.upper)[None] / 2))
        if len(shape) != 2 or shape[0] != 1 or shape[1] == 0:
            raise ProblemError(f"values must map B points to shape (B, k), but one gave {shape}.")
        self.parameter_names = _names(parameter_names, "u", len(self.lower))
        self.objective_names = _names(objective_names, "J", shape[1])

    def jet(self, u: Array, order: int) -> Jet:
        parts = [self._call(name, u) for name in ("values", "jacobian")[: order + 1]]
        if order == 2:
            given = "hessians" in self._functions
            parts.append(self._call("hessians", u) if given else self._differences(u))
        return Jet(*parts)

    def with_sound_hessians(self, points: Array) -> "FunctionModel":
        """This model; or, if its Hessians contradict its Jacobian, one that differences that."""
        if "hessians" not in self._functions:
            return self
        area = np.outer(self.upper - self.lower, self.upper - self.lower)
        given, expected = self._call("hessians", points) * area, self._differences(points) * area
        slope = np.abs(self._call("jacobian", points) * (self.upper - self.lower)).max(axis=2)
        error = np.abs(given - expected).max(axis=(2, 3))
        wrong = (error > 0.01 * np.abs(expected).max(axis=(2, 3)) + 1e-6 * slope).mean(axis=0) > 0.5
        if not wrong.any():
            return self
        warnings.warn(
            f"The Hessian of {self.objective_names[wrong.argmax()]} is not the derivative of its "
            "gradient, so differences of the Jacobian are used. Correct it or leave it out.",
            GuaranteeWarning,
            stacklevel=3,
        )
        sound = copy.copy(self)
        sound._functions = {name: self._functions[name] for name in ("values", "jacobian")}
        return sound

    def _call(self, name: str, u: Array) -> Array:
        order = ("values", "jacobian", "hessians").index(name)
        shape = (len(u), len(self.objective_names)) + (len(self.lower),) * order
        if not len(u):
            return np.empty(shape)
        # Copies: the function may write to its argument, or reuse its result's memory.
        result = np.array(self._functions[name](u.copy()), dtype=float, order="C")
        if result.shape != shape:
            raise ProblemError(f"{name} must return shape {shape} here, not {result.shape}.")
        if not np.isfinite(result).all():
            point = u[np.argwhere(~np.isfinite(result))[0, 0]]
            raise ProblemError(
                f"{name} returned NaN or infinity at {self.describe(point)}. "
                "Make it finite there, or narrow the bounds."
            )
        return result

    def _differences(self, u: Array) -> Array:
        columns = []
        for j, step in enumerate(1e-6 * (self.upper - self.lower)):
            # The function may be undefined beyond the bounds.
            left, right = u.copy(), u.copy()
            left[:, j] = np.maximum(u[:, j] - step, np.minimum(u[:, j], self.lower[j]))
            right[:, j] = np.minimum(u[:, j] + step, np.maximum(u[:, j], self.upper[j]))
            change = self._call("jacobian", right) - self._call("jacobian", left)
            columns.append(change / (right - left)[:, j, None, None])
        return np.stack(columns, axis=-1)


def _names(given: Sequence[str] | None, letter: str, count: int) -> tuple[str, ...]:
    if given is None:
        return tuple(f"{letter}{i + 1}" for i in range(count))
    if len(given) != count or len(set(given)) != count:
        raise ProblemError(f"Give {count} different names, not {list(given)}.")
    return tuple(given)
