"""Checks of a general system: that it has one regular solution, and is worth covering. Collective.

A solve is dear, so it is tried near the centre of the bounds and at a few of their corners.
"""

import warnings
from contextlib import suppress

import numpy as np

from pde_pareto.affine import Term
from pde_pareto.errors import GuaranteeWarning, ProblemError
from pde_pareto.expressions.tree import Expression, number, ordered
from pde_pareto.fem import formula_checks, regularity
from pde_pareto.fem.checks import _constant
from pde_pareto.fem.general.states import NoSolution
from pde_pareto.fem.general.system import GeneralSystem
from pde_pareto.fem.operator import Operator
from pde_pareto.fem.solvers import SolveError, determinant_sign, negative_eigenvalues
from pde_pareto.model import Array

_SMALL = 10_000  # unknowns up to which eight corners are tried, and not just two
_DISAGREEMENT = 1e-6


def check(system: GeneralSystem) -> None:
    for kind, tag in system.forms.assemble.absent_tags():
        message = f"No {kind.replace('_', ' ')} has the tag {tag}, so an integral over it is zero."
        warnings.warn(message, stacklevel=3)
    bounds, composition = system.bounds, system.problem.composition
    _check_dependence(system)
    usual = _signature(system, bounds.reference)
    system.fill_targets()
    centre = bounds.reference[None]
    jet = composition.jet(composition.joint, centre, system.jet(centre, 1))
    solved = _check_corners(system, usual)
    _check_cancellation(system, jet.values[0], jet.jacobian[0], solved)
    formula_checks.check(composition, bounds, lambda u: system.jet(u[None], 0).values[0])
    for node in ordered(system.forms.costs):
        if (switch := formula_checks.switch(node)) is not None:
            formula_checks.warn_of_kink(str(node), bounds.values([switch], bounds.samples))


def _check_dependence(system: GeneralSystem) -> None:
    forms, composition = system.forms, system.problem.composition
    equation = forms.parameters_in(forms.residual) | system.boundary.symbols
    depends = {name: {name} for name in composition.parameters}
    for name, J, slope, cost in zip(
        composition.functionals, forms.functionals, forms.slopes, forms.costs, strict=True
    ):
        depends[name] = forms.parameters_in(J) | cost.symbols | (equation if slope else set())
    for name in system.problem.probes:
        depends[name] = equation | system.peaks.symbols(composition.functionals.index(name))  # type: ignore[attr-defined]

    def parameters(expression: Expression) -> set[str]:
        return {name for symbol in expression.symbols for name in depends[symbol]}

    for row, expression in enumerate(composition.joint):
        if not parameters(expression):
            raise _constant(composition, row, "")
    used = set().union(*map(parameters, composition.joint))
    for name in composition.parameters:
        if name not in used:
            raise ProblemError(
                f"No objective or constraint depends on the parameter {name!r}. Remove it, or fix "
                "it with equal bounds."
            )


def _check_corners(system: GeneralSystem, usual: tuple[int, int]) -> list[Array]:
    """Returns the corners that have a solution. One without is no obstacle to solving elsewhere."""
    bounds, solved, doubted = system.bounds, [], False
    corners = np.vstack([bounds.lower, bounds.upper])
    if system.unknowns < _SMALL:
        more = bounds.samples[np.linspace(0, bounds.corners - 1, 8).astype(int)]
        corners = np.unique(np.vstack([corners, more]), axis=0)
    steady = system.states.guess is None and not system.forms.parameters_in(system.forms.jacobian)
    for corner in corners:
        try:
            system.states.at(corner)
            signature = usual if steady else _signature(system, corner)
        except NoSolution as error:
            system.failure = error
            break
        if any(a != b and min(a, b) >= 0 for a, b in zip(signature, usual, strict=True)):
            raise ProblemError(
                "An eigenvalue changes sign within the bounds (a resonance, a bifurcation, or a "
                f"coefficient), so the {'operator' if system.states.guess is None else 'Jacobian'} "
                f"turns singular between ({bounds.describe(bounds.reference)}) and "
                f"({bounds.describe(corner)}). Narrow the bounds."
            )
        doubted = doubted or _starts_disagree(system, corner)
        solved.append(corner)
    return solved


def _signature(system: GeneralSystem, u: Array) -> tuple[int, int]:
    """The number of the Jacobian's negative eigenvalues, and its parity; -1 for what is unknown.

    A Jacobian that is singular at the solution is refused.
    """
    states = system.states
    entries = states.at(u)
    try:
        states.linearise(u, entries)
        matrix = states.jacobian.matrix
        operator = Operator([Term(number(1), matrix)], system.setting)
        regularity._probe(operator, system.bounds, u)
        operator.solver.release()
        if not system.direct:
            return -1, -1
        if matrix.symmetric:
            count = negative_eigenvalues(matrix, system.setting)
            return count, count % 2
        return -1, {1: 0, -1: 1, 0: -1}[determinant_sign(matrix, system.setting)]
    except SolveError as error:
        raise states.singular(u, error) from None


def _starts_disagree(system: GeneralSystem, u: Array) -> bool:
    states = system.states
    if states.guess is None:
        return False
    with suppress(SolveError):
        one, other = states.at(u), states.from_guess(u)
        vectors = one - other, one, states.guess
        gap, *sizes = system.ranks.max([abs(vector).max(initial=0.0) for vector in vectors])
        if gap > _DISAGREEMENT * max(sizes):
            warnings.warn(
                f"The equation has several solutions at {system.bounds.describe(u)}: the one from "
                f"the first guess and the one from a nearby solution differ by {gap:.3g}. Results "
                "may jump between them. Narrow the bounds to where there is one, or give a first "
                "guess near the solution that you mean.",
                GuaranteeWarning,
                stacklevel=5,
            )
            return True
    return False


def _check_cancellation(
    system: GeneralSystem, values: Array, jacobian: Array, corners: list[Array]
) -> None:
    """The parameters may cancel, as from a mean that a conservation law fixes."""
    bounds, composition = system.bounds, system.problem.composition
    noise = 1e-11 * abs(values)
    flat = abs(jacobian) @ (bounds.upper - bounds.lower) <= noise
    if flat.any():
        points = np.vstack([*corners, bounds.samples[-4:]])
        elsewhere = composition.jet(composition.joint, points, system.jet(points, 0)).values
        flat &= (abs(elsewhere - values) <= noise).all(axis=0)
    if flat.any():
        raise _constant(composition, int(flat.argmax()), ", to ten digits")
