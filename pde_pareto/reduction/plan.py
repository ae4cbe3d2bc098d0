"""Record the linear algebra of one reduced solve as steps for the compiled machine.

Numbers and vectors are known by their addresses, and zero is None. A step that was recorded
before is not recorded again. So objectives share their quadratic forms, the adjoint of a
compliance is the state, and a term that does not depend on a parameter costs nothing there.
"""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from pde_pareto.model import Array
from pde_pareto.reduction import machine
from pde_pareto.reduction.lanes import WIDTH

Address = int | None
Products = Iterable[tuple[Address, Address]]


class Plan:
    """Steps on a table of ``rows`` thetas, the first of which weight the operator's matrices."""

    def __init__(self, operator: Array, rows: int, vectors: Iterable[Array]) -> None:
        self._used = operator.shape[-1]
        self.size = size = self._used + self._used % 2
        self.symmetric = np.array_equal(operator, operator.swapaxes(1, 2))
        self._matrices = list(operator)
        self._norms = np.linalg.norm(operator, axis=(1, 2))
        self._steps: list[tuple[int, int, int, int]] = []
        self._known: dict[object, int] = {}
        self._end = max(size * (size + 1), 1)

        distinct = {vector.tobytes(): self._padded(vector) for vector in vectors}
        self._constants = np.concatenate([np.zeros(size + 1), [0.5, 1.0], *distinct.values()])
        self._zeros, self.half, self.one = self._reserve(size + 1), self._reserve(), self._reserve()
        self._known.update({key: self._reserve(size) for key in distinct})
        #: The address of the table's first row.
        self.table = self._reserve(rows)

    def vector(self, constant: Array) -> Address:
        return self._known[constant.tobytes()] if constant.any() else None

    def matrix(self, constant: Array) -> int:
        """The index that ``apply`` takes."""
        key = ("matrix", constant.tobytes())
        if key not in self._known:
            self._known[key] = len(self._matrices)
            self._matrices.append(constant)
        return self._known[key]

    def apply(self, matrix: Address, x: Address) -> Address:
        return self._record([(matrix, x)], machine.APPLY, self.size)

    def solve(self, x: Address, *, transposed: bool = False) -> Address:
        flipped = transposed and not self.symmetric
        return self._record(
            [(x, 0)], machine.SOLVE_TRANSPOSED if flipped else machine.SOLVE, self.size
        )

    def dot(self, x: Address, y: Address) -> Address:
        return self._record([(x, y)], machine.DOT, 1)

    def combine(self, products: Products) -> Address:
        """The sum of numbers times vectors."""
        return self._record(products, machine.SCALE, self.size, machine.ADD)

    def total(self, products: Products) -> Address:
        """The sum of numbers times numbers."""
        return self._record(products, machine.TIMES, 1, machine.PLUS)

    def total_size(self, products: Products) -> Address:
        """The sum of the products' absolute values."""
        return self._record(products, machine.SIZE, 1, machine.PLUS_SIZE)

    def entries(self, vector: Address) -> list[Address]:
        return [None if vector is None else vector + i for i in range(self._used)]

    def finish(self, results: Sequence[Sequence[Address]], *, vectors: bool = False) -> "Program":
        """A program that returns one array for each list of numbers, or of vectors."""
        starts = [self._zeros if at is None else at for result in results for at in result]
        length = self._used if vectors else 1
        widths = np.array([len(result) * length for result in results])
        cuts = np.cumsum([0, *widths])
        start, width = cuts[:-1].repeat(widths), widths.repeat(widths)
        return Program(
            self._end,
            cuts.tolist(),
            self.table,
            self._constants,
            np.array([self._padded(matrix) for matrix in self._matrices]),
            self._norms,
            self._used,
            self.symmetric,
            np.array(self._steps, np.int64).reshape(-1, 4),
            np.add.outer(starts, np.arange(length)).ravel(),
            np.column_stack([start, width, np.arange(cuts[-1]) - start]),
        )

    def _padded(self, array: Array) -> Array:
        padded = np.zeros((self.size,) * array.ndim)
        padded[(slice(self._used),) * array.ndim] = array
        return padded

    def _record(self, operands: Products, first: int, length: int, later: int = -1) -> Address:
        pairs = tuple((a, b) for a, b in operands if a is not None and b is not None)
        if not pairs or not length:
            return None
        if later in (machine.ADD, machine.PLUS) and len(pairs) == 1 and pairs[0][0] == self.one:
            return pairs[0][1]
        if (first, pairs) not in self._known:
            target = self._known[first, pairs] = self._reserve(length)
            self._steps += [(later if i else first, target, *pair) for i, pair in enumerate(pairs)]
        return self._known[first, pairs]

    def _reserve(self, length: int = 1) -> int:
        self._end += length
        return self._end - length


class Program:
    def __init__(self, addresses: int, cuts: list[int], *arguments: Any) -> None:
        self._space = (addresses + 1) * WIDTH
        self._cuts, self._arguments = cuts, arguments

    def run(self, table: Array) -> tuple[list[Array], Array]:
        """The results, each flat, and the points at which they are not to be trusted."""
        points, (results, trusted) = table.shape[1], self._run(table)
        parts = [results[a * points : b * points] for a, b in pairwise(self._cuts)]
        return parts, np.flatnonzero(~trusted)

    def rows(self, table: Array) -> Array:
        """The results (R, B) of a program whose lists each hold one number."""
        return self._run(table)[0].reshape(self._cuts[-1], table.shape[1])

    def _run(self, table: Array) -> tuple[Array, Array]:
        results, trusted = np.empty(table.shape[1] * self._cuts[-1]), np.empty(table.shape[1], bool)
        arguments: tuple[Any, ...] = (*self._arguments, np.empty(self._space), results, trusted)
        machine.run(table, *arguments)
        return results, trusted
