"""Predictors: directions in which a set of lower dimension goes on."""

import numpy as np

from pde_pareto.continuation.conditions import row_jet
from pde_pareto.model import Array, Model

_ACTIVE = 1e-3  # radii from a constraint, within which the set is taken to run along it


def critical_tangents(model: Model, points: Array, alpha: Array, radius: Array) -> Array:
    """How each critical point moves as one weight grows: (B, k, n), in box radii.

    Differentiating the conditions gives ``H du = -grad J_i`` along the active bounds and
    constraints, where H is the Hessian of the Lagrangian.
    """
    jet, k = row_jet(model, points, 2), alpha.shape[1]
    free = radius * ((points > model.lower) & (points < model.upper))
    gradients, weights, along = jet.jacobian[:, :k] * free[:, None], alpha, None
    if model.constraint_names:
        normals = jet.jacobian[:, k:] * free[:, None]
        length = np.linalg.norm(normals, axis=2)
        scales = (np.abs(jet.values[:, k:]) < _ACTIVE * length) / (length + 1e-300)
        normals *= scales[..., None]
        inverse = np.linalg.pinv(normals, 1e-8)
        multipliers = -np.einsum("bi,bij,bjc->bc", alpha, gradients, inverse) * scales
        weights, along = np.hstack([alpha, multipliers]), np.eye(len(radius)) - inverse @ normals
        along[np.abs(along) < 1e-12] = 0.0
    hessian = np.einsum("bi,bijl->bjl", weights, jet.hessians) * free[:, :, None] * free[:, None]
    if along is not None:
        hessian, gradients = along @ hessian @ along, gradients @ along
    hessian /= np.abs(hessian).max(axis=(1, 2), keepdims=True) + 1e-300
    # Curvatures can differ by many decades between axes, and the damping must not hide the least.
    axes = 1 / np.sqrt(np.maximum(np.abs(hessian).max(axis=2, keepdims=True), 1e-14))
    hessian *= axes * axes.swapaxes(1, 2)
    # Damped, so that at a fold the direction is the Hessian's null vector.
    normal = hessian @ hessian + 1e-12 * np.eye(len(radius))
    tangents = axes * np.linalg.solve(normal, hessian @ (axes * gradients.swapaxes(1, 2)))
    tangents = tangents.swapaxes(1, 2)
    # With no curvature at all, the set runs the way in which the objectives change.
    return np.where(hessian.any(axis=(1, 2), keepdims=True), tangents, gradients)


def boundary_tangents(
    model: Model, points: Array, alpha: Array, scale: Array, radius: Array
) -> Array:
    """The axes, projected onto the plane where psi stays zero: (B, n, n), in box radii.

    By the envelope theorem, psi's gradient is ``H(alpha) v / |v|``. Where that vanishes there is
    no plane, and the axes themselves lead to all neighbours.
    """
    jet = model.jet(points, 2)
    v = np.einsum("bi,bij->bj", alpha, jet.jacobian) * scale**2
    normal = (
        np.einsum("bi,bij->bij", alpha, np.einsum("bijl,bj->bil", jet.hessians, v)).sum(1) * radius
    )
    normal /= np.abs(normal).max(axis=1, keepdims=True) + 1e-300
    normal /= np.linalg.norm(normal, axis=1, keepdims=True) + 1e-300
    return np.eye(len(radius)) - normal[:, :, None] * normal[:, None]
