"""The outer iteration of a box test: linearise the gradients, step, and decide."""

from typing import NamedTuple

import numpy as np

from pde_pareto.continuation.branching import branch
from pde_pareto.continuation.conditions import LOWER, UPPER
from pde_pareto.continuation.linearised import Linearised, move
from pde_pareto.continuation.measure import (
    NOISE,
    TOLERANCE,
    hold_active,
    least_distance,
    margin,
    with_violation,
)
from pde_pareto.continuation.metric import (
    CONSTRAINT_SLOPE,
    Metric,
    equilibrate,
    scale,
    scale_the_rest,
    to_user_units,
)
from pde_pareto.continuation.quadratic import Program, inlined
from pde_pareto.model import Array, Jet
from pde_pareto.runtime.jit import compiled, subroutine

#: Verdicts. A NEAR box is rejected, but its neighbours are tested. An UNDECIDED one is kept.
OUT, NEAR, UNDECIDED, IN = range(4)
#: A box is ruled out if its linearised psi exceeds the measured error of that by this factor.
MARGIN = 3.0
_ROUNDING = 2e-16  # of a point, which matters in a small box far from the origin


class Iterate(NamedTuple):
    """The best point so far in each of B boxes, and where to look next."""

    corners: Array  # (B, 2, n)
    sides: Array  # (B, n + c)
    status: Array  # (B,)
    ruled_out: Array  # (B,): rejected by a proof for the linearisation, with its error allowed for
    trial: Array  # (B, n)
    held: Array  # (B, c): the constraints that should be active at the trial
    points: Array  # (B, n)
    multipliers: Array  # (B, k)
    values: Array  # (B, m)
    jacobian: Array  # (B, m, n)
    hessians: Array  # (B, m, n, n)
    psi: Array  # (B,)
    clearance: Array  # (B,): how far psi stays from zero, in a box that the first step rejected
    remainder: Array  # (B,): the measured error of the linearisation, against its own size
    trust: Array  # (B,): the radius of the trust region; infinite until a step has failed
    strayed: Array  # (B,): the length of a step that made psi worse and is being followed up

    @classmethod
    def start(cls, corners: Array, sides: Array, points: Array, jet: Jet) -> "Iterate":
        count, c = len(points), sides.shape[1] - points.shape[1]
        psi, trust = np.full((2, count), np.inf)
        clearance, remainder, strayed = np.zeros((3, count))
        outcome = np.full(count, UNDECIDED, np.int8), np.zeros(count, bool)
        trial = points.copy(), np.zeros((count, c), bool)
        values, jacobian, hessians = (part.copy() for part in jet)
        multipliers = np.empty((count, jet.values.shape[1] - c))
        at_best = points.copy(), multipliers, values, jacobian, hessians
        progress = psi, clearance, remainder, trust, strayed
        return cls(corners, sides, *outcome, *trial, *at_best, *progress)


class Probes(NamedTuple):
    """P further points in each box, at which the error of the linearisation is measured."""

    points: Array  # (B, P, n)
    values: Array  # (B, P, m)
    jacobian: Array  # (B, P, m, n)

    @classmethod
    def none(cls) -> "Probes":
        return cls(np.empty((0, 0, 0)), np.empty((0, 0, 0)), np.empty((0, 0, 0, 0)))


@compiled(interpretable=True)
def advance(
    state: Iterate,
    metric: Metric,
    active: Array,
    jet: Jet,
    probes: Probes,
    rescale: bool,
    local: Linearised,
    program: Program,
) -> None:
    """Take in the jet at the trial points of the active boxes; decide them, or set new trials.

    ``rescale`` sets the metric first. With probes, it rules out the boxes where psi cannot reach
    zero within the error of the linearisation.
    """
    for a, b in enumerate(active):
        if rescale:
            _set_metric(state, metric, b, local.g)
        origin = state.trial[b]
        rows = jet.values[a], jet.jacobian[a], jet.hessians[a]
        _linearise(state, metric, b, origin, rows, np.inf, local)
        psi = _psi_at_trial(state, b, local, program)
        stride, zero, warm = 0.0, TOLERANCE, True
        for j in range(len(origin)):
            zero += _ROUNDING * abs(origin[j]) / metric.unit[j]
            stride = max(stride, abs(origin[j] - state.points[b, j]) / metric.unit[j])

        if psi < state.psi[b]:
            _remember(state, b, jet, a)
            to_user_units(local.weights[0], metric.gradients[b], state.multipliers[b])
            state.psi[b], state.strayed[b] = psi, 0.0
            state.trust[b] *= 1.5
            if psi <= zero:
                state.status[b] = IN
                continue
        elif state.trust[b] == np.inf and state.strayed[b] == 0:
            # In a curved valley a good step raises psi, and the next one mends that.
            state.strayed[b] = max(stride, 1e-300)
        else:
            state.trust[b] = 0.3 * min(state.strayed[b] or stride, state.trust[b])
            state.strayed[b] = 0.0
            origin, warm = state.points[b], False
            rows = state.values[b], state.jacobian[b], state.hessians[b]
            _linearise(state, metric, b, origin, rows, state.trust[b], local)

        screening = probes.points.shape[1] > 0
        if screening:
            error, size = _remainder(metric, b, origin, probes, local)
            state.remainder[b] = error / size
            cutoff = MARGIN * error + zero
        else:
            cutoff = state.psi[b] * (0.75 if state.trust[b] == np.inf else 0.99)
        least, proved = np.inf, False
        if len(local.errors):
            # Aim well within the tolerances: a step to their edge would miss it by the noise.
            _multiply(local.errors, 0.5)
            warm = False
            least = branch(local, program, zero, warm, state.held[b])[0]
            _multiply(local.errors, 2.0)
        if least > zero:
            least, proved = branch(local, program, cutoff, warm, state.held[b])
        state.ruled_out[b] = screening and proved
        _step(state, b, origin, local.delta[2], metric.unit)
        if least > cutoff and state.strayed[b] == 0:
            if state.psi[b] <= NOISE:
                state.status[b] = IN
            else:
                state.status[b] = NEAR if least <= 10 * NOISE else OUT
                state.clearance[b] = 0.7 * least - cutoff if screening else 0.0


