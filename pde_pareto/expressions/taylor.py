"""First-order Taylor models: what an expression can be anywhere in each of a batch of boxes.

>>> from pde_pareto.expressions.tree import symbol
>>> boxes = TaylorArithmetic(np.array([[[1.0], [3.0]]]))
>>> (square,) = boxes.evaluate([symbol("k") ** 2], {"k": boxes.axis(0)})
>>> [part.round(9).item() for part in (square.centre, square.slopes[0], square.slack)]
[4.5, 4.0, 0.5]
"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pde_pareto.expressions.curves import CURVES, Curve, power
from pde_pareto.expressions.operations import COMPARISONS
from pde_pareto.expressions.tree import Expression, fold
from pde_pareto.model import Array

#: The relative error allowed for each operation: several roundings, or one library function.
ROUNDING = 2e-15


class Taylor(NamedTuple):
    """At the offset d from a box's centre, a function is within ``slack`` of ``centre + slopes.d``.

    It is also between ``low`` and ``high``, which is often the better bound in a wide box. Each
    entry is a number or has one for each box. None is NaN; only the bounds may be infinite.
    """

    centre: Any
    slopes: Mapping[int, Any]  # by axis; an axis that the function ignores is left out
    slack: Any
    low: Any
    high: Any
    jumps: Any = False  # whether it may be discontinuous in the box

    @property
    def size(self) -> Any:
        """The largest absolute value."""
        return np.maximum(-self.low, self.high)


def constant(value: float) -> Taylor:
    return Taylor(np.float64(value), {}, 0.0, np.float64(value), np.float64(value))


def between(low: Any, high: Any, jumps: Any = False) -> Taylor:
    """A function of which only bounds are known. A bound that is NaN is no bound."""
    low, high = np.fmax(low, -np.inf), np.fmin(high, np.inf)
    finite = np.isfinite(high - low)
    centre = np.where(finite, low / 2 + high / 2, 0.0)
    slack = np.where(finite, np.maximum(high - centre, centre - low) * (1 + ROUNDING), np.inf)
    return Taylor(centre, {}, slack, low, high, jumps)


class TaylorArithmetic:
    """The operations of expressions, on Taylor models in the boxes (B, 2, n)."""

    def __init__(self, corners: Array) -> None:
        self.lower, self.upper = np.ascontiguousarray(corners.transpose(1, 2, 0))
        self.centres = self.lower / 2 + self.upper / 2
        self.radii = np.maximum(self.upper - self.centres, self.centres - self.lower)
        self.radii *= 1 + ROUNDING

    def axis(self, j: int) -> Taylor:
        return Taylor(self.centres[j], {j: 1.0}, 0.0, self.lower[j], self.upper[j])

    @np.errstate(all="ignore")
    def evaluate(
        self, expressions: Sequence[Expression], symbols: Mapping[str, Taylor]
    ) -> list[Taylor]:
        def rule(node: Expression, *operands: Taylor) -> Taylor:
            if not operands:
                return symbols[node.name] if node.value is None else constant(node.value)
            if node.operation in CURVES:
                return self._along(CURVES[node.operation], *operands)
            if node.operation in COMPARISONS:
                return _compare(node.operation, *operands)
            return getattr(self, f"_{node.operation}")(*operands)

        return fold(expressions, rule)

    def reach(self, slopes: Mapping[int, Any]) -> Any:
        """The largest value of ``slopes . d``."""
        return sum(np.abs(slope) * self.radii[j] for j, slope in slopes.items())

    def model(
        self,
        centre: Any,
        slopes: Mapping[int, Any],
        slack: Any,
        low: Any = -np.inf,
        high: Any = np.inf,
        jumps: Any = False,
        terms: Any = 0.0,
    ) -> Taylor:
        """A model from computed parts, allowing for their rounding and that of ``terms``."""
        reach = self.reach(slopes)
        slack = slack + ROUNDING * (terms + np.abs(centre) + reach + slack)
        low = np.fmax(low - ROUNDING * np.abs(low), centre - (reach + slack))
        high = np.fmin(high + ROUNDING * np.abs(high), centre + (reach + slack))
        linear = Taylor(centre, slopes, slack, low, high, jumps)
        # In a wide box the line may say less than the bounds do, or pass outside them.
        good = np.isfinite(slack) & (2 * slack <= high - low + 8 * ROUNDING * linear.size)
        good &= (low <= centre) & (centre <= high)
        return linear if np.all(good) else _select(good, linear, between(low, high, jumps))

    @np.errstate(all="ignore")
    def add(self, a: Taylor, b: Taylor) -> Taylor:
        slopes = {**a.slopes, **b.slopes}
        slopes |= {j: a.slopes[j] + b.slopes[j] for j in a.slopes if j in b.slopes}
        ends = a.low + b.low, a.high + b.high
        return self.model(a.centre + b.centre, slopes, a.slack + b.slack, *ends, a.jumps | b.jumps)

    _add = add

    def _neg(self, a: Taylor) -> Taylor:
        slopes = {j: -slope for j, slope in a.slopes.items()}
        return Taylor(-a.centre, slopes, a.slack, -a.high, -a.low, a.jumps)

    def _sub(self, a: Taylor, b: Taylor) -> Taylor:
        return self.add(a, self._neg(b))

    def _mul(self, a: Taylor, b: Taylor) -> Taylor:
        slopes = {j: slope * b.centre for j, slope in a.slopes.items()}
        for j, slope in b.slopes.items():
            slopes[j] = slopes.get(j, 0.0) + slope * a.centre
        stray_a, stray_b = self.reach(a.slopes) + a.slack, self.reach(b.slopes) + b.slack
        slack = stray_a * stray_b + np.abs(a.centre) * b.slack + np.abs(b.centre) * a.slack
        centre = a.centre * b.centre
        for j in a.slopes.keys() & b.slopes.keys():  # a square has one sign: half is saved
            half = a.slopes[j] * b.slopes[j] * self.radii[j] ** 2 / 2
            centre, slack = centre + half, slack - np.abs(half)
        # An end that is infinite is never reached, so its product with zero is zero.
        products = [x * y for x in (a.low, a.high) for y in (b.low, b.high)]
        products = [np.where(np.isnan(product), 0.0, product) for product in products]
        low, high = np.min(products, axis=0), np.max(products, axis=0)
        terms = (np.abs(a.centre) + stray_a) * (np.abs(b.centre) + stray_b)
        return self.model(centre, slopes, slack, low, high, a.jumps | b.jumps, terms)

    def _div(self, a: Taylor, b: Taylor) -> Taylor:
        return self._mul(a, self._along(power(-1.0), b))

    def _pow(self, a: Taylor, b: Taylor) -> Taylor:
        if np.ndim(b.low) == 0 and b.low == b.high:
            return self._along(power(float(b.low)), a)
        positive = self._along(CURVES["exp"], self._mul(b, self._along(CURVES["log"], a)))
        return _select(a.low >= 0, positive, between(-np.inf, np.inf, True))

    def _along(self, curve: Curve, x: Taylor) -> Taylor:
        a, b = np.clip(x.low, *curve.domain), np.clip(x.high, *curve.domain)
        at = np.clip(x.centre, a, b)
        value, slope = curve.value(at), curve.slope(at)
        low, high = curve.image(a, b)
        below, above = curve.remainder(a, b, at)
        centre = value + slope * (x.centre - at) + (below + above) / 2
        slack = (above - below) / 2 + np.abs(slope) * x.slack
        terms = 2 * np.maximum(-low, high) + np.abs(slope) * (b - a + np.abs(x.centre - at))
        slopes = {j: slope * inner for j, inner in x.slopes.items()}
        jumps = x.jumps | curve.has_pole(a, b)
        if np.isfinite(curve.domain[0]):  # the edge of a domain stops descent, as a jump does
            doubt = 64 * ROUNDING * x.size
            jumps = jumps | (x.low < a - doubt) | (x.high > b + doubt)
        return self.model(centre, slopes, slack, low, high, jumps, terms)

    def _max(self, a: Taylor, b: Taylor) -> Taylor:
        gap = self._sub(a, b)
        ends = np.maximum(a.low, b.low), np.maximum(a.high, b.high)
        kink = between(*ends, a.jumps | b.jumps)
        return _select(gap.low >= 0, a, _select(gap.high <= 0, b, kink))

    def _min(self, a: Taylor, b: Taylor) -> Taylor:
        return self._neg(self._max(self._neg(a), self._neg(b)))

    def _sign(self, a: Taylor) -> Taylor:
        low, high = np.sign(a.low), np.sign(a.high)
        return between(low, high, low < high)

    def _where(self, condition: Taylor, a: Taylor, b: Taylor) -> Taylor:
        always, ever = _truth(condition)
        either = between(np.minimum(a.low, b.low), np.maximum(a.high, b.high), True)
        return _select(always, a, _select(ever, either, b))

    def _and(self, a: Taylor, b: Taylor) -> Taylor:
        return _condition(*map(np.logical_and, _truth(a), _truth(b)))

    def _or(self, a: Taylor, b: Taylor) -> Taylor:
        return _condition(*map(np.logical_or, _truth(a), _truth(b)))

    def _not(self, a: Taylor) -> Taylor:
        always, ever = _truth(a)
        return _condition(~ever, ~always)

    def _atan2(self, a: Taylor, b: Taylor) -> Taylor:
        atan = partial(self._along, CURVES["atan"])
        turn = atan(self._div(b, a))
        angle = between(-np.pi * (1 + ROUNDING), np.pi * (1 + ROUNDING), True)
        for holds, quarter in ((a.low > 0, np.pi / 2), (a.high < 0, -np.pi / 2)):
            right = self.model(quarter, {}, 0.0)
            angle = _select(holds, self._sub(right, turn), angle)
        return _select(b.low > 0, atan(self._div(a, b)), angle)


def _select(first: Any, a: Taylor, b: Taylor) -> Taylor:
    axes = sorted({*a.slopes, *b.slopes})
    slopes = {j: np.where(first, a.slopes.get(j, 0.0), b.slopes.get(j, 0.0)) for j in axes}
    rest = (np.where(first, x, y) for x, y in zip(a[2:], b[2:], strict=True))
    return Taylor(np.where(first, a.centre, b.centre), slopes, *rest)


def _truth(a: Taylor) -> tuple[Any, Any]:
    """Whether it is true all over a box, and whether anywhere."""
    return (a.low > 0) | (a.high < 0), (a.low != 0) | (a.high != 0)


def _condition(always: Any, ever: Any) -> Taylor:
    return between(1.0 * always, 1.0 * ever, ever & ~always)


def _compare(operation: str, a: Taylor, b: Taylor) -> Taylor:
    if operation in ("gt", "ge"):
        a, b = b, a
    if operation in ("lt", "gt"):
        return _condition(a.high < b.low, a.low < b.high)
    if operation in ("le", "ge"):
        return _condition(a.high <= b.low, a.low <= b.high)
    always, ever = (a.high <= b.low) & (b.high <= a.low), (a.low <= b.high) & (b.low <= a.high)
    return _condition(always, ever) if operation == "eq" else _condition(~ever, ~always)
