"""The online phase: values, derivatives and solutions of the reduced problem, compiled."""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from pde_pareto.expressions.coefficients import Coefficients
from pde_pareto.model import Array, Jet
from pde_pareto.reduction.formulas import Formulas
from pde_pareto.reduction.plain import PlainSolver, Solutions
from pde_pareto.reduction.plan import Program
from pde_pareto.reduction.projection import Projection

_PLAIN_BATCH = 64
# A greedy makes a kernel for each size of its basis, all with the same thetas.
_coefficients = lru_cache(maxsize=8)(Coefficients)


class Kernel:
    """Gives what ``PlainSolver`` gives, and leaves to it the points that need pivoting.

    A point's result does not depend on the rest of its batch, to the last bit.
    """

    def __init__(self, projection: Projection) -> None:
        self.projection = projection
        sums = (projection.operator, projection.load, *projection.quadratic, *projection.linear)
        thetas = [theta for terms in sums for theta in terms.thetas] + [*projection.constant]
        self.thetas = _coefficients(tuple(dict.fromkeys(thetas)), projection.names)
        self._programs: dict[int | None, Program] = {}
        self._plain: PlainSolver | None = None

    def jet(self, u: Array, order: int) -> tuple[Jet, Array]:
        """The jet, and the indices of the points at which it is not finite."""
        if order not in self._programs:
            self._programs[order] = Formulas(self.projection, self.thetas, order).jet(order)
        k, n = len(self.projection.constant), u.shape[1]
        shapes = [(k,), (k, n), (k, n, n)][: order + 1]
        table = self.thetas.table(u, order)
        parts, failed = self._run(order, u, table, shapes, lambda plain, at: plain.jet(at, order))
        return Jet(*parts), failed

    def solutions(self, u: Array) -> Solutions:
        if None not in self._programs:
            self._programs[None] = Formulas(self.projection, self.thetas, 1).solutions()
        k, n, size = len(self.projection.constant), u.shape[1], self.projection.size
        shapes = [(size,), (k, size), (n, size), (k, n, size)]
        table = self.thetas.table(u, 1)
        return Solutions(*self._run(None, u, table, shapes, PlainSolver.solutions)[0])

    def _run(
        self,
        program: int | None,
        u: Array,
        table: Array,
        shapes: Sequence[tuple[int, ...]],
        fallback: Callable[[PlainSolver, Array], Sequence[Array]],
    ) -> tuple[list[Array], Array]:
        flat, refused = self._programs[program].run(table)
        results = [part.reshape(len(u), *shape) for part, shape in zip(flat, shapes, strict=True)]
        if not len(refused):
            return results, refused
        for start in range(0, len(refused), _PLAIN_BATCH):
            self._plain = self._plain or PlainSolver(self.projection)
            rows = refused[start : start + _PLAIN_BATCH]
            for result, pivoted in zip(results, fallback(self._plain, u[rows]), strict=False):
                result[rows] = pivoted
        finite = [
            np.isfinite(part[refused]).all(axis=tuple(range(1, part.ndim))) for part in results
        ]
        return results, refused[~np.all(finite, axis=0)]
