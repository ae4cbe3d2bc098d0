"""Points of the set from many starts: the search for components where a grid is out of reach."""

import numpy as np

from pde_pareto.continuation.descent import descend, steepness
from pde_pareto.continuation.membership import BoxTest
from pde_pareto.continuation.newton import IN
from pde_pareto.model import Array, Model
from pde_pareto.runtime.ranks import Ranks
from pde_pareto.sampling import spread_points

_PENALTIES = (1e2, 1e4)  # a soft one first: a stiff one makes a narrow, curved valley


def critical_points(
    model: Model, count: int, *, constrained: bool, ranks: Ranks, seed: int = 0
) -> tuple[Array, Array]:
    """Up to ``count`` points of the exact set, and their multipliers. Collective."""
    zero = np.zeros(len(model.objective_names))
    test = BoxTest(model=model, epsilon=zero, scale=model.parameter_scale, constrained=constrained)
    return multistart(test, count, ranks, seed)


def multistart(test: BoxTest, count: int, ranks: Ranks, seed: int = 0) -> tuple[Array, Array]:
    """Points of the test's set, and their multipliers, the same on any ranks. Collective.

    Half the starts descend a weighted sum, which finds minima, on the bounds too. Some of them
    begin at its lowest point in a large sample, which finds narrow ones. The others solve the KKT
    conditions inside the bounds or on a random face, which finds saddles as well.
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
    starts = np.where(pinned & test.constrained, face, starts)
    ranks = Ranks() if model.collective else ranks
    if count > 4:
        size = min(64 * count, 4 * model.survey)
        sample = spread_points(model.lower, model.upper, size, seed + 1)
        values = ranks.spread(lambda part: model.joint_jet(part, 0).values, sample)
        starts[4::8] = _lowest(sample, values, weights[4::8])

    def solve(rows: Array) -> Array:
        points, descending = starts[rows], rows % 2 == 0
        if descending.any():
            points[descending] = _minima(model, points[descending], weights[rows[descending]])
        held = (points <= model.lower) | (points >= model.upper)
        low, high = np.where(held, points, model.lower), np.where(held, points, model.upper)
        verdict = test.from_points(np.stack([low, high], axis=1), width / 16, points, vast=True)
        return np.hstack([verdict.points, verdict.multipliers])[verdict.status == IN]

    def in_batches(rows: Array) -> Array:
        size = batch_size(model)
        parts = (solve(rows[first : first + size]) for first in range(0, len(rows), size))
        return np.vstack([np.empty((0, n + k)), *parts])

    found = ranks.spread(in_batches, np.arange(count))
    return np.ascontiguousarray(found[:, :n]), np.ascontiguousarray(found[:, n:])


def batch_size(model: Model) -> int:
    """How many local solves to make at once. Each holds the Hessians of all functions."""
    rows = len(model.objective_names) + len(model.constraint_names)
    return max(1, min(model.batch, 2**22 // (rows * len(model.lower) ** 2)))


def _lowest(sample: Array, values: Array, weights: Array) -> Array:
    """For each weighted sum of the objectives, scaled by their spread, the best point."""
    k = weights.shape[1]
    spread = np.subtract(*np.percentile(values, [75, 25], axis=0))
    spread = np.where(spread > 0, spread, 1.0)
    scaled = (values[:, :k] - values[:, :k].min(axis=0)) / spread[:k]
    penalty = _PENALTIES[0] * (np.maximum(values[:, k:], 0.0) / spread[k:]).sum(axis=1)
    return sample[[(scaled @ row + penalty).argmin() for row in weights]]


def _minima(model: Model, points: Array, weights: Array) -> Array:
    """Local minima of weighted sums; with constraints, points just beyond those."""
    k, slopes = weights.shape[1], steepness(model, points)
    # A constraint's own value is its scale where its gradient happens to be small.
    sizes = np.maximum(slopes[:, k:], np.abs(model.constraints(points)))
    for penalty in _PENALTIES[: 2 if model.constraint_names else 1]:
        points = descend(model, points, np.hstack([weights / slopes[:, :k], penalty / sizes**2]))
    return points
