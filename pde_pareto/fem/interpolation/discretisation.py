"""The affine system of a problem with its other coefficients interpolated. All is collective.

Each interpolating function is a combination of the coefficient at a few parameters. Forms are
linear in their coefficients, so its part is that combination of the form assembled there. One
compiled form thus serves all terms, on cells and facets and with any element.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lu
from scipy.linalg.blas import dtrsm

from pde_pareto.expressions.tree import Expression
from pde_pareto.fem import sums, thetas
from pde_pareto.fem.dirichlet import BoundaryTerm, Lift, as_it_is, dirichlet_data
from pde_pareto.fem.discretisation import Discretisation, add_to
from pde_pareto.fem.elements import Group
from pde_pareto.fem.integrals import SplitProblem, Terms, Weights, split_problem
from pde_pareto.fem.interpolation import sites
from pde_pareto.fem.interpolation.coefficients import Polynomial, Scalar
from pde_pareto.fem.interpolation.cross import Interpolant, interpolate
from pde_pareto.fem.interpolation.pieces import Piece
from pde_pareto.fem.interpolation.splitter import PartialSplitter
from pde_pareto.fem.matrices import SparseMatrix
from pde_pareto.fem.numbering import is_symmetric
from pde_pareto.fem.operator import entry_keys
from pde_pareto.fem.options import Options
from pde_pareto.fem.problem import Problem
from pde_pareto.fem.system import System
from pde_pareto.fem.thetas import Theta
from pde_pareto.model import Array

#: Terms of one coefficient. A matrix costs far more than a vector, offline and online.
MOST_MATRICES, MOST_VECTORS = 120, 400


class Interpolation(Discretisation):
    """``tolerance`` is for each coefficient and its derivatives, relative to their sizes."""

    most_constants = 10 * sums.MOST_TERMS  # a square of interpolated Dirichlet data has many

    def __init__(
        self, problem: Problem, partition: bool | None, options: Options, tolerance: float
    ) -> None:
        self._tolerance = tolerance
        self.interpolants: list[Interpolant] = []
        self._known: dict[Theta, Interpolant] = {}
        self._interpolated: set[Theta] = set()
        super().__init__(problem, partition, options)

    def _split(self) -> tuple[SplitProblem, tuple[Array, Lift]]:
        self._splitter = splitter = PartialSplitter(self.problem, self.bounds)
        forms = split_problem(self.problem, splitter)
        # The exact model assembles the whole forms, so they need not be compiled here.
        functionals = [functional._replace(whole={}) for functional in forms.functionals]
        forms = forms._replace(whole_a={}, whole_L={}, functionals=functionals)
        return forms, dirichlet_data(self.problem, splitter, self.ranks, self._on_boundary)

    def _fill_targets(self, equation: System) -> None:
        """They keep the exact states."""

    def _elements(self, terms: Terms, theta: Theta) -> list[Group] | None:
        return None if theta in self._interpolated else super()._elements(terms, theta)

    def _assembled(self, terms: Terms, where: str) -> dict[Theta, Any]:
        parts: dict[Theta, Any] = {}
        for given, weights in terms.items():
            for theta, part in self._expanded(given, weights, where):
                add_to(parts, theta, part)
        return parts

    def _curvature(
        self, theta: Theta, weights: Weights, where: str
    ) -> list[tuple[Theta, float, Any, SparseMatrix]]:
        if theta not in self._splitter.placeholders:
            return super()._curvature(theta, weights, where)
        terms = self._expanded(theta, weights, where)
        return [(own, 1.0, part, self.numbering.matrix(part)) for own, part in terms]

    def _expanded(self, theta: Theta, weights: Weights, where: str) -> list[tuple[Theta, Any]]:
        if theta not in self._splitter.placeholders:
            return [(theta, self.assemble(weights, where))]
        # A functional's value comes first. Its slope and curvature get the same interpolation.
        if theta not in self._known:
            pieces, mesh, most = [], self.problem.space.mesh, MOST_VECTORS
            for integral in weights:
                polynomial = self._splitter.polynomials[integral.integrand]
                region, entities = integral.region, self.assemble.entities(integral)
                find = partial(sites.of_region, region=region, entities=entities, mesh=mesh)
                pieces += self._pieces([polynomial], find)
                most = MOST_MATRICES if 2 in map(len, polynomial) else most
            self._known[theta] = self._interpolant(pieces, most, where)
        return self._terms(theta, self._known[theta], partial(self.assemble, weights, where))

    def _on_boundary(self, term: BoundaryTerm) -> Lift:
        if term.theta not in self._splitter.placeholders:
            return as_it_is(term)
        polynomials = [self._splitter.polynomials[part.field] for part in term.parts if part]
        pieces = self._pieces(polynomials, partial(sites.of_boundary, term=term))
        where = self._splitter.placeholders[term.theta][1]
        interpolant = self._interpolant(pieces, MOST_VECTORS, where)
        lift: Lift = {}
        for theta, part in self._terms(term.theta, interpolant, term.vector):
            add_to(lift, theta, part)
        return lift

    def _pieces(
        self, polynomials: Sequence[Polynomial], find: Callable[[list[Scalar]], Array]
    ) -> list[Piece]:
        reader = self._splitter.reader
        by_unit: dict[tuple[int, ...], dict[Expression, None]] = {}
        for polynomial in polynomials:
            for monomial, expression in polynomial.items():
                by_unit.setdefault(reader.unit(monomial), {})[expression] = None
        used = {name for each in by_unit.values() for e in each for name in e.symbols}
        names = tuple(name for name in reader.fields if name in used)
        found = find([reader.fields[name] for name in names]) if names else np.empty((1, 0))
        return [Piece(tuple(each), names, found, self.bounds) for each in by_unit.values()]

    def _interpolant(self, pieces: list[Piece], most: int, where: str) -> Interpolant:
        """The first rank's, since unlike processors might round to other picks."""
        content = b""
        with self.ranks.together():
            if self.ranks.rank == 0:
                content = interpolate(pieces, self._tolerance, most, where).to_bytes()
        self.interpolants.append(Interpolant.from_bytes(self.ranks.gather_bytes(content)))
        return self.interpolants[-1]

    def _terms(
        self, placeholder: Theta, interpolant: Interpolant, assemble: Callable[[], Any]
    ) -> list[tuple[Theta, Any]]:
        snapshots = []
        for u in interpolant.points:
            with self.problem.at(u):
                snapshots.append(assemble())
        if not snapshots:
            return []
        factor = self._splitter.placeholders[placeholder][0]
        parts = _combined(self.bounds.values(interpolant.thetas, interpolant.points), snapshots)
        terms = [
            (thetas.product(factor, theta), own.weight * part)
            for expression, part in zip(interpolant.thetas, parts, strict=True)
            for theta, own in sums.of_expression(expression).items()
        ]
        self._interpolated |= {theta for theta, _ in terms}
        return terms


