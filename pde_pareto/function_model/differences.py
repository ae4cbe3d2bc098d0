"""What can be learnt of a function from its values alone: its slopes, and its noise."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pde_pareto.model import Array
from pde_pareto.sampling import spread_points

Batched = Callable[[Array], Array]

_POINTS_A_CALL = 4096
_LINES = 16
#: Places along a line. Even spacing could fall in step with a function's rounding.
_PLACES = np.array([0, 67, 179, 251, 373, 433, 541, 653, 719, 839, 907, 1021])
_LENGTHS = 10.0 ** np.array([-1, -2, -3, -4, -5, -6])  # of the lines, as shares of the bounds
_SIGMAS = 10.0  # generous, since the least of several estimates of a deviation is low


def differences(
    function: Batched, u: Array, centre: Array, steps: Array, lower: Array, upper: Array
) -> Array:
    """Second-order slopes along a new last axis, from points within the bounds only.

    ``centre`` is ``function(u)``, and ``steps`` is (B, n).
    """
    (count, n), slopes = u.shape, np.empty((*centre.shape, u.shape[1]))
    steps = np.minimum(np.maximum(steps, 16 * np.spacing(np.abs(u))), (upper - lower) / 4)
    first = u + np.where(u - steps < lower, 2, -1) * steps
    second = u + np.where(u + steps > upper, -2, 1) * steps
    chunk = max(1, _POINTS_A_CALL // max(1, 2 * count))
    for axes in np.array_split(np.arange(n), -(-n // chunk)):
        points = np.tile(u, (2, len(axes), 1, 1))
        points[:, np.arange(len(axes)), :, axes] = np.stack([first.T[axes], second.T[axes]], 1)
        change = function(points.reshape(-1, n)).reshape(2, len(axes), *centre.shape) - centre
        shape = (len(axes), count) + (1,) * (centre.ndim - 1)
        a, b = ((end - u).T[axes].reshape(shape) for end in (first, second))
        slope = change[0] * (b / (a * (b - a))) - change[1] * (a / (b * (b - a)))
        slopes[..., axes] = np.moveaxis(slope, 0, -1)
    return slopes


class Noise(NamedTuple):
    """A sampled bound on the noise in each entry of a function: ``rate * (typical + |entry|)``."""

    rate: Array
    typical: Array  # the entry's median size
    spread: Array  # by how much it varies over the bounds

    def at(self, entries: Array) -> Array:
        return self.rate * (self.typical + np.abs(entries))


def noise_of(function: Batched, lower: Array, upper: Array) -> Noise:
    """Fit polynomials along ever shorter lines. What none of them explains is noise.

    This follows Moré and Wild's idea of a table of differences. A line so short that rounding
    leaves an entry constant says nothing about it.
    """
    n, width = len(lower), upper - lower
    # Multiples of this are exact, so that the points themselves add no rounding.
    quantum = 2 * np.spacing(np.maximum(np.abs(lower), np.abs(upper)))
    origins = spread_points(lower + 0.11 * width, upper - 0.11 * width, _LINES)
    directions = np.random.default_rng(0).uniform(-1, 1, (_LINES, n))
    strides = _LENGTHS[:, None, None] * directions * width / _PLACES[-1]
    origins, strides = (np.trunc(part / quantum) * quantum for part in (origins, strides))
    points = origins[:, None] + strides[:, :, None] * _PLACES[:, None]
    entries = function(points.reshape(-1, n))
    entries = np.moveaxis(entries.reshape(*points.shape[:3], *entries.shape[1:]), 2, -1)

    unexplained = np.linalg.svd(np.vander(_PLACES / _PLACES[-1], 4))[0][:, 4:]
    sigma = np.sqrt((((entries - entries[..., :1]) @ unexplained) ** 2).mean(axis=-1))
    varying = (np.diff(entries) != 0).mean(axis=-1) > 0.75
    least = np.where(varying, sigma, np.inf).min(axis=0)
    sigma = np.where(varying.any(axis=0), least, sigma.min(axis=0))
    # An entry that is rounded so coarsely that it never varies enough shows its steps.
    stepped = ~varying.any(axis=0) & ~varying[0].any(axis=0)
    sigma = np.where(stepped, _least_step(entries[0]) / 3, sigma)
    sizes = np.abs(entries[-1, ..., 0])
    typical = np.median(sizes, axis=0)
    # Not the largest over the lines: a kink on one of them is no noise.
    rate = _SIGMAS * np.quantile(sigma / (typical + sizes + 1e-100), 0.75, axis=0)
    return Noise(np.minimum(rate, 1.0), typical, np.ptp(entries[-1, ..., 0], axis=0))


def _least_step(lines: Array) -> Array:
    """The least jump between neighbours on any line, if at least half of the lines have one."""
    jumps = np.abs(np.diff(lines))
    least = np.where(jumps > 0, jumps, np.inf).min(axis=-1)
    return np.where(np.isfinite(least).mean(axis=0) >= 0.5, least.min(axis=0), 0.0)
