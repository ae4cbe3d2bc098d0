"""The affine split: a UFL expression as a sum of terms ``theta(parameters) * field(x)``."""

import math
from collections.abc import Mapping
from typing import Any

import ufl
from ufl import classes
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import apply_derivatives
from ufl.algorithms.remove_complex_nodes import remove_complex_nodes
from ufl.corealg.traversal import traverse_unique_terminals, unique_post_traversal

from pde_pareto.errors import ProblemError
from pde_pareto.expressions.operations import NUMPY
from pde_pareto.expressions.tree import call, symbol
from pde_pareto.fem import sums
from pde_pareto.fem.compat import dolfinx
from pde_pareto.fem.components import Components
from pde_pareto.fem.problem import Problem
from pde_pareto.fem.sums import NotAffine, Part, Sum, Unsplittable
from pde_pareto.fem.thetas import ONE, Bounds

# UFL's names for operations, where they are not those of ``expressions``.
_OPERATIONS = {
    "ln": "log",
    "power": "pow",
    "min_value": "min",
    "max_value": "max",
    "and_condition": "and",
    "or_condition": "or",
    "not_condition": "not",
}
_MOST_CONDITIONS = 10  # within one function of a parameter; each may double the cases
_LINEAR = (classes.Indexed, classes.Grad, classes.Restricted, classes.CellAvg, classes.FacetAvg)


def lowered(expression: Any) -> Any:
    """The expression in index notation, with derivatives of terminals only, as FFCx first does."""
    return apply_derivatives(remove_complex_nodes(apply_algebra_lowering(expression)))


def operation_name(node: Any) -> str:
    """What ``expressions`` calls the node's operation, if it has it."""
    return _OPERATIONS.get(node._ufl_handler_name_, node._ufl_handler_name_)


def degree(field: Any, state: Any) -> float:
    """The degree of a part's field as a polynomial in the state; infinite if it is none."""
    degrees: dict[Any, float] = {}
    for node in unique_post_traversal(field):
        below = [degrees[operand] for operand in node.ufl_operands]
        if not any(below):
            degrees[node] = int(node is state)
        elif isinstance(node, classes.Product):
            degrees[node] = sum(below)
        elif isinstance(node, classes.Power) and isinstance(node.ufl_operands[1], classes.IntValue):
            degrees[node] = below[0] * int(node.ufl_operands[1])
        elif isinstance(node, (classes.Sum, classes.Conditional, *_LINEAR)):
            degrees[node] = max(below)
        elif isinstance(node, classes.Division) and not below[1]:
            degrees[node] = below[0]
        else:
            degrees[node] = math.inf
    return degrees[field]


