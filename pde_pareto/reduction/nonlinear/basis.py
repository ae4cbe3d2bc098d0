"""A basis within the snapshots' pool, by proper orthogonal decomposition in an energy norm.

Each part of a mixed space has its own functions. A multiplier's come with their supremizers,
without which the projection of a saddle point would be unstable.
"""

import numpy as np
from scipy.linalg import block_diag

from pde_pareto.model import Array
from pde_pareto.reduction.nonlinear.snapshots import Snapshots, padded

# The first state may be mostly an offset, such as 300 K, so the basis holds it almost exactly.
_FIRST = 1e7
_FLAT = 1e-12  # the least eigenvalue of a norm, as a share of the largest


class Decomposition:
    """Its own coordinates are orthonormal in the norm. Nothing here is collective."""

    def __init__(self, snapshots: Snapshots, adjoints: float) -> None:
        """``adjoints`` is their weight, against one for states and their derivatives."""
        size, taken = len(snapshots.pool), snapshots.taken
        self._parts = [np.flatnonzero(snapshots.parts == p) for p in np.unique(snapshots.parts)]
        self._is_multiplier = [snapshots.is_multiplier[snapshots.parts[p[0]]] for p in self._parts]
        self._jacobian = snapshots.jacobian
        self._to_own, self._to_pool = np.zeros((2, size, size))
        for multipliers in (False, True):
            for rows, is_multiplier in zip(self._parts, self._is_multiplier, strict=True):
                if is_multiplier == multipliers:
                    self._set_norm(rows, is_multiplier)

        jets = np.array([padded(snapshot.states, size) for snapshot in taken])
        others = [
            jets[1:, 0] - jets[0, 0],
            *jets[:, 1:],
            *(padded(s.adjoints, size) for s in taken),
        ]
        vectors = np.vstack([jets[:, 0], *others]) @ self._to_own
        #: The norm of a typical state, which each basis function has too.
        self.scale = float(np.linalg.norm(vectors[: len(taken)], axis=1).max()) or 1.0
        weights = np.ones(len(vectors))
        weights[0], weights[len(vectors) - sum(len(s.adjoints) for s in taken) :] = _FIRST, adjoints
        self._units, self._modes, self._errors = [], [], []
        for rows in self._parts:
            norms = np.linalg.norm(vectors[:, rows], axis=1, keepdims=True)
            units = vectors[:, rows] / np.where(norms > 0, norms, 1)
            weighted = weights[:, None] * units
            modes = np.linalg.svd(weighted, full_matrices=False)[2]
            shares = weighted @ modes.T
            # LAPACK's signs turn with rounding.
            modes *= np.where(shares.sum(axis=0) < 0, -1, 1)[:, None]
            self._units.append(units[norms[:, 0] > 0])
            self._modes.append(modes)
            self._errors.append(np.sqrt(np.cumsum(shares[:, ::-1] ** 2, axis=1).max(axis=0))[::-1])

    def basis(self, tolerance: float) -> Array:
        """(size, pool): functions that leave at most this share of any snapshot's vector."""
        blocks = [m[e > tolerance] for m, e in zip(self._modes, self._errors, strict=True)]
        pairs = zip(self._parts, blocks, self._is_multiplier, strict=True)
        multipliers = [block @ self._to_pool[rows] for rows, block, chosen in pairs if chosen]
        for i, rows in enumerate(self._parts):
            if multipliers and not self._is_multiplier[i]:
                supremizers = np.vstack(multipliers) @ self._jacobian @ self._to_pool[rows].T
                rest = supremizers - supremizers @ blocks[i].T @ blocks[i]
                # Supremizers have norm one, so what is left out hardly lowers the inf-sup constant.
                _, sizes, more = np.linalg.svd(rest, full_matrices=False)
                blocks[i] = np.vstack([blocks[i], more[sizes > 0.1]])
        order = np.concatenate([np.empty(0, int), *self._parts])
        own = block_diag(np.empty((0, 0)), *blocks)
        return self.scale * own @ self._to_pool[order]

    def coordinates(self, basis: Array, vectors: Array) -> Array:
        """Of the projection of vectors (..., pool) on a basis."""
        return vectors @ self._to_own @ (basis @ self._to_own).T / self.scale**2

    def directions(self, count: int, random: np.random.Generator, flat: float) -> Array:
        """(parts, count, pool): random sums of the snapshots' vectors, each with the same weight.

        The functions of the basis for the tolerance ``flat`` are among those vectors.
        """
        sums = []
        for i, rows in enumerate(self._parts):
            units = np.vstack([self._units[i], self._modes[i][self._errors[i] > flat]])
            sums.append(random.standard_normal((count, len(units))) @ units @ self._to_pool[rows])
        return np.reshape(sums, (len(sums), count, len(self._to_pool)))

    def _set_norm(self, rows: Array, is_multiplier: bool) -> None:
        """That of the Jacobian's symmetric part; for a multiplier, of its Schur complement."""
        block = np.ix_(rows, rows)
        coupling = self._jacobian[rows] @ self._to_pool.T
        gram = coupling @ coupling.T if is_multiplier else self._jacobian[block]
        values, vectors = np.linalg.eigh((gram + gram.T) / 2)
        roots = np.sqrt(np.maximum(abs(values), _FLAT * abs(values).max() or 1.0))
        self._to_own[block] = vectors * roots @ vectors.T
        self._to_pool[block] = vectors / roots @ vectors.T
