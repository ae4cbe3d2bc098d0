"""Does a box hold a point of the set and one outside it? The test of the paper's Strategy 2."""

import itertools
from dataclasses import dataclass, fields

import numpy as np

from pde_pareto.continuation.conditions import HELD, active_sides, row_jet
from pde_pareto.continuation.depth import signed_distance
from pde_pareto.continuation.measure import NOISE, TOLERANCE
from pde_pareto.continuation.membership import BoxTest, Verdict
from pde_pareto.continuation.metric import Metric
from pde_pareto.continuation.newton import IN, NEAR, OUT, UNDECIDED
from pde_pareto.continuation.tangents import boundary_tangents
from pde_pareto.model import Array
from pde_pareto.sampling import spread_points


@dataclass(frozen=True, kw_only=True)
class BoundaryTest(BoxTest):
    @property
    def dimension(self) -> int:
        return min(super().dimension, len(self.model.lower) - 1)

    def __call__(self, corners: Array, radius: Array) -> Verdict:
        verdict = self.whole_set()(corners, radius)
        held = np.flatnonzero(verdict.status >= UNDECIDED)
        if not held.size:
            return verdict
        corners = corners.take(held, axis=0)
        outer = (corners[:, 0] + corners[:, 1]) / 2
        unit = np.minimum(radius, (self.model.upper - self.model.lower) / 2)
        metric = self.metric(unit, corners, self.epsilon_at(outer))
        # Where the centre is in the set, a point outside it is still to be found.
        if (inner := np.flatnonzero(self.at_points(outer, metric).status == IN)).size:
            verdict.status[held[inner]], outer[inner] = self._leave(
                corners[inner], metric.take(inner)
            )
        if not self.screening and (shell := np.flatnonzero(verdict.status[held] == IN)).size:
            verdict.put(
                held[shell],
                self._bisect(verdict.take(held[shell]), outer[shell], metric.take(shell), 4),
            )
        return verdict

    def whole_set(self) -> BoxTest:
        return BoxTest(**{field.name: getattr(self, field.name) for field in fields(self)})

    def tangents(self, found: Verdict, radius: Array) -> Array:
        if not self.epsilon.any() or self.model.equalities or not len(found.points):
            return self.whole_set().tangents(found, radius)
        weights = self.scale / self.model.stretch(found.points)
        return boundary_tangents(self.model, found.points, found.multipliers, weights, radius)

    def starts(self, points: Array) -> Array:
        """The points, and where rays from them first leave the set."""
        model, count = self.model, len(points)
        if not count:
            return points
        # A function of the point alone, so that it does not matter which rank holds it.
        digits = 1e6 * ((points - model.lower) / (model.upper - model.lower)).sum(axis=1)
        ends = spread_points(model.lower, model.upper, 64)[digits.astype(int) % 64]
        metric = self.metric(model.upper - model.lower, points[:, None], self.epsilon_at(points))
        inner, outer = points.copy(), points.copy()
        walking = np.arange(count)
        for fraction in 2.0 ** np.arange(-14, 1):
            outer[walking] = (points + fraction * (ends - points))[walking]
            walking = walking[self.at_points(outer[walking], metric.take(walking)).status == IN]
            inner[walking] = outer[walking]
            if not walking.size:
                break
        return np.vstack(
            [points, self._bisect(self.at_points(inner, metric), outer, metric, 20).points]
        )

    def _bisect(self, inner: Verdict, outer: Array, metric: Metric, steps: int) -> Verdict:
        """Move points of the set towards points outside it, without leaving it."""
        for _ in range(steps):
            middle = self.at_points((inner.points + outer) / 2, metric)
            inside = np.flatnonzero(middle.status == IN)
            inner.put(inside, middle.take(inside))
            outer = np.where(middle.status[:, None] == IN, outer, middle.points)
        return inner

    def _leave(self, corners: Array, metric: Metric) -> tuple[Array, Array]:
        """Look for a point outside the set in each box: a status, and the outermost point."""
        count, _, n = corners.shape
        low, high = corners[:, :1], corners[:, 1:]
        compass = np.vstack([np.eye(n), -np.eye(n)])
        pattern = np.array(list(itertools.product((-1, 1), repeat=n))) if n <= 4 else compass
        pattern = (np.vstack([np.zeros(n), pattern]) + 1) / 2
        samples = low * (1 - pattern) + high * pattern
        height = self._height(samples, metric)
        best, top = samples[np.arange(count), height.argmax(axis=1)], height.max(axis=1)
        # How much the height may change over half the box.
        slope = (top - height.min(axis=1)) * (1 if n <= 4 else n)
        if self.screening:
            return np.where(top + slope / 2 >= 0, UNDECIDED, OUT), best

        # A gap or a bulge can pass between the samples: a compass search, while it is in reach.
        step = np.full(count, 0.5)
        for _ in range(30 + 4 * n):
            active = np.flatnonzero(
                (top <= TOLERANCE) & (top + 2 * step * slope >= 0) & (step > 1e-4)
            )
            if not active.size:
                break
            moves = step[active, None, None] * compass * (high - low)[active]
            trials = np.clip(best[active, None] + moves, low[active], high[active])
            height = self._height(trials, metric.take(active))
            better = height.max(axis=1) > top[active]
            best[active[better]] = trials[better, height.argmax(axis=1)[better]]
            top[active[better]] = height.max(axis=1)[better]
            step[active[~better]] /= 2
        return np.select([top > TOLERANCE, top > -NOISE - 1e-3 * slope], [IN, NEAR], OUT), best

    def _height(self, points: Array, metric: Metric) -> Array:
        """(B, P): positive outside the set, which includes where a constraint fails."""
        (count, samples, n), k = points.shape, len(self.epsilon)
        values, jacobian, _ = row_jet(self.model, points.reshape(-1, n), 1)
        gradients = np.ascontiguousarray(jacobian[:, :k]).reshape(count, samples, k, n)
        height = signed_distance(gradients, metric)
        if not self.model.constraint_names:
            return height
        levels = values[:, k:].reshape(count, samples, -1) * metric.values[:, None]
        equal = active_sides(self.model, points[0], points[0], False)[0, n:] >= HELD
        return np.maximum(height, np.where(equal, np.abs(levels), levels).max(axis=2))
