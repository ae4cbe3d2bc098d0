"""Empirical quadrature: few sites, with weights that keep what the full solutions satisfy.

At each snapshot, with state y, adjoints p_i, and a prime for the derivative along the solutions,

    F(y)[v] = 0,    F(y)'[v] = 0,    d/dy (J_i - F[p_i]) [v] = 0,    (J_i - F[p_i])' = J_i'

for any v, and ``J_i - F[p_i] = J_i``. Each is linear in the weights, and its right side is known,
so no integral is assembled. The v are random sums of the snapshots' vectors. Loose conditions on
the reduced Jacobian keep it regular in the directions that the snapshots hardly use.
"""

from typing import NamedTuple

import numpy as np

from pde_pareto.model import Array
from pde_pareto.reduction.nonlinear.basis import Decomposition
from pde_pareto.reduction.nonlinear.equation import Rule
from pde_pareto.reduction.nonlinear.nnls import sparse_nnls
from pde_pareto.reduction.nonlinear.snapshots import Snapshot, Snapshots, padded

_DIRECT = 3.0  # the weight of the conditions on the functionals themselves
_ROUNDING = 1e-5
_JACOBIAN = 0.3  # the error that the reduced Jacobian may have, in the Frobenius norm


class Local(NamedTuple):
    """At each site, for 1 + n + k conditions: the residual, its derivatives, and the adjoints'.

    A *size* is the same sum as its value, of the terms' magnitudes.
    """

    fluxes: Array  # (1 + n + k, F, S)
    flux_sizes: Array
    lagrangians: Array  # (k, 1 + n, S)
    lagrangian_sizes: Array


