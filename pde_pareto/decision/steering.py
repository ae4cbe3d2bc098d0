"""``pp.steer``: follow the Pareto set from one design, in the direction of a preference.

Each step asks the preferred objectives to fall by a little more, and finds the nearby design that
harms the others least. Such a design is Pareto critical, also on a bound or a concave front.
"""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pde_pareto.continuation.measure import active_sides
from pde_pareto.continuation.membership import BoxTest, Verdict
from pde_pareto.continuation.newton import IN
from pde_pareto.errors import GuaranteeWarning, ProblemError
from pde_pareto.model import Array, Jet, Model, PerName, as_points, per_name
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
    tests: int  # local solves and box tests, together
    reached: bool  # whether it ends at a value of ``until``; without any, at the set's end


def steer(
    model: Model, start: Any, prefer: PerName, *, until: Mapping[str, float] | None = None
) -> Route:
    """Follow the set from ``start``, a point or a design of ``pp.pick``, without covering it.

    Args:
        prefer: The wanted change of each objective: negative lowers it, positive gives it up.
            Those left out, or zero, do not rise if that can be avoided.
        until: Values of named objectives. The route stops at the first that it comes to.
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
    return _Walk(model, point, change / np.abs(change).max()).to(targets)


class _Walk:
    """Progress t means that each objective to lower has fallen by t times its preference."""

    def __init__(self, model: Model, start: Array, change: Array) -> None:
        self.model, self.width, self.tests = model, model.upper - model.lower, 0
        self.origin = model.values(start)
        elsewhere = model.values(spread_points(model.lower, model.upper, 16))
        spread = np.median(np.abs(elsewhere - self.origin), axis=0)
        self.scale = np.where(spread > 0, spread, 1.0)
        self.fall = np.maximum(-change, 0)
        given_up = change > 0 if (change > 0).any() else change == 0
        self.harm = given_up / np.where(change > 0, change, 1.0)
        self.held = (change == 0) & ~given_up
        # The start may lie off the set, or be a point of a superset.
        point = self._solve(start, np.inf, np.zeros(len(change)), level=0.0)
        first = self._confirm(point)
        if first is None:
            raise ProblemError(
                f"No Pareto critical point was found from {model.describe(start)}. "
                "Start from a point of a covering."
            )
        self.route = [first]
        self.origin = first.values[0]

    def to(self, targets: Array) -> Route:
        targets = (targets - self.origin) / self.scale
        lowered = self.fall > 0
        goal = np.nanmin(np.append((_SLACK - targets[lowered]) / self.fall[lowered], np.inf))
        caps = np.where(lowered | np.isnan(targets), np.inf, targets - _SLACK)
        reached, ended, level, step = goal <= _SLACK or (caps < 0).any(), False, 0.0, 0.05
        for _ in range(_MOST_STEPS):
            if reached or ended or step < _SLACK:
                break
            here = self.route[-1].points[0]
            holds, wanted = np.maximum(self._scaled(here), 0), min(level + step, goal)
            point = self._solve(here, _STRIDE, holds, level=wanted)
            last = self._progress(point) < wanted - _SLACK / 2
            if last:
                point = self._solve(here, _STRIDE, None)
            if capped := bool((self._scaled(point) > caps).any()):
                point = self._solve(here, _STRIDE, np.maximum(self._scaled(point), 0), caps=caps)
            length = (np.abs(point - here) / self.width).max()
            overshot = self._progress(point) > wanted + _SLACK and last
            found = None if length > 0.999 * _STRIDE or overshot else self._confirm(point)
            if found is None:
                step = (wanted - level) / 3
                continue
            if self._progress(point) > level + _SLACK / 4:
                self.route.append(found)
            step = (wanted - level) * min(0.7 * _STRIDE / (length + 1e-300), 4.0)
            level, ended = wanted, last
            reached = capped or self._progress(point) >= goal - _SLACK / 2
        if not reached and not ended:
            warnings.warn(
                f"The set could not be followed beyond {self.model.describe(here)}: the front "
                "has a gap there, or the gradients are rough. A covering shows what lies beyond.",
                GuaranteeWarning,
                stacklevel=3,
            )
        _, points, multipliers, values = map(np.concatenate, zip(*self.route, strict=True))
        reached |= ended and np.isnan(targets).all()
        return Route(points, values, multipliers, self.tests, bool(reached))

    def _scaled(self, point: Array) -> Array:
        return (self.model.values(point) - self.origin) / self.scale

    def _progress(self, point: Array) -> float:
        lowered = self.fall > 0
        return float((-self._scaled(point)[lowered] / self.fall[lowered]).min())

    def _solve(
        self,
        start: Array,
        reach: float,
        holds: Array | None,
        *,
        level: float | None = None,
        caps: Array | None = None,
    ) -> Array:
        """The least harm at a ``level`` of progress; without one, the most progress.

        The unknowns are the step, the progress, and the largest rise of a held objective.
        """
        from scipy.optimize import minimize

        self.tests += 1
        model, (k, n) = self.model, (len(self.fall), len(start))
        lower = np.maximum(start - reach * self.width, model.lower)
        upper = np.minimum(start + reach * self.width, model.upper)
        held = self.held & (holds is not None)
        # Each row says: scaled objective + slopes . (progress, rise) <= limit.
        limits = np.concatenate(
            [-self.fall * (level or 0.0), np.zeros(k) if holds is None else holds]
        )
        limits = np.append(limits, np.full(k, np.inf) if caps is None else caps)
        used = np.concatenate([self.fall > 0, held, np.isfinite(limits[2 * k :])])
        slopes = np.zeros((3 * k, 2))
        slopes[:k, 0], slopes[k : 2 * k, 1] = self.fall * (level is None), -1 / _HOLD
        objective = np.tile(np.arange(k), 3)[used]
        harm = self.harm * (level is not None)
        prices = np.array([-float(level is None), 1.0])
        jets: dict[bytes, Jet] = {}

        def design(x: Array) -> Array:
            point = start + x[:n] * self.width
            point = np.where(point - lower < 1e-11 * self.width, lower, point)
            return np.where(upper - point < 1e-11 * self.width, upper, point)

        def at(x: Array) -> Jet:
            if (key := x[:n].tobytes()) not in jets:
                values, jacobian, _ = model.jet(design(x)[None], 1)
                jets[key] = Jet(
                    (values[0] - self.origin) / self.scale,
                    jacobian[0] * self.width / self.scale[:, None],
                )
            return jets[key]

        bounds = [*zip((lower - start) / self.width, (upper - start) / self.width, strict=True)]
        progress = self._progress(start)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            result = minimize(
                lambda x: harm @ at(x).values + prices @ x[n:],
                np.append(np.zeros(n), [progress, 0.0]),
                jac=lambda x: np.append(harm @ at(x).jacobian, prices),
                bounds=[*bounds, (None, None), (0.0, None)],
                constraints={
                    "type": "ineq",
                    "fun": lambda x: limits[used] - at(x).values[objective] - slopes[used] @ x[n:],
                    "jac": lambda x: -np.hstack([at(x).jacobian[objective], slopes[used]]),
                },
                method="SLSQP",
                options={"ftol": 1e-13, "maxiter": 60},
            )
        return design(result.x) if np.isfinite(result.x).all() else start

    def _confirm(self, point: Array) -> Verdict | None:
        """A box test close around the point, which also gives the multipliers."""
        self.tests += 1
        model, zero = self.model, np.zeros(len(self.fall))
        test = BoxTest(model=model, epsilon=zero, scale=model.parameter_scale, constrained=True)
        box = np.clip(point + np.outer([-1e-4, 1e-4], self.width), model.lower, model.upper)[None]
        sides = active_sides(model, box[:, 0], box[:, 1], True)
        metric = test.metric(_STRIDE * self.width, zero, 1)
        verdict = test.from_points(box, sides, point[None].copy(), metric)
        return verdict if verdict.status[0] == IN else None
