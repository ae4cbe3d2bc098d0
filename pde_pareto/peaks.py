"""Peaks: the largest or least value that a formula of the state takes at the nodes of a region.

A value at a point is a peak with one node. At each node the formula reads a few *fields*, such as
the state and its gradient, which are linear in the state. So its derivatives follow from the
state's, and need no adjoint. A *jet* of vectors has, on its second axis, the vector itself, its n
derivatives, and its second derivatives in the order of ``np.triu_indices(n)``.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Self

import numpy as np

from pde_pareto.composition import Composition
from pde_pareto.errors import ProblemError
from pde_pareto.expressions.coefficients import Coefficients, Program
from pde_pareto.expressions.tree import Expression, from_data, number, symbol, to_data
from pde_pareto.model import Array, Jet

#: Nodes so near to the peak tie with it, so that rounding does not choose between mirror images.
_TIE = 1e-11
_PAIRS = 2**15  # of a point and a node, evaluated together


@dataclass(frozen=True, eq=False)
class Peak:
    name: str  # of the objective or output
    sign: int  # 1 for the largest value, -1 for the least
    #: Its symbols are the parameters, the fields and the data.
    formula: Expression
    parameters: tuple[str, ...]
    fields: tuple[str, ...]
    data: Mapping[str, Array]  # each (M,)
    places: Array  # (M, 3), in the mesh before any change of shape

    def __len__(self) -> int:
        return len(self.places)

    def take(self, nodes: Array) -> "Peak":
        """The peak over some nodes. Data that are the same at all of them become numbers."""
        data = {name: column[nodes] for name, column in self.data.items()}
        same = {name: float(c[0]) for name, c in data.items() if (c == c[0]).all()}
        formula = self.formula.substitute(same)
        data = {name: column for name, column in data.items() if name in formula.symbols}
        return replace(self, formula=formula, data=data, places=self.places[nodes])

    def heights(self, u: Array, fields: Array) -> Array:
        """(B, M): the formula times the sign, from the fields (B, F, M)."""
        columns = [*u.T[:, :, None], *fields.swapaxes(0, 1), *self.data.values()]
        values = self._program(0).evaluate(columns)[0]
        return self.sign * np.broadcast_to(values, (len(u), len(self)))

    def jet(self, u: Array, nodes: Array, fields: Array) -> list[Array]:
        """The formula's derivatives at one node a point, from the fields' jet (B, J, F) there."""
        (count, n), z = u.shape, fields.transpose(2, 0, 1)
        order = (fields.shape[1] > 1) + (fields.shape[1] > 1 + n)
        columns = [*u.T[:, :, None], *z[:, :, :1], *(c[nodes, None] for c in self.data.values())]
        j, k = _pairs(n) if order == 2 else (np.arange(n),) * 2
        for axes in (j, k)[:order]:
            columns += [*np.eye(n)[:, axes], *z[:, :, 1:][:, :, axes]]
        columns += [*z[:, :, 1 + n :]] * (order == 2)
        results = self._program(order).evaluate(columns)
        value, *rest = (np.broadcast_to(part, (count, len(j))) for part in results)
        jet = [value[:, 0], *(part[:, j == k] for part in rest[:1])]
        if order == 2:
            jet.append(np.empty((count, n, n)))
            jet[2][:, j, k] = jet[2][:, k, j] = rest[1]
        return jet

    def to_content(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "sign": self.sign,
            "formula": to_data([self.formula]),
            "fields": list(self.fields),
            "data_names": list(self.data),
            "data": np.reshape([*self.data.values()], (len(self.data), len(self))),
            "places": self.places,
        }

    @classmethod
    def from_content(cls, content: Mapping[str, Any], parameters: tuple[str, ...]) -> Self:
        (formula,), fields = from_data(content["formula"]), tuple(content["fields"])
        names, places = content["data_names"], content["places"].reshape(-1, 3)
        data = dict(zip(names, content["data"].reshape(len(names), len(places)), strict=True))
        if not formula.symbols <= {*parameters, *fields, *data} or content["sign"] not in (1, -1):
            raise ValueError("a peak's formula is damaged")
        return cls(content["name"], content["sign"], formula, parameters, fields, data, places)

    def _program(self, order: int) -> Program:
        return _program(self.formula, self.parameters, self.fields, tuple(self.data), order)


class Peaks(ABC):
    """A model's peaks, by their rows among its functionals. Subclasses know the state."""

    parts: Mapping[int, Peak]
    #: On a branch, each peak is read at one node, wherever the largest value may be.
    _branch: Array | None = None

    @abstractmethod
    def states(self, u: Array, order: int) -> Array:
        """(B, J, size): the jet of what the fields are linear in."""

    @abstractmethod
    def fields(self, row: int, states: Array) -> Array:
        """(B, F, M) at all nodes, from (B, size)."""

    @abstractmethod
    def fields_at(self, row: int, states: Array, nodes: Array) -> Array:
        """(B, J, F) at one node a point, from (B, J, size)."""

    def symbols(self, row: int) -> set[str]:
        """The parameters that a peak depends on, other than through the equation."""
        return {*self.parts[row].formula.symbols} & {*self.parts[row].parameters}

    def deciding(self, composition: Composition) -> Array:
        """(peaks,): whether each is part of an objective or a constraint."""
        used = {name for formula in composition.joint for name in formula.symbols}
        return np.array([composition.functionals[row] in used for row in self.parts])

    def on_branch(self, nodes: Array) -> Self:
        pinned = copy(self)
        pinned._branch = nodes
        return pinned

    def added_to(self, jet: Jet, u: Array, order: int) -> Jet:
        """A jet of the functionals, with the peaks' rows filled in."""
        arrays, states = [array.copy() for array in jet[: order + 1]], self.states(u, order)
        for (row, peak), nodes in zip(self.parts.items(), self.leaders(u, states).T, strict=True):
            own = peak.jet(u, nodes, self.fields_at(row, states, nodes))
            for array, part in zip(arrays, own, strict=True):
                array[:, row] = part
        return Jet(*arrays)

    def leaders(self, u: Array, states: Array | None = None) -> Array:
        """(B, peaks): the node at which each is attained, or at which it is not defined."""
        if self._branch is not None:
            return np.tile(self._branch, (len(u), 1))
        states = self.states(u, 0) if states is None else states
        nodes = np.zeros((len(u), len(self.parts)), np.int64)
        for column, (row, peak) in zip(nodes.T, self.parts.items(), strict=True):
            for some in pieces(len(u) * (len(peak) > 1), len(peak)):
                column[some] = first_highest(
                    peak.heights(u[some], self.fields(row, states[some, 0]))
                )
        return nodes

    def places(self, point: Array) -> dict[str, Array]:
        nodes = self.leaders(point[None])[0]
        pairs = zip(self.parts.values(), nodes, strict=True)
        return {peak.name: peak.places[node].copy() for peak, node in pairs}

    def check_finite(self, jet: Jet, u: Array) -> None:
        for array, kind in zip(jet, ("value", "gradient", "Hessian"), strict=True):
            for row, peak in () if np.isfinite(array).all() else self.parts.items():
                for b, *_ in np.argwhere(~np.isfinite(array[:, row]))[:1]:
                    pairs = zip(peak.parameters, u[b], strict=True)
                    place = ", ".join(f"{x:.6g}" for x in self.places(u[b])[peak.name])
                    raise ProblemError(
                        f"The {kind} of {peak.name!r} is NaN or infinite at the point ({place}) "
                        f"for {', '.join(f'{a} = {x:.6g}' for a, x in pairs)}. Look for a division "
                        "by zero there, or the root of a stress or displacement that vanishes."
                    )


