"""Peaks for a local solve, which needs smooth functions: a *branch* reads them at fixed nodes."""

from typing import Any

import numpy as np

from pde_pareto.continuation.grid import Grid
from pde_pareto.continuation.views import view
from pde_pareto.decision.curvature import prices
from pde_pareto.model import Array, Model

_SAME = 1e-10  # of a value: a branch so near to the model is as good as the model's own
_BESIDE = 1e-6  # of the bounds: a point so near to a kink is on it


class Branches:
    """Those that the solves have met. A model without peaks is its own, only branch."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._met: dict[bytes, Model] = {}

    def at(self, point: Array, models: list[Model]) -> list[Model]:
        """The branches with the one that is the model at this point first, added if need be."""
        if self._model.peaks is None:
            return [self._model]
        nodes = self._model.branches(point[None])[0]
        if nodes.tobytes() not in self._met:
            self._met[nodes.tobytes()] = self._model.on_branch(nodes)
        leader = self._met[nodes.tobytes()]
        if models and leader not in models:
            true, *others = (a.joint_jet(point[None], 0).values for a in (leader, *models))
            if any((abs(values - true) <= _SAME * abs(true)).all() for values in others):
                return models
        return [leader, *(model for model in models if model is not leader)]

    def tied(self, point: Array, play: Array) -> tuple[Array, Array]:
        """The rows (a,) that have a kink within ``play`` (k + c,), and other gradients (a, n)."""
        rows, gradients = [], []
        if self._met:
            values, jacobian, _ = self._model.joint_jet(point[None], 1)
            for model in self._met.values():
                own, slopes, _ = model.joint_jet(point[None], 1)
                turned = (abs(slopes - jacobian) > 1e-7 * abs(jacobian))[0].any(axis=1)
                for row in np.flatnonzero(turned & (abs(own - values)[0] <= play)):
                    rows.append(row)
                    gradients.append(slopes[0, row])
        return np.array(rows, int), np.reshape(gradients, (len(rows), len(point)))


def rows_to_keep(table: Array) -> tuple[Array, Array]:
    """The branch and the row of each condition to impose, from their (branches, rows, 1 + n).

    The first branch is the model. A row that a peak raises must hold on the others too. One that a
    peak lowers is higher on them, and need not. One that it leaves alone would only be repeated.
    """
    levels, slopes = table[..., 0], np.abs(table[..., 1:]).sum(axis=2)
    new = [(table[b] != table[:b]).any(axis=2).all(axis=0) for b in range(len(table))]
    return np.nonzero(np.array(new) & (levels <= levels[0] + 1e-7 * slopes))  # type: ignore[return-value]


def on_kinks(
    model: Model, grid: Grid, points: Array, weights: Array, sides: Array, active: Array
) -> tuple[Array, Array]:
    """Which critical points lie on a kink, and there ``curvature.prices`` with both gradients."""
    beside = _across_kinks(model, grid, points)
    due, k, c = np.flatnonzero((beside != points).any(axis=1)), weights.shape[1], active.shape[1]
    if not (due.size and c):
        return due, np.zeros((len(due), c))
    width, seen = grid.flat.upper - grid.flat.lower, view(model, grid)
    own, other = (seen.joint_jet(grid.coordinates(u[due]), 1).jacobian for u in (points, beside))
    turned = (abs(other - own) * width).sum(axis=2) > 1e-4 * (abs(own) * width).sum(axis=2)
    # An objective's gradient may turn towards the other. A constraint has a multiplier for each.
    other[:, :k] -= own[:, :k]
    counted = np.pad(active[due], [(0, 0), (k, 0)], constant_values=True)
    used = np.hstack([active[due], turned & counted])
    found = prices(np.hstack([own, other]) * width, weights[due], sides[due], used)
    return due, found[:, :c] + found[:, c + k :]


def _across_kinks(model: Any, grid: Grid, points: Array) -> Array:
    """For each point (B, n), one beside it where a peak lies elsewhere; else the point itself."""
    beside = points.copy()
    if model.peaks is not None and (deciding := model.peaks.deciding(model.composition)).any():
        here, flat = model.branches(points), grid.flat
        for step in np.vstack([np.eye(len(flat.lower)), -np.eye(len(flat.lower))]):
            moved = grid.coordinates(points) + _BESIDE * step * (flat.upper - flat.lower)
            moved = grid.points(moved).clip(model.lower, model.upper)
            other = (model.branches(moved) != here)[:, deciding].any(axis=1)
            beside[other] = moved[other]
    return beside
