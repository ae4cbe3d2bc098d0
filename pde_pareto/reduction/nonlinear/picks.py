"""Where to solve the full model next: where the reduced one is most likely to be wrong."""

import numpy as np

from pde_pareto.continuation.grid import Grid
from pde_pareto.model import Array
from pde_pareto.reduction.nonlinear.equation import Axes
from pde_pareto.reduction.nonlinear.model import NonlinearModel
from pde_pareto.reduction.training import first_largest

_SAME = 1e-3  # points so near, along the axes, count as one


def spread_out(axes: Axes, points: Array, known: Array, scores: Array, count: int) -> Array:
    """Each pick has the largest product of its score and its distance from all before it."""
    places = axes.coordinates(points)
    gaps = np.linalg.norm(places[:, None] - axes.coordinates(known), axis=2).min(axis=1)
    rows: list[int] = []
    while len(rows) < count and (gaps > _SAME).any():
        rows.append(first_largest(np.where(gaps > _SAME, gaps * scores, 0)))
        gaps = np.minimum(gaps, np.linalg.norm(places - places[rows[-1]], axis=1))
    return points[rows]


def strangest(
    model: NonlinearModel, points: Array, trained: Array, known: Array, count: int
) -> Array:
    """Half the picks are far from the known points. The others' states are least like theirs.

    Those include any point without a solution, or whose Jacobian has the other sign.
    """
    far = spread_out(model.axes, points, known, np.ones(len(points)), count // 2)
    (signs, states, _), (usual, seen, _) = (model.kernel.solve(u, 1) for u in (points, trained))
    states, seen = (
        jets * np.insert(model.axes.units(u), 0, 1.0, axis=1)[:, :, None]
        for jets, u in ((states, points), (seen, trained))
    )
    with np.errstate(all="ignore"):
        extents = np.linalg.norm(seen[usual != 0], axis=(0, 1))
        floor = 1e-3 * extents.max(initial=0.0) + 1e-300
        scores = 1e-6 + np.square(states / (extents + floor)).sum(axis=(1, 2))
    scores[(signs != usual[0]) | ~np.isfinite(scores)] = 1e100
    more = spread_out(model.axes, points, np.vstack([known, far]), scores, count - len(far))
    return np.vstack([far, more])


def of_set(axes: Axes, points: Array, values: Array, known: Array, count: int) -> Array:
    """The best point for each objective, and then points all over a set."""
    best = points[values.argmin(axis=0)] if len(points) else points
    ends = spread_out(axes, best, known, np.ones(len(best)), count // 2)
    more = spread_out(
        axes, points, np.vstack([known, ends]), np.ones(len(points)), count - len(ends)
    )
    return np.vstack([ends, more])


def on_rim(grid: Grid, indices: Array) -> Array:
    """Whether each box has a face that it shares with no other."""
    keys, inner = np.sort(grid.keys(indices)), np.ones(len(indices), bool)
    for step in np.kron([[1], [-1]], np.eye(indices.shape[1], dtype=int)):
        rows = np.flatnonzero(inner)
        beyond = indices[rows] + step
        inside = ((beyond >= 0) & (beyond < grid.shape)).all(axis=1)
        inner[rows[~inside]] = False
        inner[rows[inside]] = np.isin(grid.keys(beyond[inside]), keys)
    return ~inner
