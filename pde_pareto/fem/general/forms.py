"""The residual and the functionals, with their derivatives, assembled at one point at a time.

UFL differentiates. A derivative is taken along a direction, which is a Constant for each parameter
and a Function for the state, so that the number of forms does not grow with the parameters.
"""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from ufl.corealg.traversal import traverse_unique_terminals

from pde_pareto.errors import ProblemError
from pde_pareto.expressions.tree import Expression, number
from pde_pareto.fem.assembly import Assembler
from pde_pareto.fem.compat import dolfinx
from pde_pareto.fem.general.scalars import Translator, parameters_of
from pde_pareto.fem.integrals import Integral, Weights, integrals
from pde_pareto.fem.problem import Problem
from pde_pareto.fem.split import lowered
from pde_pareto.model import Array


class Point:
    """Values of the parameters and of the state, or a direction in which they change."""

    def __init__(self, problem: Problem) -> None:
        mesh = problem.space.mesh
        self.parameters = [dolfinx.fem.Constant(mesh, 0.0) for _ in problem.parameter_names]
        self.state = dolfinx.fem.Function(problem.space)

    def set(self, u: Array, entries: Array) -> None:
        for constant, value in zip(self.parameters, u, strict=True):
            constant.value[...] = value
        self.state.x.array[:] = entries


class Compiled(Assembler):
    """Integrals that are assembled again and again. Results are this rank's contributions."""

    def __init__(self, mesh: Any, needed: Iterable[Weights]) -> None:
        wanted = dict.fromkeys(integral for weights in needed for integral in weights)
        super().__init__(mesh, wanted)
        self.forms = {integral: self._bound(integral) for integral in wanted}

    def scalar(self, weights: Weights) -> float:
        return sum(w * dolfinx.fem.assemble_scalar(self.forms[i]) for i, w in weights.items())

    def vector(self, weights: Weights, size: int) -> Array:
        total = np.zeros(size)
        for integral, weight in weights.items():
            part = np.zeros(size)
            dolfinx.fem.assemble_vector(part, self.forms[integral])
            total += weight * part
        return total


class Forms:
    """Written in copies of the user's Functions and Constants, which later changes leave alone."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._mesh = problem, problem.space.mesh
        self.point, self.first, self.second = Point(problem), Point(problem), Point(problem)
        given = [_residual(problem), *(_integrals(*J) for J in problem.functionals.values())]
        #: The summands of each functional that are no integrals.
        self.costs = [_cost(problem, *J) for J in problem.functionals.values()]
        self._variables = [*map(ufl.variable, self.point.parameters)]
        self.copies = self._copied(given)
        self.residual, *self.functionals = (
            _changed(weights, lambda f: ufl.replace(f, self.copies)) for weights in given
        )
        test, trial = ufl.TestFunction(problem.space), ufl.TrialFunction(problem.space)
        self.jacobian = self._by_state(self.residual, trial)
        self.slopes = [self._by_state(J, test) for J in self.functionals]
        #: Of the residual and then of each functional, along ``first``.
        self.changes = [self._along(w, self.first) for w in (self.residual, *self.functionals)]
        self.assemble = Compiled(
            self._mesh,
            [self.residual, self.jacobian, *self.functionals, *self.slopes, *self.changes],
        )

    @cached_property
    def curvatures(self) -> tuple[Compiled, list[Weights]]:
        """The derivatives of ``changes`` along ``second``. Many runs never need them."""
        weights = [self._along(change, self.second) for change in self.changes]
        return Compiled(self._mesh, weights), weights

    def parameters_in(self, weights: Weights) -> set[str]:
        found = _terminals([weights])
        pairs = zip(self._problem.parameter_names, self.point.parameters, strict=True)
        return {name for name, constant in pairs if constant in found}

    def _copied(self, given: list[Weights]) -> dict[Any, Any]:
        problem = self._problem
        free = (problem.parameters[name].constant for name in problem.parameter_names)
        copies = {problem.state: self.point.state, **dict(zip(free, self._variables, strict=True))}
        fixed = {item.constant: item.lower for item in problem.parameters.values()}
        kinds = dolfinx.fem.Function, dolfinx.fem.Constant
        data = [item for item in _terminals(given) if isinstance(item, kinds)]
        # In their own order, on which the generated code, and so its cache, depends.
        for item in sorted(data, key=lambda item: item.count()):
            if item in copies:
                continue
            if isinstance(item, dolfinx.fem.Function):
                copies[item] = item.copy()
            else:
                copies[item] = dolfinx.fem.Constant(
                    self._mesh, np.array(fixed.get(item, item.value))
                )
        return copies

    def _by_state(self, weights: Weights, direction: Any) -> Weights:
        return _changed(weights, lambda f: ufl.derivative(f, self.point.state, direction))

    def _along(self, weights: Weights, direction: Point) -> Weights:
        def derivative(f: Any) -> Any:
            pairs = zip(direction.parameters, self._variables, strict=True)
            parts = [step * lowered(ufl.diff(f, variable)) for step, variable in pairs]
            return sum(parts, lowered(ufl.derivative(f, self.point.state, direction.state)))

        return _changed(weights, derivative)


def _residual(problem: Problem) -> Weights:
    """Each of ``a`` and ``L`` keeps the quadrature rules that dolfinx would give it."""
    if problem.F is not None:
        return integrals(problem.F, "the form F")
    trial = {argument: problem.state for argument in problem.a.arguments()[1:]}
    weights = _changed(integrals(problem.a, "the form a"), lambda f: ufl.replace(f, trial))
    return weights | {load: -count for load, count in integrals(problem.L, "the form L").items()}


def _integrals(where: str, summands: list[Any]) -> Weights:
    whole: Weights = {}
    for form in (summand for summand in summands if isinstance(summand, ufl.Form)):
        for integral, count in integrals(form, where).items():
            whole[integral] = whole.get(integral, 0.0) + count
    return whole


def _cost(problem: Problem, where: str, summands: list[Any]) -> Expression:
    translate = Translator(parameters_of(problem), problem.state)
    parts = [translate(lowered(item)) for item in summands if not isinstance(item, ufl.Form)]
    if translate.fields:
        raise ProblemError(
            f"A part of {where} varies in space but is not integrated. Multiply it by dx or ds."
        )
    return sum(parts, number(0))


def _changed(weights: Weights, change: Callable[[Any], Any]) -> Weights:
    changed: Weights = {}
    for (integrand, region), weight in weights.items():
        if not isinstance(new := lowered(change(integrand)), ufl.classes.Zero):
            changed[Integral(new, region)] = changed.get(Integral(new, region), 0.0) + weight
    return changed


def _terminals(sums: Iterable[Weights]) -> set[Any]:
    integrands = (integrand for weights in sums for integrand, _ in weights)
    return {item for integrand in integrands for item in traverse_unique_terminals(integrand)}
