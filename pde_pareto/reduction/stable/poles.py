"""False resonances: points at which the reduced operator is singular, though the full one is not.

Such a pole may be too narrow for any sample to meet. But the determinant changes sign across it.
"""

import numpy as np

from pde_pareto.expressions.tree import evaluate_all
from pde_pareto.model import Array
from pde_pareto.reduction.reduced_model import ReducedModel
from pde_pareto.runtime.ranks import Ranks

_BISECTIONS = 50
_NULL = 1e-9  # a singular value, against the size of the operator's terms


def pole(model: ReducedModel, points: Array) -> Array:
    """(1, n): one between two of the points; or (0, n)."""
    signs = np.array([_sign(model, point) for point in points])
    if signs.min() == signs.max() != 0:
        return points[:0]
    low, high = points[[signs.argmin(), signs.argmax()]]
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if _sign(model, middle) == signs.min() else (low, middle)
    return low[None]


def null_vectors(model: ReducedModel, point: Array, ranks: Ranks) -> Array:
    """(m, N): those of the reduced operator, as the first rank finds them. Collective."""
    terms = _terms(model, point)
    _, values, vectors = np.linalg.svd(terms.sum(axis=0))
    found = vectors[values <= _NULL * abs(terms).max()]
    return ranks.gather(found[: len(found) if ranks.rank == 0 else 0])


def _sign(model: ReducedModel, point: Array) -> float:
    return np.linalg.slogdet(_terms(model, point).sum(axis=0))[0]


def _terms(model: ReducedModel, point: Array) -> Array:
    terms = model.projection.operator
    at = dict(zip(model.parameter_names, point, strict=True))
    return np.array(evaluate_all(terms.thetas, at))[:, None, None] * terms.parts
