"""Points of the set from many starts: the search for components where a grid is out of reach."""

import numpy as np

from pde_pareto.continuation.measure import active_sides
from pde_pareto.continuation.membership import BoxTest, Verdict
from pde_pareto.continuation.newton import IN
from pde_pareto.continuation.quadratic import Program, minimise
from pde_pareto.model import Array, Model
from pde_pareto.runtime.jit import compiled
from pde_pareto.runtime.ranks import Ranks
from pde_pareto.sampling import spread_points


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
    sample = spread_points(model.lower, model.upper, min(64 * count, 4 * model.survey), seed + 1)
    starts[4::8] = _lowest(sample, ranks.spread(model.values, sample), weights[4::8])

    def solve(rows: Array) -> Array:
        if not len(rows):
            return np.empty((0, n + k))
        points, descending = starts[rows], rows % 2 == 0
        points[descending] = _descend(model, points[descending], weights[rows[descending]])
        held = (points <= model.lower) | (points >= model.upper)
        low, high = np.where(held, points, model.lower), np.where(held, points, model.upper)
        sides = active_sides(model, points, points, test.constrained)
        metric = test.metric(width / 16, test.epsilon, len(rows))
        verdict: Verdict = test.from_points(np.stack([low, high], axis=1), sides, points, metric)
        return np.hstack([verdict.points, verdict.multipliers])[verdict.status == IN]

    found = ranks.spread(solve, np.arange(count))
    return np.ascontiguousarray(found[:, :n]), np.ascontiguousarray(found[:, n:])


def _lowest(sample: Array, values: Array, weights: Array) -> Array:
    """For each weighted sum of the objectives, scaled by their spread, the best point."""
    spread = np.subtract(*np.percentile(values, [75, 25], axis=0))
    scaled = (values - values.min(axis=0)) / np.where(spread > 0, spread, 1.0)
    return sample[[(scaled @ row).argmin() for row in weights]]


def _descend(model: Model, points: Array, weights: Array) -> Array:
    """Local minima of weighted sums within the bounds, by a trust-region Newton method."""
    count, n = points.shape
    width = model.upper - model.lower
    jet = model.jet(points, 2)
    weights = weights / (np.abs(jet.jacobian * width).max(axis=2) + 1e-300)
    weights /= weights.max(axis=1, keepdims=True, initial=0.0)
    value, gradient, hessian = (np.einsum("bi,bi...->b...", weights, part) for part in jet)
    trust, active = np.full(count, 0.25), np.arange(count)
    for _ in range(60):
        here, slope = points[active], gradient[active] * width
        curvature, axes = np.linalg.eigh(hessian[active] * np.outer(width, width))
        size = (
            np.maximum(np.abs(curvature).max(axis=1), np.abs(slope).max(axis=1))[:, None] + 1e-300
        )
        convex = (axes * (np.abs(curvature) / size + 1e-12)[:, None]) @ axes.swapaxes(1, 2)
        low, high = (model.lower - here) / width, (model.upper - here) / width
        limits = np.maximum(low, -trust[active, None]), np.minimum(high, trust[active, None])
        step = _newton_steps(convex, slope / size, *limits, Program.allocate(n, n))
        trial = np.where(
            step <= low, model.lower, np.where(step >= high, model.upper, here + step * width)
        )
        length = np.abs(step).max(axis=1)
        moving = length > 1e-7
        active, trial, length = active[moving], trial[moving], length[moving]
        if not active.size:
            break
        there = [np.einsum("bi,bi...->b...", weights[active], part) for part in model.jet(trial, 2)]
        better = there[0] < value[active]
        trust[active] = np.where(better, np.maximum(trust[active], 2 * length), length / 4)
        for old, new in zip((points, value, gradient, hessian), (trial, *there), strict=True):
            old[active[better]] = new[better]
    return points


@compiled()
def _newton_steps(
    hessian: Array, gradient: Array, low: Array, high: Array, program: Program
) -> Array:
    count, n = gradient.shape
    steps = np.empty((count, n))
    for b in range(count):
        for j in range(n):
            program.gradient[j], program.low[j], program.high[j] = (
                gradient[b, j],
                low[b, j],
                high[b, j],
            )
            for axis in range(n):
                program.hessian[j, axis] = hessian[b, j, axis]
        minimise(program, n)
        for j in range(n):
            steps[b, j] = program.x[j]
    return steps
