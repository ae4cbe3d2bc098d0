"""Coverings that start from another one's boxes: a boundary's interior, and a finer window."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from pde_pareto.continuation.attempt import Attempt
from pde_pareto.continuation.capacity import check_count
from pde_pareto.continuation.grid import Grid, blocks
from pde_pareto.continuation.loop import Found, Job, continue_from
from pde_pareto.continuation.membership import BoxTest
from pde_pareto.continuation.request import Request
from pde_pareto.continuation.search import with_landmarks
from pde_pareto.errors import ProblemError
from pde_pareto.function_model import FunctionModel
from pde_pareto.model import Array, Model, PerName, per_name
from pde_pareto.runtime.ranks import Ranks

_MOST_CHILDREN = 4096  # of one box; beyond that, its point alone is the seed
_INHERITED = "Components were sought in the boxes of an earlier covering."


def fill(shell: Request, indices: Array, model: Model, ranks: Ranks) -> dict[str, Any]:
    """Flood the set from its shell. The box test tells which side is in. Collective."""
    model = _checked(shell, model, ranks)
    grid = shell.grid.flat

    def propose(test: BoxTest, job: Job) -> tuple[Found, str]:
        # Without a shell, the set is all or nothing, and any one box tells which.
        seeds = indices if len(indices) else grid.locate(job.window.mean(axis=0)[None])
        seeds, test = seeds[job.ranks.rank :: job.ranks.size], with_landmarks(test, job, "fill")
        return continue_from(seeds, grid, test, job, "fill"), _INHERITED

    return Attempt(model, replace(shell, method="superset"), ranks, propose=propose).result()


def zoom(
    coarse: Request,
    indices: Array,
    model: Model,
    ranks: Ranks,
    lower: PerName | None,
    upper: PerName | None,
    radius: PerName | None,
) -> dict[str, Any]:
    """Collective."""
    model = _checked(coarse, model, ranks)
    names, window = model.parameter_names, coarse.window.copy()
    log = [names[j] for j in coarse.grid.log]
    radius = coarse.grid.radius / 4 if radius is None else per_name(radius, names, "radius")
    for corner, given, what in zip(window, (lower, upper), ("lower", "upper"), strict=True):
        if given is not None:
            whole = (
                dict(zip(names, corner, strict=True)) | given if isinstance(given, dict) else given
            )
            corner[:] = per_name(whole, names, what)
    request = replace(coarse, grid=Grid.of(model, radius, log), window=window.clip(*coarse.window))
    if (empty := request.window[0] >= request.window[1]).any():
        raise ProblemError(
            f"The window is empty along {names[empty.argmax()]}. Give lower < upper, within the "
            "bounds."
        )

    def propose(test: BoxTest, job: Job) -> tuple[Found, str]:
        grid, ranks = request.grid.flat, job.ranks
        # The fine boxes that the window cuts stick out of it, perhaps into other coarse boxes.
        first, last = grid.span(job.window)
        reach = grid.corners(first[None])[0, 0], grid.corners(last[None])[0, 1]
        boxes = coarse.grid.flat.corners(indices)
        boxes = np.clip(
            boxes[((boxes[:, 0] <= reach[1]) & (boxes[:, 1] >= reach[0])).all(axis=1)], *reach
        )
        ratio = np.maximum(1.0, np.minimum(coarse.grid.radius / grid.radius, last - first + 1))
        count = len(boxes) * math.prod(np.sort(ratio)[: test.dimension]) / 2
        check_count(count, grid, model, ranks)
        boxes, test = boxes[ranks.rank :: ranks.size], with_landmarks(test, job, "zoom")
        with ranks.together():
            if ratio.prod() <= (_MOST_CHILDREN if len(names) <= 2 else 64) or not len(boxes):
                seeds = blocks(*grid.span(boxes))
            else:
                seeds = grid.locate(test.starts(test(boxes, coarse.grid.radius).points))
        return continue_from(seeds, grid, test, job, "zoom"), _INHERITED

    return Attempt(model, request, ranks, propose=propose).result()


def _checked(request: Request, model: Model, ranks: Ranks) -> Model:
    same = (
        isinstance(model, Model)
        and len(model.objective_names) == len(request.epsilon)
        and np.array_equal([model.lower, model.upper], [request.grid.lower, request.grid.upper])
    )
    if not same:
        raise ProblemError(
            "The covering has other bounds or objectives. Pass the model that it was made from."
        )
    with ranks.together():
        return model.checked(request.epsilon) if isinstance(model, FunctionModel) else model
