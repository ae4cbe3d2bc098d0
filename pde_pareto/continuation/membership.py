"""Does a box hold a point of the set? The paper's (PC-Box) and (epsilon PC-Box), for a batch."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from pde_pareto.continuation.conditions import (
    HELD,
    active_sides,
    constraint_rows,
    row_errors,
    row_jet,
)
from pde_pareto.continuation.grid import Grid, is_wide
from pde_pareto.continuation.landmarks import nearest_landmarks
from pde_pareto.continuation.linearised import Linearised
from pde_pareto.continuation.measure import NOISE, measure
from pde_pareto.continuation.metric import Metric
from pde_pareto.continuation.newton import IN, UNDECIDED, Iterate, Probes, advance
from pde_pareto.continuation.quadratic import Program
from pde_pareto.continuation.tangents import critical_tangents
from pde_pareto.continuation.views import View
from pde_pareto.model import Array, Model
from pde_pareto.sampling import spread_points

_LANDMARKS_A_BOX = 3
_ILL_RESOLVED = 0.05  # a remainder beyond this leaves room for several local minima in a box
_UNRESOLVED = 0.25  # beyond this the linearisation says little about the box
_SPREAD_STARTS = 8
_WIDE_BOX = 4  # the ratio of its ends
_NEAR_MISS = 0.2  # of a local minimum of psi: smaller errors leave its box rejected
_SINGULAR = 1e6  # a slope that changes by so many times its size over a radius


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
    #: Weights (n,) of the norm that epsilon refers to, for gradients in the user's units.
    scale: Array
    #: Whether the bounds have multipliers. Constraints always have.
    constrained: bool
    #: Whether the model's error bound replaces epsilon where it is larger.
    pointwise: bool = False
    #: Whether to allow for the model's errors entry by entry, on top of any epsilon.
    allowing: bool = False
    #: Whether to stop at "cannot be ruled out", which is all that subdivision asks.
    screening: bool = False
    #: Whether to try a rejected box again. Where a proof backs the test up, one solve is enough.
    thorough: bool = True
    #: The most steps of a local solve. A box that needs more is undecided.
    steps: int = 50
    #: Points (m, n) of the set, the same on all ranks.
    landmarks: Array | None = None
    #: This rank's work so far, which all copies of a test add to.
    effort: Counter[str] = field(default_factory=Counter)

    @property
    def dimension(self) -> int:
        """Of the set, in general position."""
        free = max(0, len(self.model.lower) - len(self.model.equalities))
        return free if self.epsilon.any() else min(free, len(self.epsilon) - 1)

    @property
    def thin(self) -> bool:
        """Whether this is an exact set without volume, which all methods cover alike."""
        model = self.model
        fewer = len(self.epsilon) <= len(model.lower) or bool(model.equalities)
        return fewer and not self.epsilon.any()

    @property
    def _generous(self) -> bool:
        """Whether the errors allowed for are a bound's, far above the true ones, and not noise.

        What they alone admit is then sought only near a miss, and from one start.
        """
        return self.allowing and self.model.certified

    def __call__(self, corners: Array, radius: Array) -> Verdict:
        """Test boxes (B, 2, n) of about this radius."""
        radius = np.minimum(radius, (self.model.upper - self.model.lower) / 2)
        metric = self.metric(radius, corners, self.epsilon)
        verdict, clearance = self._test(corners, metric)
        if self.thorough and not (self.screening or self.epsilon.any()):
            self._try_in_logarithms(corners, verdict)
        again, wider = self._widen(verdict, corners, metric, clearance)
        if again.size:
            test = replace(self, thorough=False) if self._generous else self
            verdict.put(again, test._test(corners[again], wider)[0])
        return verdict

    def from_points(
        self, corners: Array, radius: Array, starts: Array, *, vast: bool = False
    ) -> Verdict:
        """A local solve in each box, in the metric of its start.

        ``vast`` boxes touch too many bounds to try them all, so only the start's have multipliers.
        """
        sides = self._sides(starts[:, None] if vast else corners)
        metric = self.metric(radius, starts[:, None], self.epsilon)
        verdict = _verdict(self._iterate(corners, sides, starts, metric, True))
        again, wider = self._widen(verdict, starts[:, None], metric, np.zeros(len(starts)))
        if again.size:
            state = self._iterate(corners[again], sides[again], verdict.points[again], wider, True)
            verdict.put(again, _verdict(state))
        return verdict

    def at_points(self, points: Array, metric: Metric) -> Verdict:
        """IN or OUT for each point, leaving the multipliers of bounds and inequalities aside."""
        jet, sides = row_jet(self.model, points, 1), active_sides(self.model, points, points, False)
        sides[:, points.shape[1] :] *= sides[:, points.shape[1] :] >= HELD
        inside, alpha = measure(jet, metric, sides)
        values = np.ascontiguousarray(jet.values[:, : len(self.epsilon)])
        return Verdict(inside.view(np.int8) * np.int8(IN), points, alpha, values)

    def screen(self) -> "BoxTest":
        return replace(self, screening=True)

    def tangents(self, found: Verdict, radius: Array) -> Array:
        """Directions (B, T, n) along the set at its points; none for a set with volume."""
        if not self.thin or not self.dimension or not len(found.points):
            return np.empty((len(found.points), 0, len(radius)))
        return critical_tangents(self.model, found.points, found.multipliers, radius)

    def starts(self, points: Array) -> Array:
        """Where to start the continuation, given points of the critical set."""
        return points

    def epsilon_at(self, points: Array) -> Array:
        if not self.pointwise or not len(points):
            return np.broadcast_to(self.epsilon, (len(points), len(self.epsilon)))
        return self._ball(points, row_errors(self.model, points))

    def metric(
        self, unit: Array, corners: Array, epsilon: Array, errors: Array | None = None
    ) -> Metric:
        """For boxes (B, 2, n) or points (B, 1, n). The gradients' sizes are still to be set."""
        model, k = self.model, len(self.epsilon)
        weights = np.broadcast_to(self.scale, corners[:, 0].shape)
        if epsilon.any():
            # The least weights that the box has, so that no point of the superset is lost.
            weights = weights / np.maximum(*map(model.stretch, (corners[:, 0], corners[:, -1])))
        return Metric.allocate(unit, weights, epsilon, k, k + len(constraint_rows(model)), errors)

    def _ball(self, points: Array, errors: Array | None) -> Array:
        """The larger of epsilon and the error bound."""
        model = self.model
        if errors is None:
            bound = model.jacobian_error_bound(points) * (self.scale / model.parameter_scale).max()
        else:
            weights = (self.scale / model.stretch(points))[:, None]
            bound = np.linalg.norm(errors[:, : len(self.epsilon), :-1] * weights, axis=2)
        return np.maximum(self.epsilon, bound)

    def _widen(
        self, verdict: Verdict, corners: Array, metric: Metric, clearance: Array
    ) -> tuple[Array, Metric]:
        """The boxes whose verdict the model's errors could change, and a metric that has them.

        An error bound costs many gradients, so it is asked for only where a box is not yet in.
        """
        k = len(self.epsilon)
        entries = self.allowing or (self.epsilon.any() and bool(self.model.constraint_names))
        boxes = np.flatnonzero(verdict.status != IN) if entries or self.pointwise else np.arange(0)
        if not boxes.size:
            return boxes, metric
        errors = row_errors(self.model, verdict.points[boxes])
        epsilon = metric.epsilon[boxes]
        if self.pointwise:
            epsilon = self._ball(verdict.points[boxes], errors)
        due = (epsilon > self.epsilon).any(axis=1)
        if entries and errors is not None:
            if not self.allowing:
                errors[:, :k] = 0.0  # epsilon stands for the objectives' errors
            size = metric.take(boxes).size_of(errors)
            due |= ~(size <= np.maximum(clearance[boxes], 0.0))
        errors = errors[due] if entries and errors is not None else None
        return boxes[due], self.metric(metric.unit, corners[boxes[due]], epsilon[due], errors)

    def _test(self, corners: Array, metric: Metric) -> tuple[Verdict, Array]:
        """The verdicts, and how far psi is known to stay from zero. Sets the metric."""
        centres = (corners[:, 0] + corners[:, 1]) / 2
        if self.dimension < len(metric.unit):
            return self._solve(corners, centres, metric)
        verdict, clearance = self.at_points(centres, metric), np.zeros(len(corners))
        if (rest := np.flatnonzero(verdict.status != IN)).size:
            own = metric.take(rest)
            solved, clearance[rest] = self._solve(corners.take(rest, 0), centres.take(rest, 0), own)
            verdict.put(rest, solved)
            metric.put(rest, own)
        return verdict, clearance

    def _solve(self, corners: Array, centres: Array, metric: Metric) -> tuple[Verdict, Array]:
        # Corners on two different diagonals: opposite ones have the same second-order term.
        probes = corners.copy()
        probes[:, 1, 1::2] = corners[:, 0, 1::2]
        state = self._iterate(corners, self._sides(corners), centres, metric, True, probes)
        verdict, rejected = _verdict(state), state.status < UNDECIDED
        verdict.points[rejected] = state.trial[rejected]
        if self._generous:
            iterated = rejected & (state.clearance == 0)
            state.clearance[iterated] = _NEAR_MISS * state.psi[iterated]

        def still_out(doubtful: Array) -> Array:
            return np.flatnonzero((verdict.status < UNDECIDED) & doubtful)

        if self.thorough:
            for boxes, starts, sides in self._second_starts(state, probes, metric.unit, still_out):
                if boxes.size:
                    # The centre's metric: by a corner's vast gradients, all else would pass.
                    again = self._iterate(corners[boxes], sides, starts, metric.take(boxes), False)
                    found = np.flatnonzero(again.status == IN)
                    verdict.put(boxes[found], _verdict(again).take(found))
        return verdict, state.clearance

    def _try_in_logarithms(self, corners: Array, verdict: Verdict) -> None:
        """Where a box spans a large ratio, its set is apt to lie in a sliver of it."""
        model = self.model
        if not (wide := is_wide(model.lower, model.upper)).any():
            return
        spans = (corners[:, 1, wide] > _WIDE_BOX * corners[:, 0, wide]).any(axis=1)
        if (boxes := np.flatnonzero(spans & (verdict.status != IN))).size:
            grid = Grid.of(model, None, "auto")
            seen, logs = View(model, grid), grid.coordinates(corners[boxes])
            test = BoxTest(
                model=seen, epsilon=self.epsilon, scale=self.scale, constrained=self.constrained
            )
            again = test.from_points(logs, (seen.upper - seen.lower) / 16, logs.mean(axis=1))
            again.points[:] = grid.points(again.points).clip(*corners[boxes].swapaxes(0, 1))
            found = np.flatnonzero(again.status == IN)
            verdict.put(boxes[found], again.take(found))

    def _second_starts(
        self, state: Iterate, probes: Array, unit: Array, still_out: Callable[[Array], Array]
    ) -> Iterator[tuple[Array, Array, Array]]:
        """Boxes whose rejection may be a false minimum, with a further start and sides for each.

        The worse the linearisation fits a box, the more starts it gets.
        """
        model, corners, n = self.model, state.corners, len(unit)
        for corner in range(2):
            boxes = still_out(state.remainder > _ILL_RESOLVED)
            yield boxes, probes[boxes, corner], state.sides[boxes]
        if np.prod((model.upper - model.lower) / unit) <= 4 * model.survey:
            for share in spread_points(np.zeros(n), np.ones(n), _SPREAD_STARTS):
                boxes = still_out(state.remainder > _UNRESOLVED)
                low, high = corners[boxes].swapaxes(0, 1)
                yield boxes, low + share * (high - low), state.sides[boxes]
        if self.landmarks is not None:
            out = still_out(~state.ruled_out)
            count = int(np.clip(len(self.epsilon) - 1, 1, _LANDMARKS_A_BOX))
            nearest = np.full((len(corners), count), -1)
            nearest[out] = nearest_landmarks(corners[out], self.landmarks, unit, count)
            for marks in nearest.T:
                boxes = still_out(marks >= 0)
                starts = np.clip(self.landmarks[marks[boxes]], *corners[boxes].swapaxes(0, 1))
                # Only the landmark's own bounds: the others' multipliers are what leads astray.
                yield boxes, starts, self._sides(starts[:, None])

    def _sides(self, corners: Array) -> Array:
        return active_sides(self.model, corners[:, 0], corners[:, -1], self.constrained)

    def _iterate(
        self,
        corners: Array,
        sides: Array,
        starts: Array,
        metric: Metric,
        rescale: bool,
        probes: Array | None = None,
    ) -> Iterate:
        jet = row_jet(self.model, starts, 2)
        (count, m, n), k = jet.jacobian.shape, len(self.epsilon)
        local = Linearised.allocate(k, m, n, metric.errors.shape[1])
        program = Program.allocate(2 * (m + n) - k, n + m - k)
        state, measured = Iterate.start(corners, sides, starts, jet), Probes.none()
        if probes is not None:
            values, jacobian, _ = row_jet(self.model, probes.reshape(-1, n), 1)
            measured = Probes(probes, values.reshape(count, 2, m), jacobian.reshape(count, 2, m, n))
        elif rescale:
            self._tame(state, metric.unit)
        advance(state, metric, np.arange(count), jet, measured, rescale, local, program)
        state.remainder[state.status != UNDECIDED] = 0.0  # settled with that error allowed for
        if self.screening:
            return state
        measured = Probes.none()
        for _ in range(self.steps):
            if not (active := np.flatnonzero(state.status == UNDECIDED)).size:
                break
            self.effort["steps"] += len(active)
            jet = row_jet(self.model, state.trial.take(active, 0), 2)
            advance(state, metric, active, jet, measured, False, local, program)
        state.status[(state.status == UNDECIDED) & (state.psi <= NOISE)] = IN
        return state

    def _tame(self, state: Iterate, unit: Array) -> None:
        """Let the metric of a start by a bound see no more curvature than there is just inside.

        Where a slope is infinite on the bound, its Hessian would make every gradient look zero.
        """
        model, gap = self.model, unit / _SINGULAR
        inside = np.clip(state.points, model.lower + gap, model.upper - gap)
        bends = np.abs(np.einsum("bijj->bij", state.hessians)) * gap
        steep = (bends > np.abs(state.jacobian)).any(axis=1) & (inside != state.points)
        if (rows := np.flatnonzero(steep.any(axis=1))).size:
            beside = row_jet(model, np.where(steep, inside, state.points)[rows], 2).hessians
            state.hessians[rows] = np.minimum(np.abs(state.hessians[rows]), np.abs(beside))


def _verdict(state: Iterate) -> Verdict:
    values = np.ascontiguousarray(state.values[:, : state.multipliers.shape[1]])
    return Verdict(state.status, state.points, state.multipliers, values)
