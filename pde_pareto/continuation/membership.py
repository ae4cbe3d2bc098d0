"""Does a box hold a point of the set? The paper's (PC-Box) and (epsilon PC-Box), for a batch."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pde_pareto.continuation.landmarks import nearest_landmarks
from pde_pareto.continuation.linearised import Linearised
from pde_pareto.continuation.measure import Metric, active_sides, measure
from pde_pareto.continuation.newton import IN, NOISE, UNDECIDED, Iterate, advance
from pde_pareto.continuation.quadratic import Program
from pde_pareto.continuation.tangents import critical_tangents
from pde_pareto.model import Array, Jet, Model

_MOST_STEPS = 50
_LANDMARKS_A_BOX = 3
_UNRESOLVED = 0.25  # a box with a larger remainder is also tested in parts, if boxes are few
_ILL_RESOLVED = 0.05  # a remainder beyond this leaves room for several local minima in a box


class Verdict(NamedTuple):
    """For each box, a status and the point that came nearest to the set."""

    status: Array
    points: Array
    multipliers: Array
    values: Array

    def take(self, chosen: Array) -> "Verdict":
        return Verdict(*(part.take(chosen, axis=0) for part in self))

    def put(self, chosen: Array, other: "Verdict") -> None:
        for part, new in zip(self, other, strict=True):
            part[chosen] = new


@dataclass(frozen=True, kw_only=True)
class BoxTest:
    """The test for the exact set (epsilon zero) or a superset. No verdict depends on another."""

    model: Model
    epsilon: Array
    scale: Array
    constrained: bool
    pointwise: bool = False
    #: Whether to stop at "cannot be ruled out", which is all that subdivision asks.
    screening: bool = False
    #: Whether to try a rejected box again. Where a proof backs the test up, one solve is enough.
    thorough: bool = True
    #: Points (m, n) of the set, the same on all ranks.
    landmarks: Array | None = None

    @property
    def dimension(self) -> int:
        """Of the set, in general position."""
        n = len(self.model.lower)
        return n if self.epsilon.any() else min(n, len(self.epsilon) - 1)

    def __call__(self, corners: Array, radius: Array) -> Verdict:
        """Test boxes (B, 2, n) of about this radius."""
        radius = np.minimum(radius, (self.model.upper - self.model.lower) / 2)
        verdict = self._test(corners, self.metric(radius, self.epsilon, len(corners)))
        if self.pointwise:
            # The bound costs many gradients, so ask for it only where it could change a verdict.
            rejected = np.flatnonzero(verdict.status < UNDECIDED)
            epsilon = self.epsilon_at(verdict.points[rejected])
            wider = (epsilon > self.epsilon).any(axis=1)
            if (again := rejected[wider]).size:
                metric = self.metric(radius, epsilon[wider], len(again))
                verdict.put(again, self._test(corners[again], metric))
        return verdict

    def screen(self) -> "BoxTest":
        return replace(self, screening=True)

    def tangents(self, found: Verdict, radius: Array) -> Array:
        """Directions (B, T, n) along the set at its points; none for a set with volume."""
        if not 0 < self.dimension < len(radius) or not len(found.points):
            return np.empty((len(found.points), 0, len(radius)))
        return critical_tangents(self.model, found.points, found.multipliers, radius)

    def starts(self, points: Array) -> Array:
        """Where to start the continuation, given points of the critical set."""
        return points

    def epsilon_at(self, points: Array) -> Array:
        if not self.pointwise or not len(points):
            return np.broadcast_to(self.epsilon, (len(points), len(self.epsilon)))
        bound = self.model.jacobian_error_bound(points)
        return np.maximum(self.epsilon, bound * (self.scale / self.model.parameter_scale).max())

    def metric(self, unit: Array, epsilon: Array, count: int) -> Metric:
        return Metric.allocate(self.model, unit, self.scale, epsilon, count)

    def at_points(self, points: Array, metric: Metric) -> Verdict:
        """IN or OUT for each point, leaving the bounds' multipliers aside."""
        jet = self.model.jet(points, 1)
        inside, alpha = measure(jet.jacobian, metric, np.zeros(points.shape, np.int64))
        return Verdict(inside.view(np.int8) * np.int8(IN), points, alpha, jet.values)

    def from_points(
        self, corners: Array, sides: Array, starts: Array, metric: Metric, *, rescale: bool = True
    ) -> Verdict:
        """A local solve in each box, in the metric of its start, or else in the one given."""
        probes = np.empty((len(starts), 0, len(metric.unit)))
        state = self._iterate(corners, sides, starts, metric, probes, rescale)
        return Verdict(state.status, state.points, state.multipliers, state.values)

    def _test(self, corners: Array, metric: Metric) -> Verdict:
        centres = (corners[:, 0] + corners[:, 1]) / 2
        if self.dimension < len(metric.unit):
            return self._solve(corners, centres, metric)
        verdict = self.at_points(centres, metric)
        if (rest := np.flatnonzero(verdict.status != IN)).size:
            verdict.put(
                rest, self._solve(corners.take(rest, 0), centres.take(rest, 0), metric.take(rest))
            )
        return verdict

    def _solve(self, corners: Array, centres: Array, metric: Metric) -> Verdict:
        sides = active_sides(self.model, corners[:, 0], corners[:, 1], self.constrained)
        # Corners on two different diagonals: opposite ones have the same second-order term.
        probes = corners.copy()
        probes[:, 1, 1::2] = corners[:, 0, 1::2]
        state = self._iterate(corners, sides, centres, metric, probes, True)
        verdict = Verdict(state.status, state.points, state.multipliers, state.values)
        rejected = state.status < UNDECIDED
        verdict.points[rejected] = state.trial[rejected]
        if not self.thorough:
            return verdict

        def retry(boxes: Array, starts: Array, sides: Array) -> None:
            if boxes.size:
                # The centre's metric: gradients at a corner can be so large that all others pass.
                again = self.from_points(
                    corners[boxes], sides, starts, metric.take(boxes), rescale=False
                )
                found = np.flatnonzero(again.status == IN)
                verdict.put(boxes[found], again.take(found))

        for corner in range(2):
            boxes = np.flatnonzero((verdict.status < UNDECIDED) & (state.remainder > _ILL_RESOLVED))
            retry(boxes, probes[boxes, corner], sides[boxes])
        if np.prod((self.model.upper - self.model.lower) / metric.unit) <= 4 * self.model.survey:
            boxes = np.flatnonzero((verdict.status < UNDECIDED) & (state.remainder > _UNRESOLVED))
            if boxes.size:
                found, parts = self._in_parts(corners[boxes], metric.take(boxes))
                verdict.put(boxes[found], parts)
        if self.landmarks is not None:
            out = np.flatnonzero((verdict.status < UNDECIDED) & ~state.ruled_out)
            # False minima multiply with the weights.
            count = int(np.clip(len(self.epsilon) - 1, 1, _LANDMARKS_A_BOX))
            close = nearest_landmarks(corners[out], self.landmarks, metric.unit, count)
            for marks in close.T:
                due = (marks >= 0) & (verdict.status[out] < UNDECIDED)
                starts = np.clip(self.landmarks[marks[due]], *corners[out[due]].swapaxes(0, 1))
                # Only the landmark's own bounds: the others' multipliers are what leads astray.
                retry(out[due], starts, active_sides(self.model, starts, starts, self.constrained))
        return verdict

    def _in_parts(self, corners: Array, metric: Metric) -> tuple[Array, Verdict]:
        """The boxes of which a 2^n-th part is IN, and its verdict."""
        count, _, n = corners.shape
        upper_half = (np.arange(2**n)[:, None] >> np.arange(n) & 1).astype(bool)
        low, middle, high = corners[:, :1], corners.mean(axis=1, keepdims=True), corners[:, 1:]
        ends = np.where(upper_half, middle, low), np.where(upper_half, high, middle)
        parts, whole = np.stack(ends, axis=2).reshape(-1, 2, n), np.arange(count).repeat(2**n)
        finer = replace(self, landmarks=None)
        metric = self.metric(metric.unit / 2, metric.epsilon[whole], len(parts))
        verdict = finer._test(parts, metric)
        inside = np.flatnonzero(verdict.status == IN)
        found, first = np.unique(whole[inside], return_index=True)
        return found, verdict.take(inside[first])

    def _iterate(
        self,
        corners: Array,
        sides: Array,
        starts: Array,
        metric: Metric,
        probes: Array,
        rescale: bool,
    ) -> Iterate:
        count, k, n = len(starts), len(self.epsilon), len(metric.unit)
        room = Linearised.allocate(k, n), Program.allocate(k + 2 * n, n)
        jet = self._jet(starts)
        state = Iterate.start(corners, sides, starts, jet)
        at_probes = self.model.jet(probes.reshape(-1, n), 1).jacobian
        at_probes = np.ascontiguousarray(at_probes).reshape(count, probes.shape[1], k, n)
        advance(state, metric, np.arange(count), jet, probes, at_probes, rescale, *room)
        state.remainder[state.status != UNDECIDED] = 0.0  # settled with that error allowed for
        if self.screening:
            return state
        no_probes = np.empty((0, 0, n)), np.empty((0, 0, k, n))
        for _ in range(_MOST_STEPS):
            if not (active := np.flatnonzero(state.status == UNDECIDED)).size:
                break
            jet = self._jet(state.trial.take(active, 0))
            advance(state, metric, active, jet, *no_probes, False, *room)
        state.status[(state.status == UNDECIDED) & (state.psi <= NOISE)] = IN
        return state

    def _jet(self, points: Array) -> Jet:
        return Jet(*map(np.ascontiguousarray, self.model.jet(points, 2)))
