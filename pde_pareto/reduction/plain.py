"""The reduced problem in plain batched NumPy, with pivoting.

It is the compiled kernel's oracle and its fallback. Every product is taken a point at a time, so
that a result does not depend on the rest of the batch.
"""

import math
from typing import NamedTuple

import numpy as np

from pde_pareto.expressions.coefficients import Coefficients
from pde_pareto.model import Array, Jet
from pde_pareto.reduction.projection import Projection, Sum


class Solutions(NamedTuple):
    """In reduced coordinates. The adjoints solve ``A^T p_i = Q_i y + l_i``."""

    state: Array  # (B, N)
    adjoints: Array  # (B, k, N)
    sensitivities: Array  # (B, n, N): dy/du_j
    adjoint_sensitivities: Array  # (B, k, n, N): dp_i/du_j


class PlainSolver:
    """Where the operator is singular or a theta is not finite, results are not finite."""

    def __init__(self, projection: Projection) -> None:
        def batched(terms: Sum) -> _Batched:
            return _Batched(terms, projection.names)

        self.operator, self.load = batched(projection.operator), batched(projection.load)
        self.quadratic = [batched(terms) for terms in projection.quadratic]
        self.linear = [batched(terms) for terms in projection.linear]
        self.constant = Coefficients(projection.constant, projection.names)

    @np.errstate(all="ignore")
    def solutions(self, u: Array) -> Solutions:
        (a, da), (f, df) = self.operator.at(u, 1), self.load.at(u, 1)
        y = _solve(a, f[:, None])[:, 0]
        dy = _solve(a, df - _times(da, y))
        transposed = a.swapaxes(1, 2)
        adjoints, slopes = [], []
        for quadratic, linear in zip(self.quadratic, self.linear, strict=True):
            (q, dq), (ell, dell) = quadratic.at(u, 1), linear.at(u, 1)
            p = _solve(transposed, (_times(q, y) + ell)[:, None])[:, 0]
            change = _times(dq, y) + dy @ q + dell - _times(da.swapaxes(2, 3), p)
            adjoints.append(p)
            slopes.append(_solve(transposed, change))
        return Solutions(y, np.stack(adjoints, axis=1), dy, np.stack(slopes, axis=1))

    @np.errstate(all="ignore")
    def jet(self, u: Array, order: int) -> Jet:
        y, adjoints, dy, slopes = self.solutions(u)
        a, f = self.operator.at(u, order), self.load.at(u, order)
        residual = [f[d] - _times(a[d], y) for d in range(order + 1)]
        jet = self.constant.derivatives(u, order)
        for i, (quadratic, linear) in enumerate(zip(self.quadratic, self.linear, strict=True)):
            q, ell, p = quadratic.at(u, order), linear.at(u, order), adjoints[:, i]
            # Explicit derivatives of the Lagrangian J_i + p . (f - A y), which is stationary.
            for d in range(order + 1):
                jet[d][:, i] += _times(_times(q[d], y) / 2 + ell[d], y) + _times(residual[d], p)
            if order == 2:
                by_state = _times(q[1], y) + ell[1] - _times(a[1].swapaxes(2, 3), p)
                jet[2][:, i] += by_state @ dy.swapaxes(1, 2)
                jet[2][:, i] += residual[1] @ slopes[:, i].swapaxes(1, 2)
        return Jet(*jet)


class _Batched:
    def __init__(self, terms: Sum, names: tuple[str, ...]) -> None:
        self.thetas = Coefficients(terms.thetas, names)
        self.shape = terms.parts.shape[1:]
        self.parts = terms.parts.reshape(len(terms.thetas), math.prod(self.shape))

    def at(self, u: Array, order: int) -> list[Array]:
        """The sum and its derivatives: (B, ...), (B, n, ...) and (B, n, n, ...)."""
        sums = []
        for thetas in self.thetas.derivatives(u, order):
            rows = np.ascontiguousarray(np.moveaxis(thetas, 1, -1))[..., None, :]
            sums.append((rows @ self.parts).reshape(rows.shape[:-2] + self.shape))
        return sums


def _times(arrays: Array, vectors: Array) -> Array:
    """Contract the last axis of (B, ..., N) with (B, N)."""
    return np.einsum("b...i,bi->b...", arrays, vectors)


def _solve(matrices: Array, rows: Array) -> Array:
    """Solve (B, N, N) for right-hand sides (B, m, N)."""
    try:
        return np.ascontiguousarray(np.linalg.solve(matrices, rows.swapaxes(1, 2)).swapaxes(1, 2))
    except np.linalg.LinAlgError:
        if len(rows) == 1:
            return np.full(rows.shape, np.nan)
        return np.concatenate([_solve(matrices[[b]], rows[[b]]) for b in range(len(rows))])
