"""The second-order test that tells local Pareto minima from saddles."""

import numpy as np

from pde_pareto.continuation.covering import Covering
from pde_pareto.model import Array, Jet

MINIMUM, SADDLE, UNDECIDED = range(3)
KINDS = ("local minimum", "saddle", "undecided")
#: Below this share of an objective's own size, a weight, slope or curvature counts as zero.
_ZERO = 1e-7


def bound_sides(covering: Covering, points: Array) -> Array:
    """-1 where a coordinate is on its lower bound, 1 on its upper one, else 0.

    All are 0 for a covering of the unconstrained conditions, in which no bound holds a point.
    """
    lower, upper = covering.grid.lower, covering.grid.upper
    near = 1e-10 * (upper - lower)
    return ((points >= upper - near) * 1.0 - (points <= lower + near)) * covering.constrained


def objective_sizes(jet: Jet, width: Array) -> Array:
    """(B, k): the norm of gradient and Hessian together, which is not zero at a minimum."""
    squares = width**2
    return np.sqrt(
        np.einsum("bkn,bkn,n->bk", jet.jacobian, jet.jacobian, squares)
        + np.einsum("bkmn,bkmn,mn->bk", jet.hessians, jet.hessians, np.outer(squares, squares))
    )


def classify(jet: Jet, multipliers: Array, side: Array, width: Array) -> Array:
    """Index into ``KINDS`` of each critical point.

    The Hessian of the weighted sum is examined along the directions that, to first order, leave
    the objectives of positive weight unchanged and stay on the bounds that hold the point. If a
    direction of negative curvature is feasible and harms no other objective, it is a saddle.
    """
    gradients = jet.jacobian * width
    size = objective_sizes(jet, width)
    weights = multipliers * size
    weights[weights <= _ZERO * weights.sum(axis=1, keepdims=True)] = 0
    size[size == 0] = 1
    weights /= np.maximum(weights.sum(axis=1, keepdims=True), np.finfo(float).tiny)
    gradients /= size[:, :, None]
    residual = np.einsum("bk,bkn->bn", weights, gradients)
    held = side * residual < -_ZERO

    # A point of a superset is only nearly critical. Without its residual, it is exactly so.
    normals = (gradients - residual[:, None]) * (weights > 0)[:, :, None] * ~held[:, None]
    projector = _projector(normals, ~held)
    kinds = np.full(len(side), MINIMUM, np.int8)
    open_ = np.flatnonzero(np.einsum("bnn->b", projector) > 0.5)
    if len(open_):
        weighted = np.einsum("bk,bkmn->bmn", (weights / size)[open_], jet.hessians[open_])
        weighted *= np.outer(width, width)
        others = gradients[open_] * (weights[open_] == 0)[:, :, None]
        kinds[open_] = _second_order(weighted, projector[open_], others, side[open_])
    return kinds


def _projector(normals: Array, free: Array) -> Array:
    """(B, n, n): onto the free coordinates' directions that are orthogonal to all normals."""
    basis: list[Array] = []
    for normal in normals.transpose(1, 0, 2).copy():
        for earlier in basis:
            normal -= earlier * np.einsum("bn,bn->b", earlier, normal)[:, None]
        length = np.sqrt(np.einsum("bn,bn->b", normal, normal))
        basis.append(normal / np.where(length > _ZERO, length, np.inf)[:, None])
    rows = np.stack(basis, axis=1)
    return free[:, None] * np.eye(free.shape[1]) - rows.transpose(0, 2, 1) @ rows


def _second_order(hessian: Array, projector: Array, others: Array, side: Array) -> Array:
    restricted = projector @ hessian @ projector + np.eye(side.shape[1]) - projector
    eigenvalues, vectors = np.linalg.eigh(restricted)
    least, direction = eigenvalues[:, 0], vectors[:, :, 0]
    slopes = np.hstack([np.einsum("bkn,bn->bk", others, direction), side * direction])
    allowed = (slopes <= _ZERO).all(axis=1) | (slopes >= -_ZERO).all(axis=1)
    only_direction = np.einsum("bnn->b", projector) < 1.5
    return np.select(
        [(least > _ZERO) | (only_direction & ~allowed), (least < -_ZERO) & allowed],
        [MINIMUM, SADDLE],
        UNDECIDED,
    )
