"""An integrand as a polynomial in the arguments and the state, with ``Expression`` coefficients.

The symbols of a coefficient are parameters and *fields*: scalars such as ``x[0]``, or a component
of a Function's gradient. So NumPy evaluates it at many points at once, and with numbers for its
fields it is a theta.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any

import ufl
from ufl import classes
from ufl.corealg.traversal import traverse_unique_terminals

from pde_pareto.expressions.operations import NUMPY
from pde_pareto.expressions.tree import Expression, call, fold, number, symbol
from pde_pareto.fem.compat import dolfinx
from pde_pareto.fem.components import Components
from pde_pareto.fem.problem import Problem
from pde_pareto.fem.split import not_quadratic, operation_name
from pde_pareto.fem.sums import Unsplittable

#: A terminal or a derivative of one, a component of it, and a side of an inner facet or "".
Scalar = tuple[Any, tuple[int, ...], str]
#: The factors that are arguments or the state, by their places in ``Reader.factors``.
Monomial = tuple[int, ...]
Polynomial = dict[Monomial, Expression]

_IN_UFL: dict[str, Callable[..., Any]] = {
    "neg": operator.neg,
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "pow": operator.pow,
    "abs": abs,
    "log": ufl.ln,
    "min": ufl.min_value,
    "max": ufl.max_value,
    "and": ufl.And,
    "or": ufl.Or,
    "not": ufl.Not,
    "where": ufl.conditional,
}


class Reader(Components[Polynomial]):
    """From lowered UFL to polynomials, and back. ``constant`` turns a number into UFL."""

    def __init__(self, problem: Problem, constant: Callable[[float], Any]) -> None:
        super().__init__()
        self._problem, self._constant, self._where = problem, constant, ""
        self._parameters = {
            item.constant: symbol(name) if item.lower < item.upper else number(item.lower)
            for name, item in problem.parameters.items()
        }
        self.factors: list[Scalar] = []
        #: What each symbol that is no parameter stands for.
        self.fields: dict[str, Scalar] = {}

    def read(self, summands: Iterable[Any], where: str, component: tuple[int, ...]) -> Polynomial:
        self._where = where
        return self._add([self._split(item, component, {}, "") for item in summands])

    def as_ufl(self, polynomial: Polynomial) -> Any:
        def converted(node: Expression, *operands: Any) -> Any:
            if node.value is not None:  # through a Constant, a new value needs no new code
                return (
                    ufl.as_ufl(node.value) if node.value in (0, 1) else self._constant(node.value)
                )
            if node.name in self.fields:
                return selected(*self.fields[node.name])
            if node.name:
                return self._problem.parameters[node.name].constant
            if node.operation == "pow" and (power := node.operands[1].value) is not None:
                return operands[0] ** (int(power) if power.is_integer() else power)
            return (_IN_UFL.get(node.operation) or getattr(ufl, node.operation))(*operands)

        total = ufl.zero()
        for monomial, term in zip(polynomial, fold([*polynomial.values()], converted), strict=True):
            for factor in monomial:
                term = term * selected(*self.factors[factor])
            total = total + term
        return total

    def unit(self, monomial: Monomial) -> tuple[int, ...]:
        """Equal for monomials whose coefficients can be compared: the orders of the derivatives."""
        scalars = (self.factors[factor] for factor in monomial)
        return tuple(sorted(_order(node) for node, _, _ in scalars))

    def _terminal(self, node: Any, component: tuple[int, ...], side: str) -> Polynomial:
        match node:
            case classes.Zero():
                return {}
            case classes.RealValue():
                return {(): number(float(node))}
            case classes.Identity() | classes.PermutationSymbol():
                return {(): number(float(node[component]))}
            case dolfinx.fem.Constant() if node in self._parameters:
                return {(): self._parameters[node]}
            case dolfinx.fem.Constant():
                return {(): number(float(node.value[component]))}
        scalar, terminal = (node, component, side), next(iter(traverse_unique_terminals(node)))
        if isinstance(terminal, classes.Argument) or terminal is self._problem.state:
            self.factors.append(scalar)
            return {(len(self.factors) - 1,): number(1)}
        return {(): self._field(scalar)}

    def _field(self, scalar: Scalar) -> Expression:
        name = f"<field {len(self.fields)}>"
        self.fields[name] = scalar
        return symbol(name)

    def _add(self, summands: list[Polynomial]) -> Polynomial:
        total: Polynomial = {}
        for polynomial in summands:
            for monomial, coefficient in polynomial.items():
                total[monomial] = total.get(monomial, number(0)) + coefficient
        return {monomial: item for monomial, item in total.items() if item.value != 0}

    def _operation(self, node: Any, parts: list[Polynomial]) -> Polynomial:
        plain = [part.get((), number(0)) for part in parts]
        is_plain = [part.keys() <= {()} for part in parts]
        match node:
            case classes.Product():
                return self._product(*parts)
            case classes.Division() if is_plain[1]:
                return {monomial: item / plain[1] for monomial, item in parts[0].items()}
            case classes.Power() if not is_plain[0] and is_plain[1] and plain[1].value in (1, 2):
                return parts[0] if plain[1].value == 1 else self._product(parts[0], parts[0])
            case classes.Conditional() if is_plain[0]:
                return {
                    monomial: call("where", plain[0], *(p.get(monomial, 0) for p in parts[1:]))
                    for monomial in parts[1] | parts[2]
                }
        if not all(is_plain):
            raise not_quadratic(self._where)
        if (name := operation_name(node)) in NUMPY:
            return {(): call(name, *plain)}
        if all(item.symbols <= self.fields.keys() for item in plain) and not node.ufl_free_indices:
            return {(): self._field((node, (), ""))}  # a Bessel function of position, say
        raise Unsplittable(
            f"In {self._where}, a parameter is inside {name.replace('_', ' ')}(...), which cannot "
            "be interpolated. Write it with elementary functions."
        )

    def _product(self, left: Polynomial, right: Polynomial) -> Polynomial:
        terms = [{tuple(sorted(a + b)): left[a] * right[b]} for a in left for b in right]
        if any(len(monomial) > 2 for term in terms for monomial in term):
            raise not_quadratic(self._where)
        return self._add(terms)


def selected(node: Any, component: tuple[int, ...], side: str) -> Any:
    restricted = node(side) if side else node
    return restricted[component] if component else restricted


def _order(node: Any) -> int:
    return 1 + _order(node.ufl_operands[0]) if node.ufl_operands else 0
