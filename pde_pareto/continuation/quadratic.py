"""Small convex quadratic programs, solved exactly by a primal active set method."""

from functools import partial
from typing import NamedTuple

import numpy as np

from pde_pareto.model import Array
from pde_pareto.runtime.jit import compiled, subroutine

#: For a part with few callers. A call passes each array of a tuple as some eight words.
inlined = partial(subroutine, forceinline=True)


class Program(NamedTuple):
    """Minimise ``1/2 x.Qx + c.x`` over ``low <= x <= high`` with ``normal . x = 0``.

    x = 0 must be feasible. The arrays are reused from one program to the next.
    """

    hessian: Array  # Q, positive definite
    gradient: Array  # c; overwritten
    low: Array
    high: Array
    normal: Array
    x: Array
    columns: Array  # of a least-squares problem, one a row
    factor: Array  # Cholesky rows of the free variables, then two right-hand sides
    order: Array  # the variables, free ones first

    @classmethod
    def allocate(cls, size: int, residuals: int) -> "Program":
        gradient, low, high, normal, x = np.zeros((5, size))
        room = np.zeros((size, residuals)), np.zeros((size + 2, size)), np.zeros(size, np.int64)
        return cls(np.zeros((size, size)), gradient, low, high, normal, x, *room)


@inlined
def least_squares(program: Program, size: int, residual: Array, damping: float) -> None:
    """Minimise ``|residual + columns^T x|^2 + damping |x|^2`` under the program's constraints."""
    columns, hessian, normal = program.columns, program.hessian, program.normal
    for a in range(size):
        for b in range(a + 1):
            total = normal[a] * normal[b]  # adds nothing where normal . x = 0, but adds rank
            for j in range(len(residual)):
                total += columns[a, j] * columns[b, j]
            hessian[a, b] = hessian[b, a] = total
        hessian[a, a] = hessian[a, a] * (1 + 1e-14) + damping
        total = 0.0
        for j in range(len(residual)):
            total += columns[a, j] * residual[j]
        program.gradient[a] = total
    minimise(program, size)


@subroutine
def minimise(program: Program, size: int) -> None:
    """Solve for the first ``size`` variables, into ``program.x``."""
    hessian, gradient, low, high, normal, x, _, factor, order = program
    free, factored = 0, 0
    for a in range(size):
        x[a], order[a] = 0.0, a
        if low[a] < 0 < high[a]:
            order[free], order[a] = a, order[free]
            free += 1
    step, along = factor[-1], factor[-2]
    for _ in range(4 * size + 8):
        # The Newton step on the free variables. Rows above the last change are still valid.
        for p in range(factored, free):
            for q in range(p + 1):
                total = hessian[order[p], order[q]]
                for r in range(q):
                    total -= factor[p, r] * factor[q, r]
                if q < p:
                    factor[p, q] = total * factor[q, q]
                else:  # kept as a reciprocal
                    factor[p, p] = 1 / np.sqrt(
                        max(total, 1e-15 * hessian[order[p], order[p]], 1e-200)
                    )
            total = normal[order[p]]
            for r in range(p):
                total -= factor[p, r] * along[r]
            along[p] = total * factor[p, p]
        factored = free
        overlap, length = 0.0, 0.0
        for p in range(free):
            total = -gradient[order[p]]
            for r in range(p):
                total -= factor[p, r] * step[r]
            step[p] = total * factor[p, p]
            overlap += along[p] * step[p]
            length += along[p] * along[p]
        multiplier = overlap / length if length > 0 else 0.0
        fraction, blocking = 1.0, -1
        for p in range(free - 1, -1, -1):
            total = step[p] - multiplier * along[p]
            for r in range(p + 1, free):
                total -= factor[r, p] * step[r]
            step[p] = total * factor[p, p]
            room = (high[order[p]] if step[p] > 0 else low[order[p]]) - x[order[p]]
            if abs(room) < fraction * abs(step[p]):
                fraction, blocking = abs(room / step[p]), p
        for p in range(free):
            a = order[p]
            x[a] = min(max(x[a] + fraction * step[p], low[a]), high[a])
            for b in range(size):
                gradient[b] += fraction * step[p] * hessian[a, b]

        if blocking >= 0:
            a = order[blocking]
            x[a] = high[a] if step[blocking] > 0 else low[a]
            free, factored = free - 1, blocking
            order[blocking], order[free] = order[free], a
            continue
        best, release = 1e-30, -1
        for p in range(free, size):
            a = order[p]
            slope = gradient[a] + multiplier * normal[a]
            movable = x[a] < high[a] if slope < 0 else x[a] > low[a]
            if movable and slope * slope > best * hessian[a, a]:
                best, release = slope * slope / hessian[a, a], p
        if release < 0:
            return
        order[free], order[release] = order[release], order[free]
        free += 1


@compiled(interpretable=True)
def minimise_each(
    hessian: Array, gradient: Array, low: Array, high: Array, program: Program
) -> Array:
    """Solve B programs that have bounds alone: (B, n)."""
    count, n = gradient.shape
    steps = np.empty((count, n))
    for b in range(count):
        for j in range(n):
            program.gradient[j], program.normal[j] = gradient[b, j], 0.0
            program.low[j], program.high[j] = low[b, j], high[b, j]
            for axis in range(n):
                program.hessian[j, axis] = hessian[b, j, axis]
        minimise(program, n)
        for j in range(n):
            steps[b, j] = program.x[j]
    return steps
