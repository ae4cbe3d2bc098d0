"""The functions of one variable on an interval: their range, and their distance from a tangent."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from pde_pareto.expressions.operations import NUMPY
from pde_pareto.expressions.tree import call, symbol

Function = Callable[[Any], Any]
Ends = tuple[Any, Any]


@dataclass(frozen=True)
class Curve:
    """A function that is monotone, and convex or concave, on each side of zero."""

    value: Function
    slope: Function
    domain: tuple[float, float] = (-np.inf, np.inf)
    inflects: bool = False  # at zero
    pole: bool = False  # at zero

    def has_pole(self, a: Any, b: Any) -> Any:
        return self.pole & (a <= 0) & (b >= 0)

    def image(self, a: Any, b: Any) -> Ends:
        """Bounds on the values from a to b."""
        # Adding zero gives it the sign of the side that the interval is on.
        left, right = self.value(a + 0.0), self.value(-(0.0 - b))
        turn = np.where((a < 0) & (b > 0), self.value(np.float64(0)), left)
        low, high = (end(end(left, right), turn) for end in (np.minimum, np.maximum))
        if self.pole and self.inflects:
            low = np.where((a < 0) & (b > 0), -np.inf, low)
        return low, high

    def remainder(self, a: Any, b: Any, at: Any) -> Ends:
        """Bounds from a to b on the function less its tangent at a point between them."""
        value, slope = self.value(at), self.slope(at)
        # It is zero at that point, and on a convex or concave piece largest at an end.
        left, right = (self.value(end) - value - slope * (end - at) for end in (a, b))
        below, above = (end(end(left, right), 0.0) for end in (np.minimum, np.maximum))
        if self.inflects:
            slopes = [self.slope(a), self.slope(b), self.slope(0 * at)]
            mean_value = np.abs(np.subtract(slopes, slope)).max(axis=0) * np.maximum(b - at, at - a)
            bent = self._passes_inflection(a, b)
            below, above = np.where(bent, -mean_value, below), np.where(bent, mean_value, above)
        broken = self.has_pole(a, b)
        return np.where(broken, -np.inf, below), np.where(broken, np.inf, above)

    def _passes_inflection(self, a: Any, b: Any) -> Any:
        return (a < 0) & (b > 0)


@dataclass(frozen=True)
class _Wave(Curve):
    crest: float = 0.0

    def image(self, a: Any, b: Any) -> Ends:
        left, right = self.value(a), self.value(b)
        low = np.where(_passes(a, b, self.crest + np.pi, 2 * np.pi), -1.0, np.minimum(left, right))
        return low, np.where(_passes(a, b, self.crest, 2 * np.pi), 1.0, np.maximum(left, right))

    def remainder(self, a: Any, b: Any, at: Any) -> Ends:
        low, high = self.image(a, b)  # the second derivative is minus the function
        half_square = np.maximum(b - at, at - a) ** 2 / 2
        return np.minimum(-high, 0.0) * half_square, np.maximum(-low, 0.0) * half_square


class _Tangent(Curve):
    def has_pole(self, a: Any, b: Any) -> Any:
        return _passes(a, b, np.pi / 2, np.pi)

    def image(self, a: Any, b: Any) -> Ends:
        broken = self.has_pole(a, b)
        return np.where(broken, -np.inf, np.tan(a)), np.where(broken, np.inf, np.tan(b))

    def _passes_inflection(self, a: Any, b: Any) -> Any:
        return _passes(a, b, 0.0, np.pi)


def _passes(a: Any, b: Any, point: float, period: float) -> Any:
    """Whether a copy of the point may lie from a to b."""
    first, last = (a - point) / period, (b - point) / period
    doubt = 1e-14 * (1 + np.maximum(np.abs(first), np.abs(last)))
    return ~(np.floor(last + doubt) < first - doubt)


@cache
def power(exponent: float) -> Curve:
    whole = exponent == round(exponent)
    return Curve(
        partial(_power, exponent=exponent),
        lambda x: exponent * _power(x, exponent - 1),
        (-np.inf if whole else 0.0, np.inf),
        inflects=whole and exponent % 2 == 1,
        pole=exponent < 0,
    )


def _power(x: Any, exponent: float) -> Any:
    return np.asarray(x, float) ** exponent


def _curve(name: str, kind: type[Curve] = Curve, **shape: Any) -> Curve:
    slope = call(name, symbol("x")).derivative("x")
    return kind(NUMPY[name], lambda x: slope.evaluate({"x": x}), **shape)


CURVES = {
    **{name: _curve(name) for name in ("exp", "cosh", "abs")},
    **{name: _curve(name, domain=(0.0, np.inf)) for name in ("sqrt", "log")},
    **{name: _curve(name, inflects=True) for name in ("atan", "sinh", "tanh", "asinh", "erf")},
    **{name: _curve(name, domain=(-1.0, 1.0), inflects=True) for name in ("asin", "acos", "atanh")},
    "acosh": _curve("acosh", domain=(1.0, np.inf)),
    "sin": _curve("sin", _Wave, crest=np.pi / 2),
    "cos": _curve("cos", _Wave),
    "tan": _curve("tan", _Tangent, inflects=True),
}
