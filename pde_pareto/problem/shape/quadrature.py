"""The geometry of cells and facets at quadrature points, in NumPy, for any place of the nodes."""

from typing import Any, NamedTuple

import numpy as np

from pde_pareto.fem.compat import geometry_dofmap
from pde_pareto.model import Array
from pde_pareto.problem.parts import Part

# isort: split
import basix


class Points(NamedTuple):
    """Points in this rank's entities of a part, with the cell's shape functions there."""

    nodes: Array  # (entities, nodes of a cell): rows of the mesh's points
    values: Array  # (entities, points, nodes)
    slopes: Array  # (entities, points, nodes, the part's dimension), along the entity
    weights: Array  # (points,)

    def positions(self, places: Array) -> Array:
        return self.values @ places[self.nodes]

    def tangents(self, places: Array) -> Array:
        """(entities, points, the mesh's dimension, the part's dimension)."""
        return places[self.nodes].swapaxes(1, 2)[:, None] @ self.slopes

    def densities(self, places: Array) -> Array:
        """The length, area or volume for a unit of the reference entity's."""
        tangents = self.tangents(places)
        return np.sqrt(abs(np.linalg.det(tangents.swapaxes(2, 3) @ tangents)))

    def normal_squares(self, places: Array) -> Array:
        """On facets, the outer product of the unit normal with itself."""
        along = self.tangents(places)
        across = along.swapaxes(2, 3)
        return np.eye(places.shape[1]) - along @ np.linalg.inv(across @ along) @ across


def node_element(mesh: Any) -> Any:
    """The scalar element whose unknowns are a cell's nodes."""
    return mesh.ufl_domain().ufl_coordinate_element().sub_elements[0]


def points_in(part: Part, *, at_vertices: bool = False) -> Points:
    """Enough to integrate the measure; or for a region, the vertices, where cells invert first."""
    element = node_element(part.mesh).basix_element
    cell, k = element.cell_type, part.dimension
    corners = basix.geometry(cell)
    straight = part.mesh.ufl_domain().is_piecewise_linear_simplex_domain()
    if k == 0:
        points, weights = np.zeros((1, 0)), np.ones(1)
    else:
        kind = basix.cell.subentity_types(cell)[k][0]
        points, weights = basix.make_quadrature(kind, 1 if straight else 2 * element.degree + 2)
    if at_vertices and not straight:
        points, weights = element.points, np.ones(len(element.points))
    values, slopes = [], []
    for vertices in basix.topology(cell)[k]:
        # A quadrilateral's or hexahedron's edges from its first vertex end at 1, 2 and 4.
        ends = [1, 2, 4 if len(vertices) == 8 else 3][:k]
        edges = corners[vertices][ends] - corners[vertices[0]]
        table = element.tabulate(1, corners[vertices[0]] + points @ edges)[..., 0]
        values.append(table[0])
        slopes.append(np.einsum("dqm,kd->qmk", table[1:], edges))
    cells, local = part.sides
    tables = [np.array(table) for table in (values, slopes)]
    if part.kind == "region":  # one table for all, which is not copied
        tables = [np.broadcast_to(t, (len(cells), *t.shape[1:])) for t in tables]
    else:
        tables = [table[local] for table in tables]
    return Points(geometry_dofmap(part.mesh)[cells], tables[0], tables[1], weights)
