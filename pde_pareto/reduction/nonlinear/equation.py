"""A weak form without its mesh: integrands as expressions, and the sites where they are summed.

A *site* is a quadrature point. A *field* is one number of the state there, such as its value or a
component of its gradient. With fields z, functions theta of the parameters, and data d,

    F(y)[v] = sum_s weight_s sum_a f_a(z(s), theta, d(s)) v_a(s),
    J_i(y)  = sum_s weight_s j_i(z(s), theta, d(s)).

The state is ``sum_m a_m V_m + sum_t theta_t G_t``: a basis V, and lifts G of the Dirichlet data.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from pde_pareto.expressions.tree import (
    Expression,
    call,
    evaluate_all,
    fold,
    from_data,
    symbol,
    to_data,
)
from pde_pareto.model import Array

#: Derivatives that are not zero, by the row and then the variables, which do not descend.
Table = dict[tuple[int, ...], Expression]


def field(a: int) -> Expression:
    return symbol(f"\tfield {a}")


def theta(t: int) -> Expression:
    return symbol(f"\ttheta {t}")


def datum(i: int) -> Expression:
    return symbol(f"\tdatum {i}")


def with_thetas(
    expressions: Sequence[Expression], names: Sequence[str], thetas: list[Expression]
) -> list[Expression]:
    """Each largest part that holds only parameters becomes a theta. New ones join the list."""

    def is_uniform(node: Expression) -> bool:
        return node.symbols.issubset(names)

    def named(node: Expression) -> Expression:
        if not node.symbols or not is_uniform(node):
            return node
        if node not in thetas:
            thetas.append(node)
        return theta(thetas.index(node))

    def rule(node: Expression, *operands: Expression) -> Expression:
        if not operands or is_uniform(node):
            return node
        return call(node.operation, *map(named, operands))

    return [*map(named, fold(expressions, rule))]


@dataclass(frozen=True, eq=False)
class Integrand:
    """All that is integrated over one part of the mesh by one rule."""

    fields: int
    #: The f_a, then the j_i.
    rows: tuple[Expression, ...]

    @cached_property
    def thetas(self) -> list[int]:
        """Those that it holds. Its *variables* are the fields, and then these."""
        names = {name for row in self.rows for name in row.symbols}
        return sorted(int(name.split()[1]) for name in names if name.startswith("\ttheta"))

    @cached_property
    def variables(self) -> list[Expression]:
        return [*map(field, range(self.fields)), *map(theta, self.thetas)]

    def table(self, order: int) -> Table:
        tables = self._tables
        while len(tables) <= order:
            slopes = {
                (*index, b): expression.derivative(variable.name)
                for index, expression in tables[-1].items()
                for b, variable in enumerate(self.variables)
                if variable.name in expression.symbols and b >= max(index[1:], default=0)
            }
            tables.append({index: slope for index, slope in slopes.items() if slope.value != 0})
        return tables[order]

    def at(self, order: int, z: Array, thetas: Array, data: Array) -> dict[tuple[int, ...], Array]:
        """A table's values at S sites, from fields (F, S), all thetas and data (D, S)."""
        values = dict(zip(self.variables, [*z, *thetas[self.thetas]], strict=True))
        values |= {datum(i): row for i, row in enumerate(data)}
        table = self.table(order)
        results = evaluate_all([*table.values()], {a.name: b for a, b in values.items()})
        return {a: np.broadcast_to(b, z.shape[1:]) for a, b in zip(table, results, strict=True)}

    @cached_property
    def _tables(self) -> list[Table]:
        return [{(t,): row for t, row in enumerate(self.rows) if row.value != 0}]


class Rule(NamedTuple):
    """An integrand with S sites."""

    integrand: Integrand
    weights: Array  # (S,)
    data: Array  # (D, S)
    #: (functions, F, S): the fields of the basis functions, and then of the lifts.
    functions: Array


class Anchors(NamedTuple):
    """Known solutions, from the nearest of which Newton's method starts."""

    points: Array  # (A, n)
    jets: Array  # (A, 1 + n, size): the coordinates a, and their derivatives by the parameters


@dataclass(frozen=True, eq=False)
class ReducedEquation:
    names: tuple[str, ...]
    size: int
    #: The first ones weight the lifts.
    thetas: tuple[Expression, ...]
    lifts: int
    #: Of each functional, the summands that are no integrals.
    constant: tuple[Expression, ...]
    rules: tuple[Rule, ...]
    anchors: Anchors

    @property
    def sites(self) -> int:
        return sum(len(rule.weights) for rule in self.rules)

    def to_content(self) -> dict[str, Any]:
        rules = {
            str(i): rule._asdict() | {"integrand": to_data(rule.integrand.rows)}
            for i, rule in enumerate(self.rules)
        }
        return {
            "names": self.names,
            "size": np.array([self.size]),
            "thetas": to_data(self.thetas),
            "lifts": self.lifts,
            "constant": to_data(self.constant),
            "rules": rules,
            "anchors": self.anchors._asdict(),
        }

    @classmethod
    def from_content(cls, content: Mapping[str, Any]) -> Self:
        """Undo ``to_content``. The kernel checks no index, so every shape is checked here."""
        names, size, lifts = tuple(content["names"]), int(content["size"][0]), content["lifts"]
        thetas, constant = (tuple(from_data(content[key])) for key in ("thetas", "constant"))
        rules = [_rule(content["rules"][str(i)]) for i in range(len(content["rules"]))]
        points = content["anchors"]["points"].reshape(-1, len(names))
        jets = content["anchors"]["jets"].reshape(len(points), 1 + len(names), size)
        fits = len(points) and lifts in range(len(thetas) + 1)
        fits = fits and all(e.symbols.issubset(names) for e in thetas + constant)
        for integrand, _, data, functions in rules:
            known = [*map(field, range(integrand.fields)), *map(theta, range(len(thetas)))]
            symbols = {item.name for item in (*known, *map(datum, range(len(data))))}
            fits = fits and len(functions) == size + lifts
            fits = fits and len(integrand.rows) == integrand.fields + len(constant)
            fits = fits and all(row.symbols <= symbols for row in integrand.rows)
        if not fits:
            raise ValueError("its integrands and its quadrature rule do not fit together")
        return cls(names, size, thetas, lifts, constant, tuple(rules), Anchors(points, jets))


def _rule(content: Mapping[str, Any]) -> Rule:
    weights, data, functions = (content[key] for key in Rule._fields[1:])
    _, fields, sites = functions.shape
    integrand = Integrand(fields, tuple(from_data(content["integrand"])))
    return Rule(integrand, weights.reshape(sites), data.reshape(len(data), sites), functions)


class Axes:
    """Coordinates in which the bounds are the unit cube, and a wide range is logarithmic."""

    def __init__(self, lower: Array, upper: Array) -> None:
        self.lower, self.upper = lower, upper
        self._log = (lower > 0) & (upper >= 4 * lower)
        self._origin = self._bent(lower)
        self._length = self._bent(upper) - self._origin

    def coordinates(self, u: Array) -> Array:
        """Those of the nearest point within the bounds."""
        return (self._bent(u.clip(self.lower, self.upper)) - self._origin) / self._length

    def units(self, u: Array) -> Array:
        """The derivative of each parameter by its coordinate."""
        return np.where(self._log, u.clip(self.lower, self.upper), 1.0) * self._length

    def _bent(self, u: Array) -> Array:
        return np.where(self._log, np.log(np.where(self._log, u, 1.0)), u)
