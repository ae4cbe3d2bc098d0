"""The automatic epsilon: small enough that the superset has few more boxes than the exact set.

At a critical point with multipliers alpha, the superset reaches as far as the weighted gradient
stays below ``alpha . epsilon``. That distance is at most ``alpha . epsilon`` over the least
singular value of the weighted Hessian, and we hold it to a fraction of the radius.
"""

import numpy as np

from pde_pareto.continuation.measure import is_critical
from pde_pareto.continuation.membership import BoxTest
from pde_pareto.continuation.newton import IN
from pde_pareto.model import Array, Jet, Model

#: The tolerance of constraints and outputs, against the rough one of objectives.
REPORTED = 0.02
_REACH = 0.25  # in radii, summed over the directions that leave the set
_QUANTILE = 0.1  # of the critical points: at folds and tips no epsilon is small enough
_FLAT = 1e-6  # a singular value below this share of the largest is a direction within the set
_SPARE = 0.03  # the share of points that the superset may have beyond the exact set's
_CHANCE = 32  # so many more may have met even a thin superset by chance
_SHRINKINGS = 8


def radius_share(model: Model, radius: Array) -> float:
    """The least share of its range that a radius has, and at most a twentieth."""
    return float(min(0.05, (radius / (model.upper - model.lower)).min()))


def rough_epsilon(model: Model, radius: Array, jet: Jet) -> Array:
    """What a typical gradient would change over a radius, were it to double over the bounds."""
    lengths = np.linalg.norm(jet.jacobian * model.parameter_scale, axis=2)
    lengths[~np.isfinite(lengths)] = 0
    # A gradient that vanishes by a conservation law is rounding, and so is its error.
    rounding = 1e-12 * np.median(np.nan_to_num(np.abs(jet.values)), axis=0)
    typical = np.median(lengths, axis=0)
    typical = np.where(typical > 0, typical, lengths.max(axis=0))
    return np.maximum(radius_share(model, radius) * typical, rounding)


def automatic_epsilon(
    model: Model,
    radius: Array,
    rough: Array,
    critical: tuple[Array, Array],
    points: Array,
    *,
    constrained: bool,
) -> Array:
    """From a rough one, critical points with their multipliers, and points all over the bounds."""
    thin = _thin_epsilon(model, radius, *critical, constrained=constrained)
    epsilon = np.minimum(rough, thin / max(1, np.count_nonzero(rough)))

    def members(tolerance: Array) -> Array:
        return is_critical(model, points, tolerance, constrained=constrained)

    # Far from the set, a gradient may be small without vanishing. The Hessians cannot tell.
    exact = members(epsilon / 4**_SHRINKINGS)
    allowed = _SPARE * exact.sum()
    for _ in range(_SHRINKINGS):
        extra = points[members(2 * epsilon) & ~exact]
        if allowed < len(extra) <= allowed + _CHANCE:
            extra = extra[~_near_the_set(model, extra, radius, constrained=constrained)]
        if len(extra) <= allowed:
            break
        epsilon = epsilon / 4
    return epsilon


def _near_the_set(model: Model, points: Array, radius: Array, *, constrained: bool) -> Array:
    """Whether the exact set passes within a radius. Such a point costs no box of its own."""
    zero = np.zeros(len(model.objective_names))
    test = BoxTest(model=model, epsilon=zero, scale=model.parameter_scale, constrained=constrained)
    boxes = np.stack([points - radius, points + radius], axis=1).clip(model.lower, model.upper)
    return test(boxes, radius).status == IN


def _thin_epsilon(
    model: Model, radius: Array, points: Array, multipliers: Array, *, constrained: bool
) -> Array:
    n, k = len(model.lower), len(model.objective_names)
    width = model.upper - model.lower
    free = np.minimum(points - model.lower, model.upper - points) > 1e-9 * width
    free |= not constrained
    hessians = np.einsum("bk,bkij->bij", multipliers, model.jet(points, 2).hessians)
    hessians *= (free * model.parameter_scale)[:, :, None] * (free * np.minimum(radius, width / 2))[
        :, None
    ]
    singular = np.linalg.svd(hessians, compute_uv=False)
    least = np.where(singular > _FLAT * singular[:, :1], singular, np.inf).min(axis=1)
    curved = np.isfinite(least)
    if not curved.any():
        return np.full(k, np.inf)
    with np.errstate(divide="ignore", over="ignore"):
        limits = _REACH / max(1, n - k + 1) * least[curved, None] / np.abs(multipliers[curved])
    return np.quantile(limits, _QUANTILE, axis=0, method="lower")
