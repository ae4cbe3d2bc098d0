"""The [mesh] table: a dolfinx mesh, built in or from a file, and its groups."""

import json
import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx.io.utils import distribute_entity_data

from pde_pareto.errors import suggestion
from pde_pareto.expressions.parser import meant
from pde_pareto.fem import compat
from pde_pareto.model import Array
from pde_pareto.problem.formats.files import TAGGED, read_draft, suffix_of
from pde_pareto.problem.formats.reading import memory
from pde_pareto.problem.mesh.elements import Elements, Group, tidied
from pde_pareto.problem.mesh.shapes import SHAPES
from pde_pareto.problem.table import Entry, refuse
from pde_pareto.runtime.ranks import Ranks

MAX_UNKNOWNS = 100_000_000
_BYTES_PER_UNKNOWN = 1000  # less than the mesh, the matrices and any solver take together

_BUILT_IN = {
    "interval": ("interval",),
    "rectangle": ("triangle", "quadrilateral"),
    "box": ("tetrahedron", "hexahedron"),
}
_SIDES = (("left", "right"), ("bottom", "top"), ("front", "back"))
KEYS = ("file", "facets", "tags", "seams", *_BUILT_IN, "cells", "cell_type", "scale")


@dataclass(frozen=True)
class GroupedMesh:
    mesh: Any
    groups: list[Group]
    #: For a row of ``groups``, this rank's cells or facets in it: sorted, ghosts too. Collective.
    members: Callable[[int], Array]
    digest: str = ""


def read_mesh(table: Entry, keys: dict[str, Entry], folder: Path, ranks: Ranks) -> GroupedMesh:
    """Collective. ``keys`` are the entries of the table."""
    sources = [key for key in ("file", *_BUILT_IN) if keys[key]]
    if len(sources) != 1:
        raise table.error("Give exactly one of file, interval, rectangle and box.")
    scale = keys["scale"].positive() if keys["scale"] else 1.0
    if keys["file"]:
        refuse([keys["cells"], keys["cell_type"]], "This is for a built-in mesh. Remove it.")
        return _from_file(keys, folder, scale, ranks)
    refuse([keys["facets"], keys["tags"], keys["seams"]], "This is for a mesh file. Remove it.")
    return _built_in(sources[0], keys, scale, ranks)


def check_unknowns(unknowns: int, entry: Entry, ranks: Ranks) -> None:
    """Refuse a size beyond the limit, or one that cannot fit in memory. Collective."""
    if unknowns > MAX_UNKNOWNS:
        raise entry.error(
            f"This makes more unknowns than the limit of {MAX_UNKNOWNS:,}. Use fewer cells."
        )
    total = int(ranks.sum(memory()))
    if unknowns * _BYTES_PER_UNKNOWN > total:
        raise entry.error(
            f"This makes about {unknowns:,} unknowns, too many for {total / 1e9:.0f} GB of "
            "memory. Use fewer cells, or more machines."
        )


def _built_in(source: str, keys: dict[str, Entry], scale: float, ranks: Ranks) -> GroupedMesh:
    dimension = list(_BUILT_IN).index(source) + 1
    what = f"two corners, such as {[[0] * dimension, [1] * dimension] if dimension > 1 else [0, 1]}"
    corners = scale * np.array(
        [
            [x.number() for x in (corner.items([dimension], what) if dimension > 1 else [corner])]
            for corner in keys[source].items([2], what)
        ]
    )
    if not (corners[0] < corners[1]).all():
        raise keys[source].error("Give the lower corner first, below the other along each axis.")
    cells = keys["cells"]
    if cells and not cells.is_list:
        counts = [cells.count()] * dimension
    else:
        what = f"the number of cells along each axis, such as {[20] * dimension}"
        counts = [item.count() for item in cells.items([dimension], what)]
    check_unknowns(math.prod(count + 1 for count in counts), cells, ranks)
    shapes = _BUILT_IN[source]
    shape = keys["cell_type"].choice(*shapes) if keys["cell_type"] else shapes[0]
    if dimension == 1:
        mesh = dolfinx.mesh.create_interval(ranks.comm, counts[0], corners.ravel())
    else:
        create = dolfinx.mesh.create_rectangle if dimension == 2 else dolfinx.mesh.create_box
        mesh = create(ranks.comm, list(corners), counts, dolfinx.mesh.to_type(shape))

    def side(row: int) -> Array:
        axis, end = divmod(row, 2)
        near = 0.25 * np.ptp(corners[:, axis]) / counts[axis]
        facets = dolfinx.mesh.locate_entities_boundary(
            mesh, dimension - 1, lambda x: np.abs(x[axis] - corners[end, axis]) < near
        )
        return np.sort(facets)

    names = [name for pair in _SIDES[:dimension] for name in pair]
    return GroupedMesh(mesh, [Group(dimension - 1, None, name) for name in names], side)


