"""From a rank's owned and ghost unknowns in dolfinx to the free unknowns of the system."""

from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse

from pde_pareto.errors import ProblemError
from pde_pareto.fem.compat import dolfinx, geometry_dofmap
from pde_pareto.fem.matrices import SparseMatrix
from pde_pareto.model import Array
from pde_pareto.runtime.ranks import Ranks

_ENTRY = np.dtype([("row", np.int32), ("column", np.int32), ("value", float)])


class Numbering:
    """Partitioned, a rank holds the free unknowns that it owns. Otherwise each holds them all.

    A copy is numbered by the order of the cells in the mesh's input, so that it is the same on any
    number of ranks. All methods are collective.
    """

    def __init__(self, space: Any, prescribed: Array, ranks: Ranks, *, partition: bool) -> None:
        self._space, self._ranks = space, ranks
        self.owners = ranks if partition else Ranks()
        self.block: int = space.dofmap.index_map_bs
        self._owned: int = space.dofmap.index_map.size_local * self.block
        free = np.flatnonzero(~prescribed[: self._owned])
        self._starts = np.concatenate([[0], ranks.gather(np.array([len(free)])).cumsum()])
        self.unknowns = int(self._starts[-1])
        if not self.unknowns:
            raise ProblemError("The Dirichlet conditions leave no unknown. Refine the mesh.")
        numbers = np.full(len(prescribed), -1.0)
        numbers[free] = self._starts[ranks.rank] + np.arange(len(free))
        #: For each local unknown, its number among the free ones, or -1.
        self._numbers = self.with_ghosts(numbers).astype(np.int32)
        self._first, self.size = int(self._starts[ranks.rank]), len(free)
        if self.owners.size == 1:
            self._first, self.size = 0, self.unknowns
            self._numbers = np.append(self._input_order(), np.int32(-1))[self._numbers]
        self._free = np.flatnonzero(self._numbers >= 0)

    def with_ghosts(self, local: Array) -> Array:
        """The vector with its ghost entries taken from their owners."""
        if self._ranks.size == 1:
            return local
        vector = dolfinx.la.vector(self._space.dofmap.index_map, self.block)
        vector.array[:] = local
        vector.scatter_forward()
        return vector.array.copy()

    def local(self, share: Array) -> Array:
        """A vector of the system as a Function's entries, with zero where they are prescribed."""
        local = np.zeros(len(self._numbers))
        owned = self._free[self._free < self._owned]
        local[owned] = share[self._numbers[owned] - self._first]
        return self.with_ghosts(local)

    def restricted(self, local: Array) -> Array:
        """A Function's entries as a vector of the system."""
        return self.vector(np.where(np.arange(len(local)) < self._owned, local, 0.0))

    def vector(self, contribution: Array) -> Array:
        """The sum of the ranks' contributions to a vector."""
        rows = self._numbers[self._free]
        entries = self._deliver(rows, rows, contribution[self._free])
        return np.bincount(entries["row"], entries["value"], self.size).astype(float)

    def matrix(self, contribution: sparse.csr_array) -> SparseMatrix:
        """The sum of the ranks' contributions to a matrix."""
        symmetric = not self._ranks.max(not is_symmetric(contribution))
        if symmetric:  # PETSc then relies on a symmetric pattern, which rounding may have spoilt
            contribution = sparse.csr_array((contribution + contribution.T) / 2)
        rows = np.repeat(self._numbers, np.diff(contribution.indptr))
        columns = self._numbers[contribution.indices]
        free = (rows >= 0) & (columns >= 0)
        entries = self._deliver(rows[free], columns[free], contribution.data[free])
        del rows, columns, free
        triplets = entries["value"], (entries["row"], entries["column"])
        share = sparse.csr_array(triplets, shape=(self.size, self.unknowns))
        return SparseMatrix(share, self.owners, symmetric)

    def functionals(self, contribution: sparse.csr_array) -> sparse.csr_array:
        """The sum of the ranks' contributions to some vectors, one a row."""
        triplets = contribution.tocoo()
        numbers = self._numbers[triplets.col]
        free = numbers >= 0
        entries = self._deliver(numbers[free], triplets.row[free], triplets.data[free])
        shape = contribution.shape[0], self.size
        return sparse.csr_array((entries["value"], (entries["column"], entries["row"])), shape)

    def _deliver(self, rows: Array, columns: Array, values: Array) -> Array:
        """The entries of all ranks that lie in this rank's rows, which then count from zero."""
        entries = np.empty(len(rows), _ENTRY)
        entries["row"], entries["column"], entries["value"] = rows, columns, values
        if self.owners.size == 1:
            return self._ranks.gather(entries)
        away = (rows < self._first) | (rows >= self._first + self.size)
        owner = np.searchsorted(self._starts, rows[away], side="right") - 1
        entries = np.concatenate([entries[~away], self._ranks.exchange(entries[away], owner)])
        entries["row"] -= self._first
        return entries

    def _input_order(self) -> Array:
        """For each free unknown, its place when they are listed as the input's cells meet them."""
        topology = self._space.mesh.topology
        count = topology.index_map(topology.dim).size_local
        nodes = self._space.dofmap.list[:count]
        width = nodes.shape[1]
        cells = cell_numbers(self._space.mesh)
        never = np.iinfo(np.int64).max
        met = np.full(len(self._numbers) // self.block, never)
        np.minimum.at(met, nodes.ravel(), (cells[:, None] * width + np.arange(width)).ravel())
        seen = np.flatnonzero((self._numbers >= 0) & (met < never).repeat(self.block))
        keys = met[seen // self.block] * self.block + seen % self.block
        pairs = self._ranks.gather(np.column_stack([self._numbers[seen], keys]))
        earliest = np.full(self.unknowns, never)
        np.minimum.at(earliest, pairs[:, 0], pairs[:, 1])
        return np.argsort(np.argsort(earliest, kind="stable")).astype(np.int32)


def is_symmetric(matrix: sparse.csr_array) -> bool:
    """But for rounding."""
    ones = np.ones(matrix.shape[0])
    return not (abs(matrix - matrix.T) @ ones > 1e-13 * (abs(matrix) @ ones)).any()


def cell_numbers(mesh: Any) -> Array:
    """For each cell that this rank owns, a number that no partition changes. Collective.

    It is the cell's place in the mesh's input. A submesh has none, so its cells go by position.
    """
    topology, ranks = mesh.topology, Ranks(mesh.comm)
    cells = topology.index_map(topology.dim)
    count, first = cells.size_local, cells.local_range[0]
    places = None
    with suppress(RuntimeError):
        places = np.asarray(topology.original_cell_index, np.int64)[:count]
    if not ranks.max(places is None or len(places) < count):
        return np.asarray(places)
    centres = ranks.gather(mesh.geometry.x[geometry_dofmap(mesh)[:count]].mean(axis=1))
    return np.argsort(np.lexsort(centres.T))[first : first + count]
