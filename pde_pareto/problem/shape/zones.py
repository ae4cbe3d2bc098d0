"""Zones: the sets of cells that one affine map shapes. On each, a form stays affine."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pde_pareto.expressions.tree import Expression, number
from pde_pareto.model import Array
from pde_pareto.problem.parameters import COORDINATES
from pde_pareto.problem.shape.motion import ON_PLANE, Mode, Motion, values
from pde_pareto.runtime.ranks import Ranks

Matrix = Sequence[Sequence[Any]]

#: The label of the cells that lie in no zone.
DISTORTED = -1
_MOST_ZONES = 400
_DIGITS = 12


class Zone(NamedTuple):
    """A point X goes to ``gradient @ X + offset``. Both are expressions of the parameters."""

    gradient: tuple[tuple[Expression, ...], ...]
    offset: tuple[Expression, ...]


def zones_of(motion: Motion) -> tuple[list[Zone], Array]:
    """The zones, and the label of each of this rank's cells, ghosts too. Collective."""
    ranks, corners = motion.geometry.ranks, motion.points[motion.cells]
    fits = {mode.field: _fit(mode, corners, ranks) for mode in motion.modes}
    linear = np.all(
        [np.full(len(corners), not motion.tied), *(f[1] for f in fits.values())], axis=0
    )
    rows = np.hstack([np.zeros((len(corners), 1)), *(fit[0] for fit in fits.values())])
    distinct, labels = classes(rows, linear, ranks, _MOST_ZONES)
    zones = []
    for row in distinct:
        by_field = dict(zip(fits, row[1:].reshape(-1, motion.dimension + 1), strict=True))
        zones.append(_zone(motion, by_field))
    return zones, labels


def classes(rows: Array, valid: Array, ranks: Ranks, most: int) -> tuple[Array, Array]:
    """The distinct valid rows of all ranks, and each row's label. Collective.

    A row that is not valid is labelled DISTORTED, and so are all if there are too many classes.
    """
    labels = np.full(len(rows), DISTORTED)
    whole = np.dtype((np.void, rows.itemsize * rows.shape[1]))
    chosen = np.ascontiguousarray(rows[valid] + 0.0)
    _, first, inverse = np.unique(chosen.view(whole).ravel(), True, True)
    distinct = np.unique(ranks.gather(chosen[first[: most + 1]]), axis=0)
    if len(distinct) > most:
        return distinct[:0], labels
    if len(first):
        labels[valid] = (chosen[first, None] == distinct).all(axis=2).argmax(axis=1)[inverse]
    return distinct, labels


def cofactors(matrix: Matrix) -> tuple[Matrix, Any]:
    """The matrix of cofactors and the determinant, in any arithmetic.

    >>> cofactors([[1, 2], [3, 4]])
    ([[4, -3], [-2, 1]], -2)
    """
    n = range(len(matrix))

    def cofactor(i: int, j: int) -> Any:
        rest = [[matrix[a][b] for b in n if b != j] for a in n if a != i]
        minor = cofactors(rest)[1] if rest else 1
        return -minor if (i + j) % 2 else minor

    result = [[cofactor(i, j) for j in n] for i in n]
    return result, sum(matrix[0][j] * result[0][j] for j in n)


def _fit(mode: Mode, corners: Array, ranks: Ranks) -> tuple[Array, Array]:
    """For each cell, the slopes and the offset of the mode's field, and whether they give it."""
    axes, middles = COORDINATES[: corners.shape[2]], corners.mean(axis=1)
    nodal = values(mode.field, corners)
    size = ranks.max(abs(nodal).max(initial=0.0)) or 1.0
    slopes = np.stack([values(mode.field.derivative(x), middles) for x in axes], axis=1)
    with np.errstate(invalid="ignore"):
        offsets = values(mode.field, middles) - (slopes * middles).sum(axis=1)
        misfit = abs(nodal - (corners @ slopes[..., None])[..., 0] - offsets[:, None]).max(axis=1)
    linear = misfit <= (ON_PLANE if mode.is_stretch else 10.0**-_DIGITS) * size
    rows = np.column_stack([slopes, offsets.round(_DIGITS - math.ceil(math.log10(size)))])
    if not mode.is_stretch and ranks.max(not linear.all()):
        # A curved field is straight in a cell only by chance, or where it is zero.
        return np.zeros_like(rows), ~nodal.any(axis=1)
    return rows, linear


def _zone(motion: Motion, fits: dict[Expression, Array]) -> Zone:
    rows = []
    for axis, fixed in enumerate(np.eye(motion.dimension, motion.dimension + 1)):
        row = [number(0)] * len(fixed)
        for mode in (mode for mode in motion.modes if mode.axis == axis):
            if mode.theta.value is None:
                row = [old + c * mode.theta for old, c in zip(row, fits[mode.field], strict=True)]
            else:
                total = fixed + mode.theta.value * fits[mode.field]
                fixed = np.where(abs(total) > 1e-11 * abs(fixed), total, 0.0)
        rows.append([old + c for old, c in zip(row, fixed, strict=True)])
    return Zone(tuple(tuple(row[:-1]) for row in rows), tuple(row[-1] for row in rows))
