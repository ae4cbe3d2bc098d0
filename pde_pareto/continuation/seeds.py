"""Points of the set from many starts: the search for components where a grid is out of reach."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pde_pareto.continuation.descent import descend, steepness
from pde_pareto.continuation.grid import Grid, is_wide
from pde_pareto.continuation.membership import BoxTest
from pde_pareto.continuation.newton import IN
from pde_pareto.continuation.views import View
from pde_pareto.model import Array, Model
from pde_pareto.runtime.progress import progress
from pde_pareto.runtime.ranks import Ranks
from pde_pareto.sampling import spread_points

Merit = Callable[[Array, Array], Array]  # of values (..., k + c) and weights (..., k)

_MOST_LOWEST = 64  # starts at the sample's best points; more would repeat them
_SWEPT, _SWEEPS = 4, 3  # starts that scan each axis in turn, and how often
_PENALTIES = (1e2, 1e4)  # a soft one first: a stiff one makes a narrow, curved valley


def critical_points(
    model: Model,
    count: int,
    *,
    constrained: bool,
    ranks: Ranks,
    seed: int = 0,
    allowing: bool = False,
) -> tuple[Array, Array]:
    """Up to ``count`` points of the exact set, and their multipliers. Collective.

    ``allowing`` adds those that are critical only within the model's errors.
    """
    test = BoxTest(
        model=model,
        epsilon=np.zeros(len(model.objective_names)),
        scale=model.parameter_scale,
        constrained=constrained,
        allowing=allowing,
    )
    return multistart(test, count, ranks, seed)


def multistart(
    test: BoxTest, count: int, ranks: Ranks, seed: int = 0, *, minima: bool = False
) -> tuple[Array, Array]:
    """Points of the test's set, and their multipliers, the same on any ranks. Collective.

    Where bounds span decades, the set is apt to lie in a sliver of them, so half the starts are
    made on logarithmic axes.
    """
    model = test.model
    if count < 16 or not is_wide(model.lower, model.upper).any():
        return _solves(test, count, ranks, seed, minima)
    grid = Grid.of(model, None, "auto")
    exact = replace(test, model=View(model, grid), epsilon=0 * test.epsilon, pointwise=False)
    points, weights = _solves(exact, count // 2, ranks, seed, minima)
    halves = (grid.points(points), weights), _solves(test, count - count // 2, ranks, seed, minima)
    # Interleaved, so that any part of the result stands for the whole.
    order = np.argsort(
        np.concatenate([np.linspace(0, 1, len(a)) for a, _ in halves]), kind="stable"
    )
    points, weights = (np.vstack(parts)[order] for parts in zip(*halves, strict=True))
    return points, weights


def _solves(
    test: BoxTest, count: int, ranks: Ranks, seed: int, minima: bool
) -> tuple[Array, Array]:
    """Half the starts descend a weighted sum, which finds minima, on the bounds too. Some of them
    begin at its lowest point in a large sample, which finds narrow ones, and a few of those after
    scanning each axis, which finds the deepest of many. The others solve the KKT conditions inside
    the bounds or on a random face, which finds saddles as well. With ``minima``, all descend.
    """
    model, random = test.model, np.random.default_rng(seed)
    n, k = len(model.lower), len(model.objective_names)
    width = model.upper - model.lower
    starts = spread_points(model.lower, model.upper, count, seed)
    weights = random.dirichlet(np.full(k, 0.5), count)
    weights[: 4 * k : 2] = np.tile(np.eye(k), (2, 1))[: (count + 1) // 2]  # the set's ends
    pinned = (
        random.random((count, n)) < random.random((count, 1)) * (np.arange(count) % 4 == 3)[:, None]
    )
    face = np.where(starts < model.lower + width / 2, model.lower, model.upper)
    starts = np.where(pinned & (test.constrained and not minima), face, starts)
    ranks = Ranks() if model.collective else ranks
    if count > 4:
        size = min(64 * count, 4 * model.survey)
        sample = spread_points(model.lower, model.upper, size, seed + 1)
        values = ranks.spread(lambda part: model.joint_jet(part, 0).values, sample)
        merit = _merit_like(values, k)
        rows = np.arange(4, count, 8)[:_MOST_LOWEST]
        starts[rows] = sample[[merit(values, row).argmin() for row in weights[rows]]]
        rows = rows[-_SWEPT:]
        starts[rows] = _swept(model, starts[rows], weights[rows], merit, random, ranks)

    def solve(rows: Array) -> Array:
        points, descending = starts[rows], (rows % 2 == 0) | minima
        if descending.any():
            points[descending] = _minima(model, points[descending], weights[rows[descending]])
        held = (points <= model.lower) | (points >= model.upper)
        low, high = np.where(held, points, model.lower), np.where(held, points, model.upper)
        verdict = test.from_points(np.stack([low, high], axis=1), width / 16, points, vast=True)
        return np.hstack([verdict.points, verdict.multipliers])[verdict.status == IN]

    def in_batches(rows: Array) -> Array:
        size, parts = min(batch_size(model), 1024), [np.empty((0, n + k))]
        with progress("Seeking components", "local solves", ranks) as show:
            for first in range(0, len(rows), size):
                show(first * ranks.size, count)
                parts.append(solve(rows[first : first + size]))
        return np.vstack(parts)

    found = ranks.spread(in_batches, np.arange(count))
    return np.ascontiguousarray(found[:, :n]), np.ascontiguousarray(found[:, n:])


def batch_size(model: Model) -> int:
    """How many local solves to make at once. Each holds the Hessians of all functions."""
    rows = len(model.objective_names) + len(model.constraint_names)
    return max(1, min(model.batch, 2**19 // (rows * len(model.lower) ** 2)))


def _merit_like(sample: Array, k: int) -> Merit:
    """Weighted sums of the objectives, scaled by their spread in a sample, with a penalty."""
    spread = np.subtract(*np.percentile(sample, [75, 25], axis=0))
    spread, least = np.where(spread > 0, spread, 1.0), sample[:, :k].min(axis=0)

    def merit(values: Array, weights: Array) -> Array:
        penalty = _PENALTIES[0] * (np.maximum(values[..., k:], 0.0) / spread[k:]).sum(axis=-1)
        return np.einsum("...i,...i", values[..., :k] - least, weights / spread[:k]) + penalty

    return merit


def _swept(
    model: Model,
    points: Array,
    weights: Array,
    merit: Merit,
    random: np.random.Generator,
    ranks: Ranks,
) -> Array:
    """Move each point to the best place on a line along each axis in turn. Collective."""
    (count, n), places = points.shape, model.survey // 32
    for j in np.tile(np.arange(n), _SWEEPS * bool(places)):
        lines = np.repeat(points[:, None], 1 + places, axis=1)
        shares = (np.arange(places) + random.random((count, 1))) / places
        lines[:, 1:, j] = model.lower[j] + shares * (model.upper[j] - model.lower[j])
        values = ranks.spread(lambda part: model.joint_jet(part, 0).values, lines.reshape(-1, n))
        best = merit(values.reshape(count, 1 + places, -1), weights[:, None]).argmin(axis=1)
        points = lines[np.arange(count), best]
    return points


def _minima(model: Model, points: Array, weights: Array) -> Array:
    """Local minima of weighted sums; with constraints, points just beyond those."""
    k, slopes = weights.shape[1], steepness(model, points)
    # A constraint's own value is its scale where its gradient happens to be small.
    sizes = np.maximum(slopes[:, k:], np.abs(model.constraints(points)))
    for penalty in _PENALTIES[: 2 if model.constraint_names else 1]:
        points = descend(model, points, np.hstack([weights / slopes[:, :k], penalty / sizes**2]))
    return points
