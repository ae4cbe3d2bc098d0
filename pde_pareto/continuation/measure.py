"""The criticality measure at a point.

    psi = min over alpha in the simplex of |DJ^T alpha + Dg^T lambda - mu| - alpha . epsilon

is at most zero exactly on the set. ``lambda`` and ``mu`` are the multipliers of the active
constraints and bounds, with the signs that ``sides`` allows. ``weights`` holds alpha and lambda.
Where single entries have tolerances, only what exceeds their weighted sum counts in the norm.
A constraint that is violated, or held but not active, adds to psi.
"""

import numpy as np
from numpy.typing import ArrayLike

from pde_pareto.continuation.conditions import HELD, LOWER, UPPER, active_sides, row_jet
from pde_pareto.continuation.metric import Metric, equilibrate, scale, scale_the_rest, to_user_units
from pde_pareto.continuation.quadratic import Program, inlined, least_squares
from pde_pareto.model import Array, Jet, Model
from pde_pareto.runtime.jit import compiled, subroutine

#: Equilibrated gradients have size one, and a psi below this counts as zero.
TOLERANCE = 1e-9
#: A psi below this may be zero but for noise in the gradients.
NOISE = 1e-7


def is_critical(model: Model, u: Array, epsilon: ArrayLike, *, constrained: bool = True) -> Array:
    """Whether gradients within ``epsilon``, (k,) or (B, k), of the model's make each u critical."""
    jet, weights = row_jet(model, u, 1), model.parameter_scale / model.stretch(u)
    sizes = len(model.objective_names), jet.values.shape[1]
    metric = Metric.allocate(model.upper - model.lower, weights, epsilon, *sizes, None)
    return measure(jet, metric, active_sides(model, u, u, constrained))[0]


def measure(jet: Jet, metric: Metric, sides: Array) -> tuple[Array, Array]:
    """Whether each point is in the set (B,), and weights (B, k) that show it. Sets the metric."""
    count, m, n = jet.jacobian.shape
    inside, alpha = np.empty(count, bool), np.empty(metric.epsilon.shape)
    _measure(jet.values, jet.jacobian, metric, sides, Program.allocate(m + n, n), inside, alpha)
    return inside, alpha


@compiled(interpretable=True)
def _measure(
    values: Array,
    jacobian: Array,
    metric: Metric,
    sides: Array,
    program: Program,
    inside: Array,
    alpha: Array,
) -> None:
    (count, m, n), k = jacobian.shape, alpha.shape[1]
    g, errors = np.empty((m, n + 1)), np.empty((metric.errors.shape[1], n + 1))
    epsilon, weights, v = np.empty(k), np.empty(m), np.empty(n + m - k)
    none_held = np.zeros(m - k, np.bool_)
    for b in range(count):
        for i in range(m):
            for j in range(n):
                g[i, j] = abs(jacobian[b, i, j])
        equilibrate(g, values[b], metric, b)
        scale(jacobian[b], metric, b, g, epsilon)
        if m > k or len(errors):
            scale_the_rest(values[b], metric, b, g, errors)
            hold_active(g, errors, none_held, sides[b])
        psi = 0.0
        if n != 2 or not _in_a_triangle(g, k, weights):
            psi = _least_ratio(g, errors, epsilon, sides[b], weights, v, program, TOLERANCE)
        inside[b] = (with_violation(psi, g, errors, sides[b], v) if m > k else psi) <= TOLERANCE
        to_user_units(weights, metric.gradients[b], alpha[b])


@subroutine
def _in_a_triangle(g: Array, k: int, alpha: Array) -> bool:
    """A shortcut in the plane: whether three gradients clearly surround zero, and their weights.

    The triangles that share the first gradient cover the convex hull of all.
    """
    for i in range(1, k):
        for j in range(i + 1, k):
            a = g[i, 0] * g[j, 1] - g[i, 1] * g[j, 0]
            b = g[j, 0] * g[0, 1] - g[j, 1] * g[0, 0]
            c = g[0, 0] * g[i, 1] - g[0, 1] * g[i, 0]
            total = a + b + c
            if a * total >= 0 and b * total >= 0 and c * total >= 0 and abs(total) > 1e-5:
                alpha[:] = 0.0
                alpha[0], alpha[i], alpha[j] = a / total, b / total, c / total
                return True
    return False


