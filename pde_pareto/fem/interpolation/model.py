"""An affine stand-in for a full model, as accurate as a comparison of the two asks for."""

from typing import TYPE_CHECKING

import numpy as np

from pde_pareto.fem.interpolation.discretisation import Interpolation
from pde_pareto.fem.sums import Unsplittable
from pde_pareto.model import Array, Jet
from pde_pareto.reduction.interpolated import MARGIN, InterpolationError
from pde_pareto.reduction.targets import Targets
from pde_pareto.reduction.training import sample

if TYPE_CHECKING:
    from pde_pareto.fem.full_model import FullModel

# Tolerances of the coefficients. The equation smooths their errors, so the first is often enough.
_FIRST, _FINEST, _ATTEMPTS = 5e-3, 1e-10, 4
_AIM = 2e-4  # of a gradient that is small for the sample, and of the range of the values
_OF_EPSILON = 0.08


def interpolated(full: "FullModel", epsilon: Array | None = None) -> "FullModel":
    """``epsilon`` (k,) is a tolerance for the gradients, of which it takes a share. Collective."""
    assert full.linear is not None
    tolerance, points, exact, found = _FIRST, None, Jet(np.empty(0)), None
    for _ in range(_ATTEMPTS):
        try:
            parts = Interpolation(full.linear, full.partition, full.options, tolerance)
        except Unsplittable:
            if found is None:
                raise
            break  # too many terms: the last one has to do
        if points is None:
            points = _points(full, parts)
            exact = full.system.jet(points, 1)
        found = full.around(parts)
        found.interpolation, excess = _compared(found, points, exact, parts, epsilon)
        reached = max((each.error for each in parts.interpolants), default=0.0)
        if excess <= 1 or not _FINEST < reached <= tolerance:
            break
        tolerance = max(reached / excess / 2, _FINEST)
    assert found is not None
    return found


def _points(full: "FullModel", parts: Interpolation) -> Array:
    """Where the coefficients err most, two corners, and some others."""
    worst = [each.worst for each in sorted(parts.interpolants, key=lambda each: -each.error)[:3]]
    others = sample(full, 6 + min(len(full.lower), 6), seed=7)
    return np.unique(np.vstack([*worst, full.lower, full.upper, others]), axis=0)


@np.errstate(all="ignore")
def _compared(
    model: "FullModel", u: Array, exact: Jet, parts: Interpolation, epsilon: Array | None
) -> tuple[InterpolationError, float]:
    """The error, and the factor by which it is too large."""
    own, targets, k = model.system.jet(u, 1), Targets(model), len(model.objective_names)

    def stacked(jet: Jet) -> Array:
        return model.ranks.broadcast(np.dstack(jet[:2]))

    functionals = MARGIN * np.abs(stacked(own) - stacked(exact)).max(axis=0)
    wanted = np.nan_to_num(stacked(targets.jet(u, exact)))
    errors = MARGIN * np.abs(np.nan_to_num(stacked(targets.jet(u, own))) - wanted).max(axis=0)
    width = model.upper - model.lower
    lengths = np.linalg.norm(width * wanted[..., 1:], axis=2)
    of_gradients = np.linalg.norm(width * errors[:, 1:], axis=1)
    # An output that a conservation law fixes has no gradient to compare with.
    least = 1e-6 * np.abs(wanted[..., 0]).max(axis=0) + 1e-300
    small = np.quantile(lengths, 0.25, axis=0) + 1e-4 * lengths.max(axis=0) + least
    excess = np.maximum(of_gradients, errors[:, 0]) / (_AIM * small)
    if epsilon is not None:
        given = np.linalg.norm(errors[:k, 1:], axis=1) / (_OF_EPSILON * epsilon + 1e-300)
        excess[:k] = np.maximum(given, excess[:k] / 10)
    shares = (
        float((errors[:, 0] / (np.median(np.abs(wanted[..., 0]), axis=0) + small)).max()),
        float((of_gradients / (np.median(lengths, axis=0) + least)).max()),
    )
    terms = sum(len(each.thetas) for each in parts.interpolants)
    return InterpolationError(functionals, errors[:k], shares, terms, len(u)), float(excess.max())
