"""Riesz solves, and proofs of eigenvalue bounds: element by element, or by a factorisation."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from pde_pareto.fem import definiteness
from pde_pareto.fem.compat import PETSc
from pde_pareto.fem.discretisation import Discretisation
from pde_pareto.fem.elements import Group
from pde_pareto.fem.matrices import SparseMatrix, combine, petsc_matrix, reclaim_memory
from pde_pareto.fem.numbering import cell_numbers
from pde_pareto.fem.options import has_package
from pde_pareto.fem.solvers import SolveError, Solver
from pde_pareto.model import Array

Terms = Sequence[tuple[float, Any]]  # weights and SparseMatrices

_TIGHT_FROM = 300_000  # unknowns; from here on, memory counts for more than two factorisations
_MUMPS_FROM = 5_000  # unknowns; below, PETSc's own Cholesky factorisation is the faster
_DEAR_FROM = 5_000  # unknowns; below, factorisations cost less than all that avoids them
_DOUBLED_BELOW = 120_000  # unknowns, where a factorisation of the operator is too dear


class Spectra:
    """A ``reduction.bounds.space.Spectra`` in PETSc.

    Building it is collective over the mesh's ranks, and its methods are over the system's owners.
    """

    product: Any

    def __init__(self, discretisation: Discretisation) -> None:
        self._system = system = discretisation.system
        self.noise = discretisation.numbering.vector(_noise(discretisation.problem.space))[None]
        self.proves, self.assumed = system.direct, False
        self.dear = system.unknowns >= _DEAR_FROM or not system.direct
        self._symmetric: dict[SparseMatrix, SparseMatrix] = {}
        self._cholesky: _Cholesky | None = None
        self._signs: dict[SparseMatrix, int] = {}
        self._geometry, ranks = discretisation.geometry, discretisation.ranks
        self._elements = {
            matrix: [term for group in groups for term in group]
            for matrix, groups in discretisation.elements.items()
            if groups is not None
        }
        if system.owners.size < ranks.size:  # a rank with a copy of the matrices needs all cells
            for group in self._elements.values():
                group[:] = [(w, part.gathered(self._geometry, ranks)) for w, part in group]
            self._geometry = self._geometry.gathered(ranks)

    def semidefinite(self, matrix: Any) -> int:
        if matrix not in self._signs:
            signs = (sign for sign in (1, -1) if self._is_semidefinite([(sign, matrix)]))
            self._signs[matrix] = next(signs, 0)
        return self._signs[matrix]

    def choose_product(self, terms: Terms) -> bool:
        system, self._terms = self._system, terms
        self.product = self.symmetric_sum(terms)
        traits = system.setting.traits._replace(repeated=True)
        self._solver = Solver(self.product, replace(system.setting, traits=traits))
        system.factorisations += 1
        self.proves = self._solver.direct and (system.owners.size == 1 or has_package("mumps"))
        self.dear |= not self.proves
        termwise = (not weight or weight * self.semidefinite(m) > 0 for weight, m in terms)
        if not (self.dear and (all(termwise) or self._is_semidefinite(terms))):
            if not self.is_positive([], 1.0):
                return False
            if self.proves:
                return True
        if system.owners.max(not (self.product.diagonal > 0).all()):
            return False
        try:  # a singular matrix fails here, and conjugate gradients stop at a negative energy
            self.riesz(self.noise)
        except SolveError:
            return False
        return True

    def symmetric_sum(self, terms: Terms) -> SparseMatrix:
        return combine(*zip(*self._symmetrised(terms), strict=True))

    def riesz(self, block: Array) -> Array:
        return self._solver.solve(block)

    def magnitudes(self, matrix: Any) -> SparseMatrix:
        return matrix.magnitudes()

    def is_positive(self, terms: Terms, shift: float, *, by_elements: bool = False) -> bool:
        if by_elements:
            return self._is_semidefinite([*terms, *self._times_product(shift)])
        if not self.proves:
            self.assumed = True
            return True
        if self._cholesky is None:
            system = self._system
            every = [*system.operator, *(term for J in system.objectives for term in J.quadratic)]
            matrices: dict[Any, None] = dict.fromkeys(term.part for term in every)
            sizes = [matrix.magnitudes() for matrix in matrices]
            self._cholesky = _Cholesky(combine(np.ones(len(sizes)), sizes).symmetric_part())
        self._system.factorisations += 1
        return self._cholesky.exists([*self._symmetrised(terms), (shift, self.product)])

    def norm_is_below(self, matrix: Any, limit: float, *, by_elements: bool = False) -> bool:
        if by_elements:
            product, term = self._group(self._times_product(limit)), self._group([(1.0, matrix)])
            holds = product and term and definiteness.dominates(product, term, self._geometry)
            return not self._system.owners.max(not holds)
        if not (self.proves and (self._system.direct or self._system.unknowns < _DOUBLED_BELOW)):
            self.assumed = True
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

    def _times_product(self, factor: float) -> Terms:
        return [(factor * weight, matrix) for weight, matrix in self._terms]

    def _is_semidefinite(self, terms: Terms) -> bool:
        group = self._group(terms)
        holds = group and definiteness.is_semidefinite(group, self._geometry)
        return not self._system.owners.max(not holds)

    def _group(self, terms: Terms) -> Group | None:
        """A sum's integrals, each once. None if those of some term are not known."""
        weights: dict[SparseMatrix, float] = {}
        for weight, matrix in terms:
            weights[matrix] = weights.get(matrix, 0.0) + weight
        used = [(weight, self._elements.get(m)) for m, weight in weights.items() if weight]
        if not all(group for _, group in used):
            return None
        return [(weight * w, part) for weight, group in used for w, part in group or ()]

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
