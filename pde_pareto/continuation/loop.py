"""The continuation loop: one for all methods and any number of ranks."""

import time
from collections import Counter, deque
from collections.abc import Callable

import numpy as np

from pde_pareto.continuation.capacity import check_count, check_steps
from pde_pareto.continuation.faces import holders, leave_to_neighbours
from pde_pareto.continuation.grid import Grid
from pde_pareto.continuation.journal import Journal, Tested
from pde_pareto.continuation.membership import BoxTest, Verdict
from pde_pareto.continuation.newton import IN, NEAR, UNDECIDED
from pde_pareto.continuation.rays import Kept, exits, points_ahead, sidesteps
from pde_pareto.continuation.registry import Registry, face_neighbours
from pde_pareto.continuation.seeds import batch_size
from pde_pareto.model import Array, Model
from pde_pareto.runtime.checkpoints import Checkpoints
from pde_pareto.runtime.progress import progress
from pde_pareto.runtime.ranks import Ranks

Found = list[tuple[Array, Verdict]]  # this rank's kept boxes, in batches


class Job:
    """What all stages of a search share."""

    def __init__(
        self,
        model: Model,
        everyone: Ranks,
        checkpoints: Checkpoints | None = None,
        *,
        budget: float | None = None,
        starts: int | None = None,
    ) -> None:
        self.everyone = everyone
        #: The ranks that share the boxes. Those of a partitioned mesh each test all, in step.
        self.ranks = Ranks(None if model.collective else everyone.comm)
        self.checkpoints = checkpoints
        #: The most boxes that the covering may have; None for as many as fit in memory.
        self.budget = budget
        #: How many local solves seek components; None for as many as keep finding new ones.
        self.starts = starts
        #: Only boxes that reach between these two corners are tested.
        self.window = np.array([model.lower, model.upper])
        #: Is told, after each round, the boxes met, tested and kept. It may raise ``Flood``.
        self.watch: Callable[[int, int, int], None] = lambda *counts: None
        #: How many boxes the set is expected to have, by the shape of the grid.
        self.expected: dict[tuple[int, ...], float] = {}
        #: A warning that components are likely missed; empty if there is no sign of that.
        self.doubt = ""
        #: Whether a flood of dominated components may be left out, rather than refused.
        self.may_trace = False
        self.counts: Counter[str] = Counter()  # on this rank
        self.started = time.perf_counter()


def continue_from(seeds: Array, grid: Grid, test: BoxTest, job: Job, stage: str) -> Found:
    """Test the seed boxes, then the neighbours of what is kept, until none is new. Collective.

    A screening test is applied to the seeds alone.
    """
    continuation = Continuation(grid, test, job, stage)
    continuation.extend(seeds)
    return continuation.found


