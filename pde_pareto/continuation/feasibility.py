"""What to tell a user whose constraints no design meets."""

from itertools import chain, combinations, islice
from typing import NamedTuple

import numpy as np

from pde_pareto.continuation.conditions import constraint_rows
from pde_pareto.continuation.descent import descend
from pde_pareto.model import Array, Model
from pde_pareto.runtime.ranks import Ranks
from pde_pareto.sampling import spread_points

_STARTS = 32
_MOST_SUBSETS = 64
_MET = 1e-7  # of a constraint's spread over the bounds


class Nearest(NamedTuple):
    point: Array  # (n,): the design that comes nearest to meeting all constraints
    constraints: Array  # (c,): their values there
    #: A smallest set of constraints that no design was found to meet; empty if all can be met.
    conflicting: tuple[str, ...]


def nearest_feasible(model: Model, ranks: Ranks) -> Nearest:
    """The design with the least violations, each against its constraint's spread. Collective.

    This is a search from many starts, not a proof.
    """
    ranks, k = Ranks() if model.collective else ranks, len(model.objective_names)
    sample = spread_points(model.lower, model.upper, model.survey)
    values = ranks.spread(model.constraints, sample)
    spread = np.subtract(*np.percentile(values, [90, 10], axis=0))
    spread = np.where(spread > 0, spread, np.abs(values).max(axis=0) + 1e-100)
    mirror = dict(model.equalities)

    def nearest(rows: tuple[int, ...]) -> tuple[Array, Array, bool]:
        """The best point for these alone, all values there, and whether it meets them."""
        weights = np.zeros(len(spread))
        weights[[*rows, *(mirror[i] for i in rows if i in mirror)]] = 1.0
        weights /= spread**2
        missed = np.maximum(values, 0.0) ** 2 @ weights
        if missed.min() == 0:
            return sample[missed.argmin()], values[missed.argmin()], True

        def solve(starts: Array) -> Array:
            table = np.tile(np.append(np.zeros(k), weights), (len(starts), 1))
            return descend(model, starts, table, 1e-12) if len(starts) else starts

        starts = np.vstack([sample[np.argsort(missed)[: _STARTS // 2]], sample[: _STARTS // 2]])
        points = ranks.spread(solve, starts)
        reached = ranks.spread(model.constraints, points)
        missed = np.maximum(reached, 0.0) ** 2 @ weights
        return points[missed.argmin()], reached[missed.argmin()], missed.min() <= _MET**2

    rows = tuple(constraint_rows(model))
    point, reached, feasible = nearest(rows)
    if feasible:
        return Nearest(point, reached, ())
    subsets = chain.from_iterable(combinations(rows, size) for size in range(1, len(rows)))
    conflict = next((few for few in islice(subsets, _MOST_SUBSETS) if not nearest(few)[2]), None)
    if conflict is None:
        # Too many subsets to try them all: leave out each constraint that the conflict survives.
        conflict = rows
        for row in rows if len(rows) > 1 else ():
            if not nearest(rest := tuple(i for i in conflict if i != row))[2]:
                conflict = rest
    return Nearest(point, reached, tuple(model.constraint_names[i] for i in conflict))
