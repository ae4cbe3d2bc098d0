"""Wolfe's method: the point nearest to zero in the convex hull of zonotopes, from few vertices.

A member of the hull has the rows: centre, slack, and n generators.
"""

from typing import NamedTuple

import numpy as np

from pde_pareto.model import Array
from pde_pareto.runtime.jit import subroutine


class Corral(NamedTuple):
    """The vertices that span the nearest point so far, and room to work in."""

    nearest: Array  # (n,)
    vertices: Array  # (n + 2, n)
    weights: Array  # (n + 2,); zero beyond the last vertex
    origins: Array  # (n + 2,): the member that each vertex is of
    factor: Array  # (n + 2, n + 2)
    affine: Array  # (n + 2,)
    along: Array  # (n,)

    @classmethod
    def allocate(cls, n: int) -> "Corral":
        most = n + 2
        spanned = np.zeros((most, n)), np.zeros(most), np.zeros(most, np.int64)
        return cls(np.zeros(n), *spanned, np.zeros((most, most)), np.zeros(most), np.zeros(n))


@subroutine
def separate(members: Array, size: int, generators: int, goal: float, corral: Corral) -> bool:
    """Whether ``corral.nearest`` ends with a positive product with all of the hull.

    The hull is that of the first members, with their first generators. The search stops once the
    least product is ``goal`` times the point's square: at 0 it separates, and at 1 it is nearest.
    """
    x, vertices, weights, origins, _, affine, _ = corral
    n, held, square, least = len(x), 0, np.inf, 0.0
    for j in range(n):
        x[j] = members[0, 0, j]
    weights[:] = 0.0
    for _ in range(40 + 20 * n):
        least = _lowest_vertex(members, size, generators, corral, held)
        if least > (goal * square if goal else 0.0):
            return True
        weights[held] = 0.0 if held else 1.0
        held += 1
        while held > 1:
            if not _nearest_in_span(corral, held):
                return least > 0
            step, leaving = 1.0, -1
            for a in range(held):
                if affine[a] <= 0 and weights[a] <= step * (weights[a] - affine[a]):
                    step, leaving = weights[a] / (weights[a] - affine[a] + 1e-300), a
            for a in range(held):
                weights[a] += step * (affine[a] - weights[a])
            if leaving < 0:
                break
            held -= 1
            weights[leaving], origins[leaving] = weights[held], origins[held]
            weights[held] = 0.0
            for j in range(n):
                vertices[leaving, j] = vertices[held, j]
        before, square = square, 0.0
        for j in range(n):
            total = 0.0
            for a in range(held):
                total += weights[a] * vertices[a, j]
            x[j] = total
            square += total * total
        if held > n or not 1e-22 < square < before:
            return False
    return False


@subroutine
def _lowest_vertex(members: Array, size: int, generators: int, corral: Corral, place: int) -> float:
    """The least product of the nearest point with the hull. Its vertex joins the corral."""
    x, along = corral.nearest, corral.along
    n, least, lowest = len(x), np.inf, 0
    for i in range(size):
        product = 0.0
        for j in range(n):
            product += members[i, 0, j] * x[j] - members[i, 1, j] * abs(x[j])
        for axis in range(generators):
            total = 0.0
            for j in range(n):
                total += members[i, 2 + axis, j] * x[j]
            product -= abs(total)
        if product < least:
            least, lowest = product, i
    for axis in range(generators):
        total = 0.0
        for j in range(n):
            total += members[lowest, 2 + axis, j] * x[j]
        along[axis] = np.copysign(1.0, total)
    for j in range(n):
        total = members[lowest, 0, j] - np.copysign(1.0, x[j]) * members[lowest, 1, j]
        for axis in range(generators):
            total -= along[axis] * members[lowest, 2 + axis, j]
        corral.vertices[place, j] = total
    corral.origins[place] = lowest
    return least


@subroutine
def _nearest_in_span(corral: Corral, held: int) -> bool:
    """Set the weights that sum to one and bring the vertices nearest to zero, if unique."""
    vertices, normal, weights = corral.vertices, corral.factor, corral.affine
    for a in range(1, held):  # least squares for the edges from the first vertex
        for c in range(a + 1):
            total = 0.0
            for j in range(vertices.shape[1]):
                other = vertices[c, j] - vertices[0, j] if c else -vertices[0, j]
                total += (vertices[a, j] - vertices[0, j]) * other
            if c:
                normal[a - 1, c - 1] = total
            else:
                weights[a] = total
    if not factorise(normal, held - 1):
        return False
    solve(normal, held - 1, weights[1:])
    weights[0] = 1.0
    for a in range(1, held):
        weights[0] -= weights[a]
    return True


@subroutine
def factorise(matrix: Array, size: int) -> bool:
    """Cholesky's method on the lower triangle. False if it is singular to rounding."""
    for a in range(size):
        for c in range(a + 1):
            total = matrix[a, c]
            for e in range(c):
                total -= matrix[a, e] * matrix[c, e]
            if c == a and not total > 1e-15 * matrix[a, a]:
                return False
            matrix[a, c] = 1 / np.sqrt(total) if c == a else total * matrix[c, c]
    return True


@subroutine
def solve(factor: Array, size: int, x: Array) -> None:
    for a in range(size):
        for c in range(a):
            x[a] -= factor[a, c] * x[c]
        x[a] *= factor[a, a]
    for a in range(size - 1, -1, -1):
        for c in range(a + 1, size):
            x[a] -= factor[c, a] * x[c]
        x[a] *= factor[a, a]
