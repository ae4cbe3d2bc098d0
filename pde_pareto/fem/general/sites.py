"""The forms as integrands, and the values of fields at their quadrature points, the *sites*."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from pde_pareto.errors import ProblemError
from pde_pareto.expressions.tree import Expression, number, symbol
from pde_pareto.fem.compat import evaluate
from pde_pareto.fem.general.forms import Forms
from pde_pareto.fem.general.scalars import Field, Translator, Untranslatable
from pde_pareto.fem.integrals import Integral, Region
from pde_pareto.fem.jit import compile_expression
from pde_pareto.model import Array
from pde_pareto.reduction.nonlinear.equation import Integrand, datum, field, with_thetas

# isort: split
import basix
import ufl

_CHUNK = 100_000  # sites that are evaluated at a time
_REMEDY = "Write the form another way, or cover the full model: pp.cover(full), or --full."


class Values(NamedTuple):
    """At S sites."""

    fields: Array  # (F, S)
    data: Array  # (D, S)
    weights: Array  # (S,): those of the forms' own rule
    places: Array  # (dimension, S)


class Sites:
    """Those of one region on this rank, numbered by entity and then by point.

    Making it is collective. Evaluating is not.
    """

    def __init__(
        self, forms: Forms, integral: Integral, integrand: Integrand, fields: list[Field]
    ) -> None:
        """``fields`` are those of the state, and then the data."""
        self.integrand, self._state = integrand, forms.point.state
        self._mesh = mesh = self._state.function_space.mesh
        self._kind = kind = integral.region.kind
        entities = forms.assemble.entities(integral)
        shape = {"cell": (-1, 1), "interior_facet": (-1, 2, 2)}.get(kind, (-1, 1, 2))
        self._entities = entities.reshape(shape)
        points, self._weights = _rule(integral.region, mesh)
        self._stretches = _facet_stretches(mesh)
        self.count = len(self._entities) * len(self._weights)
        self._sides = np.array([item.side == "-" for item in fields])
        scalars = [*(item.scalar() for item in fields), _size(kind, mesh)]
        self._width = len(scalars) + mesh.geometry.dim
        vector = ufl.as_vector([*scalars, *ufl.SpatialCoordinate(mesh)])
        try:
            self._expression = compile_expression(vector, points, mesh, forms.assemble.ranks)
        except ProblemError as error:
            raise ProblemError(
                f"An integral over {kind.replace('_', ' ')} entities holds something that dolfinx "
                f"cannot evaluate at points ({error.__cause__}), so it cannot be reduced. {_REMEDY}"
            ) from error

    def scan(self, entries: Array) -> Iterator[tuple[slice, Values]]:
        """All sites, some at a time, for the state with these entries."""
        self._state.x.array[:] = entries
        each = len(self._weights)
        step = 1 + _CHUNK // each
        for first in range(0, len(self._entities), step):
            table = self._evaluated(self._entities[first : first + step])
            yield slice(first * each, (first + step) * each), self._split(table)

    def at(self, entries: Array, sites: Array) -> Values:
        self._state.x.array[:] = entries
        each = len(self._weights)
        entities, places = np.unique(sites // each, return_inverse=True)
        return self._split(self._evaluated(self._entities[entities])[places * each + sites % each])

    def _evaluated(self, entities: Array) -> Array:
        """A row for each site."""
        if not len(entities):
            return np.empty((0, self._width))
        one = self._on(entities[:, 0])
        if self._kind == "interior_facet":
            # The two cells list a facet's points in different orders.
            other, count = self._on(entities[:, 1]), len(self._sides)
            gaps = one[:, :, None, count + 1 :] - other[:, None, :, count + 1 :]
            other = np.take_along_axis(other, np.square(gaps).sum(axis=3).argmin(2)[..., None], 1)
            one[..., :count] = np.where(self._sides, other[..., :count], one[..., :count])
        one[..., len(self._sides)] *= self._weights
        if self._kind.endswith("facet"):
            one[..., len(self._sides)] *= self._stretches[entities[:, 0, 1], None]
        return one.reshape(-1, self._width)

    def _on(self, entities: Array) -> Array:
        at_vertices = self._kind == "vertex"
        values = evaluate(self._expression, self._mesh, entities[:, 0] if at_vertices else entities)
        values = values.reshape(len(entities), -1, self._width)
        return values[np.arange(len(entities)), entities[:, 1], None] if at_vertices else values

    def _split(self, table: Array) -> Values:
        rows, fields, count = np.ascontiguousarray(table.T), self.integrand.fields, len(self._sides)
        return Values(rows[:fields], rows[fields:count], rows[count], rows[count + 1 :])


def sites_of(forms: Forms, names: Sequence[str], thetas: list[Expression]) -> list[Sites]:
    """One for each region and rule. Collective."""
    regions: dict[Region, list[tuple[int, float, Integral]]] = {}
    for row, weights in enumerate([forms.residual, *forms.functionals]):
        for integral, weight in weights.items():
            regions.setdefault(integral.region, []).append((row, weight, integral))
    return [
        Sites(forms, terms[0][2], *_integrand(forms, terms, names, thetas))
        for terms in regions.values()
    ]


def _integrand(
    forms: Forms,
    terms: list[tuple[int, float, Integral]],
    names: Sequence[str],
    thetas: list[Expression],
) -> tuple[Integrand, list[Field]]:
    state = forms.point.state
    test = ufl.TestFunction(state.function_space)
    translate = Translator(
        dict(zip(forms.point.parameters, map(symbol, names), strict=True)), state
    )
    sums = [number(0)] * (1 + len(forms.functionals))
    for row, weight, integral in terms:
        try:
            sums[row] += weight * translate(integral.integrand)
        except Untranslatable as error:
            raise ProblemError(f"A form cannot be reduced, since {error}. {_REMEDY}") from None

    fields: dict[Field, Expression] = {}
    data: dict[Field, Expression] = {}
    fluxes, symbols = {}, {}
    for item, name in translate.fields.items():
        if item.holds(test):
            tested = item._replace(node=ufl.replace(item.node, {test: state}))
            fluxes[fields.setdefault(tested, field(len(fields)))] = sums[0].derivative(name)
        elif item.holds(state):
            symbols[name] = fields.setdefault(item, field(len(fields)))
        else:
            symbols[name] = data.setdefault(item, datum(len(data)))
    rows = [fluxes.get(variable, number(0)) for variable in fields.values()] + sums[1:]
    rows = with_thetas([row.substitute(symbols) for row in rows], names, thetas)
    return Integrand(len(fields), tuple(rows)), [*fields, *data]


def _rule(region: Region, mesh: Any) -> tuple[Array, Array]:
    """The points at which to evaluate, and the weights of one entity's sites."""
    cell = basix.CellType[mesh.topology.cell_type.name]
    if region.kind == "vertex":
        return np.array(basix.geometry(cell)), np.ones(1)
    if region.kind not in ("cell", "exterior_facet", "interior_facet"):
        raise ProblemError(f"An integral over {region.kind} entities cannot be reduced. {_REMEDY}")
    if region.kind != "cell":
        cell = basix.cell.subentity_types(cell)[-2][0]
    metadata = region.metadata
    scheme = metadata.get("quadrature_rule", "default")
    if cell == basix.CellType.point:
        return np.zeros((1, 0)), np.ones(1)
    if scheme == "custom":
        points, weights = (metadata[f"quadrature_{key}"] for key in ("points", "weights"))
    elif scheme == "vertex":
        points = basix.geometry(cell)
        weights = np.full(len(points), basix.cell.volume(cell) / len(points))
    else:
        rule = basix.quadrature.string_to_type(scheme)
        points, weights = basix.make_quadrature(cell, metadata["quadrature_degree"], rule=rule)
    return np.array(points, float), np.array(weights, float)


def _facet_stretches(mesh: Any) -> Array:
    """For each facet of the reference cell, its measure over that of the reference facet."""
    cell = basix.CellType[mesh.topology.cell_type.name]
    if mesh.topology.dim == 1:
        return np.ones(2)
    jacobians = np.array(basix.cell.facet_jacobians(cell))
    return np.sqrt(np.linalg.det(jacobians.swapaxes(1, 2) @ jacobians))


def _size(kind: str, mesh: Any) -> Any:
    """The entity's measure over its measure in the reference cell; for a facet, after Nanson."""
    if kind == "vertex":
        return 1.0
    size = abs(ufl.JacobianDeterminant(mesh))
    if kind == "cell":
        return size
    pulled_back = ufl.Jacobian(mesh).T * ufl.FacetNormal(mesh)
    return size / ufl.sqrt(ufl.dot(pulled_back, pulled_back))