@inlined
def _psi_at_trial(state: Iterate, b: int, local: Linearised, program: Program) -> float:
    """psi at the point of the linearisation, with the best weights in ``local.weights[0]``."""
    g, errors, sides, v, point = local.g, local.errors, local.sides[1], local.v[0], state.trial[b]
    for j in range(len(sides)):
        sides[j] = state.sides[b, j]
    for j in range(len(point)):
        low, high = point[j] <= state.corners[b, 0, j], point[j] >= state.corners[b, 1, j]
        sides[j] &= LOWER * low + UPPER * high
    hold_active(g, errors, state.held[b], sides)
    psi = least_distance(g, errors, local.epsilon, sides, local.weights[0], v, program)
    return with_violation(psi, g, errors, sides, v)


@inlined
def _step(state: Iterate, b: int, origin: Array, delta: Array, unit: Array) -> None:
    for j in range(len(origin)):
        low, high = state.corners[b, 0, j], state.corners[b, 1, j]
        moved = min(max(origin[j] + delta[j] * unit[j], low), high)
        # A bound is active only if it is met exactly.
        if delta[j] == (low - origin[j]) / unit[j]:
            moved = low
        elif delta[j] == (high - origin[j]) / unit[j]:
            moved = high
        state.trial[b, j] = moved


@subroutine
def _multiply(table: Array, factor: float) -> None:
    for i in range(len(table)):
        for j in range(table.shape[1]):
            table[i, j] *= factor


@inlined
def _set_metric(state: Iterate, metric: Metric, b: int, size: Array) -> None:
    # Not the gradient's own length alone: that would hide how near to zero it is.
    m, n = state.jacobian.shape[1:]
    for i in range(m):
        for j in range(n):
            size[i, j] = abs(state.jacobian[b, i, j])
            for axis in range(n):
                size[i, j] += abs(state.hessians[b, i, j, axis]) * metric.unit[axis]
    equilibrate(size, state.values[b], metric, b)


@inlined
def _linearise(
    state: Iterate,
    metric: Metric,
    b: int,
    origin: Array,
    rows: tuple[Array, Array, Array],
    trust: float,
    local: Linearised,
) -> None:
    values, jacobian, hessians = rows
    (m, n), k = jacobian.shape, len(local.epsilon)
    scale(jacobian, metric, b, local.g, local.epsilon)
    scale_the_rest(values, metric, b, local.g, local.errors)
    for j in range(n):
        for i in range(m):
            factor = metric.axes[b, j] * metric.gradients[b, i]
            for axis in range(n):
                local.h[i, j, axis] = hessians[i, j, axis] * metric.unit[axis] * factor
            if i >= k:
                local.lever[i - k, j] = metric.unit[j] * metric.values[b, i - k] / factor
        low = (state.corners[b, 0, j] - origin[j]) / metric.unit[j]
        high = (state.corners[b, 1, j] - origin[j]) / metric.unit[j]
        local.limits[0, 0, j], local.limits[0, 1, j] = max(low, -trust), min(high, trust)
        local.sides[0, j] = state.sides[b, j] & (LOWER * (low >= -trust) + UPPER * (high <= trust))
    for j in range(n, n + m - k):
        local.sides[0, j] = state.sides[b, j]


@inlined
def _remainder(
    metric: Metric, b: int, origin: Array, probes: Probes, local: Linearised
) -> tuple[float, float]:
    """The largest error of the linearised rows at the probes, and their largest change."""
    m, n, k = len(local.g), len(origin), len(local.epsilon)
    error, size = 0.0, 1e-300
    for p in range(probes.points.shape[1]):
        for j in range(n):
            local.delta[1, j] = (probes.points[b, p, j] - origin[j]) / metric.unit[j]
        move(local, len(local.moved) - 1)
        for i in range(m):
            missed, changed = 0.0, 0.0
            for j in range(n):
                true = probes.jacobian[b, p, i, j] * metric.axes[b, j] * metric.gradients[b, i]
                missed += (true - local.moved[1, i, j]) ** 2
                changed += (local.moved[1, i, j] - local.g[i, j]) ** 2
            if i >= k:
                value = probes.values[b, p, i] * metric.values[b, i - k]
                highest = max(value, local.g[i, n]) + margin(local.errors, i)
                if highest < -CONSTRAINT_SLOPE * (MARGIN + np.sqrt(missed)):
                    continue  # far from active, so its shape does not matter
                # Its multiplier can exceed one.
                missed = 4 * missed + (value - local.moved[1, i, n]) ** 2
            error, size = max(error, missed), max(size, changed)
    return np.sqrt(error), np.sqrt(size)


@inlined
def _remember(state: Iterate, b: int, jet: Jet, a: int) -> None:
    m, n = state.jacobian.shape[1:]
    for i in range(m):
        state.values[b, i] = jet.values[a, i]
        for j in range(n):
            state.points[b, j] = state.trial[b, j]
            state.jacobian[b, i, j] = jet.jacobian[a, i, j]
            for axis in range(n):
                state.hessians[b, i, j, axis] = jet.hessians[a, i, j, axis]
