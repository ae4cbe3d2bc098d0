"""Values, Jacobians and Hessians of functionals J(y, u), where F(y, u) = 0.

With A the Jacobian of F, the adjoint solves ``A^T p = dJ/dy``. A prime is a derivative along a
direction of the parameters and the state together. With g(u) the Dirichlet data,

    dJ/du_j       = (J - p . F)'[e_j, g_j]
    s_j           = g_j - A^-1 F'[e_j, g_j]
    d2J/du_j du_l = (J - p . F)''[(e_j, s_j), (e_l, s_l)] + (J - p . F)'[0, g_jl].
"""

import itertools
from typing import NamedTuple

import numpy as np

from pde_pareto.errors import ProblemError
from pde_pareto.expressions.coefficients import Coefficients
from pde_pareto.expressions.tree import Expression
from pde_pareto.fem.dirichlet import is_nodal
from pde_pareto.fem.general.boundary import Boundary
from pde_pareto.fem.general.forms import Compiled, Forms
from pde_pareto.fem.general.lifts import separated
from pde_pareto.fem.general.sites import Sites, sites_of
from pde_pareto.fem.general.states import States
from pde_pareto.fem.integrals import Weights
from pde_pareto.fem.multigrid import nodes_of
from pde_pareto.fem.numbering import Numbering
from pde_pareto.fem.options import PARTITION_FROM, Options, Traits, is_direct, methods
from pde_pareto.fem.problem import Problem
from pde_pareto.fem.solvers import Setting, SolveError
from pde_pareto.fem.thetas import Bounds
from pde_pareto.model import Array, Jet
from pde_pareto.runtime.ranks import Ranks


class Solution(NamedTuple):
    """What one point yields. Vectors are those of the system, one a row."""

    jet: list[Array]  # of the integrals alone: (k,), (k, n), (k, n, n)
    slopes: Array  # (k, size): dJ/dy
    adjoints: Array  # (k, size)
    changes: Array  # (n, size): F'[e_j, g_j]
    sensitivities: Array  # (n, size), if they were needed