class Splitter(Components[Sum]):
    """Splits the expressions of one problem. Constants that are no free parameters are numbers."""

    def __init__(self, problem: Problem, bounds: Bounds) -> None:
        super().__init__()
        self._problem = problem
        self._parameters = {
            constant: sums.of_expression(symbol(name)) if lower < upper else sums.of_number(lower)
            for name, (constant, lower, upper) in problem.parameters.items()
        }
        constants: dict[float, Any] = {}

        def constant(value: float) -> Any:
            if value not in constants:
                constants[value] = dolfinx.fem.Constant(problem.space.mesh, value)
            return constants[value]

        self.arithmetic = sums.Arithmetic(bounds, constant)
        self._where = ""

    def split(self, expression: Any, where: str, component: tuple[int, ...] = ()) -> Sum:
        """The terms of one component of a lowered expression. ``where`` is for messages."""
        self._where = where
        terms = self._split(expression, component, {}, "")
        for theta in terms:
            self.arithmetic.bounds.check_finite(theta, where)
        if not all(math.isfinite(part.weight) for part in terms.values()):
            raise ProblemError(f"A number or a Constant in {where} is NaN or infinite.")
        return terms

    def _structure(
        self, node: Any, component: tuple[int, ...], indices: Mapping[int, int], side: str
    ) -> Sum:
        try:
            return super()._structure(node, component, indices, side)
        except NotAffine:
            return self._by_cases(node, component, indices, side)

    def _add(self, summands: list[Sum]) -> Sum:
        return self.arithmetic.add(*summands)

    def _by_cases(
        self, node: Any, component: tuple[int, ...], indices: Mapping[int, int], side: str
    ) -> Sum:
        """A function of a piecewise parameter, such as ``1 / conditional(x < 1, k, h)``."""
        choices = [n for n in unique_post_traversal(node) if isinstance(n, classes.Conditional)]
        conditions = [choice.ufl_operands[0] for choice in choices if self._names(choice)]
        open_ones = [c for c in conditions if c not in self._assumed and not self._names(c)]
        too_many = len(open_ones) > _MOST_CONDITIONS
        if not open_ones or too_many or isinstance(node, classes.Condition):
            raise self._refusal(node) from None
        condition = open_ones[-1]  # the outermost, which may settle the others
        test, done, cases = self._split(condition, (), indices, side), self._done, []
        try:
            for outcome in (True, False):
                self._assumed[condition], self._done = outcome, {}
                cases.append(self._split(node, component, indices, side))
        finally:
            del self._assumed[condition]
            self._done = done
        return self.arithmetic.choose(self._field(condition, test), *cases)

    def _terminal(self, node: Any, component: tuple[int, ...], side: str) -> Sum:
        match node:
            case classes.Zero():
                return {}
            case classes.RealValue():
                return sums.of_number(float(node))
            case classes.Identity() | classes.PermutationSymbol():
                return sums.of_number(float(node[component]))
            case dolfinx.fem.Constant():
                if node in self._parameters:
                    return self._parameters[node]
                return sums.of_number(float(node.value[component]))
        field = node(side) if side else node
        return {ONE: Part(1.0, field[component] if component else field)}

    def _operation(self, node: Any, parts: list[Sum]) -> Sum:
        """The nodes that compute with scalars."""
        arithmetic, first, last = self.arithmetic, parts[0], parts[-1]
        match node:
            case classes.Product():
                if self._is_misfit(first) and self._is_misfit(last):
                    first, last = arithmetic.centred(first), arithmetic.centred(last)
                return arithmetic.multiply(first, last)
            case classes.Division():
                return arithmetic.multiply(first, arithmetic.power(last, -1.0))
            case classes.Power() if (exponent := _number(last)) is not None:
                base = arithmetic.centred(first) if self._is_misfit(first) else first
                return arithmetic.power(base, exponent)
            case classes.Sqrt():
                return arithmetic.power(first, 0.5)
            case classes.Abs():
                return arithmetic.absolute(first)
            case classes.Conditional() if sums.is_uniform(first):
                return self._switch(*parts)
            case classes.Conditional() if sums.is_fixed(first):
                return arithmetic.choose(first[ONE].field, parts[1], last)
        name = operation_name(node)
        if name in NUMPY and all(map(sums.is_uniform, parts)):
            return sums.of_expression(call(name, *map(sums.as_expression, parts)))
        if not all(map(sums.is_fixed, parts)):
            raise NotAffine
        fields = [
            self._field(operand, terms)
            for operand, terms in zip(node.ufl_operands, parts, strict=True)
        ]
        return {ONE: Part(1.0, node._ufl_expr_reconstruct_(*fields))}

    def _field(self, operand: Any, terms: Sum) -> Any:
        """A sum without parameters as UFL again, to take the operand's place."""
        if isinstance(operand, classes.RealValue | classes.Zero):
            return operand  # the order of a Bessel function, say, must stay a literal
        if not isinstance(operand, classes.Condition):
            return self.arithmetic.as_ufl(terms.get(ONE))
        return ufl.gt(_number(terms), 0) if sums.is_uniform(terms) else terms[ONE].field

    def _switch(self, condition: Sum, if_true: Sum, if_false: Sum) -> Sum:
        """A choice by the parameters alone."""
        test, summands = sums.as_expression(condition), []
        if sums.is_uniform(if_true) and sums.is_uniform(if_false):
            return sums.of_expression(
                call("where", test, *map(sums.as_expression, (if_true, if_false)))
            )
        for order, terms in ((1, if_true), (-1, if_false)):
            for theta, part in terms.items():
                sides = (sums.as_expression({theta: Part(1.0)}), 0.0)[::order]
                switched = sums.of_expression(call("where", test, *sides))
                summands.append(self.arithmetic.multiply(switched, {ONE: part}))
        return self.arithmetic.add(*summands)

    def _is_misfit(self, terms: Sum) -> bool:
        fields = (part.field for part in terms.values() if part.field is not None)
        return len(terms) > 1 and any(degree(field, self._problem.state) for field in fields)

    def _names(self, node: Any) -> list[str]:
        """The free parameters in an expression."""
        terminals, problem = set(traverse_unique_terminals(node)), self._problem
        return [n for n in problem.parameter_names if problem.parameters[n].constant in terminals]

    def _refusal(self, node: Any) -> ProblemError:
        if self._problem.state in set(traverse_unique_terminals(node)):
            return not_quadratic(self._where)
        names = ", ".join(map(repr, self._names(node)))
        operation = node._ufl_handler_name_.replace("_", " ")
        return Unsplittable(
            f"{self._where[0].upper()}{self._where[1:]} is not affine in its parameters: "
            f"{names} inside {operation}(...) cannot be separated from the rest. Write it as a "
            "sum of products of a function of the parameters and a function of position, such as "
            "exp(k)*x, with one integral a region where it is piecewise."
        )


def not_quadratic(where: str) -> ProblemError:
    return Unsplittable(
        f"{where[0].upper()}{where[1:]} is not linear or quadratic in the state. Use means, "
        "integrals of squares, or sums of those. For a root or a ratio of such integrals, name "
        "them as outputs, and write a formula of those."
    )


def _number(terms: Sum) -> float | None:
    return sums.as_expression(terms).value if sums.is_uniform(terms) else None
