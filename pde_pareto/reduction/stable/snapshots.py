"""Snapshots for a split basis. Each full solve also shows how good the indicator is."""

from contextlib import nullcontext
from typing import TYPE_CHECKING

import numpy as np

from pde_pareto.affine import Snapshot
from pde_pareto.model import Array
from pde_pareto.reduction.basis import Basis
from pde_pareto.reduction.peaks.reduced import ReducedPeaks
from pde_pareto.reduction.peaks.states import States
from pde_pareto.reduction.projection import Projection
from pde_pareto.reduction.reduced_model import ReducedModel
from pde_pareto.reduction.snapshots import Snapshots
from pde_pareto.reduction.stable.basis import SplitBasis
from pde_pareto.reduction.stable.indicator import Indicator
from pde_pareto.reduction.stable.poles import null_vectors
from pde_pareto.reduction.stable.probes import Probes

if TYPE_CHECKING:
    from pde_pareto.fem.full_model import FullModel

#: The indicator is scaled to this many times the largest true error that it has met.
SAFETY = 3
_REMEMBERED = 8  # picks: the first bases say little about the last
_ROUNDING = 1e-10  # of a functional's value and gradient
_SHARE = 0.1  # of the worst relative error, from which a further adjoint joins a pick


class StableSnapshots(Snapshots):
    """A point with the objective -r belongs to round r of the tests, and enriches nothing.

    So a checkpoint's picks tell all that has happened.
    """

    def __init__(self, full: "FullModel", scale: Array, greedy: str) -> None:
        super().__init__(full, None, scale, greedy)
        middle = full.lower + (full.upper - full.lower) * 0.43
        self.basis: SplitBasis = SplitBasis(
            full.system, full.parameter_names, full.blocks(), middle
        )
        self._probes, self._widths = Probes(self.basis), np.append(1, full.upper - full.lower)
        #: For each full solve: whether it was a test, and each true error over the indicator.
        self._ratios: list[tuple[bool, Array]] = []
        self._floors = np.zeros((len(full.system.objectives), len(self._widths)))
        self._is_peak = np.isin(range(len(self._floors)), [*full.peaks.parts] if full.peaks else [])
        self._before_tests = self.factors
        #: Whether the last round of tests found the indicator too low.
        self.surprised = False
        self._model: ReducedModel | None = None

    @property
    def is_saddle_point(self) -> bool:
        return bool(self.basis.blocks.multipliers.any())

    @property
    def rounds(self) -> int:
        return int(-self.objectives.min(initial=0))

    @property
    def factors(self) -> Array:
        """(F,): by which the indicator is scaled."""
        picks = [ratios for is_test, ratios in self._ratios if not is_test][-_REMEMBERED:]
        tests = [ratios for is_test, ratios in self._ratios if is_test]
        largest = np.max([np.zeros(len(self._floors)), *picks, *tests], axis=0)
        return np.where(largest > 0, SAFETY * largest, 1.0)

    def add(self, point: Array, objective: int) -> None:
        full = self.full
        with full.ranks.together() if not full.collective else nullcontext():
            snapshot = full.system.snapshot(point, sensitivities=bool(self.selection))
        if -objective > self.rounds:
            self._before_tests = self.factors
        errors = self._compare(point, snapshot, objective < 0)
        if objective < 0:
            self.surprised = bool((self.factors > SAFETY / 2 * self._before_tests).any())
        else:
            self._enrich(point, snapshot, objective, errors)
        self._record(point, objective, snapshot)
        self._model = None

    def model(self) -> ReducedModel:
        model, full = super().model(), self.full
        if self.greedy != "strong" and model.size:
            bounds, probes = np.array([full.lower, full.upper]), self._probes
            parts = (
                probes.tables(),
                probes.anchors,
                bounds,
                self.factors,
                self._floors,
                self._is_peak,
            )
            model.indicator = Indicator(model.projection, *parts)
        self._model = model
        return model

    def _peaks(self, projection: Projection) -> ReducedPeaks:
        """The nodes are chosen on the basis in the order in which it grew."""
        basis = self.basis
        peaks, size = super()._peaks(Basis.projection(basis)), projection.size
        for table in peaks.tables.values():
            table.entries[..., :size] = table.entries[..., basis.order] * basis.factors
        return ReducedPeaks(peaks.parts, peaks.tables, peaks.lift, States(projection))

    def _enrich(self, point: Array, snapshot: Snapshot, objective: int, errors: Array) -> None:
        basis, needed = self.basis, self.targets.adjoints[objective]
        # A factorisation is dearer than a few functions, which a later pick might have to fetch.
        worst = errors[needed | self._is_peak].max(initial=0)
        others = self.targets.adjoints.any(axis=0) & (errors >= _SHARE * worst)
        vectors = [*self._vectors(point, snapshot, objective), *snapshot.adjoints[others & ~needed]]
        if self._model is not None and self._model.size:
            # A step of inverse iteration takes a false null vector to the true modes near zero.
            for null in null_vectors(self._model, point, self.full.ranks):
                vectors += [*basis.blocks.solve(basis.vector(null)[None] * basis.blocks.scale)]
        basis.extend(np.array(vectors))
        if self.greedy != "strong":
            self._probes.anchor(point)
            self._probes.follow()

    @np.errstate(all="ignore")
    def _compare(self, point: Array, snapshot: Snapshot, is_test: bool) -> Array:
        """(F,): the relative error of each functional's gradient, before the point is added."""
        model, exact = self._model or self.model(), np.dstack(snapshot.jet[:2])[0] * self._widths
        sizes = np.linalg.norm(exact, axis=1) * (model.projection.uses_state | self._is_peak)
        floors = _ROUNDING * sizes[:, None] / self._widths
        least = np.minimum(floors, np.where(self._floors > 0, self._floors, np.inf))
        self._floors = self.full.ranks.broadcast(np.where(floors > 0, least, self._floors))
        if not model.size:
            return np.ones(len(sizes))
        errors = np.dstack(model.functional_jet(point[None], 1)[0][:2])[0] * self._widths - exact
        errors = np.nan_to_num(np.linalg.norm(errors, axis=1), nan=np.inf)
        if model.indicator is not None:
            indicated = np.dstack(model.indicator.unscaled().jet(point[None])[:2])[0]
            ratios = errors / np.linalg.norm(indicated * self._widths, axis=1)
            # Rounding, and an error as large as the functional, say nothing of those between.
            telling = (errors > 100 * _ROUNDING * sizes) & (is_test | (errors < sizes))
            ratios = np.where(telling & np.isfinite(ratios), ratios, 0)
            self._ratios.append((is_test, self.full.ranks.broadcast(ratios)))
        relative = errors / (np.linalg.norm(exact[:, 1:], axis=1) + 1e-300)
        return self.full.ranks.broadcast(np.nan_to_num(relative))
