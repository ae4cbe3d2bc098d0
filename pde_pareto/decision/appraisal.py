"""From a chosen point to a ``Design``: its error bars, constraints, trade-offs and kind."""

from collections.abc import Sequence

import numpy as np

from pde_pareto.continuation.covering import Covering
from pde_pareto.decision import curvature
from pde_pareto.decision.bars import SAMPLED, are_sampled, joint_bars, output_bars
from pde_pareto.decision.design import Condition, Design
from pde_pareto.decision.goals import Frame, Goal
from pde_pareto.decision.limits import Limit, excesses, symbols_of
from pde_pareto.decision.moves import cheapest_moves
from pde_pareto.decision.optimiser import Optimiser
from pde_pareto.decision.printing import condition_names
from pde_pareto.decision.solver import ACTIVE, CRITICAL
from pde_pareto.model import Array

_NO_SLOPE = "Too few parameters are free here for the front to have one slope. "
_SLIGHT = 1e-4  # of the objectives' weights
_ROUNDING = 1e-2  # of the distance within which a constraint is active


def box_design(
    covering: Covering, frame: Frame, limits: Sequence[Limit], box: int, rule: str
) -> Design:
    """The point of a box, with what the covering alone says of it."""
    point, values, outputs = covering.points[box], covering.values[box], covering.outputs[box]
    multipliers = covering.multipliers[box].copy()
    shares = multipliers * frame.scale
    multipliers[shares < 1e-9 * shares.sum()] = 0

    # The search has made the problem's own constraints hold, as nearly as it can tell.
    own = zip(covering.constraint_names, covering.constraints[box].tolist(), strict=True)
    conditions = [Condition(name, False, value, None, "met", value >= 0) for name, value in own]
    added = excesses(limits, symbols_of(covering), np.concatenate([values, outputs, point])[None])
    conditions += [
        Condition(str(limit), True, value, None, "broken" if value > 0 else "met", value == 0)
        for limit, value in zip(
            limits, added[0].clip(max=np.finfo(float).max).tolist(), strict=True
        )
    ]
    sides = curvature.bound_sides(covering.grid, point) * covering.constrained
    smooth = bool(frame.traded.sum() <= np.count_nonzero(sides == 0) + 1)
    return Design(
        parameter_names=covering.parameter_names,
        objective_names=covering.objective_names,
        parameters=point.copy(),
        values=values.copy(),
        errors=None,
        multipliers=multipliers,
        moves=None,
        smooth=smooth,
        rule=rule,
        kind=curvature.KINDS[curvature.UNDECIDED],
        box=box,
        notes=() if smooth else (_NO_SLOPE + "Other rates fit too.",),
        traded=frame.traded,
        output_names=covering.output_names,
        outputs=outputs.copy(),
        conditions=tuple(conditions),
        units=covering.units,
    )


