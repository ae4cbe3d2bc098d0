"""Objectives, constraints and outputs as formulas of the parameters and the PDE's functionals.

With ``z = (u, F(u))``, one chain rule gives the derivatives of a formula ``e(z)``:

    de/du_j       = sum_a e_a dz_a/du_j
    d2e/du_j du_l = sum_a e_a d2z_a/du_j du_l + sum_ab e_ab dz_a/du_j dz_b/du_l
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np

from pde_pareto.errors import ProblemError
from pde_pareto.expressions.coefficients import Coefficients
from pde_pareto.expressions.tree import Expression, call, fold, from_data, symbol, to_data
from pde_pareto.model import Array, Jet

_GROUPS = {"objectives": "objective", "constraints": "constraint", "outputs": "output"}


@dataclass(frozen=True)
class Composition:
    """Named expressions, whose only symbols are ``parameters`` and ``functionals``.

    >>> F, k = symbol("[heat]"), symbol("k")
    >>> ratio = Composition(("k",), ("[heat]",), {"ratio": F / k})
    >>> heat = Jet(np.array([[8.0]]), np.array([[[12.0]]]))  # k**3 at k = 2
    >>> ratio.jet(ratio.objectives, np.array([[2.0]]), heat)[:2]
    (array([[4.]]), array([[[4.]]]))
    """

    parameters: tuple[str, ...]
    #: A symbol for each of the affine system's objectives, in order.
    functionals: tuple[str, ...]
    objectives: Mapping[str, Expression]
    #: Each holds where it is at most zero.
    constraints: Mapping[str, Expression] = field(default_factory=dict)
    outputs: Mapping[str, Expression] = field(default_factory=dict)
    #: Pairs of constraints, h and -h, that together are an equality.
    equalities: tuple[tuple[int, int], ...] = ()
    #: Labels by name. Nothing is converted.
    units: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def plain(cls, parameters: Sequence[str], objectives: Sequence[str]) -> Self:
        """That of a problem whose objectives are the functionals themselves."""
        functionals = tuple(functional_names(objectives, parameters))
        named = dict(zip(objectives, map(symbol, functionals), strict=True))
        return cls(tuple(parameters), functionals, named)

    @cached_property
    def is_plain(self) -> bool:
        same = [*self.objectives.values()] == [*map(symbol, self.functionals)]
        return same and not self.constraints and not self.outputs

    @cached_property
    def joint(self) -> tuple[Expression, ...]:
        """The objectives, then the constraints. One of each may have the same name."""
        return (*self.objectives.values(), *self.constraints.values())

    def jet(
        self,
        expressions: Iterable[Expression] | Mapping[str, Expression],
        u: Array,
        functional_jet: Jet,
    ) -> Jet:
        """The expressions' derivatives at points (B, n), to the order that the functionals' have.

        NaN and infinity are refused. If the expressions are the functionals, their jet is returned.
        """
        rows = tuple(expressions.values() if isinstance(expressions, Mapping) else expressions)
        if rows not in self._rules:
            self._rules[rows] = _ChainRule(rows, self.parameters, self.functionals)
        rule = self._rules[rows]
        if rule.is_identity:
            return functional_jet
        # A derivative that was not asked for has no axis of parameters.
        inner = [functional_jet.values, *(d for d in functional_jet[1:] if d.shape[-1])]
        with np.errstate(all="ignore"):
            derivatives = rule.apply(u, inner)
        self._check_finite(rows, u, derivatives)
        return Jet(*derivatives)

    def title(self, expression: Expression) -> str:
        """What messages call one of the expressions."""
        for group, kind in _GROUPS.items():
            for name, other in getattr(self, group).items():
                if other is expression:
                    return f"the {kind} {name!r}"
        return "a formula"

    def written(self, expression: Expression, *, by_name: bool = False) -> str:
        """An expression as text, with the outputs and objectives within it by their names.

        With ``by_name``, one that is an output or objective itself is not spelt out either.
        """
        names = {e: name for name, e in (*self.objectives.items(), *self.outputs.items())}

        def named(node: Expression, *operands: Expression) -> Expression:
            if operands and (node not in names or (node is expression and not by_name)):
                return call(node.operation, *operands)
            if node in names and node.symbols and node.name not in self.parameters:
                return symbol(names[node])
            return node

        return str(fold([expression], named)[0])

    def to_content(self) -> dict[str, Any]:
        """For ``runtime.storage``. Names are in lists, since a group would lose their order."""
        groups = {group: getattr(self, group) for group in _GROUPS}
        return {
            "parameters": list(self.parameters),
            "functionals": list(self.functionals),
            **{group: [list(named), to_data(named.values())] for group, named in groups.items()},
            "equalities": [list(pair) for pair in self.equalities],
            "units": [list(pair) for pair in self.units.items()],
        }

    @classmethod
    def from_content(cls, content: Mapping[str, Any]) -> Self:
        """Undo ``to_content``. Other content raises ValueError, TypeError or LookupError."""
        parameters, functionals = tuple(content["parameters"]), tuple(content["functionals"])
        objectives, constraints, outputs = groups = [
            dict(zip(content[group][0], from_data(content[group][1]), strict=True))
            for group in _GROUPS
        ]
        known = {*parameters, *functionals}
        if not all(e.symbols <= known for named in groups for e in named.values()):
            raise ValueError("a formula has an unknown symbol")
        equalities = tuple((first, second) for first, second in content["equalities"])
        if not all(row in range(len(constraints)) for pair in equalities for row in pair):
            raise ValueError("an equality has an unknown constraint")
        units = dict(content.get("units", ()))
        return cls(parameters, functionals, objectives, constraints, outputs, equalities, units)

    @cached_property
    def _rules(self) -> "dict[tuple[Expression, ...], _ChainRule]":
        return {}

    def _check_finite(self, rows: Sequence[Expression], u: Array, derivatives: list[Array]) -> None:
        for array, kind in zip(derivatives, ("value", "gradient", "Hessian"), strict=False):
            if not np.isfinite(array).all():
                point, row = np.argwhere(~np.isfinite(array))[0, :2]
                pairs = zip(self.parameters, u[point], strict=True)
                raise ProblemError(
                    f"The {kind} of {self.title(rows[row])}, {self.written(rows[row])}, is NaN or "
                    f"infinite at {', '.join(f'{a} = {b:.6g}' for a, b in pairs)}. Look for a "
                    "division by zero, or a root or logarithm of what is not positive there, and "
                    "rewrite the formula or narrow the bounds."
                )


def functional_names(names: Sequence[str], taken: Iterable[str]) -> list[str]:
    """Each name in as many brackets as set it apart from the taken ones."""
    names, taken = [f"[{name}]" for name in names], set(taken)
    return names if taken.isdisjoint(names) else functional_names(names, taken)


class _ChainRule:
    """Loops over the nonzero partial derivatives. Nothing is summed across a batch."""

    def __init__(
        self, rows: Sequence[Expression], parameters: Sequence[str], functionals: Sequence[str]
    ) -> None:
        self.is_identity = [*rows] == [*map(symbol, functionals)]
        self._count = len(rows)
        places = {symbol(name): i for i, name in enumerate(functionals)}
        self._copies = [(row, places[e]) for row, e in enumerate(rows) if e in places]
        computed = [row for row, e in enumerate(rows) if e not in places]
        self._partials = Coefficients([rows[row] for row in computed], [*parameters, *functionals])
        #: For each order: the line of the partials' table, the row, and the variables a <= b.
        self._entries = [
            [(line, computed[t], *variables) for line, t, *variables in entries.tolist()]
            for entries in self._partials.entries
        ]

    def apply(self, u: Array, inner: list[Array]) -> list[Array]:
        n, order = u.shape[1], len(inner) - 1
        table = self._partials.table(np.hstack([u, inner[0]]), order)
        # The batch is the last axis while the sums are formed, so that NumPy's loops are long.
        F = [array.transpose(*range(1, array.ndim), 0) for array in inner]
        outer = [np.zeros((self._count, *(n,) * level, len(u))) for level in range(order + 1)]
        for row, i in self._copies:
            for ours, theirs in zip(outer, F, strict=True):
                ours[row] = theirs[i]
        for line, row in self._entries[0]:
            outer[0][row] = table[line]
        for line, row, a in self._entries[1] if order else ():
            if a < n:
                outer[1][row, a] += table[line]
            else:
                for ours, theirs in zip(outer[1:], F[1:], strict=True):
                    ours[row] += table[line] * theirs[a - n]
        for line, row, a, b in self._entries[2] if order == 2 else ():
            # Half of each term goes to an entry and half to its mirror image.
            hessian, weight = outer[2][row], table[line] / (2 if a == b else 1)
            if b < n:
                hessian[a, b] += weight
                hessian[b, a] += weight
            elif a < n:
                half = weight * F[1][b - n]
                hessian[a] += half
                hessian[:, a] += half
            else:
                half = F[1][a - n][:, None] * (weight * F[1][b - n])
                hessian += half + half.swapaxes(0, 1)
        return [np.ascontiguousarray(a.transpose(-1, *range(a.ndim - 1))) for a in outer]
