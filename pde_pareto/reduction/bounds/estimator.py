"""The offline half of the error bound: all that depends on the mesh."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from pde_pareto.affine import Matrix, Term
from pde_pareto.model import Array
from pde_pareto.reduction.bounds.constants import find_constants
from pde_pareto.reduction.bounds.error_bound import ErrorBound
from pde_pareto.reduction.bounds.intervals import MARGIN
from pde_pareto.reduction.bounds.representers import Representers
from pde_pareto.reduction.bounds.residuals import Table, Tables
from pde_pareto.reduction.bounds.space import NotCoercive
from pde_pareto.reduction.projection import Projection

if TYPE_CHECKING:
    from pde_pareto.fem.full_model import FullModel

__all__ = ["Estimator", "NotCoercive"]

_ESTIMATED = (
    "Some constants of the error bound need a factorisation, which is too large or was ruled out, "
    "so they are not proved. The bound assumes that Lanczos estimates of extreme eigenvalues "
    f"are within {MARGIN:.0%}, that a matrix in which they find one sign only has no other, and "
    "that iterative solves have a relative error below {accuracy:.0e} in the energy norm."
)
_BLOCK_ENTRIES = 2**23  # of the functionals that are represented together


class Estimator:
    """Follows a reduced basis as it grows. All but ``bound`` is collective over the mesh's owners.

    Raises ``NotCoercive`` where the operator cannot be shown to be coercive over the bounds.
    """

    def __init__(self, full: "FullModel") -> None:
        self._system = system = full.system
        spectra = full.spectra()
        space, self.constants = find_constants(full, system, spectra)
        spectra.release()
        #: The inner product in which the basis must be orthonormal.
        self.product = spectra.product
        #: What the bound takes for granted, as sentences for a model's guarantees.
        self.assumptions = (_ESTIMATED.format(accuracy=space.accuracy),) * spectra.assumed
        self._space = space
        self._block = max(1, _BLOCK_ENTRIES * system.owners.size // max(system.unknowns, 1))
        self.anew()

    def anew(self) -> "Estimator":
        """Forget the basis, but not the constants."""
        system, self._representers, self._size = self._system, Representers(self._space), 0
        vectors = [*system.load, *(term for J in system.objectives for term in J.linear)]
        parts = {id(term.part): term.part for term in vectors}
        self._vectors = dict(zip(parts, self._represented(list(parts.values())), strict=True))
        matrices = [*system.operator, *(term for J in system.objectives for term in J.quadratic)]
        self._matrices = {_key(term.part, False): term.part for term in matrices}
        self._matrices |= {_key(term.part, True): term.part for term in system.operator}
        self._images: dict[tuple[int, bool], list[Array]] = {key: [] for key in self._matrices}
        return self

    def extend(self, rows: Array) -> None:
        """Take in the new rows of the basis."""
        step = max(1, self._block // len(self._matrices))
        for start in range(0, len(rows), step):
            new = rows[start : start + step]
            images = [m.apply(new, transpose=key[1]) for key, m in self._matrices.items()]
            represented = iter(self._represented([row for block in images for row in block]))
            for known in self._images.values():
                known.extend(next(represented) for _ in new)
        self._size += len(rows)

    def bound(self, projection: Projection) -> ErrorBound:
        """The bound for the basis so far, on which the problem is ``projection``."""
        system, table = self._system, self._representers.table

        def vectors(terms: Sequence[Term[Array]]) -> Table:
            rows = table([self._vectors[id(term.part)] for term in terms])
            return Table(rows[:, 1:].copy(), rows[:, 0].copy())

        def matrices(terms: Sequence[Term[Matrix]], *, transpose: bool = False) -> Table:
            rows = table([row for t in terms for row in self._images[_key(t.part, transpose)]])
            rows = rows.reshape(len(terms), self._size, rows.shape[1])
            # By Cauchy and Schwarz, sum(|x_i| missed_i) <= |x| |missed|.
            return Table(rows[..., 1:].copy(), np.linalg.norm(rows[..., 0], axis=1))

        symmetric = all(term.part.symmetric for term in system.operator)
        tables = Tables(
            matrices(system.operator),
            None if symmetric else matrices(system.operator, transpose=True),
            vectors(system.load),
            tuple(matrices(objective.quadratic) for objective in system.objectives),
            tuple(vectors(objective.linear) for objective in system.objectives),
        )
        return ErrorBound(projection, self.constants, tables)

    def _represented(self, functionals: Sequence[Array]) -> list[Array]:
        starts = range(0, len(functionals), self._block)
        blocks = (np.array(functionals[start : start + self._block]) for start in starts)
        return [row for block in blocks for row in self._representers.add(block)]


def _key(matrix: Matrix, transpose: bool) -> tuple[int, bool]:
    return id(matrix), transpose and not matrix.symmetric
