"""A user's vector function with its derivatives: called, checked, and differenced where needed."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from pde_pareto.errors import ProblemError
from pde_pareto.function_model.differences import Noise, differences, noise_of
from pde_pareto.model import Array, Jet

Function = Callable[[Array], ArrayLike]

_NEGLIGIBLE = 1e-10  # noise, against the size of a gradient
_FINEST_STEP, _COARSEST_STEP = 1e-6, 0.05  # shares of the bounds
_INWARDS = (1e-14, 1e-9)  # shares of the bounds, by which to step off one where a slope is infinite
_HOW_TO_BATCH = (
    "It gets B points at once, as an array (B, n): write u[:, 0] for u[0], and stack the results "
    "along axis 1. For functions of one point, pass batched=False."
)


@dataclass(frozen=True, kw_only=True)
class Functions:
    """The objectives, or the constraints."""

    given: tuple[Function, Function | None, Function | None]  # values, Jacobian, Hessians
    titles: Sequence[str]  # of these three, for messages
    count: int
    lower: Array
    upper: Array
    batched: bool
    describe: Callable[[Array], str]

    def jet(self, u: Array, order: int) -> Jet:
        parts = [self.call(0, u)]
        if order >= 1:
            parts.append(self.call(1, u) if self.given[1] else self.slopes(u, parts[0]))
        if order == 2:
            parts.append(self.call(2, u) if self.given[2] else self.curvatures(u, parts[1]))
        return Jet(*parts)

    def jacobian(self, u: Array) -> Array:
        return self.call(1, u) if self.given[1] else self.slopes(u, self.call(0, u))

    def slopes(self, u: Array, values: Array, times: float = 1.0) -> Array:
        """The Jacobian by differences, with so many times the usual step."""
        steps = times * self.value_step * self._reach(u)
        return differences(lambda at: self.call(0, at), u, values, steps, self.lower, self.upper)

    def curvatures(self, u: Array, jacobian: Array) -> Array:
        """The Hessians by differences of the Jacobian."""
        steps = self.jacobian_step * self._reach(u)
        if self.jacobian_step == _FINEST_STEP:
            # Slopes that are infinite on a bound change fast beside it.
            room = np.minimum(u - self.lower, self.upper - u)
            steps = np.clip(room / 100, steps / 1000, steps)
        return differences(self.jacobian, u, jacobian, steps, self.lower, self.upper)

    def errors(self, u: Array) -> Jet:
        """Estimates of how wrong the values and the Jacobian are."""
        values = self.call(0, u)
        if self.given[1]:
            slopes = self.jacobian_noise.at(self.call(1, u))
        else:
            slopes = self.slope_errors(u, values, self.slopes(u, values))
        return Jet(self.value_noise.at(values), slopes)

    def slope_errors(self, u: Array, values: Array, slopes: Array) -> Array:
        """The errors of differences: from the length of their steps, and from noise."""
        noise = self.value_noise.at(values) + np.spacing(np.abs(values))
        noise = 2 * noise[..., None] / (self.value_step * self._reach(u))[:, None]
        return np.abs(slopes - self.slopes(u, values, 2.0)) + noise

    @cached_property
    def value_noise(self) -> Noise:
        return noise_of(lambda u: self.call(0, u), self.lower, self.upper)

    @cached_property
    def jacobian_noise(self) -> Noise:
        return noise_of(self.jacobian, self.lower, self.upper)

    @cached_property
    def value_roughness(self) -> float:
        """The largest noise of a value, against how much that varies."""
        noise = self.value_noise
        return float((noise.at(noise.typical) / (noise.spread + 1e-300)).max())

    @cached_property
    def jacobian_roughness(self) -> float:
        """The largest noise of a slope, against the size of its gradient."""
        noise, width = self.jacobian_noise, self.upper - self.lower
        size = ((noise.typical + noise.spread) * width).max(axis=1, keepdims=True)
        return float((noise.at(noise.typical) * width / (size + 1e-300)).max())

    @property
    def exact(self) -> bool:
        """Whether the Jacobian is given, and its noise no more than a double's rounding."""
        return bool(self.given[1]) and self.jacobian_roughness < _NEGLIGIBLE

    @property
    def value_step(self) -> float:
        return max(_step_for(self.value_roughness), 4 * _FINEST_STEP)

    @property
    def jacobian_step(self) -> float:
        return _FINEST_STEP if self.exact else _step_for(self.jacobian_roughness)

    def call(self, order: int, u: Array) -> Array:
        """The given function of this order, with the right shape and finite entries."""
        result = self._call(order, u)
        if np.isfinite(result).all():
            return result
        for share in _INWARDS if order else ():
            # A root has an infinite slope on its bound. A very steep one serves as well.
            ends = np.maximum(np.abs(self.lower), np.abs(self.upper))
            gap = np.maximum(share * (self.upper - self.lower), np.spacing(ends))
            bad = ~np.isfinite(result).reshape(len(u), -1).all(axis=1)
            beside = self._call(order, np.clip(u[bad], self.lower + gap, self.upper - gap))
            result[bad] = np.where(np.isfinite(result[bad]), result[bad], beside)
            if np.isfinite(result).all():
                return result
        point = u[np.argwhere(~np.isfinite(result))[0, 0]]
        raise ProblemError(
            f"{self.titles[order]} returned NaN or infinity at {self.describe(point)}. "
            "Make it finite there, or narrow the bounds."
        )

    def _call(self, order: int, u: Array) -> Array:
        shape, function = (len(u), self.count) + (len(self.lower),) * order, self.given[order]
        if not len(u) or function is None:
            return np.empty(shape)
        result = evaluate(function, self.titles[order], u, self.batched)
        if not self.batched and self.count == 1 and result.shape == shape[:1] + shape[2:]:
            return result.reshape(shape)
        if result.shape != shape:
            skip = 0 if self.batched else 1
            raise ProblemError(
                f"{self.titles[order]} must return shape {shape[skip:]} here, not "
                f"{result.shape[skip:]}. {_HOW_TO_BATCH * self.batched}".strip()
            )
        return result

    def _reach(self, u: Array) -> Array:
        """(B, n): the length over which functions change, which is less for a small positive u."""
        width = self.upper - self.lower
        return np.where(self.lower > 0, np.minimum(width, 10 * np.abs(u)), width)


