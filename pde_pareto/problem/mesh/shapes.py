"""Reference cells and their facets.

Files list a quadrilateral's vertices around it, and basix lists them row by row. Cells take basix's
order once they are ``arranged``. Facets always keep the order of files.
"""

from functools import cache
from typing import Any, NamedTuple

import basix
import numpy as np

from pde_pareto.model import Array


class Shape(NamedTuple):
    dimension: int
    #: Where a file has each of basix's vertices.
    corners: tuple[int, ...]
    #: Nodes of a Lagrange element of order 1, 2 and 3. Empty for a shape that dolfinx is not given.
    nodes: tuple[int, ...] = ()
    facet: str = ""

    @property
    def vertices(self) -> int:
        return len(self.corners)


SHAPES = {
    "point": Shape(0, (0,)),
    "interval": Shape(1, (0, 1), (2, 3, 4), "point"),
    "triangle": Shape(2, (0, 1, 2), (3, 6, 10), "interval"),
    "quadrilateral": Shape(2, (0, 1, 3, 2), (4, 9, 16), "interval"),
    "tetrahedron": Shape(3, (0, 1, 2, 3), (4, 10, 20), "triangle"),
    "hexahedron": Shape(3, (0, 1, 3, 2, 4, 5, 7, 6), (8, 27), "quadrilateral"),
    "prism": Shape(3, (0, 1, 2, 3, 4, 5)),
    "pyramid": Shape(3, (0, 1, 3, 2, 4)),
}
#: By number of vertices.
FACET_SHAPES = {1: "point", 2: "interval", 3: "triangle", 4: "quadrilateral"}


def reference(shape: str) -> Array:
    """The vertices of the reference cell."""
    return np.asarray(basix.geometry(basix.CellType[shape]))


def entities(shape: str, dimension: int) -> list[list[int]]:
    """The vertices of each vertex, edge or face of the reference cell, in order around it."""
    listed = basix.topology(basix.CellType[shape])[dimension]
    return [[*v[:2], v[3], v[2]] if dimension == 2 and len(v) == 4 else v for v in listed]


def facets_of(shape: str) -> list[list[int]]:
    return entities(shape, SHAPES[shape].dimension - 1)


@cache
def lagrange(shape: str, nodes: int) -> Any:
    """The element that maps the reference cell to a cell of so many nodes."""
    order, kind = SHAPES[shape].nodes.index(nodes) + 1, basix.CellType[shape]
    return basix.create_element(
        basix.ElementFamily.P, kind, order, basix.LagrangeVariant.equispaced
    )


def signatures(facets: Array) -> Array:
    """A number for each facet, whose size identifies it and whose sign is its orientation.

    It is the signed length or area that the facet has if its vertices are put at pseudorandom whole
    coordinates, modulo 2**64. So it is 0 for a facet that is collapsed. Two of a million facets
    agree by chance with a probability of 1e-7.

    >>> a, b, c = signatures(np.array([[4, 7, 9], [7, 9, 4], [9, 7, 4]]))
    >>> bool(a == b == -c)
    True
    """
    places = np.random.default_rng(0).integers(-(2**63), 2**63, (facets.max(initial=0) + 1, 2))
    x, y = places[:, 0][facets.T], places[:, 1][facets.T]
    if len(x) <= 2:
        return x[0] if len(x) == 1 else x[1] - x[0]
    return np.asarray(sum(x[i - 1] * y[i] - x[i] * y[i - 1] for i in range(len(x))))


def sizes(corners: Array) -> Array:
    """The length or area of facets, given by the coordinates (count, vertices, 2 or 3)."""
    if corners.shape[1] <= 2:
        return np.linalg.norm(corners[:, -1] - corners[:, 0], axis=1)
    diagonals = corners[:, 2] - corners[:, 0], corners[:, -1] - corners[:, 1]
    return np.linalg.norm(np.cross(*diagonals), axis=1) / 2
