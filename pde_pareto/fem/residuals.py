"""The check of a linear solve by its true residual.

PETSc calls a solve converged that pivoted badly, that options cut short, or that a package made
with the wrong matrix. The error of a solution x of ``A x = b`` is taken as the largest

    |b - A x|_i / (max |b| + max |x| sum_j |A_ij|).

Each equation has its own scale, or one with large entries would hide the errors of all others.
"""

from typing import Any

import numpy as np
from scipy import sparse

from pde_pareto.fem.matrices import SparseMatrix
from pde_pareto.model import Array
from pde_pareto.runtime.ranks import Ranks

_TINY = np.finfo(float).tiny


class Residuals:
    """Of a PETSc matrix with the given pattern. With several owners, all is collective."""

    def __init__(self, matrix: Any, pattern: sparse.csr_array, owners: Ranks) -> None:
        self._matrix, self._pattern, self._owners = matrix, pattern, owners
        self._vector, self._product = matrix.createVecs()

    def set_values(self, values: Array) -> None:
        """Take note of the entries that the matrix has just got."""
        self._values = values
        self._diagonal = abs(self._matrix.getDiagonal(self._product).getArray(True))
        self._row_sums: dict[bool, Array] = {}

    def measure(
        self, loads: Array, solutions: Array, transpose: bool, tolerance: float
    ) -> tuple[Array, Array]:
        """Each solution's residual, and its error, or a bound on that within the tolerance."""
        multiply = self._matrix.multTranspose if transpose else self._matrix.mult
        residuals = np.array(loads, float)
        for solution, residual in zip(solutions, residuals, strict=True):
            self._vector.setArray(solution)
            multiply(self._vector, self._product)
            residual -= self._product.getArray(True)
        load, size = self._largest(loads)[:, None] + _TINY, self._largest(solutions)[:, None]
        if not size.max() < np.inf:
            return residuals, np.full(len(loads), np.inf)
        # The diagonal costs less than the sums, and mostly settles it.
        errors = self._largest(residuals / (load + size * self._diagonal))
        if not errors.max() <= tolerance:
            errors = self._largest(residuals / (load + size * self._sums(transpose)))
        return residuals, errors

    def destroy(self) -> None:
        self._vector.destroy()
        self._product.destroy()

    def _largest(self, block: Array) -> Array:
        return self._owners.max(abs(block).max(axis=1, initial=0.0))

    def _sums(self, transpose: bool) -> Array:
        if transpose not in self._row_sums:
            entries = abs(self._values), self._pattern.indices, self._pattern.indptr
            rows = SparseMatrix(sparse.csr_array(entries, self._pattern.shape), self._owners, False)
            self._row_sums[transpose] = rows.apply(
                np.ones(len(self._diagonal)), transpose=transpose
            )
        return self._row_sums[transpose]
