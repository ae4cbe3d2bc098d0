"""An orthonormal basis of the Riesz representatives of everything that residuals are sums of."""

from collections.abc import Sequence

import numpy as np

from pde_pareto.model import Array
from pde_pareto.reduction.bounds.space import NotCoercive, Space

_DEPENDENT = 1e-12  # a remainder below this share of a representative opens no new direction
_CANCELLED = 0.7  # a vector that shrinks below this share is orthogonalised again
_LARGEST_DEFECT = 1e-3
_PAGE = 32  # basis vectors allocated at a time


class Representers:
    """Gives a functional coordinates whose Euclidean norm is its dual norm.

    The norm of a sum is then accurate to rounding of its terms. Expanding its square through a
    Gram matrix would lose half the digits.
    """

    def __init__(self, space: Space) -> None:
        self.rank = 0
        #: A bound on the distance of the basis' Gram matrix from the identity.
        self.defect = 0.0
        self._space = space
        self._basis = np.empty((0, space.size))

    def add(self, functionals: Array) -> list[Array]:
        """For each row: the norm that its coordinates miss, then those. Collective.

        Coordinates that later calls add are zero for it.
        """
        space, old = self._space, self.rank
        block = space.spectra.riesz(functionals)
        norms = np.sqrt(np.abs(space.owners.sum(np.einsum("ij,ij->i", block, functionals))))
        self._reserve(len(block))
        known = space.project_out(block, self._basis[:old])
        rows = []
        for vector, norm, start in zip(block[:, None], norms, known, strict=True):
            coordinates = np.pad(start, (0, self.rank - old))
            negligible = max(_DEPENDENT, space.accuracy) * norm
            # Each cancellation magnifies what is left of the earlier directions, and those errors
            # would multiply from one vector to the next. So after one, all are removed again.
            image, rest = space.measured(vector)
            first, before = old, np.inf
            while negligible < rest < _CANCELLED * before and first < self.rank:
                basis = self._basis[first : self.rank]
                step = space.dot(image, basis)
                vector -= step @ basis
                coordinates[first:] += step[0]
                first, before, (image, rest) = 0, rest, space.measured(vector)
            if rest > negligible:
                self._basis[self.rank] = vector[0] / rest
                self.rank += 1
                coordinates, rest = np.append(coordinates, rest), 0.0
            rows.append(np.append(rest + space.accuracy * norm, coordinates))
        self._measure_defect(old)
        return rows

    def _measure_defect(self, old: int) -> None:
        space, basis = self._space, self._basis[: self.rank]
        if self.rank > old:
            gram = space.dot(space.spectra.product.apply(basis[old:]), basis)
            gram[:, old:] -= np.eye(self.rank - old)
            self.defect = float(np.hypot(self.defect, np.sqrt(2) * np.linalg.norm(gram)))
        if not self.defect <= _LARGEST_DEFECT:
            raise NotCoercive(
                "its energy norm is so ill-conditioned that the residuals' basis is not orthogonal "
                f"(it errs by {self.defect:.0e})"
            )

    def table(self, rows: Sequence[Array]) -> Array:
        """Results of ``add``, filled up with zeros and enlarged by the defect: (rows, 1 + rank)."""
        table = np.zeros((len(rows), 1 + self.rank))
        for target, row in zip(table, rows, strict=True):
            target[: len(row)] = row
        return table * (1 + self.defect)

    def _reserve(self, count: int) -> None:
        if self.rank + count > len(self._basis):
            # In place where the allocator can: on a large mesh this is the largest array there is.
            self._basis.resize((self.rank + count + _PAGE, self._space.size), refcheck=False)
