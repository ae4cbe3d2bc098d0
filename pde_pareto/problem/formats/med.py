"""Salome's MED format. An element is in one family, and a family in any number of groups.

meshio fails on families without groups and on complete cells of order 2, both of which Salome
writes, and it allocates whatever size a dataset claims.
"""

from pathlib import Path
from typing import Any

import numpy as np

from pde_pareto.errors import ProblemError
from pde_pareto.model import Array
from pde_pareto.problem.formats.reading import open_hdf5, stored, text_of, two_meshes
from pde_pareto.problem.mesh.draft import UNGROUPED, Block, Draft, NodeSet

_KINDS = {
    "point": ("PO1",),
    "interval": ("SE2", "SE3"),
    "triangle": ("TR3", "TR6"),
    "quadrilateral": ("QU4", "QU8", "QU9"),
    "tetrahedron": ("TE4", "T10"),
    "hexahedron": ("HE8", "H20", "H27"),
    "prism": ("PE6", "P15", "P18"),
    "pyramid": ("PY5", "P13"),
}
_SHAPES = {kind: shape for shape, kinds in _KINDS.items() for kind in kinds}


def read_med(path: Path) -> Draft:
    with open_hdf5(path) as file:
        meshes = {name: _first_step(mesh) for name, mesh in file["ENS_MAA"].items()}
        if len(meshes) > 1:
            raise two_meshes(
                f"{name!r} of {mesh['NOE/COO'].attrs['NBR']:,} nodes"
                for name, mesh in meshes.items()
            )
        ((name, mesh),) = meshes.items()
        families = mesh.get("FAS") or file.get(f"FAS/{name}") or {}
        draft = Draft(_table(mesh["NOE/COO"]))
        groups = _groups(families.get("ELEME", {}))
        for kind, elements in mesh.get("MAI", {}).items():
            if kind not in _SHAPES:
                raise ProblemError(
                    f"Its cell type, {kind}, is not supported. Mesh it with order 1 or 2, and "
                    "without polygons or polyhedra."
                )
            shape, nodes = _SHAPES[kind], _table(elements["NOD"]).astype(np.int64) - 1
            numbers = stored(elements["FAM"]) if "FAM" in elements else np.zeros(len(nodes), int)
            numbers = numbers.astype(np.int64).reshape(len(nodes))
            # A family that is in no group is a group of its own, by number.
            named = np.isin(numbers, [0, *(n for members in groups.values() for n in members)])
            draft.blocks.append(Block(shape, nodes, np.where(named, UNGROUPED, numbers)))
            for group, members in groups.items():
                draft.add(shape, nodes[np.isin(numbers, members)], group)
        if "FAM" in mesh["NOE"]:
            numbers = stored(mesh["NOE/FAM"])
            for group, members in _groups(families.get("NOEUD", {})).items():
                draft.node_sets.append(NodeSet(group, np.flatnonzero(np.isin(numbers, members))))
    return draft


def _first_step(mesh: Any) -> Any:
    return mesh if "NOE" in mesh else mesh[min(mesh)]


def _table(dataset: Any) -> Array:
    """MED stores a table column by column."""
    return stored(dataset).reshape(int(dataset.attrs["NBR"]), -1, order="F")


def _groups(families: Any) -> dict[str, list[int]]:
    """The numbers of each group's families."""
    groups: dict[str, list[int]] = {}
    for family in families.values():
        if "GRO/NOM" in family:
            names = stored(family["GRO/NOM"])
            for row in np.frombuffer(names.tobytes(), np.uint8).reshape(-1, 80):
                groups.setdefault(text_of(row), []).append(int(family.attrs["NUM"]))
    return groups
