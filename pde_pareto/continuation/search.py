"""Globalisation: the search for all components, on a ladder of ever finer grids."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pde_pareto.continuation.capacity import check_count
from pde_pareto.continuation.grid import INDEX, Grid, blocks
from pde_pareto.continuation.loop import Found, Job, continue_from
from pde_pareto.continuation.measure import is_critical
from pde_pareto.continuation.membership import BoxTest
from pde_pareto.continuation.seeds import multistart
from pde_pareto.continuation.shell import BoundaryTest
from pde_pareto.model import Array, Model
from pde_pareto.sampling import spread_points

_MOST_AXES_TO_SURVEY = 4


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
    """
    if seeds is not None:
        found = continue_from(seeds, grid, test, job, f"{stage}_given")
        return found, "Components were sought in all boxes that the proof could not exclude."
    model, ranks, n = test.model, job.ranks, len(grid.shape)
    _check_volume(grid, test, job)
    surveyed = n <= _MOST_AXES_TO_SURVEY or grid.size <= model.survey
    rungs = _ladder(grid, test, surveyed)
    coarse = grid.coarsened(rungs[0].stride)
    methods, seeds, points = [], np.empty((0, n), INDEX), np.empty((0, n))
    if surveyed:
        seeds = blocks(*coarse.span(job.window[None]))[ranks.rank :: ranks.size]
        which = "a coarse" if len(rungs) > 1 else "the"
        methods.append(f"testing all {coarse.size:,} boxes of {which} grid")
        methods += ["subdividing those that could not be ruled out"] * rungs[0].subdivide
    test = with_landmarks(test, job, stage)
    if test.landmarks is not None:
        with ranks.together():
            points = test.starts(test.landmarks[ranks.rank :: ranks.size])
        methods.append(f"local solves from {_start_count(job, model)} points")

    before = 0
    for level, (rung, following) in enumerate(pairwise(rungs)):
        coarse, finer = grid.coarsened(rung.stride), grid.coarsened(following.stride)
        seeds = np.vstack([seeds, coarse.locate(points)])
        seeds, count = _climb(seeds, coarse, finer, test, rung.subdivide, job, f"{stage}{level}")
        # The count grows as a power of the grid's, which two rungs of a kind measure.
        if level and rungs[level - 1].subdivide == rung.subdivide and before >= 100:
            growth = coarse.size / grid.coarsened(rungs[level - 1].stride).size
            power = min(np.log(count / before + 1e-9) / np.log(growth), 1.0)
            check_count(
                count * (grid.size / coarse.size) ** power / 2, grid, model, ranks, job.budget
            )
        before = count
    seeds = np.vstack([seeds, grid.locate(points)])
    found = continue_from(seeds, grid, test, job, f"{stage}{len(rungs) - 1}")
    return found, f"Components were sought by {' and '.join(methods)}; a small one can escape that."


def with_landmarks(test: BoxTest, job: Job, stage: str) -> BoxTest:
    """Beyond two parameters, the test with points of its set from many starts. Collective."""
    if len(test.model.lower) <= 2:
        return test
    checkpoints, name, count = job.checkpoints, f"{stage}-seeds", _start_count(job, test.model)
    if checkpoints and checkpoints.ranks.max(name in checkpoints.names(name)):
        with checkpoints.ranks.together(), checkpoints.read(name) as content:
            return replace(test, landmarks=content["points"])
    points = multistart(test, count, job.ranks)[0]
    job.counts["starts"] += len(range(job.ranks.rank, count, job.ranks.size))
    if checkpoints:
        with checkpoints.poll(finishing=True) as due:
            if due and checkpoints.ranks.rank == 0:
                checkpoints.write(name, {"points": points})
    return replace(test, landmarks=points)


def _start_count(job: Job, model: Model) -> int:
    return job.starts or max(256, model.survey // 16)


def _climb(
    seeds: Array, coarse: Grid, finer: Grid, test: BoxTest, subdivide: bool, job: Job, stage: str
) -> tuple[Array, int]:
    """Cover a coarse grid. Returns seeds on the finer one, and the count of boxes kept."""
    # Here a false rejection costs one seed of many, which is not worth second starts.
    test = test.screen() if subdivide else replace(test, landmarks=None)
    found = continue_from(seeds, coarse, test, job, stage)
    kept = np.vstack([indices for indices, _ in found])
    if subdivide:
        ratio = np.rint(coarse.radius / finer.radius).astype(np.int64)
        seeds = blocks(kept * ratio, np.minimum((kept + 1) * ratio, finer.shape) - 1)
    else:
        seeds = finer.locate(np.vstack([verdict.points for _, verdict in found]))
    return seeds, int(job.ranks.sum(len(kept)))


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


def _check_volume(grid: Grid, test: BoxTest, job: Job) -> None:
    """With many parameters, a set with volume is too large on the coarsest grid already."""
    model, n = test.model, len(grid.shape)
    if n <= _MOST_AXES_TO_SURVEY or grid.size < 10**7:
        return
    points = spread_points(model.lower, model.upper, 256)
    epsilon = test.epsilon_at(points) * (model.parameter_scale / test.scale).min()
    hits = job.ranks.spread(
        lambda rows: is_critical(model, points[rows], epsilon[rows]), np.arange(256)
    )
    if hits.sum() >= 3:
        boxes = hits.mean() * float(grid.size)
        check_count(
            boxes ** (1 - isinstance(test, BoundaryTest) / n), grid, model, job.ranks, job.budget
        )
