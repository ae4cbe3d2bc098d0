"""What a covering promises, in sentences for its user."""

import math

import numpy as np

from pde_pareto.continuation.request import Request
from pde_pareto.model import Guarantees, Model

_SUPERSET = (
    "Wherever the gradient errors are within epsilon, the superset holds every Pareto critical "
    "point."
)
_ALLOWED = "Each box's test allows for the model's error as it is at one point of the box."
_UNALLOWED = (
    "The reduced model's error is not allowed for, so points of the full model's set may be missed."
)
TOO_LOOSE = (
    "Without a finished proof, the error bound is too loose to allow for. The boxes are those of "
    "the reduced model's set, and points of the full model's may be missed. Narrow the bounds."
)
_NO_MULTIPLIERS = "The bounds' multipliers were left out, so optima on a bound are missed."


def proof(
    model: Model, request: Request, complete: bool, share: float, tests: int, needed: float
) -> str:
    """One line on what is proved, or on what is not and how to get more."""
    if complete:
        whole = np.array_equal(request.window, [model.lower, model.upper])
        which = "" if whole else " in the window"
        which += "" if request.constrained else " that needs no bound's multiplier"
        which += "" if request.mixing is None else f" with trade-offs up to {request.trade_off:g}"
        proved = "Proved complete" if model.guarantees.proved else "Complete, if the bound holds"
        return f"{proved}: the boxes hold every critical point of {model.reference}{which}."
    if not model.certified:
        return (
            "Not proved complete: this model has no error bound, so a small component may be "
            "missing. A proof needs a reduced model of a coercive problem."
        )
    if request.method == "boundary":
        return "Not proved complete: these boxes are only the set's boundary. Fill it for a proof."
    if request.prove is False:
        return "Not proved complete: the proof was switched off. Leave out prove to have it."
    if model.sampled_error is not None and request.prove is None:
        return (
            "Not proved complete: that needs a larger basis than is worth while. Set prove "
            "(--prove) for the reduction too, and expect a long run; or narrow the bounds."
        )
    more = f", and all of it would take over {needed:,.0f}" if needed else ""
    return (
        f"Not proved complete: {math.floor(1e4 * share) / 100:g}% of the bounds is settled after "
        f"{tests:,} tests{more}. Set prove (--prove) to finish it, or narrow the bounds."
    )


def guarantees(
    model: Model, request: Request, complete: bool, how: str, unconverged: int, allowed: bool
) -> Guarantees:
    proved, sampled = model.guarantees
    if complete:
        sampled += (undecided(unconverged),) * bool(unconverged)
    elif not (allowed and request.allows_for(model)):
        proved, sampled = (), (_UNALLOWED, how)
    else:
        proved += (_SUPERSET,) * bool(request.epsilon.any() and not request.tight)
        sampled += (_ALLOWED,) * (request.pointwise or request.tight) + (how,)
    sampled += (_NO_MULTIPLIERS,) * (not request.constrained)
    if request.mixing is not None:
        sampled += (limit(request.trade_off),)
    return Guarantees(proved, sampled)


def limit(trade_off: float) -> str:
    return (
        f"Trade-offs are limited to {trade_off:g}. That leaves out the flat ends of the front, "
        f"where a gain in one objective costs over {trade_off:g} times as much in the others, each "
        "measured against its range on the front."
    )


def undecided(count: int) -> str:
    return (
        f"{count:,} of the boxes could be neither excluded nor shown to hold a critical point. "
        "They are kept, with converged false."
    )


def unconverged(count: int, total: int) -> str:
    return (
        f"The test of {count:,} of the {total:,} boxes did not converge. They are kept, "
        "but their points may lie outside the set. Are the gradients smooth and accurate?"
    )
