"""Cells: the boxes of the subdivision. One spans several of the grid's boxes, or part of one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pde_pareto.continuation.grid import INDEX, Grid
from pde_pareto.model import Array
from pde_pareto.runtime.ranks import ALONE, Ranks

_DECADES = 4.0  # a positive range with a larger ratio is cut at its geometric middle
_TO_DEAL = 64  # cells for each rank, which share out the boxes about evenly


class Cells(NamedTuple):
    first: Array  # (B, n): the first and the last of the grid's boxes that each lies in
    last: Array
    corners: Array  # (B, 2, n), in the user's units

    @classmethod
    def spanning(cls, first: Array, last: Array, grid: Grid) -> "Cells":
        corners = np.stack([grid.corners(first)[:, 0], grid.corners(last)[:, 1]], axis=1)
        return cls(first.astype(INDEX), last.astype(INDEX), corners)

    @classmethod
    def joined(cls, parts: Sequence["Cells"]) -> "Cells":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def count(self) -> int:  # type: ignore[override]
        return len(self.first)

    @property
    def single(self) -> Array:
        """(B,): whether each lies within one box of the grid."""
        return (self.first == self.last).all(axis=1)

    def take(self, chosen: Array | slice) -> "Cells":
        return Cells(*(part[chosen] for part in self))

    def shares(self, grid: Grid) -> Array:
        """(B, n): their widths over those of the bounds, in the grid's coordinates."""
        low, high = grid.coordinates(self.corners).swapaxes(0, 1)
        return (high - low) / (grid.flat.upper - grid.flat.lower)

    def halves(self, axis: Array, grid: Grid) -> "Cells":
        """The lower halves, then the upper ones. A cut follows a grid line wherever one crosses."""
        rows, count = np.arange(self.count), self.count
        low, high = self.corners[rows, 0, axis], self.corners[rows, 1, axis]
        geometric = (low > 0) & (np.isin(axis, grid.log) | (high > _DECADES * low))
        cut = np.where(geometric, np.sqrt(np.abs(low)) * np.sqrt(np.abs(high)), low / 2 + high / 2)
        first, last = self.first[rows, axis], self.last[rows, axis]
        line = np.clip(grid.nearest_lines(cut, axis), first + 1, last)
        crossed = first < last
        cut = np.where(crossed, grid.lines(line, axis), cut.clip(low, high))
        both = Cells.joined([self, self])
        both.corners[rows, 1, axis] = both.corners[count + rows, 0, axis] = cut
        both.last[rows, axis], both.first[count + rows, axis] = line - crossed, line
        return both

    def faces(self, axis: Array, upper: Array) -> "Cells":
        """Each flattened onto its lower or upper end along an axis."""
        flat, rows = Cells(*map(np.copy, self)), np.arange(self.count)
        flat.corners[rows, 1 - upper, axis] = flat.corners[rows, 1 * upper, axis]
        index = np.where(upper, flat.last[rows, axis], flat.first[rows, axis])
        flat.first[rows, axis] = flat.last[rows, axis] = index
        return flat


def complement(kept: Array, first: Array, last: Array, grid: Grid, ranks: Ranks) -> Cells:
    """Large cells that make up the boxes from ``first`` to ``last``, less the kept ones (m, n).

    The kept boxes must be unique, and lie in that range.
    Collective: each rank passes some of the boxes, and gets some of the cells.
    """
    first, last = first[None].astype(INDEX), last[None].astype(INDEX)
    empty = [(first[:0], last[:0])]
    columns, home = np.ascontiguousarray(kept.T), np.zeros(len(kept), np.int64)
    while len(first):
        if ranks.size > 1 and len(first) >= _TO_DEAL * ranks.size:
            # From here on, each rank divides its own cells alone.
            home, owner = np.divmod(home, ranks.size)
            columns, home = ranks.exchange(columns.T, owner).T, ranks.exchange(home, owner)
            first, last = first[ranks.rank :: ranks.size], last[ranks.rank :: ranks.size]
            ranks = ALONE
        held, widths = ranks.sum(np.bincount(home, minlength=len(first))), last - first + 1
        if ranks.rank == 0:
            empty.append((first[held == 0], last[held == 0]))
        mixed = (held > 0) & (held < widths.prod(axis=1, dtype=float))
        if not (stays := mixed[home]).all():
            columns, home = columns[:, stays], home[stays]
        home = (mixed.cumsum() - 1)[home]
        first, last, widths = first[mixed].repeat(2, 0), last[mixed].repeat(2, 0), widths[mixed]
        rows, axis = np.arange(len(widths)), widths.argmax(axis=1)
        line = first[2 * rows, axis] + widths[rows, axis] // 2
        last[2 * rows, axis], first[2 * rows + 1, axis] = line - 1, line
        home = 2 * home + (columns[axis[home], np.arange(len(home))] >= line[home])
    first, last = map(np.concatenate, zip(*empty, strict=True))
    return Cells.spanning(first, last, grid)
