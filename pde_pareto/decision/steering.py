"""``pp.steer``: follow the Pareto set from one design, in the direction of a preference.

Each step asks the preferred objectives to fall by a little more, and finds the nearby design that
harms the others least. Such a design is Pareto critical, also on a constraint or a concave front.
"""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pde_pareto.continuation.grid import Grid, Log
from pde_pareto.decision.bars import joint_bars
from pde_pareto.decision.goals import Goal
from pde_pareto.decision.solver import ACTIVE, CRITICAL, Solver
from pde_pareto.errors import GuaranteeWarning, ProblemError
from pde_pareto.model import Array, Model, PerName, as_points, per_name
from pde_pareto.sampling import spread_points

_STRIDE = 0.1  # the longest step, as a share of each parameter's range
_HOLD = 1e2  # the price of raising an objective that should stay, against one that is given up
_SLACK = 1e-8  # in scaled objectives: targets are aimed at from this far inside
_MOST_STEPS = 400


@dataclass(frozen=True, eq=False)
class Route:
    """Designs along the Pareto critical set. The last is the new design."""

    points: Array  # (m, n)
    values: Array  # (m, k)
    multipliers: Array  # (m, k)
    tests: int  # local solves
    reached: bool  # whether it ends at a value of ``until``; without any, at the set's end


def steer(
    model: Model,
    start: Any,
    prefer: PerName,
    *,
    until: Mapping[str, float] | None = None,
    log: Log = None,
) -> Route:
    """Follow the set from ``start``, a point or a design of ``pp.pick``, without covering it.

    Args:
        prefer: The wanted change of each objective: negative lowers it, positive gives it up.
            Those left out, or zero, do not rise if that can be avoided.
        until: Values of named objectives. The route stops at the first that it comes to.
        log: The parameters whose steps are measured in decades, as for ``pp.cover``.
    """
    if not isinstance(model, Model):
        raise ProblemError(f"steer needs a model, not a {type(model).__name__}.")
    point = as_points(getattr(start, "parameters", start), model.parameter_names)
    if point.ndim != 1 or ((point < model.lower) | (point > model.upper)).any():
        raise ProblemError("start must be one point within the bounds, or a design of pp.pick.")
    names = model.objective_names
    if isinstance(prefer, Mapping):
        prefer = dict.fromkeys(names, 0.0) | dict(prefer)
    change = per_name(prefer, names, "prefer")
    if not (change < 0).any():
        raise ProblemError("prefer must lower an objective: give it a negative number.")
    if until is not None and not isinstance(until, Mapping):
        raise ProblemError(f"until takes objectives by name, as in {{{names[0]!r}: 0.5}}.")
    targets = per_name(dict.fromkeys(names, 0.0) | dict(until or {}), names, "until")
    targets[[name not in (until or {}) for name in names]] = np.nan
    return _Walk(model, Grid.of(model, log=log), point, change / np.abs(change).max()).to(targets)


