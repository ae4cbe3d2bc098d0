"""Riesz solves, and proofs of eigenvalue bounds by the inertia of sparse factorisations."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from pde_pareto.fem import definiteness
from pde_pareto.fem.compat import PETSc
from pde_pareto.fem.discretisation import Discretisation
from pde_pareto.fem.matrices import SparseMatrix, combine, petsc_matrix, reclaim_memory
from pde_pareto.fem.numbering import cell_numbers
from pde_pareto.fem.options import has_package
from pde_pareto.fem.solvers import SolveError
from pde_pareto.model import Array

Terms = Sequence[tuple[float, Any]]  # weights and SparseMatrices

_TIGHT_FROM = 300_000  # unknowns; from here on, memory counts for more than two factorisations
_MUMPS_FROM = 5_000  # unknowns; below, PETSc's own Cholesky factorisation is the faster


class Spectra:
    """A ``reduction.bounds.space.Spectra`` in PETSc.

    Building it is collective over the mesh's ranks, and its methods are over the system's owners.
    """

    product: Any

    def __init__(self, discretisation: Discretisation) -> None:
        self._system = system = discretisation.system
        self.noise = discretisation.numbering.vector(_noise(discretisation.problem.space))[None]
        alone = system.owners.size == 1
        self.proves = system.direct and (alone or has_package("mumps"))
        self._symmetric: dict[SparseMatrix, SparseMatrix] = {}
        self._cholesky: _Cholesky | None = None
        # Found now, since a rank with a copy of the matrices still has only its share of the cells.
        self._signs = {
            matrix: definiteness.sign(groups, discretisation.geometry, discretisation.ranks)
            for matrix, groups in discretisation.elements.items()
            if groups is not None
        }

    def semidefinite(self, matrix: Any) -> int:
        """1 or -1 if a term's symmetric part is positive or negative semidefinite; 0 if not shown.

        It takes no factorisation, so it is a proof whatever ``proves`` is, up to the rounding
        that ``definiteness`` states. The matrix is that of the operator's or an objective's term.
        """
        return self._signs.get(matrix, 0)

    def choose_product(self, terms: Terms) -> bool:
        self.product = self.symmetric_sum(terms)
        self._solver = self._system.solver(self.product)
        if self.proves:
            return self.is_positive([], 1.0)
        try:  # conjugate gradients stop at a direction of negative energy
            self.riesz(np.ones((1, self._system.size)))
        except SolveError:
            return False
        return True

    def symmetric_sum(self, terms: Terms) -> SparseMatrix:
        return combine(*zip(*self._symmetrised(terms), strict=True))

    def riesz(self, block: Array) -> Array:
        return self._solver.solve(block)

    def magnitudes(self, matrix: Any) -> SparseMatrix:
        return matrix.magnitudes()

    def is_positive(self, terms: Terms, shift: float) -> bool:
        if not self.proves:
            return True
        if self._cholesky is None:
            system = self._system
            every = [*system.operator, *(term for J in system.objectives for term in J.quadratic)]
            matrices: dict[Any, None] = dict.fromkeys(term.part for term in every)
            sizes = [matrix.magnitudes() for matrix in matrices]
            self._cholesky = _Cholesky(combine(np.ones(len(sizes)), sizes).symmetric_part())
        self._system.factorisations += 1
        return self._cholesky.exists([*self._symmetrised(terms), (shift, self.product)])

    def norm_is_below(self, matrix: Any, limit: float) -> bool:
        if not self.proves:
            return True
        self.release()
        if self._system.unknowns >= _TIGHT_FROM:
            self._system.release()
            self._solver.release()
        # [[X, A], [A^T, X]], with its halves interleaved so that each rank keeps its own rows.
        corner = np.array([[0.0, 2 / limit], [0.0, 0.0]])
        rows = sparse.kron(self.product.rows, np.eye(2), "csr")
        rows = sparse.csr_array(rows + sparse.kron(matrix.rows, corner, "csr"))
        doubled = SparseMatrix(rows, matrix.owners, False).symmetric_part()
        del rows
        self._system.factorisations += 1
        self._cholesky = _Cholesky(doubled)
        proved = self._cholesky.exists([(1.0, doubled)])
        self.release()
        return proved

    def release(self) -> None:
        self._symmetric.clear()
        if self._cholesky is not None:
            self._cholesky.destroy()
            self._cholesky = None

    def _symmetrised(self, terms: Terms) -> Terms:
        for _, matrix in terms:
            if matrix not in self._symmetric:
                self._symmetric[matrix] = matrix.symmetric_part()
        return [(weight, self._symmetric[matrix]) for weight, matrix in terms]


def _noise(space: Any) -> Array:
    """This rank's cells' contributions to a vector, hashed from their places in the input mesh."""
    topology, dofmap = space.mesh.topology, space.dofmap
    count, block = topology.index_map(topology.dim).size_local, dofmap.bs
    dofs = block * dofmap.list[:count].repeat(block, axis=1)
    places = np.arange(dofs.shape[1])
    cells = cell_numbers(space.mesh)[:, None]
    keys = (1 + cells * len(places) + places).astype(np.uint64).ravel()
    for _ in range(3):
        keys *= np.uint64(0x9E3779B97F4A7C15)
        keys ^= keys >> np.uint64(29)
    size = (dofmap.index_map.size_local + dofmap.index_map.num_ghosts) * dofmap.index_map_bs
    return np.bincount((dofs + places % block).ravel(), keys / 2.0**64 - 0.5, size).astype(float)


class _Cholesky:
    """Tests of positive definiteness for symmetric matrices that fit in one pattern."""

    def __init__(self, pattern: SparseMatrix) -> None:
        self._matrix = petsc_matrix(pattern.rows, pattern.owners)
        self._matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        self._matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        self._matrix.setOption(PETSc.Mat.Option.IGNORE_ZERO_ENTRIES, True)  # not in the pattern
        self._owners, self._unknowns = pattern.owners, pattern.rows.shape[1]
        large = self._owners.size > 1 or self._unknowns >= _MUMPS_FROM
        self._mumps = large and has_package("mumps")
        self._factors: Any = None

    def exists(self, terms: Terms) -> bool:
        """Whether the L D L^T of a sum has only positive pivots. Any breakdown counts as no."""
        matrix = self._matrix
        matrix.zeroEntries()
        for weight, term in terms:
            rows = term.rows
            starts, columns = (np.asarray(a, PETSc.IntType) for a in (rows.indptr, rows.indices))
            matrix.setValuesCSR(starts, columns, weight * rows.data, addv=True)
        matrix.assemble()
        if not matrix.getDiagonal().min()[1] > 0:
            return False
        factors = self._factors = self._factors or self._analysis()
        factors.setOperators(matrix)
        factors.setUp()
        result = factors.getFactorMatrix()
        if self._owners.max(factors.getFailedReason() != 0):
            factors.destroy()
            self._factors = None
            return False
        if self._mumps:
            return result.getMumpsInfog(1) >= 0 and result.getMumpsInfog(12) == 0
        return result.getInertia()[2] == self._unknowns

    def destroy(self) -> None:
        """Left to the garbage collector, parallel objects would keep their memory."""
        if self._factors is not None:
            self._factors.destroy()
        self._matrix.destroy()

    def _analysis(self) -> Any:
        """It reads none of the user's options: a shift or a low-rank factor would void a proof."""
        factors = PETSc.PC().create(self._matrix.comm)
        factors.setOptionsPrefix("pde_pareto_inertia_")
        factors.setOperators(self._matrix)
        factors.setType("cholesky")
        factors.setFactorSolverType("mumps" if self._mumps else "petsc")
        factors.setFactorShift(PETSc.Mat.FactorShiftType.NONE)
        factors.setFactorPivot(1e-300)  # the default is absolute, so it depends on the units
        if self._mumps:
            reclaim_memory()
            factors.setFactorSetUpSolverType()
            result = factors.getFactorMatrix()
            result.setMumpsIcntl(13, 1)  # count all negative pivots
            result.setMumpsCntl(1, 0.0)  # a positive definite matrix needs no pivoting
        else:
            factors.setFactorOrdering("nd")
        return factors