def _combined(matrix: Array, snapshots: list[Any]) -> Iterable[Any]:
    """The parts that give each snapshot when they are weighted by its row of the matrix.

    The matrix is badly conditioned, but a solve is backward stable: the parts' errors cancel in
    every sum that is near the snapshots. A product with the inverse would not have that.
    """
    if not sparse.issparse(snapshots[0]):
        return _solved(matrix, np.array(snapshots))
    pattern = sum(map(abs, snapshots[1:]), abs(snapshots[0]))
    pattern.sort_indices()
    keys, entries = entry_keys(pattern), np.zeros((len(snapshots), pattern.nnz))
    for row, snapshot in zip(entries, snapshots, strict=True):
        row[np.searchsorted(keys, entry_keys(snapshot))] = snapshot.data
    parts = [
        sparse.csr_array((row, pattern.indices, pattern.indptr), shape=pattern.shape)
        for row in _solved(matrix, entries)
    ]
    symmetric = all(map(is_symmetric, snapshots))  # which the parts' errors would hide
    return [sparse.csr_array((part + part.T) / 2) for part in parts] if symmetric else parts


def _solved(matrix: Array, rows: Array) -> Array:
    """``np.linalg.solve`` for very long rows, which that would copy a column at a time."""
    order, lower, upper = lu(matrix, p_indices=True)
    columns = rows[np.argsort(order)].reshape(len(rows), -1).T
    columns = dtrsm(1.0, lower, columns, side=1, lower=1, trans_a=1, overwrite_b=1)
    return dtrsm(1.0, upper, columns, side=1, trans_a=1, overwrite_b=1).T.reshape(rows.shape)
