"""What to do when a set has too many boxes: limit its trade-offs, and then coarsen the grid."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pde_pareto.continuation.attempt import Attempt, proved_shell
from pde_pareto.continuation.capacity import VAST, Flood
from pde_pareto.continuation.request import Request
from pde_pareto.continuation.trade_offs import limited
from pde_pareto.model import Model
from pde_pareto.runtime.checkpoints import Checkpoints
from pde_pareto.runtime.ranks import Ranks

#: The limits on trade-offs and the factors on the radius that a retreat chooses from.
_LIMITS, _FACTORS = (math.inf, 1e4, 1e2), (1, 2, 4, 8, 16)
#: What a covering at a default radius may take, in the units of ``enclosure_cost``.
_WORK = 2e7


@dataclass
class Leeway:
    """What the user left open, and how much of it has been used."""

    radius: bool
    trade_off: bool
    #: The retreat so far, as a place in the table of limits by factors. Later attempts begin there.
    floods: int = 0


def propose(
    model: Model,
    request: Request,
    leeway: Leeway,
    ranks: Ranks,
    checkpoints: Checkpoints | None,
    stage: str,
) -> Attempt:
    """The first attempt that does not flood. Collective."""
    n, k = len(model.lower), len(model.objective_names)
    # A box is tested with its neighbours across the set, and each test holds all Hessians.
    tests = 1 + 2 * max(0, n - k + 1)
    most = min(4e7 / (n * (n + k)), _WORK / (tests * model.enclosure_cost))
    while True:
        limit, factor = divmod(leeway.floods, len(_FACTORS))
        grid = request.grid.coarsened(np.full(n, _FACTORS[factor]))
        trade_off = _LIMITS[limit] if leeway.trade_off else request.trade_off
        trial = limited(replace(request, grid=grid), model, trade_off, ranks)
        shell = trial.prove and trial.method == "boundary"
        try:
            return Attempt(
                model,
                trial,
                ranks,
                checkpoints,
                stage=stage + f"_again{leeway.floods}_" * bool(leeway.floods),
                most_boxes=most if leeway.radius else None,
                may_trace=bool(limit) or not leeway.trade_off,
                propose=proved_shell(model, trial, ranks) if shell else None,
            )
        except Flood as flood:
            # A limit loses part of the set, so it is only for one that has too many dimensions.
            vast = flood.boxes > (VAST / _FACTORS[factor] ** (k - 1) if k > 2 else 0)
            may_limit = leeway.trade_off and k > 1 and limit + 1 < len(_LIMITS)
            may_coarsen = factor + 1 < len(_FACTORS) and max(grid.shape) > 2
            if not leeway.radius or not (may_limit or may_coarsen):
                raise Flood(f"{flood} {_ADVICE * (k > 1)}".strip(), flood.boxes) from None
            limiting = may_limit and ((vast and limit <= factor) or not may_coarsen)
            leeway.floods += len(_FACTORS) if limiting else 1


def note(asked: Request, taken: Request) -> str:
    """What was given up to end a flood; empty if nothing was."""
    changes = []
    if taken.trade_off != asked.trade_off:
        changes.append(f"trade-offs were limited to {taken.trade_off:g}")
    if (factor := (taken.grid.radius / asked.grid.radius).max()) > 1:
        changes.append(f"the radius was made {factor:g} times as large")
    if not changes:
        return ""
    return (
        f"The whole critical set has too many boxes, so {' and '.join(changes)}. "
        "Set trade_off or radius to choose otherwise."
    )


_ADVICE = (
    "If much of the set is only weakly optimal, as where one objective is flat, a lower trade_off "
    "removes that: try 1000, or 100."
)
