"""Expressions on the shaped part, written on the mesh as drawn."""

import itertools
from functools import cached_property
from typing import Any, NamedTuple

import basix.ufl
import ufl
from dolfinx import fem
from ufl.corealg.map_dag import map_expr_dag

from pde_pareto.expressions.tree import Expression, number
from pde_pareto.fem.split import lowered
from pde_pareto.model import Array
from pde_pareto.problem.fields import Fields
from pde_pareto.problem.shape.motion import Motion, values
from pde_pareto.problem.shape.quadrature import node_element
from pde_pareto.problem.shape.zones import Zone, cofactors


class Map(NamedTuple):
    """From the mesh as drawn to the shaped part, in UFL."""

    position: Any
    cofactor: Any
    determinant: Any

    def pulled(self, expression: Any) -> Any:
        """The expression with the shaped part's position and gradients.

        Its normal comes out times the ratio of areas, by Nanson's formula.
        """

        def rule(node: Any, *operands: Any) -> Any:
            if isinstance(node, ufl.classes.Grad):
                return ufl.dot(node, self.cofactor.T) / self.determinant
            if isinstance(node, ufl.SpatialCoordinate):
                return self.position
            if isinstance(node, ufl.FacetNormal):
                return ufl.dot(self.cofactor, node)
            return node._ufl_expr_reconstruct_(*operands) if operands else node

        return map_expr_dag(rule, lowered(expression))


class Maps:
    """The nodes move, and the cells follow, so this is the mesh built in the changed shape."""

    def __init__(self, motion: Motion, fields: Fields) -> None:
        self._motion, self._fields, self._mesh = motion, fields, fields.geometry.mesh
        self._x = ufl.SpatialCoordinate(self._mesh)
        self._functions: dict[Expression, Any] = {}

    def of_zone(self, zone: Zone) -> Map:
        cofactor, determinant = cofactors(zone.gradient)
        position = [
            sum((self._ufl(a) * x for a, x in zip(row, self._x, strict=True)), self._ufl(offset))
            for row, offset in zip(zone.gradient, zone.offset, strict=True)
        ]
        matrix = ufl.as_matrix([[*map(self._ufl, row)] for row in cofactor])
        return Map(ufl.as_vector(position), matrix, self._ufl(determinant))

    @cached_property
    def general(self) -> Map:
        """Valid in every cell. Collective."""
        position = self._by_modes(self._motion.points)
        axes = range(len(position))
        gradient = [[lowered(position[i].dx(j)) for j in axes] for i in axes]
        tied = self._motion.tied.items()
        for (place, hat), (i, move) in itertools.product(self._nodes if tied else (), tied):
            step = self._fields.to_ufl(move, place)
            position[i] += step * hat
            gradient[i] = [old + step * hat.dx(j) for j, old in enumerate(gradient[i])]
        cofactor, determinant = cofactors(gradient)
        return Map(ufl.as_vector(position), ufl.as_matrix(cofactor), determinant)

    def position(self, points: Array) -> Any:
        """A continuous position to interpolate, which is right at this rank's given points."""
        position = self._by_modes(points)
        for axis, move in self._motion.tied.items():
            position[axis] += self._fields.to_ufl(move)
        return ufl.as_vector(position)

    def _by_modes(self, points: Array) -> list[Any]:
        """The position, without the modes that are zero at the points."""
        thetas: dict[tuple[int, Expression], Expression] = {}
        for axis, theta, field, _ in self._motion.modes:
            thetas[axis, field] = thetas.get((axis, field), number(0)) + theta
        position = [*self._x]
        for (axis, field), theta in thetas.items():
            if self._fields.geometry.ranks.max(values(field, points).any()):
                position[axis] += self._ufl(theta) * self.nodal(field)
        return position

    def nodal(self, field: Expression) -> Any:
        """A function of the position as drawn, interpolated between the mesh's nodes."""
        if field not in self._functions:
            self._functions[field] = function = fem.Function(self._space)
            nodal = values(field, self._motion.points)
            function.x.array[self._space.dofmap.list] = nodal[self._motion.cells]
        return self._functions[field]

    @cached_property
    def _space(self) -> Any:
        return fem.functionspace(self._mesh, node_element(self._mesh))

    @cached_property
    def _nodes(self) -> list[tuple[Any, Any]]:
        """For each of a cell's nodes, its position and its shape function within that cell."""
        cells, points = self._motion.cells, self._motion.points
        nodal = node_element(self._mesh).basix_element
        options = nodal.lagrange_variant, nodal.dpc_variant
        broken = basix.ufl.element(
            nodal.family, nodal.cell_type, nodal.degree, *options, discontinuous=True
        )
        hats = fem.functionspace(self._mesh, broken)
        places = fem.functionspace(self._mesh, ("DG", 0, points.shape[1:]))
        nodes = []
        for node in range(cells.shape[1]):
            place, hat = fem.Function(places), fem.Function(hats)
            place.x.array.reshape(-1, points.shape[1])[places.dofmap.list[:, 0]] = points[
                cells[:, node]
            ]
            hat.x.array[hats.dofmap.list[:, node]] = 1.0
            nodes.append((place, hat))
        return nodes

    def _ufl(self, item: Expression | int) -> Any:
        """0 and 1 stay literal, so that UFL drops them."""
        value = item.value if isinstance(item, Expression) else item
        if isinstance(item, Expression) and value not in (0, 1):
            return self._fields.to_ufl(item)
        return ufl.as_ufl(int(value or 0))
