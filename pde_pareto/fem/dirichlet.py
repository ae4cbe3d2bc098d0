"""Dirichlet data as an affine sum of vectors that are zero on the free unknowns."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import ufl

from pde_pareto.errors import ProblemError
from pde_pareto.expressions.tree import symbol
from pde_pareto.fem.compat import collapse, dolfinx
from pde_pareto.fem.jit import interpolate
from pde_pareto.fem.problem import Problem
from pde_pareto.fem.split import Splitter, lowered
from pde_pareto.fem.sums import Part
from pde_pareto.fem.thetas import ONE, Theta, atom
from pde_pareto.model import Array
from pde_pareto.runtime.ranks import Ranks

Lift = dict[Theta, Array]

_WHERE = "a Dirichlet value"


class BoundaryTerm(NamedTuple):
    """One term of a condition's value."""

    theta: Theta
    parts: list[Part | None]  # one for each component
    space: Any  # the one that the value is interpolated in
    prescribed: Array  # whether each of that space's unknowns is
    #: The parts as a vector of the state's space, with the present values of the Constants.
    vector: Callable[[], Array]


def as_it_is(term: BoundaryTerm) -> Lift:
    return {term.theta: term.vector()}


def dirichlet_data(
    problem: Problem,
    splitter: Splitter,
    ranks: Ranks,
    expand: Callable[[BoundaryTerm], Lift] = as_it_is,
) -> tuple[Array, Lift]:
    """Which owned unknowns are prescribed, and their values. Collective.

    Where conditions overlap the last one holds, as in dolfinx.
    """
    size = len(problem.state.x.array)
    prescribed = np.zeros(size, bool)
    lift: Lift = defaultdict(lambda: np.zeros(size))
    for value, bc in problem.bcs:
        unknowns = bc._cpp_object.dof_indices()[0]
        prescribed[unknowns] = True
        for vector in lift.values():
            vector[unknowns] = 0.0
        if value is None:
            terms = _of_condition(problem, bc)
        else:
            terms = _of_expression(problem, splitter, value, bc, ranks, expand)
        for theta, vector in terms.items():
            lift[theta][unknowns] = vector[unknowns]
    if ranks.max(not all(np.isfinite(vector).all() for vector in lift.values())):
        raise ProblemError("A Dirichlet value is NaN or infinite. Check it along its boundary.")
    return prescribed, {theta: vector for theta, vector in lift.items() if ranks.max(vector.any())}


def _of_condition(problem: Problem, bc: Any) -> Lift:
    """A condition's value may be a parameter's Constant. Varying each in turn shows which."""

    def values(u: Array) -> Array:
        vector = np.zeros(len(problem.state.x.array))
        with problem.at(u):
            bc.set(vector)
        return vector

    names = problem.parameter_names
    terms = {ONE: values(np.zeros(len(names)))}
    ranks = Ranks(problem.space.mesh.comm)
    for name, unit in zip(names, np.eye(len(names)), strict=True):
        if ranks.max((change := values(unit) - terms[ONE]).any()):
            terms[atom(symbol(name))] = change
    return terms


def _of_expression(
    problem: Problem,
    splitter: Splitter,
    value: Any,
    bc: Any,
    ranks: Ranks,
    expand: Callable[[BoundaryTerm], Lift] = as_it_is,
) -> Lift:
    space, places = problem.space, np.arange(len(problem.state.x.array))
    if path := bc._cpp_object.function_space.component():
        for index in path:
            space = space.sub(index)
        space, places = collapse(space)
    shape = tuple(space.value_shape)
    if value.ufl_shape != shape or space.ufl_element().is_mixed:
        raise ProblemError(
            f"A Dirichlet value has shape {value.ufl_shape}, but its condition is for shape "
            f"{shape}. In a mixed space, give each field a condition of its own."
        )
    if problem.state in ufl.algorithms.extract_coefficients(value):
        raise ProblemError("A Dirichlet value holds the state. Write it without.")
    value = lowered(value)
    components = [splitter.split(value, _WHERE, index) for index in np.ndindex(shape)]

    def vector(parts: list[Part | None]) -> Array:
        if all(part is None or part.field is None for part in parts):  # no need to compile
            weights = np.array([[0.0 if part is None else part.weight] for part in parts])
            function = dolfinx.fem.Function(space)
            function.interpolate(lambda x: weights * np.ones(x.shape[1]))
        else:
            fields = np.array([*map(splitter.arithmetic.as_ufl, parts), None], object)[:-1]
            field = ufl.as_tensor(fields.reshape(shape).tolist()) if shape else fields[0]
            function = interpolate(field, space, ranks)
        entries = np.zeros(len(problem.state.x.array))
        entries[places] = function.x.array
        return entries

    prescribed = np.isin(places, bc._cpp_object.dof_indices()[0])
    terms: Lift = {}
    for theta in {theta: None for component in components for theta in component}:
        parts = [component.get(theta) for component in components]
        term = BoundaryTerm(theta, parts, space, prescribed, partial(vector, parts))
        for own, entries in expand(term).items():
            terms[own] = terms.get(own, 0.0) + entries
    return terms


def is_nodal(space: Any) -> bool:
    """Whether the unknowns are each component's values at points."""
    element = space.ufl_element()
    if element.is_mixed or element.is_symmetric:
        return False
    return bool(element.family_name == "P" and element.basix_element.interpolation_is_identity)
