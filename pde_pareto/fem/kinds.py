"""Which kind a problem is. The user never says: the forms do."""

import copy
import math
from collections.abc import Iterable
from enum import StrEnum
from typing import Any

import ufl
from ufl import classes
from ufl.corealg.map_dag import map_expr_dag
from ufl.corealg.traversal import unique_post_traversal

from pde_pareto.fem.integrals import Weights, integrals
from pde_pareto.fem.problem import Problem
from pde_pareto.fem.split import lowered

_LINEAR = (
    *(classes.Sum, classes.IndexSum, classes.Indexed, classes.ComponentTensor, classes.ListTensor),
    *(classes.Grad, classes.Restricted, classes.Variable, classes.CellAvg, classes.FacetAvg),
)


class Kind(StrEnum):
    """How a problem is solved and reduced."""

    #: A linear equation and functionals at most quadratic, all sums of theta(u) times a form.
    AFFINE = "affine"
    #: The same, but some coefficient ties a parameter to the position.
    NOT_AFFINE = "not affine"
    #: The equation is not linear in the state, or a functional is not quadratic.
    NONLINEAR = "nonlinear"

    @property
    def promise(self) -> str:
        """What the reduced model of such a problem can prove."""
        return {
            Kind.AFFINE: "The reduced model's error is proved, if the operator is coercive.",
            Kind.NOT_AFFINE: (
                "The coefficients are interpolated, with a sampled error. The reduced model's "
                "error is proved against that interpolation, if the operator is coercive."
            ),
            Kind.NONLINEAR: (
                "Nothing is proved. The reduced model's error is sampled by full solves, "
                "over the bounds and along the Pareto critical set."
            ),
        }[self]


def linear_problem(problem: Problem) -> Problem | None:
    """The problem with ``a`` and ``L``, or None if its residual is not linear in the state."""
    if problem.F is None:
        return problem
    residual, state = integrals(problem.F, "the form F"), problem.state
    if _degree(residual, state) > 1:
        return None
    trial = ufl.TrialFunction(problem.space)
    linear = copy.copy(problem)
    linear.F = None
    # Both keep the quadrature rules of F, so that they add up to it.
    linear.a = _form(problem, residual, lambda f: lowered(ufl.derivative(f, state, trial)))
    linear.L = _form(problem, residual, lambda f: -_at_zero(f, state))
    return linear


def is_quadratic(problem: Problem) -> bool:
    """Whether all functionals are at most quadratic in the state."""
    return all(
        _degree(integrals(form, where), problem.state) <= 2
        for where, summands in problem.functionals.values()
        for form in summands
        if isinstance(form, ufl.Form)
    )


def _degree(weights: Weights, state: Any) -> float:
    """That of some integrals as a polynomial in the state; infinite if they are none."""
    degrees: dict[Any, float] = {}
    for node in _nodes(integrand for integrand, _ in weights):
        below = [degrees[operand] for operand in node.ufl_operands]
        if not any(below):
            degrees[node] = int(node is state)
        elif isinstance(node, _LINEAR) or (isinstance(node, classes.Conditional) and not below[0]):
            degrees[node] = max(below)
        elif isinstance(node, classes.Product):
            degrees[node] = sum(below)
        elif isinstance(node, classes.Division) and not below[1]:
            degrees[node] = below[0]
        elif isinstance(node, classes.Power) and _is_square(node.ufl_operands[1]):
            degrees[node] = 2 * below[0]
        else:
            degrees[node] = math.inf
    return max((degrees[integrand] for integrand, _ in weights), default=0)


def _is_square(exponent: Any) -> bool:
    return isinstance(exponent, classes.RealValue) and float(exponent) == 2


def _nodes(expressions: Iterable[Any]) -> Iterable[Any]:
    return (node for expression in expressions for node in unique_post_traversal(expression))


def _at_zero(integrand: Any, state: Any) -> Any:
    def rule(node: Any, *operands: Any) -> Any:
        passes_on = isinstance(node, classes.Grad | classes.Restricted | classes.Variable)
        if node is state or (passes_on and isinstance(operands[0], classes.Zero)):
            return classes.Zero(node.ufl_shape, node.ufl_free_indices, node.ufl_index_dimensions)
        return node._ufl_expr_reconstruct_(*operands) if operands else node

    return map_expr_dag(rule, integrand)


def _form(problem: Problem, weights: Weights, change: Any) -> Any:
    parts = []
    for (integrand, region), count in weights.items():
        if not isinstance(changed := count * change(integrand), classes.Zero):
            for subdomain in region.ids or ["everywhere"]:
                mesh = problem.space.mesh
                measure = ufl.Measure(region.kind, mesh, subdomain, region.metadata, region.tags)
                parts += (changed * measure).integrals()
    return ufl.Form(parts)
