"""The exclusion test of a batch of cells, and the cuts of those that it cannot exclude."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pde_pareto.continuation.grid import Grid
from pde_pareto.continuation.proof.cells import Cells
from pde_pareto.continuation.proof.certificate import Slopes, mixed
from pde_pareto.model import Array, Model

_BATCH = 2048
# Against its box: the smallest cell where gradients are nearly linear, and the narrowest of all.
_FINE, _FINEST = 2.0**-7, 2.0**-24
_WORTH_CUTTING = 0.6  # of the best axis' score
_LINEAR_WEIGHT = 0.3  # against slack: a direction can often dodge the linear part of a zonotope
_MOST_CUTS = 2  # of a cell at a time


class Survivors(NamedTuple):
    """Cells that may hold a critical point."""

    cells: Cells
    scores: Array  # (B, n): what a cut along each axis would gain
    flattened: Array  # (B,): onto a face, where it is to be tested again before any cut
    resolved: Array  # (B,): the gradients are nearly linear in it
    blocked: Array  # (B,): the model's own error prevents a verdict, whatever the size

    def take(self, chosen: Array) -> "Survivors":
        return Survivors(self.cells.take(chosen), *(part[chosen] for part in self[1:]))


@dataclass(frozen=True)
class Judge:
    """No verdict depends on another cell, and nothing here is collective."""

    model: Model
    grid: Grid
    constrained: bool
    mixing: Array | None

    def survivors(self, cells: Cells) -> Survivors:
        starts = range(0, cells.count, _BATCH)
        if not starts:
            return Survivors(cells, cells.corners[:, 0], *np.zeros((3, 0), bool))
        parts, *rest = zip(
            *(self._batch(cells.take(slice(s, s + _BATCH))) for s in starts), strict=True
        )
        return Survivors(Cells.joined(parts), *map(np.concatenate, rest))

    def is_finest(self, left: Survivors) -> Array:
        """(B,): whether a cell is too narrow for a further cut to be worth its cost."""
        cells, grid = left.cells, self.grid
        within = np.ptp(grid.coordinates(cells.corners), axis=1) / (2 * grid.radius)
        small = (within <= _FINE).all(axis=1) & left.resolved
        rows, axis = np.arange(cells.count), left.scores.argmax(axis=1)
        low, high = cells.corners[rows, :, axis].T
        narrow = (within[rows, axis] < _FINEST) & ((low <= 0) | (high - low < _FINEST * low))
        return (small | narrow | (high - low <= 1e-12 * np.abs(low))) & ~left.flattened

    def children(self, cells: Cells, scores: Array, cuts: int = _MOST_CUTS) -> Cells:
        """The cells, each cut along its best axes."""
        done, enough = [], _WORTH_CUTTING * scores.max(axis=1)
        for _ in range(cuts):
            best = scores.max(axis=1)
            due = (best > 0) & (best >= enough)
            done.append(cells.take(~due))
            cells, scores, enough = cells.take(due), scores[due], enough[due]
            axis = scores.argmax(axis=1)
            scores[np.arange(len(axis)), axis] /= 2
            cells = cells.halves(axis, self.grid)
            scores, enough = np.tile(scores, (2, 1)), np.tile(enough, 2)
        return Cells.joined([*done, cells])

    @np.errstate(all="ignore")
    def _batch(self, cells: Cells) -> Survivors:
        model, k = self.model, len(self.model.objective_names)
        equalities = [(k + a, k + b) for a, b in model.equalities]
        enclosure = mixed(model.enclosure(cells.corners), self.mixing)
        low, high = cells.corners.transpose(1, 2, 0).copy()
        needed = np.ones(enclosure.values.shape[1:], bool)
        needed[k:] = ~(enclosure.values[1, k:] < 0)
        slopes = Slopes(
            enclosure.gradient,
            enclosure.generators,
            enclosure.slack,
            needed,
            rises=(high < model.upper[:, None]) | (not self.constrained),
            falls=(low > model.lower[:, None]) | (not self.constrained),
            lengths=high - low,
        )
        infeasible = (enclosure.values[0, k:] > 0).any(axis=0)
        left = np.flatnonzero(~(infeasible | slopes.certified(equalities)))
        cells, slopes = cells.take(left), slopes.take(left)
        floor, bend = enclosure.floor.take(left, axis=-1), enclosure.bend.take(left, axis=-1)

        rows, axes = slopes.scales
        factors = rows[:, None] * axes
        linear = (np.abs(slopes.generators) * factors[:, :, None]).sum(axis=(0, 1))
        slack, lasting = (
            np.where(factors > 0, a * factors, 0).sum((0, 1)) for a in (slopes.slack, floor)
        )
        finite = np.isfinite(np.where(slopes.needed[:, None], slopes.slack, 0)).all(axis=(0, 1))
        smear = _smear(np.where(factors > 0, slopes.slack - floor, 0), slopes.lengths, factors)
        shares = cells.shares(self.grid).T
        scores = _scores(linear, np.where(finite, slack, np.inf), bend, smear, shares)

        blocked = finite & (2 * lasting > slack)
        if (due := np.flatnonzero(blocked)).size:
            point = slopes.take(due)
            point = replace(point, generators=0 * point.generators, slack=floor.take(due, axis=-1))
            exact = replace(point, slack=np.zeros_like(point.slack))
            blocked[due] = ~point.certified(equalities) & exact.certified(equalities)

        flattened = np.zeros(cells.count, bool)
        touching = ~(slopes.rises & slopes.falls) & (slopes.lengths > 0)
        if (due := np.flatnonzero(touching.any(axis=0))).size:
            axis, upper = slopes.take(due).face(equalities)
            due, axis, upper = due[axis >= 0], axis[axis >= 0], upper[axis >= 0]
            for whole, flat in zip(cells, cells.take(due).faces(axis, upper), strict=True):
                whole[due] = flat
            scores[due], flattened[due], blocked[due] = 0, True, False
        resolved = finite & (slack - lasting <= linear.sum(axis=0) / 2)
        return Survivors(cells, scores, flattened, resolved, blocked)


def _smear(slack: Array, lengths: Array, factors: Array) -> Array:
    """(n, B): each row's slack, shared among the axes by how much of the row's change is unknown.

    It blames an axis that bends no coefficient much, such as that of a Dirichlet value.
    """
    slack = slack.clip(min=0)
    unknown = slack * lengths
    parts = np.nan_to_num(unknown / unknown.sum(axis=1, keepdims=True))
    return (parts * (slack * factors).sum(axis=1, keepdims=True)).sum(axis=0)


def _scores(linear: Array, slack: Array, bend: Array, smear: Array, shares: Array) -> Array:
    """(B, n): each axis' part in the zonotopes' width, scaled so that the largest is one."""

    def parts(weights: Array) -> Array:
        weights = np.where(np.isinf(weights).any(axis=0), np.isinf(weights) * shares, weights)
        return np.nan_to_num(weights / weights.sum(axis=0))

    blame = (parts(bend) + parts(smear)) / 2 + 0.05 * parts(linear) + 1e-3 * parts(shares)
    scores = np.where(np.isfinite(slack), _LINEAR_WEIGHT * linear + slack * blame, parts(bend))
    scores = np.where(shares > 0, scores + 1e-9 * shares, 0)
    # Coarse steps, so that rounding does not choose between the axes of a symmetric problem.
    return np.nan_to_num(2 ** (np.round(8 * np.log2(scores / scores.max(axis=0))) / 8)).T
