"""Which points are dominated, by rivals that may be on other ranks."""

import numpy as np

from pde_pareto.model import Array
from pde_pareto.runtime.ranks import Ranks

#: Up to so many points are gathered and given to moocore, which needs no compiling.
FEW = 100_000
_GROUPS = 512  # of a rank's points, by whose corners the others choose what to send it
_QUICK = 128  # rivals that are tried first


def beaten(points: Array, rivals: Array | None, ranks: Ranks) -> Array:
    """(m,) bool: whether a rival on any rank dominates each of this rank's points. Collective.

    Without ``rivals``, the points are each other's. Rows that are not finite take no part.
    """
    result = np.zeros(len(points), bool)
    finite = _finite(points)
    points, rivals = points[finite], None if rivals is None else rivals[_finite(rivals)]
    if ranks.sum(len(points) + (0 if rivals is None else len(rivals))) > FEW:
        result[finite] = _by_trees(points, rivals, ranks)
    elif rivals is None:
        first = ranks.offset(len(points))
        result[finite] = _among_themselves(ranks.gather(points))[first : first + len(points)]
    else:
        result[finite] = _by_filter(points, ranks.gather(rivals))
    return result


def _finite(rows: Array) -> Array | slice:
    finite = np.isfinite(rows)
    return slice(None) if finite.all() else finite.all(axis=1)


def _by_trees(points: Array, rivals: Array | None, ranks: Ranks) -> Array:
    """Each rank meets one other at a time, and gets only the rivals that may matter to it."""
    from pde_pareto.continuation.shares.orthants import Tree

    lost = np.zeros(len(points), bool)
    with ranks.together():
        ours = Tree(points)
        theirs = ours if rivals is None else Tree(rivals)
        ours.mark_beaten(theirs, lost)
    if ranks.size > 1:
        # Whatever a beaten rival dominates, its victor does too.
        offered = theirs.points[~lost] if rivals is None else theirs.points
        lows, size = _corners(offered, np.minimum)
        highs, _ = _corners(ours.points[~lost], np.maximum)
        for shift in range(1, ranks.size):
            wanted = ranks.pass_on(highs, -shift)
            useful = (lows[:, None] <= wanted).all(axis=2).any(axis=1)
            arrived = ranks.pass_on(offered[useful.repeat(size)[: len(offered)]], shift)
            with ranks.together():
                ours.mark_beaten(Tree(arrived[:, : points.shape[1]]), lost)
    result = np.empty_like(lost)
    result[ours.order] = lost
    return result


def _corners(rows: Array, extreme: np.ufunc) -> tuple[Array, int]:
    """A corner of each group of consecutive rows, and the size of the groups."""
    size = len(rows) // _GROUPS + 1
    return extreme.reduceat(rows, np.arange(0, len(rows), size)), size


def _among_themselves(points: Array) -> Array:
    if not len(points) or points.shape[1] == 1:
        return (points > points.min(initial=np.inf)).any(axis=1)
    import moocore

    return ~moocore.is_nondominated(points, keep_weakly=True)


def _by_filter(points: Array, rivals: Array) -> Array:
    result, left = np.zeros(len(points), bool), np.arange(len(points))
    # A few rivals settle most points that are far from the front, at a fraction of the cost.
    columns = points.T.copy()
    for rival in rivals[:: len(rivals) // _QUICK + 1]:
        lost = (columns > rival[:, None]).all(axis=0)
        if lost.any():
            result[left[lost]] = True
            left, columns = left[~lost], columns.compress(~lost, axis=1)
    if not len(left) or not len(rivals):
        return result
    # One more objective keeps the points from beating each other, so that a single nondominated
    # filter answers for all of them. It is least for the rivals, and falls as a point gets worse.
    stacked = np.vstack([points[left], rivals])
    order = np.lexsort(stacked.T)
    place = np.zeros(len(stacked), int)
    place[order[1:]] = np.cumsum(np.diff(stacked[order], axis=0).any(axis=1))
    is_rival = np.isin(place, place[len(left) :])  # also a point that equals one
    extra = np.where(is_rival, -len(stacked), -place)
    result[left] = _among_themselves(np.column_stack([stacked, extra]))[: len(left)]
    return result
