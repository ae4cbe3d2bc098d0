"""The finite element model of a Problem."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from pde_pareto.errors import ProblemError
from pde_pareto.fem.compat import dolfinx

# isort: split
from pde_pareto.fem import checks, vtk
from pde_pareto.fem.blocks import blocks_of
from pde_pareto.fem.discretisation import Discretisation
from pde_pareto.fem.general import checks as general_checks
from pde_pareto.fem.general.system import GeneralSystem
from pde_pareto.fem.kinds import Kind, is_quadratic, linear_problem
from pde_pareto.fem.options import user_options
from pde_pareto.fem.probed import GeneralPeaks, Probed
from pde_pareto.fem.problem import Problem
from pde_pareto.fem.sums import Unsplittable
from pde_pareto.model import Array, Jet, Model, as_points
from pde_pareto.runtime.ranks import world
from pde_pareto.runtime.storage import PathLike
from pde_pareto.scene import Scene

if TYPE_CHECKING:
    from pde_pareto.affine import Blocks
    from pde_pareto.fem.spectra import Spectra
    from pde_pareto.reduction.interpolated import InterpolationError


class FullModel(Model):
    """Exact values, Jacobians and Hessians of a Problem, of whichever ``kind`` it is.

    Building it is collective over the mesh's ranks, and reads the present values of all Functions
    and Constants. Each rank gets a copy of a small problem, and evaluates on its own. A large one
    stays partitioned: then ``collective`` is true, and all ranks must evaluate the same points.
    ``partition`` overrides that choice, and ``petsc_options`` that of the solver. A problem that
    is not affine is assembled at each point, so on several ranks it is always ``collective``.
    """

    #: Of a stand-in from ``interpolated``: how far it is from the exact model.
    interpolation: InterpolationError | None = None

    def __init__(
        self,
        problem: Problem,
        *,
        partition: bool | None = None,
        petsc_options: Mapping[str, Any] | None = None,
    ) -> None:
        if not isinstance(problem, Problem):
            raise ProblemError(
                f"FullModel takes a pp.Problem, not {type(problem).__name__}. "
                "For a problem file, call FullModel.from_file(path)."
            )
        if partition not in (None, True, False):
            raise ProblemError(f"partition must be True, False or None, not {partition!r}.")
        world()  # refuses the launcher of another MPI
        self.problem = problem
        self.lower, self.upper = problem.lower, problem.upper
        self.parameter_names = problem.parameter_names
        self.composition = composition = problem.composition
        self.objective_names = tuple(composition.objectives)
        self.constraint_names = tuple(composition.constraints)
        self.output_names = tuple(composition.outputs)
        self.equalities = composition.equalities
        self.partition, self.options = partition, user_options(petsc_options)
        #: The problem with ``a`` and ``L``, however it was given; None if it is not linear.
        self.linear = linear_problem(problem)
        if (discretisation := self._split()) is not None:
            checks.check(discretisation)
            self._take(discretisation)
            return
        is_linear = self.linear is not None
        self.kind = Kind.NOT_AFFINE if is_linear and is_quadratic(problem) else Kind.NONLINEAR
        self.system: Any = GeneralSystem(problem, partition, self.options, linear=is_linear)
        if problem.probes:
            self.system = Probed(self.system, GeneralPeaks(self.system))
        general_checks.check(self.system)
        self.ranks = self.system.ranks
        self.collective = self.ranks.size > 1  # dolfinx assembles on each rank's cells
        self.batch = max(1, int(2e4 / (500 + self.system.unknowns)))

    def _split(self) -> Discretisation | None:
        with suppress(Unsplittable):
            if self.linear is not None:
                return Discretisation(self.linear, self.partition, self.options)
        return None

    def _take(self, discretisation: Discretisation) -> None:
        self.kind = Kind.AFFINE
        self._discretisation = discretisation
        self.ranks, self.system = discretisation.ranks, discretisation.system
        self.collective = self.system.owners.size > 1
        # A box test takes about three points, and a point about a microsecond an unknown.
        dimension = self.problem.space.mesh.topology.dim
        cost = 200 + self.system.unknowns ** (1.1 if dimension < 3 else 1.35)
        self.batch = max(1, int(5e5 / cost))

    @classmethod
    def from_file(cls, path: PathLike) -> FullModel:
        """The model of a problem file. Collective."""
        from pde_pareto.problem.file import read

        file = read(path)
        return cls(file.problem, **file.solver)

    def around(self, discretisation: Discretisation) -> FullModel:
        """The affine model of this one's problem on another discretisation, unchecked."""
        model = copy.copy(self)
        model._take(discretisation)
        return model

    def interpolated(self, epsilon: Array | None = None) -> FullModel:
        """An affine stand-in for a model that is not affine. Collective."""
        from pde_pareto.fem.interpolation.model import interpolated

        return interpolated(self, epsilon)

    def jet(self, u: Array, order: int) -> Jet:
        return self.composition.jet(self.composition.objectives, u, self.system.jet(u, order))

    def joint_jet(self, u: Array, order: int) -> Jet:
        return self.composition.jet(self.composition.joint, u, self.system.jet(u, order))

    def output_jet(self, u: Array, order: int) -> Jet:
        if not self.output_names:
            return super().output_jet(u, order)
        return self.composition.jet(self.composition.outputs, u, self.system.jet(u, order))

    @property
    def peaks(self) -> Any:  # type: ignore[override]
        return self.system.peaks if self.problem.probes else None

    def on_branch(self, nodes: Array) -> FullModel:
        model = copy.copy(self)
        model.system = self.system.on_branch(nodes)
        return model

    def state(self, u: ArrayLike) -> Any:
        """The state at one point, as a new ``fem.Function``. Collective."""
        point = as_points(u, self.parameter_names)
        if point.ndim != 1:
            raise ProblemError(f"Give one point, of shape {self.lower.shape}, not a batch.")
        function = dolfinx.fem.Function(self.problem.space, name="state")
        if self.kind is Kind.AFFINE:
            function.x.array[:] = self._discretisation.entries(point, self.system.state(point))
        else:
            function.x.array[:] = self.system.states.at(point)
        return function

    def export(self, u: ArrayLike, path: PathLike) -> None:
        """Write the state at one point to a ``.vtu`` file, for ParaView. Collective."""
        vtk.export(self.problem, u, self.state(u), path, self.ranks)

    def sample_state(self, u: ArrayLike) -> vtk.Sample:
        """The state at one point as ``(cells, cell_types, points, values)`` of VTK. Collective."""
        return vtk.sample(self.problem, u, self.state(u), self.ranks)

    def scenes(self, u: ArrayLike) -> list[Scene]:
        """What the pictures of the part show at one point. Collective."""
        from pde_pareto.fem.scenes import scenes

        return scenes(self.problem, u, self.state(u), self.peaks, self.ranks)

    def blocks(self) -> Blocks:
        """What the reduction of a saddle point needs to know of its fields. Collective."""
        return blocks_of(self._discretisation)

    def spectra(self) -> Spectra:
        """What the error bounds need to know of the system's eigenvalues."""
        from pde_pareto.fem.spectra import Spectra

        return Spectra(self._discretisation)
