"""The tidy mesh that is made of a file's draft."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pde_pareto.errors import ProblemError
from pde_pareto.model import Array
from pde_pareto.problem.mesh import defects
from pde_pareto.problem.mesh.cells import Cells
from pde_pareto.problem.mesh.conversion import halved, uniform_cells
from pde_pareto.problem.mesh.draft import UNGROUPED, UNNUMBERED, Block, Draft
from pde_pareto.problem.mesh.shapes import SHAPES


class Group(NamedTuple):
    dimension: int
    number: int | None
    name: str


@dataclass(frozen=True)
class Elements:
    """Distinct cells of one type, the facets that are in groups, and only the points they use."""

    points: Array  # (count, dimension)
    shape: str
    cells: Array
    facets: Array  # vertices only
    groups: list[Group]  # with those of edges and points, which have no members
    members: Array  # pairs of a row of ``groups`` and a row of ``cells`` or ``facets``

    def digest(self) -> str:
        digest = hashlib.sha256(repr((self.shape, self.groups)).encode())
        for array in (self.points, self.cells, self.facets, self.members):
            digest.update(array.tobytes())
        return digest.hexdigest()


def tidied(draft: Draft, seams: str | None = None) -> Elements:
    """Check and merge the blocks. ``seams`` is "join" or "keep", or None for a warning."""
    draft = _validated(draft)
    dimension = max(block.dimension for block in draft.blocks)
    if seams == "join":
        draft = _welded(draft, dimension)
    listed = [block for block in draft.blocks if block.dimension == dimension]
    points, cell_blocks = uniform_cells(draft, listed)
    shape = cell_blocks[0].shape
    nodes, cell_members = _distinct(cell_blocks)
    used = np.bincount(nodes.ravel(), minlength=len(points)) > 0
    renumbered = np.where(used, np.cumsum(used) - 1, -1)
    cells = Cells(_flattened(points[used], dimension), shape, renumbered[nodes])
    defects.check(cells, seams=seams != "keep")

    _add_node_sets(draft, cells, np.flatnonzero(used))
    facet = SHAPES[shape].facet
    facet_blocks = list(_facet_blocks(draft, facet))
    none = Block(facet, np.empty((0, SHAPES[facet].vertices), np.int64), np.empty(0, np.int64))
    facets, facet_members = _distinct([none, *(b for b in facet_blocks if b.shape == facet)])

    keys = {(block.dimension, key) for block in draft.blocks for key in _keys(block)}
    ordered = sorted(keys | draft.names.keys())
    groups = [
        Group(of, key if key < UNNUMBERED else None, draft.names.get((of, key), ""))
        for of, key in ordered
    ]
    for members, of in ((cell_members, dimension), (facet_members, dimension - 1)):
        own = [key for its_dimension, key in ordered if its_dimension == of]
        before = sum(group.dimension < of for group in groups)
        members[:, 0] = before + np.searchsorted(np.array(own, np.int64), members[:, 0])
    _check_facets(draft, facet_blocks, cells, renumbered)
    members = np.vstack([facet_members, cell_members])
    return Elements(cells.points, shape, cells.nodes, renumbered[facets], groups, members)


def _validated(draft: Draft) -> Draft:
    blocks = [block for block in draft.blocks if len(block.nodes)]
    if not any(block.dimension for block in blocks):
        raise ProblemError(
            "It holds no cells: it is truncated, or was not meshed. Mesh the geometry, and save it."
        )
    listed = [block.nodes for block in blocks] + [s.rows for s in draft.node_sets if len(s.rows)]
    if any(rows.min() < 0 or rows.max() >= len(draft.points) for rows in listed):
        raise ProblemError("An element refers to a node that is not in the file. Export it again.")
    if any(block.nodes.shape[1] < SHAPES[block.shape].vertices for block in blocks):
        raise ProblemError("An element has too few nodes for its type. Export it again.")
    used = np.zeros((len(draft.points), 1), bool)
    for block in blocks:
        used[block.nodes] = True
    points = np.where(used, draft.points, 0).astype(float)
    if not (np.abs(points) < 1e50).all():
        raise ProblemError("A node's coordinate is NaN or absurdly large. Export it again.")
    if points.shape[1] < max(block.dimension for block in blocks):
        raise ProblemError("Its nodes have too few coordinates for its cells. Export it again.")
    return replace(draft, points=points, blocks=blocks, names=dict(draft.names))


def _welded(draft: Draft, dimension: int) -> Draft:
    edges = np.vstack([b.nodes[:, :2] for b in draft.blocks if b.dimension == dimension])
    used = np.flatnonzero(np.bincount(np.concatenate([b.nodes.ravel() for b in draft.blocks])))
    first = np.arange(len(draft.points))
    first[used] = used[defects.coincident(draft.points[used], np.searchsorted(used, edges))]
    return replace(
        draft,
        blocks=[block._replace(nodes=first[block.nodes]) for block in draft.blocks],
        node_sets=[nodes._replace(rows=first[nodes.rows]) for nodes in draft.node_sets],
    )


def _keys(block: Block) -> set[int]:
    changes = np.append(True, block.groups[1:] != block.groups[:-1])
    return set(block.groups[changes].tolist()) - {UNGROUPED}


def _add_node_sets(draft: Draft, cells: Cells, original: Array) -> None:
    """Each stands for the outer facets that it spans, or else for the inner ones.

    It is left out if a group of cells or facets has its name, as it only lists that group's nodes.
    """
    if not draft.node_sets:
        return
    names = {name.casefold() for (of, _), name in draft.names.items() if of >= cells.dimension - 1}
    facet_blocks = [block for block in draft.blocks if block.dimension == cells.dimension - 1]
    numbers = set().union(*map(_keys, facet_blocks))
    outer = cells.facets.sharing == 1
    kinds = [original[cells.vertices(np.flatnonzero(kind))] for kind in (outer, ~outer)]
    for name, rows, number in draft.node_sets:
        if name.casefold() in names:
            continue
        within = np.zeros(len(draft.points), bool)
        within[rows] = True
        for vertices in kinds:
            touching = vertices[within[vertices[:, 0]]]
            if len(spanned := touching[within[touching].all(axis=1)]):
                draft.add_facets(spanned, name, None if number in numbers else number)
                break
        else:
            draft.add("point", rows[:, None], name)


def _facet_blocks(draft: Draft, facet: str) -> Iterator[Block]:
    """The vertices of the facets that are in groups."""
    for block in draft.blocks:
        grouped = block.groups != UNGROUPED
        if block.dimension == SHAPES[facet].dimension and grouped.any():
            vertices = block.nodes[grouped, : SHAPES[block.shape].vertices]
            block = Block(block.shape, vertices, block.groups[grouped])
            yield halved(block) if (block.shape, facet) == ("quadrilateral", "triangle") else block


def _check_facets(draft: Draft, blocks: list[Block], cells: Cells, renumbered: Array) -> None:
    lost: dict[int, list[Array]] = {}
    for shape in sorted({block.shape for block in blocks}):
        vertices, members = _distinct([block for block in blocks if block.shape == shape])
        found = (renumbered[vertices] >= 0).all(axis=1)
        found[found] = cells.has_facets(renumbered[vertices[found]])
        keys, rows = members[~found[members[:, 1]]].T
        for key in sorted(set(keys.tolist())):
            corners = draft.points[vertices[rows[keys == key]], : cells.dimension]
            lost.setdefault(key, []).append(corners)
    for key, pieces in lost.items():
        total = sum(int(np.count_nonzero(block.groups == key)) for block in blocks)
        name = draft.names.get((cells.dimension - 1, key)) or str(key)
        defects.warn_of_lost_facets(name, pieces, total)


def _distinct(blocks: list[Block]) -> tuple[Array, Array]:
    """Each element once, and pairs of a group's number and an element's row."""
    nodes = np.vstack([block.nodes for block in blocks]).astype(np.int64)
    groups = np.concatenate([block.groups for block in blocks]).astype(np.int64)
    keys = np.sort(nodes[:, : SHAPES[blocks[0].shape].vertices], axis=1)
    order = np.lexsort(keys.T)
    first = np.ones(len(order), bool)
    first[1:] = np.diff(keys[order], axis=0).any(axis=1)
    members = np.column_stack([groups[order], np.cumsum(first) - 1])
    return nodes[order[first]], members[members[:, 0] != UNGROUPED]


def _flattened(points: Array, dimension: int) -> Array:
    """Drop the constant coordinates that files give to a mesh of fewer than three dimensions."""
    extent = np.ptp(points, axis=0)
    if (extent[dimension:] > 1e-6 * extent.max()).any():
        cells, place, group = (
            ("lines", "along the x axis", "Surface")
            if dimension == 1
            else ("surface elements", "in a plane of constant z", "Volume")
        )
        raise ProblemError(
            f"Its cells are {cells} that do not lie {place}. If they bound the part, add a "
            f"Physical {group} and mesh it in {dimension + 1}D: once there is a physical group, "
            "gmsh saves only the elements in groups. Otherwise rotate the mesh."
        )
    return np.ascontiguousarray(points[:, :dimension], dtype=float)
