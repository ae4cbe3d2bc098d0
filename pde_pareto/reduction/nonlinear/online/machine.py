"""Newton's method and the derivatives of a reduced equation, compiled.

The integrands' variables x are linear in the coordinates a and the thetas. With A the Jacobian by
a, and subscripts j and l for derivatives by the parameters along the solutions,

    A a_j  = -F_theta theta_j,                      J_j  = J_x x_j,
    A a_jl = -F_theta theta_jl - F_xx [x_j, x_l],   J_jl = J_x x_jl + J_xx [x_j, x_l].
"""

from typing import NamedTuple

import numpy as np

from pde_pareto.model import Array
from pde_pareto.reduction.nonlinear.online import vectors as v
from pde_pareto.runtime.jit import compiled, subroutine

#: What the stages of a program compute, in their order. Each may use the results of those before.
#: The first is what Newton's method needs but does not change.
FIXED, FLUX, VALUES, JACOBIAN, LOADS, SLOPES, FLUX_CURVATURES, CURVATURES = range(8)
# Steps, in the coordinates, in which a typical state has a length of about one.
_CONVERGED = 1e-13
_NOISE = 1e-7  # a step that no longer shrinks is rounding if it is this small
_CONTRACTION = 0.06  # beyond this, a step is worth a new Jacobian
_LEAST_DAMPING = 1e-3
_MOST_STEPS = 60


class Program(NamedTuple):
    """A *channel* is one variable at one site. Memory starts with those of the fields.

    An entry of stage t is (address, length, row, b, c): a vector of derivatives by the channels
    from b and from c on. Its row is a functional, or the first channel of a test function's field.
    """

    functions: Array  # (size + lifts, channels of fields)
    lifts: int
    sources: Array  # for each further channel, its theta
    tested: int  # the first so many channels are all that the equation holds
    is_linear: bool
    least: float  # the state counts as at least this long, so that zero can be a solution
    code: Array
    entries: Array
    stages: Array  # (stages + 1, 2): where each begins in the code, and among the entries
    memory: Array  # with the numbers and data in place


class Work(NamedTuple):
    memory: Array
    factors: Array  # (size, size)
    pivots: Array
    fluxes: Array  # (3, tested)
    steps: Array  # (3, size)
    directions: Array  # (n + 1, channels): the x_j, and one x_jl
    slopes: Array  # (k, channels)


@compiled(nogil=True)
def nearest(places: Array, anchors: Array, jets: Array, starts: Array, rows: Array) -> None:
    """For each place, the nearest anchor's row, and what its tangent predicts."""
    for b in range(len(places)):
        least, rows[b] = np.inf, 0
        for row in range(len(anchors)):
            distance = 0.0
            for j in range(places.shape[1]):
                distance += (places[b, j] - anchors[row, j]) ** 2
            if distance < least:
                least, rows[b] = distance, row
        v.clear(starts[b])
        v.add(starts[b], 1.0, jets[rows[b], 0])
        for j in range(places.shape[1]):
            v.add(starts[b], places[b, j] - anchors[rows[b], j], jets[rows[b], 1 + j])


@compiled(nogil=True)
def run(
    program: Program, work: Work, thetas: Array, states: Array, functionals: Array, signs: Array
) -> None:
    """The three jets are (B, J, ...), packed as in ``peaks.py``. J tells the order.

    Each state comes in as its start, with zeros for its derivatives. The integrals are added to
    ``functionals``. A sign is that of the Jacobian's determinant, and zero without a solution.
    """
    memory, n, depth = work.memory, len(work.directions) - 1, thetas.shape[1]
    for b in range(len(thetas)):
        _spread(program, thetas[b, 0], memory)
        _execute(program, work, FIXED, FIXED)
        sign = _newton(program, work, thetas[b, 0], states[b, 0])
        if sign and depth > 1 and not program.is_linear:
            sign = _linearise(program, work)
        else:
            _execute(program, work, VALUES, JACOBIAN if depth > 1 else VALUES)
        signs[b] = sign
        for entry in program.entries[_span(program.stages, VALUES, VALUES)]:
            functionals[b, 0, entry[2]] += v.total(memory[entry[0] : entry[0] + entry[1]])
        if not sign or depth == 1:
            continue
        _execute(program, work, LOADS, CURVATURES if depth > 1 + n else SLOPES)
        _gather_slopes(program, work)
        first = second = 0
        for row in range(1, depth):
            v.clear(work.fluxes[0])
            if row > n:
                _bend(program, work, first, second, functionals[b, row])
                first, second = (first, second + 1) if second < n - 1 else (first + 1, first + 1)
            direction = work.directions[min(row - 1, n)]
            _follow(program, work, thetas[b, row], states[b, row], direction)
            for i in range(len(work.slopes)):
                functionals[b, row, i] += v.dot(direction, work.slopes[i])


@subroutine
def _execute(program: Program, work: Work, first: int, last: int) -> None:
    v.execute(program.code[program.stages[first, 0] : program.stages[last + 1, 0]], work.memory)


@subroutine
def _span(stages: Array, first: int, last: int) -> slice:
    """Of the entries of some stages."""
    return slice(stages[first, 1], stages[last + 1, 1])


