"""Local minima of weighted sums, with a penalty for the constraints, for a batch of starts."""

import numpy as np

from pde_pareto.continuation.quadratic import Program, minimise_each
from pde_pareto.model import Array, Jet, Model

_MOST_STEPS = 60


def descend(model: Model, points: Array, weights: Array, shortest: float = 1e-7) -> Array:
    """Minimise within the bounds, by a trust-region Newton method, until steps are that short.

    ``weights`` (B, k + c) multiply the objectives, and half the squares of the violations.
    """
    (count, n), width = points.shape, model.upper - model.lower
    points = points.copy()
    value, gradient, hessian = _merit(model, points, weights)
    trust, active = np.full(count, 0.25), np.arange(count)
    for _ in range(_MOST_STEPS):
        here, slope = points[active], gradient[active] * width
        curvature, axes = np.linalg.eigh(hessian[active] * np.outer(width, width))
        size = (
            np.maximum(np.abs(curvature).max(axis=1), np.abs(slope).max(axis=1))[:, None] + 1e-300
        )
        convex = (axes * (np.abs(curvature) / size + 1e-12)[:, None]) @ axes.swapaxes(1, 2)
        low, high = (model.lower - here) / width, (model.upper - here) / width
        limits = np.maximum(low, -trust[active, None]), np.minimum(high, trust[active, None])
        step = minimise_each(convex, slope / size, *limits, Program.allocate(n, n))
        trial = np.where(
            step <= low, model.lower, np.where(step >= high, model.upper, here + step * width)
        )
        length = np.abs(step).max(axis=1)
        moving = length > shortest
        active, trial, length = active[moving], trial[moving], length[moving]
        if not active.size:
            break
        there = _merit(model, trial, weights[active])
        better = there[0] < value[active]
        trust[active] = np.where(better, np.maximum(trust[active], 2 * length), length / 4)
        for old, new in zip((points, value, gradient, hessian), (trial, *there), strict=True):
            old[active[better]] = new[better]
    return points


def steepness(model: Model, points: Array) -> Array:
    """(B, k + c): what each function would change by over the bounds, at its present slope."""
    jacobian = model.joint_jet(points, 1).jacobian
    return np.abs(jacobian * (model.upper - model.lower)).max(axis=2) + 1e-100


def _merit(model: Model, points: Array, weights: Array) -> Jet:
    jet, k = model.joint_jet(points, 2), len(model.objective_names)
    if not model.constraint_names:
        return Jet(*(np.einsum("bi,bi...->b...", weights, part) for part in jet))
    violation = np.maximum(jet.values[:, k:], 0.0)
    factors = np.hstack([weights[:, :k], weights[:, k:] * violation])
    value, gradient, hessian = (np.einsum("bi,bi...->b...", factors, part) for part in jet)
    normals = jet.jacobian[:, k:]
    stiffness = (weights[:, k:] * (violation > 0))[..., None] * normals
    value -= (factors[:, k:] * violation).sum(axis=1) / 2
    return Jet(value, gradient, hessian + stiffness.swapaxes(1, 2) @ normals)
