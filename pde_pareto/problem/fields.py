"""Coefficients and data: expressions on a region or face, checked and turned into UFL."""

from __future__ import annotations

import copy
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from pde_pareto.expressions.operations import Functions
from pde_pareto.expressions.tree import Expression, fold
from pde_pareto.model import Array
from pde_pareto.problem import advice
from pde_pareto.problem.geometry import Geometry
from pde_pareto.problem.parameters import COORDINATES, Parameters
from pde_pareto.problem.parts import Part, union
from pde_pareto.problem.table import Entry

_SAME_NAME = (
    *("sqrt", "exp", "sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh"),
    *("erf", "sign", "lt", "le", "gt", "ge", "eq", "ne"),
)
_UFL: Functions = {
    **{name: getattr(ufl, name) for name in _SAME_NAME},
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "pow", "abs")},
    "div": operator.truediv,
    "log": ufl.ln,
    "asinh": lambda a: ufl.conditional(ufl.lt(a, 0), -_asinh(-a), _asinh(a)),
    "acosh": lambda a: ufl.ln(a + ufl.sqrt(a**2 - 1)),
    "atanh": lambda a: 0.5 * ufl.ln((1 + a) / (1 - a)),
    "min": ufl.min_value,
    "max": ufl.max_value,
    "and": ufl.And,
    "or": ufl.Or,
    "not": ufl.Not,
    "where": ufl.conditional,
}
_MAX_PLACES = 10_000  # of a field that depends on both the coordinates and the parameters


@dataclass(frozen=True)
class Field:
    entry: Entry
    part: Part
    expression: Expression  # of the position as drawn
    ufl: Any

    @property
    def is_zero(self) -> bool:
        return self.expression.value == 0


