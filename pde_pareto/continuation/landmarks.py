"""Known points of the set, as second starts for the test of a box that lies close to them.

In a large box with many parameters, the test's local solve can end in a false minimum.
"""

import numpy as np

from pde_pareto.model import Array
from pde_pareto.runtime.jit import compiled


@compiled(interpretable=True)
def nearest_landmarks(corners: Array, landmarks: Array, radius: Array, count: int) -> Array:
    """For each box, the ``count`` nearest landmarks within one radius of it, or -1: (B, count)."""
    nearest = np.full((len(corners), count), -1)
    squares = np.empty(count)
    for b in range(len(corners)):
        squares[:] = 1.0
        for mark in range(len(landmarks)):
            square = 0.0
            for j in range(len(radius)):
                x = landmarks[mark, j]
                square += (max(corners[b, 0, j] - x, x - corners[b, 1, j], 0.0) / radius[j]) ** 2
                if square >= squares[-1]:
                    break
            place = count
            while place > 0 and square < squares[place - 1]:
                if place < count:
                    squares[place], nearest[b, place] = squares[place - 1], nearest[b, place - 1]
                place -= 1
                squares[place], nearest[b, place] = square, mark
    return nearest
