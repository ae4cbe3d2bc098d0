"""Choose one design from a covering."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pde_pareto.continuation.covering import Covering
from pde_pareto.decision import curvature
from pde_pareto.decision.design import Design
from pde_pareto.decision.goals import Frame, Goal
from pde_pareto.decision.labels import check_pair, is_exact
from pde_pareto.decision.limits import Limit, excesses, parse_limits
from pde_pareto.decision.moves import cheapest_moves
from pde_pareto.decision.polish import Polisher
from pde_pareto.errors import ProblemError
from pde_pareto.model import Array, Model, PerName, per_name

#: A limit is tightened by an error bar of up to this share of the objective's range.
_AFFORDABLE = 0.01
#: And by at least this share, since the search does not bother with a shorter step.
_LEAST_STEP = 1e-7


class _Choice(NamedTuple):
    point: Array
    values: Array
    #: The box whose point it is; None once polished.
    box: int | None


def pick(
    covering: Covering,
    model: Model | None = None,
    *,
    weights: PerName | None = None,
    reference: PerName | None = None,
    where: str | Iterable[str] = (),
) -> Design:
    """The knee of the front, or the best design for ``weights`` or a ``reference`` point.

    Objectives are scaled from 0 (best) to 1 (worst) over the front, so units do not matter.
    ``weights`` apply to the scaled objectives; ``reference`` is in the user's units. Given as a
    table, either may leave objectives out. ``where`` holds limits such as ``"chip <= 80"`` on
    objectives or parameters; if nothing meets them, the result is the nearest miss.

    With the ``model`` that was covered, the design is polished within the set and gets error
    bars. Collective only if evaluating the model is, or to fill a "boundary" covering.
    """
    check_pair(covering, model)
    names = covering.objective_names
    limits = parse_limits(where, names + covering.parameter_names)
    if weights is not None and reference is not None:
        raise ProblemError("Give weights or a reference point, not both.")
    if weights is not None:
        weights = _by_objective(weights, names, "weights", 0.0)
        if (weights < 0).any() or not weights.any():
            raise ProblemError(f"weights must be at least 0 and not all 0, unlike {weights}.")
    if reference is not None:
        reference = _by_objective(reference, names, "reference", np.nan)
    if model is not None and covering.method == "boundary":
        covering = covering.filled(model)
    if not len(covering.points):
        raise ProblemError(
            "The covering is empty, so there is nothing to pick. Widen the bounds, or cover with "
            'constrained=True and a method other than "boundary".'
        )

    frame = _frame(covering, model)
    if weights is not None:
        rule, goal = "weights", frame.weighted(weights / weights.max())
    elif reference is not None:
        rule, goal = "reference", frame.towards(reference)
    else:
        rule, goal = "knee", frame.knee()
    polisher = None if model is None else Polisher(covering, model, frame)
    choice = _choose(covering, frame, polisher, goal, limits)
    return _design(covering, frame, polisher, goal, limits, rule, choice)


def _by_objective(given: PerName, names: Sequence[str], what: str, missing: float) -> Array:
    if not isinstance(given, Mapping):
        return per_name(given, names, what)
    if not given:
        raise ProblemError(f"{what} needs a number for at least one of {', '.join(names)}.")
    numbers = per_name({**dict.fromkeys(names, 0.0), **given}, names, what)
    return np.where([name in given for name in names], numbers, missing)


def _frame(covering: Covering, model: Model | None) -> Frame:
    """The front's ranges. Its ends are polished, so that they do not depend on the radius."""
    points, front = covering.points[covering.nondominated], covering.values[covering.nondominated]
    frame = Frame(covering, model, front)
    if model is None:
        return frame
    polisher, ends = Polisher(covering, model, frame), []
    for box, weights in zip(front.argmin(axis=0), np.eye(front.shape[1]), strict=True):
        if (end := polisher.minimise(points[box], frame.weighted(weights))) is not None:
            ends.append(model.values(end))
    for end in ends:
        if not (front <= end).all(axis=1).any():
            front = np.vstack([front[(front < end).any(axis=1)], end])
    return Frame(covering, model, front)


