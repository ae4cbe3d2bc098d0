"""The best design for a goal: local solves from the covering, and from across the bounds."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pde_pareto.continuation.covering import Covering
from pde_pareto.decision.goals import Frame, Goal
from pde_pareto.decision.limited import Limited
from pde_pareto.decision.limits import Limit, excesses, symbols_of
from pde_pareto.decision.solver import ACTIVE, CRITICAL, Solver
from pde_pareto.errors import ProblemError
from pde_pareto.model import Array, Model
from pde_pareto.sampling import spread_points

#: A model that evaluates fewer points at a time is too slow for many starts.
_FAST_BATCH = 256
#: Starts are at least this share of the bounds apart.
_APART = 0.15
#: A start that breaks a constraint by its whole spread ranks this many ranges of the goal lower.
_PENALTY = 3.0
#: An objective without weight must gain this share of its range for a tie to be broken.
_WORTHWHILE = 1e-3
_PULL = 1e-4
#: Gains are differences over a step of this share of the bounds.
_NUDGE = 1e-5


class Miss(NamedTuple):
    """The design that comes nearest to meeting all constraints."""

    point: Array
    #: Rows that cannot hold together, and of which none can be left out. Empty if all hold.
    conflict: list[int]


class Optimiser:
    """Searches within a covering's window, under the model's constraints and further limits."""

    def __init__(self, covering: Covering, model: Model, limits: Sequence[Limit] = ()) -> None:
        self.covering, grid = covering, covering.grid
        # The boxes that a zoom's window cuts belong to it whole.
        first, last = grid.corners(np.array(grid.span(covering.window)))
        self.window = np.array([first[0], last[1]])
        self.model = Limited(model, limits)
        self.solver = solver = Solver(self.model, covering.grid.log, self.model.walls)
        self.own = len(model.constraint_names)
        self._fast = model.batch >= _FAST_BATCH

        lower, upper = solver.axes.coordinates(self.window)
        samples = solver.axes.points(spread_points(lower, upper, 512 if self._fast else 32))
        samples = np.clip(samples, *self.window)
        few = self._fast and len(lower) <= 8
        corners = np.array([*itertools.product(*self.window.T)] if few else self.window)
        self.model.check_divisors(np.vstack([samples, corners]))
        # Not quite the corners: a function that the covering never met there may be undefined.
        samples = np.vstack([samples, corners + 1e-9 * (self.window.mean(axis=0) - corners)])
        #: (samples, k + c): the objectives and constraints across the bounds.
        self.sampled = self.model.joint_jet(samples, 0).values
        middle = np.median(self.sampled, axis=0)
        spread = np.median(abs(self.sampled - middle), axis=0)
        spread = np.where(spread > 0, spread, np.ptp(self.sampled, axis=0))
        #: (c,): how much each constraint varies.
        self.spread = np.where(spread > 0, spread, 1.0)[solver.k :]

        columns = np.hstack([covering.values, covering.outputs, covering.points])
        added = excesses(limits, symbols_of(covering), columns)
        added = added.repeat([1 + (limit.sign == "==") for limit in limits], axis=1)
        stored = np.hstack([covering.values, covering.constraints, added])
        self._pools = [(covering.points, stored), (samples, self.sampled)]

    def best(self, goal: Goal, frame: Frame, starts: int = 6) -> Array | None:
        """The least of the local minima that meet all constraints; None if none was found."""
        found, failures, every = [], [], np.ones(self.solver.c, bool)
        # SLSQP flounders where nothing near is feasible. Where that is to be feared, it first
        # lessens the violation, which is a problem that always has a solution.
        wary = not any((b[:, self.solver.k :] <= 0).all(axis=1).any() for _, b in self._pools)
        for start in self._starts(goal, every, starts):
            try:
                if wary and not self.holds(start).all():
                    dropped = np.full(self.solver.c, np.inf)
                    start = self.solver.minimise(
                        start, self._violation(every), self.window, slack=dropped
                    )
                    if not self.holds(start).all():
                        continue
                point = self.solver.minimise(start, goal, self.window)
            except ProblemError as error:  # it ran into a place where the model is undefined
                failures.append(error)
                continue
            if self.holds(point).all():
                found.append(point)
            else:
                wary = True
        if failures and not found:
            raise failures[0]
        if not found:
            return None
        # Among equals, the first: it comes from the covering's best box.
        levels = np.array([goal(self.solver.values(point)) for point in found])
        best = found[int(np.argmax(levels <= levels.min() + 1e-12))]
        return self._break_ties(best, goal, frame)

    def holds(self, point: Array) -> Array:
        """(c,) bool: whether each constraint is met, as nearly as a solve can tell."""
        excess = self.solver.values(point)[self.solver.k :]
        if (excess <= 0).all():
            return excess <= 0
        return excess <= ACTIVE / 10 * self.solver.sizes(point)[self.solver.k :]

    def is_held_back(self, point: Array) -> bool:
        """Whether a minimum is off the set, since it presses on a side that is no constraint.

        Such are the sides of a zoom's window, and all bounds if the covering left them out.
        """
        solver = self.solver
        sides = solver.sides(point) * self.covering.constrained
        touched = (point == self.window).any(axis=0) & (sides == 0)
        if not touched.any() or solver.active(point)[self.own :].any():
            return False
        used = np.append(np.ones(len(self.covering.objective_names), bool), solver.active(point))
        return solver.stationarity(point, used, sides).residual > CRITICAL / 100

    def retreat(self, point: Array, goal: Goal, frame: Frame, steps: int = 24) -> Array:
        """From a minimum that is held back, to where the set leaves the window.

        Reference points between it and the covering's best design each give a design of the
        set, up to the place that is sought.
        """
        points, values = self._pools[0]
        allowed = (values[:, self.solver.k + self.own :] <= 0).all(axis=1) & self.covering.converged
        if not allowed.any():
            return point
        box = np.flatnonzero(allowed)[goal(values[allowed]).argmin()]
        best, inner, outer = points[box], values[box], self.solver.values(point)
        for _ in range(steps):
            middle = (inner + outer) / 2
            trial = self.solver.minimise(best, frame.towards(middle[: self.solver.k]), self.window)
            if self.is_held_back(trial) or not self.holds(trial).all():
                outer = middle
            else:
                best, inner = trial, middle
        return best

    def nearest_miss(self, frame: Frame) -> Miss:
        """The least worst violation. The model's own constraints are kept, if they can be."""
        for row, objective in self.model.caps.items():
            self.spread[row] = frame.scale[objective]
        rows = np.arange(self.solver.c)
        soft = rows >= self.own
        point = self._least_violation(soft, ~soft) if soft.any() and not soft.all() else None
        if point is None or not self.holds(point)[~soft].all():
            point = self._least_violation(rows >= 0, rows < 0)
        if self.holds(point).all():
            return Miss(point, [])
        # Leave out each in turn, for good if the others still cannot be met.
        needed = rows >= 0
        pairs = dict(self.model.equalities)
        for row in sorted({*rows.tolist()} - {*pairs.values()}, reverse=True):
            rest = needed & (rows != row) & (rows != pairs.get(row, row))
            if rest.any() and not self.holds(self._least_violation(rest, rows < 0))[rest].all():
                needed = rest
        return Miss(point, np.flatnonzero(needed).tolist())

    def gains(self, point: Array, goal: Goal, slack: Array, rows: Sequence[int]) -> Array:
        """(rows, k): how the best design's objectives change, as each constraint is eased by 1."""
        solver, pairs = self.solver, dict(self.model.equalities)
        sizes, here = solver.sizes(point), solver.values(point)[: solver.k]
        gains = np.zeros((len(rows), solver.k))
        for gain, row in zip(gains, rows, strict=True):
            eased, step = slack.copy(), _NUDGE * sizes[solver.k + row]
            eased[row] += step
            if row in pairs:
                eased[pairs[row]] -= step
            change = solver.values(solver.minimise(point, goal, self.window, slack=eased))
            change = change[: solver.k] - here
            gain[:] = np.where(abs(change) > 1e-4 * _NUDGE * sizes[: solver.k], change / step, 0)
        return gains

    def _violation(self, rows: Array) -> Goal:
        """The worst scaled excess of some constraints (c,)."""
        k, c = self.solver.k, self.solver.c
        slopes = np.eye(k + c)[k:][rows] / self.spread[rows, None]
        # The last row stops the solve once all of them hold with some room.
        offsets = np.append(np.zeros(len(slopes)), -1e-3)
        return Goal(np.zeros(k + c), np.vstack([slopes, 0 * slopes[:1]]), offsets)

    def _least_violation(self, soft: Array, hard: Array) -> Array:
        solver, k, goal = self.solver, self.solver.k, self._violation(soft)
        best, least = self.window[0], (True, True, np.inf)
        # Those that are kept are aimed at from inside, so that rounding does not break them.
        slack = np.where(hard, -1e-9 * self.spread * ~solver.is_equality, np.inf)
        for start in self._starts(goal, hard, 3):
            point = solver.minimise(start, goal, self.window, slack=slack)
            values = solver.values(point)
            beyond = bool((values[k:] > 0)[hard & ~solver.is_equality].any())
            merit = not self.holds(point)[hard].all(), beyond, float(goal(values))
            if merit < least:
                best, least = point, merit
            if least < (False, False, 0.0):
                break
        return best

    def _starts(self, goal: Goal, counted: Array, count: int) -> list[Array]:
        """Good points that lie well apart: up to ``count`` of the covering, and of the samples."""
        solver, starts = self.solver, []
        for points, values in self._pools:
            excess = (values[:, solver.k :] / self.spread)[:, counted].max(axis=1, initial=0)
            with np.errstate(invalid="ignore"):
                merit = np.nan_to_num(goal(values) + _PENALTY * excess, nan=np.inf, posinf=np.inf)
            places = solver.axes.coordinates(points) / solver.width
            feasible = np.where(excess > 0, np.inf, merit)
            for turn in range(count if self._fast else min(count, 2)):
                ranks = feasible if turn == 0 and np.isfinite(feasible).any() else merit
                if not np.isfinite(ranks).any():
                    break
                starts.append(points[chosen := ranks.argmin()])
                merit[abs(places - places[chosen]).max(axis=1) < _APART] = np.inf
        return starts

    def _break_ties(self, point: Array, goal: Goal, frame: Frame) -> Array:
        """Of the designs that are as good for the goal, the best in the objectives it ignores."""
        scaled = goal.slopes * frame.scale
        if len(scaled) == 1 and (scaled > 1e-6).all():
            return point
        solver, rest = self.solver, frame.weighted(np.ones(self.solver.k))
        # A slight pull moves the design far only where the goal is flat. The goal then settles it.
        pulled = goal._replace(slopes=goal.slopes + _PULL * rest.slopes)
        here, other = solver.values(point), point
        for aim in pulled, goal:
            other = solver.minimise(other, aim, self.window)
            if rest(solver.values(other)) > rest(here) - _WORTHWHILE:
                return point
        tied = goal(solver.values(other)) < goal(here) + 1e-9
        return other if tied and self.holds(other).all() else point
