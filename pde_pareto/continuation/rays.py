"""Where the set's tangents lead: boxes to test, and points in them from which to try again."""

import numpy as np

from pde_pareto.continuation.grid import Grid
from pde_pareto.continuation.registry import owners
from pde_pareto.model import Array, Model
from pde_pareto.runtime.ranks import Ranks

_LOOK_AHEAD = 3.0  # radii along a tangent: past the next box, so one false rejection cuts no curve
_BEYOND = 0.01  # radii past the face through which a tangent leaves its box
_STARTS_A_BOX = 2


def points_ahead(points: Array, tangents: Array, grid: Grid) -> Array:
    """Points some way along each tangent (B, T, n), both ways."""
    steps = _directions(tangents) * (_LOOK_AHEAD * grid.radius)
    return (points[:, None] + steps).reshape(-1, len(grid.shape))


def exits(indices: Array, points: Array, tangents: Array, grid: Grid) -> Array:
    """The points just beyond where each tangent leaves its box, both ways."""
    steps, corners = _directions(tangents) * grid.radius, grid.corners(indices)
    room = np.where(steps > 0, corners[:, 1:], corners[:, :1]) - points[:, None]
    times = np.divide(room, steps, out=np.full(steps.shape, np.inf), where=steps != 0).min(axis=2)
    rows, rays = np.nonzero(np.isfinite(times))
    return points[rows] + (times[rows, rays, None] + _BEYOND) * steps[rows, rays]


def sidesteps(indices: Array, points: Array, grid: Grid, model: Model) -> Array:
    """The points just beyond each face that are not worse than the box's own in all objectives.

    They lead off a corner of the set, where it has no tangent, but not into the next ripple.
    """
    count, n = points.shape
    moved = exits(indices, points, np.broadcast_to(np.eye(n), (count, n, n)), grid)
    moved = moved.clip(grid.lower, grid.upper)
    rise = model.jet(moved, 0).values - model.jet(points, 0).values.repeat(2 * n, axis=0)
    return moved[(rise < 0).any(axis=1) | ~rise.any(axis=1)]


class Kept:
    """The boxes that are kept so far, each known to the rank that owns it."""

    def __init__(self, grid: Grid, ranks: Ranks) -> None:
        self._grid, self._ranks = grid, ranks
        self._keys = grid.keys(np.empty((0, len(grid.shape)), np.int32))

    def add(self, indices: Array) -> None:
        """Collective."""
        keys = self._grid.keys(self._to_owners(indices, indices))
        self._keys = np.sort(np.concatenate([self._keys, keys]), kind="stable")

    def missing(self, indices: Array, starts: Array) -> tuple[Array, Array]:
        """Those of the boxes that this rank owns and lacks, with their starts. Collective.

        A box keeps a few of its starts. They and their order do not depend on the ranks.
        """
        starts, indices = self._to_owners(starts, indices), self._to_owners(indices, indices)
        keys = self._grid.keys(indices)
        rows = np.arange(len(keys))
        if len(self._keys):
            rows = rows[self._keys.take(np.searchsorted(self._keys, keys), mode="clip") != keys]
        rows = rows[np.lexsort((*starts[rows].T, keys[rows]))]
        rows = rows[np.arange(len(rows)) - np.searchsorted(keys[rows], keys[rows]) < _STARTS_A_BOX]
        return indices[rows], starts[rows]

    def _to_owners(self, rows: Array, indices: Array) -> Array:
        if self._ranks.size == 1:
            return rows
        return self._ranks.exchange(rows, owners(np.ascontiguousarray(indices), self._ranks.size))


def _directions(tangents: Array) -> Array:
    """(B, 2T, n), with one as the largest component. What is only rounding becomes zero."""
    steps = tangents / (np.abs(tangents).max(axis=2, keepdims=True) + 1e-300)
    steps[np.abs(steps) < 1e-6] = 0.0
    return np.concatenate([steps, -steps], axis=1)
