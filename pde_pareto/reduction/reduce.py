"""From a full model to a reduced one whose gradients are within epsilon."""

import warnings
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pde_pareto.continuation.grid import Log, Radius
from pde_pareto.continuation.request import Request, check_options, request_for
from pde_pareto.errors import GuaranteeWarning, ProblemError, suggestion
from pde_pareto.model import Array, PerName, per_name
from pde_pareto.reduction import claims
from pde_pareto.reduction.adaptive import AdaptiveGreedy
from pde_pareto.reduction.bounds.estimator import Estimator, NotCoercive
from pde_pareto.reduction.greedy import Greedy, ratios
from pde_pareto.reduction.proving import fit_for_proof, shared
from pde_pareto.reduction.reduced_model import ReducedModel
from pde_pareto.reduction.snapshots import Snapshots
from pde_pareto.reduction.stable.snapshots import StableSnapshots
from pde_pareto.reduction.stable.training import validate
from pde_pareto.reduction.uniform import UniformGreedy
from pde_pareto.runtime.checkpoints import Checkpoints

if TYPE_CHECKING:
    from pde_pareto.fem.full_model import FullModel

GREEDIES = ("strong", "certified", "adaptive")
#: With more parameters than this, no sample fills the bounds, and the default is "adaptive".
MOST_FOR_CERTIFIED = 5


def reduce(
    full: "FullModel",
    *,
    epsilon: PerName | None = None,
    greedy: str | None = None,
    radius: Radius = None,
    constrained: bool = True,
    prove: bool | None = None,
    log: Log = None,
    trade_off: float | None = None,
    checkpoints: Checkpoints | None = None,
) -> ReducedModel:
    """Build a reduced model whose gradients err by at most ``epsilon``. Collective.

    ``epsilon`` is a number or one for each objective, in the user's units. Left out, the basis is
    made good enough for a tight covering, and for its proof. ``radius``, ``constrained``,
    ``prove``, ``log`` and ``trade_off`` are those that ``pp.cover`` will be given.

    ``greedy`` says how errors are found: "strong" solves the full model at every training point,
    "certified" uses the error bound, and "adaptive" uses it near the Pareto critical set only.
    Where the operator is not coercive, an estimate from the residuals takes the bound's place.
    """
    if not hasattr(full, "system"):
        raise ProblemError(f"pp.reduce needs a pp.FullModel, not a {type(full).__name__}.")
    if greedy is not None and (not isinstance(greedy, str) or greedy not in GREEDIES):
        raise ProblemError(f"There is no greedy {greedy!r}. {suggestion(str(greedy), GREEDIES)}")
    given = None if epsilon is None else per_name(epsilon, full.objective_names, "epsilon")
    if given is not None and (given < 0).any():
        raise ProblemError(f"epsilon must not be negative, but it holds {given.min():g}.")
    check_options(prove, trade_off)
    options = {"radius": radius, "constrained": constrained, "log": log, "trade_off": trade_off}
    request = replace(request_for(full, **options), prove=prove)  # type: ignore[arg-type]
    if full.kind == "nonlinear":
        from pde_pareto.reduction.nonlinear.training import reduce_nonlinear  # slow to import

        return reduce_nonlinear(full, given, greedy, options | {"prove": prove}, checkpoints)
    scale = full.upper - full.lower if given is None else np.ones(len(full.lower))
    uniform = len(full.lower) <= MOST_FOR_CERTIFIED and not (request.grid.log and given is None)
    kind = greedy or ("certified" if uniform else "adaptive")

    if full.kind == "not affine":
        full = full.interpolated(given)
    snapshots = Snapshots(full, None, scale, kind)
    if not (full.peaks or snapshots.model().projection.uses_state.any()):
        model = replace(snapshots.model(), guarantees=claims.without_state(full.interpolation))
        if full.interpolation is not None:
            model.epsilon = full.interpolation.epsilon(scale)
        if given is not None:
            model.epsilon, model.epsilon_was_given = np.maximum(given, model.epsilon), True
        return model

    doubts = []
    try:
        snapshots = Snapshots(full, Estimator(full), scale, kind)
        search = _trained(snapshots, request, given, greedy is None and given is None, checkpoints)
        if given is None and prove is not False:
            model = fit_for_proof(search, options | {"prove": prove})
        else:
            model = shared(search)
    except NotCoercive as reason:
        stable = StableSnapshots(full, scale, "residual" if kind == "certified" else kind)
        doubts.append(claims.without_bound(str(reason), stable.is_saddle_point))
        # Nobody expects a saddle point to be coercive, unless they ask for its bound.
        if greedy == "certified" or (greedy != "strong" and not stable.is_saddle_point):
            warnings.warn(doubts[0], GuaranteeWarning, stacklevel=2)
        search = _trained(stable, request, given, False, checkpoints)
        for doubt in validate(search):
            doubts.append(doubt)
            warnings.warn(doubt, GuaranteeWarning, stacklevel=2)
        model = shared(search)
    if shortfall := claims.shortfall(search):
        doubts.append(shortfall)
        warnings.warn(shortfall, GuaranteeWarning, stacklevel=2)

    history = search.standing.history
    worst = ratios(history[:, 1 : 1 + search.k], model.epsilon).max(axis=1)
    model.history = [
        (int(size), float(ratio)) for size, ratio in zip(history[:, 0], worst, strict=True)
    ]
    model.guarantees = claims.guarantees(search, doubts)
    return model


def _trained(
    snapshots: Snapshots,
    request: Request,
    given: Array | None,
    may_adapt: bool,
    checkpoints: Checkpoints | None,
) -> Greedy:
    """A greedy that has met its tolerance. One that turns adaptive begins a new basis."""
    if snapshots.greedy != "adaptive":
        uniform = UniformGreedy(snapshots, request, given, checkpoints)
        uniform.may_adapt = may_adapt
        if uniform.train():
            return uniform
        assert snapshots.estimator is not None
        snapshots = Snapshots(
            snapshots.full, snapshots.estimator.anew(), snapshots.scale, "adaptive"
        )
    search = AdaptiveGreedy(snapshots, request, given, checkpoints)
    search.train()
    return search
