"""Cells as maps of the reference cell: their Jacobians, their neighbours, and what they hold."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import basix
import numpy as np

from pde_pareto.model import Array
from pde_pareto.problem.mesh.shapes import SHAPES, facets_of, lagrange, reference, signatures

_CHUNK = 20_000  # cells at a time, which bounds the memory


class Facets(NamedTuple):
    """The distinct facets, sorted by key."""

    keys: Array  # the size of the signature
    cell: Array  # one of the cells that have it
    side: Array  # which of that cell's facets it is
    sharing: Array  # how many cells have it
    balance: Array  # those on one side of it less those on the other


@dataclass(frozen=True)
class Cells:
    points: Array
    shape: str
    nodes: Array  # in basix's order

    @property
    def dimension(self) -> int:
        return SHAPES[self.shape].dimension

    @property
    def is_affine(self) -> bool:
        return self.nodes.shape[1] == self.dimension + 1

    @property
    def centre(self) -> Array:
        """Of the reference cell."""
        return reference(self.shape).mean(axis=0)

    def mapped(self, rows: Array, place: Array) -> Array:
        """Where these cells have one place of the reference cell."""
        return self._basis(place[None])[0, 0] @ self.points[self.nodes[rows]]

    def jacobians(self, places: Array) -> Iterator[Array]:
        """(cells, places, d, d), a chunk of cells at a time. Rows are the reference cell's axes."""
        slopes = self._basis(places)[1:].transpose(1, 0, 2).reshape(-1, self.nodes.shape[1])
        for start in range(0, len(self.nodes), _CHUNK):
            nodes = self.points[self.nodes[start : start + _CHUNK]]
            jacobians = slopes @ (nodes - nodes[:, :1])
            yield jacobians.reshape(len(nodes), len(places), self.dimension, self.dimension)

    @cached_property
    def volumes(self) -> Array:
        """By the midpoint rule, with the sign of the cell's orientation; 0 for a flat cell."""
        found = []
        for chunk in self.jacobians(self.centre[None]):
            determinant, lengths = determinants(chunk[:, 0]), np.linalg.norm(chunk[:, 0], axis=2)
            found.append(determinant * (np.abs(determinant) > 1e-14 * lengths.prod(axis=1)))
        return np.concatenate(found) * basix.cell.volume(basix.CellType[self.shape])

    @cached_property
    def facets(self) -> Facets:
        corners, local = reference(self.shape), facets_of(self.shape)
        frames = np.array([corners[facet[: self.dimension]] - self.centre for facet in local])
        outward = np.sign(determinants(frames))
        signed = np.concatenate([signatures(self.nodes[:, facet]) for facet in local])
        order = np.argsort(np.abs(signed))
        order = order[np.count_nonzero(signed == 0) :]  # collapsed facets bound nothing
        signed = signed[order]
        side, cell = np.divmod(order, len(self.nodes))
        first = np.flatnonzero(np.diff(np.abs(signed), prepend=0))
        facing = np.sign(signed) * outward[side] * np.sign(self.volumes)[cell]
        count = np.diff(first, append=len(order))
        balance = np.add.reduceat(facing, first)
        return Facets(np.abs(signed[first]), cell[first], side[first], count, balance)

    def vertices(self, facets: Array) -> Array:
        """Of these rows of ``facets``."""
        local = np.array(facets_of(self.shape))[self.facets.side[facets]]
        return self.nodes[self.facets.cell[facets, None], local]

    def has_facets(self, vertices: Array) -> Array:
        keys, wanted = self.facets.keys, np.abs(signatures(vertices))
        return keys[np.searchsorted(keys, wanted).clip(max=len(keys) - 1)] == wanted

    def holders(self, probes: Array, owners: Array) -> Array:
        """For each point, a cell other than its owner that holds it, or -1."""
        found = np.full(len(probes), -1)
        for cells, rows in self._candidates(probes):
            other = cells != owners[rows]
            cells, rows = cells[other], rows[other]
            held = self._hold(cells, probes[rows])
            found[rows[held]] = cells[held]
        return found

    def _candidates(self, probes: Array) -> Iterator[tuple[Array, Array]]:
        """Pairs of a cell and a point within the box around its nodes."""
        lower = upper = self.points[self.nodes[:, 0]]
        for column in self.nodes.T[1:]:
            nodes = self.points[column]
            lower, upper = np.minimum(lower, nodes), np.maximum(upper, nodes)
        near = np.flatnonzero(_may_hold(lower, upper, probes))
        if not len(near):
            return
        lower, upper = lower[near], upper[near]
        # In units of the typical cell, so that stretched cells have no more candidates than others.
        unit = np.median((upper - lower)[:: len(lower) // 1000 + 1], axis=0)
        middles, reach = (upper + lower) / (2 * unit), (upper - lower) / (2 * unit) * (1 + 1e-9)
        probes = probes / unit
        from scipy.spatial import KDTree  # slow to import

        tree, radii = KDTree(probes), reach.max(axis=1)
        classes = np.ceil(3 * np.log2(radii)).astype(int)
        for size in range(classes.min(), classes.max() + 1):
            alike = np.flatnonzero(classes == size)
            for start in range(0, len(alike), _CHUNK):
                chunk = alike[start : start + _CHUNK]
                pairs = KDTree(middles[chunk], balanced_tree=False).sparse_distance_matrix(
                    tree, radii[chunk].max(), p=np.inf, output_type="ndarray"
                )
                cells, rows = chunk[pairs["i"]], pairs["j"]
                within = (np.abs(probes[rows] - middles[cells]) <= reach[cells]).all(axis=1)
                yield near[cells[within]], rows[within]

    def _hold(self, cells: Array, probes: Array) -> Array:
        """Whether each cell holds its point, by Newton's method on the cell's map."""
        held, rows = np.zeros(len(cells), bool), np.arange(len(cells))
        places, basis = np.tile(self.centre, (len(cells), 1)), self._basis(self.centre[None])
        for _ in range(12):
            nodes = self.points[self.nodes[cells[rows]]] - probes[rows, None]
            jet = basis.transpose(1, 0, 2) @ nodes
            regular = determinants(jet[:, 1:]) != 0
            jet, rows, places = jet[regular], rows[regular], places[regular]
            step = np.linalg.solve(jet[:, 1:].transpose(0, 2, 1), jet[:, 0, :, None])[..., 0]
            places, length = places - step, np.abs(step).max(axis=1)
            simplex = SHAPES[self.shape].vertices == self.dimension + 1
            far = places.sum(axis=1) if simplex else places.max(axis=1)
            outside = np.maximum(-places.min(axis=1), far - 1)
            settled = (length < 1e-6) | self.is_affine
            held[rows[settled & (outside < 1e-9)]] = True
            going = ~settled & (outside < np.minimum(length, 2))
            if not going.any():
                break
            rows, places = rows[going], places[going]
            basis = self._basis(places)
        return held

    def _basis(self, places: Array) -> Array:
        """(1 + d, places, nodes): values and derivatives."""
        element = lagrange(self.shape, self.nodes.shape[1])
        return element.tabulate(1, np.ascontiguousarray(places))[..., 0]


def _may_hold(lower: Array, upper: Array, probes: Array) -> Array:
    """Rules out most boxes that hold no probe, by a table of running counts on a coarse grid."""
    bins, dimension = 128, probes.shape[1]
    start, width = probes.min(axis=0), np.ptp(probes, axis=0) + 1e-3 * (upper[0] - lower[0])

    def binned(places: Array) -> Array:
        return ((places - start) / width * bins).clip(0, bins - 1).astype(np.int32).T

    counts = np.zeros((bins + 1,) * dimension, np.int32)
    counts[tuple(binned(probes) + 1)] = 1
    for axis in range(dimension):
        counts = counts.cumsum(axis, dtype=np.int32)
    ends = binned(upper) + 1, binned(lower)
    within = sum(
        (-1) ** sum(corner) * counts[tuple(ends[end][axis] for axis, end in enumerate(corner))]
        for corner in product((0, 1), repeat=dimension)
    )
    return np.greater(within, 0)


def determinants(matrices: Array) -> Array:
    """As ``np.linalg.det`` up to 3 by 3, which is several times slower."""
    m = np.moveaxis(matrices, (-2, -1), (0, 1))
    if len(m) < 3:
        return m[0, 0] if len(m) == 1 else m[0, 0] * m[1, 1] - m[0, 1] * m[1, 0]
    minors = (m[1, i - 2] * m[2, i - 1] - m[1, i - 1] * m[2, i - 2] for i in range(3))
    return np.asarray(sum(m[0, i] * minor for i, minor in enumerate(minors)))
