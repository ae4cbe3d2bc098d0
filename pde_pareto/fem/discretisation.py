"""From a Problem to its affine system: split, compile, assemble and lift. All is collective.

The state is ``lift(u) + y``, where y is zero on the Dirichlet boundary.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pde_pareto.affine import Objective, Term
from pde_pareto.errors import ProblemError
from pde_pareto.fem import regularity, sums, thetas
from pde_pareto.fem.assembly import Assembler
from pde_pareto.fem.dirichlet import Lift, dirichlet_data, is_nodal
from pde_pareto.fem.elements import Geometry, Group
from pde_pareto.fem.integrals import SplitObjective, SplitProblem, Terms, Weights, split_problem
from pde_pareto.fem.matrices import SparseMatrix
from pde_pareto.fem.multigrid import nodes_of
from pde_pareto.fem.numbering import Numbering
from pde_pareto.fem.operator import Operator
from pde_pareto.fem.options import PARTITION_FROM, Options, Traits, is_direct, methods
from pde_pareto.fem.probed import AffinePeaks, Probed
from pde_pareto.fem.problem import Problem
from pde_pareto.fem.solvers import Setting
from pde_pareto.fem.split import Splitter
from pde_pareto.fem.system import System
from pde_pareto.fem.thetas import ONE, Bounds, Theta
from pde_pareto.model import Array
from pde_pareto.runtime.ranks import Ranks

# A state that varies by less than this share of its size is taken about a typical state.
_STEADY = 0.03


class Discretisation:
    #: Terms of a functional that do not hold the state.
    most_constants = sums.MOST_TERMS

    def __init__(self, problem: Problem, partition: bool | None, options: Options) -> None:
        self.problem = problem
        mesh = problem.space.mesh
        self.ranks = Ranks(mesh.comm)
        self.bounds = Bounds(problem.parameter_names, problem.lower, problem.upper)
        self.forms, (prescribed, lift) = self._split()
        self.assemble = Assembler(mesh, self.forms.needed())

        dofmap = problem.space.dofmap
        if partition is None:
            size = dofmap.index_map.size_global * dofmap.index_map_bs
            partition = size >= PARTITION_FROM[mesh.topology.dim]
        self.numbering = Numbering(problem.space, prescribed, self.ranks, partition=partition)
        self._lift = {theta: self.numbering.with_ghosts(vector) for theta, vector in lift.items()}
        self._curvatures: dict[Any, tuple[Any, SparseMatrix]] = {}
        #: What each matrix of the system was assembled from, where that is known.
        self.elements: dict[SparseMatrix, list[Group] | None] = {}
        self.geometry = Geometry.of(mesh)

        operator, load = self._equation(options)
        self.operator = operator
        objectives = [self._objective(split) for split in self.forms.functionals]
        self.system: Any = System(operator, load, objectives, self.bounds)
        if problem.probes:
            peaks = AffinePeaks(problem, self.numbering, self.system, operator, self._lift)
            self.system = Probed(self.system, peaks)
        self._curvatures.clear()

    def lift(self, u: Array) -> Array:
        weights = self.bounds.values([*map(thetas.written, self._lift)], u)
        return sum(map(np.multiply, weights, self._lift.values()), self._zeros())

    def entries(self, u: Array, y: Array) -> Array:
        """The entries of the state's Function."""
        return self.lift(u) + self.numbering.local(y)

    def _split(self) -> tuple[SplitProblem, tuple[Array, Lift]]:
        splitter = Splitter(self.problem, self.bounds)
        forms = split_problem(self.problem, splitter)
        return forms, dirichlet_data(self.problem, splitter, self.ranks)

    def _equation(self, options: Options) -> tuple[Operator, list[Term[Array]]]:
        contributions = self._assembled(self.forms.a, "the form a")
        loads = self._assembled(self.forms.L, "the form L")
        matrices = {theta: self.numbering.matrix(part) for theta, part in contributions.items()}
        self.elements |= {m: self._elements(self.forms.a, t) for t, m in matrices.items()}
        terms = [Term(thetas.written(t), m) for t, m in matrices.items() if self._any(m.rows.data)]
        if not terms:
            raise ProblemError("The operator is singular: a is zero. Check its coefficients.")
        operator = Operator(terms, self._setting(options))
        regularity.check(operator, self.bounds, [*self.problem.targets.values()])
        equation = System(operator, self._lifted(loads, contributions, -1.0), [], self.bounds)
        self._fill_targets(equation)
        if any(split.curvature for split in self.forms.functionals):
            self._recentre(equation)
        return operator, self._lifted(loads, contributions, -1.0)

    def _fill_targets(self, equation: System) -> None:
        for function, point in self.problem.targets.items():
            function.x.array[:] = self.entries(point, equation.state(point))

    def _elements(self, terms: Terms, theta: Theta) -> list[Group] | None:
        return self.assemble.elements(terms[theta])

    def _recentre(self, equation: System) -> None:
        """Move a large, steady part of the state into the lift.

        Expanded about zero, the squared misfit of a temperature near 300 K would be the small
        difference of large terms. The state at the reference point is its own natural origin.
        """
        u = self.bounds.reference
        snapshot = equation.snapshot(u, sensitivities=True)
        change = (self.bounds.upper - self.bounds.lower) @ abs(snapshot.sensitivities)
        largest = self.ranks.max(
            [abs(vector).max(initial=0) for vector in (change, snapshot.state)]
        )
        if largest[0] < _STEADY * largest[1]:
            origin = self.entries(u, snapshot.state)
            varying = {self.bounds.offset(t)[1]: g for t, g in self._lift.items() if t != ONE}
            self._lift = {ONE: origin} | varying

    def _objective(self, split: SplitObjective) -> Objective:
        where = split.where
        with self.problem.at(self.bounds.reference, self._lift.get(ONE, self._zeros())):
            values = self._assembled(split.value, where)
            slopes = self._assembled(split.slope, where)
        quadratic = []
        curvatures: dict[Theta, Any] = {}
        for given, weights in split.curvature.items():
            for theta, scale, contribution, matrix in self._curvature(given, weights, where):
                add_to(curvatures, theta, scale * contribution)
                if self._any(matrix.rows.data):
                    quadratic.append(Term(scale * thetas.written(theta), matrix))

        # Values and slopes were assembled at the fixed part of the lift. Add the rest.
        varying = {theta: vector for theta, vector in self._lift.items() if theta != ONE}
        constant: dict[Theta, float] = defaultdict(float, values)
        for theta, value in _products(slopes, varying):
            constant[theta] += value
        for theta, slope in _products(curvatures, varying):
            for both, value in _products({theta: slope}, varying):
                constant[both] += value / 2
        sums.check_length(constant, self.most_constants)
        totals = self.ranks.sum(np.array([*constant.values()], float)).tolist()
        return Objective(
            tuple(quadratic),
            tuple(self._lifted(slopes, curvatures, 1.0, varying)),
            thetas.written_sum(dict(zip(constant, totals, strict=True))) + split.cost,
        )

    def _curvature(
        self, theta: Theta, weights: Weights, where: str
    ) -> list[tuple[Theta, float, Any, SparseMatrix]]:
        """Terms with a factor, so that objectives with multiples of one matrix share it."""
        scale = next(iter(weights.values())) or 1.0
        key = tuple((integral, weight / scale) for integral, weight in weights.items())
        if key not in self._curvatures:
            contribution = self.assemble(dict(key), where)
            self._curvatures[key] = contribution, self.numbering.matrix(contribution)
            self.elements[self._curvatures[key][1]] = self.assemble.elements(dict(key))
        return [(theta, scale, *self._curvatures[key])]

    def _lifted(
        self,
        vectors: Mapping[Theta, Array],
        matrices: Mapping[Theta, Any],
        sign: float,
        lift: Mapping[Theta, Array] | None = None,
    ) -> list[Term[Array]]:
        """The terms of ``vectors + sign * matrices @ lift`` on the free unknowns."""
        total = dict(vectors)
        for theta, product in _products(matrices, self._lift if lift is None else lift):
            total[theta] = total.get(theta, 0.0) + sign * product
            sums.check_length(total)
        shares = {theta: self.numbering.vector(vector) for theta, vector in total.items()}
        return [Term(thetas.written(t), share) for t, share in shares.items() if self._any(share)]

    def _assembled(self, terms: Terms, where: str) -> dict[Theta, Any]:
        return {theta: self.assemble(weights, where) for theta, weights in terms.items()}

    def _setting(self, options: Options) -> Setting:
        space, numbering = self.problem.space, self.numbering
        partitioned = numbering.owners.size > 1
        traits = Traits(numbering.unknowns, space.mesh.topology.dim, partitioned, is_nodal(space))
        iterative = not is_direct(methods(traits, True, options)[0])
        blocked = iterative and traits.nodal and numbering.block > 1
        return Setting(traits, options, nodes_of(space, numbering) if blocked else None)

    def _any(self, entries: Array) -> bool:
        return bool(self.ranks.max(entries.any()))

    def _zeros(self) -> Array:
        return np.zeros(len(self.problem.state.x.array))


def add_to(parts: dict[Theta, Any], theta: Theta, part: Any) -> None:
    parts[theta] = parts[theta] + part if theta in parts else part


def _products(
    parts: Mapping[Theta, Any], lift: Mapping[Theta, Array]
) -> Iterator[tuple[Theta, Any]]:
    for theta, part in parts.items():
        for other, vector in lift.items():
            yield thetas.product(theta, other), part @ vector