def count_of(values: Function, title: str, point: Array, batched: bool) -> int:
    """How many numbers a function gives for a point."""
    shape = evaluate(values, title, point[None], batched).shape
    if not batched and len(shape) == 1:
        return 1
    if len(shape) != 2 or shape[0] != 1 or shape[1] == 0:
        raise ProblemError(
            f"{title} must map B points to shape (B, k), but one gave {shape}. {_HOW_TO_BATCH}"
            if batched
            else f"{title} must map a point to a list of numbers, not to shape {shape[1:]}."
        )
    return shape[1]


def evaluate(function: Function, title: str, u: Array, batched: bool) -> Array:
    # Copies: the function may write to its argument, or reuse its result's memory.
    with np.errstate(divide="ignore", invalid="ignore"):  # infinities get a message of their own
        if not batched:
            return np.array([np.array(function(point), dtype=float) for point in u.copy()])
        try:
            return np.array(function(u.copy()), dtype=float, order="C")
        except (IndexError, TypeError, ValueError) as error:
            if not _takes_one_point(function, u[0].copy()) or isinstance(error, ProblemError):
                raise
            raise ProblemError(
                f"{title} works for one point, but not for a batch ({error}). {_HOW_TO_BATCH}"
            ) from error


def _takes_one_point(function: Function, point: Array) -> bool:
    with suppress(Exception):
        return np.array(function(point), dtype=float).size > 0
    return False


def _step_for(roughness: float) -> float:
    """The share of the bounds at which noise and curvature spoil a difference about equally."""
    return float(np.clip(0.3 * np.cbrt(roughness), _FINEST_STEP, _COARSEST_STEP))
