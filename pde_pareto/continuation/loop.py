"""The continuation loop: one for all methods and any number of ranks."""

import time
from collections import Counter, deque

import numpy as np

from pde_pareto.continuation.capacity import check_count
from pde_pareto.continuation.grid import INDEX, Grid
from pde_pareto.continuation.journal import Journal, Tested
from pde_pareto.continuation.membership import BoxTest, Verdict
from pde_pareto.continuation.newton import NEAR, UNDECIDED
from pde_pareto.continuation.registry import Registry, face_neighbours
from pde_pareto.model import Array, Model
from pde_pareto.runtime.checkpoints import Checkpoints
from pde_pareto.runtime.progress import progress
from pde_pareto.runtime.ranks import Ranks

Found = list[tuple[Array, Verdict]]  # this rank's kept boxes, in batches
_LOOK_AHEAD = 3.0  # radii along a tangent: past the next box, so one false rejection cuts no curve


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
        self.counts: Counter[str] = Counter()  # on this rank
        self.started = time.perf_counter()


def continue_from(seeds: Array, grid: Grid, test: BoxTest, job: Job, stage: str) -> Found:
    """Test the seed boxes, then the neighbours of what is kept, until none is new. Collective.

    A screening test is applied to the seeds alone.
    """
    ranks, (first, last) = job.ranks, grid.span(job.window)
    registry = Registry(len(grid.shape), ranks)
    journal = Journal(job.checkpoints, stage, ranks, grid, test)
    found: Found = []
    counts: Counter[str] = Counter()

    def record(batch: Tested) -> Array:
        """Keep a batch's result, and return the boxes to try because of it."""
        found.append((batch.kept, batch.verdict))
        counts.update(tests=len(batch.indices), kept=len(batch.kept))
        if test.screening:
            return batch.kept[:0]
        # Closed boxes that cover a connected set are joined through faces. Tangents alone
        # would lose its corners and branches.
        faces = face_neighbours(np.vstack([batch.kept, batch.near]), first, last)
        ahead = _tangent_boxes(
            batch.verdict.points, test.tangents(batch.verdict, grid.radius), grid
        )
        return np.vstack([faces, np.clip(ahead, first, last)]) if len(ahead) else faces

    if first.any() or (last + 1 < grid.shape).any():
        seeds = seeds[((seeds >= first) & (seeds <= last)).all(axis=1)]
    if job.checkpoints:
        earlier = journal.replay()
        registry.admit(np.vstack([seeds[:0], *(batch.indices for batch in earlier)]))
        with ranks.together():
            seeds = np.vstack([seeds, *map(record, earlier)])
        job.counts["resumed_tests"] += counts["tests"]
    queue = _Queue(registry.admit(seeds))
    # Hessians take k n^2 numbers a box.
    size = max(1, min(test.model.batch, 2**22 // (len(test.epsilon) * len(grid.shape) ** 2)))
    waiting = True
    with progress(f"Covering, {max(grid.shape):,} boxes an axis", "tests", job.everyone) as show:
        while waiting:
            with ranks.together():
                batch = _tested(queue.pop(size), grid, test)
                candidates = record(batch)
            queue.push(registry.admit(candidates))
            waiting, tests, kept = ranks.sum([queue.length, counts["tests"], counts["kept"]])
            job.counts["rounds"] += 1
            show(tests, tests + waiting)
            journal.add(batch, last=not waiting)
            check_count(kept, grid, test.model, ranks, None if test.screening else job.budget)
    job.counts[f"tests:{stage}"] = counts["tests"]
    return found


def _tested(indices: Array, grid: Grid, test: BoxTest) -> Tested:
    if len(indices):
        verdict = test(grid.corners(indices), grid.radius)
    else:
        n, k = len(grid.shape), len(test.epsilon)
        verdict = Verdict(
            np.empty(0, np.int8), np.empty((0, n)), np.empty((0, k)), np.empty((0, k))
        )
    kept = np.flatnonzero(verdict.status >= (NEAR if test.screening else UNDECIDED))
    return Tested(
        indices, indices[verdict.status == NEAR], indices.take(kept, 0), verdict.take(kept)
    )


def _tangent_boxes(points: Array, tangents: Array, grid: Grid) -> Array:
    if not tangents.size:
        return np.empty((0, len(grid.shape)), INDEX)
    steps = tangents / (np.abs(tangents).max(axis=2, keepdims=True) + 1e-300)
    steps *= _LOOK_AHEAD * grid.radius
    ahead = np.vstack([points[:, None] + steps, points[:, None] - steps])
    return grid.locate(ahead.reshape(-1, len(grid.shape)))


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
