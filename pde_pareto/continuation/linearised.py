"""A local minimum of psi over a region, for gradients ``g + h delta`` that are linear in the step.

This is the inner problem of a box test. It needs no further evaluation of the model.
"""

from typing import NamedTuple

import numpy as np

from pde_pareto.continuation.conditions import HELD, LOWER, UPPER
from pde_pareto.continuation.measure import (
    TOLERANCE,
    add_to_weights,
    combined,
    distance,
    least_distance,
    margin,
    set_multipliers,
    with_violation,
)
from pde_pareto.continuation.quadratic import Program, inlined, least_squares
from pde_pareto.model import Array
from pde_pareto.runtime.jit import subroutine

_MOST_STEPS = 40


class Linearised(NamedTuple):
    """An equilibrated linearisation, a stack of regions to search, and room to work in."""

    g: Array  # (m, n + 1)
    h: Array  # (m, n, n)
    lever: Array  # (c, n): turns a constraint's gradient into the slope of its value, by delta
    errors: Array  # (m, n + 1), or no rows
    epsilon: Array  # (k,)
    limits: Array  # (depth, 2, n): of delta. The caller sets the first, and its sides.
    sides: Array  # (depth, n + c)
    delta: Array  # (3, n): the iterate, a trial, and the best step so far
    weights: Array  # (2, m): of the iterate and the trial
    moved: Array  # (2, m, n + 1): their rows
    v: Array  # (2, n + c)
    slopes: Array  # (m, n): of each row's part in the lower bound on psi, by delta

    @classmethod
    def allocate(cls, k: int, m: int, n: int, rows_with_errors: int) -> "Linearised":
        c = m - k
        depth = 2 * n + c + 3
        return cls(
            g=np.zeros((m, n + 1)),
            h=np.zeros((m, n, n)),
            lever=np.zeros((c, n)),
            errors=np.zeros((rows_with_errors, n + 1)),
            epsilon=np.zeros(k),
            limits=np.zeros((depth, 2, n)),
            sides=np.zeros((depth, n + c), np.int64),
            delta=np.zeros((3, n)),
            weights=np.zeros((2, m)),
            moved=np.zeros((2, m, n + 1)),
            v=np.zeros((2, n + c)),
            slopes=np.zeros((m, n)),
        )


