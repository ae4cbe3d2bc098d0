"""Integrals, sizes and fields of the part as it is shaped, or revolved about the y axis."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import ufl
from ufl.corealg.traversal import traverse_unique_terminals

from pde_pareto.expressions.tree import Expression, call, number, symbol
from pde_pareto.fem.assembly import integrate
from pde_pareto.model import Array
from pde_pareto.problem.fields import Fields
from pde_pareto.problem.parameters import COORDINATES
from pde_pareto.problem.parts import Part
from pde_pareto.problem.shape import validity
from pde_pareto.problem.shape.motion import Motion
from pde_pareto.problem.shape.pullback import Map, Maps
from pde_pareto.problem.shape.quadrature import points_in
from pde_pareto.problem.shape.sizes import distorted_size
from pde_pareto.problem.shape.zones import DISTORTED, Zone, classes, cofactors, zones_of
from pde_pareto.problem.table import Entry

_MOST_SLANTS = 24  # of a face within one zone. Each is an affine term.


class _Piece(NamedTuple):
    part: Part
    zone: Zone | None  # None for distorted cells
    #: The shaped measure over the drawn one, if it is the same all over the piece.
    scale: Expression | None


class Shape:
    """Integrands are written as on the shaped part. All is collective."""

    def __init__(self, stretches: Entry, fields: Fields) -> None:
        self._fields, self._geometry = fields, fields.geometry
        self.axisymmetric = _is_axisymmetric(fields)
        self._motion = motion = Motion(stretches, self._geometry.keys["move"], fields)
        self._maps = Maps(motion, fields)
        self._x = ufl.SpatialCoordinate(self._geometry.mesh)
        self._pieces: dict[tuple[Part, bool, bool], list[_Piece]] = {}
        self._sizes: dict[Part, Expression] = {}
        self._zones, self._labels = zones_of(motion)
        #: The free parameters at which a cell is most distorted. None if the shape has none.
        self.most_distorted: Array | None = None
        if motion:
            worst = validity.most_distorted(motion, self._zones, self._labels, fields.parameters)
            free = fields.parameters.free.items()
            if worst:
                self.most_distorted = np.array([worst.get(n, sum(ends) / 2) for n, ends in free])
            if self.axisymmetric:
                validity.check_radius(motion, fields.parameters)
            moves = zip(COORDINATES, motion.displacement, strict=False)
            fields.positions.update({x: symbol(x) + move for x, move in moves})

    @cached_property
    def position(self) -> Any:
        """Where each point of the mesh lies, in UFL. None if nothing moves."""
        return self._maps.position(self._motion.points) if self._motion else None

    @cached_property
    def on_axis(self) -> Any:
        """The condition that x is 0, which holds no parameter."""
        return ufl.lt(self._maps.nodal(symbol("x")), 1e-9 * self._geometry.corners[1, 0])

    def integral(self, part: Part, integrand: Any) -> Any:
        """A form, or 0 for an empty part. An integrand with the normal must be linear in it."""
        if self.axisymmetric:
            integrand = 2 * math.pi * self._x[0] * integrand
        if not self._motion:
            return part.integral(integrand)
        terminals = {type(terminal) for terminal in traverse_unique_terminals(integrand)}
        oriented = ufl.FacetNormal in terminals
        forms = []
        for piece in self._split(part, ufl.SpatialCoordinate in terminals, not oriented):
            mapping = self._map(piece.zone)
            if piece.scale is not None:
                scale = self._fields.to_ufl(piece.scale)
            elif part.kind == "region":
                scale = mapping.determinant
            else:
                normal = mapping.pulled(ufl.FacetNormal(part.mesh))
                scale = 1 if oriented else ufl.sqrt(ufl.dot(normal, normal))
            like = None if piece.zone else integrand
            forms.append(piece.part.integral(scale * mapping.pulled(integrand), like))
        return sum(forms)

    def pointwise(self, expression: Any, part: Part) -> Any:
        """An expression that holds gradients or the position, right in and beside the part."""
        if not self._motion:
            return expression
        placed = self._x in set(traverse_unique_terminals(expression))
        pieces = self._split(self._geometry.domain, placed, False)
        if part.kind == "region":
            pieces = [piece for piece in pieces if part.shared(piece.part)]
        return self._fields.piecewise(
            [(p.part, self._map(p.zone).pulled(expression)) for p in pieces]
        )

    def at_nodes(self, expression: Any, part: Part) -> Any:
        """An expression of the position, to be interpolated on the part."""
        if not self._motion or self._x not in set(traverse_unique_terminals(expression)):
            return expression
        position = self._maps.position(self._motion.points[part.nodes])
        return ufl.replace(expression, {self._x: position})

    def size(self, part: Part) -> Expression:
        """The volume, area or length, as an expression of the parameters."""
        if not (self._motion or self.axisymmetric):
            return number(part.size)
        if part not in self._sizes:
            pieces = self._split(part, self.axisymmetric, True)
            self._sizes[part] = sum(map(self._size, pieces), number(0))
        return self._sizes[part]

    def spread(self, total: Any, part: Part) -> Any:
        """The total for a unit of the part's size."""
        return total * self._fields.to_ufl(1 / self.size(part))

    def is_on_axis(self, part: Part) -> bool:
        """Whether it is a face that revolves to nothing."""
        revolved = self.axisymmetric and part.kind == "face"
        return revolved and part.shared(self._geometry.axis) == part.count

    def tilts(self, face: Part, axis: int) -> bool:
        """Whether some shape turns facets that are normal to this axis."""
        motion = self._motion
        return bool(motion) and validity.tilts(motion, face, axis, self._fields.parameters)

    def _map(self, zone: Zone | None) -> Map:
        return self._maps.of_zone(zone) if zone else self._maps.general

    def _split(self, part: Part, placed: bool, measured: bool) -> list[_Piece]:
        """The part by zones: by their offsets too if ``placed``, and by slant if ``measured``."""
        measured = measured and part.kind == "face"
        if (key := (part, placed, measured)) not in self._pieces:
            alike: dict[Zone | None, list[int]] = {}
            for label, zone in enumerate(self._zones):
                origin = zone._replace(offset=(number(0),) * len(zone.offset))
                alike.setdefault(zone if placed else origin, []).append(label)
            own = self._labels[part.sides[0]]
            pieces: list[_Piece] = []
            for each, labels in (alike | {None: [DISTORTED]}).items():
                if not (subset := part.subset(np.isin(own, labels))).count:
                    continue
                if each and measured:
                    pieces += self._by_slant(subset, each)
                else:
                    pieces.append(_Piece(subset, each, None))
            self._pieces[key] = pieces
        return self._pieces[key]

    def _by_slant(self, face: Part, zone: Zone) -> Iterator[_Piece]:
        """Areas grow by |C n|, with the cofactors C. Facets for which that is equal go together."""
        rows = cofactors(zone.gradient)[0]
        columns = [[number(0) + entry for entry in column] for column in zip(*rows, strict=True)]
        squares = points_in(face).normal_squares(self._motion.points)
        shares: dict[Expression, Array] = {}  # of each distinct entry of C^T C
        for i, j in np.ndindex(squares.shape[2:]):
            entry = sum((a * b for a, b in zip(columns[i], columns[j], strict=True)), number(0))
            if entry.value != 0:
                shares[entry] = shares.get(entry, 0.0) + squares[..., i, j]
        table = np.stack([*shares.values()], axis=-1)
        flat = np.ptp(table, axis=1).max(axis=1) < 1e-9
        slants, labels = classes(table[:, 0].round(9), flat, face.ranks, _MOST_SLANTS)
        for label, slant in enumerate(slants):
            square = sum((w * entry for w, entry in zip(slant, shares, strict=True)), number(0))
            is_square = square.operation == "mul" and len(set(square.operands)) == 1
            is_root = is_square and square.operands[0] in [rows[i][i] for i in range(len(rows))]
            scale = square.operands[0] if is_root and self._is_positive(square) else None
            yield _Piece(face.subset(labels == label), zone, scale or call("sqrt", square))
        if (curved := face.subset(labels == DISTORTED)).count:
            yield _Piece(curved, zone, None)

    def _is_positive(self, square: Expression) -> bool:
        """Whether the factor of a square is. It keeps its sign, since no cell collapses."""
        centre = {name: sum(ends) / 2 for name, ends in self._fields.parameters.free.items()}
        return bool(square.operands[0].evaluate(centre) > 0)

    def _size(self, piece: _Piece) -> Expression:
        part, zone, scale = piece
        if zone and part.kind == "region":
            scale = cofactors(zone.gradient)[1]
        if zone is None or scale is None:
            return distorted_size(part, self._motion, self._fields.parameters, self.axisymmetric)
        if not self.axisymmetric:
            return part.size * scale
        centre = np.array([integrate(part.integral(x)) for x in self._x]) / part.size
        centre[abs(centre) < 1e-12 * abs(self._geometry.corners).max()] = 0.0
        radius = sum((a * x for a, x in zip(zone.gradient[0], centre, strict=True)), zone.offset[0])
        return 2 * math.pi * part.size * scale * radius


def _is_axisymmetric(fields: Fields) -> bool:
    geometry = fields.geometry
    if not (entry := geometry.keys["axisymmetric"]).flag():
        return False
    if geometry.dimension == 3:
        raise entry.error("The mesh is 3D already. Give a 2D section, or remove this.")
    if geometry.corners[0, 0] < -1e-9 * np.ptp(geometry.corners, axis=0).max():
        raise entry.error(
            f"x is the radius, but the mesh spans {geometry.extent()}. Give the half with x >= 0."
        )
    return True
