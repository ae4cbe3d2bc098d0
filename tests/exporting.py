"""A mesh of tetrahedra, written as Abaqus/CAE, Femap, Cubit and dolfin-convert write theirs."""

from typing import NamedTuple

import meshio
import numpy as np
from scipy.io import netcdf_file


class Part(NamedTuple):
    """The slab of ``meshing``. Cells are in VTK's order, and sorted by region."""

    points: np.ndarray
    cells: np.ndarray
    steel: int  # the number of its cells

    @classmethod
    def of(cls, path):
        mesh = meshio.read(path, "gmsh")
        cells = np.vstack([block.data for block in mesh.cells if block.dim == 3])
        copper = mesh.points[cells, 0].mean(axis=1) > 1
        return cls(mesh.points, cells[np.argsort(copper)], int((~copper).sum()))

    def sides(self, x, table):
        """Pairs of a cell and the side of it, from 1, that lies in this plane."""
        on = np.isclose(self.points[self.cells[:, :4], 0], x)
        return np.argwhere(on[:, table].all(axis=2)) + 1


def rows(table):
    return "".join(", ".join(map(str, row)) + "\n" for row in table)


def abaqus(part, path):
    """The part is drawn elsewhere, and its instance is moved and turned into place."""
    x, y, z = part.points.T
    drawn = np.column_stack([y, -x, z]) - [5, 0, 0]
    labels = 10 + 2 * np.arange(len(x))
    cells = np.column_stack([np.arange(len(part.cells)) + 1, labels[part.cells]])
    hot = part.sides(2, [[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]])
    cold = np.isclose(x, 0)
    text = (
        "*Heading\n** Job name: slab\n*Part, name=Slab\n*Node\n"
        + rows([label, *point] for label, point in zip(labels, drawn, strict=True))
        + f"*Element, type=DC3D{part.cells.shape[1]}\n{rows(cells)}"
        + f"*Elset, elset=steel, generate\n1, {part.steel}, 1\n"
        + f"*Elset, elset=_PickedSet2, internal, generate\n{part.steel + 1}, {len(cells)}, 1\n"
        + "** Section: Copper\n*Solid Section, elset=_PickedSet2, material=Copper\n,\n*End Part\n"
        + "*Assembly, name=Assembly\n*Instance, name=Slab-1, part=Slab\n"
        + "5., 0., 0.\n0., 0., 0., 0., 0., 1., 90.\n*End Instance\n"
        + f"*Nset, nset=cold, instance=Slab-1\n{rows([labels[cold]])}"
        + f"*Elset, elset=cold, instance=Slab-1\n{rows([cells[cold[part.cells].any(axis=1), 0]])}"
    )
    sides = sorted(set(hot[:, 1]))
    for side in sides:
        text += f"*Elset, elset=_hot_S{side}, internal, instance=Slab-1\n"
        text += rows([hot[hot[:, 1] == side, 0]])
    text += "*Surface, type=ELEMENT, name=hot\n" + rows((f"_hot_S{s}", f"S{s}") for s in sides)
    path.write_text(text + "*End Assembly\n*Material, name=Copper\n*Conductivity\n400.,\n")


def nastran(part, path):
    """Nodes in large fields and a shifted system, a face of shells, and a face of held nodes."""

    def card(name, *fields):
        words = [f"{field:>8}" for field in fields]
        lines = ["".join(words[start : start + 8]) for start in range(0, len(words), 8)]
        return f"{name:<8}" + "+\n+       ".join(line.ljust(64) for line in lines) + "\n"

    text = "SOL 153\nCEND\nBEGIN BULK\nCORD2R,7,,1.,0.,0.,1.,0.,1.,+C\n+C,2.,0.,0.\n"
    for number, name in ((1, "steel"), (2, "copper"), (3, "hot")):
        text += f"$ Femap Property {number} : {name}\n" + card("PSOLID", number, 1)
    for label, point in enumerate(part.points - [1, 0, 0], 1):
        x, y, z = (f"{value:.9E}".replace("E", "").rjust(16) for value in point)
        text += f"GRID*   {label:>16}{7:>16}{x}{y}\n*       {z}\n"
    for row, cell in enumerate(part.cells):
        text += card("CTETRA", row + 1, 1 + (row >= part.steel), *cell + 1)
    table = np.array([[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]])
    for label, (cell, side) in enumerate(part.sides(2, table) - 1, 9000):
        text += card("CTRIA3", label, 3, *part.cells[cell, table[side]] + 1, "0.")
    text += card("SPC1", 4, 1, *np.flatnonzero(np.isclose(part.points[:, 0], 0)) + 1)
    path.write_text(text + "ENDDATA\n")


def exodus(part, path):
    """Classic netCDF, with named blocks, a side set and a node set."""
    hot = part.sides(2, [[0, 1, 3], [1, 2, 3], [0, 3, 2], [0, 2, 1]]).astype("i4")

    def names(*words):
        return np.array(words, "S33").view("S1").reshape(-1, 33)

    variables = {
        **{f"coord{axis}": values for axis, values in zip("xyz", part.points.T, strict=True)},
        "eb_prop1": np.array([10, 20], "i4"),
        "eb_names": names("steel", "copper"),
        "ss_prop1": np.array([1], "i4"),
        "ss_names": names("hot"),
        "ns_prop1": np.array([1], "i4"),
        "ns_names": names("cold"),
        "connect1": part.cells[: part.steel].astype("i4") + 1,
        "connect2": part.cells[part.steel :].astype("i4") + 1,
        "elem_ss1": hot[:, 0],
        "side_ss1": hot[:, 1],
        "node_ns1": np.flatnonzero(np.isclose(part.points[:, 0], 0)).astype("i4") + 1,
    }
    with netcdf_file(path, "w", version=2) as file:
        for name, values in variables.items():
            axes = [f"{name}_{axis}" for axis in range(values.ndim)]
            for axis, size in zip(axes, values.shape, strict=True):
                file.createDimension(axis, size)
            file.createVariable(name, values.dtype, axes)[:] = values
            if name.startswith("connect"):
                file.variables[name].elem_type = "TETRA"


def dolfin(part, path, *, old):
    """With the two files of markers, whose facets are numbered as by an old or a new dolfin."""

    def markers(name, dimension, values):
        lines = "".join(f'<entity index="{i}" value="{v}"/>\n' for i, v in enumerate(values))
        head = f'<mesh_function type="uint" dim="{dimension}" size="{len(values)}">'
        text = f"<dolfin>{head}\n{lines}</mesh_function></dolfin>\n"
        path.with_stem(f"{path.stem}_{name}").write_text(text)

    meshio.dolfin.write(path, meshio.Mesh(part.points, [("tetra", part.cells)]))
    cells = np.sort(part.cells).tolist()
    facets = list(dict.fromkeys((*c[:i], *c[i + 1 :]) for c in cells for i in range(4)))
    x = part.points[np.array(facets if old else sorted(facets)), 0]
    markers("physical_region", 3, 1 + (np.arange(len(cells)) >= part.steel))
    markers("facet_region", 2, np.isclose(x, 0).all(axis=1) + 2 * np.isclose(x, 2).all(axis=1))
