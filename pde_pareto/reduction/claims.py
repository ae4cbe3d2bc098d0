"""What a reduced model promises, in sentences for its user."""

import numpy as np

from pde_pareto.model import Guarantees
from pde_pareto.reduction.greedy import Greedy
from pde_pareto.reduction.interpolated import MARGIN, InterpolationError
from pde_pareto.reduction.peaks.selection import designs
from pde_pareto.reduction.reduced_model import ReducedModel
from pde_pareto.reduction.stable.snapshots import SAFETY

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
    gauge = "error bound" if estimator is not None else "residuals' estimate of the error"
    if (share := search.model.sampled_error) is not None:
        checked = (
            f"The {gauge} was too loose to train on, so {len(search.true_errors.known):,} full "
            "solves took its place, along the set and over the bounds. The covering allows for the "
            f"bound only up to {share:.1%} of each derivative."
        )
    elif kind == "adaptive":
        checked = (
            f"The {gauge} rules the point out or is below epsilon at {where} and critical "
            "points. Away from the set, errors may exceed epsilon."
        )
    else:
        what = "gradients' true errors are" if kind == "strong" else f"{gauge} is"
        checked = (
            f"The {what} below epsilon at {where} and climbs towards peaks of the error. "
            "Elsewhere that may not be so."
        )
    if search.model.indicator is not None:
        checked += (
            f" That estimate is scaled to {SAFETY} times the largest true error that it met in the "
            f"last picks and in {np.count_nonzero(search.snapshots.objectives < 0)} further "
            "full solves."
        )
    if search.model.interpolation is not None:
        doubts = [_interpolated(search.model.interpolation), *doubts]
    assumed, reported = _left_out_nodes(search.model)
    assumed = [*(() if estimator is None else estimator.assumptions), *assumed]
    if assumed:
        return Guarantees((), (*assumed, *rigorous, checked, *reported, *doubts))
    return Guarantees(tuple(rigorous), (checked, *reported, *doubts))


def _left_out_nodes(model: ReducedModel) -> tuple[list[str], list[str]]:
    """Sentences on the peaks of objectives and constraints, and on those that are only reported."""
    sentences: tuple[list[str], list[str]] = [], []
    if (peaks := model.peaks) is not None:
        pairs = zip(peaks.parts.items(), peaks.deciding(model.composition), strict=True)
        for (row, peak), deciding in pairs:
            if len(peak) < (total := peaks.tables[row].total):
                sentences[not deciding].append(
                    f"The peak of {peak.name!r} is sought at {len(peak):,} of its {total:,} nodes. "
                    f"No other came near to holding it at {len(designs(model)):,} designs across "
                    "the bounds, and its error bound assumes that none does at any."
                )
    return sentences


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


def without_bound(reason: str, is_saddle_point: bool) -> str:
    cause = f"The operator could not be shown to be coercive: {reason.rstrip('.')}"
    if is_saddle_point:
        cause = "The problem is a saddle point, whose operator is not coercive"
    return f"{cause}. So there is no error bound, and errors are only sampled."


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
