"""A weak form in the making: what the scalar equation and elasticity have in common."""

from collections.abc import Iterator
from functools import reduce
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from pde_pareto.problem.fields import Field, Fields
from pde_pareto.problem.meshes import check_unknowns
from pde_pareto.problem.parts import NONE, Part, among
from pde_pareto.problem.table import Entry


class WeakForm:
    """Integrands by region or face, and Dirichlet conditions. All methods are collective."""

    def __init__(self, fields: Fields, shape: tuple[int, ...]) -> None:
        self.fields, self.geometry = fields, fields.geometry
        mesh, degree = self.geometry.mesh, self.geometry.degree
        nodes = mesh.topology.index_map(0).size_global * degree**self.geometry.dimension
        check_unknowns(nodes * max(shape, default=1), Entry(None, "mesh"), self.geometry.ranks)
        self.space = fem.functionspace(mesh, ("Lagrange", degree, shape))
        self.y, self.v = ufl.TrialFunction(self.space), ufl.TestFunction(self.space)
        self.operator: list[tuple[Part, Any]] = []
        #: Sources, fluxes and forces: what compliance integrates against the state.
        self.loads: list[tuple[Part, Any]] = []
        #: The rest of the right-hand side.
        self.ambient: list[tuple[Part, Any]] = []
        self.bcs: list[Any] = []
        #: The keys that the [boundary] table gives each face.
        self.conditions: dict[Part, list[str]] = {}
        self._components = range(shape[0]) if shape else [None]
        self._held: list[tuple[Field, int | None]] = []
        self._loaded: list[tuple[Entry, Part]] = []

    def faces(self, boundary: Entry, *keys: str) -> Iterator[tuple[Part, dict[str, Entry]]]:
        """The faces of the [boundary] table, each with its entries."""
        for name, table in boundary.named().items():
            face, entries = self.geometry.find(Entry(name, table.key), "face"), table.table(*keys)
            if face in self.conditions:
                raise table.error(f"The {face} has a table already. Join the two.")
            given = (key for key, entry in entries.items() if entry and entry.content is not False)
            self.conditions[face] = list(given)
            yield face, entries
        # The last Dirichlet face is known only now.
        by_component = (
            np.concatenate(
                [NONE, *(f.part.entities for f, held in self._held if held == component)]
            )
            for component in self._components
        )
        fixed = reduce(lambda a, b: a[among(a, b)], by_component)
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
        self._loaded.append((entry, face))

    def prescribe(self, value: Field, component: int | None = None) -> None:
        """A Dirichlet condition on the field's face, for a scalar state or one component."""
        face = value.part
        for other, its_component in self._held:
            differs = its_component == component and other.expression is not value.expression
            if differs and (shared := face.shared(other.part)):
                raise value.entry.error(
                    f"{other.entry.key} prescribes another value on {shared:,} of the same "
                    "facets. Keep the two faces apart."
                )
        self._held.append((value, component))
        space = self.space if component is None else self.space.sub(component)
        dofs = fem.locate_dofs_topological(space, face.dimension, face.entities)
        number = value.expression.value
        condition = fem.dirichletbc(np.float64(number or 0.0), dofs, space)
        self.bcs.append((value.ufl, condition) if number is None else condition)


def integrated(integrands: list[tuple[Part, Any]]) -> Any:
    """The sum of the integrals: a form, or 0."""
    return sum(part.integral(integrand) for part, integrand in integrands)
