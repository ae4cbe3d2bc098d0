"""The finite element space with an energy inner product X, and estimates of eigenvalues in it."""

from collections.abc import Callable, Sequence
from itertools import chain
from typing import NamedTuple, Protocol

import numpy as np

from pde_pareto.affine import AffineSystem, Matrix
from pde_pareto.model import Array

Combination = Sequence[tuple[float, Matrix]]

# The largest error of one operation. On a regular mesh all rows err alike, so none averages out.
_ROUNDING = 1e-16
_LEAST_ACCURACY = 1e-2  # of a Riesz solve; beyond it X is singular but for rounding
_MOST_STEPS = 80


class NotCoercive(Exception):
    """Coercivity cannot be shown over the bounds. The message says why."""


class Spectra(Protocol):
    """The sparse linear algebra that the bounds need of a full model. All is collective."""

    #: Whether a factorisation fits. If not, a test that needs one passes, and sets ``assumed``.
    proves: bool
    assumed: bool
    #: Whether factorisations and solves cost so much that looser constants are the better buy.
    dear: bool
    product: Matrix
    #: (1, size): a rough vector, the same however the mesh is partitioned.
    noise: Array

    def choose_product(self, terms: Combination) -> bool:
        """Let X be the symmetric part of a sum. False if that is not positive definite."""

    def symmetric_sum(self, terms: Combination) -> Matrix:
        """The symmetric part of a sum."""

    def riesz(self, block: Array) -> Array:
        """X^-1 times each row."""

    def magnitudes(self, matrix: Matrix) -> Matrix:
        """The matrix with the absolute value of each entry."""

    def semidefinite(self, matrix: Matrix) -> int:
        """1 or -1 if its elements show a term's symmetric part to be semidefinite, and else 0."""

    def is_positive(self, terms: Combination, shift: float, *, by_elements: bool = False) -> bool:
        """Whether the symmetric part of a sum, plus ``shift * X``, is shown to be semidefinite.

        A test ``by_elements`` needs no factorisation, but may fail for a claim that is true.
        """

    def norm_is_below(self, matrix: Matrix, limit: float, *, by_elements: bool = False) -> bool:
        """Whether it is shown that ``|v . matrix w| <= limit |v| |w|`` for all v and w."""

    def release(self) -> None:
        """Free the memory that the tests hold."""


class Ritz(NamedTuple):
    """Estimates of extreme eigenvalues, to three digits. They err inward: to the unsafe side."""

    least: float
    greatest: float
    vector: Array  # (1, size), of norm 1, that goes with ``least``