def _from_file(keys: dict[str, Entry], folder: Path, scale: float, ranks: Ranks) -> GroupedMesh:
    """Rank 0 reads the file, and dolfinx spreads the cells."""
    elements, text = None, b""
    with ranks.together():
        if ranks.rank == 0:
            elements = _read_elements(keys, folder)
            sizes = len(elements.points), len(elements.cells), elements.cells.shape[1]
            text = json.dumps([elements.shape, sizes, elements.groups, elements.digest()]).encode()
    shape, (points, cells, nodes), listed, digest = json.loads(ranks.gather_bytes(text))
    groups = [Group(*group) for group in listed]
    check_unknowns(points, keys["file"], ranks)
    dimension, order = SHAPES[shape].dimension, SHAPES[shape].nodes.index(nodes) + 1
    if elements is None:
        widths = nodes, SHAPES[SHAPES[shape].facet].vertices, 2
        no_cells, no_facets, no_members = (np.empty((0, width), np.int64) for width in widths)
        elements = Elements(np.empty((0, dimension)), shape, no_cells, no_facets, [], no_members)
    element = basix.ufl.element(
        "Lagrange", shape, order, basix.LagrangeVariant.equispaced, shape=(dimension,)
    )
    mesh = dolfinx.mesh.create_mesh(
        ranks.comm,
        elements.cells,
        x=scale * elements.points,
        e=ufl.Mesh(element),
        partitioner=compat.ghosting_partitioner() if ranks.size > 1 else None,
    )

    def members(row: int) -> Array:
        rows = elements.members[elements.members[:, 0] == row, 1]
        if groups[row].dimension == dimension:
            within = np.zeros(cells, bool)
            within[ranks.gather(rows)] = True
            return np.flatnonzero(within[mesh.topology.original_cell_index])
        return _local_facets(mesh, elements.facets[rows])

    return GroupedMesh(mesh, groups, members, digest)


def _local_facets(mesh: Any, vertices: Array) -> Array:
    """This rank's numbers for facets that rank 0 gives by the file's vertices."""
    dimension = mesh.topology.dim - 1
    vertices = np.ascontiguousarray(vertices[(vertices >= 0).all(axis=1)])
    mesh.topology.create_connectivity(dimension, dimension + 1)
    values = np.ones(len(vertices), np.int32)
    local, values = distribute_entity_data(mesh, dimension, vertices, values)
    graph = dolfinx.graph.adjacencylist(local)
    return dolfinx.mesh.meshtags_from_entities(mesh, dimension, graph, values).indices


def _read_elements(keys: dict[str, Entry], folder: Path) -> Elements:
    path = _located(keys["file"], folder)
    if suffix_of(path) not in TAGGED:
        refuse([keys["facets"], keys["tags"]], "This is for XDMF, VTU or dolfin XML. Remove it.")
    more = [_located(entry, folder) for entry in keys["facets"].one_or_more() if entry]
    tags = [entry.text() for entry in keys["tags"].one_or_more() if entry]
    seams = keys["seams"].choice("join", "keep") if keys["seams"] else None
    with Entry(None, f"{keys['file'].key}: {path}").blamed():
        return tidied(read_draft([path, *more], tags), seams)


def _located(entry: Entry, folder: Path) -> Path:
    """The file at a path as Windows would find it: with backslashes, in any letter case."""
    written = entry.text("a path in quotes").replace("\\", "/")
    path = folder
    for step in Path(os.path.expanduser(written)).parts:  # noqa: PTH111  (pathlib's may raise)
        try:
            if (path / step).exists():
                path /= step
                continue
            names = sorted(child.name for child in path.iterdir())
        except (OSError, ValueError):
            names = []
        if (found := meant(step, names)) is None:
            near = suggestion(step, names)
            advice = near if near.startswith("Did") else "The path is relative to the problem file."
            raise entry.error(f"There is no file {folder / written}. {advice}")
        path /= found
    return path
