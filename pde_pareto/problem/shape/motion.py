"""Where each node of the mesh goes: the tables [stretch] and the key mesh.move."""

import itertools
import warnings
from typing import NamedTuple

import numpy as np

from pde_pareto.expressions.tree import Expression, call, fold, number, symbol
from pde_pareto.fem.compat import geometry_dofmap
from pde_pareto.model import Array
from pde_pareto.problem.fields import Fields
from pde_pareto.problem.parameters import COORDINATES
from pde_pareto.problem.table import Entry

#: A node counts as lying on a slab's plane within this share of the slab's length.
ON_PLANE = 1e-5
MAX_STRETCHES = 50
_MOST_PRODUCTS = 30
_ONE = number(1)


class Mode(NamedTuple):
    """A displacement along an axis, of ``theta(parameters) * field(position)``."""

    axis: int
    theta: Expression
    field: Expression
    is_stretch: bool


class _Slab(NamedTuple):
    entry: Entry
    axis: int
    start: float
    end: float


class Motion:
    """The displacement of the nodes, by their position as drawn. Building it is collective."""

    def __init__(self, stretches: Entry, move: Entry, fields: Fields) -> None:
        self._fields, self.geometry = fields, fields.geometry
        self.dimension = self.geometry.dimension
        self.points = self.geometry.mesh.geometry.x[:, : self.dimension]
        self.cells = geometry_dofmap(self.geometry.mesh)
        #: The key to blame for a bad shape.
        self.entry = move or stretches
        self.modes: list[Mode] = []
        #: By axis, the moves that are no short sum of modes.
        self.tied: dict[int, Expression] = {}
        if len(tables := stretches.named()) > MAX_STRETCHES:
            raise stretches.error(f"There are more entries than the limit of {MAX_STRETCHES}.")
        _refuse_overlaps([self._stretch(table) for table in tables.values()])
        for axis, entry in enumerate(fields.components(move) if move else ()):
            expression = fields.scalar(entry, self.geometry.domain).expression
            if (products := separated(expression)) is None:
                self.tied[axis] = expression
            else:
                self.modes += [Mode(axis, *product, False) for product in products.items()]
        self.displacement = [self.tied.get(axis, number(0)) for axis in range(self.dimension)]
        for mode in self.modes:
            self.displacement[mode.axis] += mode.theta * mode.field
        self.parameters = set().union(*(d.symbols for d in self.displacement)) - set(COORDINATES)

    def __bool__(self) -> bool:
        return bool(self.modes or self.tied)

    def moved(self, points: Array, u: dict[str, float]) -> Array:
        """Where points (..., dimension) go at these values of the parameters."""
        return points + np.stack([values(d, points, u) for d in self.displacement], axis=-1)

    def combination(self, points: Array, weights: Array) -> list[Expression]:
        """A weighted sum of where some points go, by axis, as expressions of the parameters."""
        total = [*map(number, weights @ points)]
        for mode in self.modes:
            total[mode.axis] += mode.theta * (weights @ values(mode.field, points))
        for (axis, move), (point, weight) in itertools.product(
            self.tied.items(), zip(points, weights, strict=True)
        ):
            total[axis] += weight * move.substitute(dict(zip(COORDINATES, point, strict=False)))
        return total

    def _stretch(self, table: Entry) -> _Slab:
        if not table.is_table:
            raise table.error("Give each stretch a name and a table, such as [stretch.base].")
        keys, axes = table.table("axis", "between", "length"), COORDINATES[: self.dimension]
        axis = axes.index(keys["axis"].choice(*axes))
        planes = keys["between"].items([2], "the two planes of the mesh as drawn, such as [0, 0.5]")
        start, end = map(self._fields.parameters.constant, planes)
        if start >= end:
            raise keys["between"].expected("two different planes, with the lower one first")
        length = self._fields.scalar(keys["length"])
        self._fields.require(
            length, lambda v: v > 0, "A length must be positive within the bounds."
        )
        slab = _Slab(keys["between"], axis, start, end)
        self._check_planes(slab)
        ramp = call("min", call("max", (symbol(axes[axis]) - start) / (end - start), 0), 1)
        # Two modes, so that the slab's factor comes out as length / (end - start) and no sum.
        self.modes += [Mode(axis, t, ramp, True) for t in (length.expression, number(start - end))]
        return slab

    def _check_planes(self, slab: _Slab) -> None:
        near, name = ON_PLANE * (slab.end - slab.start), COORDINATES[slab.axis]
        lowest, highest = self.geometry.corners[:, slab.axis]
        spans = f"The mesh spans {self.geometry.extent()}, after mesh.scale."
        if slab.end <= lowest + near or slab.start >= highest - near:
            raise slab.entry.error(f"No part of the mesh lies between these planes. {spans}")
        if slab.start < lowest - near or slab.end > highest + near:
            warnings.warn(
                f"{slab.entry.key}: The slab reaches beyond the mesh, so the part within it gets "
                f"only a share of the length. {spans}",
                stacklevel=1,
            )
        along = self.points[self.cells[self.geometry.domain.entities], slab.axis]
        for plane in (slab.start, slab.end):
            cut = (along.min(axis=1) < plane - near) & (along.max(axis=1) > plane + near)
            if count := self.geometry.ranks.sum(cut.sum()):
                warnings.warn(
                    f"{slab.entry.key}: The plane {name} = {plane:g} cuts through {count:,} cells. "
                    "They are distorted, so the problem is not affine, and less is proved. Choose "
                    "a plane that the mesh follows, or split the geometry there before meshing.",
                    stacklevel=1,
                )


