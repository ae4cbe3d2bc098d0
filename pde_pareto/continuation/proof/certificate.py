"""Certificates that a box holds no critical point. The B boxes are the last axis of each array.

One is a direction that, all over the box, lowers each objective and each constraint that may be
active, and crosses no bound that the box touches. ``Slopes.accepts`` alone has to be right.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from pde_pareto.continuation.proof.wolfe import descent_directions
from pde_pareto.model import Array, Enclosure

_ROUNDING = 1e-13  # of the terms of a slope along a direction
_MOST_EQUALITIES = 6  # whose signs are all tried; further ones only rule out where they fail


class Slopes(NamedTuple):
    """The zonotopes that hold the gradients, and the directions that the bounds allow."""

    gradient: Array  # (r, n, B)
    generators: Array  # (r, n, n, B)
    slack: Array  # (r, n, B)
    signs: Array  # (r, B): 1 for a row that must fall, and 0 for one that need not
    rises: Array  # (n, B): whether a direction may be positive along an axis
    falls: Array
    lengths: Array  # (n, B): a typical step along each axis

    def take(self, chosen: Array) -> "Slopes":
        return Slopes(*(part.take(chosen, axis=-1) for part in self))

    @np.errstate(all="ignore")
    def accepts(self, direction: Array) -> Array:
        """(B,): whether each direction (n, B) is a certificate."""
        allowed = (((direction <= 0) | self.rises) & ((direction >= 0) | self.falls)).all(axis=0)
        along = (self.gradient * direction).sum(axis=1)
        turning = np.abs((self.generators * direction[:, None]).sum(axis=1)).sum(axis=1)
        terms = np.abs(self.gradient) + np.abs(self.generators).sum(axis=2) + self.slack
        unknown = np.where(direction != 0, (self.slack + _ROUNDING * terms) * np.abs(direction), 0)
        falling = along + turning + unknown.sum(axis=1) < 0
        return allowed & (falling | (self.signs == 0)).all(axis=0)

    @np.errstate(all="ignore")
    def scales(self) -> tuple[Array, Array]:
        """Factors for the rows (r, B) and the axes (n, B) that bring all entries to size one.

        An axis along which a slope has no bound gets zero.
        """
        size = np.abs(self.gradient) + np.abs(self.generators).sum(axis=2) + self.slack
        size = np.where(self.signs[:, None] != 0, size, 0)
        size = np.where(np.isfinite(size).all(axis=0), size, 0)
        rows = _reciprocal((size * self.lengths).max(axis=1))
        return rows, _reciprocal((size * rows[:, None]).max(axis=0))

    @np.errstate(all="ignore")
    def search(self) -> Array:
        """A direction (n, B) that is likely to be accepted, or zero."""
        rows, axes = self.scales()
        factors, usable = rows[:, None] * axes, axes > 0
        return axes * descent_directions(
            self.gradient * factors,
            self.generators * factors[:, :, None],
            np.where(factors > 0, self.slack * factors, 0),
            self.signs,
            self.rises & usable,
            self.falls & usable,
        )

    def certified(self, equalities: Sequence[tuple[int, int]] = ()) -> Array:
        """(B,): whether a certificate was found, and checked.

        No direction lowers both rows of an equality. But its multiplier has one sign or the other,
        and a certificate for each sign rules out both.
        """
        result = np.ones(self.signs.shape[1], bool)
        for unused in product(*equalities[:_MOST_EQUALITIES]):
            due = np.flatnonzero(result)
            case = self.take(due) if unused else self
            case.signs[list(unused)] = 0
            result[due] = case.accepts(case.search())
        return result

    def face(self, equalities: Sequence[tuple[int, int]] = ()) -> tuple[Array, Array]:
        """For each box an axis, or -1, and a side: its critical points can lie only on that bound.

        That is shown by a certificate which is free to cross this one bound.
        """
        free = np.ones_like(self.rises)
        direction = self._replace(rises=free, falls=free).search()
        crossing = np.where(direction > 0, ~self.rises, ~self.falls) * np.abs(direction)
        crossing *= _reciprocal(self.scales()[1]) * (self.lengths > 0)
        axis, due = crossing.argmax(axis=0), np.flatnonzero(crossing.any(axis=0))
        upper = direction[axis, np.arange(len(axis))] > 0
        freed, place = self.take(due), (axis[due], np.arange(len(due)))
        freed.rises[place] |= upper[due]
        freed.falls[place] |= ~upper[due]
        shown = np.zeros(len(axis), bool)
        shown[due] = freed.certified(equalities)
        return np.where(shown, axis, -1), upper


def mixed(enclosure: Enclosure, mixing: Array | None) -> Enclosure:
    """With the objectives' slopes replaced by those of sums with positive weights (k, k)."""
    if mixing is None:
        return enclosure

    def mix(rows: Array) -> Array:
        weights = mixing.T.reshape(*mixing.shape, *(1,) * (rows.ndim - 1))
        return np.concatenate([(weights * rows[: len(mixing), None]).sum(0), rows[len(mixing) :]])

    terms = np.abs(enclosure.gradient) + np.abs(enclosure.generators).sum(axis=2)
    return enclosure._replace(
        gradient=mix(enclosure.gradient),
        generators=mix(enclosure.generators),
        slack=mix(enclosure.slack + _ROUNDING * terms),
        floor=mix(enclosure.floor),
    )


def _reciprocal(sizes: Array) -> Array:
    return np.divide(1.0, sizes, out=np.zeros_like(sizes), where=sizes > 1e-300)
