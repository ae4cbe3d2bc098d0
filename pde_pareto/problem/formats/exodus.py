"""Exodus II, as Cubit writes it: element blocks are regions, and side sets and node sets faces.

meshio reads neither the side sets nor the blocks' names and numbers.
"""

import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pde_pareto.errors import ProblemError
from pde_pareto.model import Array
from pde_pareto.problem.formats.reading import open_hdf5, stored, text_of, too_large
from pde_pareto.problem.mesh.draft import Draft, NodeSet
from pde_pareto.problem.mesh.shapes import SHAPES
from pde_pareto.problem.text import read_bytes

_SHAPES = {
    "point": "SPH|CIR",
    "interval": "BAR|BEA|TRU|EDG|ROD|SHELL[23]$",
    "triangle": "TRI",
    "quadrilateral": "QUA|SHE",
    "tetrahedron": "TET",
    "hexahedron": "HEX",
    "prism": "WED",
    "pyramid": "PYR",
}
# The vertices of sides 1, 2 and so on.
_SIDES = {
    "interval": "0 1",
    "triangle": "01 12 20",
    "quadrilateral": "01 12 23 30",
    "tetrahedron": "013 123 032 021",
    "hexahedron": "0154 1265 2376 0473 0321 4567",
    "prism": "0143 1254 0352 021 345",
    "pyramid": "014 124 234 304 0321",
}
_NEEDED = re.compile(r"coord[xyz]?|(connect|elem_ss|side_ss|node_ns)\d+|(eb|ss|ns)_(prop1|names)")


class _Elements(NamedTuple):
    kind: str
    shape: str
    nodes: Array


def read_exodus(path: Path) -> Draft:
    data, kinds = {}, {}
    for name, values, kind in _variables(path):
        data[name], kinds[name] = values, (kind.decode() if isinstance(kind, bytes) else kind)
    axes = [data[f"coord{x}"] for x in "xyz" if f"coord{x}" in data]
    draft = Draft(np.column_stack(axes) if axes else data["coord"].T)
    blocks = []
    for variable, name, number in _sets(data, "eb", "connect"):
        kind = kinds[variable].strip("\0 ").upper()
        if (shape := next((s for s, p in _SHAPES.items() if re.match(p, kind)), None)) is None:
            raise ProblemError(f"Its cell type, {kind}, is not supported. Mesh it again without.")
        blocks.append(_Elements(kind, shape, data[variable].astype(np.int64) - 1))
        draft.add(shape, blocks[-1].nodes, name, number)
    _add_side_sets(draft, data, blocks)
    for variable, name, number in _sets(data, "ns", "node_ns"):
        rows = data[variable].astype(np.int64) - 1
        draft.node_sets.append(NodeSet(name or f"nodeset_{number}", rows, number))
    return draft


def _add_side_sets(draft: Draft, data: dict[str, Array], blocks: list[_Elements]) -> None:
    every_side = [values for name, values in data.items() if name.startswith("side_ss")]
    solid = any(SHAPES[block.shape].dimension == 3 for block in blocks)
    # Triangles in space may be numbered as shells are, whose first two sides are their faces.
    in_space = draft.points.shape[1] == 3 and (solid or all((s > 2).all() for s in every_side))
    for variable, name, number in _sets(data, "ss", "elem_ss"):
        rows, sides = data[variable].astype(np.int64) - 1, data[variable.replace("elem", "side")]
        found = 0
        for kind, shape, nodes in blocks:
            table = _SIDES.get(shape, "").split()
            if "SHELL" in kind or (shape == "triangle" and in_space):
                table = ["0123"[: SHAPES[shape].vertices]] * 2 + table
            for side, vertices in enumerate(table, 1):
                chosen = rows[(sides == side) & (rows >= 0) & (rows < len(nodes))]
                draft.add_facets(nodes[chosen][:, [*map(int, vertices)]], name, number)
                found += len(chosen)
            rows = rows - len(nodes)
        if found < len(rows):
            raise ValueError(f"side set {number} has sides that no element has")


def _sets(data: dict[str, Array], prefix: str, stem: str) -> Iterator[tuple[str, str, int]]:
    """The variable, name and number of each block or set that is not empty."""
    names, numbers = data.get(f"{prefix}_names", ()), data.get(f"{prefix}_prop1", ())
    for index in sorted(int(name[len(stem) :]) for name in data if name.startswith(stem)):
        name = text_of(names[index - 1]) if index <= len(names) else ""
        yield f"{stem}{index}", name, int(numbers[index - 1]) if index <= len(numbers) else index


def _variables(path: Path) -> Iterator[tuple[str, Array, Any]]:
    """Name, values and element type, from any of netCDF's three containers."""
    start = read_bytes(path, 4)
    if start == b"\x89HDF":
        with open_hdf5(path) as file:
            for name in filter(_NEEDED.fullmatch, file):
                yield name, stored(file[name]), file[name].attrs.get("elem_type")
    elif start in (b"CDF\x01", b"CDF\x02"):
        from scipy.io import netcdf_file

        # Unlike netCDF's own library, which reads zeros there, this notices a missing end.
        with netcdf_file(io.BytesIO(read_bytes(path))) as file:
            for name in filter(_NEEDED.fullmatch, file.variables):
                variable = file.variables[name]
                yield name, variable.data, getattr(variable, "elem_type", None)
    elif start == b"CDF\x05":
        yield from _with_64_bit_data(path)
    else:
        raise ProblemError("It is empty or not an Exodus file. Export it again.")


def _with_64_bit_data(path: Path) -> Iterator[tuple[str, Array, Any]]:
    try:
        import netCDF4
    except ImportError:
        raise ProblemError(
            "It is netCDF with 64-bit data. To read that: pip install 'pde-pareto[exodus]'"
        ) from None
    with netCDF4.Dataset(path) as file:
        file.set_auto_mask(False)
        if sum(v.size * v.dtype.itemsize for v in file.variables.values()) > path.stat().st_size:
            raise too_large()
        for name in filter(_NEEDED.fullmatch, file.variables):
            yield name, file[name][...], getattr(file[name], "elem_type", None)
