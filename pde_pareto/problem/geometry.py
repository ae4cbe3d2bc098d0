"""The mesh with its named regions and faces: the tables [mesh], [regions] and [faces]."""

import re
import warnings
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
from dolfinx.mesh import exterior_facet_indices

from pde_pareto.errors import suggestion
from pde_pareto.expressions.operations import COMPARISONS
from pde_pareto.expressions.parser import folded, meant, parse_condition
from pde_pareto.expressions.tree import Expression, call, fold
from pde_pareto.model import Array
from pde_pareto.problem import meshes
from pde_pareto.problem.parameters import COORDINATES, Parameters
from pde_pareto.problem.parts import NONE, Part, among, union
from pde_pareto.problem.table import Entry
from pde_pareto.runtime.ranks import Ranks

MAX_DEFINED = 1000
_WHOLE = {"region": "domain", "face": "boundary"}
_MEMBERS = {"region": "cells", "face": "facets"}


class Geometry:
    """Everything here is collective."""

    def __init__(self, table: Entry, folder: Path, ranks: Ranks) -> None:
        self.keys = table.table(*meshes.KEYS, "degree", "inner_facets", "axisymmetric", "move")
        degree, inner = self.keys["degree"], self.keys["inner_facets"]
        self.degree = degree.count() if degree else 1
        if self.degree > 2:
            raise degree.expected("1 or 2")
        self.inner_facets = inner.choice("drop", "keep") if inner else None
        self._source = meshes.read_mesh(table, self.keys, folder, ranks)
        self.ranks, self.mesh, self.digest = ranks, self._source.mesh, self._source.digest
        self.dimension: int = self.mesh.topology.dim
        self._parts: dict[str, list[Part]] = {}
        cells = np.arange(self._owned(self.dimension), dtype=np.int32)
        self.domain = Part(self.mesh, "region", "domain", cells, NONE)

    @cached_property
    def boundary(self) -> Part:
        self.mesh.topology.create_connectivity(self.dimension - 1, self.dimension)
        return Part(self.mesh, "face", "boundary", exterior_facet_indices(self.mesh.topology), NONE)

    @cached_property
    def axis(self) -> Part:
        """The outer facets at x = 0."""
        radii = self.mesh.geometry.x[self.boundary.nodes, 0]
        on_axis = self.boundary.subset((abs(radii) <= 1e-9 * self.corners[1, 0]).all(axis=1))
        return replace(on_axis, name="axis")

    @cached_property
    def corners(self) -> Array:
        """The lower and upper corner of the bounding box."""
        points = self.mesh.geometry.x[:, : self.dimension]
        reach = self.ranks.max([np.max(s * points, axis=0, initial=-np.inf) for s in (-1, 1)])
        return reach * [[-1], [1]]

    def extent(self) -> str:
        spans = zip(COORDINATES, self.corners.T + 0.0, strict=False)
        return ", ".join(f"{a:.6g} <= {x} <= {b:.6g}" for x, (a, b) in spans)

    def summary(self) -> str:
        shape = self.mesh.topology.cell_name()
        curved = "curved " * (self.mesh.ufl_domain().ufl_coordinate_element().degree > 1)
        return f"{self.domain.count:,} {curved}{shape} cells in {self.extent()}"

    def parts(self, kind: str) -> list[Part]:
        """All regions or faces. Facets are numbered only if a face is asked for."""
        if kind not in self._parts:
            whole = self._whole(kind)
            parts = []
            for row, group in enumerate(self._source.groups):
                if group.dimension == whole.dimension:
                    members = self._source.members(row)
                    owned = members[members < self._owned(whole.dimension)].astype(np.int32)
                    inner = owned[~among(owned, whole.entities)] if kind == "face" else NONE
                    name = group.name or str(group.number)
                    part = Part(self.mesh, kind, name, owned, inner, group.number)
                    parts.append(part.without_inner() if self.inner_facets == "drop" else part)
            taken = any(folded(part.name) == whole.name for part in parts)
            self._parts[kind] = parts if taken else [*parts, whole]
        return self._parts[kind]

    def define(self, kind: str, table: Entry, parameters: Parameters) -> None:
        """Add the regions or faces of a table: each a condition, or groups to join."""
        if len(entries := table.named()) > MAX_DEFINED:
            raise table.error(f"There are more entries than the limit of {MAX_DEFINED:,}.")
        for name, entry in entries.items():
            if any(part.name == name for part in self.parts(kind)):
                raise entry.error(f"There is a {kind} of this name already. Choose another.")
            if isinstance(entry.content, str) and not self._matches(entry.content, kind):
                whole = self._whole(kind)
                chosen = whole.entities[self._meets(entry, whole, parameters)]
                part = replace(whole, name=name, entities=chosen)
            else:
                part = union(self._listed(entry, [kind]), name)
            if not part.count:
                raise entry.error(
                    f"The {kind} is empty: it has no {_MEMBERS[kind]}, since no midpoint meets the "
                    f"condition. The mesh spans {self.extent()}."
                )
            self.parts(kind).append(part)

    def find(self, entry: Entry, *kinds: str) -> Part:
        """The region or face that an entry names, or the union of a list of them."""
        parts = self._listed(entry, list(kinds))
        if len({part.kind for part in parts}) > 1:
            raise entry.error("List regions or faces, not both.")
        part = parts[0] if len(parts) == 1 else union(parts, ", ".join(p.name for p in parts))
        if 0 < part.inner_count < part.count and self.inner_facets is None:
            raise entry.error(
                f"The {part} holds {part.inner_count:,} interior facets, with a cell on each side, "
                f"besides {part.count - part.inner_count:,} on the boundary. In [mesh], set "
                'inner_facets = "drop" to leave them out, or "keep" to use them too.'
            )
        return part

    def region_or_else_face(self, entry: Entry) -> Part:
        """Like ``find``, but a name that both kinds have means the region."""
        if all(self._matches(item.text(), "region") for item in entry.one_or_more()):
            return self.find(entry, "region")
        return self.find(entry, "region", "face")

    def _listed(self, entry: Entry, kinds: list[str]) -> list[Part]:
        parts = [self._one(item, kinds) for item in entry.one_or_more()]
        for part in parts:
            twins = [other for other in self.parts(part.kind) if other.number == -1]
            if part.name == "1" and twins and twins[0] not in parts:
                warnings.warn(
                    f"The {part} leaves out the {twins[0].count:,} {_MEMBERS[part.kind]} that are "
                    "tagged -1. That mostly means no group, but gmsh gives it to what is reversed "
                    f"in group 1. If they belong to it, add to [{part.kind}s]: name = [1, -1].",
                    stacklevel=1,
                )
        return parts

    def _one(self, entry: Entry, kinds: list[str]) -> Part:
        word = entry.text(f"the name or number of a {' or '.join(kinds)}")
        if word == "domain" and "region" in kinds:
            kinds = ["region"]
        found = [part for kind in kinds for part in self._matches(word, kind)]
        if len(found) > 1:
            found = [part for part in found if part.name == word and not word.isdigit()] or found
        if len(found) > 1:
            options = (f'"{part.kind} {part.number or part.name}"' for part in found)
            raise entry.error(f"{word!r} is ambiguous. Write {' or '.join(options)}.")
        if not found:
            raise entry.error(self._unknown(word, kinds))
        if not found[0].count:
            raise entry.error(
                f"The {found[0]} is empty: it has no {_MEMBERS[found[0].kind]} of the mesh. Check "
                "its physical group (Mesh.SaveAll empties them all in MSH 2.2), and "
                "mesh.inner_facets if it lies inside."
            )
        return found[0]

    def _matches(self, word: str, kind: str) -> list[Part]:
        """By name, else by number; either may follow the word "region" or "face"."""
        parts = self.parts(kind)
        for text in (word, re.sub(rf"(?i)^{kind}\s+", "", word)):
            name = meant(text, {part.name for part in parts})
            found = [part for part in parts if part.name == name]
            if found := found or [part for part in parts if str(part.number) == text]:
                return found
            # A group that gmsh has reversed throughout has the opposite number.
            if found := [p for p in parts if abs(p.number or 0) > 1 and _opposite(p) == text]:
                return found
        return []

    def _unknown(self, word: str, kinds: list[str]) -> str:
        missing = f"There is no {' or '.join(kinds)} {word!r}."
        for other in _WHOLE.keys() - set(kinds):
            if self._matches(word, other) and not word.isdigit():
                return f"{word!r} is a {other}, and a {kinds[0]} is needed here."
        for group in self._source.groups:
            if group.dimension < self.dimension - 1 and folded(group.name) == folded(word):
                return f"{missing} That group holds {'edges' if group.dimension else 'points'}."
        names = [part.name for kind in kinds for part in self.parts(kind)]
        if len(names) == len(kinds) and set(names) <= set(_WHOLE.values()):
            return (
                f"{missing} The mesh has no physical groups of that kind. Add them in the mesher, "
                f'or give a condition in [{kinds[-1]}s], such as {word} = "x < 0.5".'
            )
        return f"{missing} {suggestion(word, names)}"

    def _meets(self, entry: Entry, whole: Part, parameters: Parameters) -> Array:
        if re.fullmatch(r"\s*\w+\s*", entry.content):
            raise entry.error(self._unknown(entry.content, [whole.kind]))
        condition = entry.parsed([*parameters.entries, *COORDINATES], parse_condition)
        condition = parameters.resolved(condition, entry, self.dimension)
        if free := sorted(condition.symbols - set(COORDINATES)):
            raise entry.error(f"A {whole.kind} cannot depend on the free parameter {free[0]}.")
        places = dict(zip(COORDINATES, whole.midpoints.T, strict=True))
        near = 1e-9 * np.ptp(self.corners, axis=0).max() + 1e-14 * np.abs(self.corners).max()
        met = _tolerant(condition, near).evaluate(places)
        return np.broadcast_to(met, len(whole.entities)) != 0

    def _whole(self, kind: str) -> Part:
        return self.domain if kind == "region" else self.boundary

    def _owned(self, dimension: int) -> int:
        return self.mesh.topology.index_map(dimension).size_local


def _opposite(part: Part) -> str:
    return str(-(part.number or 0))


def _tolerant(condition: Expression, distance: float) -> Expression:
    """Sides count as equal within this distance of where they are.

    Midpoints are rounded, so that "x == 0.1" and "x >= 0.1" would miss some of their facets.
    """

    def rewritten(node: Expression, *operands: Expression) -> Expression:
        if node.operation not in COMPARISONS:
            return call(node.operation, *operands) if operands else node
        gap = operands[0] - operands[1]
        slack = distance * sum(call("abs", gap.derivative(x)) for x in COORDINATES)
        tie = call("and", call("le", call("abs", gap), slack), call("lt", slack, 1e300))
        return call(node.operation, call("where", tie, 0, gap), 0)

    return fold([condition], rewritten)[0]
