"""Globalisation: the search for all components, on a ladder of ever finer grids."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pde_pareto.continuation.capacity import check_count
from pde_pareto.continuation.faces import holders
from pde_pareto.continuation.forecast import forecast
from pde_pareto.continuation.grid import INDEX, Grid, blocks
from pde_pareto.continuation.loop import Continuation, Found, Job, continue_from
from pde_pareto.continuation.membership import BoxTest
from pde_pareto.continuation.seeds import multistart
from pde_pareto.continuation.shell import BoundaryTest
from pde_pareto.errors import GuaranteeWarning
from pde_pareto.model import Array

_MOST_AXES_TO_SURVEY = 4
_MOST_LANDMARKS = 1024
_MOST_DOUBLINGS = 4  # of the number of starts
_MOST_SURVEYS = 32  # tests spent on components that later starts find, in units of Model.survey
_FIRST_FORECAST = 50_000  # boxes met; a forecast then costs a fraction of the work so far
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
    count = _start_count(test, job)
    points = _points(test, job, stage, count, 0)
    test = _knowing(test, points)
    if not surveyed:
        job.watch = _watch(grid, test, job, points)

    # The second half of the starts is held back, to tell whether the first has found everything.
    early, late = (_own_starts(test, job, half) for half in np.array_split(points, 2))
    seeds = _climb(seeds, early, rungs, grid, test, job, stage)
    continuation = Continuation(grid, test, job, f"{stage}{len(rungs) - 1}")
    continuation.extend(seeds, early)
    warning = ""
    if count:
        count, saturated = _saturate(continuation, late, count, stage)
        methods.append(f"local solves from {count:,} points")
        if not saturated:
            warning = (
                f" The search has not saturated: the last half of its {count:,} local solves still "
                "found new components, so others are likely missed. Raise starts, or narrow the "
                "bounds."
            )
    if warning and job.everyone.rank == 0:
        warnings.warn(warning.strip(), GuaranteeWarning, stacklevel=4)
    how = f"Components were sought by {' and '.join(methods)}; a small one can escape that."
    return continuation.found, how + warning


def with_landmarks(test: BoxTest, job: Job, stage: str) -> BoxTest:
    """Beyond two parameters, the test with points of its set from many starts. Collective."""
    return _knowing(test, _points(test, job, stage, _start_count(test, job), 0))


def _knowing(test: BoxTest, points: Array) -> BoxTest:
    return replace(test, landmarks=points[:_MOST_LANDMARKS]) if len(points) else test


def _start_count(test: BoxTest, job: Job) -> int:
    if job.starts is not None:
        return job.starts
    return max(256, test.model.survey // 16) if len(test.model.lower) > 2 else 0


def _points(test: BoxTest, job: Job, stage: str, count: int, series: int) -> Array:
    """Points of the set from one series of starts, on all ranks. Collective."""
    if not count:
        return np.empty((0, len(test.model.lower)))
    checkpoints, name = job.checkpoints, f"{stage}-seeds{series or ''}"
    if checkpoints and checkpoints.ranks.max(name in checkpoints.names(name)):
        with checkpoints.ranks.together(), checkpoints.read(name) as content:
            return content["points"]
    points = multistart(test, count, job.ranks, 2 * series)[0]
    job.counts["starts"] += len(range(job.ranks.rank, count, job.ranks.size))
    if checkpoints:
        with checkpoints.poll(finishing=True) as due:
            if due and checkpoints.ranks.rank == 0:
                checkpoints.write(name, {"points": points})
    return points


def _own_starts(test: BoxTest, job: Job, points: Array) -> Array:
    with job.ranks.together():
        return test.starts(points[job.ranks.rank :: job.ranks.size])


def _saturate(continuation: Continuation, late: Array, count: int, stage: str) -> tuple[int, bool]:
    """Double the starts until the new ones add no box. Returns their number, and if they did."""
    test, job, before = continuation.test, continuation.job, continuation.tests
    no_boxes = np.empty((0, late.shape[1]), INDEX)
    added = continuation.extend(no_boxes, late)
    for series in range(1, 1 + _MOST_DOUBLINGS * (job.starts is None)):
        spent = continuation.tests - before > _MOST_SURVEYS * test.model.survey
        crowded = job.budget is not None and continuation.kept + 2 * added > job.budget
        if not added or spent or crowded:
            break
        points = _points(test, job, stage, count, series)
        added, count = continuation.extend(no_boxes, _own_starts(test, job, points)), 2 * count
    return count, not added


def _watch(grid: Grid, test: BoxTest, job: Job, points: Array) -> Callable[[int], None]:
    """Forecast the count whenever the work has grown eightfold, each time from a larger sample."""
    due, sample = _FIRST_FORECAST, 64

    def watch(met: int) -> None:
        nonlocal due, sample
        while met >= due:
            boxes = forecast(grid, test, points, sample, job.ranks)
            if isinstance(test, BoundaryTest) and not test.thin:
                boxes **= 1 - 1 / len(grid.shape)
            check_count(boxes, grid, test.model, job.ranks, job.budget, doubt=_DOUBT)
            due, sample = 8 * due, 4 * sample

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
    return [
        Rung(
            stride,
            finer is not None
            and surveyed
            and (n <= 2 or grid.coarsened(finer).size <= 32 * survey),
        )
        for stride, finer in zip(strides, [*strides[1:], None], strict=True)
    ]