@subroutine
def margin(errors: Array, i: int) -> float:
    """How far from zero the value of row ``i`` may be, and its constraint still active."""
    return errors[i, -1] if len(errors) else 0.0


@inlined
def hold_active(g: Array, errors: Array, held: Array, sides: Array) -> None:
    """At a point, leave a multiplier only to the constraints that are active, or ``held``."""
    n, k = g.shape[1] - 1, len(g) - len(held)
    for c in range(len(held)):
        if not sides[n + c] & HELD:
            active = held[c] or g[k + c, n] >= -margin(errors, k + c) - NOISE
            sides[n + c] = LOWER | HELD if active and sides[n + c] else 0


@inlined
def distance(
    g: Array, errors: Array, epsilon: Array, sides: Array, weights: Array, v: Array
) -> float:
    """psi for these weights, but for violations. ``v`` becomes what is left of their gradient."""
    square, allowance = 0.0, 0.0
    for j in range(g.shape[1] - 1):
        total = combined(g, weights, j)
        if len(errors):
            total = beyond(total, tolerance(errors, weights, j))
        v[j] = 0.0 if sides[j] & (LOWER if total > 0 else UPPER) else total
        square += v[j] * v[j]
    for i in range(len(epsilon)):
        allowance += weights[i] * epsilon[i]
    return np.sqrt(square) - allowance


@inlined
def with_violation(psi: float, g: Array, errors: Array, sides: Array, v: Array) -> float:
    """Add to psi what the constraints miss by, which goes into the tail of ``v``."""
    n, square = g.shape[1] - 1, 0.0
    for j in range(n, len(v)):
        i = len(g) - len(v) + j
        missed = beyond(g[i, n], margin(errors, i))
        v[j] = missed if missed > 0 or sides[j] & HELD else 0.0
        square += v[j] * v[j]
    return np.sqrt(max(psi, 0.0) ** 2 + square) if square > 0 else psi


@subroutine
def beyond(number: float, limit: float) -> float:
    return number - min(max(number, -limit), limit)


@subroutine
def combined(g: Array, weights: Array, j: int) -> float:
    total = 0.0
    for i in range(len(weights)):
        total += weights[i] * g[i, j]
    return total


@subroutine
def tolerance(errors: Array, weights: Array, j: int) -> float:
    total = 0.0
    for i in range(len(errors)):
        total += abs(weights[i]) * errors[i, j]
    return total


@subroutine
def least_distance(
    g: Array,
    errors: Array,
    epsilon: Array,
    sides: Array,
    weights: Array,
    v: Array,
    program: Program,
) -> float:
    """The least ``distance``, by Dinkelbach's iteration; or any value of at most TOLERANCE."""
    psi, low, high = TOLERANCE, np.inf, 0.0
    for i in range(len(epsilon)):
        low, high = min(low, epsilon[i]), max(high, epsilon[i])
    for _ in range(12):
        level, psi = psi, _least_ratio(g, errors, epsilon, sides, weights, v, program, psi)
        # Only the proportions of epsilon + level matter.
        before, after = (low + level) / (high + level), (low + psi) / (high + psi)
        if psi <= TOLERANCE or abs(after - before) < 0.02 * after:
            break
    return psi


