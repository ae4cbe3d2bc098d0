"""Subdivide what a covering leaves out, until each cell is excluded or its box is kept.

Cells are tested a generation at a time. Each goes to the rank that owns its first box, so that all
cells within one box meet. Decisions rest on those cells or on sums over all ranks, and so do not
depend on how many ranks there are.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pde_pareto.continuation.capacity import check_count
from pde_pareto.continuation.gather import joined
from pde_pareto.continuation.grid import INDEX, blocks
from pde_pareto.continuation.loop import Found, Job
from pde_pareto.continuation.membership import BoxTest, Verdict
from pde_pareto.continuation.newton import IN, UNDECIDED
from pde_pareto.continuation.proof.cells import Cells, complement
from pde_pareto.continuation.proof.judge import Judge, Survivors
from pde_pareto.continuation.proof.ledger import Ledger
from pde_pareto.continuation.registry import owners
from pde_pareto.model import Array
from pde_pareto.runtime.progress import progress

_LARGEST_GENERATION = 2**17  # the rest waits, which bounds memory and the time between checkpoints
_FORECAST_FROM = 0.02  # of the budget: a generation so large is worth a forecast
_BEAM = 192  # cells that a forecast follows
_HOPELESS = 1 / 16  # the share of its budget that is spent on a proof that cannot finish
_UNRESOLVED_CROWD = 32  # times the cells that a box may have at once, while they are too wide
_BLOCKED_SAMPLE = 512
_MOST_ADDED = 50_000  # boxes
_FEW = 256  # a generation so small costs no more with twice the cuts


class Exclusion:
    """The proof for the kept boxes, of which each rank passes some. All methods are collective.

    ``budget`` counts tests. ``test`` looks for a point in a cell that cannot be excluded.
    """

    def __init__(
        self, judge: Judge, test: BoxTest, kept: Array, job: Job, budget: float, stage: str
    ) -> None:
        self.judge, self.test, self.job, self.budget = judge, test, job, budget
        self.grid, self.ranks = judge.grid, job.ranks
        self._spare = max(int(self.ranks.sum(len(kept))), 64)
        # A poor model leaves most boxes undecided, and only who asked for a proof wants those.
        self._most_added = max(4 * self._spare, _MOST_ADDED) if budget < np.inf else np.inf
        self._crowd = 4 * 2 ** min(len(self.grid.shape), 5)
        #: Tests so far, and a forecast of all that are needed if it exceeds the budget.
        self.tests, self.needed = 0, 0.0
        self._forecast_at = _FORECAST_FROM * budget
        #: This rank's further boxes: with a point of the set, or undecided.
        n, k = len(self.grid.shape), len(judge.model.objective_names)
        nothing = Verdict(np.empty(0, np.int8), *(np.empty((0, size)) for size in (n, k, k)))
        self.found: Found = [(np.empty((0, n), INDEX), nothing)]
        self._settled = self.grid.keys(kept[:0])
        cells = complement(kept, *self.grid.flat.span(job.window), self.grid, self.ranks)
        self._none = cells.take(slice(0))
        #: The last is the next generation. Blocked cells wait for a better model, if one comes.
        self._stack, self.blocked = [self._sent(cells)], self._none
        self._parking = True
        checksum = owners(np.ascontiguousarray(kept, INDEX), 2**30).sum(dtype=np.int64)
        mixing = None if judge.mixing is None else judge.mixing.tolist()
        setting = [self.grid.radius.tolist(), int(self.ranks.sum(checksum)), mixing]
        self._ledger = Ledger(job.checkpoints, f"{stage}-proof", setting)
        if parts := self._ledger.read():
            self._resume(parts)

    def run(self) -> None:
        """Go on until only blocked cells are left, or the budget ends."""
        with progress("Proving", "tests", self.job.everyone) as show:
            while self._stack:
                sizes = [len(self._settled), *(cells.count for cells in self._stack)]
                added, counts = np.split(self.ranks.sum(sizes), [1])
                check_count(int(added[0]), self.grid.flat, self.test.model, self.ranks)
                show(self.tests, self.tests + int(counts.sum()))
                if not counts[-1]:
                    self._stack.pop()
                elif self.tests + counts[-1] > self.budget or added[0] > self._most_added:
                    return
                elif counts[-1] > self._forecast_at:
                    self._forecast(int(counts[-1]))
                elif counts[-1] > _LARGEST_GENERATION:
                    cells = self._stack.pop()
                    first = _lottery(cells, int(counts[-1])) < 0.5  # a new draw for each half
                    self._stack += [cells.take(~first), cells.take(first)]
                else:
                    with self.ranks.together():
                        children = self._generation(self._stack.pop(), counts[-1] < _FEW)
                    self.tests += int(counts[-1])
                    self._stack.append(self._sent(children))
                    self._ledger.write(self.tests, self._state)

    def blocked_points(self, few: float) -> Array:
        """The centres of a sample of the blocked cells; none if they are in only a few boxes."""
        count = int(self.ranks.sum(self.blocked.count))
        if self.ranks.sum(self._boxes_of(self.blocked)) <= few:
            return self._none.corners[:, 0]
        sample = self.blocked.take(_lottery(self.blocked, 0) < _BLOCKED_SAMPLE / count)
        return np.unique(self.ranks.gather(sample.corners.mean(axis=1)), axis=0)

    def finish(self) -> tuple[bool, float]:
        """Make do with this model. Returns whether nothing is left open, and the open share."""
        self._stack.insert(0, self.blocked)
        self.blocked, self._parking = self._none, False
        self.run()
        cells = Cells.joined([self._none, *self._stack])
        # What is left may lie in so few boxes that keeping them all is a small price.
        if self.ranks.sum(self._boxes_of(cells)) > self._spare:
            cells = cells.take(~self._in_settled_box(cells))
            shares = cells.shares(self.grid).prod(axis=1)
            return False, float(self.ranks.sum(np.ceil(shares * 2.0**60).astype(int).sum())) / 2**60
        indices = blocks(cells.first, cells.last)
        indices = self.ranks.exchange(indices, owners(indices, self.ranks.size))
        with self.ranks.together():
            self._give_up(indices)
        return True, 0.0

    def _boxes_of(self, cells: Cells) -> float:
        """At least the number of boxes that they lie in and that are not kept yet."""
        within = cells.first[cells.single & ~self._in_settled_box(cells)]
        spans = (cells.last - cells.first + 1)[~cells.single].prod(axis=1, dtype=float)
        return len(np.unique(self.grid.keys(within))) + float(spans.sum())

    def _generation(self, cells: Cells, few: bool) -> Cells:
        left = self.judge.survivors(cells.take(~self._in_settled_box(cells)))
        if self._parking:
            self.blocked = Cells.joined([self.blocked, left.cells.take(left.blocked)])
            left = left.take(~left.blocked)
        self._seek_points(left.cells.take(left.cells.single & left.resolved))
        stuck = self._stuck(left)
        self._give_up(left.cells.first[stuck & left.cells.single])
        going = ~self._in_settled_box(left.cells)
        return self._children(left.take(going), stuck[going], 4 if few else 2)

    def _children(self, left: Survivors, stuck: Array, cuts: int) -> Cells:
        """A cell that is stuck is only cut on grid lines, until its boxes can be given up."""
        widths = left.cells.last - left.cells.first
        scores = np.where(stuck[:, None], widths, left.scores)
        return self.judge.children(left.cells, scores, cuts)

    def _stuck(self, left: Survivors) -> Array:
        """Whether smaller cells are unlikely to help: the set is within rounding of their box."""
        keys = self.grid.keys(left.cells.first)
        _, box, crowd = np.unique(keys, return_inverse=True, return_counts=True)
        resolved = np.bincount(box, left.resolved)
        crowded = (resolved > self._crowd) | (crowd > _UNRESOLVED_CROWD * self._crowd)
        return crowded[box] | left.blocked | self.judge.is_finest(left)

    def _seek_points(self, cells: Cells) -> None:
        """Try one cell of each box: the first in an order that all ranks share."""
        if cells.count:
            cells = cells.take(np.argsort(_lottery(cells, self.tests)))
            cells = cells.take(np.unique(self.grid.keys(cells.first), return_index=True)[1])
            verdict = self.test(self.grid.coordinates(cells.corners), self.grid.radius)
            inside = np.flatnonzero(verdict.status == IN)
            self._keep(cells.first[inside], verdict.take(inside))

    def _give_up(self, indices: Array) -> None:
        keys, rows = np.unique(self.grid.keys(indices), return_index=True)
        if len(indices := indices[rows[~np.isin(keys, self._settled)]]):
            verdict = self.test(self.grid.flat.corners(indices), self.grid.radius)
            verdict.status[verdict.status != IN] = UNDECIDED
            self._keep(indices, verdict)

    def _keep(self, indices: Array, verdict: Verdict) -> None:
        self.found.append((indices, verdict))
        self._settled = np.append(self._settled, self.grid.keys(indices))

    def _in_settled_box(self, cells: Cells) -> Array:
        if not len(self._settled):
            return np.zeros(cells.count, bool)
        return cells.single & np.isin(self.grid.keys(cells.first), self._settled)

    def _forecast(self, count: int) -> None:
        """Follow a random few of the cells down (Knuth's estimate), and cut a hopeless budget."""
        cells, weight, needed = self._stack[-1], 1.0, float(self.tests)
        self._forecast_at = np.inf
        while count and needed < 2 * self.budget:
            needed += weight * count
            share = min(1.0, _BEAM / count)
            cells, weight = cells.take(_lottery(cells, count) < share), weight / share
            with self.ranks.together():
                left = self.judge.survivors(cells)
                # Within a box, a resolved cell is soon excluded, or its box kept.
                left = left.take(~(left.cells.single & left.resolved | left.blocked))
                stuck = self.judge.is_finest(left)
                going = ~(stuck & left.cells.single)
                cells = self._children(left.take(going), stuck[going], 2)
            count = int(self.ranks.sum(cells.count))
        if count:
            self.needed, self.budget = needed, _HOPELESS * self.budget

    def _own(self, cells: Cells) -> Cells:
        return cells.take(owners(cells.first, self.ranks.size) == self.ranks.rank)

    def _sent(self, cells: Cells) -> Cells:
        if self.ranks.size == 1:
            return cells
        destination = owners(np.ascontiguousarray(cells.first), self.ranks.size)
        return Cells(*(self.ranks.exchange(part, destination) for part in cells))

    def _state(self) -> dict[str, Any]:
        cells = [self.blocked, *self._stack]
        indices, verdict = joined(self.found)
        return {
            "cells": {str(place): part._asdict() for place, part in enumerate(cells)},
            "indices": indices,
            "verdict": verdict._asdict(),
            "counts": np.array([self.tests, self.needed, self.budget, self._forecast_at]),
            "parking": self._parking,
        }

    def _resume(self, parts: Sequence[Mapping[str, Any]]) -> None:
        self.blocked, *self._stack = (
            self._own(Cells.joined([Cells(**part["cells"][str(place)]) for part in parts]))
            for place in range(len(parts[0]["cells"]))
        )
        for part in parts:
            own = np.flatnonzero(owners(part["indices"], self.ranks.size) == self.ranks.rank)
            self._keep(part["indices"][own], Verdict(**part["verdict"]).take(own))
        tests, self.needed, self.budget, self._forecast_at = parts[0]["counts"].tolist()
        self.tests, self._parking = int(tests), parts[0]["parking"]
        self.job.counts["resumed_tests"] += self.tests * (self.ranks.rank == 0)


def _lottery(cells: Cells, draw: int) -> Array:
    """A number in [0, 1) for each cell, which looks random but depends on the cell alone."""
    words = (
        np.ascontiguousarray(cells.corners)
        .view(INDEX)
        .reshape(cells.count, 4 * cells.first.shape[1])
    )
    words = np.column_stack([words, np.full(cells.count, draw % 2**31, INDEX)])
    return owners(words, 2**30) / 2**30
