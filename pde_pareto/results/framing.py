"""Which part of the bounds the pictures and the report show."""

import itertools

import numpy as np

from pde_pareto.continuation.covering import Covering


def view(covering: Covering, j: int) -> tuple[float, float]:
    """The searched range of a parameter, or the part around boxes that would be lost in it.

    It is in the grid's coordinates: decades, on a logarithmic axis.
    """
    grid = covering.grid.flat
    lower, upper = covering.grid.coordinates(covering.window)[:, j].tolist()
    if len(covering):
        step = 2 * grid.radius[j]
        start = grid.lower[j] + step * covering.indices[:, j].min()
        end = min(grid.lower[j] + step * (covering.indices[:, j].max() + 1), grid.upper[j])
        lower, upper = min(lower, start), max(upper, end)
        pad = max((end - start) / 4, 10 * step)
        if end - start + 2 * pad < (upper - lower) / 4:
            return max(lower, start - pad), min(upper, end + pad)
    return lower, upper


def telling_pair(covering: Covering) -> tuple[int, int]:
    """Two parameters along which the set has an outline, in place of a full square or a line."""
    n = len(covering.parameter_names)
    sides = np.minimum(covering.grid.shape, 16)
    some = covering.indices[:: len(covering) // 20_000 + 1]
    cells = some * sides // np.array(covering.grid.shape)

    def outline(pair: tuple[int, int]) -> int:
        shadow = np.zeros(sides.take(pair), bool)
        shadow[tuple(cells.take(pair, axis=1).T)] = True
        return min(np.diff(shadow, axis=axis).sum() for axis in (0, 1))

    return max(itertools.combinations(range(n), 2), key=outline, default=(0, 1))
