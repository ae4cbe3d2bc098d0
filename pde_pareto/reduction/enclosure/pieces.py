"""``reduced.enclose``: bounds over the user's boxes, which are cut up where they are too wide."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from pde_pareto.errors import ProblemError
from pde_pareto.model import Array, Enclosure, as_numbers

_BATCH = 2048
_MOST_PIECES = 256  # of one box, at a time
_MOST_CUTS = 24


def as_boxes(given: ArrayLike, n: int) -> Array:
    boxes = as_numbers(given, "A box")
    if boxes.ndim not in (2, 3) or boxes.shape[-2:] != (2, n):
        raise ProblemError(
            f"Boxes must have shape (2, {n}) or (B, 2, {n}), with a lower and an upper corner "
            f"each; these have shape {boxes.shape}."
        )
    if not (np.isfinite(boxes).all() and (boxes[..., 0, :] <= boxes[..., 1, :]).all()):
        raise ProblemError("Each box needs finite corners, the lower one first.")
    return boxes


def bounds_over(boxes: Array, enclosure: Callable[[Array], Enclosure], rows: int) -> Array:
    """(B, 2, rows, 1 + n): bounds on each value and its derivatives.

    A box without finite bounds is halved, since coercivity may be shown for each part of it.
    """
    hull = np.empty((len(boxes), 2, rows, 1 + boxes.shape[2]))
    hull[:, 0], hull[:, 1] = np.inf, -np.inf
    pending = [(boxes, np.arange(len(boxes)), 0)]
    while pending:
        pieces, whole, cuts = pending.pop()
        if len(pieces) > _BATCH and whole[0] < whole[-1]:
            first = whole <= (whole[0] + whole[-1]) // 2
            pending += [(pieces[half], whole[half], cuts) for half in (first, ~first)]
        elif len(pieces):
            found = enclosure(pieces)
            ends = np.concatenate([found.values[:, :, None], found.jacobian], axis=2)[:, :rows]
            ends = np.moveaxis(ends, -1, 0)
            again = ~np.isfinite(ends).all(axis=(1, 2, 3)) & (cuts < _MOST_CUTS)
            again &= np.bincount(whole - whole[0], again)[whole - whole[0]] <= _MOST_PIECES
            np.minimum.at(hull[:, 0], whole[~again], ends[~again, 0])
            np.maximum.at(hull[:, 1], whole[~again], ends[~again, 1])
            halves = _halves(pieces[again], found.bend.T[again])
            pending.append((halves, whole[again].repeat(2), cuts + 1))
    return hull


def _halves(boxes: Array, bend: Array) -> Array:
    rows, axis = np.arange(len(boxes)), bend.argmax(axis=1)
    low, high = boxes[rows, 0, axis], boxes[rows, 1, axis]
    cut = np.where(low > 0, np.sqrt(np.abs(low)) * np.sqrt(np.abs(high)), low / 2 + high / 2)
    halves = boxes.repeat(2, axis=0)
    halves[2 * rows, 1, axis] = halves[2 * rows + 1, 0, axis] = cut.clip(low, high)
    return halves