@subroutine
def _least_ratio(
    g: Array,
    errors: Array,
    epsilon: Array,
    sides: Array,
    weights: Array,
    v: Array,
    program: Program,
    level: float,
) -> float:
    """Find weights for which psi is at most ``level``, if there are any, and return their psi.

    They minimise ``|v| / alpha . (epsilon + level)``, which has no scale: fixing the denominator
    at one leaves a least-squares problem.
    """
    k, n = len(epsilon), g.shape[1] - 1
    first, shortest = 0, np.inf
    weights[:] = 0.0
    for i in range(k):
        # One objective may do alone, which rounding would hide beside a vast gradient.
        weights[i] = 1.0
        psi = distance(g, errors, epsilon, sides, weights, v)
        if psi <= 0:
            return psi
        weights[i] = 0.0
        if epsilon[i] > epsilon[first] or (epsilon[i] == epsilon[first] and psi < shortest):
            first, shortest = i, psi
    weights[first] = 1.0
    psi = distance(g, errors, epsilon, sides, weights, v)
    # A tolerance is linear in the weights only on one side of zero, so the sides must settle.
    for _ in range(6 if len(errors) else 1):
        size = set_multipliers(g, errors, sides, weights, v, program, True)
        for i in range(k):
            program.normal[i] = (epsilon[i] + level) / (epsilon[first] + level)
        least_squares(program, size, v[:n], 0.0)
        add_to_weights(weights, k, program.x, weights)
        before, psi = psi, distance(g, errors, epsilon, sides, weights, v)
        if psi <= 0.01 * TOLERANCE or abs(psi - before) < 1e-3 * psi:
            break
    return psi


@inlined
def set_multipliers(
    g: Array, errors: Array, sides: Array, weights: Array, v: Array, program: Program, fixed: bool
) -> int:
    """Start a least-squares problem for ``v[:n]``, and return its size so far.

    Its variables are the changes of the weights, then of what bounds and tolerances absorb.
    ``fixed`` says that no further variables will change the rows.
    """
    m, n = len(g), g.shape[1] - 1
    k, size = m + n - len(v), m
    for i in range(m):
        flags = LOWER if i < k else sides[n + i - k]
        program.normal[i] = i < k
        program.low[i] = -np.inf if flags & UPPER else -weights[i]
        program.high[i] = np.inf if flags & LOWER else 0.0
        for j in range(n):
            program.columns[i, j] = g[i, j]
    for j in range(n):
        if not sides[j] and not len(errors):
            continue
        if fixed and _is_pressed(g, sides, k, j):
            # Left out, since a slope that is infinite on its bound would swamp all the others.
            for i in range(m):
                program.columns[i, j] = 0.0
            continue
        total, limit = combined(g, weights, j), tolerance(errors, weights, j)
        absorbed = total - v[j]
        program.low[size] = -np.inf if sides[j] & UPPER else min(-limit - absorbed, 0.0)
        program.high[size] = np.inf if sides[j] & LOWER else max(limit - absorbed, 0.0)
        program.normal[size] = 0.0
        for column in range(n):
            program.columns[size, column] = -1.0 if column == j else 0.0
        size += 1
        # The end of the tolerance that matters moves with the weights.
        positive = sides[j] == UPPER if sides[j] else total > 0
        for i in range(len(errors)):
            program.columns[i, j] -= (
                errors[i, j] if positive == (weights[i] >= 0) else -errors[i, j]
            )
    return size


@inlined
def _is_pressed(g: Array, sides: Array, k: int, j: int) -> bool:
    """Whether the bound of axis ``j`` absorbs its component for all weights."""
    for i in range(len(g)):
        flags = LOWER if i < k else sides[g.shape[1] - 1 + i - k]
        up = g[i, j] > 0
        if g[i, j] != 0 and flags & LOWER and not sides[j] & (LOWER if up else UPPER):
            return False
        if g[i, j] != 0 and flags & UPPER and not sides[j] & (UPPER if up else LOWER):
            return False
    return True


@inlined
def add_to_weights(weights: Array, k: int, change: Array, result: Array) -> None:
    total = 0.0
    for i in range(len(weights)):
        result[i] = weights[i] + change[i]
        total += result[i] if i < k else 0.0
    for i in range(len(weights)):
        result[i] /= total
