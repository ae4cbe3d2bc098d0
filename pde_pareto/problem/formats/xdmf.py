"""XDMF as dolfinx writes it, with a grid for each set of tags, and as meshio does.

meshio reads files of one grid only, and dolfinx's reader must be told the names of the grids.
"""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from pde_pareto.errors import ProblemError
from pde_pareto.fem.compat import dolfinx
from pde_pareto.model import Array
from pde_pareto.problem.formats.grids import Grid, candidates, drafted
from pde_pareto.problem.formats.reading import open_hdf5, parse_xml, runs, stored
from pde_pareto.problem.mesh.draft import Draft
from pde_pareto.problem.mesh.shapes import SHAPES
from pde_pareto.problem.text import read_bytes

_SHAPES = {name: name for name in SHAPES} | {
    "polyvertex": "point",
    "polyline": "interval",
    "edge": "interval",
    "wedge": "prism",
    "tri": "triangle",
    "quad": "quadrilateral",
    "tet": "tetrahedron",
    "hex": "hexahedron",
}
# The codes of a mixed topology. Points and lines are followed by their number of nodes.
_MIXED = {
    1: ("point", 1),
    2: ("interval", 2),
    4: ("triangle", 3),
    5: ("quadrilateral", 4),
    6: ("tetrahedron", 4),
    7: ("pyramid", 5),
    8: ("prism", 6),
    9: ("hexahedron", 8),
    34: ("interval", 3),
    35: ("quadrilateral", 9),
    36: ("triangle", 6),
    37: ("quadrilateral", 8),
    38: ("tetrahedron", 10),
    39: ("pyramid", 13),
    40: ("prism", 15),
    41: ("prism", 18),
    48: ("hexahedron", 20),
    50: ("hexahedron", 27),
}


def read_xdmf(paths: Sequence[Path], tags: Sequence[str]) -> Draft:
    """The mesh of the first file, with the groups of all. ``tags`` picks among attributes."""
    grids = (
        _grid(grid, path.parent, tags)
        for path in paths
        for grid in parse_xml(read_bytes(path)).iter("Grid")
        if grid.find("Topology/DataItem") is not None
    )
    draft = drafted(grids, tags)[0]
    draft.ordering = dolfinx.cpp.io.perm_vtk
    return draft


def _grid(grid: ElementTree.Element, folder: Path, tags: Sequence[str]) -> Grid:
    items = {
        attribute.get("Name", ""): item
        for attribute in grid.findall("Attribute[@Center='Cell']")
        for item in attribute.findall("DataItem")
    }
    attributes = {name: _array(items[name], folder) for name in candidates(items, tags)}
    elements = list(_topology(grid, folder))
    return Grid(grid.get("Name", ""), _points(grid, folder), elements, attributes)


def _points(grid: ElementTree.Element, folder: Path) -> Array | None:
    if not (items := grid.findall("Geometry/DataItem")):
        return None
    geometry = grid.findall("Geometry")[0]
    kind = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
    arrays = [_array(item, folder) for item in items]
    if kind in ("X_Y", "X_Y_Z"):
        return np.column_stack([array.ravel() for array in arrays])
    if kind not in ("X", "XY", "XYZ"):
        raise ProblemError(f"Its geometry, {kind}, lists no nodes. Write it as XYZ.")
    listed = arrays[0].ndim == 2 and 1 < arrays[0].shape[1] <= 3
    return arrays[0] if listed else arrays[0].reshape(-1, len(kind))


def _array(item: ElementTree.Element, folder: Path) -> Array:
    text, storage = (item.text or "").strip(), item.get("Format", "XML")
    shape = [int(size) for size in item.attrib["Dimensions"].split()]
    if storage == "XML":
        return np.array(text.split(), float).reshape(shape)
    if storage != "HDF":
        raise ProblemError(f"Its data are stored as {storage}. Write them as HDF or XML.")
    name, _, dataset = text.rpartition(":")
    if not (path := folder / name.replace("\\", "/")).is_file():
        raise ProblemError(f"Its data are in {path}, which is missing. Copy the two together.")
    with open_hdf5(path) as file:
        return stored(file[dataset]).reshape(shape)


def _topology(grid: ElementTree.Element, folder: Path) -> Iterator[tuple[str, Array]]:
    topology = grid.findall("Topology")[0]
    kind = topology.get("TopologyType", topology.get("Type", ""))
    numbers = _array(topology.findall("DataItem")[0], folder).astype(np.int64)
    if kind.lower() != "mixed":
        word, count = re.findall(r"^([a-z]*)_?(\d*)", kind.lower())[0]
        if (shape := _SHAPES.get(word)) is None:
            raise ProblemError(f"Its cell type, {kind}, is not supported.")
        if numbers.ndim == 1:
            cells = int(topology.get("NumberOfElements", 0))
            width = int(count or topology.get("NodesPerElement") or SHAPES[shape].vertices)
            numbers = numbers.reshape((cells, -1) if cells else (-1, width))
        yield shape, numbers
        return
    numbers, position = numbers.ravel(), 0
    while position < len(numbers):
        shape, nodes = _MIXED[numbers[position]]
        header = 2 if numbers[position] <= 2 else 1
        rows = runs(numbers, range(header), position, header + nodes)
        yield shape, rows[:, header:]
        position += rows.size