def first_highest(heights: Array) -> Array:
    """(B,): the first node that ties with the highest. One that is NaN comes before all."""
    top = heights.max(axis=1, keepdims=True)
    with np.errstate(invalid="ignore"):
        tied = (heights >= top - _TIE * np.abs(top)) | np.isnan(heights) | (heights == top)
    return tied.argmax(axis=1)


def pieces(count: int, nodes: int) -> list[slice]:
    """Slices of a batch, each so short that its values at all nodes stay in the cache."""
    step = max(1, _PAIRS // nodes)
    return [slice(start, start + step) for start in range(0, count, step)]


def packed(coefficients: Coefficients, u: Array, order: int) -> Array:
    """(B, J, T): the jet of some expressions of the parameters."""
    if not coefficients.expressions:
        return np.empty((len(u), math.comb(u.shape[1] + order, order), 0))
    values, *rest = coefficients.derivatives(u, order)
    parts = [
        values[:, :, None],
        *rest[:1],
        *(h[:, :, *_pairs(u.shape[1])] for h in rest[1:]),
    ]
    return np.concatenate(parts, axis=2).swapaxes(1, 2)


def along(formula: Expression, rates: Mapping[str, Expression]) -> Expression:
    """The derivative of a formula, where some symbols change at these rates."""
    step = symbol("\tstep")
    moved = formula.substitute({a: symbol(a) + step * rate for a, rate in rates.items()})
    return moved.derivative(step.name).substitute({step.name: number(0)})


@lru_cache
def _pairs(n: int) -> tuple[Array, Array]:
    return np.triu_indices(n)


@lru_cache(maxsize=64)
def _program(
    formula: Expression,
    parameters: tuple[str, ...],
    fields: tuple[str, ...],
    data: tuple[str, ...],
    order: int,
) -> Program:
    """The formula, its derivative in one direction, and that one's in a second direction."""
    first, second = ({name: f"{name}\t{i}" for name in (*parameters, *fields)} for i in (1, 2))
    both = {first[name]: f"{name}\t12" for name in fields}
    formulas, names = [formula], [*parameters, *fields, *data]
    for changes in (first, second | both)[:order]:
        formulas.append(along(formulas[-1], {a: symbol(b) for a, b in changes.items()}))
        names += changes.values()
    return Program(formulas, tuple(names))
