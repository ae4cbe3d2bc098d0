"""Solves in PETSc with matrices that share one pattern, and so one symbolic factorisation."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pde_pareto.errors import ProblemError
from pde_pareto.fem.compat import TRANSPOSED_BLOCKS, PETSc
from pde_pareto.fem.copies import Copies
from pde_pareto.fem.matrices import Refillable, SparseMatrix, petsc_comm, reclaim_memory
from pde_pareto.fem.multigrid import Nodes, Padded
from pde_pareto.fem.options import (
    Options,
    Traits,
    factorisation,
    is_direct,
    methods,
    registered,
    solves_transposed,
)
from pde_pareto.fem.residuals import Residuals
from pde_pareto.model import Array

_REASONS = {code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()}
_BAD_CHOICE = (56, 62, 63, 86, 92)  # PETSc's codes for what is unsupported, wrong or unknown
_REFINEMENTS = 2  # steps of iterative refinement that a factorisation gets to pass its check


class SolveError(ProblemError):
    """A factorisation broke down, or a solve missed its tolerance."""


@dataclass
class Setting:
    """What the solvers of one problem share."""

    traits: Traits
    user: Options
    nodes: Nodes | None
    factorisations: int = 0


class Solver:
    """Tries the methods for a matrix in turn, and checks every solution. Collective over owners.

    While the matrix is made of copies of one block, only that block is factorised.
    """

    def __init__(self, matrix: SparseMatrix, setting: Setting) -> None:
        matrix.rows.sort_indices()
        self._whole, self._setting = matrix, setting
        self._methods: dict[int, _Method] = {}
        self._choose(Copies.of(matrix))
        self.set_values(matrix.rows.data)

    def set_values(self, values: Array) -> None:
        """Put other entries in the matrix's pattern. The next solve factorises."""
        shared = None if self.copies is None else self.copies.values(values)
        if shared is None and self.copies is not None:
            self._choose(None)
        self._values, self._turn, self._fresh = values if shared is None else shared, 0, True

    def release(self) -> None:
        """Give back the factors' memory. The next solve starts anew."""
        while self._methods:
            self._methods.popitem()[1].destroy()
        self._fresh = True

    def solve(self, block: Array, *, transpose: bool = False) -> Array:
        """The solution for each row of the block."""
        if self.copies is None or not len(block):
            return self._solve(block, transpose)
        loads = self.copies.apart(block)
        loaded = self._whole.owners.max(loads.any(axis=1)) > 0  # an adjoint is zero in most cases
        solutions = np.zeros(loads.shape)
        solutions[loaded] = self._solve(loads[loaded], transpose)
        return self.copies.joined(solutions)

    def _choose(self, copies: Copies | None) -> None:
        self.release()
        self.copies, self._matrix, self._nodes = copies, self._whole, self._setting.nodes
        traits = self._setting.traits
        if copies is not None:
            self._matrix, self._nodes = copies.matrix, copies.nodes(self._nodes)
            traits = traits._replace(unknowns=traits.unknowns // copies.count)
        self._options = methods(traits, self._matrix.symmetric, self._setting.user)
        self.direct = is_direct(self._options[0])

    def _solve(self, block: Array, transpose: bool) -> Array:
        if not len(block):
            return block.copy()
        while True:
            if self._turn not in self._methods:
                options, nodes = self._options[self._turn], self._nodes
                self._methods[self._turn] = _Method(self._matrix, options, self._setting, nodes)
            method = self._methods[self._turn]
            try:
                if self._fresh:
                    method.set_values(self._values)
                    self._setting.factorisations += 1
                solutions = method.solve(block, transpose and not self._matrix.symmetric)
            except SolveError:
                self.release()  # PETSc does not recover from all failures
                if self._turn + 1 == len(self._options):
                    raise
                self._turn += 1
            else:
                self._fresh = False
                return solutions


def negative_eigenvalues(matrix: SparseMatrix, setting: Setting) -> int:
    """How many a symmetric matrix has, by the inertia of its factorisation. Collective.

    Zero if it is partitioned, and this PETSc has no MUMPS to tell.
    """
    options = factorisation(True) | {"pc_type": "cholesky"}
    if options["pc_factor_mat_solver_type"] != "mumps":
        if matrix.owners.size > 1:
            return 0
        options["pc_factor_mat_solver_type"] = "petsc"
        return int(_factors(matrix, options, setting).getInertia()[0])
    return int(_factors(matrix, options, setting).getMumpsInfog(12))


def determinant_sign(matrix: SparseMatrix, setting: Setting) -> int:
    """Zero if this PETSc has no MUMPS to tell. Collective."""
    options = factorisation(False) | {"mat_mumps_icntl_33": "1"}
    if options["pc_factor_mat_solver_type"] != "mumps":
        return 0
    return int(np.sign(_factors(matrix, options, setting).getMumpsRinfog(12)))


def _factors(matrix: SparseMatrix, options: Options, setting: Setting) -> Any:
    method = _Method(matrix, options, setting, None)
    method.ksp.setUp()
    setting.factorisations += 1
    return method.ksp.pc.getFactorMatrix()


class _Method:
    """One KSP, and a second for the transpose if the first cannot be trusted with that."""

    def __init__(
        self, pattern: SparseMatrix, options: Options, setting: Setting, nodes: Nodes | None
    ) -> None:
        self._options, self._setting, self._owners = options, setting, pattern.owners
        package = options.get("pc_factor_mat_solver_type") if is_direct(options) else None
        self._padded = None
        if nodes is not None and not is_direct(options):
            self._padded = Padded(pattern, nodes)
            self._entries = Refillable(self._padded.rows, pattern.owners, nodes.block)
            self._padded.attach_rigid_motions(self._entries.petsc)
        else:
            self._entries = Refillable(pattern.rows, pattern.owners)
        self._mat = self._entries.petsc
        rows = pattern.rows if self._padded is None else self._padded.rows
        self._residuals = Residuals(self._mat, rows, pattern.owners)
        # PETSc's own orderings would take the pattern as symmetric too, which rounding may spoil.
        if pattern.symmetric and package != "petsc":
            self._mat.setOption(PETSc.Mat.Option.SYMMETRIC, True)
            self._mat.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        self._solution, self._load = self._mat.createVecs()
        self.ksp = self._new_ksp(self._mat)
        self._transposed: Any = None
        self._transposes = solves_transposed(options, setting.user)
        self._name = f"{options['ksp_type']} with {options['pc_type']}"
        once = options["ksp_type"] == "preonly"
        self._tolerance = 1e-12 if once else max(1e-8, 100 * self.ksp.rtol)
        self._blocked = once and package == "mumps"
        if package == "mumps":
            reclaim_memory()
        self._refinements = _REFINEMENTS if is_direct(options) else 0

    def destroy(self) -> None:
        if self._transposed is not None:
            self._transposed.destroy()
        for item in (self.ksp, self._mat, self._solution, self._load, self._residuals):
            item.destroy()

    def set_values(self, values: Array) -> None:
        if self._padded is not None:
            values = self._padded.values(values)
        self._entries.fill(values)
        self._residuals.set_values(values)
        self._transposed_is_stale = True

    def solve(self, block: Array, transpose: bool) -> Array:
        loads = block if self._padded is None else self._padded.widened(block)
        solutions = self._unchecked(loads, transpose)
        for left in range(self._refinements, -1, -1):
            residuals, errors = self._residuals.measure(
                loads, solutions, transpose, self._tolerance
            )
            if errors.max() <= self._tolerance:
                return solutions if self._padded is None else self._padded.narrowed(solutions)
            if not (left and np.isfinite(errors).all()):
                break
            wrong = errors > self._tolerance
            solutions[wrong] += self._unchecked(residuals[wrong], transpose)
        raise SolveError(
            f"PETSc's {self._name} did not converge (relative residual {errors.max():.1e}"
            f"{' of an adjoint' if transpose else ''})"
        )

    def _new_ksp(self, matrix: Any) -> Any:
        ksp = PETSc.KSP().create(petsc_comm(self._owners))
        ksp.setOptionsPrefix(registered(self._options, self._setting.user))
        ksp.setOperators(matrix)
        try:
            ksp.setFromOptions()
        except PETSc.Error as error:
            raise _refusal(error) from None
        return ksp

    def _transposed_ksp(self) -> Any:
        """A KSP for an explicit transpose, which costs a factorisation of its own."""
        if self._transposed is None:
            matrix = self._mat.transpose(PETSc.Mat())
            if self._padded is not None:
                self._padded.attach_rigid_motions(matrix)
            self._transposed = self._new_ksp(matrix)
        elif self._transposed_is_stale:
            matrix = self._transposed.getOperators()[0]
            self._mat.transpose(matrix)
            matrix.assemble()
        self._setting.factorisations += self._transposed_is_stale
        self._transposed_is_stale = False
        return self._transposed

    def _unchecked(self, loads: Array, transpose: bool) -> Array:
        try:
            if transpose and not self._transposes:
                return self._one_by_one(self._transposed_ksp(), loads, False)
            if self._blocked and len(loads) > 1 and (TRANSPOSED_BLOCKS or not transpose):
                return self._all_at_once(loads, transpose)
            return self._one_by_one(self.ksp, loads, transpose)
        except PETSc.Error as error:
            if error.ierr in _BAD_CHOICE:
                raise _refusal(error) from None
            raise SolveError(f"PETSc's {self._name} failed: {_cause(error)}") from None

    def _one_by_one(self, ksp: Any, loads: Array, transpose: bool) -> Array:
        solve = ksp.solveTranspose if transpose else ksp.solve
        solutions = np.empty(loads.shape)
        for load, solution in zip(loads, solutions, strict=True):
            self._load.setArray(load)
            solve(self._load, self._solution)
            self._check_reason(ksp)
            solution[:] = self._solution.getArray(True)
        return solutions

    def _all_at_once(self, loads: Array, transpose: bool) -> Array:
        self.ksp.pc.setUp()
        factors = self.ksp.pc.getFactorMatrix()
        if factors.getMumpsInfog(1) < 0:
            return self._one_by_one(self.ksp, loads, transpose)  # which says why
        solutions = np.zeros(loads.shape)
        size = self._load.sizes, (PETSc.DECIDE, len(loads))
        dense = [
            PETSc.Mat().createDense(size, array=array, comm=self._mat.comm)
            for array in (np.array(loads).ravel(), solutions.ravel())
        ]
        (self.ksp.matSolveTranspose if transpose else self.ksp.matSolve)(*dense)
        for matrix in dense:
            matrix.destroy()
        self._check_reason(self.ksp)
        return solutions

    def _check_reason(self, ksp: Any) -> None:
        if (reason := ksp.getConvergedReason()) < 0:
            steps = ksp.getIterationNumber()
            raise SolveError(
                f"PETSc's {self._name} did not converge ({_REASONS.get(reason, reason)}"
                f"{f' after {steps} iterations' if steps else ''})"
            )


def _refusal(error: Any) -> ProblemError:
    return ProblemError(f"PETSc refuses its options: {_cause(error)}. Check petsc_options.")


def _cause(error: Any) -> str:
    """The message at the end of PETSc's traceback."""
    lines = [line.partition("] ")[2] for line in str(error).splitlines() if " at " not in line]
    return " ".join(line for line in lines if line and "petsc.org" not in line) or str(error)
