"""What to do when a set has too many boxes: limit its trade-offs, and then coarsen the grid."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pde_pareto.continuation.attempt import Attempt, proved_shell
from pde_pareto.continuation.capacity import Flood
from pde_pareto.continuation.request import Request
from pde_pareto.continuation.trade_offs import limited
from pde_pareto.model import Model
from pde_pareto.runtime.checkpoints import Checkpoints
from pde_pareto.runtime.ranks import Ranks

#: The limits on trade-offs and the factors on the radius that are tried in turn.
_RETREATS = ((math.inf, 1), (1e4, 1), (1e4, 2), (1e2, 2), (1e2, 4), (1e2, 8), (1e2, 16))


@dataclass
class Leeway:
    """What the user left open, and how much of it has been used."""

    radius: bool
    trade_off: bool
    #: The retreats that have flooded so far. A later attempt does not try them again.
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
    most = 4e7 / (n * (n + k)) if leeway.radius else None
    *retreats, last = list(_retreats(request, leeway, k))[leeway.floods :]
    for trade_off, factor in [*retreats, last]:
        grid = request.grid.coarsened(np.full(n, factor))
        trial = limited(replace(request, grid=grid), model, trade_off, ranks)
        shell = trial.prove and trial.method == "boundary"
        try:
            return Attempt(
                model,
                trial,
                ranks,
                checkpoints,
                stage=stage + "_again" * leeway.floods,
                most_boxes=most,
                propose=proved_shell(model, trial, ranks) if shell else None,
            )
        except Flood as flood:
            if (trade_off, factor) == last:
                raise Flood(f"{flood} {_ADVICE * (k > 1)}".strip(), flood.boxes) from None
            leeway.floods += 1
    raise AssertionError("the last retreat returns or raises")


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


def _retreats(request: Request, leeway: Leeway, k: int) -> Iterator[tuple[float, int]]:
    seen = set()
    for trade_off, factor in _RETREATS if leeway.radius else _RETREATS[:1]:
        step = trade_off if leeway.trade_off and k > 1 else request.trade_off, factor
        if step not in seen and (factor == 1 or factor < max(request.grid.shape)):
            seen.add(step)
            yield step
