"""A search for parameters at which the operator is singular. Collective over its owners.

Looking at every corner would take 2^n factorisations. But a regular operator turns singular only
as a term vanishes or works against the others, so the thetas show where to look.
"""

import itertools

import numpy as np

from pde_pareto.errors import ProblemError
from pde_pareto.expressions.tree import Expression
from pde_pareto.fem.matrices import SparseMatrix, combine
from pde_pareto.fem.operator import Operator
from pde_pareto.fem.solvers import SolveError, determinant_sign, negative_eigenvalues
from pde_pareto.fem.thetas import Bounds
from pde_pareto.model import Array

_SINGULAR = 2e-15  # a smallest eigenvalue, relative to the entries, that rounding could explain
_NOISE = 0.1
_MOST_PROBES = 8


def check(operator: Operator, bounds: Bounds, targets: list[Array]) -> None:
    """Raise if the operator is found singular within the bounds, or at a target."""
    thetas = [term.theta for term in operator.terms]
    weights = bounds.values(thetas, bounds.samples)
    _check_signs(operator, bounds, weights)
    _probe(operator, bounds, bounds.reference)
    outside = [u for u in targets if (u < bounds.lower).any() or (u > bounds.upper).any()]
    for point in _vanishing_points(thetas, weights, bounds) + outside:
        _probe(operator, bounds, point)
    if operator.direct:
        _check_inertia(operator, bounds, weights)


def _check_signs(operator: Operator, bounds: Bounds, weights: Array) -> None:
    """A diagonal entry that changes sign shows a coefficient that does."""
    diagonals = np.array([matrix.diagonal for matrix in operator.matrices])
    # Advection may turn the diagonal negative at an inflow, and do no harm.
    symmetric = np.array([matrix.symmetric for matrix in operator.matrices])
    usual = bounds.values([term.theta for term in operator.terms], bounds.reference)
    for index in np.unique([weights.argmin(axis=0), weights.argmax(axis=0)]):
        turned = [
            np.sign(weights[index] * mask @ diagonals) * np.sign(usual * mask @ diagonals) < 0
            for mask in (True, symmetric)
        ]
        if operator.owners.max((turned[0] & turned[1]).any()):
            raise _singular_between(bounds, index, "A coefficient changes sign within the bounds")


def _check_inertia(operator: Operator, bounds: Bounds, weights: Array) -> None:
    """A negative term, such as that of a frequency, may push an eigenvalue through zero."""
    sums = operator.owners.sum([matrix.diagonal.sum() for matrix in operator.matrices])
    signed = weights * sums * [matrix.symmetric for matrix in operator.matrices]
    negative = signed.min(axis=0) < 0
    if not negative.any():
        return

    def signature(u: Array) -> int:
        at_u = bounds.values([term.theta for term in operator.terms], u)
        count = negative_eigenvalues if operator.symmetric else determinant_sign
        return count(combine(at_u, operator.matrices), operator.setting)

    usual = signature(bounds.reference)
    share = signed[:, negative].sum(axis=1) / np.maximum(abs(signed).sum(axis=1), 1e-300)
    suspects = [share.argmin(), share.argmax(), *signed[:, negative].argmin(axis=0)]
    # A determinant does not show two changes of sign, so look along the way as well.
    steps = [1.0] if operator.symmetric else [1.0, 0.7, 0.4, 0.2]
    ways = itertools.product(steps, dict.fromkeys(suspects))
    for step, index in itertools.islice(ways, _MOST_PROBES):
        if signature(bounds.reference + step * (bounds.samples[index] - bounds.reference)) != usual:
            cause = "An eigenvalue changes sign within the bounds (a resonance, or a coefficient)"
            raise _singular_between(bounds, index, cause)


def _singular_between(bounds: Bounds, index: int, cause: str) -> ProblemError:
    return ProblemError(
        f"{cause}, so the operator turns singular between ({bounds.describe(bounds.reference)}) "
        f"and ({bounds.describe(bounds.samples[index])}). Narrow the bounds."
    )


