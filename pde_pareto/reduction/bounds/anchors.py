"""Where to prove a least eigenvalue, so that the coercivity bound is sharp over the bounds."""

from collections.abc import Callable, Sequence

import numpy as np

from pde_pareto.affine import Matrix
from pde_pareto.model import Array, Model
from pde_pareto.reduction.bounds.coercivity import Coercivity
from pde_pareto.reduction.bounds.intervals import MARGIN
from pde_pareto.reduction.bounds.space import NotCoercive, Space
from pde_pareto.reduction.training import around

# Anchors are added until the bound is this share of an upper bound at all samples, or there
# are this many. Each costs a factorisation.
_GOALS = ((0.75, 12), (0.1, 40), (0.02, 120))
_MOST_ESTIMATES = 240
_RETREATS = (1 - MARGIN, 0.8, 0.4, 0.05, 1e-3)  # shares of an estimate, tried until one is proved
_BY_ELEMENTS = (1 - MARGIN, 0.8, 0.6, 0.45, 0.25, 0.12)  # the like, tried before a factorisation
_CANCELLING = 10  # the semidefinite terms' energy over the least eigenvalue, as in a slender body
_KEPT = 0.3  # of the least eigenvalue, at an anchor below the thetas
_LOWERINGS = (0.6, 0.4, 0.2, 0.1)  # what such an anchor gives up of it, to first order
_TIE = 1e-6  # a symmetric problem has equally bad samples, and rounding must not choose among them
_RENEWED = 64  # samples whose bound is found anew at a time
_WEAK = 128  # the worst samples of a round
_FRESH = 2048  # the next round's samples around those, and as many around the first samples


def place_anchors(
    bound: Coercivity,
    space: Space,
    matrices: Sequence[Matrix],
    model: Model,
    points: Array,
    thetas: Callable[[Array], Array],
) -> Coercivity:
    """Add anchors until the bound is positive, and if possible sharp, at and between the points."""
    search = _Search(bound, space, matrices, model)
    search.improve(points, thetas(points))
    # A curved theta leaves gaps between the samples. Draw new ones until they add nothing.
    count, latest, nearest = len(bound.floors), points, (model.upper - model.lower) / 1000
    while count < len(search.bound.floors):
        count = len(search.bound.floors)
        weak = latest[np.argsort(search.shares.round(4), kind="stable")[:_WEAK]]
        latest = np.vstack([around(model, at, nearest, _FRESH, count) for at in (weak, points)])
        search.improve(latest, thetas(latest))
    return search.bound


class _Search:
    def __init__(
        self, bound: Coercivity, space: Space, matrices: Sequence[Matrix], model: Model
    ) -> None:
        self.bound = bound
        #: The lower bound over the upper one, at the last points.
        self.shares = np.empty(0)
        self._space, self._matrices, self._describe = space, matrices, model.describe
        # Of unit vectors, in each term. Their Rayleigh quotients are upper bounds everywhere.
        self._energies: list[list[float]] = []
        if space.spectra.dear:
            self._energies += space.energies(matrices).tolist()
        self._goals = [(min(share, space.sharpness), most) for share, most in _GOALS]

    def improve(self, points: Array, theta: Array) -> None:
        lower = self.bound(theta)
        size = np.abs(theta) @ np.abs(self.bound.intervals).max(axis=1)
        # An anchor only raises the bound, so an old value is renewed when it is among the worst.
        visited, stale = np.zeros((2, len(theta)), bool)
        while True:
            upper = np.min([size, *(theta @ energies for energies in self._energies)], axis=0)
            if (failing := upper <= 1e-13 * size).any():
                where = self._describe(points[failing.argmax()])
                raise NotCoercive(f"the operator is not coercive at {where}")
            self.shares = lower / upper
            anchors = len(self.bound.floors)
            goal = next((share for share, most in self._goals if anchors <= most), -np.inf)
            shares = np.where(visited, np.inf, self.shares)
            worst = int(np.argmax(shares <= shares.min() + _TIE))
            if stale[worst] and shares[worst] <= goal:
                rows = np.flatnonzero(stale & (shares <= goal))
                rows = np.append(rows[np.argsort(shares[rows])[:_RENEWED]], worst)
                lower[rows], stale[rows] = self.bound(theta[rows]), False
                continue
            if shares[worst] > goal or len(self._energies) >= _MOST_ESTIMATES:
                break
            visited |= (theta == theta[worst]).all(axis=1)
            if self._anchor(theta[worst], lower[worst], goal):
                stale[:] = True
                lower[worst] = self.bound(theta[[worst]])[0]
            # If the new estimate is not positive either, the next turn says more.
            if lower[worst] <= 0 and theta[worst] @ self._energies[-1] > 1e-13 * size[worst]:
                where = self._describe(points[worst])
                raise NotCoercive(f"no positive lower bound on it was found at {where}")
        lower[stale] = self.bound(theta[stale])
        self.shares = lower / upper
        if lower.min() <= 0:
            raise NotCoercive(
                f"{anchors} eigenvalue bounds do not show the operator to be coercive at "
                f"{self._describe(points[lower.argmin()])}; narrower bounds on the parameters may"
            )

    def _anchor(self, theta: Array, lower: float, goal: float) -> bool:
        """Estimate the least eigenvalue. Prove it too, unless ``lower`` is near enough."""
        space, terms = self._space, list(zip(theta, self._matrices, strict=True))
        least, _, v = space.lanczos(space.spectra.symmetric_sum(terms).apply, least_only=True)
        self._energies.append([space.dot(v, matrix.apply(v)).item() for matrix in self._matrices])
        if lower <= goal * least and least > 0:
            if lower < _KEPT * least / 2 and self._anchor_below(theta, least):
                return True
            quick = [(s, True) for s in _BY_ELEMENTS if space.spectra.dear and s > space.sharpness]
            for share, by_elements in (*quick, *((s, False) for s in _RETREATS)):
                floor = share * least
                if floor > lower and space.spectra.is_positive(
                    terms, -floor, by_elements=by_elements
                ):
                    self.bound = self.bound.anchored(theta, floor)
                    return True
        return False

    def _anchor_below(self, theta: Array, least: float) -> bool:
        """Where terms nearly cancel, prove an anchor with a little less of the semidefinite ones.

        Thetas such as (h, 1 / h) lie below the chords between anchors on their curve, and what
        they lack soon outweighs a small eigenvalue. Chords between lower anchors reach further.
        """
        low, high = (self.bound.intervals * theta[:, None]).T
        spare = np.where(np.minimum(low, high) >= -1e-6 * np.maximum(low, high), theta, 0)
        if (energy := float(f"{spare @ self._energies[-1]:.2e}")) < _CANCELLING * least:
            return False
        for share in _LOWERINGS if self._space.spectra.proves else ():
            lowered = theta - share * least / energy * spare
            terms = list(zip(lowered, self._matrices, strict=True))
            if self._space.spectra.is_positive(terms, -_KEPT * least):
                self.bound = self.bound.anchored(lowered, _KEPT * least)
                return bool(self.bound(theta[None])[0] > 0)
        return False
