"""From the snapshots to a reduced equation of a chosen accuracy."""

from dataclasses import replace

import numpy as np

from pde_pareto.model import Array
from pde_pareto.reduction.nonlinear.basis import Decomposition
from pde_pareto.reduction.nonlinear.candidates import Candidates
from pde_pareto.reduction.nonlinear.equation import Anchors, ReducedEquation
from pde_pareto.reduction.nonlinear.online.kernel import NewtonKernel
from pde_pareto.reduction.nonlinear.quadrature import Conditions
from pde_pareto.reduction.nonlinear.snapshots import Snapshots, padded

_CANDIDATES_A_SITE, _CONDITIONS_A_SITE = 16, 3
_MOST_CANDIDATES, _MOST_ROOM = 12_000, 1000
_FOR_PEAKS, _ADJOINTS_WITH_PEAKS = 10, 0.01  # a basis's tolerance, and the adjoints' weight in it


class Fitter:
    """All is collective. On unlike processors, each rank may get another equation."""

    def __init__(self, snapshots: Snapshots) -> None:
        self._snapshots, self._ranks = snapshots, snapshots.system.ranks
        self.candidates = Candidates(snapshots)
        #: How many sites the candidates and the conditions are meant for.
        self.room = 100
        self._prepared = 0, 0, 0.0

    def fit(self, tolerance: float) -> tuple[ReducedEquation, Array]:
        """The equation, and its basis in the pool. Its anchors are the snapshots.

        The quadrature's error enters a gradient as it is. That of the basis enters squared, except
        for a peak, which has no adjoint: it needs an accurate state, tested with the whole basis.
        """
        snapshots = self._snapshots
        cut = _FOR_PEAKS * tolerance if snapshots.peaks else np.sqrt(tolerance)
        while True:
            self._prepare(cut if snapshots.peaks else np.inf)
            basis = self._modes.basis(cut)
            # With nearly as many sites as conditions, a rule would meet those and no others.
            most = len(self._conditions) // 2 + len(basis)
            rules, met = self._conditions.rules(basis, tolerance, most)
            sites = sum(len(rule.weights) for rule in rules)
            failed, sites, is_full = self._ranks.max([not met, sites, sites >= most])
            could_draw_more = self._drawn < min(self.candidates.total, _MOST_CANDIDATES)
            if self.room >= _MOST_ROOM or not (failed and (is_full or could_draw_more)):
                break
            self.room *= 2
        self.room = max(self.room, int(sites))
        jets = np.array([padded(snapshot.states, basis.shape[1]) for snapshot in snapshots.taken])
        equation = ReducedEquation(
            names=snapshots.thetas.names,
            size=len(basis),
            thetas=snapshots.thetas.expressions,
            lifts=len(snapshots.lifts),
            constant=tuple(snapshots.system.forms.costs),
            rules=tuple(rules),
            anchors=Anchors(snapshots.points, self._modes.coordinates(basis, jets)),
        )
        return equation, basis

    def _prepare(self, flat: float) -> None:
        snapshots, (count, room, before) = self._snapshots, self._prepared
        if (count, before) != (len(snapshots.taken), flat) or self.room > 1.3 * room:
            self._prepared = len(snapshots.taken), self.room, flat
            self._modes = Decomposition(snapshots, _ADJOINTS_WITH_PEAKS if snapshots.peaks else 1.0)
            self._drawn = min(_CANDIDATES_A_SITE * self.room, _MOST_CANDIDATES)
            rules = self.candidates.draw(self._drawn)
            self._conditions = Conditions(
                snapshots, self._modes, rules, _CONDITIONS_A_SITE * self.room, flat
            )


def anchored(kernel: NewtonKernel, points: Array) -> ReducedEquation:
    """The kernel's equation with its own solutions for anchors, where it has them."""
    signs, states, _ = kernel.solve(points, 1)
    found = (signs != 0) & np.isfinite(states).all(axis=(1, 2))
    if not found.any():
        return kernel.equation
    return replace(kernel.equation, anchors=Anchors(points[found], states[found]))