def _vanishing_points(thetas: list[Expression], weights: Array, bounds: Bounds) -> list[Array]:
    """Points where the most thetas vanish together, and a zero of each that changes sign."""
    zero = abs(weights) <= 1e-15 * abs(weights).max(axis=0)
    points, seen = [], [np.zeros(len(thetas), bool)]
    for index in np.argsort(-zero.sum(axis=1), kind="stable")[: zero.any(axis=1).sum()]:
        if all((zero[index] & ~other).any() for other in seen):
            points.append(bounds.samples[index])
            seen.append(zero[index])
    for theta, column, found in zip(thetas, weights.T, zero.any(axis=0), strict=True):
        if not found and column.min() < 0 < column.max():
            ends = bounds.samples[[column.argmin(), column.argmax()]]
            for _ in range(60):
                middle = ends.mean(axis=0)
                ends[int(bounds.values([theta], middle)[0] > 0)] = middle
            points.append(ends[0])
    return points[:_MOST_PROBES]


def _probe(operator: Operator, bounds: Bounds, u: Array) -> None:
    """Two steps of inverse iteration find a vector that a singular matrix maps to rounding."""
    weights = bounds.values([term.theta for term in operator.terms], u)
    owners, point = operator.owners, bounds.describe(u)
    if not np.isfinite(weights).all():
        raise ProblemError(f"A coefficient is NaN or infinite at {point}. Avoid that point.")

    magnitudes = combine(abs(weights), [matrix.magnitudes() for matrix in operator.matrices])
    ones = np.ones(magnitudes.rows.shape[0])
    scale = magnitudes.rows.sum(axis=1)
    if empty := owners.sum(np.count_nonzero(scale == 0)):
        raise _singular(point, f"a leaves {empty} unknowns without an equation")
    # The commonest case first: an iterative solver would take long to give up on it.
    if not owners.max((abs(weights @ operator.stack.apply(ones)) > _SINGULAR * scale).any()):
        raise _singular(point, "a constant state costs no energy")
    x = np.random.default_rng(owners.rank).uniform(0.0, 1.0, len(ones))
    try:
        for _ in range(2):
            load = scale * x / owners.max(abs(x).max(initial=0.0))
            x = operator.at(weights).solve(load[None])[0]
        # For a Lagrange space the test below is enough, and an iteration is dear.
        cheap_or_needed = operator.direct or not operator.setting.traits.nodal
        noisy = cheap_or_needed and _is_noise(operator, weights, magnitudes, scale)
    except SolveError as error:
        hint = " If it is regular, choose another solver through petsc_options."
        raise _singular(point, str(error), "may be", hint) from None
    small, large = owners.sum([abs(x) @ abs(load), abs(x) @ magnitudes.apply(abs(x))])
    if noisy or not small > _SINGULAR * large:
        raise _singular(point, "some state costs no energy")


def _is_noise(operator: Operator, weights: Array, magnitudes: SparseMatrix, sums: Array) -> bool:
    """Whether a step of iterative refinement changes a solution's leading digit.

    This finds what energies cannot: a null space of multipliers, such as a pressure's constant,
    which have no diagonal entry. They are scaled by that of their Schur complement instead, so
    that the fields' units do not matter.
    """
    owners, diagonal = operator.owners, magnitudes.diagonal
    if owners.max((diagonal == 0).any()):
        inverse = np.divide(1.0, diagonal, np.zeros(len(diagonal)), where=diagonal > 0)
        schur = SparseMatrix(magnitudes.rows.power(2), owners, False).apply(inverse)
        diagonal = np.where(diagonal > 0, diagonal, np.where(schur > 0, schur, sums))
    scale, solver = np.sqrt(diagonal), operator.at(weights)
    load = scale * np.random.default_rng(owners.rank).uniform(0.0, 1.0, len(scale))
    x = solver.solve(load[None])[0]
    change = solver.solve((load - weights @ operator.stack.apply(x))[None])[0]
    error, size = owners.max([abs(scale * vector).max(initial=0.0) for vector in (change, x)])
    return not error < _NOISE * size


def _singular(point: str, evidence: str, verb: str = "is", hint: str = "") -> ProblemError:
    return ProblemError(
        f"The operator {verb} singular at {point}: {evidence}. Every connected part needs a "
        "Dirichlet, transfer or reaction term (in elasticity, supports that stop all rigid "
        "motions), and every cell a diffusion or stiffness that stays positive. In an enclosed "
        f"flow, fix the pressure at one point.{hint}"
    )