class Fields:
    """Reads fields on one geometry, with one set of parameters. All methods are collective."""

    def __init__(self, geometry: Geometry, parameters: Parameters) -> None:
        self.geometry, self.parameters = geometry, parameters
        self.constants = {
            name: self.constant((lower + upper) / 2)
            for name, (lower, upper) in parameters.free.items()
        }
        position = ufl.SpatialCoordinate(geometry.mesh)
        self._symbols = dict(zip(COORDINATES, position, strict=False)) | self.constants
        #: Where a point lies in the shaped part, by coordinate. Empty if nothing moves.
        self.positions: dict[str, Expression] = {}
        #: The name of the state, if the file gives one.
        self.unknown = ""
        self._guess: dict[str, float] = {}
        self._indicators: dict[Part, Any] = {}

    def with_unknown(self, state: Any, guess: float) -> Fields:
        """Fields that may hold the state by its name. They are checked where it is the guess."""
        fields = copy.copy(self)
        if self.unknown:
            fields._symbols = self._symbols | {self.unknown: state}
            fields._guess = {self.unknown: guess}
        return fields

    def constant(self, value: float) -> Any:
        """A number that is no part of the compiled form, so that changing it compiles nothing."""
        return fem.Constant(self.geometry.mesh, np.float64(value))

    def scalar(self, entry: Entry, part: Part | None = None) -> Field:
        """A field on a part or, without one, a function of the parameters alone."""
        names = [*self.parameters.entries, *COORDINATES, *filter(None, [self.unknown])]
        if entry.is_list and advice.is_choice(entry.content, names):
            raise entry.error(advice.CHOICE)
        written = self.parameters.resolved(
            entry.expression(names), entry, self.geometry.dimension if part else 0
        )
        if self.unknown in written.symbols and not (part and self._guess):
            raise entry.error(
                f"This cannot depend on the unknown {self.unknown}. Only the coefficients, sources "
                "and fluxes of [equation] can. To weigh a result, use it as an output in a formula."
            )
        expression = written.substitute(self.positions)
        field = Field(entry, part or self.geometry.domain, expression, self.to_ufl(written))
        self.require(field, np.isfinite, "Make it finite, or narrow the bounds.")
        return field

    def components(self, entry: Entry) -> list[Entry]:
        """The items of a vector. A bare 0 will do, and in 1D any bare item."""
        dimension = self.geometry.dimension
        what = f"a list with one component for each of {', '.join(COORDINATES[:dimension])}"
        bare = entry.content == 0 or (dimension == 1 and not entry.is_list)
        return [entry] * dimension if bare else entry.items([dimension], what)

    def vector(self, entry: Entry, part: Part | None = None) -> Any:
        return ufl.as_vector([self.scalar(item, part).ufl for item in self.components(entry)])

    def piecewise(self, pieces: Sequence[tuple[Part, Any]]) -> Any:
        """One expression from one for each of some regions, which must not overlap."""
        if len(pieces) == 1:
            return pieces[0][1]
        for region in (part for part, _ in pieces if part not in self._indicators):
            space = fem.functionspace(self.geometry.mesh, ("DG", 0))
            self._indicators[region] = indicator = fem.Function(space)
            indicator.x.array[space.dofmap.list[region.entities, 0]] = 1.0
            indicator.x.scatter_forward()
        return sum(self._indicators[region] * expression for region, expression in pieces)

    def by_region(self, entry: Entry) -> list[tuple[Entry, Part]]:
        """The entries of a table by region. Any other entry holds on the whole domain."""
        if not entry.is_table:
            return [(entry, self.geometry.domain)] if entry else []
        pieces: list[tuple[Entry, Part]] = []
        for name, item in entry.named().items():
            region = self.geometry.find(Entry(name, item.key), "region")
            if pieces and region.shared(union([part for _, part in pieces], "")):
                other = next(part for _, part in pieces if region.shared(part))
                raise entry.error(
                    f"The regions {other.name!r} and {region.name!r} overlap in "
                    f"{region.shared(other):,} cells, which would get two values. Name each cell "
                    "once in a table."
                )
            pieces.append((item, region))
        return pieces

    def everywhere(self, entry: Entry, name: str) -> list[tuple[Entry, Part]]:
        """A material property, by region or not, which no cell may go without."""
        if not (pieces := self.by_region(entry)):
            raise entry.expected("a number, an expression or a table of them by region")
        covered = union([part for _, part in pieces], "")
        if left := self.geometry.domain.count - covered.count:
            bare = [
                repr(part.name)
                for part in self.geometry.parts("region")
                if part.count and not part.shared(covered)
            ]
            remedy = f"Add {', '.join(bare)} to the table" if bare else "Cover them with a region"
            raise entry.error(f"{left:,} cells are left without {name}. {remedy}.")
        return pieces

    def require(self, field: Field, holds: Callable[[Array], Array], remedy: str) -> None:
        """Raise where the field fails a test, on samples of the bounds and at midpoints."""
        uniform = field.expression.symbols.isdisjoint(COORDINATES)
        samples = self.parameters.samples(field.expression.symbols, 4096 if uniform else 64)
        values, point = self.sampled(field, samples)
        with self.geometry.ranks.together():
            if not (passed := holds(values)).all():
                worst = np.unravel_index(passed.argmin(), values.shape)
                where = [
                    f"{name} = {np.broadcast_to(point[name], values.shape)[worst]:.6g}"
                    for name in point
                    if name in field.expression.symbols
                ]
                at = f" at {', '.join(where)}" if where else ""
                raise field.entry.error(f"It is {values[worst]:.6g}{at}. {remedy}")

    def sampled(self, field: Field, samples: dict[str, Array]) -> tuple[Array, dict[str, Array]]:
        """The field by sample (rows) and midpoint of this rank (columns), and its arguments."""
        places = np.zeros((1, 3))
        if not field.expression.symbols.isdisjoint(COORDINATES):
            places = field.part.midpoints
            places = places[:: len(places) // _MAX_PLACES + 1] if samples else places
        point = {name: column[:, None] for name, column in samples.items()}
        point |= dict(zip(COORDINATES, places.T[:, None], strict=True))
        point |= {name: np.full((1, 1), value) for name, value in self._guess.items()}
        shape = np.broadcast_shapes(*(array.shape for array in point.values()))
        return np.broadcast_to(field.expression.evaluate(point), shape), point

    def to_ufl(self, expression: Expression, position: Any = ()) -> Any:
        """The coordinates are those of the mesh, or else the components of ``position``."""
        symbols = self._symbols | dict(zip(COORDINATES, position, strict=False))

        def lifted(item: Any) -> Any:
            return self.constant(item) if isinstance(item, float) else item

        def translated(node: Expression, *operands: Any) -> Any:
            if not operands:
                return symbols[node.name] if node.value is None else node.value
            if node.operation == "pow" and isinstance(power := operands[1], float):
                # UFL chooses the quadrature by the exponent, and the affine split expands it.
                return lifted(operands[0]) ** (int(power) if power.is_integer() else power)
            return _UFL[node.operation](*map(lifted, operands))

        return lifted(fold([expression], translated)[0])


def _asinh(a: Any) -> Any:
    return ufl.ln(a + ufl.sqrt(a**2 + 1))
