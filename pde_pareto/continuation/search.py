"""Globalisation: the search for all components, on a ladder of ever finer grids."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pde_pareto.continuation.capacity import VAST, Flood, check_count
from pde_pareto.continuation.faces import holders
from pde_pareto.continuation.forecast import forecast
from pde_pareto.continuation.grid import INDEX, Grid, blocks
from pde_pareto.continuation.loop import Continuation, Found, Job, continue_from
from pde_pareto.continuation.membership import BoxTest
from pde_pareto.continuation.saturation import Starts
from pde_pareto.continuation.shell import BoundaryTest
from pde_pareto.model import Array

_MOST_AXES_TO_SURVEY = 4
_MOST_LANDMARKS = 1024
_FIRST_FORECAST = 50_000  # boxes met; a forecast then costs a fraction of the work so far
_FIRST_SAMPLE = 32  # boxes
_DOUBT = 4.0  # by which an estimate must exceed a limit, so that no run is refused by chance


class Rung(NamedTuple):
    stride: Array  # in boxes of the final grid
    #: Whether to subdivide every box that cannot be ruled out. Otherwise the set is covered, and
    #: its points seed the next rung: a box has too many children to try.
    subdivide: bool


def search(
    grid: Grid, test: BoxTest, job: Job, stage: str, seeds: Array | None = None
) -> tuple[Found, str]:
    """This rank's boxes of the covering, and a sentence on how they were sought. Collective.

    ``seeds`` are this rank's share of boxes (m, n) that are known to meet every component.
    Raises ``Flood`` if the covering would exceed the job's budget, or memory.
    """
    if seeds is not None:
        found = continue_from(seeds, grid, test, job, f"{stage}_given")
        return found, "Components were sought in all boxes that the proof could not exclude."
    ranks, n = job.ranks, len(grid.shape)
    surveyed = n <= _MOST_AXES_TO_SURVEY or grid.size <= test.model.survey
    rungs = _ladder(grid, test, surveyed)
    coarse = grid.coarsened(rungs[0].stride)
    methods, seeds = [], np.empty((0, n), INDEX)
    if surveyed:
        seeds = blocks(*coarse.span(job.window[None]))[ranks.rank :: ranks.size]
        which = "a coarse" if len(rungs) > 1 else "the"
        methods.append(f"testing all {coarse.size:,} boxes of {which} grid")
        methods += ["subdividing those that could not be ruled out"] * rungs[0].subdivide
    starts = Starts(test, job, stage)
    test = _knowing(test, starts.points)
    if not surveyed:
        job.watch = _watch(grid, test, job, starts)

    try:
        early = starts.own(starts.given)
        seeds = _climb(seeds, early, rungs, grid, test, job, stage)
        continuation = Continuation(grid, test, job, f"{stage}{len(rungs) - 1}")
        continuation.extend(seeds, early)
        starts.saturate(continuation)
    except Flood:
        if not (job.may_trace and test.thin and starts.mostly_dominated()):
            raise
        job.counts["steps"] = 0
        job.watch, job.expected, methods = lambda *counts: None, {}, []
        continuation = Continuation(grid, test, job, f"{stage}_traced", tracing=True)
        starts.trace_the_front(continuation)
    methods += [f"local solves from {starts.count:,} points"] * bool(starts.count)
    how = f"Components were sought by {' and '.join(methods)}; a small one can escape that."
    job.doubt = starts.warning()
    return continuation.found, how


def with_landmarks(test: BoxTest, job: Job, stage: str) -> BoxTest:
    """Beyond two parameters, the test with points of its set from many starts. Collective."""
    return _knowing(test, Starts(test, job, stage).points)


def _knowing(test: BoxTest, points: Array) -> BoxTest:
    return replace(test, landmarks=points[:_MOST_LANDMARKS]) if len(points) else test


def _watch(grid: Grid, test: BoxTest, job: Job, starts: Starts) -> Callable[..., None]:
    """Forecast the count whenever the work has grown eightfold, each time from a larger sample."""
    due, sample = min(_FIRST_FORECAST, job.budget or np.inf), _FIRST_SAMPLE
    power = 1 - 1 / len(grid.shape) if isinstance(test, BoundaryTest) and not test.thin else 1

    def check(boxes: float) -> None:
        check_count(boxes, grid, test.model, job.ranks, job.budget, doubt=_DOUBT)

    def watch(met: int, tests: int, kept: int) -> None:
        nonlocal due, sample
        # Most neighbours of a thin set's boxes are rejected, so a flood shows much sooner.
        thick = sample == _FIRST_SAMPLE and test.dimension + 3 <= len(grid.shape)
        if met < due and not (thick and tests > 2 * len(starts.given) + 256 and 3 * kept > tests):
            return
        boxes = 0.0
        for count in forecast(grid, test, starts.given, sample, job.ranks):
            # The count only grows, so a vast one need not be followed to its end.
            if (boxes := count**power) > VAST:
                check(boxes)
        check(boxes)
        job.expected[grid.shape], due, sample = boxes, max(8 * met, due), min(4 * sample, 1024)

    return watch


def _climb(
    seeds: Array, points: Array, rungs: list[Rung], grid: Grid, test: BoxTest, job: Job, stage: str
) -> Array:
    """Cover all grids but the last, each from the one before. Returns seeds on the last."""
    before = 0
    for level, (rung, following) in enumerate(pairwise(rungs)):
        coarse, finer = grid.coarsened(rung.stride), grid.coarsened(following.stride)
        # Here a false rejection costs one seed of many, which is not worth the landmarks.
        rough = test.screen() if rung.subdivide else replace(test, landmarks=None)
        seeds = np.vstack([seeds, holders(coarse, points)])
        found = continue_from(seeds, coarse, rough, job, f"{stage}{level}")
        kept = np.vstack([indices for indices, _ in found])
        count = int(job.ranks.sum(len(kept)))
        # The count grows as a power of the grid's, which two rungs of a kind measure.
        if level and rungs[level - 1].subdivide == rung.subdivide and before >= 100:
            growth = coarse.size / grid.coarsened(rungs[level - 1].stride).size
            power = min(np.log(count / before + 1e-9) / np.log(growth), 1.0)
            boxes = count * (grid.size / coarse.size) ** power
            check_count(boxes, grid, test.model, job.ranks, job.budget, doubt=_DOUBT)
        before = count
        job.expected[finer.shape] = count * (max(finer.shape) / max(coarse.shape)) ** test.dimension
        if rung.subdivide:
            ratio = np.rint(coarse.radius / finer.radius).astype(np.int64)
            seeds = blocks(kept * ratio, np.minimum((kept + 1) * ratio, finer.shape) - 1)
        else:
            seeds = holders(finer, np.vstack([verdict.points for _, verdict in found]))
    return seeds


def _ladder(grid: Grid, test: BoxTest, surveyed: bool) -> list[Rung]:
    n, survey = len(grid.shape), test.model.survey
    # A set with volume wastes few children, so it can take long strides.
    factor = 4 if not surveyed or (n <= 2 and test.dimension == n) else 2
    strides = [np.ones(n, np.int64)]
    while True:
        shape = np.array(grid.coarsened(strides[-1]).shape, float)
        size = shape.prod() if surveyed else np.sort(shape)[::-1][: test.dimension].prod()
        if size <= (survey * (1 if n <= 2 else 4) if surveyed else 256) or shape.max() <= 4:
            break
        strides.append(strides[-1] * np.where(shape * 2 >= shape.max(), factor, 1))
    strides.reverse()
    # A proof subdivides on its own, so a search that has one behind it need not.
    return [
        Rung(
            stride,
            finer is not None
            and surveyed
            and (n <= 2 or (test.thorough and grid.coarsened(finer).size <= 32 * survey)),
        )
        for stride, finer in zip(strides, [*strides[1:], None], strict=True)
    ]
