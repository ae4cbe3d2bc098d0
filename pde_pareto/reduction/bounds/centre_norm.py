"""The energy norm of the operator at a box's centre, in which a wide range costs nothing.

Norms are scaled so that this one is at least the norm of X, and its dual at most X's dual. So
every stored bound holds in it too. Equation numbers are those of docs/error-bound.md.
"""

import numpy as np

from pde_pareto.model import Array
from pde_pareto.reduction.bounds.constants import Constants

_SEMIDEFINITE = 1e-6  # a term whose spectrum has at most this share on the other side of zero
_WORTH_POOLING = 4.0  # how much worse than on its own a term may fare in the pool


def semidefinite(intervals: Array) -> Array:
    """Which terms are. One that is not symmetric has a symmetric interval, and so is not."""
    return np.abs(intervals).min(axis=1) <= _SEMIDEFINITE * np.abs(intervals).max(axis=1)


class CentreNorm:
    """For the operator's coefficients (Q, B) at B centres. Results are NaN without coercivity.

    The *pool* is the semidefinite terms with a positive weight. Together they are at most kappa
    times the centre's operator, so each is measured against its own coefficient.
    """

    def __init__(self, constants: Constants, theta: Array) -> None:
        self._theta, self._sign = theta, constants.sign
        self._symmetric = constants.coercivity.intervals.T[..., None]
        low, high = constants.operator.T[..., None]
        self.semidefinite = semidefinite(constants.operator)[:, None]
        #: Each term times its orientation, plus its leak times X, is positive semidefinite.
        self.orientation = np.where(high >= -low, 1.0, -1.0)
        self.leak = np.minimum(-low, high).clip(min=0)
        self.norm = np.maximum(-low, high)
        #: The coercivity constant in X, at the centres.
        self.alpha = constants.coercivity(self._sign * theta.T)
        self.alpha[~(self.alpha > 0)] = np.nan

        weight = self._sign * self.orientation * theta
        alone = (self.norm + self.leak) / self.alpha
        pool = self.semidefinite & (_WORTH_POOLING * alone * weight >= 1)
        deficit = np.where(pool, weight * self.leak, self._loss(theta)).sum(axis=0)
        kappa = 1 + deficit / self.alpha  # (11)
        self.pool = pool & (_WORTH_POOLING * alone * weight >= kappa)
        #: Each semidefinite term is at most this times the centre's operator.
        self.ceiling = np.where(self.pool, kappa / np.where(pool, weight, 1.0), alone)

    def coercivity(self, low: Array, high: Array) -> Array:
        """(12): a share of the centre's operator that stays while theta is within these bounds."""
        down, up = low - self._theta, high - self._theta
        losses = np.maximum(self._loss(down), self._loss(up)) / self.alpha
        fall = np.where(self._sign * self.orientation > 0, -down, up)
        rise = np.maximum(-down, up)
        pooled = np.where(self.pool, fall * self.ceiling, 0).max(axis=0)
        pooled += np.where(self.pool, rise * self.leak / self.alpha, losses).sum(axis=0)
        share = 1 - np.minimum(pooled, losses.sum(axis=0)) - 1e-14
        return np.where(share > 0, share, np.nan)

    def continuity(self, sizes: Array) -> Array:
        """(13): C of a sum of the terms, for bounds (..., Q, B) on its coefficients' sizes."""
        pooled = np.where(self.pool, sizes * self.ceiling, 0).max(axis=-2) * self.alpha
        pooled += (sizes * np.where(self.pool, self.leak, self.norm)).sum(axis=-2)
        return np.minimum(pooled, (sizes * self.norm).sum(axis=-2))

    def _loss(self, change: Array) -> Array:
        """How much of X each term may take away, with these coefficients."""
        low, high = self._sign * change * self._symmetric
        return np.maximum(-np.minimum(low, high), 0)
