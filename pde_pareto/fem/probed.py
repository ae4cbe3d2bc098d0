"""A system with its peaks. Their rows among its functionals are zero until they are filled here."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from pde_pareto.affine import Snapshot
from pde_pareto.expressions.coefficients import Coefficients
from pde_pareto.fem import thetas
from pde_pareto.fem.nodes import peak_of
from pde_pareto.fem.numbering import Numbering
from pde_pareto.fem.operator import Operator
from pde_pareto.fem.problem import Problem
from pde_pareto.fem.solvers import SolveError
from pde_pareto.fem.thetas import Theta
from pde_pareto.model import Array, Jet
from pde_pareto.peaks import Peak, Peaks, packed
from pde_pareto.runtime.ranks import Ranks


class Probed:
    """All but ``jet`` and ``snapshot`` is the system's own."""

    def __init__(self, system: Any, peaks: "MeshPeaks") -> None:
        vars(self).update(_system=system, peaks=peaks)

    def __getattr__(self, name: str) -> Any:
        return getattr(vars(self).get("_system"), name)

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(self._system, name, value)

    def on_branch(self, nodes: Array) -> "Probed":
        return Probed(self._system, self.peaks.on_branch(nodes))

    def jet(self, u: Array, order: int) -> Jet:
        # A point at a time, so that its factorisation serves the integrals and the peaks.
        jets = [self._filled(self._system.jet(at, order), at, order) for at in u[:, None]]
        if not jets:
            return self._system.jet(u, order)
        return Jet(*map(np.concatenate, zip(*jets, strict=True)))

    def snapshot(self, u: Array, *, sensitivities: bool = False) -> Snapshot:
        snapshot = self._system.snapshot(u, sensitivities=sensitivities)
        return snapshot._replace(jet=self._filled(snapshot.jet, u[None], 1))

    def _filled(self, jet: Jet, u: Array, order: int) -> Jet:
        jet = self.peaks.added_to(jet, u, order)
        self.peaks.check_finite(jet, u)
        return jet


class MeshPeaks(Peaks):
    """The fields are the sum of ``tables[row] @ state`` over the ranks that share the state."""

    def __init__(self, problem: Problem, numbering: Numbering, owners: Ranks) -> None:
        rows = [*problem.functionals]
        self.parts: dict[int, Peak] = {}
        self.tables: dict[int, sparse.csr_array] = {}
        for own, (name, probe) in problem.probes.items():
            row = rows.index(own)
            self.parts[row], self.tables[row] = peak_of(problem, name, probe, numbering)
        self.owners = owners

    def states(self, u: Array, order: int) -> Array:
        return np.array([self._state(point, order) for point in u])

    def fields(self, row: int, states: Array) -> Array:
        fields = self.owners.sum((self.tables[row] @ states.T).T)
        return fields.reshape(len(states), -1, len(self.parts[row]))

    def fields_at(self, row: int, states: Array, nodes: Array) -> Array:
        pairs = zip(nodes[:, None], states, strict=True)
        return self.owners.sum([(self.rows(row, node) @ x.T).T for node, x in pairs])

    def rows(self, row: int, nodes: Array) -> sparse.csr_array:
        """Those of a table that give the fields of some nodes, one node after another."""
        table = self.tables[row]
        return table[
            np.add.outer(nodes, np.arange(0, table.shape[0], len(self.parts[row]))).ravel()
        ]

    @abstractmethod
    def _state(self, u: Array, order: int) -> Array:
        """(J, size), at one point."""


class AffinePeaks(MeshPeaks):
    """The state is this rank's share of the free unknowns, and then the thetas of the lift."""

    def __init__(
        self,
        problem: Problem,
        numbering: Numbering,
        system: Any,
        operator: Operator,
        lift: Mapping[Theta, Array],
    ) -> None:
        super().__init__(problem, numbering, numbering.owners)
        names, ranks = problem.parameter_names, Ranks(problem.space.mesh.comm)
        self.lift = Coefficients([*map(thetas.written, lift)], names)
        vectors = np.reshape([*lift.values()], (len(lift), len(problem.state.x.array)))
        for row, table in self.tables.items():
            lifted = ranks.sum(table @ vectors.T) * (self.owners.rank == 0)
            both = numbering.functionals(table), sparse.csr_array(lifted)
            self.tables[row] = sparse.csr_array(sparse.hstack(both))
        self._system, self._operator = system, operator
        self._thetas = Coefficients([t.theta for t in (*system.operator, *system.load)], names)
        self._loads = np.reshape([t.part for t in system.load], (len(system.load), system.size))

    def symbols(self, row: int) -> set[str]:
        return super().symbols(row).union(*(theta.symbols for theta in self.lift.expressions))

    def _state(self, u: Array, order: int) -> Array:
        """Differentiate ``A y = f``: each derivative of y takes one solve."""
        a, f = np.hsplit(packed(self._thetas, u[None], order)[0], [len(self._operator.terms)])
        right, n, terms = f @ self._loads, len(u), self._operator.stack
        try:
            solver = self._operator.at(a[0].copy())
            jet = solver.solve(right[:1])
            if order:
                right -= a @ terms.apply(jet[0])
                jet = np.vstack([jet, solver.solve(right[1 : 1 + n])])
            if order == 2:
                j, k = np.triu_indices(n)
                mixed = np.einsum("jq,kqs->jks", a[1 : 1 + n], terms.apply(jet[1:]))
                jet = np.vstack([jet, solver.solve(right[1 + n :] - mixed[j, k] - mixed[k, j])])
        except SolveError:
            self._system.state(u)  # which says what failed
            raise
        return np.hstack([jet, packed(self.lift, u[None], order)[0]])


class GeneralPeaks(MeshPeaks):
    """The state is the entries of its Function."""

    def __init__(self, system: Any) -> None:
        super().__init__(system.problem, system.numbering, system.ranks)
        self._system = system

    def _state(self, u: Array, order: int) -> Array:
        system = self._system
        jet = [system.states.at(u)]
        if order:
            free = system.solution(u, 1, sensitivities=True).sensitivities
            jet += [system.lift(u, j) + system.numbering.local(s) for j, s in enumerate(free)]
        if order == 2:
            jet += list(self._curvatures(u, jet[0], jet[1:]))
        return np.array(jet)

    def _curvatures(self, u: Array, entries: Array, steps: list[Array]) -> Iterator[Array]:
        """The residual stays zero along the solutions, and so does its second derivative."""
        system, units = self._system, np.eye(len(u))
        forms, numbering = system.forms, system.numbering
        compiled, (curvature, *_) = forms.curvatures
        system.states.linearise(u, entries)
        forms.point.set(u, entries)
        for j, k in zip(*np.triu_indices(len(u)), strict=True):
            forms.first.set(units[j], steps[j])
            forms.second.set(units[k], steps[k])
            change = compiled.vector(curvature, len(entries))
            forms.first.set(0 * u, bend := system.lift(u, j, k))
            change += forms.assemble.vector(forms.changes[0], len(entries))
            free = system.states.jacobian.solve(-numbering.vector(change)[None])[0]
            yield bend + numbering.local(free)