class _Walk:
    """Progress t means that each objective to lower has fallen by t times its preference."""

    def __init__(self, model: Model, grid: Grid, start: Array, change: Array) -> None:
        self.model, self.grid, self.solver = model, grid, Solver(model, grid.log)
        self.width, axes = grid.flat.upper - grid.flat.lower, self.solver.axes
        self.origin, k = model.values(start), len(change)
        samples = axes.points(spread_points(axes.flat.lower, axes.flat.upper, 16))
        spread = abs(model.joint_jet(samples, 0).values - self.solver.values(start))
        spread = np.where(spread.any(axis=0), np.median(spread, axis=0), 1.0)
        self.scale, self.affordable = np.where(spread > 0, spread, 1.0)[:k], 0.02 * spread[k:]
        self.fall = np.maximum(-change, 0)
        given_up = change > 0 if (change > 0).any() else change == 0
        self.harm = given_up / np.where(change > 0, change, 1.0)
        self.held = (change == 0) & ~given_up

        # The start may lie off the set, or be a point of a superset, or break a constraint.
        bounds = np.array([model.lower, model.upper])
        point = self._solve(start, bounds, self._least_harm(np.zeros(k)), self._at_level(0.0))
        if self._multipliers(point) is None:
            evenly = Goal(self.origin, np.diag(1 / self.scale), np.zeros(k))
            point = self._solve(point, bounds, evenly)
        if (multipliers := self._multipliers(point)) is None:
            raise ProblemError(
                f"No feasible Pareto critical point was found from {model.describe(start)}. "
                "Start from a point of a covering."
            )
        self.route = [(point, model.values(point), multipliers)]
        self.origin = model.values(point)

    def to(self, targets: Array) -> Route:
        targets = (targets - self.origin) / self.scale
        lowered = self.fall > 0
        goal = np.nanmin(np.append((_SLACK - targets[lowered]) / self.fall[lowered], np.inf))
        caps = np.where(lowered | np.isnan(targets), np.inf, targets - _SLACK)
        reached, ended, level, step = goal <= _SLACK or (caps < 0).any(), False, 0.0, 0.05
        jumped = False
        for _ in range(_MOST_STEPS):
            if reached or ended or step < _SLACK:
                break
            here, wanted = self.route[-1][0], min(level + step, goal)
            point, last = self._step(here, wanted)
            if capped := bool((self._scaled(point) > caps).any()):
                holds = np.maximum(self._scaled(point), 0)
                point = self._solve(here, self._window(here), self._most(holds), self._below(caps))
            moved = self.grid.coordinates(point) - self.grid.coordinates(here)
            length = (abs(moved) / self.width).max()
            jumped = length > 0.999 * _STRIDE
            arrived = last or capped or self._progress(point) >= wanted - _SLACK / 2
            multipliers = self._multipliers(point) if arrived and not jumped else None
            if multipliers is None:
                step = (wanted - level) / 3
                continue
            if self._progress(point) > level + _SLACK / 4:
                self.route.append((point, self.model.values(point), multipliers))
            step = (wanted - level) * min(0.7 * _STRIDE / (length + 1e-300), 4.0)
            level, ended = wanted, last
            reached = capped or self._progress(point) >= goal - _SLACK / 2
        if not reached and not ended:
            cause = "local solves fail there, though the set may go on. Are the gradients rough?"
            warnings.warn(
                f"The set could not be followed beyond {self.model.describe(self.route[-1][0])}: "
                f"{'the front has a gap there.' if jumped else cause} A covering shows what lies "
                "beyond.",
                GuaranteeWarning,
                stacklevel=3,
            )
        points, values, weights = map(np.array, zip(*self.route, strict=True))
        reached |= ended and np.isnan(targets).all()
        return Route(points, values, weights, self.solver.solves, bool(reached))

    def _step(self, here: Array, wanted: float) -> tuple[Array, bool]:
        """The least harm at the ``wanted`` progress; or the set's end, if that comes first."""
        window, harm = self._window(here), self._least_harm(np.maximum(self._scaled(here), 0))
        point = self._solve(here, window, harm, self._at_level(wanted))
        if self._progress(point) >= wanted - _SLACK / 2:
            return point, False
        farthest = self._solve(here, window, self._most(None))
        if self._progress(farthest) >= wanted:  # so the first solve failed: try from this side
            return self._solve(farthest, window, harm, self._at_level(wanted)), False
        # It is the end only if no direction lowers all that are to fall.
        if self._multipliers(farthest, self.fall > 0) is None:
            return point, False
        return farthest, True

    def _scaled(self, point: Array) -> Array:
        return (self.model.values(point) - self.origin) / self.scale

    def _progress(self, point: Array) -> float:
        lowered = self.fall > 0
        return float((-self._scaled(point)[lowered] / self.fall[lowered]).min())

    def _window(self, point: Array) -> Array:
        corners = self.grid.coordinates(point) + np.outer([-_STRIDE, _STRIDE], self.width)
        return np.clip(self.grid.points(corners), self.model.lower, self.model.upper)

    def _below(self, caps: Array) -> Goal:
        """Each scaled objective is at most its cap, if that is finite."""
        capped = np.isfinite(caps)
        return Goal(self.origin, np.diag(1 / self.scale)[capped], -caps[capped])

    def _at_level(self, level: float) -> Goal:
        return self._below(np.where(self.fall > 0, -self.fall * level, np.inf))

    def _least_harm(self, holds: Array) -> Goal:
        # With nothing to give up, as for one objective, any design at the level will do.
        return self._holding(self.harm[None] if self.harm.any() else self.fall[None], holds)

    def _most(self, holds: Array | None) -> Goal:
        lowered = self.fall > 0
        return self._holding(np.eye(len(lowered))[lowered] / self.fall[lowered, None], holds)

    def _holding(self, rows: Array, holds: Array | None) -> Goal:
        """The largest of some rows, plus the price of the largest rise of a held objective."""
        slopes, offsets = [rows], [np.zeros(len(rows))]
        if holds is not None:
            for i in np.flatnonzero(self.held):
                slopes.append(rows + _HOLD * np.eye(len(holds))[i])
                offsets.append(np.full(len(rows), -_HOLD * holds[i]))
        return Goal(self.origin, np.vstack(slopes) / self.scale, np.concatenate(offsets))

    def _solve(self, start: Array, window: Array, goal: Goal, caps: Goal | None = None) -> Array:
        point = self.solver.minimise(start, goal, window, caps)
        return self.solver.secure(point, goal, window, self.affordable, caps)[0]

    def _multipliers(self, point: Array, among: Array | None = None) -> Array | None:
        """None unless the point is feasible, and critical for these objectives."""
        solver, k = self.solver, len(self.fall)
        if (solver.values(point)[k:] > ACTIVE * solver.sizes(point)[k:]).any():
            return None
        bars = joint_bars(self.model, point[None]) if solver.c else None
        slack = 0.0 if bars is None else -2 * np.minimum(bars[0, k:], self.affordable)
        used = np.append(np.ones(k, bool) if among is None else among, solver.active(point, slack))
        balance = solver.stationarity(point, used, solver.sides(point))
        return balance.multipliers if balance.residual <= 10 * CRITICAL else None
