"""The operator ``A(u)``: its terms, and solves with their weighted sum."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from pde_pareto.affine import Term
from pde_pareto.fem.matrices import SparseMatrix, Stack
from pde_pareto.fem.solvers import Setting, Solver
from pde_pareto.model import Array

_DENSE = 100_000  # up to this many entries, zeros cost less than a call of SciPy


class Operator:
    """With several owners, all methods are collective."""

    def __init__(self, terms: Sequence[Term[SparseMatrix]], setting: Setting) -> None:
        self.terms, self.setting = tuple(terms), setting
        self.matrices = [term.part for term in terms]
        self.stack = Stack(self.matrices)
        self.owners = self.matrices[0].owners
        self.symmetric = all(matrix.symmetric for matrix in self.matrices)
        size, unknowns = self.matrices[0].rows.shape
        first = int(self.owners.gather(np.array([size]))[: self.owners.rank].sum())
        # PETSc's factorisations want every diagonal entry in the pattern, also a zero.
        pattern = sparse.csr_array(sparse.eye(size, unknowns, first))
        for matrix in self.matrices:
            pattern = pattern + abs(matrix.rows)
        pattern.sort_indices()
        keys = entry_keys(pattern)
        # A stored zero is not in the pattern. It may go to any place, but not past the last.
        keys[-1:] = np.iinfo(keys.dtype).max
        places = [np.searchsorted(keys, entry_keys(m.rows)).astype(np.int32) for m in self.matrices]
        del keys
        starts = np.cumsum([0, *map(len, places)], dtype=np.int32)
        values = np.concatenate([matrix.rows.data for matrix in self.matrices])
        #: From the terms' weights to the entries of their sum.
        self._entries = sparse.csc_array(
            (values, np.concatenate(places), starts), shape=(pattern.nnz, len(places))
        )
        for matrix, start in zip(self.matrices, starts, strict=False):
            matrix.rows.data = values[start : start + matrix.rows.nnz]  # one copy is enough
        if pattern.nnz * len(places) <= _DENSE:
            self._entries = self._entries.toarray(order="F")
        self.solver = Solver(SparseMatrix(pattern, self.owners, self.symmetric), setting)
        self._weights = b""
        self.direct = self.solver.direct

    def at(self, weights: Array) -> Solver:
        """The solver for a weighted sum. It factorises anew only if the weights have changed."""
        if (key := weights.tobytes()) != self._weights:
            self.solver.set_values(self._entries @ weights)
            self._weights = key
        return self.solver


def entry_keys(rows: sparse.csr_array) -> Array:
    """Each entry's place in the dense matrix."""
    starts = np.arange(rows.shape[0], dtype=np.int64) * rows.shape[1]
    return starts.repeat(np.diff(rows.indptr)) + rows.indices
