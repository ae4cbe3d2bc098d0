"""The search for a direction that descends for all gradients in a box. No proof depends on it.

A fixed one exists if the convex hull of the gradients' zonotopes misses zero: it is the hull's
point nearest to zero, negated. But that lets each gradient take its worst value at another point of
the box. Where they turn together, a direction that turns with them does far better.
"""

import numpy as np

from pde_pareto.continuation.proof.wolfe import Corral, factorise, separate, solve
from pde_pareto.model import Array
from pde_pareto.runtime.jit import compiled, subroutine


@compiled(nogil=True, interpretable=True)
def descent_directions(
    gradient: Array,
    generators: Array,
    slack: Array,
    rows: Array,
    axes: Array,
    rises: Array,
    falls: Array,
    corral: Corral,
) -> Array:
    """For each box a direction at its centre and n generators: (n, 1 + n, B). Or zero.

    ``rows`` (r, B) and ``axes`` (n, B) scale the zonotopes' entries to size one at most; zero
    leaves one out. ``rises`` and ``falls`` say on which axes a direction may be positive, and
    negative.
    """
    r, n, count = gradient.shape
    directions = np.zeros((n, 1 + n, count))
    members, shared = np.zeros((r + n, 2 + n, n)), np.zeros((r + n, 2 + n, n))
    turns = np.zeros((n, n))
    for b in range(count):
        size = 0
        for i in range(r):
            if rows[i, b]:
                for j in range(n):
                    factor = rows[i, b] * axes[j, b] if rises[j, b] or falls[j, b] else 0.0
                    members[size, 0, j] = factor * gradient[i, j, b]
                    members[size, 1, j] = factor * slack[i, j, b] if factor else 0.0
                    for axis in range(n):
                        members[size, 2 + axis, j] = factor * generators[i, j, axis, b]
                size += 1
        for j in range(n):
            if rises[j, b] != falls[j, b] and axes[j, b]:  # a bound joins the hull by its normal
                members[size] = 0.0
                members[size, 0, j] = 1.0 if falls[j, b] else -1.0
                size += 1
        fixed = size > 0 and separate(members, size, n, 0.0, corral)
        if fixed or (size > 1 and _turning(members, shared, size, corral, turns)):
            for j in range(n):
                directions[j, 0, b] = -corral.nearest[j] * axes[j, b]
                for axis in range(0 if fixed else n):
                    directions[j, 1 + axis, b] = -turns[axis, j] * axes[j, b]
    return directions


@subroutine
def _turning(members: Array, shared: Array, size: int, corral: Corral, turns: Array) -> bool:
    """Set the nearest point x, and how it should turn along each axis. False if none will do.

    Turning cannot help the weighted sum of the members that is nearest to zero, but it can make
    every other member's product with x change just as that one's does.
    """
    x, normal = corral.nearest, corral.factor
    n = len(x)
    if not separate(members, size, len(x) - n, 0.9, corral):
        return False
    for j in range(n):
        for axis in range(n):
            total = 0.0
            for a in range(n + 1):
                total += corral.weights[a] * members[corral.origins[a], 2 + axis, j]
            for i in range(size):
                shared[i, 2 + axis, j] = total
        for i in range(size):
            shared[i, 0, j], shared[i, 1, j] = members[i, 0, j], members[i, 1, j]
    if not separate(shared, size, n, 0.7, corral):
        return False

    # Least squares, weighted by each member's margin. A turn costs its product with the widths.
    normal[:], turns[:] = 0.0, 0.0
    for i in range(size):
        margin = 0.0
        for j in range(n):
            common, own = 0.0, 0.0
            for c in range(n):
                common += shared[i, 2 + j, c] * x[c]
                own += members[i, 2 + j, c] * x[c]
            corral.along[j] = common - own
            margin += members[i, 0, j] * x[j] - members[i, 1, j] * abs(x[j]) - abs(common)
        for j in range(n):
            weighted, width = members[i, 0, j] / margin**2, members[i, 1, j]
            for c in range(n):
                normal[j, c] += weighted * members[i, 0, c]
                turns[c, j] += weighted * corral.along[c]
                width += abs(members[i, 2 + c, j])
            normal[j, j] += (width**2 + 1e-12) / margin**2
    if not factorise(normal, n):
        return False
    for axis in range(n):
        solve(normal, n, turns[axis])
    return True
