"""Newton's method and the derivatives of a reduced equation, compiled.

With A the Jacobian by the coordinates a, and x_j the variables' derivative by parameter j,

    A da_j = -F_theta dtheta_j,    dJ/du_j = J_x . x_j,    A^T p = J_a,
    d2J/du_j du_l = x_j . (J - p . F)_xx x_l + (J - p . F)_theta . d2theta_jl.

The last term is left to the caller, who gets the *reactions* ``(J - p . F)_theta``.
"""

from typing import NamedTuple

import numpy as np

from pde_pareto.model import Array
from pde_pareto.reduction.nonlinear.online import vectors as v
from pde_pareto.runtime.jit import compiled, subroutine

#: What the stages of a program compute, in their order. Each may use the results of those before.
FLUX, VALUES, JACOBIAN, LOADS, SLOPES, FLUX_CURVATURES, CURVATURES = np.arange(7)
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
    directions: Array  # (n, channels): the x_j
    images: Array  # (n, channels)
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
    program: Program,
    work: Work,
    order: int,
    thetas: Array,
    states: Array,
    signs: Array,
    jets: Array,
    hessians: Array,
    reactions: Array,
) -> None:
    """``thetas`` (B, 1 + n, T), ``states`` (B, 1 + n, size) and ``jets`` (B, 1 + n, k) hold values
    and then derivatives. All results come in as zeros, but each state as its start.

    A point's sign is that of its Jacobian's determinant, and zero where there is no solution.
    """
    for b in range(len(thetas)):
        sign = _newton(program, work, thetas[b, 0], states[b, 0])
        if sign and order and not program.is_linear:
            sign = _linearise(program, work)
        else:
            _execute(program, work, VALUES, JACOBIAN if order else VALUES)
        signs[b] = sign
        if not sign:
            continue
        for entry in program.entries[_span(program.stages, VALUES, VALUES)]:
            jets[b, 0, entry[2]] += v.total(work.memory[entry[0] : entry[0] + entry[1]])
        if order:
            _gradients(program, work, thetas[b], states[b], jets[b])
        if order == 2:
            _execute(program, work, FLUX_CURVATURES, CURVATURES)
            for i in range(len(work.slopes)):
                _hessian(program, work, i, hessians[b, i], reactions[b, i])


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
    _spread(program, thetas, memory)
    v.add_rows(memory[: program.functions.shape[1]], state, program.functions)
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
def _gradients(program: Program, work: Work, thetas: Array, states: Array, jets: Array) -> None:
    _execute(program, work, LOADS, SLOPES)
    for slope in work.slopes:
        v.clear(slope)
    for entry in program.entries[_span(program.stages, SLOPES, SLOPES)]:
        v.add(work.slopes[entry[2], entry[3] : entry[3] + entry[1]], 1.0, work.memory[entry[0] :])
    entries = program.entries[_span(program.stages, JACOBIAN, LOADS)]
    flux, load = work.fluxes[0], work.steps[0]
    for j in range(len(work.directions)):
        direction, change = work.directions[j], states[1 + j]
        _spread(program, thetas[1 + j], direction)
        v.clear(flux)
        _apply(entries, work.memory, direction, flux)
        v.dots(load, flux, program.functions)
        v.solve(work.factors, work.pivots, load)
        v.add(change, -1.0, load)
        v.add_rows(direction[: program.functions.shape[1]], change, program.functions)
        v.dots(jets[1 + j], direction, work.slopes)


@subroutine
def _hessian(program: Program, work: Work, i: int, hessian: Array, reactions: Array) -> None:
    memory, slope, fields = work.memory, work.slopes[i], program.functions.shape[1]
    load, adjoint, weighted = work.steps[0], work.fluxes[0], work.fluxes[1]
    v.dots(load, slope[:fields], program.functions)
    v.solve_transposed(work.factors, work.pivots, load)
    for m in range(len(load)):
        load[m] = -load[m]
    v.clear(adjoint)
    v.add_rows(adjoint, load, program.functions)

    for entry in program.entries[_span(program.stages, JACOBIAN, LOADS)]:
        v.add_product(
            slope[entry[3] : entry[3] + entry[1]], memory[entry[0] :], adjoint[entry[2] :]
        )
    v.dots(reactions[: program.lifts], slope[:fields], program.functions[len(load) :])
    for s in range(len(program.sources)):
        reactions[program.sources[s]] += slope[fields + s]

    for image in work.images:
        v.clear(image)
    for entry in program.entries[_span(program.stages, FLUX_CURVATURES, FLUX_CURVATURES)]:
        v.clear(weighted[: entry[1]])
        v.add_product(weighted[: entry[1]], memory[entry[0] :], adjoint[entry[2] :])
        _bend(work, weighted[: entry[1]], entry[3], entry[4])
    for entry in program.entries[_span(program.stages, CURVATURES, CURVATURES)]:
        if entry[2] == i:
            _bend(work, memory[entry[0] : entry[0] + entry[1]], entry[3], entry[4])
    for j in range(len(hessian)):
        v.dots(hessian[j, : j + 1], work.images[j], work.directions)
        for other in range(j):
            hessian[other, j] = hessian[j, other]


@subroutine
def _bend(work: Work, curvature: Array, b: int, c: int) -> None:
    for j in range(len(work.images)):
        image, direction = work.images[j], work.directions[j]
        v.add_product(image[b : b + len(curvature)], curvature, direction[c:])
        if b != c:
            v.add_product(image[c : c + len(curvature)], curvature, direction[b:])
