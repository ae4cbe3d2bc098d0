"""The least linearised psi over a box, where a multiplier may act only on its bound or constraint.

Letting it act in the whole box gives a smooth problem with a lower psi. So branch only where the
solution makes use of that: either the multiplier is zero, or its bound or constraint is held.
"""

from typing import Any

import numpy as np

from pde_pareto.continuation.conditions import HELD, LOWER, UPPER
from pde_pareto.continuation.linearised import Linearised, bend, descend
from pde_pareto.continuation.measure import TOLERANCE, beyond, combined, margin, tolerance
from pde_pareto.continuation.quadratic import Program, inlined
from pde_pareto.model import Array
from pde_pareto.runtime.jit import subroutine

_MOST_NODES = 400


@subroutine
def branch(
    local: Linearised, program: Program, cutoff: float, warm: bool, held: Array
) -> tuple[float, bool]:
    """Find a step, ``delta[2]``, with psi at most ``cutoff``; or else the least psi seen.

    Returns that psi, and whether it is proved that no step reaches the cutoff. ``held`` (c,)
    becomes the constraints that the step makes active. ``warm`` says that ``weights[0]`` holds
    the best weights for no step.
    """
    limits, sides, delta = local.limits, local.sides, local.delta
    n, k = delta.shape[1], len(local.epsilon)
    delta[:] = 0.0
    least, proved = np.inf, True
    top: Any = np.int64(1)  # for a literal, Numba would compile the subroutines once more
    _copy_region(local, 0, top)
    for c in range(len(held)):
        warm = False
        if not sides[top, n + c] & HELD and _highest(local, c) < -cutoff:
            sides[top, n + c] = 0
    for node in range(_MOST_NODES):
        psi = np.inf
        for attempt in range(2):
            reached, doubtful = descend(local, program, top, cutoff, warm and node + attempt == 0)
            psi = min(psi, reached)
            if psi <= cutoff or doubtful < 0 or attempt:
                break
            # The product of weights and delta makes for local minima. Start again in the corner
            # where the objective that spoils the proof of separation does so most.
            for j in range(n):
                delta[0, j] = limits[top, int(local.slopes[doubtful, j] < 0), j]
        j, side = _misused(local, top) if psi <= cutoff else (-1, 0)
        if j >= 0:
            _copy_region(local, top, top + 1)
            sides[top, j] &= ~side
            top += 1
            sides[top, j] = side if j < n else side | HELD
            if j < n:
                limits[top, 0, j] = limits[top, 1, j] = limits[0, side - 1, j]
            continue
        if psi < least:
            least = psi
            for j in range(n):
                delta[2, j] = delta[0, j]
            for c in range(len(held)):
                held[c] = sides[top, n + c] & HELD != 0 or (
                    local.weights[0, k + c] > max(_slack(local, c), 0.0)
                )
        proved &= doubtful < 0 and psi > cutoff
        top -= 1
        if psi <= cutoff or top == 0:
            return least, proved
    return 0.0, False  # undecided, which must not pass for a rejection


@inlined
def _misused(local: Linearised, region: int) -> tuple[int, int]:
    """The largest multiplier that acts away from its bound or constraint, and its sign; or -1."""
    weights, delta, k = local.weights[0], local.delta[0], len(local.epsilon)
    n, which, side, largest = len(delta), -1, 0, 0.01 * TOLERANCE
    for j in range(n):
        total = combined(local.moved[0], weights, j)
        mu = beyond(total, tolerance(local.errors, weights, j)) - local.v[0, j]
        if abs(mu) > largest and delta[j] != local.limits[0, int(mu < 0), j]:
            which, side, largest = j, LOWER if mu > 0 else UPPER, abs(mu)
    for c in range(len(local.lever)):
        loose = local.sides[region, n + c] == LOWER and _slack(local, c) > 0.01 * TOLERANCE
        if loose and weights[k + c] > largest:
            which, side, largest = n + c, LOWER, weights[k + c]
    return which, side


@inlined
def _slack(local: Linearised, c: int) -> float:
    i = len(local.epsilon) + c
    return -local.moved[0, i, -1] - margin(local.errors, i)


@subroutine
def _highest(local: Linearised, c: int) -> float:
    """An upper bound on constraint ``c`` in the whole region, its error included."""
    i, limits = len(local.epsilon) + c, local.limits[0]
    value = local.g[i, -1] + margin(local.errors, i) + bend(local, c, limits, local.delta[0])
    for j in range(limits.shape[1]):
        slope = local.lever[c, j] * local.g[i, j]
        value += slope * limits[int(slope > 0), j]
    return value


@inlined
def _copy_region(local: Linearised, source: int, target: int) -> None:
    for j in range(local.sides.shape[1]):
        local.sides[target, j] = local.sides[source, j]
    for j in range(local.limits.shape[2]):
        for end in range(2):
            local.limits[target, end, j] = local.limits[source, end, j]