@inlined
def descend(
    local: Linearised, program: Program, region: int, cutoff: float, warm: bool
) -> tuple[float, int]:
    """Levenberg-Marquardt in (weights, delta) from ``delta[0]``.

    Returns psi, and an objective that keeps it from being a proved lower bound, or -1.
    """
    errors, epsilon, delta, weights = local.errors, local.epsilon, local.delta, local.weights
    low, high, sides = local.limits[region, 0], local.limits[region, 1], local.sides[region]
    moved, v = local.moved, local.v
    m, n, k = len(local.g), len(low), len(epsilon)
    for j in range(n):
        delta[0, j] = min(max(delta[0, j], low[j]), high[j])
    move(local, 0)
    if warm:
        psi = distance(moved[0], errors, epsilon, sides, weights[0], v[0])
    else:
        psi = least_distance(moved[0], errors, epsilon, sides, weights[0], v[0], program)
    if m > k:
        psi = with_violation(psi, moved[0], errors, sides, v[0])
    damping, likely, doubtful = 0.1, 0.0, -1
    for _ in range(_MOST_STEPS):
        if psi <= 0.01 * TOLERANCE:
            return psi, -1
        length, allowance = 1e-300, 0.0
        for j in range(n):
            length += v[0, j] ** 2
        length = np.sqrt(length)
        for i in range(k):
            allowance += weights[0, i] * epsilon[i]
        proved, likely, doubtful = _lower_bounds(local, region, psi, length, length - allowance)
        if proved > cutoff:
            return proved, -1
        if likely > 0.98 * psi or likely > max(cutoff, 0.7 * psi):
            return psi, doubtful

        size = set_multipliers(moved[0], errors, sides, weights[0], v[0], program, False)
        # Each ball of radius epsilon_i is replaced by its point nearest to the origin.
        for i in range(k):
            for j in range(n):
                program.columns[i, j] -= epsilon[i] * v[0, j] / length
        for axis in range(n):
            program.normal[size + axis] = 0.0
            program.low[size + axis] = low[axis] - delta[0, axis]
            program.high[size + axis] = high[axis] - delta[0, axis]
            for j in range(n):
                total = 0.0
                for i in range(m):
                    total += weights[0, i] * local.h[i, j, axis]
                program.columns[size + axis, j] = total
        first, size, share = size, size + n, 1.0
        if m > k:
            # Only the part of v that lies beyond the balls competes with the violations.
            share = np.sqrt(min(1.0, max(length - allowance, 1e-3 * psi) / length))
            size = _add_constraints(local, program, sides, first, share)
        for j in range(n + m - k):
            v[1, j] = v[0, j] * (share if j < n else 1.0)
        least_squares(program, size, v[1], damping * psi * psi)

        promised = psi - _expected(program, size, v[1], n, share, allowance)
        add_to_weights(weights[0], k, program.x, weights[1])
        for j in range(n):
            x = program.x[first + j]
            at_low, at_high = x <= program.low[first + j], x >= program.high[first + j]
            delta[1, j] = low[j] if at_low else high[j] if at_high else delta[0, j] + x
        move(local, 1)
        trial = distance(moved[1], errors, epsilon, sides, weights[1], v[1])
        if m > k:
            trial = with_violation(trial, moved[1], errors, sides, v[1])
        if psi - trial < 0.5 * promised:
            # The valley is curved, and the best weights for the new step lead back into it.
            trial = least_distance(moved[1], errors, epsilon, sides, weights[1], v[1], program)
            if m > k:
                trial = with_violation(trial, moved[1], errors, sides, v[1])
        if trial < psi:
            damping *= 0.2 if psi - trial > 0.3 * promised else 2.0
            psi = trial
            _accept(local)
        else:
            damping *= 10
    return min(psi, max(likely, 0.0)), doubtful


@inlined
def move(local: Linearised, which: int) -> None:
    """The rows at a step. Linear gradients make the constraints' values quadratic."""
    g, moved, delta = local.g, local.moved[which], local.delta[which]
    m, n, k = len(g), len(delta), len(local.epsilon)
    for i in range(m):
        for j in range(n):
            total = g[i, j]
            for axis in range(n):
                total += local.h[i, j, axis] * delta[axis]
            moved[i, j] = total
    for i in range(k, m):
        moved[i, n] = g[i, n]
        for j in range(n):
            moved[i, n] += local.lever[i - k, j] * (g[i, j] + moved[i, j]) / 2 * delta[j]


@subroutine
def bend(local: Linearised, c: int, limits: Array, delta: Array) -> float:
    """The most that constraint ``c`` leaves its tangent at ``delta`` by, within the limits."""
    h, total = local.h[len(local.epsilon) + c], 0.0
    for j in range(len(delta)):
        reach = max(limits[1, j] - delta[j], delta[j] - limits[0, j])
        for axis in range(len(delta)):
            other = max(limits[1, axis] - delta[axis], delta[axis] - limits[0, axis])
            total += abs(local.lever[c, j] * h[j, axis]) * reach * other / 2
    return total


@inlined
def _accept(local: Linearised) -> None:
    for j in range(local.delta.shape[1]):
        local.delta[0, j] = local.delta[1, j]
    for j in range(local.v.shape[1]):
        local.v[0, j] = local.v[1, j]
    for i in range(len(local.g)):
        local.weights[0, i] = local.weights[1, i]
        for j in range(local.g.shape[1]):
            local.moved[0, i, j] = local.moved[1, i, j]


