"""The one constrained local solve behind ``pick`` and ``steer``, and its optimality conditions."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pde_pareto.continuation.grid import Grid, is_wide
from pde_pareto.continuation.views import view
from pde_pareto.decision.bars import joint_bars
from pde_pareto.decision.branches import Branches, rows_to_keep
from pde_pareto.decision.curvature import bound_sides, row_sizes
from pde_pareto.decision.goals import Goal
from pde_pareto.model import Array, Jet, Model

# Distances, as shares of the bounds' width.
#: A design counts as critical if it is about this far from the set,
CRITICAL = 1e-5
#: and a constraint as active if the design is this near to breaking it.
ACTIVE = 1e-7
#: Constraints are aimed at from this far inside, so that rounding cannot break them.
_MARGIN = 1e-10
#: The length of SLSQP's first step: short, so that it stays in the valley where it starts.
_FIRST_STEP = 0.2
#: Over more decades than this, most of a logarithmic axis is a plateau on which a solve stalls.
_MOST_DECADES = 6
_RESTARTS = 4
_EXCHANGES = 24
_IDLE = 4  # iterations without a step, after which a solve ends


class _Settled(Exception):
    pass


class Wall(NamedTuple):
    """A constraint that is ``sign * (u[axis] - place) <= 0``, and so is kept exactly."""

    axis: int
    sign: int
    place: float


class Stationarity(NamedTuple):
    multipliers: Array  # (k,), in the simplex and the user's units
    prices: Array  # (c,), the constraints' multipliers beside those
    residual: float
    #: (a, n): along the axes, directions in which a peak that ties with another would overtake it.
    kinks: Array


class Solver:
    """Local minima of goals on a model, under its constraints. Points are in the user's units.

    It works on logarithmic axes wherever the bounds are wide, which changes no minimum.
    """

    def __init__(
        self, model: Model, log: tuple[int, ...] = (), walls: Mapping[int, Wall] | None = None
    ) -> None:
        self.model, self.walls = model, walls or {}
        wide = is_wide(model.lower, model.upper) & (model.upper <= 10**_MOST_DECADES * model.lower)
        axes = tuple(sorted({*log, *np.flatnonzero(wide).tolist()}))
        self.axes = Grid(model.lower, model.upper, np.ones(len(wide)), (1,) * len(wide), axes)
        self.width = self.axes.flat.upper - self.axes.flat.lower
        self.k, self.c = len(model.objective_names), len(model.constraint_names)
        self.is_equality = np.isin(np.arange(self.c), model.equalities)
        self.solves = 0
        self._view = view(model, self.axes)
        self._last: tuple[bytes, Jet] | None = None
        self._branches = Branches(model)

    def values(self, point: Array) -> Array:
        """The objectives, then the constraints."""
        return self.model.joint_jet(point[None], 0).values[0]

    def jet(self, point: Array) -> Jet:
        """The same with two derivatives along the solver's axes, as a batch of one."""
        if self._last is None or self._last[0] != point.tobytes():
            place = self.axes.coordinates(point)[None]
            self._last = point.tobytes(), self._view.joint_jet(place, 2)
        return self._last[1]

    def sizes(self, point: Array) -> Array:
        """(k + c,): about how much each changes across the bounds, judged from this point."""
        sizes = row_sizes(self.jet(point), self.width)[0]
        return np.where(sizes > 0, sizes, 1.0)

    def sides(self, point: Array) -> Array:
        return bound_sides(self.axes, point)

    def active(self, point: Array, slack: Array | float = 0.0) -> Array:
        """(c,) bool: the constraints that have no room left."""
        return self.values(point)[self.k :] - slack >= -ACTIVE * self.sizes(point)[self.k :]

    def minimise(
        self,
        start: Array,
        goal: Goal,
        window: Array,
        caps: Goal | None = None,
        slack: Array | None = None,
    ) -> Array:
        """Minimise ``goal`` in a window (2, n), where ``caps <= 0`` and ``constraints <= slack``.

        An infinite slack drops its constraint. The result may break a condition, if the solve
        found no way to meet it: the caller judges it by its values.
        """
        self.solves += 1
        slack, window = np.zeros(self.c) if slack is None else slack.copy(), window.copy()
        for row, (axis, sign, place) in self.walls.items():
            place += sign * slack[row]
            if sign * (place - window[int(sign < 0), axis]) >= 0:  # it leaves some room
                window[int(sign > 0), axis] = np.clip(place, *window[:, axis])
                slack[row] = np.inf
        rows = np.flatnonzero(np.isfinite(slack))
        own = Goal(np.zeros(self.k + self.c), np.eye(self.k + self.c)[self.k + rows], -slack[rows])
        point = np.clip(start, *window)
        conditions = own, self.is_equality[rows], caps
        # A peak is read at a few nodes. Where another holds it at the minimum, that one joins them.
        models = self._branches.at(point, [])
        for _ in range(_EXCHANGES):
            # SLSQP gives up where its estimate of the curvature has gone bad. A fresh one goes on.
            for _ in range(_RESTARTS):
                before = self.axes.coordinates(point)
                point, success = self._slsqp(models, point, goal, window, *conditions)
                moved = abs(self.axes.coordinates(point) - before) / self.width
                if moved.max() < (1e-3 if success else 1e-9):
                    break
            if len(models) == len(models := self._branches.at(point, models)):
                break
        return point

    def secure(
        self, point: Array, goal: Goal, window: Array, affordable: Array, caps: Goal | None = None
    ) -> tuple[Array, Array]:
        """Move a minimum inwards, until each constraint holds with its whole error bar.

        Bars beyond ``affordable`` (c,) are left out. Returns the point, which is the old one if
        there is no such room, and the slack that it is a minimum for.
        """
        slack, safe, sizes = np.zeros(self.c), point, self.sizes(point)[self.k :]
        movable = ~self.is_equality & ~np.isin(np.arange(self.c), [*self.walls])
        for attempt in range(5 * bool(self.c)):
            bars = joint_bars(self.model, safe[None])
            bars = np.zeros(self.c) if bars is None else bars[0, self.k :]
            bars = np.where(bars <= affordable, bars, 0.0)
            excess = self.values(safe)[self.k :]
            broken = np.where(self.is_equality, excess > ACTIVE * sizes, excess + bars > 0)
            if not broken.any():
                return safe, slack
            slack = -(1.01 * bars + 8.0**attempt * _MARGIN * sizes) * movable
            safe = self.minimise(point, goal, window, caps, slack)
        return point, np.zeros(self.c)

    def stationarity(
        self, point: Array, used: Array, sides: Array, preferred: Array | None = None
    ) -> Stationarity:
        """The KKT multipliers of the objectives and constraints that are ``used`` (k + c,).

        Where they are not unique, they are those nearest to ``preferred`` (k,).
        """
        from scipy.optimize import nnls

        k, sizes = self.k, self.sizes(point)
        # On a kink, a row has a column for each of its gradients, and their multipliers add up.
        own, tied = self._branches.tied(point, 10 * ACTIVE * sizes)
        owner = np.append(np.arange(len(sizes)), own)
        tied = tied * self._view.stretch(self.axes.coordinates(point)[None])
        gradients = np.vstack([self.jet(point).jacobian[0], tied]) * self.width / sizes[owner, None]
        columns = np.hstack([gradients.T, np.diag(sides)])
        count = columns.shape[1]
        wish = np.ones(k) if preferred is None else preferred * sizes[:k]
        wish = np.pad(wish / wish.sum(), (0, count - k))
        # The pull on other multipliers is slighter still, so that they do not bend the wish.
        pull = np.where(np.arange(count) < k, 1e-5, 1e-8)
        kinks = (gradients[len(sizes) :] - gradients[own])[used[own]]
        used = np.append(used[owner], np.ones(len(sides), bool))
        is_objective = np.pad(owner < k, (0, len(sides)))
        system = np.vstack([columns, is_objective, np.diag(pull)])[:, used]
        wanted = np.concatenate([np.zeros(len(sides)), [1], pull * wish])
        solution = np.zeros(count)
        solution[used] = nnls(system, wanted, maxiter=100 * count)[0]
        solution /= solution[is_objective].sum()
        weights = np.bincount(owner, solution[: len(owner)])
        weights = np.where(weights > 1e-7, weights, 0) / sizes
        weights /= weights[:k].sum()
        residual = float(np.linalg.norm(columns @ solution))
        return Stationarity(weights[:k], weights[k:], residual, kinks)

    def _slsqp(
        self,
        models: Sequence[Model],
        start: Array,
        goal: Goal,
        window: Array,
        own: Goal,
        loose: Array,
        caps: Goal | None,
    ) -> tuple[Array, bool]:
        """Minimise t over (step, t), with each row of the goal at most t, on all these branches."""
        from scipy.optimize import minimize

        unit, centre = _FIRST_STEP * self.width, self.axes.coordinates(start)
        lower, upper = (self.axes.coordinates(window) - centre) / unit
        parts, n = [goal, own] + ([] if caps is None else [caps]), len(start)
        slopes = np.vstack([part.padded(self.k + self.c) for part in parts])
        is_log = np.isin(np.arange(n), self.axes.log)
        known: dict[bytes, Array] = {}

        def design(step: Array) -> Array:
            point = self.axes.points(centre + step * unit)
            point = np.where(step - lower < 1e-10, window[0], point)
            return np.where(upper - step < 1e-10, window[1], point)

        def table(step: Array) -> Array:
            """(branches, rows, 1 + n): each level, and its gradient."""
            if (key := step.tobytes()) not in known:
                point = design(step)
                stretch = np.where(is_log, np.log(10) * point, 1.0)
                jets = [model.joint_jet(point[None], 1) for model in models]
                levels = [np.concatenate([a.rows(jet.values[0]) for a in parts]) for jet in jets]
                gradients = [slopes @ jet.jacobian[0] * (stretch * unit) for jet in jets]
                known[key] = np.dstack([levels, gradients])
            return known[key]

        def rows(unknowns: Array) -> tuple[Array, Array]:
            chosen = table(unknowns[:n])[branch, row]
            return chosen[:, 0], chosen[:, 1:]

        branch, row = rows_to_keep(table(np.zeros(n)))
        is_goal = row < len(goal.offsets)
        # Each row is scaled to a slope of about one, and those of the goal all alike.
        levels, gradients = rows(np.zeros(n))
        size = np.linalg.norm(gradients, axis=1)
        size[is_goal] = max(size[levels[is_goal].argmax()], 1e-4)
        size = np.maximum(size, 1e-2 * abs(levels) * ~is_goal)
        size[size == 0] = 1
        shift = levels[is_goal].max() * is_goal
        # An equality is two inequalities with a little play: SLSQP fails on dependent equations.
        play = _MARGIN * np.isin(row, len(goal.offsets) + np.flatnonzero(loose))
        path, success = [np.zeros(n + 1)], False

        def watch(unknowns: Array) -> None:
            """The values' rounding may keep SLSQP from seeing that it stands at a minimum."""
            path.append(unknowns.copy())
            if len(path) > _IDLE and np.ptp(path[-_IDLE:], axis=0).max() < 1e-7:
                raise _Settled

        with warnings.catch_warnings(), suppress(_Settled):
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            result = minimize(
                lambda unknowns: unknowns[n],
                np.zeros(n + 1),
                jac=lambda unknowns: np.eye(n + 1)[n],
                bounds=[*zip(lower, upper, strict=True), (None, None)],
                constraints={
                    "type": "ineq",
                    "fun": lambda x: x[n] * is_goal + play - (rows(x)[0] - shift) / size,
                    "jac": lambda x: np.column_stack([-rows(x)[1] / size[:, None], is_goal]),
                },
                method="SLSQP",
                callback=watch,
                options={"ftol": 1e-12, "maxiter": 40 + 4 * n},
            )
            path.append(result.x)
            success = bool(result.success)
        if not np.isfinite(path[-1]).all():
            return start, False
        return design(path[-1][:n]), success
