"""Checks of a finished system: that it is the user's problem, and worth covering. Collective."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from pde_pareto.affine import Objective, Term
from pde_pareto.composition import Composition
from pde_pareto.errors import ProblemError
from pde_pareto.expressions.tree import Expression, evaluate_all, ordered
from pde_pareto.fem import formula_checks
from pde_pareto.fem.discretisation import Discretisation
from pde_pareto.fem.formulas import depends_on_nothing
from pde_pareto.model import Array
from pde_pareto.sampling import spread_points

_AGREEMENT = 1e-9


def check(model: Discretisation) -> None:
    for kind, tag in model.assemble.absent_tags():
        message = f"No {kind.replace('_', ' ')} has the tag {tag}, so an integral over it is zero."
        warnings.warn(message, stacklevel=3)
    _check_dependence(model)
    formula_checks.check(model.problem.composition, model.bounds, lambda u: _functionals(model, u))
    _check_cancellation(model)
    _compare_with_direct_assembly(model)
    _check_smoothness(model)


def _compare_with_direct_assembly(model: Discretisation) -> None:
    """Assemble the forms as they were given, at a random parameter and a random state."""
    system, numbering, bounds = model.system, model.numbering, model.bounds
    u = spread_points(bounds.lower, bounds.upper, 1)[0]
    y = np.random.default_rng(system.owners.rank).uniform(-1.0, 1.0, system.size)
    # Of the size of real states, or one term of an objective could hide the others.
    state = model.entries(bounds.reference, system.state(bounds.reference))
    y *= model.ranks.max(abs(state).max(initial=0.0)) or 1.0
    lift, local = model.lift(u), numbering.local(y)

    def compare(what: str, direct: Any, terms: list[Any], noise: Any = 0.0) -> None:
        sizes = abs(direct - sum(terms)), abs(direct) + sum(map(abs, terms)) + noise
        error, size = model.ranks.max([np.max(item, initial=0.0) for item in sizes])
        if not error <= _AGREEMENT * size:
            raise RuntimeError(
                f"The affine split of {what} differs from its direct assembly by {error / size:.1e}"
                f" at {bounds.describe(u)}. This is a fault in pde-pareto: please report it."
            )

    with model.problem.at(u, lift + local):
        matrix = model.assemble(model.forms.whole_a, "the form a")
        products = [w * part.apply(y) for w, part in _weighted(model, system.operator, u)]
        compare("a", numbering.vector(matrix @ local), products)
        load = model.assemble(model.forms.whole_L, "the form L") - matrix @ lift
        noise = 1e-4 * numbering.vector(abs(matrix) @ abs(lift))
        loads = [w * part for w, part in _weighted(model, system.load, u)]
        compare("L", numbering.vector(load), loads, noise)
        for split, J in zip(model.forms.functionals, system.objectives, strict=True):
            values, size = _state_terms(model, J, u, y)
            constant, cost = bounds.values([J.constant, split.cost], u)
            direct = model.ranks.sum(model.assemble(split.whole, split.where))
            compare(split.where, direct, [*values, constant, -cost], size)


def _check_dependence(model: Discretisation) -> None:
    """A constant objective, or an idle parameter, would make the whole box critical or fat."""
    system, composition = model.system, model.problem.composition
    equation = _symbols((*system.operator, *system.load))
    depends = {name: {name} for name in composition.parameters}
    for name, J in zip(composition.functionals, system.objectives, strict=True):
        terms = (*J.quadratic, *J.linear)
        through_state = equation if terms and system.load else set()
        depends[name] = _symbols(terms) | J.constant.symbols | through_state
    for name in model.problem.probes:
        depends[name] = equation | system.peaks.symbols(composition.functionals.index(name))

    def parameters(expression: Expression) -> set[str]:
        return {name for symbol in expression.symbols for name in depends[symbol]}

    for row, expression in enumerate(composition.joint):
        if not parameters(expression):
            raise _constant(composition, row, "")
    used = set().union(*map(parameters, composition.joint))
    mentioned = equation.union(*map(parameters, composition.outputs.values()))
    for name in composition.parameters:
        if name not in used:
            deciding = "objective or constraint" if composition.constraints else "objective"
            cause = f"No {deciding} depends on" if name in mentioned else "Nothing uses"
            raise ProblemError(
                f"{cause} the parameter {name!r}. Remove it, or fix it with equal bounds. "
                "(A number or a Function that was computed from its value does not follow it.)"
            )


def _check_cancellation(model: Discretisation) -> None:
    """The parameters may also cancel, as from a mean that a conservation law fixes."""
    system, bounds, composition = model.system, model.bounds, model.problem.composition
    u, costs = bounds.reference, [split.cost for split in model.forms.functionals]
    snapshot, rows = system.snapshot(u), composition.joint
    functionals = snapshot.jet.values[0]
    sizes = np.array([_state_terms(model, J, u, snapshot.state)[1] for J in system.objectives])
    own_noise = 1e-10 * abs(functionals - bounds.values(costs, u)) + 1e-12 * sizes
    at = dict(
        zip(composition.parameters + composition.functionals, [*u, *functionals], strict=True)
    )
    slopes = [[row.derivative(name) for name in composition.functionals] for row in rows]
    noise = np.abs([evaluate_all(each, at) for each in slopes]) @ own_noise
    jet = composition.jet(rows, u[None], snapshot.jet)
    flat = abs(jet.jacobian[0]) @ (bounds.upper - bounds.lower) <= noise
    if flat.any():
        points = np.vstack([bounds.lower, bounds.upper, bounds.samples[-4:]])
        elsewhere = composition.jet(rows, points, system.jet(points, 0)).values
        flat &= (abs(elsewhere - jet.values) <= noise).all(axis=0)
    if flat.any():
        raise _constant(composition, int(flat.argmax()), ", to ten digits")


def _check_smoothness(model: Discretisation) -> None:
    """No gradient need vanish at an optimum that lies on a kink."""
    system, bounds = model.system, model.bounds
    terms = [*system.operator, *system.load]
    terms += [term for J in system.objectives for term in (*J.quadratic, *J.linear)]
    for node in ordered([*(t.theta for t in terms), *(J.constant for J in system.objectives)]):
        if (switch := formula_checks.switch(node)) is not None:
            formula_checks.warn_of_kink(str(node), bounds.values([switch], bounds.samples))


def _functionals(model: Discretisation, u: Array) -> Array:
    """The functionals at one point, with zero for each that only rounding keeps from it."""
    system = model.system
    values, y = system.jet(u[None], 0).values[0], system.state(u)
    sizes = np.array([_state_terms(model, J, u, y)[1] for J in system.objectives])
    return np.where(abs(values) <= 1e-13 * sizes, 0.0, values)


def _weighted(model: Discretisation, terms: Iterable[Term[Any]], u: Array) -> list[Any]:
    return [(float(model.bounds.values([term.theta], u)[0]), term.part) for term in terms]


def _state_terms(model: Discretisation, J: Objective, u: Array, y: Array) -> tuple[Array, float]:
    """The value of each term that holds the state, and their size before anything cancels."""
    slopes = [w / 2 * part.apply(y) for w, part in _weighted(model, J.quadratic, u)]
    slopes += [w * part for w, part in _weighted(model, J.linear, u)]
    shares = [[slope @ y, abs(slope) @ abs(y)] for slope in slopes]
    values, sizes = model.system.owners.sum(np.reshape(shares, (-1, 2))).T
    return values, float(sizes.sum())


def _symbols(terms: Iterable[Term[Any]]) -> set[str]:
    return {name for term in terms for name in term.theta.symbols}


def _constant(composition: Composition, row: int, how: str) -> ProblemError:
    name = [*composition.objectives, *composition.constraints][row]
    if row >= len(composition.objectives):
        return depends_on_nothing(f"the constraint {name!r}", how)
    return ProblemError(
        f"The objective {name!r} does not depend on the free parameters{how}, so every design "
        "would be optimal. Remove it, or check its region and the load."
    )
