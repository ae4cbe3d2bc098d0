"""Intervals that hold the spectrum of each affine term: estimated, widened, then proved."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from pde_pareto.affine import Matrix
from pde_pareto.model import Array
from pde_pareto.reduction.bounds.space import NotCoercive, Space

#: How far an estimated eigenvalue is moved to the safe side before the first attempt at proof.
MARGIN = 0.05
_SEMIDEFINITE = 1e-10  # how far below zero a semidefinite term is put, relative to its norm
_BY_ELEMENTS = (MARGIN, 0.2, 0.6)  # margins that are tried before a dear factorisation
_TINY = 1e-100


def operator_intervals(
    space: Space, matrices: Sequence[Matrix], reference: Array, largest: Array
) -> Array:
    """(Q, 2): the spectra of the symmetric parts of terms that ``reference`` sums to X.

    ``largest`` is the size that each term's coefficient reaches.
    """
    signs = np.where(reference < 0, -1.0, 1.0)
    weights = np.abs(reference)
    terms = list(zip(signs, matrices, strict=True))
    definite = [_is_semidefinite(space, term) for term in terms]
    inside = (signs * space.energies(matrices)).max(axis=0) if any(definite) else None
    # No term can exceed what the others leave of X. That is often sharp, and it is free.
    slack = 1 / space.sharpness if space.spectra.dear else 1 + 4 * MARGIN

    def estimate(q: int) -> tuple[float, float]:
        if inside is not None and definite[q] and slack * weights[q] * inside[q] >= 1 + MARGIN:
            return 0.0, inside[q]
        return space.lanczos(space.spectra.symmetric_sum([terms[q]]).apply)[:2]

    estimates = np.array([estimate(q) for q in range(len(terms))])
    # The symmetric part of a skew term is rounding noise, which is no measure of what is small.
    sizes = np.maximum(np.abs(estimates).max(axis=1), 1e-2 / np.maximum(largest, _TINY))
    low = np.array([_floor(space, t, estimates[q, 0], sizes[q]) for q, t in enumerate(terms)])
    high = np.empty_like(low)
    for q, (sign, matrix) in enumerate(terms):
        left = 1 - np.delete(weights * low, q).sum()
        if left <= slack * weights[q] * estimates[q, 1] or (
            weights[q] and all(definite) and not space.spectra.proves
        ):
            high[q] = left / weights[q]
        else:
            high[q] = -_floor(space, (-sign, matrix), -estimates[q, 1], sizes[q])
    return np.sort(signs[:, None] * np.stack([low, high], axis=1), axis=1)


def interval(space: Space, matrix: Matrix) -> tuple[float, float]:
    """The spectrum of a symmetric matrix. For any other, plus and minus its norm."""
    if matrix.symmetric:
        least, greatest, _ = space.lanczos(matrix.apply)
        size = max(-least, greatest, _TINY)
        low = _floor(space, (1.0, matrix), least, size)
        return low, -_floor(space, (-1.0, matrix), -greatest, size)
    size = norm_estimate(space, matrix)
    norm = _widened(space, partial(space.spectra.norm_is_below, matrix), size, size)
    return -norm, norm


def norm_estimate(space: Space, matrix: Matrix) -> float:
    """The largest singular value, from below."""

    def normal(block: Array) -> Array:
        return matrix.apply(space.spectra.riesz(matrix.apply(block)), transpose=True)

    return np.sqrt(max(space.lanczos(normal).greatest, _TINY))


def norm_bound(intervals: Array, weights: Array) -> Array:
    """Bounds on the norms of sums of terms: weights (..., Q, B) -> (..., B)."""
    low, high = intervals.T
    return np.abs((high + low) / 2 @ weights) + (high - low) / 2 @ np.abs(weights)


def _is_semidefinite(space: Space, term: tuple[float, Matrix]) -> bool:
    return space.spectra.dear and term[0] * space.spectra.semidefinite(term[1]) > 0


def _floor(space: Space, term: tuple[float, Matrix], estimate: float, size: float) -> float:
    """A number, at most zero, below the spectrum of a term's symmetric part."""
    if _is_semidefinite(space, term):
        return -_SEMIDEFINITE * size
    return -_widened(space, partial(space.spectra.is_positive, [term]), -estimate, size)


def _widened(space: Space, holds: Callable[..., bool], estimate: float, size: float) -> float:
    """The first positive number for which a test holds, going up from above an estimate."""
    estimate = max(estimate, 0.0)
    for share in _BY_ELEMENTS if space.spectra.dear and estimate else ():
        if holds(limit := (1 + share) * estimate, by_elements=True):
            return limit
    margin = max(MARGIN * estimate, _SEMIDEFINITE * size)
    while margin < 1e4 * size:
        if holds(estimate + margin):
            return estimate + margin
        margin = max(4 * margin, min(1e3 * margin, MARGIN * size))
    raise NotCoercive("a term of the problem has no bound in the energy norm")
