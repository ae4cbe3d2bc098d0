"""The adaptive greedy's tolerance: how far the model's error could move the set, in box radii."""

import numpy as np

from pde_pareto.continuation.proof.certificate import Slopes
from pde_pareto.continuation.views import View
from pde_pareto.model import Array
from pde_pareto.reduction.tolerance import REPORTED

_NEAR = 2  # a point is near the set if so many times its errors make it critical
_REACH = 0.2  # radii
_FLAT = 1e-3  # a curvature below this share of the largest is taken to be along the set
_ACTIVE = 1.0  # radii: a constraint so near to its limit may hold the point


@np.errstate(all="ignore")
def local_ratios(
    seen: View, u: Array, errors: Array, gradients: Array, *, constrained: bool
) -> Array:
    """(B, 1 + R): whether each point is near the set; then each target's error over its tolerance.

    ``errors`` and ``gradients`` (B, R, n) are the targets', in the user's units like the points.
    """
    x, k = seen.grid.coordinates(u), len(seen.objective_names)
    radius = np.minimum(seen.grid.radius, (seen.upper - seen.lower) / 2)
    errors, gradients = (part * (seen.stretch(x) * radius)[:, None] for part in (errors, gradients))
    ratios = np.zeros((len(u), 1 + errors.shape[1]))
    known = np.isfinite(errors).all(axis=2) & np.isfinite(gradients).all(axis=2)
    ratios[:, 0], ratios[:, 1:] = ~known.all(axis=1), np.where(known, 0, np.inf)
    rows = np.flatnonzero(known.all(axis=1))
    lower, upper = (x[rows] <= seen.lower) & constrained, (x[rows] >= seen.upper) & constrained
    near, alpha = _near(seen, x[rows], radius, errors[rows], lower, upper)
    rows, alpha, held = rows[near], alpha[near], (lower | upper)[near]
    errors, ratios[rows, 0] = errors[rows], 1

    share = (radius / (seen.upper - seen.lower)).min()
    lengths = np.linalg.norm(gradients[rows], axis=2)
    ratios[rows, 1:] = np.linalg.norm(errors, axis=2) / (min(share, 0.05) * lengths)
    ratios[rows, 1 + k :] /= REPORTED
    weights = alpha if seen.mixing is None else (alpha[:, :, None] * seen.mixing).sum(axis=1)
    moves = _compliance(seen, x[rows], radius, alpha, held)[:, None] * errors[:, :k, None]
    ratios[rows, 1 : 1 + k] = weights * moves.sum(axis=3).max(axis=2, initial=0) / _REACH
    return np.nan_to_num(ratios, posinf=np.inf)


def _near(
    seen: View, x: Array, radius: Array, errors: Array, lower: Array, upper: Array
) -> tuple[Array, Array]:
    """Whether errors could make each point critical, and with which weights."""
    k, joint = len(seen.objective_names), len(seen.objective_names) + len(seen.constraint_names)
    values, slopes, _ = seen.joint_jet(x, 1)
    slopes, errors = slopes * radius, seen.mixed(errors[:, :joint])
    reach = _ACTIVE * (np.abs(slopes) + errors).sum(axis=2)
    feasible = (values <= reach)[:, k:].all(axis=1)
    joins = (values >= -reach) | (np.arange(joint) < k)
    slack = _NEAR * errors + 1e-7 * np.abs(slopes)
    generators = np.zeros((*slopes.shape, len(radius)))
    parts = slopes, generators, slack, joins, ~upper, ~lower, np.ones_like(x)
    zonotopes = Slopes(*(np.ascontiguousarray(np.moveaxis(part, 0, -1)) for part in parts))
    near = feasible & ~zonotopes.certified([(k + a, k + b) for a, b in seen.equalities])

    # The weights that bring the gradients along the free axes nearest to zero, by least squares.
    rows, axes = (part.T for part in zonotopes.scales)
    free = slopes * (rows * joins)[:, :, None] * (axes * ~(lower | upper))[:, None]
    gram = free @ free.swapaxes(1, 2) + 1e-12 * np.eye(joint)
    weights = np.linalg.solve(gram, 1.0 * (np.arange(joint) < k)[None, :, None])[:, :k, 0]
    alpha = weights.clip(min=0) * rows[:, :k] + 1e-300
    return near, alpha / alpha.sum(axis=1, keepdims=True)


def _compliance(seen: View, x: Array, radius: Array, alpha: Array, held: Array) -> Array:
    """(B, n, n): how far an error in each component of the weighted gradient moves each point."""
    _, slopes, hessians = seen.jet(x, 2)
    hessian = (alpha[:, :, None, None] * hessians).sum(axis=1) * np.outer(radius, radius)
    terms = alpha[:, :, None] * slopes * radius
    # A bound holds its parameter with the force of its multiplier.
    force = held * np.abs(terms.sum(axis=1))
    own = np.abs(np.einsum("bjj->bj", hessian)) + force
    # Along a straight set the weights give way instead: by a box's share of the whole range.
    own = own + _FLAT * np.abs(terms).sum(axis=1) * radius / (seen.upper - seen.lower)
    scale = 1 / np.sqrt(own + 1e-12 * own.max(axis=1, keepdims=True, initial=0) + 1e-300)
    scale = scale[:, :, None] * scale[:, None]
    free = ~held[:, :, None] & ~held[:, None] & ~np.eye(len(radius), dtype=bool)
    diagonal = np.where(held, 1, np.copysign(1, np.einsum("bjj->bj", hessian)))
    scaled = np.clip(hessian * scale * free, -1e6, 1e6) + diagonal[:, None] * np.eye(len(radius))
    values, vectors = np.linalg.eigh(scaled)
    inverse = (vectors / np.maximum(np.abs(values), _FLAT)[:, None]) @ vectors.swapaxes(1, 2)
    return np.abs(inverse) * scale
