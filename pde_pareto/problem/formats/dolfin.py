"""The XML of legacy dolfin, with markers in the mesh's file or in files beside it.

meshio reads no markers of facets, and allocates whatever size a file claims.
"""

import gzip
import io
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from pde_pareto.errors import ProblemError
from pde_pareto.model import Array
from pde_pareto.problem.formats.grids import Grid, candidates, drafted
from pde_pareto.problem.formats.reading import memory, parse_xml, too_large, two_meshes
from pde_pareto.problem.mesh.draft import Draft
from pde_pareto.problem.mesh.shapes import SHAPES
from pde_pareto.problem.text import read_bytes

_CONVERTED = ("physical_region", "facet_region")  # what dolfin-convert writes
_MARKERS = ("mesh_function", "meshfunction", "mesh_value_collection")


def read_dolfin(paths: Sequence[Path], tags: Sequence[str]) -> Draft:
    """Further paths hold markers. ``tags`` picks among the files NAME_TAG.xml beside the mesh."""
    root = _parsed(paths[0])
    if not (meshes := list(root.iter("mesh"))):
        raise ProblemError("It holds no <mesh> of dolfin. Name the mesh's file, not its markers'.")
    if len(meshes) > 1:
        raise two_meshes(f"one of {len(mesh.findall('cells/*')):,} cells" for mesh in meshes)
    shape, axes = meshes[0].attrib["celltype"], "xyz"[: int(meshes[0].attrib["dim"])]
    if shape not in ("interval", "triangle", "tetrahedron"):
        raise ProblemError(f"Its cell type, {shape}, is not supported. Write it as XDMF.")
    points = _listed(meshes[0].findall("vertices")[0], list(axes))
    vertices = [f"v{i}" for i in range(SHAPES[shape].vertices)]
    # dolfin sorts each cell's vertices, and numbers its facets by the vertex that they lack.
    cells = np.sort(_listed(meshes[0].findall("cells")[0], vertices).astype(np.int64), axis=1)
    sources = {"domains": root} | {path.name: _parsed(path) for path in paths[1:]}
    beside = _companions(paths[0], skipped=paths[1:])
    usual = [name for name in _CONVERTED if name in beside]
    sources |= {name: _parsed(beside[name]) for name in candidates(beside, tags or usual)}
    grids = [Grid(paths[0].name, points, [(shape, cells)], {})]
    for name, source in sources.items():
        for of, nodes, values in _markers(source, shape, cells):
            grids.append(Grid(name, None, [(of, nodes)], {name: values}))
    return drafted(grids, tags)[0]


def _content(path: Path, limit: int) -> bytes:
    if read_bytes(path, 2) != b"\x1f\x8b":
        return read_bytes(path, limit)
    with gzip.open(path) as file, io.BytesIO() as content:
        while content.tell() < limit and (chunk := file.read(min(limit, 2**20))):
            content.write(chunk)
        return content.getvalue()


def _parsed(path: Path) -> Element:
    limit = min(memory() // 20, 100 * path.stat().st_size + 10**6)  # meshes compress tenfold
    if len(content := _content(path, limit)) >= limit:
        raise too_large()
    return parse_xml(content.lstrip())


def _companions(mesh: Path, skipped: Sequence[Path]) -> dict[str, Path]:
    """Files NAME_TAG.xml that hold markers, but not those of another mesh, such as NAME_fine."""
    pattern = re.escape(re.sub(r"(?i)\.xml(\.gz)?$", "", mesh.name)) + r"_(.+)\.xml(\.gz)?"
    matches = (re.fullmatch(pattern, path.name) for path in sorted(mesh.parent.iterdir()))
    paths = {match[1]: mesh.parent / match[0] for match in matches if match}
    starts = {name: _content(path, 1000) for name, path in paths.items()}
    others = tuple(f"{name}_" for name, start in starts.items() if b"<mesh " in start)
    return {
        name: path
        for name, path in paths.items()
        if re.search(rb"<mesh_?(function|value_collection)", starts[name])
        and not f"{name}_".startswith(others)
        and path not in skipped
    }


def _table(parent: Element, keys: list[str]) -> Array:
    if len(parent) != int(parent.get("size", len(parent))):
        raise ValueError(
            f"<{parent.tag}> claims {parent.get('size')} entries, and has {len(parent)}"
        )
    words = [child.attrib[key] for child in parent for key in keys]
    if words and "(" in words[-1]:  # meshio writes np.int64(1)
        words = [word.rpartition("(")[2].rstrip(")") for word in words]
    return np.array(words, float).reshape(len(parent), len(keys))


def _listed(parent: Element, keys: list[str]) -> Array:
    """Rows in the order of their index."""
    table = _table(parent, ["index", *keys])
    table = table[np.argsort(table[:, 0])]
    if not np.array_equal(table[:, 0], np.arange(len(table))):
        raise ValueError(f"the indices in <{parent.tag}> have gaps")
    return table[:, 1:]


def _markers(root: Element, shape: str, cells: Array) -> Iterator[tuple[str, Array, Array]]:
    """The shape, vertices and values of marked cells and facets."""
    dimension, facet = SHAPES[shape].dimension, SHAPES[shape].facet
    for markers in (node for node in root.iter() if node.tag in _MARKERS and "dim" in node.attrib):
        of = int(markers.attrib["dim"])
        if of < dimension - 1 or not len(markers) or markers[0].tag in _MARKERS:
            continue
        facets = np.stack([np.delete(cells, i, axis=1) for i in range(dimension + 1)], axis=1)
        if markers.tag == "mesh_value_collection":
            table = _table(markers, ["cell_index", "local_entity", "value"])
            (rows, local), values = table[:, :2].astype(np.int64).T, table[:, 2]
            nodes = cells[rows] if of >= dimension else facets[rows, local]
        else:
            values = _listed(markers, ["value"])[:, 0]
            nodes = cells if of >= dimension else _numbered(facets.reshape(-1, dimension), values)
        if len(nodes) != len(values):
            raise ValueError(f"{len(values):,} markers are beside {len(nodes):,} cells")
        marked = (values != 0) | (of >= dimension)  # 0 fills up a function on all facets
        yield shape if of >= dimension else facet, nodes[marked], values[marked]


def _numbered(facets: Array, values: Array) -> Array:
    """The distinct facets in dolfin's order, which is not in the file.

    Older versions number them as the cells meet them, and newer ones by their vertices. In the
    right order, each marker keeps to the boundary or to the inside; in the wrong one it is strewn.
    """
    distinct, first, count = np.unique(facets, axis=0, return_index=True, return_counts=True)
    if len(distinct) != len(values):
        raise ValueError(f"{len(values):,} markers are beside {len(distinct):,} facets")
    orders = [np.arange(len(first)), np.argsort(first)]
    marker, marked = np.unique(values, return_inverse=True)[1], values != 0

    def disorder(order: Array) -> tuple[int, int]:
        """Facets on the rarer side of their marker; then the vertices that markers touch."""
        outer, total = (
            np.bincount(marker, marked & (count[order] == 1)),
            np.bincount(marker, marked),
        )
        touched = (marker[:, None] * (facets.max() + 1) + distinct[order])[marked]
        return int(np.minimum(outer, total - outer).sum()), len(np.unique(touched))

    newer, older = map(disorder, orders)
    if newer == older and not np.array_equal(values[orders[1]], values):
        raise ProblemError(
            "The numbers of its marked facets depend on dolfin's version, and fit two. Move the "
            "file of the facets away, and give the faces by conditions in [faces]."
        )
    return distinct[orders[older < newer]]
