"""The thetas of an affine problem, with their derivatives, at a batch of points."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pde_pareto.expressions.operations import NUMPY
from pde_pareto.expressions.tree import Expression, ordered
from pde_pareto.model import Array

_PIECE = 4096  # points at a time, so that what is computed on the way stays in the cache


class Coefficients:
    """T expressions of the named parameters. Results may hold NaN or infinity.

    >>> from pde_pareto.expressions.tree import symbol
    >>> thetas = Coefficients([symbol("k") ** 2, symbol("h")], ["k", "h"])
    >>> thetas.derivatives(np.array([[3.0, 5.0]]), 1)
    [array([[9., 5.]]), array([[[6., 0.],
            [0., 1.]]])]
    """

    def __init__(self, expressions: Sequence[Expression], names: Sequence[str]) -> None:
        self.expressions = tuple(expressions)
        self.names = tuple(names)
        #: For each order, its nonzero derivatives as (row of ``table``, t, j, l) with j <= l.
        self.entries: list[Array] = []
        self._programs: list[Program] = []
        rows: dict[Expression, int] = {}
        level: dict[tuple[int, ...], Expression] = {(t,): e for t, e in enumerate(expressions)}
        for order in range(3):
            entries = [(rows.setdefault(e, len(rows)), *index) for index, e in level.items()]
            self.entries.append(np.array(entries, np.int64).reshape(-1, order + 2))
            self._programs.append(Program(list(rows), self.names))
            level = self._differentiated(level) if order < 2 else {}

    def table(self, u: Array, order: int) -> Array:
        """Each distinct expression among the derivatives up to ``order``: (rows, B)."""
        return self._programs[order].run(u)

    def derivatives(self, u: Array, order: int) -> list[Array]:
        """The first ``order + 1`` of values (B, T), gradients (B, T, n), Hessians (B, T, n, n)."""
        table = self.table(u, order)
        dense = []
        for level, entries in enumerate(self.entries[: order + 1]):
            row, t, *axes = entries.T
            array = np.zeros((len(u), len(self.expressions)) + (len(self.names),) * level)
            array[:, t, *axes] = array[:, t, *axes[::-1]] = table[row].T
            dense.append(array)
        return dense

    def _differentiated(
        self, level: dict[tuple[int, ...], Expression]
    ) -> dict[tuple[int, ...], Expression]:
        slopes = {
            (*index, j): expression.derivative(name)
            for index, expression in level.items()
            for j, name in enumerate(self.names)
            if name in expression.symbols and j >= max(index[1:], default=0)
        }
        return {index: slope for index, slope in slopes.items() if slope.value != 0}


class Program:
    """Expressions as a flat list of NumPy calls: walking their trees costs more than the calls."""

    def __init__(self, expressions: list[Expression], names: tuple[str, ...]) -> None:
        slots = {node: slot for slot, node in enumerate(ordered(expressions))}
        self.numbers = [node.value for node in slots]
        self.inputs = [(slot, names.index(node.name)) for node, slot in slots.items() if node.name]
        self.calls = []
        for node, slot in slots.items():
            operands = [slots[operand] for operand in node.operands]
            if node.operation == "pow" and node.operands[1].value == 2:
                self.calls.append((slot, NUMPY["mul"], operands[:1] * 2))  # many times faster
            elif operands:
                self.calls.append((slot, NUMPY[node.operation], operands))
        self.outputs = [slots[expression] for expression in expressions]

    def run(self, u: Array) -> Array:
        table = np.empty((len(self.outputs), len(u)))
        for start in range(0, len(u), _PIECE):
            self._fill(table[:, start : start + _PIECE], u[start : start + _PIECE])
        return table

    def _fill(self, table: Array, u: Array) -> None:
        for row, result in enumerate(self.evaluate(np.ascontiguousarray(u.T))):
            table[row] = result

    def evaluate(self, columns: Any) -> list[Any]:
        """From an array for each name. They broadcast, and a result may be a plain number."""
        memory: list[Any] = self.numbers.copy()
        for slot, j in self.inputs:
            memory[slot] = columns[j]
        with np.errstate(all="ignore"):
            for slot, function, operands in self.calls:
                memory[slot] = function(*[memory[operand] for operand in operands])
        return [memory[slot] for slot in self.outputs]
