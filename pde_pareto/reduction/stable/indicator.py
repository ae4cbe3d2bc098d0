"""An estimate of the reduced model's error from its residuals, where no bound is to be had.

With e the state's error and r the adjoint's residual, a functional errs by ``e . (r + Q e / 2)``.
That is at most the sum over the fields of ``|e| (|r| + |Q e| / 2)``, in any norm and its dual.
The state's residual gives e through the inverse of the operator at the nearest *anchor*, a point
that was solved. Each norm is sampled by a few random *probes*, and a factor from full solves makes
up for the rest.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pde_pareto.model import Array, Jet
from pde_pareto.reduction.kernel import Kernel
from pde_pareto.reduction.projection import Projection, Sum

PROBES = 6  # of one norm
_BLOCK = 256  # points at a time


class Tables(NamedTuple):
    """The terms of the two equations, as M anchors' P probes and the R plain probes see them."""

    load: Array  # (M, T, P)
    operator: Array  # (M, T, N, P)
    transposed: Array  # (T, N, R)
    quadratic: Array  # (T, N, R): this and the next hold the terms of all functionals in turn
    linear: Array  # (T, R)


@dataclass(frozen=True, eq=False)
class Indicator:
    """Nothing here is collective."""

    projection: Projection
    tables: Tables
    anchors: Array  # (M, n)
    bounds: Array  # (2, n)
    factors: Array  # (F,)
    floors: Array  # (F, 1 + n): what rounding leaves of a value and each partial derivative
    peaks: Array  # (F,): whether each is a peak, which has no adjoint and errs as the state does

    @np.errstate(all="ignore")
    def jet(self, u: Array, *, reducible: bool = False) -> Jet:
        """(B, F) and (B, F, n). They are infinite where the reduced operator is singular."""
        errors = np.zeros((len(u), *self.floors.shape))
        nearest = self._nearest(u)
        for anchor in np.unique(nearest):
            rows = np.flatnonzero(nearest == anchor)
            for some in np.split(rows, range(_BLOCK, len(rows), _BLOCK)):
                errors[some] = self._products(u[some], anchor)
        errors = np.nan_to_num(errors, nan=1e100, posinf=1e100) * self.factors[:, None]
        errors = (errors - self.floors).clip(min=0) if reducible else errors + self.floors
        return Jet(errors[..., 0], errors[..., 1:])

    def unscaled(self) -> "Indicator":
        return replace(self, factors=np.ones_like(self.factors), floors=0 * self.floors)

    def to_content(self) -> dict[str, Any]:
        names = "anchors", "bounds", "factors", "floors", "peaks"
        return {name: getattr(self, name) for name in names} | {"tables": self.tables._asdict()}

    @classmethod
    def from_content(cls, content: Mapping[str, Any], projection: Projection) -> "Indicator":
        tables = Tables(**content["tables"])
        if tables.transposed.shape[:2] != projection.operator.parts.shape[:2]:
            raise ValueError("its error estimate belongs to another basis")
        return cls(projection, **{**content, "tables": tables})

    @cached_property
    def kernel(self) -> Kernel:
        return Kernel(self.projection)

    def _nearest(self, u: Array) -> Array:
        """A range that keeps its sign is measured by ratios."""
        points = np.vstack([self.bounds, self.anchors, u])
        signed = np.prod(np.sign(self.bounds), axis=0) > 0
        points[:, signed] = np.log(abs(points[:, signed]))
        anchors, own = np.split(points[2:] / (points[1] - points[0]), [len(self.anchors)])
        return np.square(own[:, None] - anchors).sum(axis=2).argmin(axis=1)

    def _products(self, u: Array, anchor: int) -> Array:
        projection, tables, solutions = self.projection, self.tables, self.kernel.solutions(u)
        values, slopes = self.kernel.thetas.derivatives(u, 1)
        jets = np.concatenate([values[:, None], slopes.swapaxes(1, 2)], axis=1)

        def thetas(terms: Sum) -> Array:
            return jets[..., [self._rows[theta] for theta in terms.thetas]]

        a, y = thetas(projection.operator), _jet(solutions.state, solutions.sensitivities)
        seen = thetas(projection.load) @ tables.load[anchor] - _times(a, tables.operator[anchor], y)
        fields = tables.linear.shape[1] // PROBES
        e, *curved = np.moveaxis(_norms(seen, fields), 2, 0)
        products = np.zeros((len(u), *self.floors.shape))
        products[:, self.peaks] = e.sum(axis=2)[:, None]
        q = ell = 0
        for i in np.flatnonzero(projection.uses_state):
            Q, own = thetas(projection.quadratic[i]), thetas(projection.linear[i])
            p = _jet(solutions.adjoints[:, i], solutions.adjoint_sensitivities[:, i])
            r = own @ tables.linear[ell : (ell := ell + own.shape[2])]
            r += _times(Q, tables.quadratic[q : (q := q + Q.shape[2])], y)
            dual = _norms(r - _times(a, tables.transposed, p), fields)[:, :, 0]
            dual += curved.pop(0) / 2 if Q.shape[2] else 0
            products[:, i] = (e[:, :1] * dual).sum(axis=2)
            products[:, i, 1:] += (e[:, 1:] * dual[:, :1]).sum(axis=2)
        # The inverse changes with the parameters too.
        products[..., 1:] += products[..., :1] / np.ptp(self.bounds, axis=0)
        return products

    @cached_property
    def _rows(self) -> dict[Any, int]:
        return {theta: row for row, theta in enumerate(self.kernel.thetas.expressions)}


def _jet(value: Array, slopes: Array) -> Array:
    return np.concatenate([value[:, None], slopes], axis=1)


def _times(thetas: Array, table: Array, x: Array) -> Array:
    """The jet (B, 1 + n, P) of a sum of matrices times a vector, from the jets of both."""
    terms, size, probes = table.shape
    images = x @ table.transpose(1, 0, 2).reshape(size, terms * probes)
    images = images.reshape(*x.shape[:2], terms, probes)
    jet = (thetas[:, :1, None] @ images)[:, :, 0]
    jet[:, 1:] += thetas[:, 1:] @ images[:, 0]
    return jet


def _norms(seen: Array, fields: int) -> Array:
    """(B, 1 + n, P) -> (B, 1 + n, vectors, fields)."""
    return np.sqrt(np.square(seen).reshape(*seen.shape[:2], -1, fields, PROBES).mean(axis=-1))
