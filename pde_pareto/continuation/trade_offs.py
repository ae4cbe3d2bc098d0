"""Bounded trade-offs (Geoffrion's proper efficiency), as a change of objectives."""

import math
from dataclasses import replace

import numpy as np

from pde_pareto.continuation.request import Request
from pde_pareto.continuation.seeds import critical_points
from pde_pareto.continuation.views import view
from pde_pareto.model import Array, Model
from pde_pareto.runtime.ranks import Ranks
from pde_pareto.sampling import spread_points

_STARTS = 64


def limited(request: Request, model: Model, trade_off: float, ranks: Ranks) -> Request:
    """The request with objectives ``J_i / s_i + sum(J_j / s_j for j != i) / T``. Collective."""
    k = len(model.objective_names)
    if math.isinf(trade_off) or k == 1:
        return replace(request, trade_off=trade_off, mixing=None)
    extent = front_extent(view(model, request.grid), request.constrained, ranks)
    mixing = np.where(np.eye(k, dtype=bool), 1.0, 1 / trade_off) / extent
    return replace(request, trade_off=trade_off, mixing=mixing)


def front_extent(model: Model, constrained: bool, ranks: Ranks) -> Array:
    """(k,): each objective's range on the front, from local solves, to two digits. Collective."""
    points = critical_points(model, _STARTS, constrained=constrained, ranks=ranks)[0]
    sample = spread_points(model.lower, model.upper, 16)
    values = model.values(np.vstack([sample, points]))
    anywhere, values = np.ptp(values, axis=0), values[len(sample) :]
    # An objective that is at its least leaves the others free, so near ties must count as ties.
    scaled = values / np.where(anywhere > 0, anywhere, 1.0)
    scaled += 1e-9 * scaled.sum(axis=1, keepdims=True)
    front = values[~(scaled[:, None] < scaled).all(axis=2).any(axis=0)]
    extent = np.ptp(front, axis=0) if len(front) else anywhere
    extent = np.where(extent > 1e-9 * anywhere, extent, np.where(anywhere > 0, anywhere, 1.0))
    return ranks.broadcast(np.array([float(f"{size:.1e}") for size in extent]))
