"""The adaptive greedy: accurate near the critical set, and elsewhere able to rule points out."""

import numpy as np

from pde_pareto.continuation.seeds import critical_points
from pde_pareto.continuation.trade_offs import limited
from pde_pareto.continuation.views import View
from pde_pareto.model import Array
from pde_pareto.reduction import gauges
from pde_pareto.reduction.greedy import AIM, Greedy, ratios
from pde_pareto.reduction.nearness import local_ratios
from pde_pareto.reduction.training import around, corners, sample

_MOST_CHECKS = 24
# Where one objective is flat the whole set may be vast, so training keeps to its proper part.
_TRADE_OFF = 1e4
# Beyond so many functions, for so many parameters, a proof is out of reach. Training on a loose
# bound would then only make the model slow, so full solves take its place.
_PROVABLE_BASIS = {1: 300, 2: 120, 3: 72, 4: 72}
_PROVABLE_BEYOND = 48
_SOLVES = 24  # of points of the set, and as many of others, in each check
_SAFETY = 30  # the factor by which a true error there must beat the tolerance of a bound
_SAMPLED_ERROR = 1e-3  # of each derivative: what the covering then allows for at most


class AdaptiveGreedy(Greedy):
    """With a given epsilon, that is the tolerance near the set. Else each point has its own."""

    def _gauge(self, points: Array) -> tuple[Array, Array]:
        model, request, standing = self.model, self.request, self.standing
        seen = View(model, request.grid, standing.mixing)
        partials = self._partials(points, reducible=True)
        n, k, count = self.n, self.k, partials.shape[1]

        def judge(rows: Array) -> Array:
            u, errors = rows[:, :n], rows[:, n:].reshape(len(rows), count, n)
            gradients = self.targets.reduced(model, u).jacobian
            return local_ratios(seen, u, errors, gradients, constrained=request.constrained)

        rows = np.hstack([points, partials.reshape(len(points), -1)])
        excess = gauges.in_pieces(judge, rows, 1 + count, self.ranks)
        near, excess = excess[:, :1] > 0, excess[:, 1:]
        errors = np.where(near, np.linalg.norm(partials * model.scale, axis=2), 0)
        if self.given is not None:
            excess[:, :k] = ratios(errors[:, :k], model.epsilon)
        elif standing.solving:
            excess[near[:, 0]] *= _SAFETY
        return errors, np.where(excess <= standing.limit, 0, excess)

    def _partials(self, points: Array, *, reducible: bool = False) -> Array:
        """(B, R, n): the errors of the partial derivatives, by the bound or by full solves."""
        bounds = gauges.bounds(self.model, self.targets, points, self.ranks, reducible=reducible)
        if not self.standing.solving:
            return bounds
        return np.minimum(bounds, self.true_errors.partials(self.model, points))

    def _refresh(self) -> None:
        super()._refresh()
        self.model.epsilon = self.standing.wanted[: self.k]
        self.model.sampled_error = _SAMPLED_ERROR if self.standing.solving else None
        if self.given is not None:
            noise = self.snapshots.noise(self.model)[: self.k]
            self.model.epsilon = np.maximum(self.model.epsilon, noise)

    def _narrow(self, ratios: Array) -> None:
        """Most points are soon ruled out for good."""
        standing = self.standing
        standing.pending = standing.pending[ratios.max(axis=1) > AIM]
        if not standing.solving and self._is_beyond_proof():
            standing.solving, standing.training = True, _some(standing.training[standing.pending])
            self._train_on()

    def _is_beyond_proof(self) -> bool:
        large = self.ranks.max(self.model.size) > _PROVABLE_BASIS.get(self.n, _PROVABLE_BEYOND)
        return bool(large and self.given is None and not self.request.prove)

    def _settle_for(self, point: Array, target: int) -> None:
        standing = self.standing
        if self.exhausted:
            standing.limit[:] = np.inf
        else:
            standing.training = standing.training[(standing.training != point).any(axis=1)]
            self._train_on()

    def _check(self) -> None:
        """Fresh points of the set, and around it, and all over the bounds."""
        standing, model, n, request = self.standing, self.model, self.n, self.request
        seed, grid = standing.checks + 1, request.grid
        mixing = limited(request, model, min(request.trade_off, _TRADE_OFF), self.ranks).mixing
        standing.mixing, seen = mixing, View(model, grid, mixing)
        critical = critical_points(
            seen, 64 + 16 * n, constrained=request.constrained, ranks=self.ranks, seed=seed
        )[0]
        nearby = around(seen, critical, grid.radius / 8, 64 * n, seed)
        others = np.vstack([grid.points(nearby), corners(model, 512), sample(model, 64 * n, seed)])
        if standing.solving:
            critical, others = _some(critical), _some(others)
        points = np.vstack([grid.points(critical), others])
        errors, excess = self._gauge(points)
        if standing.checks >= _MOST_CHECKS:
            self.exhausted, excess = f"{_MOST_CHECKS} rounds of training allow", 0 * excess
        self._judge(points, excess.max(axis=1))
        if standing.checked and (self.given is None or self.exhausted):
            near = points[errors.any(axis=1) | (np.arange(len(points)) < max(len(critical), 1))]
            largest = np.linalg.norm(self._partials(near) * model.scale, axis=2)
            largest = largest.max(axis=0, where=np.isfinite(largest), initial=0) / AIM
            standing.wanted = (
                largest if self.given is None else np.maximum(standing.wanted, largest)
            )
            self._refresh()


def _some(points: Array) -> Array:
    return points[:: max(1, -(-len(points) // _SOLVES))]
