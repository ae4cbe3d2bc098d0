"""A matrix ``kron(A, I)``, as load cases give: its solves need the factors of A alone.

It is recognised by its entries, so it does not matter how the forms were written. With several
owners, all is collective.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pde_pareto.fem.matrices import SparseMatrix
from pde_pareto.fem.multigrid import Nodes
from pde_pareto.model import Array

_GLANCE = 100  # rows that mostly suffice to see that there are no copies
_ROUNDING = 1e-13  # by which copies may differ, relative to the largest entry of their row


class Copies:
    """Unknown i belongs to copy ``i % count``."""

    def __init__(self, matrix: SparseMatrix, count: int) -> None:
        self.count, self._owners = count, matrix.owners
        whole = matrix.rows
        size, unknowns = (length // count for length in whole.shape)
        rows = np.arange(whole.shape[0]).repeat(np.diff(whole.indptr))
        self._within = rows % count == whole.indices % count
        keys = (rows // count * unknowns + whole.indices // count)[self._within]
        keys, places = np.unique(keys, return_inverse=True)
        self._places = places.astype(np.int32)
        starts = np.searchsorted(keys, np.arange(size + 1) * unknowns).astype(np.int32)
        entries = np.ones(len(keys)), (keys % unknowns).astype(np.int32), starts
        #: The pattern of A.
        self.matrix = SparseMatrix(
            sparse.csr_array(entries, shape=(size, unknowns)), matrix.owners, matrix.symmetric
        )

    @classmethod
    def of(cls, matrix: SparseMatrix) -> Copies | None:
        """A candidate, from the distances of the entries to the diagonal. ``values`` decides."""
        sizes = matrix.owners.gather(np.array([matrix.rows.shape[0]]))
        count = int(np.gcd.reduce(sizes))
        for rows in (_GLANCE, None):
            if count > 1:
                entries = matrix.rows[:rows].tocoo()
                distances = np.append((entries.col - entries.row)[entries.data != 0], count)
                count = int(np.gcd.reduce(matrix.owners.gather(np.gcd.reduce(distances)[None])))
        return cls(matrix, count) if 1 < count < sizes.sum() else None

    def values(self, whole: Array) -> Array | None:
        """The entries of A, or None if the copies differ or are coupled."""
        rows, within = self.matrix.rows, whole[self._within]
        mean = np.bincount(self._places, within, rows.nnz).astype(float) / self.count
        lengths = np.diff(rows.indptr)
        largest = np.maximum.reduceat(abs(mean), rows.indptr[:-1][lengths > 0])
        allowed = _ROUNDING * largest.repeat(lengths[lengths > 0])[self._places]
        alike = (abs(within - mean[self._places]) <= allowed).all()
        return None if self._owners.max(not alike or whole[~self._within].any()) else mean

    def nodes(self, whole: Nodes | None) -> Nodes | None:
        if whole is None or whole.block % self.count or whole.block == self.count:
            return None
        first = slice(None, None, self.count)
        components = whole.components[first] // self.count
        return Nodes(
            whole.block // self.count, components, whole.numbers[first], whole.positions[:, first]
        )

    def apart(self, block: Array) -> Array:
        """(m, size) -> (m * count, size / count)."""
        m, size = len(block), self.matrix.rows.shape[0]
        return block.reshape(m, size, self.count).swapaxes(1, 2).reshape(m * self.count, size)

    def joined(self, block: Array) -> Array:
        m, size = len(block) // self.count, block.shape[1]
        return block.reshape(m, self.count, size).swapaxes(1, 2).reshape(m, size * self.count)
