"""Full solutions, as coordinates in one orthonormal *pool* of vectors. All is collective."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pde_pareto.expressions.coefficients import Coefficients
from pde_pareto.model import Array
from pde_pareto.peaks import Peaks
from pde_pareto.reduction.nonlinear.equation import Axes

if TYPE_CHECKING:
    from pde_pareto.fem.general.system import GeneralSystem

_ROUNDING = 1e-10  # what is left of a vector below this share of its norm


class Snapshot(NamedTuple):
    """Coordinates stop at the pool's size when it was taken. States are without their lifts."""

    point: Array
    thetas: Array  # (1 + n, T): values, then derivatives by the parameters
    states: Array  # (1 + n, pool): the same
    adjoints: Array  # (k, pool)
    integrals: Array  # (k, 1 + n): the functionals and their gradients, without their costs
    functionals: Array  # the same with them, and with the peaks
    norms: Array  # (1 + n + k, parts): of the states with their lifts, and of the adjoints
    nodes: Array  # where each peak lies


class Snapshots:
    """Each vector of the pool lies in one part of a mixed space."""

    def __init__(self, system: "GeneralSystem", axes: Axes, peaks: Peaks | None) -> None:
        self.system, self.axes, self.owners, self.peaks = system, axes, system.owners, peaks
        thetas, self.lifts = system.lifts()
        self.sites = system.integrands(thetas)
        self.thetas = Coefficients(thetas, system.bounds.names)
        self.taken: list[Snapshot] = []
        self._masks = system.parts()
        self.pool, self.parts = np.empty((0, system.size)), np.empty(0, int)
        #: The Jacobian at the first snapshot, on the pool.
        self.jacobian = np.empty((0, 0))

        states, numbering, point = system.states, system.numbering, system.bounds.reference
        states.linearise(point, states.at(point))
        self._matrix = states.jacobian.matrix
        #: For each part, whether it is a multiplier, such as a pressure: no equation of its own.
        self.is_multiplier = ~self.owners.max((self._masks & (self._matrix.diagonal != 0)).any(1))
        # A lift that falls to zero within one cell would put that layer into every vector.
        self._inside = np.empty((len(self.lifts), system.size))
        for lift, inside in zip(self.lifts, self._inside, strict=True):
            inside[:] = states.jacobian.solve(-states.jacobian.product(lift)[None])[0]
            lift += numbering.local(inside)
        self.add(point)

    @property
    def points(self) -> Array:
        return np.array([snapshot.point for snapshot in self.taken])

    def add(self, point: Array, hint: Array | None = None) -> None:
        """Solve the full model, from the entries of a ``hint`` if there is one."""
        system, lifts = self.system, len(self.lifts)
        state = system.numbering.restricted(system.states.at(point, hint))
        solution = system.solution(point, 1, sensitivities=True)
        values, slopes, _ = system.jet(point[None], 1)
        thetas = np.vstack([*(part[0].T for part in self.thetas.derivatives(point[None], 1))])
        whole = np.vstack([state, solution.sensitivities, solution.adjoints])
        sizes, count = self._norms(whole), len(thetas)
        sizes[1:count] = np.maximum(sizes[1:count], sizes[0] / self.axes.units(point))
        norms = self._norms(whole[:, None] * self._masks)
        whole[:count] -= thetas[:, :lifts] @ self._inside

        coordinates = np.zeros((len(whole), 0))
        for part, mask in enumerate(self._masks):
            pieces = whole * mask
            pieces[self._norms(pieces) <= 10 * _ROUNDING * sizes] = 0.0
            new = self._extend(pieces, part)
            if self.is_multiplier[part] and len(new):
                self._add_supremizers(new)
            found = self.owners.sum(pieces @ self.pool.T)
            coordinates = padded(coordinates, len(self.pool)) + found
        integrals, functionals = map(np.column_stack, (solution.jet[:2], (values[0], slopes[0])))
        nodes = self.peaks.leaders(point[None])[0] if self.peaks else np.empty(0, int)
        states, adjoints = np.split(coordinates, [count])
        self.taken.append(
            Snapshot(point, thetas, states, adjoints, integrals, functionals, norms, nodes)
        )

    def entries(self, coordinates: Array, thetas: Array | None = None) -> Array:
        """A Function's entries, from coordinates in the pool and the thetas of the lifts."""
        entries = self.system.numbering.local(coordinates @ self.pool[: len(coordinates)])
        return entries if thetas is None else entries + thetas[: len(self.lifts)] @ self.lifts

    def _add_supremizers(self, multipliers: Array) -> None:
        """Vectors of the other parts, on which these multipliers act strongly."""
        solutions = self.system.states.jacobian.solve(multipliers)
        for part in np.flatnonzero(~self.is_multiplier).tolist():
            pieces = solutions * self._masks[part]
            pieces[self._norms(pieces) <= 10 * _ROUNDING * self._norms(solutions)] = 0.0
            self._extend(pieces, part)

    def _extend(self, vectors: Array, part: int) -> Array:
        """Block Gram-Schmidt, twice. Returns the pool's new vectors."""
        norms = self._norms(vectors)
        new = vectors[norms > 0] / norms[norms > 0, None]
        for least in (_ROUNDING, 0.1):
            new, kept = new - self.owners.sum(new @ self.pool.T) @ self.pool, 0
            for vector in new:
                for _ in range(2):
                    vector = vector - self.owners.sum(new[:kept] @ vector) @ new[:kept]
                if (norm := self._norms(vector)) > least:
                    new[kept], kept = vector / norm, kept + 1
            new = new[:kept]
        if len(new):
            old, self.pool = len(self.pool), np.vstack([self.pool, new])
            self.parts = np.append(self.parts, np.full(len(new), part))
            self.jacobian = np.pad(self.jacobian, (0, len(new)))
            self.jacobian[:, old:] = self.owners.sum(self.pool @ self._matrix.apply(new).T)
            transposed = self._matrix.apply(new, transpose=True)
            self.jacobian[old:] = self.owners.sum(transposed @ self.pool.T)
        return new

    def _norms(self, vectors: Array) -> Array:
        return np.sqrt(self.owners.sum(np.einsum("...i,...i", vectors, vectors)))


def padded(coordinates: Array, size: int) -> Array:
    return np.pad(coordinates, ((0, 0), (0, size - coordinates.shape[1])))
