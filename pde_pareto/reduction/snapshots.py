"""A reduced model that grows by the state and an adjoint at each point that is picked."""

from contextlib import nullcontext
from typing import TYPE_CHECKING

import numpy as np

from pde_pareto.affine import Snapshot
from pde_pareto.model import Array
from pde_pareto.reduction.basis import Basis
from pde_pareto.reduction.bounds.estimator import Estimator
from pde_pareto.reduction.peaks.reduced import ReducedPeaks
from pde_pareto.reduction.peaks.selection import Selection
from pde_pareto.reduction.projection import Projection
from pde_pareto.reduction.reduced_model import ReducedModel
from pde_pareto.reduction.targets import Targets

if TYPE_CHECKING:
    from pde_pareto.fem.full_model import FullModel

_KEPT = 4  # snapshots: a point is often picked again for another objective


class Snapshots:
    """All methods are collective. With a copy of the mesh on each rank, all solve the same."""

    def __init__(
        self, full: "FullModel", estimator: Estimator | None, scale: Array, greedy: str
    ) -> None:
        self.full, self.estimator, self.scale, self.greedy = full, estimator, scale, greedy
        product = None if estimator is None else estimator.product
        self.basis = Basis(full.system, full.parameter_names, product)
        self.targets, n = Targets(full), len(full.lower)
        #: For each pick: its point, its row of the targets, and that one's full gradient.
        self.points, self.objectives = np.empty((0, n)), np.empty(0, np.int64)
        self.gradients = np.empty((0, n))
        self._recent: dict[bytes, Snapshot] = {}
        self.selection = full.peaks and Selection(full, estimator and estimator._space)

    def add(self, point: Array, objective: int) -> None:
        """After this the objective's gradient is exact at the point, but for rounding."""
        key = point.tobytes()
        with self.full.ranks.together() if not self.full.collective else nullcontext():
            snapshot = self._recent.pop(key, None) or self.full.system.snapshot(
                point, sensitivities=bool(self.selection)
            )
            rows = self.basis.extend(self._vectors(point, snapshot, objective))
            if self.estimator is not None:
                self.estimator.extend(rows)
        self._recent = dict([*self._recent.items(), (key, snapshot)][-_KEPT:])
        self._record(point, objective, snapshot)

    def _vectors(self, point: Array, snapshot: Snapshot, objective: int) -> Array:
        vectors = [snapshot.state, snapshot.adjoints[self.targets.adjoints[objective]]]
        if self.targets.sensitivities[objective]:
            vectors.append(snapshot.sensitivities)
            self.selection.note(point, snapshot.state)
        return np.vstack(vectors)

    def _peaks(self, projection: Projection) -> ReducedPeaks:
        return self.selection.on(self.basis.rows, projection)

    def _record(self, point: Array, objective: int, snapshot: Snapshot) -> None:
        self.points = np.vstack([self.points, point])
        self.objectives = np.append(self.objectives, objective)
        gradient = self.targets.jet(point[None], snapshot.jet).jacobian[0, max(objective, 0)]
        self.gradients = np.vstack([self.gradients, gradient])

    def model(self) -> ReducedModel:
        """The model so far. Its epsilon is still to be set."""
        full, projection = self.full, self.basis.projection()
        return ReducedModel(
            projection=projection,
            bound=None if self.estimator is None else self.estimator.bound(projection),
            lower=full.lower.copy(),
            upper=full.upper.copy(),
            composition=full.composition,
            scale=self.scale,
            epsilon=np.zeros(len(full.objective_names)),
            greedy=self.greedy,
            ranks=full.ranks,
            interpolation=full.interpolation,
            peaks=None if self.selection is None else self._peaks(projection),
        )

    def noise(self, model: ReducedModel) -> Array:
        """(R,): the errors at the picks, which are all from rounding or iterative solves."""
        picks = np.arange(len(self.points)), self.objectives.clip(min=0)
        reduced = self.targets.reduced(model, self.points).jacobian[picks]
        errors = np.linalg.norm(self.scale * (reduced - self.gradients), axis=1)
        # One pick shows little of the spread of rounding errors. The bound's share is smooth.
        errors = 16 * errors
        if self.greedy != "strong":
            bounds = self.targets.bounds(model, self.points)[picks]
            errors = np.maximum(errors, 2 * np.linalg.norm(self.scale * bounds, axis=1))
        errors[~np.isfinite(errors) | (self.objectives < 0)] = 0  # a mere test is not exact
        noise = np.zeros(len(self.targets.use_state))
        np.maximum.at(noise, picks[1], errors)
        if (interpolation := self.full.interpolation) is not None:
            # True errors are those against the interpolation, and may fill 90% of the tolerance.
            own = interpolation.epsilon(self.scale) * (10 if self.greedy == "strong" else 1)
            noise[: len(own)] = np.maximum(noise[: len(own)], own)
        return self.full.ranks.broadcast(noise)
