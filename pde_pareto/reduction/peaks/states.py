"""The reduced state with its first and second derivatives, as a jet (B, J, N)."""

import math

import numpy as np

from pde_pareto.expressions.coefficients import Coefficients
from pde_pareto.model import Array
from pde_pareto.peaks import packed
from pde_pareto.reduction.formulas import Formulas, Pairs
from pde_pareto.reduction.kernel import Kernel
from pde_pareto.reduction.plain import _solve
from pde_pareto.reduction.plan import Address, Program
from pde_pareto.reduction.projection import Projection


class States:
    """Gives what ``plain_states`` gives, and leaves to it the points that need pivoting."""

    def __init__(self, projection: Projection) -> None:
        self._projection, self._thetas = projection, Kernel(projection).thetas
        self._programs: dict[int, Program] = {}

    def __call__(self, u: Array, order: int) -> Array:
        if order not in self._programs:
            self._programs[order] = _Formulas(self._projection, self._thetas, order).states(order)
        (flat,), refused = self._programs[order].run(self._thetas.table(u, order))
        jet = flat.reshape(len(u), math.comb(u.shape[1] + order, order), self._projection.size)
        if len(refused):
            jet[refused] = plain_states(self._projection, u[refused], order)
        return jet


@np.errstate(all="ignore")
def plain_states(projection: Projection, u: Array, order: int) -> Array:
    """Differentiate ``A y = f``. Where the operator is singular, the result is not finite."""
    a, f = (
        np.einsum(
            "bjt,t...->bj...", packed(Coefficients(thetas, projection.names), u, order), parts
        )
        for thetas, parts in (projection.operator, projection.load)
    )
    n, y = u.shape[1], _solve(a[:, 0], f[:, :1])
    right = f - np.einsum("bjmi,bi->bjm", a, y[:, 0])
    jet = [y, _solve(a[:, 0], right[:, 1 : 1 + n])] if order else [y]
    if order == 2:
        (j, k), mixed = np.triu_indices(n), np.einsum("bjmi,bki->bjkm", a[:, 1 : 1 + n], jet[1])
        jet.append(_solve(a[:, 0], right[:, 1 + n :] - mixed[:, j, k] - mixed[:, k, j]))
    return np.hstack(jet)


class _Formulas(Formulas):
    def states(self, order: int) -> Program:
        jet = [self.y, *(self._sensitivity(j) for j in self.parameters if order)]
        if order == 2:
            jet += [self._curvature(j, k) for j in self.parameters for k in self.parameters[j:]]
        return self.plan.finish([jet], vectors=True)

    def _curvature(self, j: int, k: int) -> Address:
        right: Pairs = [(self.plan.one, self._residual((j, k)))]
        right += self._images(self.minus_a, (j,), self._sensitivity(k))
        right += self._images(self.minus_a, (k,), self._sensitivity(j))
        return self.plan.solve(self.plan.combine(right))
