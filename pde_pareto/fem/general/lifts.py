"""Dirichlet data as a short sum, by empirical interpolation: each theta is one unknown's value."""

import numpy as np

from pde_pareto.errors import ProblemError
from pde_pareto.expressions.tree import Expression
from pde_pareto.fem.general.boundary import Boundary
from pde_pareto.fem.thetas import Bounds
from pde_pareto.model import Array
from pde_pareto.runtime.ranks import Ranks

_SAMPLES, _MOST_TERMS = 256, 100
_EXACT = 1e-12  # of a condition's largest value


def separated(boundary: Boundary, bounds: Bounds, ranks: Ranks) -> tuple[list[Expression], Array]:
    """Thetas, and for each a row of this rank's entries. Collective."""
    points = np.vstack([bounds.samples[: min(bounds.corners, 32)], bounds.samples[-_SAMPLES:]])
    columns = dict(zip(bounds.names, points.T[:, :, None], strict=True))
    thetas, rows = [], []
    for unknowns, value, data in boundary.patches:
        shape = len(points) if value.symbols & columns.keys() else 1, len(unknowns)
        rest = np.array(np.broadcast_to(value.evaluate(columns | data), shape), float)
        if (least := _EXACT * ranks.max(abs(rest).max(initial=0.0))) != least:
            boundary.values(points[ranks.max(np.isnan(rest).any(axis=1)).argmax()])  # refuses NaN
        terms: list[Array] = []
        pivots = []
        # Gaussian elimination with complete pivoting, on the values at all points.
        while (sizes := ranks.gather(np.array([abs(rest).max(initial=0.0)]))).max() > least:
            owner, here = int(sizes.argmax()), np.zeros(1 + len(data) + len(rest) + len(terms))
            if owner == ranks.rank:
                row, place = divmod(int(abs(rest).argmax()), rest.shape[1])
                own = [item[place] for item in (*data.values(), *terms)]
                here = np.concatenate([[row], rest[:, place], own])
            shared = np.split(ranks.broadcast(here, owner), np.cumsum([1, len(rest), len(data)]))
            row, column = int(shared[0][0]), shared[1]
            if len(terms) == _MOST_TERMS:
                raise _too_many(bounds.describe(points[row]))
            new = rest[row] / column[row]
            rest -= column[:, None] * new
            # Each term is one at its own pivot, and zero at the others.
            terms = [term - at * new for term, at in zip(terms, shared[3], strict=True)] + [new]
            pivots.append(value.substitute(dict(zip(data, shared[2].tolist(), strict=True))))
        for theta, term in zip(pivots, terms, strict=True):
            if theta not in thetas:
                thetas.append(theta)
                rows.append(np.zeros(len(boundary.prescribed)))
            rows[thetas.index(theta)][unknowns] += term
    return thetas, np.reshape(rows, (len(rows), len(boundary.prescribed)))


def _too_many(where: str) -> ProblemError:
    return ProblemError(
        f"The Dirichlet data are no sum of {_MOST_TERMS} terms: the rest is largest at {where}. "
        "They may have a jump or a kink that moves with a parameter. Smooth it, narrow the bounds, "
        "or cover the full model."
    )
