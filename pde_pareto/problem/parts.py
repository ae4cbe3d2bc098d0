"""Regions and faces: sets of cells or facets to integrate over."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx.mesh import compute_midpoints, entities_to_geometry, meshtags
from ufl.algorithms import estimate_total_polynomial_degree
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_integral_scaling import compute_integrand_scaling_factor

from pde_pareto.fem.assembly import integrate
from pde_pareto.fem.compat import geometry_dofmap
from pde_pareto.model import Array
from pde_pareto.runtime.ranks import Ranks

# UFL's estimate grows without bound with powers and nested functions, and compile time with it.
MAX_QUADRATURE_DEGREE = 16
NONE: Array = np.empty(0, np.int32)


@dataclass(frozen=True, eq=False)
class Part:
    """A region or a face. Whatever counts or measures it is collective."""

    mesh: Any
    kind: str  # "region" or "face"
    name: str
    entities: Array  # the cells or facets that this rank owns, sorted
    inner: Array  # those of the facets that have a cell on each side
    number: int | None = None

    def __str__(self) -> str:
        return f"{self.kind} {self.name!r}"

    @property
    def dimension(self) -> int:
        return self.mesh.topology.dim - (self.kind == "face")

    @property
    def ranks(self) -> Ranks:
        return Ranks(self.mesh.comm)

    @cached_property
    def count(self) -> int:
        return int(self.ranks.sum(len(self.entities)))

    @cached_property
    def inner_count(self) -> int:
        return int(self.ranks.sum(len(self.inner)))

    @cached_property
    def midpoints(self) -> Array:
        """Of this rank's entities: (count, 3)."""
        self.mesh.topology.create_connectivity(self.dimension, self.mesh.topology.dim)
        return compute_midpoints(self.mesh, self.dimension, self.entities)

    @cached_property
    def size(self) -> float:
        """The volume, area or length."""
        return integrate(self.integral(ufl.as_ufl(1.0))) if self.count else 0.0

    @cached_property
    def sides(self) -> tuple[Array, Array]:
        """For each of this rank's entities, a cell that has it, and its number within that cell."""
        if self.kind == "region":
            return self.entities, np.zeros_like(self.entities)
        topology, facet = self.mesh.topology, self.dimension
        topology.create_connectivity(facet, facet + 1)
        topology.create_connectivity(facet + 1, facet)
        up, down = topology.connectivity(facet, facet + 1), topology.connectivity(facet + 1, facet)
        cells = up.array[up.offsets[self.entities]]
        if not len(cells):
            return NONE, NONE
        facets = down.array.reshape(len(down.offsets) - 1, -1)[cells]
        return cells, (facets == self.entities[:, None]).argmax(axis=1)

    @property
    def nodes(self) -> Array:
        """For each of this rank's entities, its rows of the mesh's points."""
        if self.kind == "region":
            return geometry_dofmap(self.mesh)[self.entities]
        if not len(self.entities):  # dolfinx 0.9 divides by their number
            return NONE[:, None]
        return entities_to_geometry(self.mesh, self.dimension, self.entities)

    def subset(self, chosen: Array) -> Part:
        """The entities of a mask, under the same name."""
        entities = self.entities[chosen]
        return replace(self, entities=entities, inner=self.inner[among(self.inner, entities)])

    def beside(self, region: Part) -> Part:
        """What lies in the region, or on its outer facets."""
        return self.subset(among(self.sides[0], region.entities))

    def shared(self, other: Part) -> int:
        """How many cells or facets are in both."""
        return int(self.ranks.sum(np.count_nonzero(among(self.entities, other.entities))))

    def without_inner(self) -> Part:
        return replace(self, entities=self.entities[~among(self.entities, self.inner)], inner=NONE)

    def integral(self, integrand: Any, like: Any = None) -> Any:
        """A form, or 0. With ``like``, by the rule that dolfinx would choose for that integrand."""
        model = integrand if like is None else like
        degree = estimate_total_polynomial_degree(apply_algebra_lowering(model))
        if like is not None and not self.mesh.ufl_domain().is_piecewise_linear_simplex_domain():
            measure = ufl.Measure("dx" if self.kind == "region" else "ds", self.mesh)
            degree += compute_integrand_scaling_factor((1 * measure).integrals()[0])[1]
        pinned = like is not None or degree > MAX_QUADRATURE_DEGREE
        rule = {"degree": min(degree, MAX_QUADRATURE_DEGREE)} if pinned else {}
        integrals = [
            (integrand("+") if kind == "dS" else integrand) * measure(1, **rule)
            for kind, measure in self._measures.items()
        ]
        return sum(integrals)

    @property
    def measures(self) -> list[Any]:
        """Those of UFL that together make up the part."""
        return [measure(1) for measure in self._measures.values()]

    @cached_property
    def _measures(self) -> dict[str, Any]:
        # Apart, since dolfinx integrates over whatever facets ds is given, inner ones too.
        entities = {}
        if self.count > self.inner_count:
            entities["dx" if self.kind == "region" else "ds"] = self.without_inner().entities
        if self.inner_count:
            entities["dS"] = self.inner
        return {
            kind: ufl.Measure(
                kind, self.mesh, 1, subdomain_data=meshtags(self.mesh, self.dimension, rows, 1)
            )
            for kind, rows in entities.items()
        }


def union(parts: Sequence[Part], name: str) -> Part:
    """Of parts of one kind."""
    entities = _merged([part.entities for part in parts])
    inner = _merged([part.inner for part in parts])
    return replace(parts[0], name=name, number=None, entities=entities, inner=inner)


def among(entities: Array, others: Array) -> Array:
    """Whether each is one of the others. A table takes linear time, unlike NumPy's set routines."""
    return np.isin(entities, others, kind="table")


def _merged(lists: Sequence[Array]) -> Array:
    return np.flatnonzero(np.bincount(np.concatenate(lists))).astype(np.int32)
