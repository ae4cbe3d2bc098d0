"""Certificates that a box holds no critical point. The B boxes are the last axis of each array.

One is a direction that, all over the box, lowers each objective and each constraint that may be
active, and crosses no bound that the box touches. ``Slopes.accepts`` alone has to be right.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from pde_pareto.continuation.proof.directions import descent_directions
from pde_pareto.continuation.proof.wolfe import Corral
from pde_pareto.model import Array, Enclosure

_ROUNDING = 1e-13  # of the terms of a slope along a direction
_MOST_EQUALITIES = 6  # whose signs are all tried; further ones only rule out where they fail


@dataclass(frozen=True)
class Slopes:
    """The zonotopes that hold the gradients, and the directions that the bounds allow."""

    gradient: Array  # (r, n, B)
    generators: Array  # (r, n, n, B)
    slack: Array  # (r, n, B)
    needed: Array  # (r, B): whether a row must fall
    rises: Array  # (n, B): whether a direction may be positive along an axis
    falls: Array
    lengths: Array  # (n, B): a typical step along each axis

    def take(self, chosen: Array) -> "Slopes":
        return Slopes(*(getattr(self, f.name).take(chosen, axis=-1) for f in fields(self)))

    @cached_property
    def sizes(self) -> Array:
        """(r, n, B): the largest absolute value of each slope."""
        return np.abs(self.gradient) + np.abs(self.generators).sum(axis=2) + self.slack

    @np.errstate(all="ignore")
    def accepts(self, direction: Array) -> Array:
        """(B,): whether each direction is a certificate. This is (20) of docs/enclosure.md.

        At the offset d, with each ``|d_l| <= 1``, it is ``v + V d``: these are (n, 1 + n, B).
        """
        v, V = direction[:, 0], direction[:, 1:]
        swing = np.abs(V).sum(axis=1) * (1 + _ROUNDING)
        allowed = ((v + swing <= 0) | self.rises) & ((v - swing >= 0) | self.falls)
        linear = np.einsum("ijlb,jb->ilb", self.generators, v)
        highest = np.einsum("ijb,jb->ib", self.gradient, v)
        if (turns := np.flatnonzero(swing.any(axis=0))).size:
            g, H, V = (a.take(turns, axis=-1) for a in (self.gradient, self.generators, V))
            linear[..., turns] += np.einsum("ijb,jlb->ilb", g, V)
            square = np.einsum("ijlb,jmb->ilmb", H, V)
            highest[:, turns] += np.abs(square + square.swapaxes(1, 2)).sum(axis=(1, 2)) / 2
            highest[:, turns] += np.einsum("illb->ilb", square).clip(max=0).sum(axis=1)
        length = np.abs(v) + swing
        unknown = np.where(length > 0, (self.slack + _ROUNDING * self.sizes) * length, 0)
        highest += np.abs(linear).sum(axis=1) + unknown.sum(axis=1)
        return allowed.all(axis=0) & ((highest < 0) | ~self.needed).all(axis=0)

    @cached_property
    @np.errstate(all="ignore")
    def scales(self) -> tuple[Array, Array]:
        """Factors for the rows (r, B) and the axes (n, B) that bring all entries to size one.

        An axis along which a slope has no bound gets zero, as does a row that is not needed.
        """
        size = np.where(self.needed[:, None], self.sizes, 0)
        size = np.where(np.isfinite(size).all(axis=0), size, 0)
        lengths = np.maximum(self.lengths, 1e-9 * self.lengths.max(axis=0) + 1e-100)
        rows = _reciprocal((size * lengths).max(axis=1))
        return rows, _reciprocal((size * rows[:, None]).max(axis=0))

    def search(self) -> Array:
        """A direction (n, 1 + n, B) that is likely to be accepted, or zero."""
        zonotopes, corral = (
            (self.gradient, self.generators, self.slack),
            Corral.allocate(len(self.rises)),
        )
        parts = *zonotopes, *self.scales, self.rises, self.falls
        arguments: list[Any] = [*map(np.ascontiguousarray, parts), corral]
        return descent_directions(*arguments)

    def certified(self, equalities: Sequence[tuple[int, int]] = ()) -> Array:
        """(B,): whether a certificate was found, and checked.

        No direction lowers both rows of an equality. But its multiplier has one sign or the other,
        and a certificate for each sign rules out both.
        """
        result = np.ones(self.needed.shape[1], bool)
        for unused in product(*equalities[:_MOST_EQUALITIES]):
            due = np.flatnonzero(result)
            case = self.take(due) if unused else self
            case.needed[list(unused)] = False
            result[due] = case.accepts(case.search())
        return result

    def face(self, equalities: Sequence[tuple[int, int]] = ()) -> tuple[Array, Array]:
        """For each box an axis, or -1, and a side: its critical points can lie only on that bound.

        That is shown by a certificate which is free to cross this one bound.
        """
        free = np.ones_like(self.rises)
        direction = replace(self, rises=free, falls=free).search()[:, 0]
        crossing = np.where(direction > 0, ~self.rises, ~self.falls) * np.abs(direction)
        crossing *= _reciprocal(self.scales[1]) * (self.lengths > 0)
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
    enclosure = _without_pieces(enclosure, len(mixing))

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


def _without_pieces(enclosure: Enclosure, k: int) -> Enclosure:
    """A sum needs one zonotope for all gradients of each objective: at a kink, their bounds."""
    values, _, gradient, generators, slack = parts = [part.copy() for part in enclosure[:5]]
    for piece, row in enumerate(enclosure.pieces, len(gradient) - len(enclosure.pieces)):
        if row < k:
            low, high = enclosure.jacobian[
                :, row, :, (due := np.flatnonzero(values[1, piece] > 0))
            ].transpose(1, 2, 0)
            finite = np.isfinite(high - low)
            gradient[row][:, due] = np.where(finite, (low + high) / 2, 0)
            slack[row][:, due] = np.where(finite, (high - low) / 2, np.inf)
            generators[row][..., due], values[1, piece] = 0, -1
    return Enclosure._make([*parts, *enclosure[5:]])


def _reciprocal(sizes: Array) -> Array:
    return np.divide(1.0, sizes, out=np.zeros_like(sizes), where=sizes > 1e-300)
