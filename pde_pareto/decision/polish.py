"""From a box's point to the best design nearby, without leaving the Pareto critical set."""

import warnings
from typing import NamedTuple

import numpy as np

from pde_pareto.continuation.covering import Covering
from pde_pareto.decision.curvature import bound_sides, objective_sizes
from pde_pareto.decision.goals import Frame, Goal
from pde_pareto.model import Array, Jet, Model

#: A design counts as critical if it is about this share of the bounds' width from the set.
_CRITICAL = 1e-5
#: Limits are aimed at from this far inside, so that rounding cannot break them.
_MARGIN = 1e-10


class Stationarity(NamedTuple):
    multipliers: Array  # (k,), in the simplex and the user's units
    weights: Array  # (k,), the same for the gradients divided by ``sizes``
    sizes: Array  # (k,)
    residual: float


class Polisher:
    """Local searches by SLSQP on a model. Their results lie in the set and in the covering."""

    def __init__(self, covering: Covering, model: Model, frame: Frame) -> None:
        self.covering, self.model, self.frame = covering, model, frame
        grid = covering.grid
        self.width = grid.upper - grid.lower
        extremes = np.stack([covering.indices.min(axis=0), covering.indices.max(axis=0)])
        corners = grid.corners(extremes)
        self._hull = corners[0, 0], corners[1, 1]
        self._last: tuple[bytes, Jet] | None = None

    def minimise(self, start: Array, goal: Goal, excess: Goal | None = None) -> Array | None:
        """The local minimum of ``goal`` on the set where ``excess <= 0``, or None if not found."""
        excess = self.frame.excess([]) if excess is None else excess
        # A minimum under upper limits on objectives is critical by itself.
        point = self._search(start, goal, excess, None)
        met = excess(self.scaled(start)) <= 0
        worse = met and goal(self.scaled(point)) > goal(self.scaled(start)) + 1e-9
        if not worse and self._acceptable(point, excess):
            return point
        # Any other limit pulls off the set, so criticality becomes a constraint. It is smooth
        # only for a fixed choice of active bounds, which changes where the set has a kink.
        best, point = None, start
        held = self._sides(start) != 0
        for _ in range(len(start) + 1):
            point = self._search(point, goal, excess, held)
            if self._acceptable(point, excess):
                if best is not None and goal(self.scaled(point)) >= goal(self.scaled(best)) - 1e-12:
                    break
                best = point
            _, weights, sizes, _ = self.stationarity(point)
            pressure = -self._sides(point) * ((weights / sizes) @ self._jet(point).jacobian[0])
            arrived = (self._sides(point) != 0) & ~held
            before, held = held, arrived | (held & (pressure * self.width > _CRITICAL))
            if (held == before).all():
                break
        return best

    def scaled(self, point: Array) -> Array:
        return self.frame.scaled(self._jet(point).values[0], point)

    def stationarity(self, point: Array, preferred: Array | None = None) -> Stationarity:
        """The KKT multipliers; where they are not unique, those nearest to ``preferred``."""
        from scipy.optimize import nnls

        jet = self._jet(point)
        sizes = objective_sizes(jet, self.width)[0]
        sizes[sizes == 0] = 1
        k, n = len(sizes), len(point)
        columns = np.hstack(
            [(jet.jacobian[0] * self.width / sizes[:, None]).T, np.diag(self._sides(point))]
        )
        # A constant objective would take all the weight, and tell nothing about the others.
        used = np.append(self.frame.varies | ~self.frame.varies.any(), np.ones(n, bool))
        wish = np.ones(k) if preferred is None else preferred * sizes
        system = np.vstack([columns, np.arange(k + n) < k, 1e-5 * np.eye(k + n)])[:, used]
        wanted = np.concatenate([np.zeros(n), [1], 1e-5 * wish / wish.sum(), np.zeros(n)])
        solution = np.zeros(k + n)
        solution[used] = nnls(system, wanted, maxiter=100 * (k + n))[0]
        solution /= solution[:k].sum()
        weights = np.where(solution[:k] > 1e-7, solution[:k], 0)
        multipliers = weights / sizes
        residual = float(np.linalg.norm(columns @ solution))
        return Stationarity(multipliers / multipliers.sum(), weights, sizes, residual)

    def _acceptable(self, point: Array, excess: Goal) -> bool:
        return bool(
            excess(self.scaled(point)) <= 0
            and self.covering.contains(point[None])[0]
            and self.stationarity(point).residual <= _CRITICAL
        )

    def _sides(self, point: Array) -> Array:
        return bound_sides(self.covering, point)

    def _jet(self, point: Array) -> Jet:
        if self._last is None or self._last[0] != point.tobytes():
            self._last = point.tobytes(), self.model.jet(point[None], 2)
        return self._last[1]

    def _search(self, point: Array, goal: Goal, excess: Goal, held: Array | None) -> Array:
        """Minimise in a window of a few boxes, which grows for as long as it is in the way."""
        reach = 4 * self.covering.grid.radius
        while True:
            lower = np.maximum(point - reach, self._hull[0])
            upper = np.minimum(point + reach, self._hull[1])
            if held is not None:
                lower, upper = np.where(held, point, lower), np.where(held, point, upper)
            start, point = point, self._solve(point, lower, upper, goal, excess, held)
            if (abs(point - start) < 0.999 * reach).all():
                return point
            reach = 2 * reach

    def _solve(
        self, start: Array, lower: Array, upper: Array, goal: Goal, excess: Goal, held: Array | None
    ) -> Array:
        """Minimise t over (step, t, weights), with each row of the goal at most t.

        Given ``held``, the weighted gradients must also vanish, or press against those bounds.
        """
        from scipy.optimize import minimize

        n, k = len(start), len(self.frame.varies)
        _, weights, sizes, _ = self.stationarity(start)
        used = np.flatnonzero(self.frame.varies) if held is not None else np.arange(0)
        sides = self._sides(start)

        def design(unknowns: Array) -> Array:
            point = np.clip(start + unknowns[:n] * self.width, lower, upper)
            point = np.where(point - lower < 1e-12 * self.width, lower, point)
            return np.where(upper - point < 1e-12 * self.width, upper, point)

        def slacks(unknowns: Array) -> Array:
            """Rows of a value that must not be negative, followed by its derivatives."""
            point = design(unknowns)
            jet, x = self._jet(point), self.scaled(point)
            gradients = jet.jacobian[0] * self.width
            chain = np.zeros((k + n, len(unknowns)))
            chain[:, :n] = np.vstack([gradients / self.frame.scale[:k, None], np.eye(n)])
            t = np.eye(len(unknowns))[n]
            rows = [
                np.column_stack([unknowns[n] - goal.rows(x), t - goal.slopes @ chain]),
                np.column_stack([-_MARGIN - excess.rows(x), -excess.slopes @ chain]),
            ]
            if held is not None and len(used):
                share = unknowns[n + 1 :]
                unit = (gradients / sizes[:, None])[used]
                hessian = np.tensordot(share / sizes[used], jet.hessians[0, used], 1)
                hessian = hessian * np.outer(self.width, self.width)
                residual = np.column_stack([share @ unit, hessian, np.zeros(n), unit.T])
                total = np.concatenate([[share.sum() - 1], np.zeros(n + 1), np.ones(len(used))])
                # Two inequalities for each equation: SLSQP fails on dependent equations.
                equations = np.vstack([residual[~held], total])
                play = _MARGIN * np.eye(len(total))[0]
                rows += [play + equations, play - equations, -(sides[:, None] * residual)[held]]
            return np.vstack(rows)

        steps = zip((lower - start) / self.width, (upper - start) / self.width, strict=True)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            result = minimize(
                lambda unknowns: unknowns[n],
                np.concatenate([np.zeros(n), [goal(self.scaled(start))], weights[used]]),
                jac=lambda unknowns: np.eye(len(unknowns))[n],
                bounds=[*steps, (None, None), *[(0, None)] * len(used)],
                constraints={
                    "type": "ineq",
                    "fun": lambda unknowns: slacks(unknowns)[:, 0],
                    "jac": lambda unknowns: slacks(unknowns)[:, 1:],
                },
                method="SLSQP",
                options={"ftol": 1e-15, "maxiter": 100},
            )
        return design(result.x) if np.isfinite(result.x).all() else start
