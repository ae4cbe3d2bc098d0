"""A covering cut down to as many boxes as a picture or a page can show.

Boxes are merged by doubling the grid's, so a sketch has no holes. Each merged box keeps one design
of every sort that it holds. The choice does not depend on how ranks share the boxes.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pde_pareto.continuation.covering import Covering
from pde_pareto.continuation.grid import INDEX, Grid
from pde_pareto.continuation.registry import owners
from pde_pareto.decision.goals import Goal
from pde_pareto.decision.labels import Labels
from pde_pareto.model import Array

#: The most merged boxes in the sketch of a results folder.
CAPACITY = 2**17
_BINS = 128  # along each objective, so that the front keeps its outline and its gaps
_NONE = np.iinfo(np.int64).max


class Sketch(NamedTuple):
    """On a coarser grid, where a box may occur several times. Every rank has all of it."""

    covering: Covering
    labels: Labels
    #: For each row, its number in the whole covering.
    boxes: Array

    def row_of(self, box: int | None) -> int | None:
        return None if box is None else int(np.flatnonzero(self.boxes == box)[0])


class Choice(NamedTuple):
    boxes: Array  # sorted numbers in the whole covering
    stride: Array  # (n,): the boxes that are merged along each axis

    def rows(self, covering: Covering) -> Array:
        """Those of this rank. Collective."""
        rows = self.boxes - covering.sharing.offset(len(covering))
        return rows[(rows >= 0) & (rows < len(covering))]

    def including(self, *boxes: int | None) -> "Choice":
        more = np.array([box for box in boxes if box is not None], np.int64)
        return self._replace(boxes=np.union1d(self.boxes, more))

    def sketch(self, covering: Covering, labels: Labels) -> Sketch:
        """Collective."""
        _ = covering.component  # of the whole, which the sketch then keeps
        rows = self.rows(covering)
        some, labels = covering.gathered(rows), labels.gathered(rows, covering.sharing)
        if (self.stride == 1).all():
            return Sketch(some, labels, self.boxes)
        grid, indices = some.grid.coarsened(self.stride), some.indices // self.stride
        order = np.argsort(grid.keys(indices), kind="stable")
        some = some.gathered(order)
        coarse = replace(some, grid=grid, indices=indices[order])
        vars(coarse).update(nondominated=some.nondominated, component=some.component)
        return Sketch(coarse, labels.gathered(order, some.sharing), self.boxes[order])


def choose(covering: Covering, labels: Labels, capacity: int) -> Choice:
    """At most ``capacity`` boxes, and a few more that outline the front. Collective."""
    ranks, grid, count = covering.sharing, covering.grid, covering.count()
    stride = np.ones(len(grid.shape), np.int64)
    if count <= capacity:
        return Choice(np.arange(count), stride)
    boxes = ranks.offset(len(covering)) + np.arange(len(covering))
    outline = _outline(covering, boxes)
    cells = np.column_stack([covering.indices.astype(INDEX), _sorts(covering, labels)])
    sorts = int(ranks.max(cells[:, -1].max(initial=0))) + 1
    while count > capacity and (shape := np.array(grid.shape)).max() > 1:
        factor = np.where(2 * shape > shape.max(), 2, 1)
        grid, stride = grid.coarsened(factor), stride * factor
        cells[:, :-1] //= factor.astype(INDEX)
        keyed = replace(grid, shape=(*grid.shape, sorts))
        cells, boxes = _first_of_each(cells, boxes, keyed)
        if ranks.size > 1:
            owner = owners(cells, ranks.size)
            cells, boxes = ranks.exchange(cells, owner), ranks.exchange(boxes, owner)
            cells, boxes = _first_of_each(cells, boxes, keyed)
        count = int(ranks.sum(len(boxes)))
    return Choice(np.union1d(ranks.gather(boxes), outline), stride)


def best_box(covering: Covering, goal: Goal) -> int:
    """The number of the first box of the front where the goal is least. Collective."""
    front, ranks = np.flatnonzero(covering.nondominated), covering.sharing
    levels = goal(covering.values[front])
    best = front[levels == ranks.min(levels.min(initial=np.inf))] + ranks.offset(len(covering))
    return int(ranks.min(best.min(initial=_NONE)))


def _sorts(covering: Covering, labels: Labels) -> Array:
    """A number for each box. Edges and corners differ from the rest, or they would vanish."""
    sorts = np.where(covering.converged, labels.standing, 3).astype(INDEX)
    if labels.edge is not None:
        sorts += 4 * (labels.edge >= 0)
    if labels.active is not None:
        sorts += 8 * labels.active.sum(axis=1, dtype=INDEX)
    return sorts


def _first_of_each(cells: Array, boxes: Array, grid: Grid) -> tuple[Array, Array]:
    _, rows, cell = np.unique(grid.keys(cells), return_index=True, return_inverse=True)
    first = np.full(len(rows), _NONE)
    np.minimum.at(first, cell, boxes)
    return cells[rows], first


def _outline(covering: Covering, boxes: Array) -> Array:
    """For each objective: where it is best and worst on the front, and a box in each bin."""
    ranks, front = covering.sharing, covering.nondominated
    first = np.full((covering.values.shape[1], _BINS + 2), _NONE)
    for bins, column in zip(first, covering.values.T, strict=True):
        values = column[front]
        low, high = ranks.min(values.min(initial=np.inf)), ranks.max(values.max(initial=-np.inf))
        places = ((values - low) / (high - low if high > low else 1) * _BINS).astype(int)
        places = np.where(values == high, _BINS + 1, np.minimum(places + (values > low), _BINS))
        np.minimum.at(bins, places, boxes[front])
    first = ranks.min(first)
    return first[first < _NONE]