class Conditions:
    """Those of all snapshots, on some candidates. Nothing here is collective."""

    def __init__(
        self,
        snapshots: Snapshots,
        modes: Decomposition,
        candidates: list[Rule],
        count: int,
        flat: float,
    ) -> None:
        """About ``count``, each over the size of its terms. ``flat`` chooses the directions."""
        self._flat = flat
        self._snapshots, self._modes, self._candidates = snapshots, modes, candidates
        self._pool, first = len(snapshots.pool), snapshots.taken[0]
        parts = snapshots.parts == np.arange(len(snapshots.is_multiplier))[:, None]
        #: For each rule (parts, F, S): the largest field of any vector of the pool.
        self._reach = [
            np.array([abs(rule.functions[: self._pool][p]).max(axis=0, initial=0) for p in parts])
            for rule in candidates
        ]
        kinds = np.count_nonzero(first.norms) or 1
        each = max(2, round(count / kinds / len(snapshots.taken)))
        random = np.random.default_rng(0)
        blocks, floors = [], None
        for snapshot in snapshots.taken:
            own = self._of(snapshot, each, random)
            # Where a load vanishes, some terms are rounding alone, which no rule can reproduce.
            floors = floors or [_ROUNDING * sizes for *_, sizes in own]
            for (rows, sides, sizes), floor in zip(own, floors, strict=True):
                blocks.append(_scaled(rows, sides, np.maximum(sizes, floor * (sizes > 0))))
        self._rows, self._sides = map(np.concatenate, zip(*blocks, strict=True))

    def __len__(self) -> int:
        return len(self._sides)

    def rules(self, basis: Array, tolerance: float, most: int) -> tuple[list[Rule], bool]:
        """Rules for a basis, and whether they meet the conditions to this root mean square."""
        rows, sides = self._of_jacobian(basis)
        weight = tolerance / _JACOBIAN
        columns = np.hstack([self._rows.T, weight * rows.T])
        sides = np.append(self._sides, weight * sides)
        allowed = tolerance * np.sqrt(len(sides))
        factors, distance = sparse_nnls(columns, sides, allowed, most)
        rules, ends = [], np.cumsum([len(rule.weights) for rule in self._candidates])
        for rule, own in zip(self._candidates, np.split(factors, ends), strict=False):
            weights, data, functions = (array[..., own > 0] for array in rule[1:])
            reduced = np.tensordot(basis, functions[: self._pool], 1)
            functions = np.concatenate([reduced, functions[self._pool :]])
            rules.append(Rule(rule.integrand, weights * own[own > 0], data, functions))
        return rules, distance <= allowed

    def _of(
        self, snapshot: Snapshot, each: int, random: np.random.Generator
    ) -> list[tuple[Array, Array, Array]]:
        """Rows, right sides and sizes: of the equations, and of the functionals."""
        kinds = len(snapshot.states) + len(snapshot.adjoints)
        directions = self._modes.directions(kinds * each, random, self._flat)
        parts, tested, direct = len(directions), [], []
        sizes, direct_sizes = np.zeros((parts, kinds)), np.zeros(snapshot.integrals.shape)
        for rule, reach in zip(self._candidates, self._reach, strict=True):
            local = self._local(rule, reach, snapshot)
            tests = np.tensordot(directions, rule.functions[: self._pool], 1)
            tests = tests.reshape(parts, kinds, each, *tests.shape[2:])
            tested.append(np.einsum("pkeas,kas->pkes", tests, local.fluxes) * rule.weights)
            sizes += np.einsum("pkeas,kas->pk", abs(tests), local.flux_sizes * abs(rule.weights))
            direct.append(local.lagrangians * rule.weights)
            direct_sizes += local.lagrangian_sizes @ abs(rule.weights)

        # A value may be mostly an offset. What counts is how it changes over the bounds.
        change = direct_sizes[:, 1:] @ self._snapshots.axes.units(snapshot.point)
        np.minimum(direct_sizes[:, 0], change, out=direct_sizes[:, 0], where=change > 0)
        rows = np.concatenate(tested, axis=3)
        return [
            (rows, np.zeros(rows.shape[:3]), np.repeat(sizes / each, each)),
            (np.concatenate(direct, axis=2), snapshot.integrals, direct_sizes / _DIRECT),
        ]

    def _local(self, rule: Rule, reach: Array, snapshot: Snapshot) -> Local:
        integrand, F, k = rule.integrand, rule.integrand.fields, len(snapshot.adjoints)
        z = self._fields(rule, snapshot)
        adjoints = np.tensordot(
            padded(snapshot.adjoints, self._pool), rule.functions[: self._pool], 1
        )
        changes = [*z[1:].swapaxes(0, 1), *snapshot.thetas[1:, integrand.thetas].T[:, :, None]]
        # A field may be rounding alone, such as a divergence. Its size is what it could have been.
        floors = np.tensordot(_ROUNDING * snapshot.norms, reach, 1)
        extents = [*(abs(z) + floors[: len(z)])[1:].swapaxes(0, 1), *map(abs, changes[F:])]
        adjoint_extents = abs(adjoints) + floors[len(z) :]
        jets, sizes = np.zeros((2, len(z), F + k, len(rule.weights)))
        slopes, slope_sizes = np.zeros((2, *adjoints.shape))
        for (t,), row in integrand.at(0, z[0], snapshot.thetas[0], rule.data).items():
            jets[0, t], sizes[0, t] = row, abs(row)
        for (t, b), row in integrand.at(1, z[0], snapshot.thetas[0], rule.data).items():
            jets[1:, t] += row * changes[b]
            sizes[1:, t] += abs(row) * extents[b]
            if b < F and t < F:
                slopes[:, b] -= row * adjoints[:, t]
                slope_sizes[:, b] += abs(row) * adjoint_extents[:, t]
            elif b < F:
                slopes[t - F, b] += row
                slope_sizes[t - F, b] += abs(row)
        units = self._snapshots.axes.units(snapshot.point)
        sizes[0, :F] += np.tensordot(units / len(units), sizes[1:, :F], 1)

        def lagrangians(table: Array, weights: Array) -> Array:
            return table[:, F:].swapaxes(0, 1) + np.einsum("ias,jas->ijs", weights, table[:, :F])

        return Local(
            np.concatenate([jets[:, :F], slopes]),
            np.concatenate([sizes[:, :F], slope_sizes]),
            lagrangians(jets, -adjoints),
            lagrangians(sizes, adjoint_extents),
        )

    def _fields(self, rule: Rule, snapshot: Snapshot) -> Array:
        """(1 + n, F, S): of the state and its derivatives."""
        lifts = snapshot.thetas[:, : len(self._snapshots.lifts)]
        coordinates = np.hstack([padded(snapshot.states, self._pool), lifts])
        return np.tensordot(coordinates, rule.functions, 1)

    def _of_jacobian(self, basis: Array) -> tuple[Array, Array]:
        """Its products with random pairs of vectors, at the first snapshot."""
        first, size = self._snapshots.taken[0], len(basis)
        pairs = np.random.default_rng(1).standard_normal((2, 4 * size, size)) / self._modes.scale
        blocks = []
        for rule in self._candidates:
            left, right = np.tensordot(
                pairs, np.tensordot(basis, rule.functions[: self._pool], 1), 1
            )
            z, block = self._fields(rule, first)[0], np.zeros((4 * size, len(rule.weights)))
            for (t, b), row in rule.integrand.at(1, z, first.thetas[0], rule.data).items():
                if max(t, b) < rule.integrand.fields:
                    block += left[:, t] * (row * rule.weights) * right[:, b]
            blocks.append(block)
        matrix = basis @ self._snapshots.jacobian[: self._pool, : self._pool] @ basis.T
        return np.hstack(blocks), ((pairs[0] @ matrix) * pairs[1]).sum(axis=1)


def _scaled(rows: Array, sides: Array, sizes: Array) -> tuple[Array, Array]:
    """Without the conditions that have no terms."""
    sizes, kept = sizes.ravel(), sizes.ravel() > 0
    rows = rows.reshape(len(sizes), rows.shape[-1])
    return rows[kept] / sizes[kept, None], sides.ravel()[kept] / sizes[kept]
