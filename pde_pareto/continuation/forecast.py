"""How many boxes a covering will have, from a sample of them. This is how a flood is foreseen.

The bounds are halved, an axis at a time, down to the grid. At each level a sample of the boxes
that meet the set is kept, and the share of their halves that meet it too gives the growth.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pde_pareto.continuation.faces import holders
from pde_pareto.continuation.grid import Grid
from pde_pareto.continuation.membership import BoxTest
from pde_pareto.continuation.newton import IN
from pde_pareto.model import Array
from pde_pareto.runtime.ranks import Ranks

_HOPELESS = 1e15  # boxes, beyond which their number is of no interest
_STEPS = 12  # of a local solve: each is a call of the model, for the few that are slow
_OPEN = 1e-4  # of a radius: upper faces are left out, so that a set on a face counts once


def forecast(
    grid: Grid, test: BoxTest, points: Array, sample: int, ranks: Ranks
) -> Iterator[float]:
    """The counts of the set through these points on ever finer grids, down to this. Collective."""
    test = replace(test, steps=_STEPS)
    random, weight, count = np.random.default_rng(0), 1.0, min(1, len(points))
    stride = 2 ** np.ceil(np.log2(grid.shape)).astype(np.int64)
    while stride.max() > 1 and 0 < weight * count < _HOPELESS:
        axis = int(stride.argmax())
        stride[axis] //= 2
        level = grid.coarsened(stride)
        boxes, first = np.unique(holders(grid, points) // stride, axis=0, return_index=True)
        halves = boxes.copy()
        halves[:, axis] ^= 1
        new = ~np.isin(level.keys(np.minimum(halves, np.array(level.shape) - 1)), level.keys(boxes))
        found = _points_in(halves[new], points[first[new]], level, test, ranks)
        points = np.vstack([points, found])
        keys, box = np.unique(level.keys(holders(grid, points) // stride), return_inverse=True)
        if (count := len(keys)) > sample:
            points = points[random.permutation(count)[box] < sample]
            weight, count = weight * count / sample, sample
        yield weight * count


def _points_in(boxes: Array, near: Array, level: Grid, test: BoxTest, ranks: Ranks) -> Array:
    """A point of the set in each box that a local solve from ``near`` finds one in.

    It starts on the box's face. Among ripples it is apt to stay there, so it also starts inside.
    """
    corners = level.corners(boxes)
    radius = np.minimum(level.radius, (level.upper - level.lower) / 2)
    corners[:, 1] -= _OPEN * radius * (corners[:, 1] < level.upper)
    nearest = np.clip(near, corners[:, 0], corners[:, 1])
    inner = np.where(nearest == near, near, corners.mean(axis=1))

    def solve(rows: Array) -> Array:
        points, found = nearest[rows], np.zeros(len(rows), bool)
        for starts in (nearest, inner):
            if (due := rows[~found]).size:
                verdict = test.from_points(corners[due], radius, starts[due], vast=True)
                points[~found] = verdict.points
                found[~found] = verdict.status == IN
        return points[found]

    return ranks.spread(solve, np.arange(len(boxes)))