class GeneralSystem:
    """dolfinx assembles on the user's mesh, so all methods are collective over its ranks.

    The linear systems are copied to each rank or partitioned, as those of an affine problem are.
    """

    def __init__(
        self, problem: Problem, partition: bool | None, options: Options, *, linear: bool
    ) -> None:
        self.problem, space = problem, problem.space
        self.ranks = Ranks(space.mesh.comm)
        self.bounds = Bounds(problem.parameter_names, problem.lower, problem.upper)
        self.forms = Forms(problem)
        if not self.forms.jacobian:
            raise ProblemError("The equation does not depend on the state. Check its coefficients.")
        self.boundary = Boundary(problem, self.bounds, self.ranks)
        dofmap, dimension = space.dofmap, space.mesh.topology.dim
        if partition is None:
            partition = (
                dofmap.index_map.size_global * dofmap.index_map_bs >= PARTITION_FROM[dimension]
            )
        self.numbering = Numbering(space, self.boundary.prescribed, self.ranks, partition=partition)
        self.owners, self.size = self.numbering.owners, self.numbering.size
        self.unknowns = self.numbering.unknowns

        of_newton = {key: value for key, value in options.items() if key.startswith("snes_")}
        options = {key: value for key, value in options.items() if key not in of_newton}
        traits = Traits(self.unknowns, dimension, self.owners.size > 1, is_nodal(space))
        self.direct = is_direct(methods(traits, True, options)[0])
        blocked = not self.direct and traits.nodal and self.numbering.block > 1
        self.setting = Setting(
            traits, options, nodes_of(space, self.numbering) if blocked else None
        )
        self.states = States(
            self.forms,
            self.boundary,
            self.numbering,
            self.bounds,
            guess=None if linear else self.numbering.with_ghosts(problem.state.x.array.copy()),
            setting=self.setting,
            options=of_newton,
        )
        self._costs = Coefficients(self.forms.costs, problem.parameter_names)
        self._last: tuple[bytes, Solution] | None = None
        #: Why some corner of the bounds has no solution, if the checks met one.
        self.failure: ProblemError | None = None

    @property
    def factorisations(self) -> int:
        return self.setting.factorisations

    @factorisations.setter
    def factorisations(self, count: int) -> None:
        self.setting.factorisations = count

    def release(self) -> None:
        """Give back the memory of the Jacobian's factors, until the next solve."""
        self.states.jacobian.release()

    def fill_targets(self) -> None:
        for function, point in self.problem.targets.items():
            for target in (function, self.forms.copies.get(function, function)):
                target.x.array[:] = self.states.at(point)

    def jet(self, u: Array, order: int) -> Jet:
        jet = self._costs.derivatives(u, order)
        for b, point in enumerate(u):
            for whole, part in zip(jet, self.solution(point, order).jet, strict=False):
                whole[b] += part
        for array, kind in zip(jet, ("", "'s gradient", "'s Hessian"), strict=False):
            if not np.isfinite(array).all():
                raise self._not_finite(u[np.argwhere(~np.isfinite(array))[0, 0]], kind)
        return Jet(*jet)

    def solution(self, u: Array, order: int, *, sensitivities: bool = False) -> Solution:
        if self._last is not None and self._last[0] == u.tobytes():
            last = self._last[1]
            if len(last.jet) > order and len(last.sensitivities) >= sensitivities:
                return last
        entries = self.states.at(u)
        try:
            solution = self._differentiated(u, entries, order, sensitivities or order == 2)
        except SolveError as error:
            raise self.states.singular(u, error) from None
        self._last = u.tobytes(), solution
        return solution

    def lift(self, u: Array, *by: int) -> Array:
        """The Dirichlet data or their derivative by some parameters, as a Function's entries."""
        return self.numbering.with_ghosts(self.boundary.values(u, *by))

    def integrands(self, thetas: list[Expression]) -> list[Sites]:
        """The forms at their quadrature points. Their functions of the parameters join the list."""
        return sites_of(self.forms, self.bounds.names, thetas)

    def lifts(self) -> tuple[list[Expression], Array]:
        """The Dirichlet data as a sum of thetas times a Function's entries."""
        thetas, rows = separated(self.boundary, self.bounds, self.ranks)
        return thetas, np.reshape([*map(self.numbering.with_ghosts, rows)], rows.shape)

    def parts(self) -> Array:
        """(parts, size): which of the system's unknowns belong to each part of a mixed space."""
        space = self.problem.space
        if not space.ufl_element().is_mixed:
            return np.ones((1, self.size), bool)
        marks = np.zeros(len(self.boundary.prescribed))
        for i in range(space.num_sub_spaces):
            marks[space.sub(i).dofmap.list] = i
        return self.numbering.restricted(marks) == np.arange(space.num_sub_spaces)[:, None]

    def _differentiated(self, u: Array, entries: Array, order: int, sensitive: bool) -> Solution:
        forms, numbering, jacobian = self.forms, self.numbering, self.states.jacobian
        forms.point.set(u, entries)
        values = self.ranks.sum([float(forms.assemble.scalar(J)) for J in forms.functionals])
        none = np.empty((0, self.size))
        if order == 0:
            return Solution([values], none, none, none, none)

        vectors = [numbering.vector(forms.assemble.vector(g, len(entries))) for g in forms.slopes]
        slopes = np.reshape(vectors, (len(vectors), self.size))
        units, lifts = np.eye(len(u)), [self.lift(u, j) for j in range(len(u))]
        along = []
        for unit, lift in zip(units, lifts, strict=True):
            forms.first.set(unit, lift)
            along.append(self._assembled(forms.assemble, forms.changes))
        changes, explicit = map(np.array, zip(*along, strict=True))
        if self.owners.max(not (np.isfinite(slopes).all() and np.isfinite(changes).all())):
            raise self._not_finite(u, "'s gradient")
        self.states.linearise(u, entries)
        adjoints, stateful = np.zeros_like(slopes), [bool(slope) for slope in forms.slopes]
        adjoints[stateful] = jacobian.solve(slopes[stateful], transpose=True)
        jet = [values, explicit.T - self.owners.sum(adjoints @ changes.T)]
        sensitivities = jacobian.solve(-changes) if sensitive else none
        if order == 2:
            steps = [g + numbering.local(s) for g, s in zip(lifts, sensitivities, strict=True)]
            jet.append(self._hessians(u, steps, adjoints))
        return Solution(jet, slopes, adjoints, changes, sensitivities)

    def _hessians(self, u: Array, steps: list[Array], adjoints: Array) -> Array:
        forms, n, units = self.forms, len(u), np.eye(len(u))

        def lagrangian(assemble: Compiled, weights: list[Weights]) -> Array:
            residual, functionals = self._assembled(assemble, weights)
            return functionals - self.owners.sum(adjoints @ residual)

        hessians = np.empty((len(adjoints), n, n))
        for j, k in itertools.combinations_with_replacement(range(n), 2):
            forms.first.set(units[j], steps[j])
            forms.second.set(units[k], steps[k])
            entry = lagrangian(*forms.curvatures)
            if self.boundary.symbols and self.ranks.max((bend := self.lift(u, j, k)).any()):
                forms.first.set(0 * u, bend)
                entry += lagrangian(forms.assemble, forms.changes)
            hessians[:, j, k] = hessians[:, k, j] = entry
        return hessians

    def _assembled(self, assemble: Compiled, weights: list[Weights]) -> tuple[Array, Array]:
        """A derivative of the residual, and the same of each functional."""
        vector = assemble.vector(weights[0], len(self.boundary.prescribed))
        numbers = [float(assemble.scalar(J)) for J in weights[1:]]
        return self.numbering.vector(vector), self.ranks.sum(numbers)

    def _not_finite(self, u: Array, kind: str) -> ProblemError:
        return ProblemError(
            f"An objective or output{kind} is NaN or infinite at {self.bounds.describe(u)}. Look "
            "for a division by zero, or a root or logarithm of what is not positive there. Add a "
            "small number under such a root, or narrow the bounds."
        )
