"""Where the greedy meets the covering: the basis grows until the proof can decide."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pde_pareto.continuation import floods
from pde_pareto.continuation.capacity import Flood
from pde_pareto.continuation.cover import keep_for
from pde_pareto.continuation.request import request_for
from pde_pareto.reduction.greedy import Greedy
from pde_pareto.reduction.reduced_model import ReducedModel
from pde_pareto.runtime.ranks import Ranks

_MOST_ROUNDS = 3  # of enrichment for a proof


def fit_for_proof(search: Greedy, options: dict[str, Any]) -> ReducedModel:
    """Propose boxes, exclude the rest, and enrich the basis where its error prevents a verdict."""
    standing = search.standing
    leeway = floods.Leeway(options["radius"] is None, options["trade_off"] is None, standing.floods)
    while standing.rounds < _MOST_ROUNDS and not standing.solving:
        model, stage = shared(search), f"greedy-{len(search.snapshots.points)}-boxes"
        request = request_for(model, **options)
        try:
            attempt = floods.propose(
                model, request, leeway, search.ranks, search.checkpoints, stage
            )
        except Flood:
            return model  # pp.cover says so, unless it is asked for another covering
        blocked, standing.floods = attempt.exclude(), leeway.floods
        if not (len(blocked) and search.unblock(blocked)):
            keep_for(model, request, leeway, attempt)
            return model
    return shared(search)


def shared(search: Greedy) -> ReducedModel:
    """Ranks on unlike processors round differently, and a covering needs one model."""
    if search.ranks.size == 1:
        return search.model
    shared = ReducedModel.from_content(_from_first_rank(search.model.to_content(), search.ranks))
    return replace(shared, ranks=search.ranks)


def _from_first_rank(content: Any, ranks: Ranks) -> Any:
    if isinstance(content, Mapping):
        return {name: _from_first_rank(item, ranks) for name, item in content.items()}
    if not isinstance(content, np.ndarray):
        return content
    shape = ranks.broadcast(np.array([*content.shape, 1]))[:-1]
    return ranks.gather(content.ravel()[: content.size if ranks.rank == 0 else 0]).reshape(shape)