def values(expression: Expression, points: Array, u: dict[str, float] | None = None) -> Array:
    """An expression at points (..., dimension)."""
    place = dict(zip(COORDINATES, np.moveaxis(points, -1, 0), strict=False))
    return np.broadcast_to(expression.evaluate(place | (u or {})), points.shape[:-1])


def separated(expression: Expression) -> dict[Expression, Expression] | None:
    """The expression as a sum of ``theta(parameters) * field(position)``, by theta, or None.

    >>> b, x = symbol("b"), symbol("x")
    >>> {str(theta): str(field) for theta, field in separated(b * (x**2 + b)).items()}
    {'b': 'x**2', 'b*b': '1'}
    >>> separated(call("exp", b * x))
    """

    def rule(node: Expression, *operands: dict[Expression, Expression] | None) -> object:
        if node.symbols <= set(COORDINATES):
            return {} if node.value == 0 else {_ONE: node}
        if node.symbols.isdisjoint(COORDINATES):
            return {node: _ONE}
        sums = [operand for operand in operands if operand is not None]
        if len(sums) < len(operands) or (products := _products(node, sums)) is None:
            return None
        total: dict[Expression, Expression] = {}
        for theta, field in products:
            total[theta] = total.get(theta, number(0)) + field
        return total if len(total) <= _MOST_PRODUCTS else None

    return fold([expression], rule)[0]  # type: ignore[return-value]


def _products(
    node: Expression, sums: list[dict[Expression, Expression]]
) -> list[tuple[Expression, Expression]] | None:
    first, last = [*sums[0].items()], [*sums[-1].items()]
    match node.operation:
        case "add":
            return first + last
        case "sub" | "neg":
            return first * (node.operation == "sub") + [(t, -f) for t, f in last]
        case "mul":
            return [(s * t, f * g) for s, f in first for t, g in last]
        case "div" if len(last) == 1:
            return [(s / t, f / g) for s, f in first for t, g in last]
        case "where" if (test := node.operands[0]).symbols <= set(COORDINATES):
            then = [(t, call("where", test, f, 0)) for t, f in sums[1].items()]
            return then + [(t, call("where", test, 0, f)) for t, f in last]
    return None


def _refuse_overlaps(slabs: list[_Slab]) -> None:
    for one, other in itertools.combinations(slabs, 2):
        shared = min(one.end, other.end) - max(one.start, other.start)
        if one.axis == other.axis and shared > ON_PLANE * (one.end - one.start):
            raise other.entry.error(
                f"This slab overlaps that of {one.entry.key}, so neither would get its length. "
                "Stretch slabs that at most touch."
            )
