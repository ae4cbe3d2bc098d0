"""Empirical interpolation of a coefficient g(x; u): ``sum_m g(x_m; u) l_m(x)``.

A greedy picks parameters u_i and sites x_m by the largest error. The functions l_m are combinations
of the g(x; u_i), with ``l_m(x_m) = 1`` and zero at the other sites. The sites are then exchanged
until no ``|l_m|`` is much above 1, so that the terms of the sum do not cancel.
"""

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.blas import dger

from pde_pareto.errors import ProblemError
from pde_pareto.expressions.tree import Expression, from_data, to_data
from pde_pareto.fem.interpolation.pieces import Piece
from pde_pareto.fem.sums import Unsplittable
from pde_pareto.fem.thetas import Bounds
from pde_pareto.model import Array
from pde_pareto.sampling import spread_points

_BLOCK = 192  # parameters that are trained on, or checked, at a time
_COLUMNS, _FEWEST_SITES = 3000, 96  # of the pool that the greedy works on, in all and in a piece
_CHECKED_COLUMNS = 400_000  # of a piece, beyond the pool
_ROUNDS = 4  # of adding the sites that fail to the pool
_ROUNDING = 1e-13
_USABLE = 1e-2  # an error that is accepted from the most terms; its effect is measured afterwards
_TIE = 1e-6  # symmetric problems have equal errors, and rounding must not choose among them


class Interpolant(NamedTuple):
    thetas: list[Expression]  # g(x_m; u)
    points: Array  # (M, n): the u_i
    #: The largest relative error in values and derivatives at fresh parameters; the worst of those.
    error: float
    worst: Array

    def to_bytes(self) -> bytes:
        lists = to_data(self.thetas), self.points.tolist(), self.error, self.worst.tolist()
        return json.dumps(lists).encode()

    @classmethod
    def from_bytes(cls, content: bytes) -> "Interpolant":
        thetas, points, error, worst = json.loads(content)
        return cls(from_data(thetas), np.reshape(points, (-1, len(worst))), error, np.array(worst))


