"""psi as a signed distance, which tells how deep a point lies inside the set.

    max over |d| = 1 of min_i (grad J_i . d - epsilon_i)

equals psi outside the set. Unlike psi it is not flat inside, so it can be climbed to a way out.
"""

import numpy as np

from pde_pareto.continuation.metric import Metric, scale
from pde_pareto.model import Array
from pde_pareto.runtime.jit import compiled, subroutine


@compiled(interpretable=True)
def signed_distance(jacobians: Array, metric: Metric) -> Array:
    """For gradients (B, P, k, n) at P points of each box, in that box's metric: (B, P)."""
    count, samples, k, n = jacobians.shape
    result = np.empty((count, samples))
    g, epsilon, members = np.empty((k, n)), np.empty(k), np.empty(n + 1, np.int64)
    normals, offsets, rest = np.empty((n, n)), np.empty((n, n)), np.empty(n)
    for b in range(count):
        for p in range(samples):
            scale(jacobians[b, p], metric, b, g, epsilon)
            # At the best d, at most n objectives tie for the minimum. Visit each such set.
            best, size, members[0] = -np.inf, 1, 0
            while size > 0:
                tied = members[size - 1] < k and _tie(g, epsilon, members, size, normals, offsets)
                if tied:
                    first = g[members[0]]
                    best = max(
                        best, _best_tie(g, epsilon, first, normals[1:size], offsets[size - 1], rest)
                    )
                if tied and size < n:
                    members[size] = members[size - 1] + 1
                    size += 1
                else:
                    size -= members[size - 1] >= k
                    members[size - 1] += 1
            result[b, p] = best
    return result


@subroutine
def _tie(
    g: Array, epsilon: Array, members: Array, size: int, normals: Array, offsets: Array
) -> bool:
    """Add the plane where the last member ties with the first. False if no unit d is left.

    The planes get orthonormal normals, and their intersection has the shortest point ``offsets``.
    """
    first, last, normal = members[0], members[size - 1], normals[size - 1]
    if size == 1:
        offsets[0, :] = 0.0
        return True
    for j in range(len(normal)):
        normal[j] = g[last, j] - g[first, j]
    missing = epsilon[last] - epsilon[first] - _dot(normal, offsets[size - 2])
    length = _orthogonalise(normal, normals[1 : size - 1])
    if length < 1e-13:
        return False
    for j in range(len(normal)):
        normal[j] /= length
        offsets[size - 1, j] = offsets[size - 2, j] + missing / length * normal[j]
    return _dot(offsets[size - 1], offsets[size - 1]) <= 1


@subroutine
def _best_tie(
    g: Array, epsilon: Array, first: Array, normals: Array, offset: Array, rest: Array
) -> float:
    """The value of the best unit d on the planes, where the tied gradient is stationary."""
    for j in range(len(rest)):
        rest[j] = first[j]
    length = _orthogonalise(rest, normals)
    for axis in range(len(rest)):
        if length > 1e-7:
            break
        if length > 0:  # too short to trust after one pass
            for j in range(len(rest)):
                rest[j] /= length
        else:  # any direction along the planes will do
            rest[:] = 0.0
            rest[axis] = 1.0
        length = _orthogonalise(rest, normals)
        length = length if length > 1e-3 else 0.0
    if length == 0:
        return -np.inf
    reach = np.sqrt(1 - _dot(offset, offset)) / length
    forwards, backwards = np.inf, np.inf
    for i in range(len(g)):
        fixed, turning = _dot(g[i], offset) - epsilon[i], reach * _dot(g[i], rest)
        forwards, backwards = min(forwards, fixed + turning), min(backwards, fixed - turning)
    return max(forwards, backwards)


@subroutine
def _orthogonalise(vector: Array, normals: Array) -> float:
    for row in range(len(normals)):
        overlap = _dot(vector, normals[row])
        for j in range(len(vector)):
            vector[j] -= overlap * normals[row, j]
    return np.sqrt(_dot(vector, vector))


@subroutine
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for j in range(len(a)):
        total += a[j] * b[j]
    return total
