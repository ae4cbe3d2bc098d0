"""The volume or area of a distorted part, as an expression of the parameters.

A total is spread over that size, so it has to enter the weak form. The sum over all quadrature
points would be far too long, but a few of them with positive weights give the same function.
"""

import math

import numpy as np

from pde_pareto.expressions.tree import Expression, call, number
from pde_pareto.model import Array
from pde_pareto.problem.parameters import Parameters
from pde_pareto.problem.parts import Part
from pde_pareto.problem.shape.motion import Motion
from pde_pareto.problem.shape.quadrature import points_in
from pde_pareto.problem.shape.zones import cofactors

_AIM, _ENOUGH = 1e-10, 1e-8  # relative errors, on the samples that are fitted and on the others
_CANDIDATES = 500  # of a rank: so many that change most, and so many that are spread evenly
_MOST_POINTS = 100


def distorted_size(
    part: Part, motion: Motion, parameters: Parameters, revolved: bool
) -> Expression:
    """Collective."""
    points, ranks = points_in(part), part.ranks

    def densities(u: dict[str, float]) -> Array:
        places = motion.moved(motion.points, u)
        around = 2 * np.pi * points.positions(places)[..., 0] if revolved else 1.0
        return points.densities(places) * around

    ends = [densities(u).ravel() for u in parameters.designs(motion.parameters, 4)[:8]]
    order = np.argsort(np.ptp(ends, axis=0) / np.max(ends, axis=0).clip(1e-300))
    kept = np.union1d(order[-_CANDIDATES:], order[:: len(order) // _CANDIDATES + 1])
    entity, point = np.divmod(kept, len(points.weights))
    nodes, values, slopes = map(
        ranks.gather,
        (motion.points[points.nodes[entity]], *(t[entity, point] for t in points[1:3])),
    )
    for count in (64, 512):
        totals, rows = [], []
        for u in parameters.designs(motion.parameters, count):
            totals.append(((density := densities(u)) @ points.weights).sum())
            rows.append(density.ravel()[kept])
        sizes = ranks.sum(totals)
        if np.ptp(sizes) <= 1e-13 * sizes[0]:
            return number(sizes[0])
        shares = ranks.gather(np.transpose(rows)).T / sizes[:, None]
        chosen, weights = _few_columns(shares[: -count // 4])
        if abs(shares[:, chosen] @ weights - 1).max() <= _ENOUGH:
            each = (_density(motion, nodes[i], values[i], slopes[i], revolved) for i in chosen)
            return sum((w * density for w, density in zip(weights, each, strict=True)), number(0))
    raise motion.entry.error(
        f"The size of the {part} changes in too many ways to take a mean or spread a total over "
        "it. Give the load per area or volume, or move the mesh there by fewer parameters."
    )


def _few_columns(matrix: Array) -> tuple[list[int], Array]:
    """Columns, chosen greedily, and positive weights with which each row sums to 1."""
    from scipy.optimize import nnls  # slow to import

    chosen: list[int] = []
    weights, norms = np.zeros(0), np.linalg.norm(matrix, axis=0).clip(1e-300)
    misfit = ones = np.ones(len(matrix))
    for _ in range(4 * _MOST_POINTS):
        if abs(misfit).max() <= _AIM or len(chosen) == _MOST_POINTS:
            break
        # What is new in each column, since nearly equal ones would drown in rounding.
        basis = np.linalg.qr(matrix[:, chosen])[0]
        new = matrix / norms - basis @ (basis.T @ (matrix / norms))
        gain = misfit @ new / np.linalg.norm(new, axis=0).clip(1e-13)
        chosen.append(int(gain.argmax()))
        weights = nnls(matrix[:, chosen] / norms[chosen], ones, maxiter=10_000)[0] / norms[chosen]
        chosen, weights = np.array(chosen)[weights > 0].tolist(), weights[weights > 0]
        misfit = ones - matrix[:, chosen] @ weights
    return chosen, weights


def _density(
    motion: Motion, nodes: Array, values: Array, slopes: Array, revolved: bool
) -> Expression:
    """``Points.densities`` at one point, as an expression of the parameters."""
    tangents = [motion.combination(nodes, slope) for slope in slopes.T]
    if len(tangents) == motion.dimension:
        density = cofactors(tangents)[1] * np.sign(np.linalg.det(slopes.T @ nodes))
    elif len(tangents) == 2:
        normal = cofactors([[0, 0, 0], *tangents])[0][0]
        density = call("sqrt", sum(component**2 for component in normal))
    else:
        density = call("sqrt", sum(c**2 for c in tangents[0])) if tangents else number(1)
    return 2 * math.pi * motion.combination(nodes, values)[0] * density if revolved else density
