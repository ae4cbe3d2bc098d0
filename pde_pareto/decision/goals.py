"""What a pick minimises, in coordinates that do not depend on the user's units."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pde_pareto.continuation.covering import Covering
from pde_pareto.decision.limits import Limit
from pde_pareto.model import Array, Model
from pde_pareto.sampling import spread_points

#: The weight that breaks ties in favour of the design that is better in the other objectives.
_TIE = 1e-9
#: A front that bulges less than this, of the objectives' ranges, has no knee.
_BULGE = 1e-3


class Goal(NamedTuple):
    """The largest of some affine functions of the scaled objectives and parameters."""

    slopes: Array  # (r, k + n)
    offsets: Array  # (r,)

    def rows(self, x: Array) -> Array:
        return x @ self.slopes.T + self.offsets

    def __call__(self, x: Array) -> Array:
        return self.rows(x).max(axis=-1, initial=-np.inf)


class Frame:
    """Scales objectives from 0 (best) to 1 (worst) over a front, and parameters over the bounds.

    An objective that is constant on the front is scaled by how it varies elsewhere.
    """

    def __init__(self, covering: Covering, model: Model | None, front: Array) -> None:
        lower, upper = covering.grid.lower, covering.grid.upper
        ideal, span = front.min(axis=0), np.ptp(front, axis=0)
        if model is None:
            reach = covering.values.max(axis=0) - ideal
        else:
            reach = np.median(abs(model.values(spread_points(lower, upper, 32)) - ideal), axis=0)
        rounding = 1e-12 * abs(ideal)
        self.varies = span > 1e-9 * reach + rounding
        span = np.select([self.varies, reach > rounding, ideal != 0], [span, reach, abs(ideal)], 1)
        self.origin = np.concatenate([ideal, lower])
        self.scale = np.concatenate([span, upper - lower])
        self._objectives = np.eye(len(ideal), len(self.scale))
        self._front = (front - ideal) / span

    def scaled(self, values: Array, points: Array) -> Array:
        return (np.concatenate([values, points], axis=-1) - self.origin) / self.scale

    def weighted(self, weights: Array) -> Goal:
        return Goal((weights / weights.sum() + _TIE)[None] @ self._objectives, np.zeros(1))

    def towards(self, reference: Array) -> Goal:
        """The worst shortfall from a reference point. NaN leaves an objective out."""
        k = len(reference)
        counted = ~np.isnan(reference) & self.varies
        if not counted.any():
            return self.weighted(np.ones(k))
        slopes = self._objectives + _TIE * self._objectives.sum(axis=0)
        offsets = ((self.origin[:k] - reference) / self.scale[:k])[counted]
        return Goal(slopes[counted], offsets - offsets.max())

    def has_knee(self) -> bool:
        """Whether some design has a smaller sum of objectives than all ends of the front."""
        if self.varies.sum() < 2:
            return True
        front = self._front[:, self.varies]
        sums = front.sum(axis=1)
        return bool(sums.min() < sums[front.argmin(axis=0)].min() - _BULGE)

    def knee(self) -> Goal:
        """The sum of the objectives; without a knee, the worst of them."""
        k = len(self.varies)
        return self.weighted(np.ones(k)) if self.has_knee() else self.towards(self.origin[:k])

    def excess(self, limits: Sequence[Limit]) -> Goal:
        """By how much the worst-met limit is exceeded."""
        slopes, offsets = np.zeros((len(limits), len(self.scale))), np.zeros(len(limits))
        for row, (_, column, sign, bound) in enumerate(limits):
            slopes[row, column] = sign
            offsets[row] = sign * (self.origin[column] - bound) / self.scale[column]
        return Goal(slopes, offsets)


def knee_box(covering: Covering, model: Model | None) -> int | None:
    """The box whose point is nearest to being the knee; None if there are no boxes."""
    if not len(covering):
        return None
    boxes = np.flatnonzero(covering.nondominated)
    frame = Frame(covering, model, covering.values[boxes])
    scaled = frame.scaled(covering.values[boxes], covering.points[boxes])
    return int(boxes[frame.knee()(scaled).argmin()])


def shown_knee(covering: Covering, knee: int | None) -> int | None:
    """The box to call the knee. A boundary has none: the knee usually lies inside it."""
    return None if covering.method == "boundary" else knee
