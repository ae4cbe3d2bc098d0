"""What a reduced model promises, in sentences for its user."""

import numpy as np

from pde_pareto.model import Guarantees
from pde_pareto.reduction.greedy import Greedy
from pde_pareto.reduction.interpolated import MARGIN, InterpolationError

_EXACT = "No objective depends on the state, so the reduced model is exact"
_BOUNDED = (
    "At any point, the errors of the reduced objectives and gradients, relative to {}, are within "
    "the model's error bounds, up to rounding."
)
_TOLERATED = 10  # an automatic epsilon may be missed by this factor without a word


def guarantees(search: Greedy, doubts: list[str]) -> Guarantees:
    estimator, kind = search.snapshots.estimator, search.snapshots.greedy
    rigorous = [] if estimator is None else [_BOUNDED.format(search.model.reference)]
    where = f"{search.standing.checked:,} points, among them corners of the bounds"
    if kind == "adaptive":
        checked = (
            f"The error bound rules the point out or is below epsilon at {where} and critical "
            "points. Away from the set, errors may exceed epsilon."
        )
    else:
        what = "gradients' true errors are" if kind == "strong" else "error bound is"
        checked = (
            f"The {what} below epsilon at {where} and climbs towards peaks of the error. "
            "Elsewhere that may not be so."
        )
    if search.model.interpolation is not None:
        doubts = [_interpolated(search.model.interpolation), *doubts]
    if estimator is not None and estimator.assumptions:
        return Guarantees((), (*estimator.assumptions, *rigorous, checked, *doubts))
    return Guarantees(tuple(rigorous), (checked, *doubts))


def without_state(interpolation: InterpolationError | None) -> Guarantees:
    if interpolation is None:
        return Guarantees((f"{_EXACT}.",))
    return Guarantees((f"{_EXACT} for the interpolated model.",), (_interpolated(interpolation),))


def _interpolated(error: InterpolationError) -> str:
    return (
        f"Coefficients that are not affine are interpolated, by {error.terms} terms. Against the "
        f"finite element model, the interpolation's error is sampled at {error.points} points, and "
        f"taken as {MARGIN} times the largest found: {error.in_words()}. Epsilon and the error "
        "bounds include it."
    )


def without_bound(reason: str) -> str:
    return (
        f"The operator could not be shown to be coercive: {reason.rstrip('.')}. "
        "So there is no error bound, and errors are only sampled."
    )


def shortfall(search: Greedy) -> str:
    """Why epsilon is larger than was asked for; empty if it is not."""
    model, given = search.model, search.given
    inexact = "the solves" if model.interpolation is None else "the interpolation"
    cause = search.exhausted or f"rounding and the accuracy of {inexact} allow"
    if given is None and search.snapshots.greedy == "adaptive":
        return search.exhausted and (
            f"The radius asks for more accuracy than {cause}. The covering allows for the error, "
            "but may be wider than it need be. Narrow the bounds, or choose a larger radius."
        )
    wanted = search.standing.wanted[: search.k] if given is None else given
    missed = np.flatnonzero(model.epsilon > wanted * (_TOLERATED if given is None else 1))
    if not len(missed):
        return ""
    reached = "; ".join(
        f"{model.objective_names[i]}: {model.epsilon[i]:.2g} in place of {wanted[i]:.2g}"
        for i in missed
    )
    return f"The tolerance is below what {cause}, so epsilon is the best value reached ({reached})."
