"""A coefficient as numbers: expressions at sites, and the places where they are not smooth."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pde_pareto.errors import GuaranteeWarning, ProblemError
from pde_pareto.expressions.tree import Expression, evaluate_all, ordered
from pde_pareto.fem.formula_checks import factors, switch
from pde_pareto.fem.thetas import Bounds
from pde_pareto.model import Array

_IN_CACHE = 30_000  # values of one operation at a time
_WATCHED = 512  # sites at which a switch is followed
_BISECTIONS = 60


@dataclass(frozen=True)
class Piece:
    """Expressions in one unit, at the sites of one integral. A column is one of each."""

    expressions: tuple[Expression, ...]
    fields: tuple[str, ...]
    sites: Array  # (P, fields)
    bounds: Bounds

    @property
    def columns(self) -> int:
        return len(self.expressions) * len(self.sites)

    def values(self, u: Array, by: str = "") -> Array:
        """(B, n) -> (B, columns): the values, or their derivatives by a parameter."""
        expressions = [e.derivative(by) if by else e for e in self.expressions]
        result = np.empty((len(u), len(expressions), len(self.sites)))
        step = 1 + _IN_CACHE // (1 + len(self.sites))
        for start in range(0, len(u), step):
            some = slice(start, start + step)
            for i, value in enumerate(self._at(expressions, u[some, None], self.sites)):
                result[some, i] = value
        return result.reshape(len(u), self.columns)

    def theta(self, column: int) -> Expression:
        which, site = divmod(column, len(self.sites))
        numbers = dict(zip(self.fields, self.sites[site].tolist(), strict=True))
        return self.expressions[which].substitute(numbers)

    def check_smooth(self, u: Array, where: str) -> None:
        """Follow each switch and divisor to where it changes sign between the points u."""
        size = np.median(np.abs(self.values(u)).max(axis=1, initial=0))
        for side in self._sides():
            signs = np.broadcast_to(
                self._at([side], u[:, None], self.sites)[0], (len(u), len(self.sites))
            )
            rows = np.flatnonzero((signs < 0).any(axis=0) & (signs > 0).any(axis=0))[:_WATCHED]
            if not len(rows):
                continue
            sites, columns = self.sites[rows], np.arange(len(rows))
            ends = u[[signs[:, rows].argmin(axis=0), signs[:, rows].argmax(axis=0)]]
            step = 1e-12 * (ends[1] - ends[0])
            for _ in range(_BISECTIONS):
                middle = ends.mean(axis=0)
                ends[1 * (self._at([side], middle, sites)[0] > 0), columns] = middle
            self._compare(ends + np.array([-step, step]), sites, size, where)

    def _compare(self, ends: Array, sites: Array, size: float, where: str) -> None:
        """``ends`` (2, P, n) are parameters just either side of a switch, for each site."""

        def sides(expressions: Sequence[Expression]) -> Array:
            each = self._at(expressions, ends, sites)
            return np.array([np.broadcast_to(value, ends.shape[:2]) for value in each])

        values, bounds = sides(self.expressions), self.bounds
        if (infinite := ~(np.abs(values).max(axis=(0, 1)) <= 1e7 * size)).any() and size:
            raise ProblemError(
                f"In {where}, a coefficient is infinite at "
                f"{bounds.describe(ends[0, infinite.argmax()])}, where a divisor passes through "
                "zero somewhere in the mesh. If it is a mapping's Jacobian, cells turn inside out "
                "there. Narrow the bounds."
            )
        if (jumps := np.ptp(values, axis=1).max(axis=0) > 1e-4 * size).any():
            raise ProblemError(
                f"In {where}, a coefficient jumps as the parameters pass "
                f"{bounds.describe(ends[0, jumps.argmax()])}, so its interpolation cannot "
                "converge, and gradients would not see the jump. Smooth it over a few cells, as "
                "(1 - tanh((x - p) / width)) / 2 does for x < p, or move the mesh with the jump."
            )
        for name, width in zip(bounds.names, bounds.upper - bounds.lower, strict=True):
            slopes = sides([expression.derivative(name) for expression in self.expressions])
            if (width * np.ptp(slopes, axis=1) > 1e-3 * size).any():
                warnings.warn(
                    f"In {where}, a coefficient has a kink that moves with {name!r}. It "
                    "interpolates slowly, and optima on a kink may be missed. Smooth it.",
                    GuaranteeWarning,
                    stacklevel=2,
                )
                return

    def _sides(self) -> list[Expression]:
        sides = []
        for node in ordered(self.expressions):
            if node.operation == "div":
                sides += factors(node.operands[1])
            elif node.operation == "pow" and (node.operands[1].value or 0) < 0:
                sides += factors(node.operands[0])
            elif (side := switch(node)) is not None:
                sides.append(side)
        return [side for side in dict.fromkeys(sides) if not side.symbols <= {*self.fields}]

    def _at(self, expressions: Sequence[Expression], u: Array, sites: Array) -> list[Array]:
        """Parameters (..., n) are broadcast against sites (P, fields)."""
        values = dict(zip(self.bounds.names, np.moveaxis(u, -1, 0), strict=True))
        values |= dict(zip(self.fields, np.ascontiguousarray(sites.T), strict=True))
        return evaluate_all(expressions, values)
