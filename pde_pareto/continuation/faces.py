"""Sets that lie on faces between boxes. Of the boxes that share a face, the upper one is kept.

Otherwise an optimum at the centre of the bounds would cost 2^(n - 1) boxes at every step.
"""

import numpy as np

from pde_pareto.continuation.grid import Grid
from pde_pareto.continuation.membership import BoxTest, Verdict
from pde_pareto.continuation.newton import IN, NEAR, OUT, UNDECIDED
from pde_pareto.model import Array

_ON_A_FACE = 1e-7  # radii: about the accuracy of a box's point
_DEPTH = 1e-5  # radii: the least by which the test can tell that a set enters a box
_MOST_FACES_TO_WALK = 4


def holders(grid: Grid, points: Array) -> Array:
    """The box of each point; the upper one if it is on a face, to within its accuracy."""
    return grid.locate(points + _ON_A_FACE * grid.radius)


def leave_to_neighbours(
    verdict: Verdict, indices: Array, grid: Grid, last: Array, test: BoxTest
) -> None:
    """Reject the boxes that a thin set only touches, on faces that belong to boxes above."""
    if not test.thin or not test.thorough or test.screening:
        return
    rows = np.flatnonzero(verdict.status == IN)
    corners, points = grid.corners(indices[rows]), verdict.points[rows]
    on = np.abs(corners - points[:, None]) < _ON_A_FACE * grid.radius
    shared = on[:, 1] & (indices[rows] < last)
    corners[:, 1] -= _DEPTH * grid.radius * shared
    due = np.flatnonzero(shared.any(axis=1))
    if due.size:
        starts = np.minimum(points[due], corners[due, 1])
        due = due[test.from_points(corners[due], grid.radius, starts).status < UNDECIDED]
    if due.size:
        due = due[test(corners[due], grid.radius).status < UNDECIDED]
    # Such boxes still join the covering through faces. Round a corner of many axes they are too
    # many to walk, and the tangents lead on.
    inner = (on[:, 0] & (indices[rows] > 0)) | shared
    few = inner[due].sum(axis=1) <= _MOST_FACES_TO_WALK
    verdict.status[rows[due]] = np.where(few, NEAR, OUT)