def interpolate(pieces: Sequence[Piece], tolerance: float, most: int, where: str) -> Interpolant:
    """One interpolation of all the pieces, by at most ``most`` terms. It does not communicate."""
    if not any(piece.columns for piece in pieces):  # the region is empty
        return Interpolant([], np.empty(0), 0.0, pieces[0].bounds.reference)
    count = max(_FEWEST_SITES, _COLUMNS // sum(len(piece.expressions) for piece in pieces))
    pool = [replace(piece, sites=piece.sites[:count]) for piece in pieces]
    for _ in range(_ROUNDS):
        greedy = _Greedy(pool, where)
        greedy.run(tolerance, most)
        missed = [greedy.missed(i, piece, count) for i, piece in enumerate(pieces)]
        if not any(map(len, missed)):
            break
        pool = [
            replace(piece, sites=np.vstack([piece.sites, more[: max(_FEWEST_SITES, count // 4)]]))
            for piece, more in zip(pool, missed, strict=True)
        ]
    return greedy.interpolant()


class _Greedy:
    def __init__(self, pieces: list[Piece], where: str) -> None:
        self.pieces, self.where, self.bounds = pieces, where, pieces[0].bounds
        symbols = {name for piece in pieces for e in piece.expressions for name in e.symbols}
        self.names = [name for name in self.bounds.names if name in symbols]
        self.first = _samples(self.bounds, self.names, 0)
        values = [self._finite(piece, self.first) for piece in pieces]
        for piece in pieces:
            piece.check_smooth(self.first, where)
        # Errors count against what varies, or an offset such as 300 K would hide them.
        sizes = np.array([np.abs(each).max(initial=1e-200) for each in values])
        changes = [np.ptp(each, axis=0).max(initial=0) for each in values]
        self.units = np.clip(changes, 1e-4 * sizes, sizes)
        self.scale = np.repeat(self.units, [piece.columns for piece in pieces])
        self.largest = (sizes / self.units).max()
        self.points, self.worst = np.empty((0, len(self.bounds.names))), self.first[0]
        self.columns: list[int] = []
        #: Row m is 1 in ``columns[m]``, and zero in the columns before it.
        self.basis = np.empty((0, len(self.scale)))
        self.error = self.threshold = 0.0

    def run(self, tolerance: float, most: int) -> None:
        self.threshold, u = tolerance / 4, self.first
        for seed in range(1, 40):
            residuals = self._residuals(self._values(u))
            if seed > 1:
                of_values = self._measure(u, residuals)
                exhausted = len(self.columns) >= most or self.threshold <= _ROUNDING * self.largest
                if self.error <= tolerance or exhausted:
                    break
                if of_values <= 4 * self.threshold:  # it is the derivatives that fail
                    wanted = min(of_values, self.threshold) * max(tolerance / self.error, 0.01) / 2
                    self.threshold = max(wanted, _ROUNDING * self.largest)
            self._train(u, residuals, most)
            u = _samples(self.bounds, self.names, seed)
        if self.error > max(tolerance, _USABLE):
            raise Unsplittable(
                f"In {self.where}, the interpolation of a coefficient does not converge: with "
                f"{len(self.columns)} terms it errs by {self.error:.0%} at "
                f"{self.bounds.describe(self.worst)}. It changes too sharply with "
                f"{', '.join(map(repr, self.names))}. Widen or smooth its features, narrow the "
                "bounds of those parameters, or move the mesh along with the feature."
            )
        self._exchange()

    def missed(self, index: int, piece: Piece, start: int) -> Array:
        """The sites from ``start`` on at which the interpolation is far worse than in the pool."""
        sites = piece.sites[start : _CHECKED_COLUMNS // len(piece.expressions)]
        u = _samples(self.bounds, self.names, 0)[:: _BLOCK // 12]
        matrix = self._values(self.points, weighted=False)[:, self.columns]
        weights = np.linalg.solve(matrix.T, self._values(u, weighted=False)[:, self.columns].T).T
        limit = 10 * max(self.threshold, self.error) * self.units[index]
        failing = [sites[:0]]
        for first in range(0, len(sites), 8192):
            some = replace(piece, sites=sites[first : first + 8192])
            errors = np.abs(self._finite(some, u) - weights @ some.values(self.points))
            failing.append(some.sites[errors.reshape(-1, len(some.sites)).max(axis=0) > limit])
        return np.vstack(failing)

    def interpolant(self) -> Interpolant:
        starts = np.cumsum([0, *(piece.columns for piece in self.pieces)])
        owners = np.searchsorted(starts, self.columns, side="right") - 1
        thetas = [
            self.pieces[i].theta(column - starts[i])
            for i, column in zip(owners, self.columns, strict=True)
        ]
        return Interpolant(thetas, self.points, self.error, self.worst)

    def _train(self, u: Array, residuals: Array, most: int) -> None:
        picks, rows = [], []
        while len(self.columns) < most:
            errors = np.maximum(residuals.max(axis=1), -residuals.min(axis=1))
            if errors.max() <= self.threshold:
                break
            picks.append(_first_largest(errors))
            self.columns.append(column := _first_largest(np.abs(residuals[picks[-1]])))
            rows.append(residuals[picks[-1]] / residuals[picks[-1], column])
            residuals = _minus_outer(residuals, residuals[:, column].copy(), rows[-1])
        self.points, self.basis = np.vstack([self.points, u[picks]]), np.vstack([self.basis, *rows])

    def _measure(self, u: Array, residuals: Array) -> float:
        """Set the error and where it is, and return that of the values alone."""
        errors = of_values = np.abs(residuals).max(axis=1)
        for name in self.names:
            slopes = np.hstack([piece.values(u, name) for piece in self.pieces]) / self.scale
            slopes[~np.isfinite(slopes)] = 0.0
            sizes = np.abs(slopes).max(axis=1)
            j = self.bounds.names.index(name)
            least = max(0.03 * sizes.max(), 1e-6 / (self.bounds.upper[j] - self.bounds.lower[j]))
            relative = np.abs(self._residuals(slopes)).max(axis=1) / np.maximum(sizes, least)
            errors = np.maximum(errors, relative)
        self.error, self.worst = float(errors.max()), u[_first_largest(errors)]
        return float(of_values.max())

    def _exchange(self) -> None:
        """Goreinov's maximal volume: replace a site by one where its function exceeds 1."""
        if not self.columns:
            return
        cardinal = np.linalg.solve(self.basis[:, self.columns], self.basis)
        for _ in range(4 * len(self.columns)):
            m, column = divmod(_first_largest(np.abs(cardinal).ravel()), cardinal.shape[1])
            if abs(cardinal[m, column]) < 1.1:
                break
            self.columns[m], row = column, cardinal[m] / cardinal[m, column]
            cardinal = _minus_outer(cardinal, cardinal[:, column].copy(), row)
            cardinal[m] = row

    def _values(self, u: Array, *, weighted: bool = True) -> Array:
        """Weighted, the error at parameters where all of g is small counts against g there."""
        values = np.hstack([self._finite(piece, u) for piece in self.pieces]) / self.scale
        if weighted:
            values /= (np.abs(values).max(axis=1, keepdims=True) / self.largest).clip(1e-3, 1)
        return values

    def _residuals(self, values: Array) -> Array:
        if not self.columns:
            return values
        weights = solve_triangular(self.basis[:, self.columns], values[:, self.columns].T, trans=1)
        return values - weights.T @ self.basis

    def _finite(self, piece: Piece, u: Array) -> Array:
        values = piece.values(u)
        if not (finite := np.isfinite(values).all(axis=1)).all():
            raise ProblemError(
                f"In {self.where}, a coefficient is NaN or infinite somewhere in the mesh at "
                f"{self.bounds.describe(u[finite.argmin()])}. Look for a division by zero, or a "
                "root or logarithm of a negative number, or narrow the bounds."
            )
        return values


def _samples(bounds: Bounds, names: list[str], seed: int) -> Array:
    """Points that crowd towards the bounds and lie on them, where derivatives err most."""
    axes = np.isin(bounds.names, names)
    lower, upper = bounds.lower[axes], bounds.upper[axes]
    angles = spread_points(np.zeros(len(names)), np.ones(len(names)), _BLOCK, seed)
    unit = (1 - np.cos(np.pi * (1.1 * angles - 0.05).clip(0, 1))) / 2
    corners = np.random.default_rng(seed).integers(2, size=(_BLOCK // 12, len(names)))
    unit[-len(corners) :] = corners
    for j in np.flatnonzero(np.sign(lower) * np.sign(upper) > 0):  # every other on a log scale
        growth = np.log(upper[j] / lower[j])
        chosen = np.random.default_rng(seed + j).random(_BLOCK) < 0.5
        unit[chosen, j] = np.expm1(growth * unit[chosen, j]) / np.expm1(growth)
    points = np.tile(bounds.reference, (_BLOCK, 1))
    points[:, axes] = ((1 - unit) * lower + unit * upper).clip(lower, upper)
    return points


def _minus_outer(matrix: Array, column: Array, row: Array) -> Array:
    """``matrix - outer(column, row)``, in place."""
    return dger(-1.0, row, column, a=matrix.T, overwrite_a=True).T


def _first_largest(scores: Array) -> int:
    return int(np.argmax(scores >= scores.max() * (1 - _TIE)))
