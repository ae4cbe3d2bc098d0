"""The thetas of an affine problem, with their derivatives, at a batch of points."""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from pde_pareto.expressions.families import Family, families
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
        self._families = [_Family(family, self.names) for family in families(expressions)]
        family_of = {expressions[t]: each for each in self._families for t in each.family.members}
        members = [(t, e) for t, e in enumerate(expressions) if e in family_of]
        #: For each order: the table's length, a program for all but the families, and its rows.
        self._programs: list[tuple[int, Program, list[int]]] = []
        # A row is an expression, or a derivative of a family's member: the member and the axes.
        rows: dict[Any, int] = {}
        level: dict[tuple[int, ...], Expression] = {(t,): e for t, e in enumerate(expressions)}
        for order in range(3):
            derived = {(t, *by): (e, by) for t, e in members for by in family_of[e].axes[order]}
            keys: dict[tuple[int, ...], Any] = {**level, **derived} if order else level
            entries = [(rows.setdefault(key, len(rows)), *index) for index, key in keys.items()]
            self.entries.append(np.array(entries, np.int64).reshape(-1, order + 2))
            own = [e for e in rows if isinstance(e, Expression) and e not in family_of]
            self._programs.append((len(rows), Program(own, self.names), [rows[e] for e in own]))
            level = {index: e for index, e in level.items() if order or e not in family_of}
            level = _differentiated(level, self.names) if order < 2 else {}
        for each in self._families:
            each.place([expressions[t] for t in each.family.members], rows)

    def table(self, u: Array, order: int) -> Array:
        """Each distinct expression among the derivatives up to ``order``: (rows, B)."""
        length, program, rows = self._programs[order]
        table = np.empty((length, len(u)))
        for start in range(0, len(u), _PIECE):
            part = table[:, start : start + _PIECE]
            columns = np.ascontiguousarray(u[start : start + _PIECE].T)
            for row, result in zip(rows, program.evaluate(columns), strict=True):
                part[row] = result
            for each in self._families:
                each.fill(part, columns, order)
        return table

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
    level: dict[tuple[int, ...], Expression], names: tuple[str, ...]
) -> dict[tuple[int, ...], Expression]:
    slopes = {
        (*index, j): expression.derivative(name)
        for index, expression in level.items()
        for j, name in enumerate(names)
        if name in expression.symbols and j >= max(index[1:], default=0)
    }
    return {index: slope for index, slope in slopes.items() if slope.value != 0}


class _Family:
    """The derivatives of a family's template, which fill the rows of all its members."""

    def __init__(self, family: Family, names: tuple[str, ...]) -> None:
        self.family = family
        levels: list[dict[tuple[int, ...], Expression]] = [{(0,): family.template}]
        for _ in range(2):
            levels.append(_differentiated(levels[-1], names))
        #: For each order, the axes of each derivative that is not zero.
        self.axes = [[index[1:] for index in level] for level in levels]
        parts = accumulate([*level.values()] for level in levels)
        self._programs = [Program(each, (*names, *family.numbers)) for each in parts]

    def place(self, members: list[Expression], rows: dict[Any, int]) -> None:
        axes = [by for level in self.axes for by in level]
        self._rows = np.array([[rows[(e, by) if by else e] for e in members] for by in axes])

    def fill(self, table: Array, columns: Array, order: int) -> None:
        for some in self.family.pieces(table.shape[1]):
            numbers = [column[some] for column in self.family.numbers.values()]
            results = self._programs[order].evaluate([*columns, *numbers])
            for rows, result in zip(self._rows[:, some], results, strict=False):
                table[rows] = result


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

    def evaluate(self, columns: Any) -> list[Any]:
        """From an array for each name. They broadcast, and a result may be a plain number."""
        memory: list[Any] = self.numbers.copy()
        for slot, j in self.inputs:
            memory[slot] = columns[j]
        with np.errstate(all="ignore"):
            for slot, function, operands in self.calls:
                memory[slot] = function(*[memory[operand] for operand in operands])
        return [memory[slot] for slot in self.outputs]