class Space:
    """Blocks of vectors, one a row, in the norm of X. Methods are collective over the owners."""

    def __init__(self, system: AffineSystem, spectra: Spectra) -> None:
        self.spectra = spectra
        self.owners = system.owners
        self.size = system.size
        # White noise has next to no energy in smooth modes, and its Riesz image little in rough.
        start = np.vstack([spectra.noise, spectra.riesz(spectra.noise)])
        mixture = (1 / self.norms(start))[None] @ start
        self._start = mixture / self.norms(mixture)
        errors = self.norms(spectra.riesz(spectra.product.apply(start)) - start) / self.norms(start)
        #: The relative error that Riesz solves are taken to have. That of an iteration varies more.
        self.accuracy = float(max(errors.max(), 1e-15)) * (1 if spectra.proves else 100)
        if not errors.max() < _LEAST_ACCURACY:
            raise NotCoercive("the operator is not coercive in the middle of the bounds, or barely")
        smooth = spectra.riesz(np.abs(self._start))
        self._smooth = np.abs(smooth) / self.norms(smooth)
        #: The share of its best value that a constant must have, or a dearer proof is sought.
        self.sharpness = 0.75 if not spectra.dear else 0.4 if spectra.proves else 0.1

    def energies(self, matrices: Sequence[Matrix]) -> Array:
        """(m, Q): of a few unit vectors in each term. They lie in its spectrum, and cost no solve.

        A term times noise is a rough vector that lives where the term does.
        """
        rough = (matrix.apply(self.spectra.noise) for matrix in matrices)
        rows = []
        for v in chain([self._smooth, self._start], rough):
            own = [np.vdot(v, matrix.apply(v)) for matrix in (self.spectra.product, *matrices)]
            square, *rest = self.owners.sum(own)
            rows += [np.divide(rest, square)] if square > 0 else []
        return np.array(rows)

    def rounding(self, *terms: tuple[Matrix, float]) -> float:
        """rho of the docs: the relative error that rounding leaves in forms with these norms.

        The energy of a smooth vector is the small difference of large terms. Its mass is not.
        """
        v, magnitudes = self._smooth, self.spectra.magnitudes
        ratios = [self.dot(v, magnitudes(matrix).apply(v)).item() / norm for matrix, norm in terms]
        return _ROUNDING * (100 + max(ratios, default=0.0))

    def dot(self, left: Array, right: Array) -> Array:
        """The Euclidean products of all rows with all rows."""
        return self.owners.sum(left @ right.T)

    def norms(self, block: Array) -> Array:
        squares = np.einsum("ij,ij->i", block, self.spectra.product.apply(block))
        return np.sqrt(np.abs(self.owners.sum(squares)))

    def measured(self, vector: Array) -> tuple[Array, float]:
        """X times one vector (1, size), and its norm."""
        image = self.spectra.product.apply(vector)
        return image, np.sqrt(abs(self.dot(vector, image).item()))

    def project_out(self, block: Array, basis: Array) -> Array:
        """Remove an orthonormal basis from a block, in place; return the coordinates removed."""
        coordinates = np.zeros((len(block), len(basis)))
        for _ in range(2 if len(basis) else 0):
            step = self.dot(self.spectra.product.apply(block), basis)
            block -= step @ basis
            coordinates += step
        return coordinates

    def lanczos(self, apply: Callable[[Array], Array], *, least_only: bool = False) -> Ritz:
        """The extreme eigenvalues, relative to X, of a symmetric matrix.

        Both settle relative to the larger, or the least relative to itself. Orthogonality is left
        to decay: that repeats eigenvalues, but does not move the extreme ones.
        """
        # The change that counts as settled, and the steps in which it is measured.
        settled, stride = (1e-2, 4) if self.spectra.proves else (1e-3, 4)
        if self.spectra.proves and self.spectra.dear:
            settled, stride = 2e-2, 2
        vectors, tridiagonal = [self._start], np.zeros((_MOST_STEPS + 1, _MOST_STEPS + 1))
        image = earlier = self.spectra.product.apply(self._start)  # X times the last two vectors
        ends, norm, square = np.full(2, np.inf), 0.0, self.dot(self._start, image).item()
        for step in range(_MOST_STEPS):
            if square < 0:  # only an X that was not proved can get here
                raise NotCoercive("the operator is not coercive in the middle of the bounds")
            residual = apply(vectors[-1]) - norm * earlier
            tridiagonal[step, step] = self.dot(vectors[-1], residual).item()
            residual -= tridiagonal[step, step] * image
            vector = self.spectra.riesz(residual)
            square = self.dot(vector, residual).item()
            norm = np.sqrt(abs(square))
            exhausted = norm <= 1e-8 * np.abs(tridiagonal.diagonal()).max()
            if exhausted or (step + 1) % stride == 0:
                values, modes = np.linalg.eigh(tridiagonal[: step + 1, : step + 1])
                changes, ends = np.abs(values[[0, -1]] - ends), values[[0, -1]]
                scales = [abs(ends[0]), np.inf] if least_only else abs(ends) + abs(ends).max() / 10
                if exhausted or np.all(changes / settled <= scales):
                    break
            tridiagonal[step + 1, step] = norm
            vectors.append(vector / norm)
            earlier, image = image, residual / norm
        else:
            if least_only and not self.spectra.proves:  # no test will catch an estimate that is off
                ends[0] = min(ends[0], 0.0)
        lowest = sum(map(np.multiply, modes[:, 0], vectors), np.zeros_like(image))
        # Digits that have not settled would differ from one partition of the mesh to another.
        least, greatest = (float(f"{end:.2e}") for end in ends)
        return Ritz(least, greatest, lowest / self.norms(lowest))
