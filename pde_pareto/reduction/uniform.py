"""The strong and the certified greedy, which hold errors to one epsilon all over the bounds."""

import numpy as np

from pde_pareto.continuation.seeds import critical_points
from pde_pareto.model import Array
from pde_pareto.reduction import gauges
from pde_pareto.reduction.greedy import AIM, Greedy, ratios
from pde_pareto.reduction.tolerance import REPORTED, automatic_epsilon, rough_epsilon
from pde_pareto.reduction.training import corners, hunt, sample
from pde_pareto.sampling import spread_points

LARGEST_UNIFORM_BASIS = 60  # beyond which a greedy that is free to adapt does so
_TRUSTED = 30  # a model within so many epsilons at its critical points is fit to choose epsilon


class UniformGreedy(Greedy):
    #: Whether to give up, for the adaptive greedy, if one epsilon for the whole is out of reach.
    may_adapt = False

    @property
    def radius(self) -> Array:
        """That of the middle box, in the user's units."""
        grid = self.request.grid
        return (
            np.ptp(grid.corners(np.array([grid.shape]) // 2)[0], axis=0) / 2
            if grid.log
            else grid.radius
        )

    def _gauge(self, points: Array) -> tuple[Array, Array]:
        if self.snapshots.greedy == "strong":
            errors = self.true_errors(self.model, points)
        else:
            partials = gauges.bounds(self.model, self.targets, points, self.ranks)
            errors = np.linalg.norm(partials * self.model.scale, axis=2)
        return errors, ratios(errors, self.tolerances)

    def _refresh(self) -> None:
        super()._refresh()
        wanted, k = self.standing.wanted, self.k
        # The first picks tell nothing of the gradients' size if the load vanishes there.
        unknown = self.targets.use_state & (wanted == 0)
        unknown[:k] &= self.given is None
        if unknown.any():
            rough = self._rough(self.standing.training)
            self.standing.wanted = np.where(unknown, self.ranks.broadcast(rough), wanted)
        self.noise = self.snapshots.noise(self.model)
        self._set_tolerances()

    def _rough(self, points: Array) -> Array:
        jet = self.targets.reduced(self.model, points)
        rough = rough_epsilon(self.model, self.radius, jet) * self.targets.use_state
        rough[self.k :] *= REPORTED
        return rough

    def _set_tolerances(self) -> None:
        self.tolerances = np.max([self.standing.wanted, self.standing.limit, self.noise], axis=0)
        self.model.epsilon = self.tolerances[: self.k]

    def _is_out_of_reach(self) -> bool:
        """Whether the basis is large, or the rounding of large gradients drowns small ones."""
        drowned = (self.noise > 4 * self.standing.wanted)[: self.k].any()
        large = self.ranks.max(self.model.size) > LARGEST_UNIFORM_BASIS
        return self.may_adapt and bool(drowned or large or self.standing.limit.any())

    def _settle_for(self, point: Array, target: int) -> None:
        error = self._gauge(point[None])[0][0, target]
        if not np.isfinite(error):  # one of these names the cause
            self.model.joint_jet(point[None], 1), self.model.output_jet(point[None], 1)
        if error > AIM * self.tolerances[target]:
            self.standing.limit[target] = 1.25 * error / AIM
            self._set_tolerances()

    def _check(self) -> None:
        """Fresh points, and climbs from the worst of them."""

        def scores(points: Array) -> Array:
            self._poll()
            return self._gauge(points)[1].max(axis=1)

        standing, model, seed = self.standing, self.model, self.standing.checks + 1
        if standing.tunings:
            self._tune()
            return
        fresh = [standing.training, corners(model, 4096), sample(model, 128 * self.n, seed)]
        self._judge(*hunt(model, scores, np.vstack(fresh), 8 + 2 * self.n, seed))

    def _tune(self) -> None:
        standing, model, k = self.standing, self.model, self.k
        constrained, seed = self.request.constrained, standing.checks + standing.tunings
        critical = critical_points(
            model, 64 + 16 * self.n, constrained=constrained, ranks=self.ranks, seed=seed
        )
        points = np.vstack([spread_points(model.lower, model.upper, 1024), sample(model, 1024, 0)])
        wanted = self._rough(points)
        wanted[:k] = automatic_epsilon(
            model, self.radius, wanted[:k], critical, points, constrained=constrained
        )
        added = critical[0][: 16 * self.n]
        standing.wanted = self.ranks.broadcast(wanted)
        self._set_tolerances()
        self._train_on(added)
        trusted = not len(added) or self._gauge(added)[1].max() <= _TRUSTED
        standing.tunings = 0 if trusted else standing.tunings - 1
