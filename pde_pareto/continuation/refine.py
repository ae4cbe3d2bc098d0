"""Coverings that start from another one's boxes: a boundary's interior, and a finer window."""

import math

import numpy as np

from pde_pareto.continuation.capacity import check_count
from pde_pareto.continuation.covering import Covering
from pde_pareto.continuation.gather import gather
from pde_pareto.continuation.grid import Grid, blocks
from pde_pareto.continuation.loop import Job, continue_from
from pde_pareto.continuation.membership import BoxTest
from pde_pareto.continuation.search import with_landmarks
from pde_pareto.continuation.shell import BoundaryTest
from pde_pareto.errors import ProblemError
from pde_pareto.model import Model, PerName, per_name
from pde_pareto.runtime.ranks import world

_MOST_CHILDREN = 4096  # of one box; beyond that, its point alone is the seed


def fill(shell: Covering, model: Model) -> Covering:
    """Flood the set from its shell. The box test tells which side is in. Collective."""
    job = Job(model, shell.ranks or world())
    job.window = shell.window
    test, grid = with_landmarks(_test_of(shell, model, BoxTest), job, "fill"), shell.grid
    # Without a shell, the set is all or nothing, and any one box tells which.
    seeds = shell.indices if len(shell) else grid.locate(job.window.mean(axis=0)[None])
    found = continue_from(seeds[job.ranks.rank :: job.ranks.size], grid, test, job, "fill")
    return gather(found, grid, test, job, "superset", shell.guarantees)


def zoom(
    coarse: Covering,
    model: Model,
    lower: PerName | None,
    upper: PerName | None,
    radius: PerName | None,
) -> Covering:
    test = _test_of(coarse, model, BoundaryTest if coarse.method == "boundary" else BoxTest)
    grid = Grid.of(model, coarse.grid.radius / 4 if radius is None else radius)
    job = Job(model, coarse.ranks or world())
    names, window = model.parameter_names, coarse.window.copy()
    for corner, given, what in zip(window, (lower, upper), ("lower", "upper"), strict=True):
        if given is not None:
            whole = (
                dict(zip(names, corner, strict=True)) | given if isinstance(given, dict) else given
            )
            corner[:] = per_name(whole, names, what)
    job.window = window = np.clip(window, *coarse.window)
    if (window[0] >= window[1]).any():
        name = names[(window[0] >= window[1]).argmax()]
        raise ProblemError(
            f"The window is empty along {name}. Give lower < upper, within the bounds."
        )

    # The fine boxes that the window cuts stick out of it, perhaps into other coarse boxes.
    first, last = grid.span(window)
    reach = grid.corners(first[None])[0, 0], grid.corners(last[None])[0, 1]
    boxes = coarse.boxes
    boxes = np.clip(
        boxes[((boxes[:, 0] <= reach[1]) & (boxes[:, 1] >= reach[0])).all(axis=1)], *reach
    )
    ratio = np.maximum(1.0, np.minimum(coarse.grid.radius / grid.radius, last - first + 1))
    check_count(
        len(boxes) * math.prod(np.sort(ratio)[: test.dimension]) / 2, grid, model, job.ranks
    )
    boxes, test = boxes[job.ranks.rank :: job.ranks.size], with_landmarks(test, job, "zoom")
    with job.ranks.together():
        if ratio.prod() <= (_MOST_CHILDREN if len(names) <= 2 else 64) or not len(boxes):
            seeds = blocks(*grid.span(boxes))
        else:
            seeds = grid.locate(test.starts(test(boxes, coarse.grid.radius).points))
    found = continue_from(seeds, grid, test, job, "zoom")
    return gather(found, grid, test, job, coarse.method, coarse.guarantees)


def _test_of(covering: Covering, model: Model, kind: type[BoxTest]) -> BoxTest:
    same = (
        isinstance(model, Model)
        and len(model.objective_names) == len(covering.objective_names)
        and np.array_equal([model.lower, model.upper], [covering.grid.lower, covering.grid.upper])
    )
    if not same:
        raise ProblemError(
            "The covering has other bounds or objectives. Pass the model that it was made from."
        )
    return kind(
        model=model,
        epsilon=covering.epsilon,
        scale=covering.parameter_scale,
        constrained=covering.constrained,
        pointwise=covering.pointwise and model.certified,
    )
