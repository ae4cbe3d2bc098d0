"""How far the finite element model is from the Lagrangian, anywhere in a box.

These are the point bounds (4) and (5) of docs/error-bound.md, with each norm replaced by its
largest value in the box. Numbers from (14) on are those of docs/enclosure.md.
"""

from typing import NamedTuple

import numpy as np

from pde_pareto.model import Array
from pde_pareto.reduction.bounds.centre_norm import CentreNorm
from pde_pareto.reduction.bounds.error_bound import Adjoint, ErrorBound, State, state_errors
from pde_pareto.reduction.bounds.residuals import Table
from pde_pareto.reduction.enclosure.expansion import Expansion
from pde_pareto.reduction.enclosure.terms import Thetas

_GRAM_ROUNDING = 1e-13  # of an energy, against the square of the table's norm


class Remainders(NamedTuple):
    """Jets (1 + n, B) for each functional."""

    in_box: dict[int, Array]
    at_centre: dict[int, Array]
    #: (n, B): by what share each axis changes the operator.
    change: Array


class Norms(NamedTuple):
    state: State
    adjoints: dict[int, Adjoint]


def remainders(bound: ErrorBound, thetas: Thetas, expansion: Expansion) -> Remainders:
    norm = CentreNorm(bound.constants, thetas.lines[0, bound.a])
    adjoints = {i: part.adjoint for i, part in expansion.parts.items()}
    centre = Norms(*bound.norms(norm, thetas.lines, expansion.state, adjoints))
    in_box, at_centre = (
        {i: bound.sharp(state, adjoint) for i, adjoint in each.items()}
        for state, each in (over_box(bound, thetas, expansion, norm, centre), centre)
    )
    change = norm.continuity(thetas.sizes[1:, bound.a]) / norm.alpha * thetas.radii
    return Remainders(in_box, at_centre, change)


def over_box(
    bound: ErrorBound, thetas: Thetas, expansion: Expansion, norm: CentreNorm, centre: Norms
) -> Norms:
    """The largest values in each box of the norms that are given at its centre."""
    constants, tables, sizes = bound.constants, bound.tables, thetas.sizes

    def along(jet: Array) -> Array:
        """The norms of a linear function of the offset, and of its derivatives."""
        return np.vstack([jet[0] + (jet[1:] * thetas.radii).sum(axis=0), jet[1:]])

    def vectors(rows: Array, table: Table, weights: Array) -> Array:
        lengths = np.linalg.norm(table.coordinates, axis=1) + table.missed
        return (lengths[:, None] * weights[:, rows]).sum(axis=1)

    def matrices(rows: Array, images: "_Images") -> Array:
        """(17): what a sum of matrices times a linear function adds to its part that is linear."""
        strays, moves = thetas.strays[:, rows], thetas.moves[rows]
        jet = images.total(strays, slice(0, 1))
        jet[0] += images.total(moves, -1)
        jet[1:] += images.total(sizes[1:, rows], -1)
        jet[1:] += images.total(moves, slice(1, -1))
        return jet

    def norm_of(rows: Array, intervals: Array) -> Array:
        return (np.abs(intervals).max(axis=1, initial=0)[:, None] * sizes[:, rows]).sum(axis=1)

    def in_operator(energies: Array, lengths: Array, table: Table) -> Array:
        return matrices(bound.a, _Images(energies, lengths, thetas.radii, table, bound, norm))

    y = centre.state.y
    r_S = along(centre.state.r_S) + vectors(bound.f, tables.load, thetas.strays)
    r_S += in_operator(expansion.energies, y, tables.operator)
    alpha = norm.alpha * norm.coercivity(thetas.low[bound.a], thetas.high[bound.a])
    D = state_errors(r_S, norm.continuity(sizes[1:, bound.a]), alpha)
    f, C = vectors(bound.f, tables.load, sizes), norm_of(bound.a, constants.operator)
    state = State(alpha, along(y), f, r_S, C, D)

    adjoints = {}
    for i, functional in bound.functionals.items():
        part, (p, _, r_A, _, rho) = expansion.parts[i], centre.adjoints[i]
        if (s := functional.multiple) is None:
            r_A = along(r_A) + vectors(functional.ell, tables.linear[i], thetas.strays)
            r_A += in_operator(part.adjoint_energies, p, tables.transposed or tables.operator)
            in_q = _Images(part.state_energies, y, thetas.radii, tables.quadratic[i], bound)
            r_A += matrices(functional.q, in_q)
        else:  # (8)
            r_A = abs(s) * r_S + functional.r_A.remainders @ sizes[:, functional.ell]  # type: ignore[union-attr]
        ell = vectors(functional.ell, tables.linear[i], sizes)
        adjoints[i] = Adjoint(
            along(p), ell, r_A, norm_of(functional.q, constants.quadratic[i]), rho
        )
    return Norms(state, adjoints)


class _Images:
    """(18): dual norms of each term times a vector, its derivatives, and its change in the box."""

    def __init__(
        self,
        energies: Array,
        lengths: Array,
        radii: Array,
        table: Table,
        bound: ErrorBound,
        norm: CentreNorm | None = None,
    ) -> None:
        lengths = np.vstack([lengths, (lengths[1:] * radii).sum(axis=0)])[:, None]
        doubt = _GRAM_ROUNDING * np.square(table.coordinates).sum(axis=(1, 2))[:, None]
        leak, weight, pool = table.missed[:, None], np.ones(()), np.False_
        if norm is not None:
            own, pool = norm.semidefinite, norm.pool
            doubt = np.where(own, norm.leak + bound.constants.rounding * norm.norm, doubt)
            leak = np.where(own, norm.leak, leak)
            weight = np.where(own, norm.alpha * norm.ceiling, 1.0)
        squares = weight * (energies + doubt * lengths**2)
        self._pooled = np.where(pool, squares, 0)
        self._alone = np.where(pool, 0, np.sqrt(squares)) + leak * lengths

    def total(self, sizes: Array, which: int | slice) -> Array:
        """(19): of a sum with coefficients of these sizes. In the pool, squares add up."""
        pooled = np.sqrt((sizes**2 * self._pooled[which]).sum(axis=-2))
        return pooled + (sizes * self._alone[which]).sum(axis=-2)
