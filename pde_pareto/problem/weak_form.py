"""A weak form in the making: what the scalar equation and elasticity have in common."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import reduce
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from pde_pareto.fem.cases import of_case
from pde_pareto.model import Array
from pde_pareto.problem.fields import Field, Fields
from pde_pareto.problem.meshes import check_unknowns
from pde_pareto.problem.parts import NONE, Part, among
from pde_pareto.problem.shape.shape import Shape
from pde_pareto.problem.table import Entry

#: Integrands, each with the region or face that it is integrated over.
Terms = list[tuple[Part, Any]]


class WeakForm:
    """The space and the load cases, which are its last axis. All methods are collective."""

    def __init__(
        self, fields: Fields, shape: Shape, components: tuple[int, ...], cases: Sequence[str]
    ) -> None:
        self.fields, self.geometry, self.shape = fields, fields.geometry, shape
        #: The names of the load cases, if there are several.
        self.cases = tuple(cases) if len(cases) > 1 else ()
        self.axes: Sequence[int | None] = range(components[0]) if components else [None]
        mesh, degree = self.geometry.mesh, self.geometry.degree
        nodes = mesh.topology.index_map(0).size_global * degree**self.geometry.dimension
        unknowns = nodes * len(self.axes) * len(cases)
        check_unknowns(unknowns, Entry(None, "mesh"), self.geometry.ranks)
        last = (len(cases),) if self.cases else ()
        self.space = fem.functionspace(mesh, ("Lagrange", degree, components + last))
        self.trial, self.test = ufl.TrialFunction(self.space), ufl.TestFunction(self.space)
        self.state = fem.Function(self.space)
        self.bcs: list[Any] = []
        #: The keys that the [boundary] tables give each face.
        self.conditions: dict[Part, list[str]] = {}
        self.by_case = [LoadCase(self, name, index) for index, name in enumerate(cases)]

    @property
    def held(self) -> list[tuple[Part, int | None]]:
        """The faces on which the state, or one component of it, is prescribed."""
        return [(value.part, axis) for value, axis in self.by_case[0].held]

    def equation(self) -> dict[str, Any]:
        """The arguments of ``Problem``: ``a`` and ``L``, or ``F`` if a term holds the state."""
        first, *others = self.by_case
        for case in others:
            case.check_held_like(first)
        operator = [term for case in self.by_case for term in case.operator]
        loads = [term for case in self.by_case for term in case.loads + case.ambient]
        if self.is_linear:
            return {"a": self.integrated(operator), "L": self.integrated(loads)}
        return {"F": sum(form for _, form in self.residual())}

    @property
    def is_linear(self) -> bool:
        terms = (term for c in self.by_case for term in (*c.operator, *c.loads, *c.ambient))
        return not any(self.state in ufl.algorithms.extract_coefficients(f) for _, f in terms)

    def residual(self) -> Terms:
        """The terms of ``a(state, v) - L(v)``, each as a form."""
        terms = (term for case in self.by_case for term in case.residual(self.test))
        return [(part, self.shape.integral(part, integrand)) for part, integrand in terms]

    def integrated(self, terms: Terms) -> Any:
        """The sum of the integrals: a form, or 0."""
        return sum(self.shape.integral(part, integrand) for part, integrand in terms)


class LoadCase:
    """The integrands and Dirichlet conditions of one case. All methods are collective."""

    def __init__(self, form: WeakForm, name: str, index: int) -> None:
        self.form, self.name, self.index = form, name, index
        self.fields, self.geometry, self.shape = form.fields, form.geometry, form.shape
        self.y, self.v, self.state = map(self.of, (form.trial, form.test, form.state))
        self.operator: Terms = []
        #: Sources, fluxes and forces: what compliance integrates against the state.
        self.loads: Terms = []
        #: The rest of the right-hand side.
        self.ambient: Terms = []
        #: By region, the diffusive flux or else the stress, of the state.
        self.currents: Terms = []
        #: By region, the velocity.
        self.advection: Terms = []
        self.held: list[tuple[Field, int | None]] = []
        self._loaded: list[tuple[Entry, Part]] = []

    @property
    def is_idle(self) -> bool:
        """Whether nothing drives the state."""
        driven = self.loads or self.ambient or any(not value.is_zero for value, _ in self.held)
        return not driven and self.form.is_linear

    def of(self, function: Any) -> Any:
        """This case's share of a function of the whole space."""
        return of_case(function, self.index) if self.form.cases else function

    def component(self, axis: int | None) -> int:
        """Its place among the unknowns of a node."""
        return (axis or 0) * len(self.form.by_case) + self.index

    def residual(self, test: Any) -> Terms:
        """The terms of ``a(state, test) - L(test)``, the operator's first."""
        meanings = {self.form.trial: self.form.state, self.form.test: test}
        signed = self.operator + [(part, -load) for part, load in self.loads + self.ambient]
        return [(part, ufl.replace(integrand, meanings)) for part, integrand in signed]

    def fixed(self, axis: int | None) -> Array:
        """This rank's facets on which a component is prescribed."""
        return np.concatenate([NONE, *(f.part.entities for f, own in self.held if own == axis)])

    def faces(self, boundary: Entry, *keys: str) -> Iterator[tuple[Part, dict[str, Entry]]]:
        """The faces of the [boundary] table, each with its entries."""
        seen = set()
        for name, table in boundary.named().items():
            face, entries = self.geometry.find(Entry(name, table.key), "face"), table.table(*keys)
            if face in seen:
                raise table.error(f"The {face} has a table already. Join the two.")
            seen.add(face)
            known = self.form.conditions.setdefault(face, [])
            given = (key for key, entry in entries.items() if entry and entry.content is not False)
            known += [key for key in given if key not in known]
            yield face, entries
        # The last Dirichlet face is known only now.
        fixed = reduce(lambda a, b: a[among(a, b)], map(self.fixed, self.form.axes))
        for entry, face in self._loaded:
            if not self.geometry.ranks.sum(np.count_nonzero(~among(face.entities, fixed))):
                raise entry.error(
                    f"This has no effect: the state is prescribed on all of the {face}. "
                    "Keep one of the two conditions."
                )

    def acts_on(self, face: Part, entry: Entry) -> None:
        """Note a condition that enters through an integral over the face."""
        if face.inner_count and self.geometry.inner_facets != "keep":
            raise entry.error(
                f"The {face} is made of interior facets, with a cell on each side, so it is no "
                'boundary. To act on it as a sheet, set inner_facets = "keep" in [mesh].'
            )
        if self.shape.is_on_axis(face):
            raise entry.error(f"This has no effect: the {face} lies on the axis, and has no area.")
        self._loaded.append((entry, face))

    def prescribe(self, value: Field, axis: int | None = None) -> None:
        """A Dirichlet condition on the field's face, for a scalar state or one component."""
        face, space = value.part, self.form.space
        for other, its_axis in self.held:
            differs = its_axis == axis and other.expression is not value.expression
            if differs and (shared := face.shared(other.part)):
                raise value.entry.error(
                    f"{other.entry.key} prescribes another value on {shared:,} of the same "
                    "facets. Keep the two faces apart."
                )
        self.held.append((value, axis))
        if self.form.state.ufl_shape:
            space = space.sub(self.component(axis))
        dofs = fem.locate_dofs_topological(space, face.dimension, face.entities)
        number = value.expression.value
        condition = fem.dirichletbc(np.float64(number or 0.0), dofs, space)
        given = (self.shape.at_nodes(value.ufl, face), condition) if number is None else condition
        self.form.bcs.append(given)

    def check_held_like(self, other: LoadCase) -> None:
        for one, two in ((self, other), (other, self)):
            for value, axis in one.held:
                if self.geometry.ranks.max(not among(value.part.entities, two.fixed(axis)).all()):
                    raise value.entry.error(
                        f"The case {one.name!r} prescribes this, but {two.name!r} leaves it free. "
                        "All cases share one structure: hold the same faces and components in each."
                    )