def solved_design(
    optimiser: Optimiser,
    frame: Frame,
    goal: Goal,
    point: Array,
    slack: Array | None,
    rule: str,
    conflict: Sequence[int],
) -> Design:
    """A minimum of ``goal`` with this ``slack`` in the constraints; without one, a nearest miss."""
    covering, solver, limited = optimiser.covering, optimiser.solver, optimiser.model
    model, k = limited.model, solver.k
    jet, bars = solver.jet(point), joint_bars(limited, point[None])
    active = np.zeros(solver.c, bool) if slack is None else solver.active(point, slack)
    sides = solver.sides(point) * covering.constrained

    # A design that is critical without the limits is described as a design of the front.
    # A cap on an objective never changes that, and is the very thing that a trade-off eases.
    binding = active & (np.arange(solver.c) < optimiser.own)
    traded, preferred = frame.traded, goal.slopes.sum(axis=0) + 1e-9 / frame.scale
    # A constant objective would take all the weight, and tell nothing about the others.
    counted = traded if traded.any() else np.ones(k, bool)
    balance = solver.stationarity(point, np.append(counted, binding), sides, preferred)
    if balance.residual > CRITICAL:
        binding = active & ~np.isin(np.arange(solver.c), [*limited.caps])
        sides, counted = solver.sides(point), np.ones(k, bool)
        balance = solver.stationarity(point, np.append(counted, binding), sides, preferred)
        traded = frame.twin == np.arange(k)
    # A weight as small as the solve's own error would print as an absurdly steep trade-off.
    shares = balance.multipliers * solver.sizes(point)[:k]
    if (slight := (shares > 0) & (shares < _SLIGHT * shares.sum())).any():
        used = np.append(counted & ~slight, binding)
        if (other := solver.stationarity(point, used, sides, preferred)).residual <= CRITICAL:
            balance = other
    gradients = jet.jacobian[0] * solver.width
    normals = np.vstack([(gradients / solver.sizes(point)[:, None])[k:][binding], balance.kinks])
    spans = frame.scale[:, None]
    moves = cheapest_moves(gradients[:k] / spans, sides, normals) * spans / spans.T
    critical = balance.residual <= CRITICAL and slack is not None
    # Where no objective can fall at the cost of another, there is nothing to trade.
    traded = traded & critical & bool((np.nan_to_num(moves) > 0).any())
    kind = curvature.UNDECIDED
    if critical and not len(balance.kinks):
        weights = np.append(balance.multipliers, balance.prices)[None]
        ignored = np.pad(~binding, (k, 0))[None]
        kind = curvature.classify(
            curvature.without(jet, ignored), weights, sides[None], solver.width
        )[0]
    held = np.linalg.matrix_rank(np.vstack([np.diag(sides), normals]), tol=1e-7)
    smooth = bool(traded.sum() <= len(point) - held + 1)

    conditions = _conditions(optimiser, goal, point, slack, None if bars is None else bars[0, k:])
    notes = [] if smooth else [_NO_SLOPE + "Each move is the least harmful one."]
    notes += [_why_in_doubt(a) for a in conditions if a.state == "in doubt" and slack is not None]
    notes += [SAMPLED] * are_sampled(model, bars)
    output_errors = output_bars(model, point[None])
    return Design(
        parameter_names=covering.parameter_names,
        objective_names=covering.objective_names,
        parameters=point,
        values=model.values(point),
        errors=None if bars is None else bars[0, :k],
        multipliers=balance.multipliers,
        moves=moves,
        smooth=smooth,
        rule=rule,
        kind=curvature.KINDS[kind],
        box=None,
        notes=tuple(notes),
        traded=traded,
        in_covering=bool(covering.contains(point)),
        output_names=model.output_names,
        outputs=model.outputs(point),
        output_errors=None if output_errors is None else output_errors[0],
        conditions=conditions,
        conflict=tuple(dict.fromkeys(condition_names(limited)[row] for row in conflict)),
        places=model.places(point),
        units=covering.units,
    )


def _why_in_doubt(condition: Condition) -> str:
    if condition.value > 0 and not condition.is_equality:
        return (
            f"The design misses {condition.name} by a trace, as the others leave no room, so it is "
            "not called feasible. If two of them pin a value, write that with ==."
        )
    known = condition.error is not None
    doubt = "The error bar reaches beyond" if known else "There is no error bar for"
    return (
        f"{doubt} {condition.name}, so the design is not called feasible. Verify it on the full "
        "model."
    )


def _conditions(
    optimiser: Optimiser, goal: Goal, point: Array, slack: Array | None, bars: Array | None
) -> tuple[Condition, ...]:
    solver, model = optimiser.solver, optimiser.model
    values, play = solver.values(point)[solver.k :], ACTIVE * solver.sizes(point)[solver.k :]
    if bars is None:
        bars = np.where(model.on_parameters_alone(), 0.0, np.nan)
    # No design meets an equality for the whole of a bar, so there it need only be known.
    # Where opposite inequalities leave no room, a solution breaks one of them by rounding.
    rounding = 0.0 if slack is None else _ROUNDING * play
    broken = np.where(solver.is_equality, abs(values) > play, values > rounding)
    certain = np.where(solver.is_equality, np.isfinite(bars), values + bars <= 0)
    states = np.select([broken, certain], ["broken", "met"], "in doubt")
    active = solver.active(point, 0.0 if slack is None else slack) & ~broken
    # The second row of an equality says nothing that the first does not.
    rows = sorted({*range(solver.c)} - {second for _, second in model.equalities})
    names = condition_names(model)
    gains = {}
    if slack is not None:
        eased = [row for row in rows if active[row]]
        gains = dict(zip(eased, optimiser.gains(point, goal, slack, eased), strict=True))
    return tuple(
        Condition(
            name=names[row],
            is_limit=row >= optimiser.own,
            value=float(values[row]),
            error=None if np.isnan(bars[row]) else float(bars[row]),
            state=str(states[row]),
            active=bool(active[row]),
            is_equality=bool(solver.is_equality[row]),
            gain=gains.get(row),
        )
        for row in rows
    )