@subroutine
def _add_constraints(
    local: Linearised, program: Program, sides: Array, first: int, share: float
) -> int:
    """Give each constraint a residual, its value less a slack. The steps start at ``first``."""
    (count, n), k, columns = local.lever.shape, len(local.epsilon), program.columns
    for a in range(first + n + count):
        for j in range(n + count):
            columns[a, j] = columns[a, j] * share if j < n and a < first + n else 0.0
    for c in range(count):
        for axis in range(n):
            columns[first + axis, n + c] = local.lever[c, axis] * local.moved[0, k + c, axis]
        a, limit = first + n + c, margin(local.errors, k + c)
        slack = local.moved[0, k + c, n] - local.v[0, n + c]
        columns[a, n + c], program.normal[a] = -1.0, 0.0
        program.low[a] = min(-limit - slack, 0.0) if sides[n + c] & HELD else -np.inf
        program.high[a] = max(limit - slack, 0.0)
    return first + n + count


@inlined
def _expected(
    program: Program, size: int, residual: Array, n: int, share: float, allowance: float
) -> float:
    """The psi that the least-squares step expects."""
    square, violation = 0.0, 0.0
    for j in range(len(residual)):
        total = residual[j]
        for a in range(size):
            total += program.columns[a, j] * program.x[a]
        if j < n:
            square += total * total
        else:
            violation += total * total
    psi = np.sqrt(square) / share - allowance
    return np.sqrt(max(psi, 0.0) ** 2 + violation) if len(residual) > n else psi


@inlined
def _lower_bounds(
    local: Linearised, region: int, psi: float, length: float, excess: float
) -> tuple[float, float, int]:
    """Two lower bounds on psi in a region, from the components of the rows along v.

    The first is a proof, for multipliers of constraints up to ten times the present ones or the
    objectives'. It lets each row choose its own worst step, and the index names the lowest
    objective. The second holds to first order in the weights, and equals psi at a local minimum.
    """
    limits, delta, slopes, v = local.limits[region], local.delta[0], local.slopes, local.v[0]
    moved, m, n, k = local.moved[0], len(slopes), len(delta), len(local.epsilon)
    share = max(excess, 0.0) / psi if m > k else 1.0  # of the gradients in psi
    along = share / length
    proved, likely, doubtful = np.inf, np.inf, -1
    for i in range(m):
        here = -share * local.epsilon[i] if i < k else 0.0
        fall, rise, doubt = 0.0, 0.0, 0.0
        for axis in range(n):
            here += moved[i, axis] * v[axis] * along
            total = 0.0
            for j in range(n):
                total += local.h[i, j, axis] * v[j]
            total *= along
            # The objectives' weights sum to one, so each of them can carry the violations.
            for c in range(m - k if i < k else 0):
                total += v[n + c] / psi * local.lever[c, axis] * moved[k + c, axis]
            slopes[i, axis] = total
            fall += total * (limits[int(total < 0), axis] - delta[axis])
            if i >= k:
                rise += total * (limits[int(total >= 0), axis] - delta[axis])
            if len(local.errors):
                doubt += local.errors[i, axis] * abs(v[axis]) * along
        if i < k:
            likely = min(likely, here - doubt)
            if here - doubt + fall < proved:
                proved, doubtful = here - doubt + fall, i
            continue
        flags, missed = local.sides[region, n + i - k], v[n + i - k]
        most = 10 * (1 + abs(local.weights[0, i]))
        if flags & LOWER:
            likely += most * min(here - doubt, 0.0)
            proved += most * min(here - doubt + fall, 0.0)
        if flags & UPPER:
            likely += most * min(-here - doubt, 0.0)
            proved += most * min(-here - doubt - rise, 0.0)
        if missed:
            likely += missed * missed / psi
            proved += (missed * missed - abs(missed) * bend(local, i - k, limits, delta)) / psi
    for axis in range(n):
        slope = combined(slopes, local.weights[0], axis)
        likely += slope * (limits[int(slope < 0), axis] - delta[axis])
    return proved, likely, doubtful
