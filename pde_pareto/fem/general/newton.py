"""Newton's method with a line search, by PETSc's SNES, converged to rounding.

SNES takes its steps with our checked solves. It stops once the last factorisation is good enough to
finish with, since such a step costs a small part of a new factorisation.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pde_pareto.fem.compat import PETSc
from pde_pareto.fem.general.jacobian import Jacobian
from pde_pareto.fem.matrices import petsc_comm
from pde_pareto.fem.numbering import Numbering
from pde_pareto.fem.options import Options, registered
from pde_pareto.fem.solvers import SolveError, _refusal
from pde_pareto.model import Array

_DEFAULTS: Options = {"snes_type": "newtonls", "snes_linesearch_type": "bt", "snes_max_it": "60"}
_REASON = PETSc.SNES.ConvergedReason
_REASONS = {code: name for name, code in vars(_REASON).items() if name.isupper()}
# Steps, as shares of the state's largest entry.
_NEAR = 1e-3  # from here on, the old factorisation is tried
_CONVERGED = 1e-14
_NOISE = 1e-11  # a step that no longer shrinks is rounding if it is this small
_FINISHING_STEPS = 20


class Equation(NamedTuple):
    """Functions of the free unknowns."""

    residual: Callable[[Array], Array]
    linearise: Callable[[Array], None]  # assembles the Jacobian there
    #: The state counts as at least this large, so that zero can be a solution.
    scale: float


class Newton:
    """Collective. Any failure to converge is a ``SolveError``."""

    def __init__(self, jacobian: Jacobian, numbering: Numbering, user: Options) -> None:
        self._jacobian, self._numbering = jacobian, numbering
        self._prefix = registered(_DEFAULTS | user, user)

    def solve(self, equation: Equation, y: Array) -> Array:
        if not np.isfinite(largest := self._largest(equation.residual(y))):
            raise SolveError("the residual is NaN or infinite at the first guess")
        if largest == 0:
            return y
        run = _Run(self, equation)
        sizes, comm = (len(y), self._numbering.unknowns), petsc_comm(self._numbering.owners)
        matrix = PETSc.Mat().createPython((sizes, sizes), run, comm=comm)
        matrix.setUp()
        x, residual = matrix.createVecs()
        snes = PETSc.SNES().create(comm)
        try:
            snes.setOptionsPrefix(self._prefix)
            snes.setFunction(run.residual, residual)
            snes.setJacobian(run.linearise, matrix)
            snes.ksp.setType("preonly")
            snes.ksp.pc.setType("python")
            snes.ksp.pc.setPythonContext(run)
            try:
                snes.setFromOptions()
            except PETSc.Error as error:
                raise _refusal(error) from None
            snes.setConvergenceTest(run.test)
            x.setArray(y)
            snes.solve(None, x)
            y, reason, steps = x.getArray(True).copy(), snes.getConvergedReason(), snes.its
        finally:
            for item in (snes, matrix, x, residual):
                item.destroy()
            PETSc.garbage_cleanup(comm)  # petsc4py frees parallel objects when asked
        if run.error is not None:
            raise run.error
        # A line search also fails where there is only rounding left to gain.
        solution = self.finished(equation, y) if run.solution is None else run.solution
        if solution is None:
            raise SolveError(f"SNES ended with {_REASONS.get(reason, reason)} after {steps} steps")
        return solution

    def finished(self, equation: Equation, y: Array, residual: Array | None = None) -> Array | None:
        """The solution, if steps with the present factorisation get there quickly."""
        scale, limit = max(equation.scale, self._largest(y)), _NEAR
        for _ in range(_FINISHING_STEPS):
            residual = equation.residual(y) if residual is None else residual
            if not np.isfinite(self._largest(residual)):
                return None
            step = self._jacobian.solve(residual[None])[0]
            if (size := self._largest(step)) <= _CONVERGED * scale:
                return y - step
            if size > limit * scale:
                return y if size <= _NOISE * scale or self._is_rounding(residual, scale) else None
            y, residual, limit = y - step, None, size / scale / 4
        return None

    def _is_rounding(self, residual: Array, scale: float) -> bool:
        """An ill-conditioned Jacobian makes a large step of the rounding in the residual."""
        sums = abs(self._jacobian.matrix.rows).sum(axis=1)
        return not self._numbering.owners.max((abs(residual) > 2e-14 * scale * sums).any())

    def _largest(self, vector: Array) -> float:
        return float(self._numbering.owners.max(abs(vector).max(initial=0.0)))


class _Run:
    """What SNES calls. An error cannot pass through PETSc, so it is kept, and NaN ends the run."""

    def __init__(self, newton: Newton, equation: Equation) -> None:
        self._newton, self._equation = newton, equation
        self.solution: Array | None = None
        self.error: BaseException | None = None

    def residual(self, _: Any, x: Any, residual: Any) -> None:
        residual.setArray(self._guarded(self._equation.residual, x))

    def linearise(self, _: Any, x: Any, matrix: Any, __: Any) -> None:
        self._guarded(self._equation.linearise, x)
        matrix.assemble()

    def mult(self, _: Any, x: Any, product: Any) -> None:
        jacobian, local = self._newton._jacobian, self._newton._numbering.local
        product.setArray(self._guarded(lambda y: jacobian.product(local(y)), x))

    def apply(self, _: Any, load: Any, step: Any) -> None:
        solved = self._guarded(lambda r: self._newton._jacobian.solve(r[None])[0], load)
        step.setArray(solved if self.error is None else np.zeros(len(solved)))

    def test(self, snes: Any, steps: int, _: Any) -> int:
        if steps:
            residual = snes.getFunction()[0].getArray(True).copy()
            finished = self._guarded(
                lambda y: self._newton.finished(self._equation, y, residual), snes.getSolution()
            )
            self.solution = finished
        if self.error is not None:
            return int(_REASON.DIVERGED_LINEAR_SOLVE)
        if self.solution is not None:
            return int(_REASON.CONVERGED_SNORM_RELATIVE)
        return int(_REASON.DIVERGED_MAX_IT if steps >= snes.max_it else _REASON.ITERATING)

    def _guarded(self, function: Callable[[Array], Any], vector: Any) -> Any:
        if self.error is None:
            try:
                return function(vector.getArray(True).copy())
            except BaseException as error:
                self.error = error
        return np.full(vector.getLocalSize(), np.nan)
