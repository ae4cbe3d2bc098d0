"""``pp.cover``: from options to a covering, with a warning wherever it promises less."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from pde_pareto.continuation import claims, floods
from pde_pareto.continuation.attempt import Attempt
from pde_pareto.continuation.covering import Covering
from pde_pareto.continuation.feasibility import nearest_feasible
from pde_pareto.continuation.grid import Log, Radius
from pde_pareto.continuation.request import Request, request_for
from pde_pareto.continuation.views import view
from pde_pareto.errors import GuaranteeWarning, ProblemError
from pde_pareto.function_model import FunctionModel
from pde_pareto.model import Model, PerName
from pde_pareto.runtime.checkpoints import Checkpoints
from pde_pareto.runtime.ranks import Ranks, world

_ADOPTED = "adopted"
_EMPTY = (
    "No critical point was found, although each objective has a minimum within the bounds. It may "
    "lie on a kink: the method needs continuous gradients."
)
_NOISY = (
    "The gradients are noisy, or come from differences. Their error was estimated from samples, "
    "and is allowed for."
)


def cover(
    model: Model,
    *,
    radius: Radius = None,
    method: str | None = None,
    epsilon: PerName | None = None,
    constrained: bool = True,
    prove: bool | None = None,
    log: Log = None,
    trade_off: float | None = None,
    starts: int | None = None,
    comm: Any = None,
    gather: bool = True,
    checkpoints: Checkpoints | None = None,
) -> Covering:
    """Cover a model's Pareto critical set with boxes. Collective.

    Args:
        radius: Half a box's width: a number or one per parameter.
        method: ``"exact"`` takes the gradients as they are. ``"superset"`` covers every point that
            gradients within ``epsilon`` of them could make critical. ``"boundary"`` covers that
            set's boundary. Without a method or an epsilon, the covering is as tight as the
            model's error allows.
        epsilon: A number or one per objective, in the user's units; else the model's own.
        constrained: Whether points where a bound stops all descent count as critical.
        prove: Whether to prove that no critical point is missed. Left out, that is done where the
            model has an error bound and the proof fits a budget.
        log: The names of parameters whose boxes are equal in log10, or ``"auto"`` for those whose
            bounds are at least a factor of 30 apart. Their radius is in decades.
        trade_off: The steepest trade-off between objectives that is of interest. Left out, there
            is no limit unless the set has too many boxes.
        starts: How many local solves seek components; else as many as keep finding new ones.
        comm: The mpi4py communicator that shares the work; else all ranks.
        gather: Whether each rank gets all boxes. Otherwise it keeps a slab of them, which is
            enough for ``save`` and ``pp.write_results``.
        checkpoints: Where ``pde-pareto run`` keeps its progress.
    """
    if not isinstance(model, Model):
        raise ProblemError(
            f"cover needs a model, not a {type(model).__name__}. Make one with pp.FullModel, "
            "pp.reduce or pp.FunctionModel."
        )
    ranks = world(comm)
    if isinstance(model, FunctionModel):
        with ranks.together():
            model = model.checked(epsilon)
    request = request_for(
        model,
        radius=radius,
        method=method,
        epsilon=epsilon,
        constrained=constrained,
        prove=prove,
        log=log,
        trade_off=trade_off,
        starts=starts,
    )
    if request.method != "exact" and not request.allows_for(model):
        warnings.warn(
            f"epsilon = {request.epsilon.tolist()} is below the reduced model's own error, so its "
            "superset may miss part of the set. Pass this epsilon to pp.reduce as well.",
            GuaranteeWarning,
            stacklevel=2,
        )
    leeway = floods.Leeway(radius=radius is None, trade_off=trade_off is None)
    (key, attempt), model.begun = model.begun or (None, None), None
    if attempt is None or key != _key(request, leeway, ranks):
        attempt = floods.propose(model, request, leeway, ranks, checkpoints, _stage(checkpoints))
    else:
        _adopt(attempt, ranks, checkpoints)
    covering = Covering(**attempt.result(gather=gather))

    note = floods.note(request, covering)
    unsaturated = "" if covering.complete else attempt.job.doubt
    noisy = _NOISY * (isinstance(model, FunctionModel) and not model.exact)
    sampled = (*covering.guarantees.sampled, *filter(None, (note, unsaturated, noisy)))
    covering = replace(covering, guarantees=covering.guarantees._replace(sampled=sampled))
    if note and covering.mixing is not None:
        note += f" {claims.limit(covering.trade_off)}"
    doubts = list(filter(None, (note, unsaturated)))
    conflict = ""
    if model.constraint_names and not covering.count(covering.converged):
        conflict = _conflict(model, covering, ranks)
    if conflict:
        doubts.append(conflict)
    elif constrained and covering.method != "boundary" and not covering.count():
        doubts.append(_EMPTY)
    for doubt in doubts if ranks.rank == 0 else ():
        warnings.warn(doubt, GuaranteeWarning, stacklevel=2)
    return covering


def _conflict(model: Model, covering: Covering, ranks: Ranks) -> str:
    """Why no design is feasible, and which comes nearest; empty if one is. Collective."""
    point, excess, conflicting = nearest_feasible(view(model, covering.grid), ranks)
    if not conflicting:
        return ""
    proved = covering.complete and covering.constrained and not covering.count()
    names = " and ".join(map(repr, conflicting))
    missed = zip(model.constraint_names, excess, strict=True)
    return (
        f"No design is feasible ({'this is proved' if proved else 'by a search, not a proof'}): "
        f"{names} cannot be met{' together' * (len(conflicting) > 1)} within the bounds. The "
        f"nearest design is {model.describe(covering.grid.points(point))}, which misses "
        f"{', '.join(f'{name!r} by {by:.3g}' for name, by in missed if by > 0)}. Relax a "
        "constraint, or widen the bounds."
    )


def _adopt(attempt: Attempt, ranks: Ranks, checkpoints: Checkpoints | None) -> None:
    """Go on with an attempt that the reduction began, on a communicator that outlives its mesh."""
    job = attempt.job
    job.everyone, job.ranks.comm, job.checkpoints = ranks, ranks.comm, checkpoints
    with ranks.together():
        if checkpoints and ranks.rank == 0:
            checkpoints.write(_ADOPTED, {"stage": attempt.stage.replace("_again", "")})


def _stage(checkpoints: Checkpoints | None) -> str:
    """The name of the stored verdicts. A killed run may have begun them while it reduced."""
    if checkpoints is None or not checkpoints.ranks.max(bool(checkpoints.names(_ADOPTED))):
        return "boxes"
    with checkpoints.ranks.together(), checkpoints.read(_ADOPTED) as content:
        return content["stage"]


def keep_for(model: Model, request: Request, leeway: floods.Leeway, attempt: Attempt) -> None:
    """Let the next ``cover`` of this model finish the attempt, if it asks the same."""
    model.begun = _key(request, leeway, attempt.job.everyone), attempt


def _key(request: Request, leeway: floods.Leeway, ranks: Ranks) -> Any:
    settings = request.settings() | {"grid": (request.grid.radius.tolist(), request.grid.log)}
    values = [a.tolist() if isinstance(a, np.ndarray) else a for a in settings.values()]
    return values, leeway.radius, leeway.trade_off, ranks.members()
