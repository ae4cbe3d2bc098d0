"""The Lagrangian along the tangents of the state and adjoints, in plain NumPy.

It defines what ``recorded.py`` computes faster, and is its oracle. Equation numbers are those of
docs/enclosure.md. The B boxes are the last axis, and ``d`` is the offset from a box's centre.
"""

from itertools import combinations_with_replacement, permutations
from typing import NamedTuple

import numpy as np

from pde_pareto.expressions.taylor import Taylor
from pde_pareto.model import Array
from pde_pareto.reduction.bounds.centre_norm import semidefinite
from pde_pareto.reduction.bounds.error_bound import ErrorBound
from pde_pareto.reduction.bounds.residuals import Table
from pde_pareto.reduction.enclosure.terms import Thetas


class Part(NamedTuple):
    """What concerns one functional. The adjoint of a compliance is left out."""

    #: (1 + n, 2 + n, B): for L and each derivative, a Taylor model's centre, slopes and slack.
    lagrangian: Array
    adjoint: Array  # (1 + n, N, B)
    adjoint_energies: Array  # (2 + n, Q, B)
    state_energies: Array  # (2 + n, T, B), in the functional's quadratic terms


class Expansion(NamedTuple):
    """Energies are those of a vector, of its n derivatives, and the largest of its change."""

    state: Array  # (1 + n, N, B)
    energies: Array  # (2 + n, Q, B)
    parts: dict[int, Part]


class Gauges(NamedTuple):
    """The matrices (terms, N, N) whose energies measure each term's image of a vector: (18).

    That is the term itself if it is a semidefinite term of the operator, and else its Gram matrix.
    """

    operator: Array
    transposed: Array
    quadratic: dict[int, Array]

    @classmethod
    def of(cls, bound: ErrorBound) -> "Gauges":
        def grams(table: Table) -> Array:
            return table.coordinates @ table.coordinates.swapaxes(1, 2)

        tables, own = bound.tables, semidefinite(bound.constants.operator)[:, None, None]
        operator, transposed = (
            np.where(own, bound.projection.operator.parts, grams(table))
            for table in (tables.operator, tables.transposed or tables.operator)
        )
        return cls(operator, transposed, {i: grams(tables.quadratic[i]) for i in bound.functionals})


def expand(bound: ErrorBound, thetas: Thetas) -> Expansion:
    projection, lines, radii = bound.projection, thetas.lines, thetas.radii
    gauges, (n, count) = Gauges.of(bound), radii.shape
    A, F = projection.operator.parts, projection.load.parts

    def product(rows: Array, matrices: Array, x: Array) -> Array:
        """The jet of ``sum(theta M) x``."""
        jet = np.einsum("atb,tij,jb->aib", lines[:, rows], matrices, x[0])
        jet[1:] += np.einsum("tb,tij,ajb->aib", lines[0, rows], matrices, x[1:])
        return jet

    def solve(matrices: Array, right: Array) -> Array:
        centre = np.einsum("tb,tij->bij", lines[0, bound.a], matrices)
        x = np.zeros_like(right)
        for rows in (slice(0, 1), slice(1, None)):
            missing = (right - product(bound.a, matrices, x))[rows]
            x[rows] = np.linalg.solve(centre, missing.T).T
        return x

    def energies(rows: Array, matrices: Array, x: Array) -> Array:
        gram = np.abs(np.einsum("aib,tij,cjb->actb", x, matrices, x))
        change = np.einsum("lb,lmtb,mb->tb", radii, gram[1:, 1:], radii)
        varies = np.array([bool(bound.thetas[t].symbols) for t in rows])[:, None]
        return np.vstack([np.einsum("aatb->atb", gram), change[None]]) * varies

    y = solve(A, np.einsum("atb,ti->aib", lines[:, bound.f], F))
    parts = {}
    for i, functional in bound.functionals.items():
        Q, L, s = projection.quadratic[i].parts, projection.linear[i].parts, functional.multiple
        slope = np.einsum("atb,ti->aib", lines[:, functional.ell], L) + product(functional.q, Q, y)
        p = solve(A.swapaxes(1, 2), slope) if s is None else s * y
        # (15): L is the sum of theta_t times a quadratic form w_t in (1, d).
        w = np.zeros((len(bound.thetas), 1 + n, 1 + n, count))
        np.add.at(w, bound.a, -np.einsum("aib,tij,cjb->tacb", p, A, y))
        np.add.at(w, functional.q, np.einsum("aib,tij,cjb->tacb", y, Q, y) / 2)
        np.add.at(w[:, 0], bound.f, np.einsum("ti,aib->tab", F, p))
        np.add.at(w[:, 0], functional.ell, np.einsum("ti,aib->tab", L, y))
        dw = np.zeros((n, *w.shape))
        dw[:, :, 0] = (w + w.swapaxes(1, 2))[:, 1:].swapaxes(0, 1)
        values = [jet[0] for jet in thetas.jets]
        lagrangian = [_model(values, w, radii)] + [
            _model([jet[1 + j] for jet in thetas.jets] + values, np.vstack([w, dw[j]]), radii)
            for j in range(n)
        ]
        own = (p, energies(bound.a, gauges.transposed, p)) if s is None else (p[:0], p[:0])
        parts[i] = Part(np.array(lagrangian), *own, energies(functional.q, gauges.quadratic[i], y))
    return Expansion(y, energies(bound.a, gauges.operator, y), parts)


def _model(factors: list[Taylor], forms: Array, radii: Array) -> Array:
    """(16): a Taylor model of the sum of each factor times its quadratic form."""
    n, count = radii.shape
    cubic, slack = np.zeros((1 + n, 1 + n, 1 + n, count)), np.zeros(count)
    for factor, form in zip(factors, forms, strict=True):
        if form.any():
            cubic[0] += factor.centre * form
            for j, slope in factor.slopes.items():
                cubic[1 + j] += slope * form
            slack += factor.slack * sum(map(np.abs, _monomials(form, radii).values()))
    centre = cubic[0, 0, 0].copy()
    slopes = [cubic[0, 0, j] + cubic[0, j, 0] + cubic[j, 0, 0] for j in range(1, 1 + n)]
    for (first, second, third), peak in _monomials(cubic, radii).items():
        if first == 0 < second == third:  # a square has one sign
            centre, slack = centre + peak / 2, slack + np.abs(peak) / 2
        elif second:
            slack = slack + np.abs(peak)
    return np.array([centre, *slopes, slack])


def _monomials(form: Array, radii: Array) -> dict[tuple[int, ...], Array]:
    """Each monomial of a form in (1, d), at the corner where d is the radii."""
    corner = np.vstack([np.ones_like(radii[:1]), radii])
    return {
        axes: sum(form[order] for order in set(permutations(axes))) * corner[list(axes)].prod(0)
        for axes in combinations_with_replacement(range(len(corner)), form.ndim - 1)
    }
