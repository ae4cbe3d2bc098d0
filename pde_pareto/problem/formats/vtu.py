"""VTK's unstructured grids, through meshio."""

import io
import re
from collections.abc import Sequence
from contextlib import redirect_stderr
from pathlib import Path
from typing import Any

import numpy as np

from pde_pareto.errors import ProblemError
from pde_pareto.problem.formats.grids import Grid, candidates, drafted
from pde_pareto.problem.formats.reading import refuse_nested_entities, two_meshes
from pde_pareto.problem.mesh.draft import UNGROUPED, Draft, NodeSet
from pde_pareto.problem.text import read_bytes

_SHAPES = {
    "vertex": "point",
    "line": "interval",
    "curve": "interval",
    "triangle": "triangle",
    "quad": "quadrilateral",
    "tetra": "tetrahedron",
    "hexahedron": "hexahedron",
    "wedge": "prism",
    "pyramid": "pyramid",
}


def read_vtu(paths: Sequence[Path], tags: Sequence[str]) -> Draft:
    """The mesh of the first file, with the groups of all. ``tags`` picks among attributes."""
    meshes = [_read(path) for path in paths]
    grids = (_grid(path.name, mesh, tags) for path, mesh in zip(paths, meshes, strict=True))
    draft, attributes = drafted(grids, tags)
    for block in draft.blocks:
        attribute = attributes.get(block.dimension, "")
        if names := _set_names(attribute, block.groups):
            block.groups[block.groups < 0] = UNGROUPED
            keys = set(block.groups.tolist()) - {UNGROUPED}
            draft.names |= {(block.dimension, key): names[key] for key in keys}
    for attribute, values in meshes[0].point_data.items():
        for key, name in enumerate(_set_names(attribute, values)):
            draft.node_sets.append(NodeSet(name, np.flatnonzero(values == key)))
    for mesh in meshes:
        for name, entry in mesh.field_data.items():
            if np.size(entry) == 2 and np.asarray(entry).dtype.kind in "iu":  # gmsh's names
                number, dimension = np.ravel(entry).tolist()
                draft.names[dimension, number] = name
    return draft


def _set_names(attribute: str, values: Any) -> list[str]:
    """meshio writes named sets as one attribute, "steel-copper", whose values count the names."""
    names = attribute.split("-")
    counted = values.dtype.kind == "i" and values.ndim == 1 and values.max(initial=0) < len(names)
    return names if len(names) > 1 and counted else []


def _read(path: Path) -> Any:
    import meshio

    content = read_bytes(path)
    refuse_nested_entities(content)
    pieces = re.findall(rb"""<Piece\b[^>]*NumberOfCells\s*=\s*["']\s*(\d+)""", content)
    if len(pieces) > 1:  # meshio would keep the last one only
        raise two_meshes(f"a piece of {int(count):,} cells" for count in pieces[:3])
    if b"</VTKFile>" not in content[-1000:]:
        raise ValueError("it does not end with </VTKFile>")
    with redirect_stderr(io.StringIO()):  # meshio prints what it skips
        mesh = meshio.vtu.read(path)
    if skipped := int(pieces[0]) - sum(map(len, mesh.cells)):
        raise ProblemError(
            f"{skipped:,} of its cells are of a type that is not supported. Save it with "
            "tetrahedra or triangles."
        )
    return mesh


def _grid(name: str, mesh: Any, tags: Sequence[str]) -> Grid:
    elements = []
    for block in mesh.cells:
        kind = block.type.lower().removeprefix("vtk_lagrange_")
        if (
            shape := next((s for word, s in _SHAPES.items() if kind.startswith(word)), None)
        ) is None:
            raise ProblemError(
                f"Its cell type, {block.type}, is not supported. Save it with tetrahedra or "
                "triangles."
            )
        elements.append((shape, block.data.astype(np.int64)))
    attributes = {
        name: np.concatenate(mesh.cell_data[name]) for name in candidates(mesh.cell_data, tags)
    }
    return Grid(name, mesh.points, elements, attributes)
