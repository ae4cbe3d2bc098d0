"""Which points another one beats, and whether the model's error could change that."""

import numpy as np

from pde_pareto.continuation.shares.dominance import beaten
from pde_pareto.model import Array
from pde_pareto.runtime.ranks import ALONE, Ranks

NONDOMINATED, DOMINATED, CERTAINLY_DOMINATED = range(3)
STANDINGS = ("nondominated", "dominated in the reduced model", "dominated for certain")


def standing(
    values: Array, nondominated: Array, errors: Array | None, ranks: Ranks = ALONE
) -> Array:
    """Index into ``STANDINGS`` of each point, given bounds (m, k) on the errors of its values.

    A point is dominated for certain if its best case loses to the worst case of a point of the
    front. Without bounds, none is. Collective over the ranks that share the points.
    """
    result = np.where(nondominated, NONDOMINATED, DOMINATED).astype(np.int8)
    rest = np.flatnonzero(~nondominated)
    if errors is None or not ranks.sum(len(rest)):
        return result
    if ranks.max(errors.any()):
        worst = values[nondominated] + errors[nondominated]
        rest = rest[beaten(values[rest] - errors[rest], worst, ranks)]
    result[rest] = CERTAINLY_DOMINATED
    return result