class Continuation:
    """A covering that grows from seeds, and can be given more of them.

    A ``tracing`` one only follows the tangents of a thin set from its points. It stays on their
    components, even where others pass through the next box.
    """

    def __init__(
        self, grid: Grid, test: BoxTest, job: Job, stage: str, *, tracing: bool = False
    ) -> None:
        self.grid, self.test, self.job, self.stage = grid, test, job, stage
        self._tracing = tracing
        self.found: Found = []
        #: Boxes kept and tested, on all ranks.
        self.kept = self.tests = 0
        self._first, self._last = grid.span(job.window)
        self._registry, self._held = Registry(len(grid.shape), job.ranks), Kept(grid, job.ranks)
        self._retrying = tracing or (test.thin and test.thorough and not test.screening)
        self._counts: Counter[str] = Counter()  # on this rank
        #: Kept boxes, with their points and tangents, whose rays are still to be followed.
        self._unfollowed: list[tuple[Array, Array, Array]] = []

    def extend(self, seeds: Array, points: Array | None = None) -> int:
        """Go on from this rank's boxes and points of the set. Returns how many boxes that adds.

        Collective. A rejected box that such a point or a tangent lies in is tried again from
        there. That happens in waves, when no box waits, so that the order does not matter.
        """
        grid, job, before = self.grid, self.job, self.kept
        points = np.empty((0, len(grid.shape))) if points is None else points
        seeds = np.vstack([seeds, holders(grid, points[:0] if self._tracing else points)])
        name = self.stage + "_" * self._counts["extensions"]
        self._counts["extensions"] += 1
        journal = Journal(job.checkpoints, name, job.ranks, grid, self.test)
        seeds = seeds[self._in_window(seeds)]
        if job.checkpoints:
            earlier = journal.replay()
            self._registry.admit(np.vstack([seeds[:0], *(batch.indices for batch in earlier)]))
            with job.ranks.together():
                seeds = np.vstack([seeds, *map(self._record, earlier)])
            job.counts["resumed_tests"] += sum(len(batch.indices) for batch in earlier)
        label = f"Covering, {max(grid.shape):,} boxes an axis"
        with progress(label, "boxes", job.everyone) as show:
            self._flood(seeds, journal.add, show)
            nothing = self._tested(seeds[:0])
            while self._retrying and (onwards := self._try_again(points)) is not None:
                # Which boxes a wave meets depends on those before, so it is not stored.
                self._flood(onwards, lambda _, last: journal.add(nothing, last=False), show)
                points = points[:0]
        job.counts[f"tests:{self.stage}"] = self._counts["tests"]
        return self.kept - before

    def lacks(self, points: Array) -> int:
        """How many of all ranks' points of a thin set are not covered yet. Collective."""
        if not self._retrying:
            return 0
        missing = self._held.missing(holders(self.grid, points), points)[0]
        return int(self.job.ranks.sum(len(np.unique(self.grid.keys(missing)))))

    def _flood(self, seeds: Array, note: Callable[..., None], show: Callable[..., None]) -> None:
        job, test, ranks, counts = self.job, self.test, self.job.ranks, self._counts
        queue, size, waiting = _Queue(self._registry.admit(seeds)), batch_size(test.model), True
        while waiting:
            with ranks.together():
                before = test.effort["steps"]
                batch = self._tested(queue.pop(size))
                job.counts["steps"] += test.effort["steps"] - before
                candidates = self._record(batch)
            queue.push(self._registry.admit(candidates))
            totals = [queue.length, counts["tests"], counts["kept"], job.counts["steps"]]
            waiting, self.tests, self.kept, steps = ranks.sum(totals).tolist()
            job.counts["rounds"] += 1
            met = self.tests + waiting
            # Of the boxes that wait, the same share as so far will be kept.
            least = self.kept * met / max(self.tests, 1)
            show(self.kept, round(max(least, job.expected.get(self.grid.shape, 0) * bool(waiting))))
            note(batch, last=not waiting)
            job.watch(met, self.tests, self.kept)
            budget = None if test.screening else job.budget
            check_count(self.kept, self.grid, test.model, ranks, budget, met=met)
            if budget is not None:
                check_steps(steps, least, test.model)

    def _tested(self, indices: Array) -> Tested:
        grid, test = self.grid, self.test
        if len(indices):
            verdict = test(grid.corners(indices), grid.radius)
            leave_to_neighbours(verdict, indices, grid, self._last, test)
        else:
            n, k = len(grid.shape), len(test.epsilon)
            verdict = Verdict(np.empty(0, np.int8), np.empty((0, n)), *np.empty((2, 0, k)))
        kept = np.flatnonzero(verdict.status >= (NEAR if test.screening else UNDECIDED))
        near = indices[verdict.status == NEAR]
        return Tested(indices, near, indices.take(kept, 0), verdict.take(kept))

    def _record(self, batch: Tested) -> Array:
        """Keep a batch's result, and return the boxes to try because of it."""
        grid, first, last = self.grid, self._first, self._last
        self.found.append((batch.kept, batch.verdict))
        self._counts.update(tests=len(batch.indices), kept=len(batch.kept))
        if self.test.screening:
            return batch.kept[:0]
        tangents = self.test.tangents(batch.verdict, grid.radius)
        if self._retrying and len(batch.kept):
            self._unfollowed.append((batch.kept, batch.verdict.points, tangents))
        if self._tracing:
            return batch.kept[:0]
        # Closed boxes that cover a connected set are joined through faces. Tangents alone
        # would lose its corners and branches.
        faces = face_neighbours(np.vstack([batch.kept, batch.near]), first, last)
        if not tangents.size:
            return faces
        ahead = holders(grid, points_ahead(batch.verdict.points, tangents, grid))
        return np.vstack([faces, np.clip(ahead, first, last)])

    def _try_again(self, points: Array) -> Array | None:
        """One wave. Returns the boxes to test because of it; None if it has found none."""
        grid, ranks, n = self.grid, self.job.ranks, len(self.grid.shape)
        parts, self._unfollowed = self._unfollowed, []
        self._held.add(np.vstack([np.empty((0, n), np.int32), *(part[0] for part in parts)]))
        with ranks.together():
            if parts:
                indices, origins, tangents = map(np.concatenate, zip(*parts, strict=True))
                points = np.vstack([points, exits(indices, origins, tangents, grid)])
                if self._tracing:
                    points = np.vstack([points, sidesteps(indices, origins, grid, self.test.model)])
            boxes = holders(grid, points)
            wanted = self._in_window(boxes)
        boxes, starts = self._held.missing(boxes[wanted], points[wanted])
        with ranks.together():
            size = batch_size(self.test.model)
            kept, verdict = self._solved(boxes, starts, size)
            onwards = self._record(Tested(kept[:0], kept[:0], kept, verdict))
        self._counts["tests"] += len(self._registry.admit(kept))
        return onwards if ranks.sum(len(kept)) else None

    def _solved(self, boxes: Array, starts: Array, size: int) -> tuple[Array, Verdict]:
        """The boxes that are in, each with the verdict of its first start that shows it."""
        grid, verdicts = self.grid, [self._tested(boxes[:0]).verdict]
        for first in range(0, len(boxes), size):
            indices, rows = boxes[first : first + size], slice(first, first + size)
            corners = grid.corners(indices)
            inside = np.clip(starts[rows], corners[:, 0], corners[:, 1])
            verdicts.append(self.test.from_points(corners, grid.radius, inside))
            leave_to_neighbours(verdicts[-1], indices, grid, self._last, self.test)
        verdict = Verdict(*map(np.concatenate, zip(*verdicts, strict=True)))
        rows_in = np.flatnonzero(verdict.status == IN)
        rows_in = rows_in[np.unique(grid.keys(boxes[rows_in]), return_index=True)[1]]
        return boxes[rows_in], verdict.take(rows_in)

    def _in_window(self, indices: Array) -> Array | slice:
        if self._first.any() or (self._last + 1 < self.grid.shape).any():
            return ((indices >= self._first) & (indices <= self._last)).all(axis=1)
        return slice(None)


class _Queue:
    """Boxes that wait for their test, first in, first out."""

    def __init__(self, indices: Array) -> None:
        self._parts = deque([indices])
        self._none = indices[:0].copy()
        self.length = len(indices)

    def push(self, indices: Array) -> None:
        self._parts.append(indices)
        self.length += len(indices)

    def pop(self, count: int) -> Array:
        taken = [self._none]
        while count and self._parts:
            part = self._parts.popleft()
            if len(part) > count:
                self._parts.appendleft(part[count:])
            taken.append(part[:count])
            count -= len(taken[-1])
            self.length -= len(taken[-1])
        return np.vstack(taken)