@subroutine
def _spread(program: Program, thetas: Array, channels: Array) -> None:
    """Fill the channels with what the thetas give: their own values, and the lifts' fields."""
    fields = channels[: program.functions.shape[1]]
    v.clear(fields)
    size = len(program.functions) - program.lifts
    v.add_rows(fields, thetas[: program.lifts], program.functions[size:])
    for s in range(len(program.sources)):
        channels[len(fields) + s] = thetas[program.sources[s]]


@subroutine
def _apply(entries: Array, memory: Array, channels: Array, flux: Array) -> None:
    for entry in entries:
        v.add_product(
            flux[entry[2] : entry[2] + entry[1]], memory[entry[0] :], channels[entry[3] :]
        )


@subroutine
def _residual(program: Program, work: Work, thetas: Array, state: Array, residual: Array) -> None:
    memory, flux = work.memory, work.fluxes[0]
    fields = memory[: program.functions.shape[1]]
    v.clear(fields)
    v.add_rows(fields, thetas[: program.lifts], program.functions[len(state) :])
    v.add_rows(fields, state, program.functions)
    _execute(program, work, FLUX, FLUX)
    v.clear(flux)
    for entry in program.entries[_span(program.stages, FLUX, FLUX)]:
        v.add(flux[entry[2] : entry[2] + entry[1]], 1.0, memory[entry[0] :])
    v.dots(residual, flux, program.functions)


@subroutine
def _linearise(program: Program, work: Work) -> int:
    """Factorise the Jacobian at the state of the last residual."""
    _execute(program, work, VALUES, JACOBIAN)
    entries = program.entries[_span(program.stages, JACOBIAN, JACOBIAN)]
    matrix, last = work.factors, len(work.factors) - 1
    for m in range(0, len(matrix), 3):
        for i in range(3):
            function = program.functions[min(m + i, last)]
            v.clear(work.fluxes[i])
            _apply(entries, work.memory, function, work.fluxes[i])
        second, third = matrix[min(m + 1, last)], matrix[min(m + 2, last)]
        v.three_dots(matrix[m], second, third, work.fluxes, program.functions)
    return v.factorise(matrix, work.pivots)


@subroutine
def _newton(program: Program, work: Work, thetas: Array, state: Array) -> int:
    """Damped until the next step is shorter. A Jacobian is kept while it converges fast."""
    step, residual, following = work.steps[0], work.steps[1], work.steps[2]
    _residual(program, work, thetas, state, residual)
    sign, is_fresh, length = 0, False, 0.0
    for _ in range(_MOST_STEPS):
        if not sign:
            sign, is_fresh = _linearise(program, work), True
            if not sign:
                return 0
            length = _solved(work, residual, step)
        scale, damping = max(np.sqrt(v.dot(state, state)), program.least), 1.0
        if length <= _CONVERGED * scale:
            return sign
        v.add(state, -1.0, step)
        while True:
            _residual(program, work, thetas, state, residual)
            shorter = _solved(work, residual, following)
            if length <= _NOISE * scale and length / 2 <= shorter <= _NOISE * scale:
                return sign
            if shorter <= (1 - damping / 4) * length or not is_fresh:
                break
            damping /= 2
            if damping < _LEAST_DAMPING:
                return 0
            v.add(state, damping, step)
        if not shorter < length:  # an old Jacobian has led astray
            v.add(state, 1.0, step)
            _residual(program, work, thetas, state, residual)
        if not shorter <= _CONTRACTION * length:
            sign = 0
        step, following, length, is_fresh = following, step, shorter, False
    return 0


@subroutine
def _solved(work: Work, residual: Array, step: Array) -> float:
    v.clear(step)
    v.add(step, 1.0, residual)
    v.solve(work.factors, work.pivots, step)
    return np.sqrt(v.dot(step, step))


@subroutine
def _gather_slopes(program: Program, work: Work) -> None:
    for slope in work.slopes:
        v.clear(slope)
    for entry in program.entries[_span(program.stages, SLOPES, SLOPES)]:
        v.add(work.slopes[entry[2], entry[3] : entry[3] + entry[1]], 1.0, work.memory[entry[0] :])


@subroutine
def _follow(program: Program, work: Work, thetas: Array, state: Array, direction: Array) -> None:
    """The derivative of the state that balances this one of the thetas, and the flux so far."""
    flux, load = work.fluxes[0], work.steps[0]
    _spread(program, thetas, direction)
    _apply(program.entries[_span(program.stages, JACOBIAN, LOADS)], work.memory, direction, flux)
    v.dots(load, flux, program.functions)
    v.solve(work.factors, work.pivots, load)
    v.add(state, -1.0, load)
    v.add_rows(direction[: program.functions.shape[1]], state, program.functions)


@subroutine
def _bend(program: Program, work: Work, first: int, second: int, functionals: Array) -> None:
    """Add the second derivatives along two directions to the flux and to the functionals."""
    one, other, stages = work.directions[first], work.directions[second], program.stages
    for line in range(stages[FLUX_CURVATURES, 1], stages[CURVATURES + 1, 1]):
        address, length, row, b, c = program.entries[line]
        is_flux, share = line < stages[CURVATURES, 1], 0.5 if b == c else 1.0
        target = work.fluxes[0, row : row + length] if is_flux else work.directions[-1, :length]
        if not is_flux:
            v.clear(target)
        curvature = work.memory[address:]
        v.add_form(target, share, curvature, one[b:], other[c:], one[c:], other[b:])
        if not is_flux:
            functionals[row] += v.total(target)
