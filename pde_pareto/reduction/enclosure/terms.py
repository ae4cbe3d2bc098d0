"""The thetas of a reduced problem, and their derivatives, over a batch of boxes."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from pde_pareto.expressions.taylor import Taylor, TaylorArithmetic
from pde_pareto.expressions.tree import Expression, number

Jets = list[list[Taylor]]  # for each expression its value, then its n partial derivatives


@lru_cache(maxsize=16)
def _with_derivatives(expressions: tuple[Expression, ...], names: tuple[str, ...]) -> list:
    return [
        part
        for e in expressions
        for part in (e, *(e.derivative(a) if a in e.symbols else number(0) for a in names))
    ]


def taylor_jets(
    expressions: Sequence[Expression], names: Sequence[str], boxes: TaylorArithmetic
) -> Jets:
    """Where an expression may jump, its derivatives by the parameters in it have no bound."""
    parts = _with_derivatives(tuple(expressions), tuple(names))
    models = iter(boxes.evaluate(parts, {name: boxes.axis(j) for j, name in enumerate(names)}))
    jets = []
    for expression in expressions:
        value = next(models)
        slopes = [next(models) for _ in names]
        for j, name in enumerate(names):
            if name in expression.symbols:
                slopes[j] = unbounded_where(value.jumps, slopes[j])
        jets.append([value, *slopes])
    return jets


def unbounded_where(jumps: np.ndarray, slope: Taylor) -> Taylor:
    if jumps is False or jumps is np.False_:
        return slope
    return slope._replace(
        slack=np.where(jumps, np.inf, slope.slack),
        low=np.where(jumps, -np.inf, slope.low),
        high=np.where(jumps, np.inf, slope.high),
    )


def is_zero(model: Taylor) -> bool:
    """Whether it is the number 0, as opposed to something that is zero in these boxes."""
    return np.ndim(model.low) == np.ndim(model.high) == 0 and model.low == model.high == 0


class Thetas:
    """T thetas in B boxes, as jets (1 + n, T, B) and as the ends (T, B) of their values."""

    def __init__(self, jets: Jets, boxes: TaylorArithmetic) -> None:
        self.jets, self.radii = jets, boxes.radii
        n, count = boxes.radii.shape
        #: ``lines``: the centre and slopes of each theta's own model. ``sizes``: the largest
        #: absolute values of it and its derivatives. ``strays``: how far they get from its line's.
        self.lines, self.sizes, self.strays = np.zeros((3, 1 + n, len(jets), count))
        self.low, self.high = np.empty((2, len(jets), count))
        for t, (value, *slopes) in enumerate(jets):
            self.low[t], self.high[t], self.sizes[0, t] = value.low, value.high, value.size
            self.lines[0, t], self.strays[0, t] = value.centre, value.slack
            for j, slope in enumerate(slopes):
                if j in value.slopes or not is_zero(slope):
                    line = self.lines[1 + j, t] = value.slopes.get(j, 0.0)
                    self.sizes[1 + j, t] = slope.size
                    self.strays[1 + j, t] = np.maximum(slope.high - line, line - slope.low)
        #: How far each theta gets from its centre.
        self.moves = np.maximum(self.high - self.lines[0], self.lines[0] - self.low)
