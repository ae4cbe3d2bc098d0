"""What a pick minimises, in coordinates that do not depend on the user's units."""

from typing import NamedTuple

import numpy as np

from pde_pareto.model import Array

#: The weight that breaks ties in favour of the design that is better in the other objectives.
_TIE = 1e-9
#: A front that bulges less than this, of the objectives' ranges, has no knee.
_BULGE = 1e-3
#: An error bar beyond this share of how an objective varies is a poor bound, and not noise.
_MOST_NOISE = 1e-3


class Goal(NamedTuple):
    """The largest of some affine functions of the objectives, and perhaps the constraints."""

    origin: Array  # (k,) or (k + c,)
    slopes: Array  # (r, the same)
    offsets: Array  # (r,)

    def rows(self, values: Array) -> Array:
        return (values[..., : len(self.origin)] - self.origin) @ self.slopes.T + self.offsets

    def __call__(self, values: Array) -> Array:
        return self.rows(values).max(axis=-1, initial=-np.inf)

    def padded(self, count: int) -> Array:
        """The slopes, with zeros for the quantities that the goal leaves out."""
        slopes = np.zeros((len(self.slopes), count))
        slopes[:, : len(self.origin)] = self.slopes
        return slopes


class Frame:
    """Scales objectives from 0 (best) to 1 (worst) over a front (m, k).

    One that is constant there, to within rounding or its error bar (k,), is scaled by its
    ``reach``: how it varies elsewhere.
    """

    def __init__(self, front: Array, reach: Array, bars: Array | float = 0.0) -> None:
        self.front, self.origin, span = front, front.min(axis=0), np.ptp(front, axis=0)
        size = abs(self.origin)
        noise = 1e-12 * size + np.clip(2 * bars, 1e-9 * reach, _MOST_NOISE * reach)
        self.varies = span > noise
        self.scale = np.select(
            [self.varies, reach > 1e-12 * size, size > 0], [span, reach, size], 1
        )
        #: For each objective, the first that is the same on the front but for units and noise.
        self.twin = np.arange(len(span))
        scaled, blur = self.scaled(front), 1e-6 + noise / self.scale
        for j in np.flatnonzero(self.varies):
            same = abs(scaled - scaled[:, [j]]).max(axis=0) <= np.minimum(blur + blur[j], 0.01)
            self.twin[j] = (same & self.varies).argmax()

    @property
    def traded(self) -> Array:
        """(k,) bool: the objectives that are in conflict on the front, each twin once."""
        traded = self.varies & (self.twin == np.arange(len(self.twin)))
        return traded & (traded.sum() > 1)

    def scaled(self, values: Array) -> Array:
        return (values - self.origin) / self.scale

    def weighted(self, weights: Array) -> Goal:
        return Goal(self.origin, (weights / weights.sum() + _TIE)[None] / self.scale, np.zeros(1))

    def towards(self, reference: Array) -> Goal:
        """The worst shortfall from a reference point. NaN leaves an objective out."""
        k = len(reference)
        counted = ~np.isnan(reference) & self.varies
        if not counted.any():
            return self.weighted(np.ones(k))
        offsets = -self.scaled(reference)[counted]
        return Goal(self.origin, (np.eye(k) + _TIE)[counted] / self.scale, offsets - offsets.max())

    def has_knee(self) -> bool:
        """Whether some design has a smaller sum of objectives than all ends of the front."""
        if self.varies.sum() < 2:
            return True
        front = self.scaled(self.front)[:, self.varies]
        sums = front.sum(axis=1)
        return bool(sums.min() < sums[front.argmin(axis=0)].min() - _BULGE)

    def knee(self) -> Goal:
        """The sum of the objectives; without a knee, the worst of them."""
        k = len(self.varies)
        return self.weighted(np.ones(k)) if self.has_knee() else self.towards(self.origin)
