"""How far the state gets from its Taylor polynomial of degree two, anywhere in a box.

That polynomial's derivatives are the tangents of the state's, whose remainders are so of second
order in the box's size. Equation numbers are those of docs/peaks.md. The B boxes are the last axis.
"""

from copy import copy
from typing import NamedTuple

import numpy as np

from pde_pareto.expressions.taylor import TaylorArithmetic
from pde_pareto.model import Array
from pde_pareto.reduction.bounds.centre_norm import CentreNorm
from pde_pareto.reduction.bounds.error_bound import ErrorBound, state_errors
from pde_pareto.reduction.bounds.residuals import product_rule
from pde_pareto.reduction.enclosure.expansion import Gauges
from pde_pareto.reduction.enclosure.remainder import _Images
from pde_pareto.reduction.enclosure.terms import Jets

_ENTRIES = 2**21  # of the residuals' coefficients, at a time


def tangent_rows(n: int) -> Array:
    """(1 + n, 1 + n): where a jet has the value and the slopes of a function, or a derivative."""
    rows = np.empty((1 + n, 1 + n), int)
    j, k = np.triu_indices(1 + n)
    rows[j, k] = rows[k, j] = np.arange(len(j))
    return rows


def half_squares(radii: Array) -> Array:
    """The most that each second derivative of a jet is multiplied by, in the Taylor polynomial."""
    j, k = np.triu_indices(len(radii))
    return radii[j] * radii[k] / (1 + (j == k))[:, None]


class Strays(NamedTuple):
    """Bounds (1 + n, T, B) for T functions and their partial derivatives."""

    from_tangent: Array
    low: Array
    high: Array

    @classmethod
    def of(cls, jets: Jets, at_centre: Array, boxes: TaylorArithmetic) -> "Strays":
        """From Taylor models, and the functions' jet (J, T, B) at the boxes' centres."""
        n, count = boxes.radii.shape
        bounds = np.empty((3, 1 + n, len(jets), count))
        for a, rows in enumerate(tangent_rows(n)):
            for t, model in enumerate(jet[a] for jet in jets):
                value, *slopes = at_centre[rows, t]
                turn = {j: model.slopes.get(j, 0.0) - slope for j, slope in enumerate(slopes)}
                bounds[0, a, t] = model.slack + np.abs(model.centre - value) + boxes.reach(turn)
                bounds[1, a, t], bounds[2, a, t] = model.low, model.high
        return cls(*bounds)


class Remainder:
    """Bounds (1 + n, B) in the norm of X, which are NaN where coercivity is not shown."""

    def __init__(self, bound: ErrorBound) -> None:
        self._bound, self._gauges = copy(bound), Gauges.of(bound).operator
        self._bound.functionals = {}  # no adjoint is needed here
        load = bound.tables.load
        self._loads = np.linalg.norm(load.coordinates, axis=1) + load.missed
        self._norms = np.abs(bound.constants.operator).max(axis=1)

    def at_points(self, u: Array, *, reducible: bool = False) -> Array:
        """The errors of the reduced state and its derivatives; or the part that is not rounding."""
        state = self._bound._at_points(u, 1)[0]
        rounding = self._bound.constants.rounding * (state.f + product_rule(state.C, state.y))
        rounding = state_errors(rounding, state.C[1:], state.alpha)
        return np.maximum(state.D - rounding, 0) if reducible else state.D + rounding

    def over_boxes(
        self, thetas: Array, strays: Strays, y: Array, radii: Array
    ) -> tuple[Array, Array]:
        """From the jets (J, T, B) of all thetas and (J, N, B) of the state, at the centres.

        The second result is what would be left in a box of no width.
        """
        bound, n = self._bound, len(radii)
        a, f, rows = bound.a, bound.f, tangent_rows(n)
        norm = CentreNorm(bound.constants, thetas[0, a])
        sizes = np.maximum(-strays.low, strays.high)
        moves = np.maximum(strays.high - thetas[: 1 + n], thetas[: 1 + n] - strays.low)[:, a]
        bends, lengths = strays.from_tangent[:, a], np.linalg.norm(y, axis=1)

        def along(norms: Array) -> Array:
            """The largest norms of the tangents, from those of a jet (J, B)."""
            return norms[: 1 + n] + (norms[rows[:, 1:]] * radii).sum(axis=1)

        def image(weights: Array, vectors: Array, sizes: Array) -> Array:
            """The dual norm of a sum of terms times a sum of the jet's vectors."""
            return (images.total(weights, vectors) * sizes).sum(axis=0)  # type: ignore[arg-type]

        energies = np.abs(((self._gauges @ y[:, None]) * y[:, None]).sum(axis=2))
        energies = np.vstack([energies, 0 * energies[:1]])
        images = _Images(energies, lengths, 0 * lengths[1:], bound.tables.operator, bound, norm)
        at_centre = self._residuals(thetas, y)
        r = along(at_centre) + self._loads @ strays.from_tangent[:, f]
        for j in range(1, 1 + n):  # (22)
            r[j] += images.total(bends[0], j) + image(moves[0], rows[j, 1:], radii)
            r[j] += images.total(bends[j], 0) + image(moves[j], rows[0, 1:], radii)
            r[j] += image(sizes[j, a], np.arange(1 + n, len(y)), half_squares(radii))
        r[0] = at_centre[0] + (r[1:] * radii).sum(axis=0)  # (23)
        terms = self._loads @ sizes[:, f] + product_rule(self._norms @ sizes[:, a], along(lengths))
        rounding, C = bound.constants.rounding * terms, norm.continuity(sizes[1:, a])
        alpha = norm.alpha * norm.coercivity(strays.low[0, a], strays.high[0, a])
        floor = state_errors(at_centre[: 1 + n] + rounding, C, norm.alpha)
        return state_errors(r + rounding, C, alpha), floor

    def _residuals(self, thetas: Array, y: Array) -> Array:
        """(J, B): the dual norms of the residual's jet at the centres."""
        bound, (length, size, count) = self._bound, y.shape
        operator, load = bound.tables.operator, bound.tables.load
        n = int(np.sqrt(2 * length)) - 1
        (j, k), norms = np.triu_indices(n), np.empty((length, count))
        step = max(1, _ENTRIES // (length * len(bound.a) * max(size, 1)))
        for some in (slice(start, start + step) for start in range(0, count, step)):
            a, f, x = (
                np.moveaxis(part[..., some], -1, 1)
                for part in (thetas[:, bound.a], thetas[:, bound.f], y)
            )
            a, x = a[..., None], x[:, :, None]
            weights = product_rule(a, x)
            weights[1 + n :] += a[1 + j] * x[1 + k] + a[1 + k] * x[1 + j]
            flat = operator.coordinates.reshape(len(bound.a) * size, -1)
            images = (weights.reshape(-1, len(flat)) @ flat).reshape(*f.shape[:2], -1)
            missed = np.abs(f) @ load.missed + np.linalg.norm(weights, axis=3) @ operator.missed
            norms[:, some] = np.linalg.norm(f @ load.coordinates - images, axis=2) + missed
        return norms
