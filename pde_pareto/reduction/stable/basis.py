"""A basis on which Galerkin projection is stable: each function lies in one field.

Whole snapshots of a saddle point tie each pressure to one velocity, and project to a matrix that is
singular somewhere. Split, the velocities' block is definite. Each function of a multiplier then
brings a *supremizer*: the other fields' response to it as a load, which it is sure to couple with.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pde_pareto.affine import AffineSystem, Blocks
from pde_pareto.expressions.tree import evaluate_all
from pde_pareto.model import Array
from pde_pareto.reduction.basis import Basis
from pde_pareto.reduction.projection import Projection, Sum

_ROUNDING = 1e-11  # a field with less than this share of a vector's norm is zero


class _Diagonal(NamedTuple):
    entries: Array
    symmetric: bool = True

    def apply(self, block: Array, *, transpose: bool = False) -> Array:
        return block * self.entries


class SplitBasis(Basis):
    """``reference`` is a point at which the projected operator is balanced."""

    def __init__(
        self, system: AffineSystem, names: Sequence[str], blocks: Blocks, reference: Array
    ) -> None:
        super().__init__(system, names, _Diagonal(blocks.scale))
        self.blocks, self._reference = blocks, dict(zip(names, reference, strict=True))
        self._is_multiplier = np.empty(0, bool)
        #: The projection's function i is ``factors[i] * rows[order[i]]``.
        self.order, self.factors = np.empty(0, int), np.empty(0)

    def extend(self, vectors: Array) -> Array:
        """The supremizers take the system's last factorisation."""
        old, blocks = len(self.rows), self.blocks
        fields = np.arange(len(blocks.multipliers))
        new = self._extend_fields(vectors, fields[blocks.multipliers])
        self._extend_fields(vectors, fields[~blocks.multipliers])
        if len(new):
            others = fields[~blocks.multipliers] if not blocks.multipliers.all() else fields
            self._extend_fields(blocks.solve(new * blocks.scale), others)
        return self.rows[old:]

    def projection(self) -> Projection:
        """Multipliers come last and all is scaled, so that elimination needs no pivoting."""
        plain = super().projection()
        thetas = evaluate_all(plain.operator.thetas, self._reference)
        sizes = abs(np.tensordot(thetas, plain.operator.parts, 1))
        last = self._is_multiplier
        factors = sizes[:, ~last].max(axis=1, initial=0) ** 0.5
        coupling = (sizes[:, ~last] / factors[~last].clip(min=1e-300)).max(axis=1, initial=0)
        factors[last] = np.maximum(coupling, sizes[:, last].max(axis=1, initial=0) ** 0.5)[last]
        self.order = np.argsort(last, kind="stable")
        self.factors = 1 / np.where(factors > 0, factors, 1.0)[self.order]

        def vectors(terms: Sum) -> Sum:
            return Sum(terms.thetas, terms.parts[:, self.order] * self.factors)

        def matrices(terms: Sum) -> Sum:
            parts = terms.parts[:, self.order][:, :, self.order]
            return Sum(terms.thetas, parts * np.outer(self.factors, self.factors))

        return replace(
            plain,
            operator=matrices(plain.operator),
            load=vectors(plain.load),
            quadratic=tuple(map(matrices, plain.quadratic)),
            linear=tuple(map(vectors, plain.linear)),
        )

    def vector(self, coordinates: Array) -> Array:
        """From coordinates in the last projection."""
        return (coordinates * self.factors) @ self.rows[self.order]

    def _extend_fields(self, vectors: Array, fields: Array) -> Array:
        old, blocks = len(self.rows), self.blocks
        squares = vectors**2 * blocks.scale
        whole = self.system.owners.sum(squares.sum(axis=1))
        for field in fields:
            own = blocks.fields == field
            present = self.system.owners.sum(squares @ own) > _ROUNDING**2 * whole
            count = len(super().extend(vectors[present] * own))
            self._is_multiplier = np.append(
                self._is_multiplier, np.full(count, blocks.multipliers[field])
            )
        return self.rows[old:]
