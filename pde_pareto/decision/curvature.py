"""The second-order test that tells local Pareto minima from saddles."""

import numpy as np

from pde_pareto.continuation.grid import Grid
from pde_pareto.model import Array, Jet

MINIMUM, SADDLE, UNDECIDED = range(3)
KINDS = ("local minimum", "saddle", "undecided")
#: Below this share of an objective's own size, a weight, slope or curvature counts as zero.
_ZERO = 1e-7


def bound_sides(grid: Grid, points: Array) -> Array:
    """-1 where a coordinate is on its lower bound, 1 on its upper one, else 0."""
    lower, upper, places = grid.flat.lower, grid.flat.upper, grid.coordinates(points)
    near = 1e-10 * (upper - lower)
    return (places >= upper - near) * 1.0 - (places <= lower + near)


def row_sizes(jet: Jet, width: Array) -> Array:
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

    An active constraint takes part as one more objective, with its price for a multiplier.
    """
    gradients = jet.jacobian * width
    size = row_sizes(jet, width)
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


def without(jet: Jet, ignored: Array) -> Jet:
    """The jet without the derivatives of some rows (B, rows), so that those play no part."""
    kept = ~ignored[:, :, None]
    return Jet(jet.values, jet.jacobian * kept, jet.hessians * kept[..., None])


def prices(gradients: Array, multipliers: Array, side: Array, active: Array) -> Array:
    """(B, c): the constraints' multipliers that go with the objectives' (B, k).

    ``gradients`` (B, k + c, n) are in shares of the bounds, and ``active`` (B, c) is a mask.
    """
    k, result = multipliers.shape[1], np.zeros(active.shape)
    if not active.any():
        return result
    from scipy.optimize import nnls

    pull = -np.einsum("bk,bkn->bn", multipliers, gradients[:, :k])
    for box in np.flatnonzero(active.any(axis=1) & pull.any(axis=1)):
        normals = gradients[box, k:][active[box]]
        lengths = np.maximum(np.linalg.norm(normals, axis=1), np.finfo(float).tiny)
        # The bounds come first, so that a constraint that merely repeats one gets no price.
        columns = np.hstack([np.diag(side[box]), normals.T / lengths * (1 - 1e-9)])
        size = np.linalg.norm(pull[box])
        solution = nnls(columns, pull[box] / size, maxiter=100 * columns.shape[1])[0]
        result[box, active[box]] = solution[side.shape[1] :] * size / lengths
    return result


def is_idle(gradients: Array, multipliers: Array, side: Array, priced: Array) -> Array:
    """(B, c): the ``priced`` constraints without which a point is critical too, for other weights.

    Such a one only cuts the front off, as a cap on an objective does. Easing it gains nothing.
    """
    k, idle = multipliers.shape[1], np.zeros(priced.shape, bool)
    if k == 1 or not priced.any():
        return idle
    from scipy.optimize import nnls

    def residual(box: int, rows: Array) -> float:
        own = gradients[box, np.append(np.ones(k, bool), rows)]
        lengths = np.maximum(np.linalg.norm(own, axis=1), np.finfo(float).tiny)
        columns = np.hstack([own.T / lengths, np.diag(side[box])])
        # Each objective keeps some of its weight, or one that is least there would decide alone.
        kept = multipliers[box] @ own[:k] / (multipliers[box] @ lengths[:k])
        system = np.vstack([columns, np.pad(own[:k].any(axis=1), (0, columns.shape[1] - k))])
        return nnls(system, np.append(-1e-3 * kept, 1), maxiter=100 * columns.shape[1])[1]

    for box, row in np.argwhere(priced):
        others = priced[box] & (np.arange(priced.shape[1]) != row)
        idle[box, row] = residual(box, others) <= 1.01 * residual(box, priced[box]) + _ZERO
    return idle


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
