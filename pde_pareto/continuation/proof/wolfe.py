"""The search for a direction that descends for several zonotopes. No proof depends on it.

Such a direction exists if the zonotopes' convex hull misses zero, and then the hull's point nearest
to zero, negated, is one. Wolfe's method finds that point exactly, from a few vertices.
"""

import numpy as np

from pde_pareto.model import Array
from pde_pareto.runtime.jit import compiled, subroutine


@compiled(nogil=True)
def descent_directions(
    gradient: Array, generators: Array, slack: Array, signs: Array, rises: Array, falls: Array
) -> Array:
    """A direction (n, B) for each box, or zero. Entries should be of size one at most.

    ``signs`` (r, B) multiplies each zonotope, or is zero to leave it out. ``rises`` and ``falls``
    (n, B) say along which axes the direction may be positive, and may be negative.
    """
    rows, n, count = gradient.shape
    directions = np.zeros((n, count))
    # A zonotope's centre, slack and generators; then the normal of each bound.
    members = np.zeros((rows + n, 2 + n, n))
    corral, factor = np.empty((n + 3, n)), np.empty((n + 5, n + 2))
    for b in range(count):
        size = 0
        for i in range(rows):
            if signs[i, b]:
                for j in range(n):
                    free = 1.0 if rises[j, b] or falls[j, b] else 0.0
                    members[size, 0, j] = free * signs[i, b] * gradient[i, j, b]
                    members[size, 1, j] = free * slack[i, j, b]
                    for axis in range(n):
                        members[size, 2 + axis, j] = free * generators[i, j, axis, b]
                size += 1
        zonotopes = size
        for j in range(n):
            if rises[j, b] != falls[j, b]:
                for axis in range(n):
                    members[size, 0, axis] = 0.0
                members[size, 0, j] = 1.0 if falls[j, b] else -1.0
                size += 1
        if _separate(members, zonotopes, size, corral, factor):
            for j in range(n):
                directions[j, b] = -corral[n + 2, j]
    return directions


@subroutine
def _separate(members: Array, zonotopes: int, size: int, corral: Array, factor: Array) -> bool:
    """Whether the last row of ``corral``, x, ends with a positive product with all of the hull."""
    n = corral.shape[1]
    x, weights, affine = corral[n + 2], factor[n + 2], factor[n + 3]
    for j in range(n):
        x[j] = members[0, 0, j]
    held, before = 0, np.inf
    for _ in range(40 + 20 * n):
        if _lowest_vertex(members, zonotopes, size, x, corral[held], factor[n + 4]) > 0:
            return True
        weights[held] = 0.0 if held else 1.0
        held += 1
        while held > 1:
            if not _nearest_in_span(corral, held, factor, affine):
                return False
            step, leaving = 1.0, -1
            for a in range(held):
                if affine[a] <= 0 and weights[a] <= step * (weights[a] - affine[a]):
                    step, leaving = weights[a] / (weights[a] - affine[a] + 1e-300), a
            for a in range(held):
                weights[a] += step * (affine[a] - weights[a])
            if leaving < 0:
                break
            held -= 1
            weights[leaving] = weights[held]
            for j in range(n):
                corral[leaving, j] = corral[held, j]
        square = 0.0
        for j in range(n):
            total = 0.0
            for a in range(held):
                total += weights[a] * corral[a, j]
            x[j] = total
            square += total * total
        if held > n or not 1e-22 < square < before:
            return False
        before = square
    return False


@subroutine
def _lowest_vertex(
    members: Array, zonotopes: int, size: int, x: Array, vertex: Array, along: Array
) -> float:
    """The least product of x with a point of the hull, and that point."""
    n, least, lowest = len(x), np.inf, 0
    for i in range(size):
        product = 0.0
        for j in range(n):
            product += members[i, 0, j] * x[j]
        if i < zonotopes:
            for axis in range(n):
                total = 0.0
                for j in range(n):
                    total += members[i, 2 + axis, j] * x[j]
                product -= abs(total) + abs(x[axis]) * members[i, 1, axis]
        if product < least:
            least, lowest = product, i
    for axis in range(n):
        along[axis] = 0.0
        for j in range(n):
            along[axis] += members[lowest, 2 + axis, j] * x[j]
    for j in range(n):
        vertex[j] = members[lowest, 0, j]
        if lowest < zonotopes:
            vertex[j] -= np.copysign(1.0, x[j]) * members[lowest, 1, j]
            for axis in range(n):
                vertex[j] -= np.copysign(1.0, along[axis]) * members[lowest, 2 + axis, j]
    return least


@subroutine
def _nearest_in_span(corral: Array, held: int, factor: Array, weights: Array) -> bool:
    """Weights that sum to one and bring the corral nearest to zero. False if it is degenerate."""
    n = corral.shape[1]
    # Cholesky's method for the edges from the first vertex.
    for a in range(1, held):
        for c in range(a + 1):
            total = 0.0
            for j in range(n):
                other = corral[c, j] - corral[0, j] if c else -corral[0, j]
                total += (corral[a, j] - corral[0, j]) * other
            factor[a, c] = total
        for c in range(1, a + 1):
            total = factor[a, c]
            for e in range(1, c):
                total -= factor[a, e] * factor[c, e]
            if c == a and not total > 1e-15 * factor[a, a]:
                return False
            factor[a, c] = np.sqrt(total) if c == a else total / factor[c, c]
        total = factor[a, 0]
        for c in range(1, a):
            total -= factor[a, c] * weights[c]
        weights[a] = total / factor[a, a]
    weights[0] = 1.0
    for a in range(held - 1, 0, -1):
        for c in range(a + 1, held):
            weights[a] -= factor[c, a] * weights[c]
        weights[a] /= factor[a, a]
        weights[0] -= weights[a]
    return True
