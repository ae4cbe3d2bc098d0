"""The Jacobian of the residual: assembled into one pattern, and solved with. All is collective."""

from typing import Any

import numpy as np
from scipy import sparse

from pde_pareto.fem.compat import dolfinx
from pde_pareto.fem.general.forms import Forms
from pde_pareto.fem.matrices import SparseMatrix
from pde_pareto.fem.numbering import Numbering
from pde_pareto.fem.solvers import Setting, SolveError, Solver
from pde_pareto.model import Array
from pde_pareto.runtime.ranks import Ranks


class Jacobian:
    def __init__(self, forms: Forms, numbering: Numbering, setting: Setting, ranks: Ranks) -> None:
        self._numbering, self._setting, self._ranks = numbering, setting, ranks
        bound = forms.assemble.forms
        self._parts = [_Part(bound[i], weight, numbering) for i, weight in forms.jacobian.items()]
        size, unknowns = numbering.size, numbering.unknowns
        self._rows, self._columns = (
            np.concatenate([part.places[axis] for part in self._parts]) for axis in (0, 1)
        )
        entries = numbering._deliver(self._rows, self._columns, np.zeros(len(self._rows)))
        keys = entries["row"].astype(np.int64) * unknowns + entries["column"]
        # PETSc's factorisations want every diagonal entry in the pattern, also a zero.
        first = int(numbering.owners.gather(np.array([size]))[: numbering.owners.rank].sum())
        diagonal = np.arange(size) * (unknowns + 1) + first
        pattern, places = np.unique(np.append(keys, diagonal), return_inverse=True)
        self._places = places[: len(keys)]
        starts = np.searchsorted(pattern, np.arange(size + 1) * unknowns)
        self._pattern = (pattern % unknowns).astype(np.int32), starts.astype(np.int32)
        self._values = np.zeros(len(pattern))
        self._solver: Solver | None = None
        #: Whether it has been so at every state so far. One solver then serves for good.
        self.symmetric = True

    @property
    def matrix(self) -> SparseMatrix:
        shape = self._numbering.size, self._numbering.unknowns
        rows = sparse.csr_array((self._values, *self._pattern), shape=shape)
        return SparseMatrix(rows, self._numbering.owners, self.symmetric)

    def assemble(self) -> None:
        """At the forms' present point. The next solve factorises."""
        values = np.concatenate([part.assemble() for part in self._parts])
        if self._ranks.max(not np.isfinite(values).all()):
            raise SolveError("the Jacobian holds NaN or infinity")
        if self._ranks.size > 1:
            values = self._numbering._deliver(self._rows, self._columns, values)["value"]
        self._values = np.bincount(self._places, values, len(self._values)).astype(float)
        if self.symmetric and self._ranks.max(self._is_skew()):
            self.release()
            self.symmetric, self._solver = False, None
        if self._solver is None:
            self._solver = Solver(self.matrix, self._setting)
        self._solver.set_values(self._values)

    def solve(self, block: Array, *, transpose: bool = False) -> Array:
        """The solution for each row of the block."""
        assert self._solver is not None
        solutions = self._solver.solve(block, transpose=transpose)
        # Ranks with copies must take the same steps, however their processors round.
        copied = self._numbering.owners.size < self._ranks.size
        return self._ranks.broadcast(solutions) if copied else solutions

    def product(self, entries: Array) -> Array:
        """With a Function's entries, prescribed ones included, as a vector of the system."""
        products = [part.weight * (part.local @ entries) for part in self._parts]
        return self._numbering.vector(np.sum(products, axis=0))

    def release(self) -> None:
        if self._solver is not None:
            self._solver.release()

    def _is_skew(self) -> bool:
        """Tried on one random vector, with each equation at its own scale."""
        x = np.random.default_rng(0).uniform(1.0, 2.0, self._parts[0].local.shape[0])
        skew = sum(part.weight * (part.local @ x - part.transposed(x)) for part in self._parts)
        size = sum(abs(part.weight) * (abs(part.local) @ x) for part in self._parts)
        return bool(np.any(abs(skew) > 1e-13 * size))


class _Part:
    """One integral's matrix on this rank's owned and ghost unknowns."""

    def __init__(self, form: Any, weight: float, numbering: Numbering) -> None:
        self._form, self.weight = form, weight
        self._matrix = matrix = dolfinx.fem.create_matrix(form)
        block, count = matrix.block_size[0], len(matrix.indptr) - 1
        size = count * block
        within = np.indices((block, block)).reshape(2, -1)
        rows = (
            np.arange(count).repeat(np.diff(matrix.indptr))[:, None] * block + within[0]
        ).ravel()
        columns = (matrix.indices[:, None] * block + within[1]).ravel()
        # The pattern has more columns, for what other ranks would send. They are zero here.
        here = np.flatnonzero(columns < size)
        self._order = here[np.lexsort((columns[here], rows[here]))].astype(np.int32)
        rows, columns = rows[self._order], columns[self._order]
        starts = np.searchsorted(rows, np.arange(size + 1))
        self.local = sparse.csr_array((np.zeros(len(rows)), columns, starts), shape=(size, size))
        rows, columns = numbering._numbers[rows], numbering._numbers[columns]
        self._free = (rows >= 0) & (columns >= 0)
        #: The row and column in the system of each entry that ``assemble`` returns.
        self.places = rows[self._free], columns[self._free]

    def assemble(self) -> Array:
        self._matrix.data[:] = 0.0
        dolfinx.fem.assemble_matrix(self._matrix, self._form)
        self.local.data[:] = self._matrix.data[self._order]
        return self.weight * self.local.data[self._free]

    def transposed(self, entries: Array) -> Array:
        return self.local.T @ entries