def _choose(
    covering: Covering, frame: Frame, polisher: Polisher | None, goal: Goal, limits: list[Limit]
) -> _Choice:
    def polished(choice: _Choice, goal: Goal, limits: list[Limit]) -> _Choice:
        if polisher is None:
            return choice
        point = polisher.minimise(choice.point, goal, frame.excess(limits))
        return choice if point is None else _Choice(point, polisher.model.values(point), None)

    def best(boxes: Array, goal: Goal) -> _Choice:
        scaled = frame.scaled(covering.values[boxes], covering.points[boxes])
        box = int(boxes[goal(scaled).argmin()])
        return _Choice(covering.points[box].copy(), covering.values[box].copy(), box)

    allowed = (excesses(covering.values, covering.points, limits) <= 0).all(axis=-1)
    if allowed.any():
        # The goal never prefers a design to one that dominates it, so no filter is needed.
        choice = best(np.flatnonzero(allowed), goal)
    else:
        excess = frame.excess(limits)
        nearest = Goal(excess.slopes + 1e-9 * goal.slopes.mean(axis=0), excess.offsets)
        choice = polished(best(np.arange(len(allowed)), nearest), nearest, [])
        if (excesses(choice.values, choice.point, limits) > 0).any():
            return choice
    choice = polished(choice, goal, limits)
    if polisher is not None and polisher.model.certified and limits:
        # Keep the whole error bar within the limits, where that costs next to nothing.
        bars = np.append(1.1 * polisher.model.value_error_bound(choice.point), 0 * choice.point)
        bars[~(bars <= _AFFORDABLE * frame.scale)] = 0
        bars = np.maximum(bars, _LEAST_STEP * frame.scale * (bars > 0))
        safe = [a._replace(bound=a.bound - a.sign * bars[a.column]) for a in limits]
        if (excesses(choice.values, choice.point, safe) > 0).any():
            choice = polished(choice, goal, safe)
    return choice


def _design(
    covering: Covering,
    frame: Frame,
    polisher: Polisher | None,
    goal: Goal,
    limits: list[Limit],
    rule: str,
    choice: _Choice,
) -> Design:
    point, values, box = choice
    k = len(values)
    model = None if polisher is None else polisher.model
    errors = np.zeros(k) if is_exact(model) else None
    sides, moves = curvature.bound_sides(covering, point[None]), None
    if polisher is None:
        multipliers, kind = covering.multipliers[box].copy(), curvature.UNDECIDED
        shares = multipliers * frame.scale[:k]
        multipliers[shares < 1e-9 * shares.sum()] = 0
    else:
        preferred = goal.slopes[:, :k].sum(axis=0) / frame.scale[:k]
        multipliers = polisher.stationarity(point, preferred).multipliers
        jet = polisher.model.jet(point[None], 2)
        kind = curvature.classify(jet, multipliers[None], sides, polisher.width)[0]
        spans = frame.scale[:k, None]
        moves = cheapest_moves(jet.jacobian[0] * polisher.width / spans, sides[0]) * spans / spans.T
        if polisher.model.certified:
            errors = polisher.model.value_error_bound(point)

    exceeded = list(zip(limits, excesses(values, point, limits).tolist(), strict=True))
    misses = {str(limit): excess for limit, excess in exceeded if excess > 0}
    notes = _notes(covering, frame, model, choice)
    smooth = bool(frame.varies.sum() <= np.count_nonzero(sides == 0) + 1)
    if not smooth and frame.varies.any():
        notes.append(
            "Too few parameters are free here for the front to have one slope. "
            + ("Other rates fit too." if moves is None else "Each move is the least harmful one.")
        )
    if rule == "knee" and not misses and not frame.has_knee():
        notes.append("The front has no knee, so this is the design whose worst objective is best.")
    if errors is not None:
        notes += [
            f"The error bar reaches beyond {limit}. Verify the design on the full model."
            for limit, excess in exceeded
            if limit.column < k and -errors[limit.column] < excess <= 0
        ]
    return Design(
        parameter_names=covering.parameter_names,
        objective_names=covering.objective_names,
        parameters=point,
        values=values,
        errors=errors,
        multipliers=multipliers,
        moves=moves,
        smooth=smooth,
        rule="nearest miss" if misses else rule,
        kind=curvature.KINDS[kind],
        box=box,
        misses=misses,
        notes=tuple(notes),
    )


def _notes(covering: Covering, frame: Frame, model: Model | None, choice: _Choice) -> list[str]:
    notes = []
    if not frame.varies.any():
        notes.append("The front is a single point: one design is best in every objective.")
    else:
        constant = np.array(covering.objective_names)[~frame.varies]
        notes += [f"{name} is constant on the front, and plays no part." for name in constant]
    if choice.box is not None:
        reason = "that takes a model" if model is None else "the search found none better"
        notes.append(f"This is the point of a box, not a polished design: {reason}.")
    if covering.method == "boundary":
        notes.append("Only the boundary of the set was searched: filling it takes the model.")
    gains = (choice.values - covering.values[covering.nondominated]) / frame.scale[
        : len(frame.varies)
    ]
    if ((gains >= 0).all(axis=1) & (gains > 1e-6).any(axis=1)).any():
        notes.append("Designs beyond the limits are better in every objective.")
    return notes
