"""What it costs to lower one objective, also where the front has no slope."""

import numpy as np

from pde_pareto.model import Array

#: A move counts as impossible if it takes steps this long, in ranges for a range of the objective.
_LONGEST = 1e4


def cheapest_moves(gradients: Array, sides: Array, normals: Array | None = None) -> Array:
    """(k, k): column j is the change in all objectives as j falls by 1, or NaN if it cannot.

    The direction makes the largest rise of the others least, and then the step shortest.
    ``gradients`` (k, n) are scaled, and ``sides`` (n,) is -1 or 1 where a bound is in the way.
    ``normals`` (a, n) are the gradients of the active constraints, which must not rise.

    >>> cheapest_moves(np.array([[1.0], [-4.0]]), np.zeros(1))
    array([[-1.  ,  0.25],
           [ 4.  , -1.  ]])
    """
    from scipy.optimize import linprog

    k = len(gradients)
    rows = gradients if normals is None else np.vstack([gradients, normals])
    effects = np.hstack([rows[:, sides <= 0], -rows[:, sides >= 0]])  # up, and down
    rises = np.arange(1, len(rows)) < k
    moves = np.full((k, k), np.nan)
    for j in range(k):
        result = linprog(  # in the steps and the largest rise
            np.append(np.full(effects.shape[1], 1 / _LONGEST), 1),
            A_ub=np.column_stack([np.delete(effects, j, axis=0), -1.0 * rises]),
            b_ub=np.zeros(len(rises)),
            A_eq=[np.append(effects[j], 0)],
            b_eq=[-1],
        )
        if result.success and result.x[:-1].sum() < _LONGEST:
            moves[:, j] = effects[:k] @ result.x[:-1]
    return moves
