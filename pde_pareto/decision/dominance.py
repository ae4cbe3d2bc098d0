"""Which points another one beats, and whether the model's error could change that."""

import numpy as np

from pde_pareto.model import Array

NONDOMINATED, DOMINATED, CERTAINLY_DOMINATED = range(3)
STANDINGS = ("nondominated", "dominated in the reduced model", "dominated for certain")
_FEW = 128


def standing(values: Array, nondominated: Array, errors: Array | None) -> Array:
    """Index into ``STANDINGS`` of each point, given bounds (m, k) on the errors of its values.

    A point is dominated for certain if its best case loses to the worst case of a point of the
    front. Without bounds, none is.
    """
    result = np.where(nondominated, NONDOMINATED, DOMINATED).astype(np.int8)
    rest = np.flatnonzero(~nondominated)
    if errors is None or not len(rest):
        return result
    if errors.any():
        worst = values[nondominated] + errors[nondominated]
        rest = rest[beaten(values[rest] - errors[rest], worst)]
    result[rest] = CERTAINLY_DOMINATED
    return result


def beaten(points: Array, rivals: Array) -> Array:
    """(m,) bool: whether a rival dominates each point. Rows that are not finite take no part."""
    rivals = rivals[np.isfinite(rivals).all(axis=1)]
    result, left = np.zeros(len(points), bool), np.flatnonzero(np.isfinite(points).all(axis=1))
    # A few rivals settle most points that are far from the front, at a fraction of the cost.
    columns = points[left].T.copy()
    for rival in rivals[:: len(rivals) // _FEW + 1]:
        lost = (columns > rival[:, None]).all(axis=0)
        if lost.any():
            result[left[lost]] = True
            left, columns = left[~lost], columns.compress(~lost, axis=1)
    if len(left) and len(rivals):
        result[left] = _beaten_by_any(points[left], rivals)
    return result


def _beaten_by_any(points: Array, rivals: Array) -> Array:
    import moocore

    # One more objective keeps the points from beating each other, so that a single nondominated
    # filter answers for all of them. It is least for the rivals, and falls as a point gets worse.
    stacked = np.vstack([points, rivals])
    order = np.lexsort(stacked.T)
    place = np.zeros(len(stacked), int)
    place[order[1:]] = np.cumsum(np.diff(stacked[order], axis=0).any(axis=1))
    is_rival = np.isin(place, place[len(points) :])  # also a point that equals one
    extra = np.where(is_rival, -len(stacked), -place)
    kept = moocore.is_nondominated(np.column_stack([stacked, extra]), keep_weakly=True)
    return ~kept[: len(points)]
