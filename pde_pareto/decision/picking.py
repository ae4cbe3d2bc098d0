"""Choose one design from a covering."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from pde_pareto.continuation.covering import Covering
from pde_pareto.decision.appraisal import box_design, solved_design
from pde_pareto.decision.design import Design
from pde_pareto.decision.front import box_frame, true_frame
from pde_pareto.decision.goals import Frame, Goal
from pde_pareto.decision.labels import check_pair
from pde_pareto.decision.limits import Limit, excesses, parse_limits, symbols_of
from pde_pareto.decision.optimiser import Optimiser
from pde_pareto.errors import ProblemError
from pde_pareto.model import Array, Model, PerName, per_name

#: A constraint is tightened by an error bar of up to this share of how it varies.
_AFFORDABLE = 0.02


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
    table, either may leave objectives out. ``where`` holds limits such as ``"chip <= 80"``, on
    formulas of objectives, outputs and parameters. If nothing meets them, the result is the
    nearest miss.

    With the ``model`` that was covered, the design is optimised under the limits, also beyond the
    covering, and gets error bars. Without it, it is the best of the boxes' points. Collective
    only if evaluating the model is, or to fill a "boundary" covering.
    """
    check_pair(covering, model)
    names = covering.objective_names
    limits = parse_limits(where, symbols_of(covering))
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
    # The model can still be solved from undecided boxes, or for the design that comes nearest.
    solvable = model is not None and (len(covering) or covering.constraint_names)
    if not covering.converged.any() and not solvable:
        raise ProblemError(_why_empty(covering))

    optimiser = None if model is None else Optimiser(covering, model)
    frame = box_frame(covering, None) if optimiser is None else true_frame(optimiser)
    if weights is not None:
        rule, goal = "weights", frame.weighted(weights / weights.max())
    elif reference is not None:
        rule, goal = "reference", frame.towards(reference)
    else:
        rule, goal = "knee", frame.knee()
    if model is None or optimiser is None:
        design = box_design(covering, frame, limits, _best_box(covering, goal, limits), rule)
    else:
        optimiser = Optimiser(covering, model, limits) if limits else optimiser
        design = _optimised(optimiser, frame, goal, rule)
    if design.misses:
        design = replace(design, rule="nearest miss")
    return replace(design, notes=(*_notes(covering, frame, design), *design.notes))


def _by_objective(given: PerName, names: Sequence[str], what: str, missing: float) -> Array:
    if not isinstance(given, Mapping):
        return per_name(given, names, what)
    if not given:
        raise ProblemError(f"{what} needs a number for at least one of {', '.join(names)}.")
    numbers = per_name({**dict.fromkeys(names, 0.0), **given}, names, what)
    return np.where([name in given for name in names], numbers, missing)


def _why_empty(covering: Covering) -> str:
    if covering.constraint_names:
        return (
            "The covering holds no feasible design, so there is nothing to pick. Ease the "
            "constraints. The run's summary, or a pick with the model, names those that conflict."
        )
    if len(covering):
        return "All boxes are undecided, so none of their points is an optimum. Give the model."
    return (
        "The covering is empty, so there is nothing to pick. Widen the bounds, or cover with "
        'constrained=True and a method other than "boundary".'
    )


def _best_box(covering: Covering, goal: Goal, limits: Sequence[Limit]) -> int:
    """The best that meets the limits, or else the one whose worst scaled violation is least."""
    boxes = np.flatnonzero(covering.converged)
    columns = np.hstack([covering.values, covering.outputs, covering.points])[boxes]
    excess = excesses(limits, symbols_of(covering), columns)
    spread = np.ptp(np.where(np.isfinite(excess), excess, 0), axis=0)
    worst = (excess / np.where(spread > 0, spread, 1)).max(axis=1, initial=0)
    # The goal never prefers a design to one that dominates it, so no filter is needed.
    return int(boxes[np.lexsort([goal(covering.values[boxes]), worst])[0]])


def _optimised(optimiser: Optimiser, frame: Frame, goal: Goal, rule: str) -> Design:
    solver, window = optimiser.solver, optimiser.window
    if (point := optimiser.best(goal, frame)) is None:
        point, conflict = optimiser.nearest_miss(frame)
        if conflict:
            return solved_design(optimiser, frame, goal, point, None, "nearest miss", conflict)
        better = solver.minimise(point, goal, window)
        point = better if optimiser.holds(better).all() else point
    if optimiser.is_held_back(point):
        point = optimiser.retreat(point, goal, frame)
        goal = frame.towards(solver.values(point)[: solver.k])  # which keeps it there
    point, slack = solver.secure(point, goal, window, _AFFORDABLE * optimiser.spread)
    return solved_design(optimiser, frame, goal, point, slack, rule, [])


def _why_outside(covering: Covering, limited: bool) -> str:
    if limited:
        return "the limits change the problem"
    if covering.mixing is not None:
        return f"that leaves out trade-offs beyond {covering.trade_off:g}"
    return "that may have missed a part of the set"


def _notes(covering: Covering, frame: Frame, design: Design) -> list[str]:
    notes, names = [], np.array(covering.objective_names)
    limited = any(a.active and a.is_limit for a in design.conditions)
    has_limits = any(condition.is_limit for condition in design.conditions)
    if design.misses:
        if covering.complete and not len(covering):
            return ["It is proved that no design is feasible."]
        searched = "local solves from several starts" if design.polished else "the boxes' points"
        return [f"That no design is feasible is not proved: it rests on {searched}."]
    if not frame.varies.any() and not limited:
        cause = "one design is best in every" if len(names) > 1 else "there is only one"
        notes.append(f"The front is a single point: {cause} objective.")
    elif frame.varies.any():
        notes += [f"{a} is constant on the front, and plays no part." for a in names[~frame.varies]]
    notes += [
        f"{names[j]} rises and falls with {names[i]} on the front, so they are not traded."
        for j, i in enumerate(frame.twin)
        if i != j
    ]
    if design.rule == "knee" and not frame.has_knee():
        notes.append("The front has no knee, so this is the design whose worst objective is best.")
    if not design.polished:
        notes.append("This is the point of a box, not a polished design: that takes a model.")
        if has_limits:
            notes.append("Limits only select among those points. Better designs may meet them.")
    if covering.method == "boundary":
        notes.append("Only the boundary of the set was searched: filling it takes the model.")
    if not design.in_covering:
        notes.append(f"This design lies outside the covering: {_why_outside(covering, limited)}.")
    gains = (design.values - covering.values[covering.nondominated]) / frame.scale
    if has_limits and ((gains >= 0).all(axis=1) & (gains > 1e-6).any(axis=1)).any():
        better = "better in every objective" if len(names) > 1 else "better"
        notes.append(f"Designs beyond the limits are {better}.")
    return notes
