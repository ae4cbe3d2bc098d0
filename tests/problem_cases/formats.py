"""The slab in the formats of other programs, whole and damaged."""

import pickle
import re

import exporting
import meshio
import numpy as np
from launching import python
from meshing import slab

from pde_pareto.runtime.hdf5 import h5py
from problem_cases.geometry import NUMBERS
from problem_cases.slab import CONDITIONS, HEAT, case

NAMED = [
    *(
        f"{writer}-{order}.{end}"
        for order in (1, 2)
        for writer, end in (("gmsh", "inp"), ("gmsh", "med"), ("cae", "inp"), ("cubit", "exo"))
    ),
    *("plane.inp", "plane.med", "bricks.inp", "bricks.med", "meshio.inp", "sets.vtu"),
]
NUMBERED = ["gmsh-1.bdf", "meshio.vtu", "meshio.nas", "old.xml", "new.xml"]
CUT = ["cae-1.inp", "gmsh-1.inp", "gmsh-1.med", "femap-1.bdf", "cubit-1.exo", "meshio.e"]
CUT += ["meshio.vtu", "new.xml"]
HUGE = ["med", "e", "exo", "vtu", "xml", "xdmf", "msh"]

FORMATS = {
    **{name: case(HEAT, mesh=name) for name in NAMED},
    **{name: case(HEAT, *NUMBERS, mesh=name) for name in NUMBERED},
    **{f"femap-{n}": case(HEAT, ("cold", "spc_4"), mesh=f"femap-{n}.bdf") for n in (1, 2)},
    "meshio.e": case(HEAT, mesh="meshio.e", add=CONDITIONS.partition("[faces]")[0]),
    **{f"cut-{name}": case("It is truncated", mesh=f"cut-{name}") for name in CUT},
    **{f"huge.{end}": case("claims more|truncated", mesh=f"huge.{end}") for end in HUGE},
    "huge-range.inp": case(HEAT, mesh="huge-range.inp"),
    **{f"nested.{end}": case("entity", mesh=f"nested.{end}") for end in ("xml", "vtu", "xdmf")},
    "includes-itself": case("over and over", mesh="itself.inp"),
    "includes": case(HEAT, mesh="includes.inp"),
    "two-meshes.med": case("more than one mesh: 'other' of", mesh="two.med"),
    "two-meshes.inp": case("appear twice", mesh="two.inp"),
}


def write_formats(gmsh, folder):
    solid = {"dimension": 3, "MeshSizeFactor": 3}
    for order in (1, 2):
        for end in ("msh", "inp", "med"):
            slab(gmsh, folder / f"gmsh-{order}.{end}", order=order, SaveGroupsOfNodes=1, **solid)
        part = exporting.Part.of(folder / f"gmsh-{order}.msh")
        exporting.abaqus(part, folder / f"cae-{order}.inp")
        exporting.nastran(part, folder / f"femap-{order}.bdf")
        exporting.exodus(part, folder / f"cubit-{order}.exo")
    slab(gmsh, folder / "gmsh-1.bdf", SaveElementTagType=2, BdfFieldFormat=2, **solid)
    for end in ("inp", "med"):
        serendipity = {"order": 2, "boxes": True, "SecondOrderIncomplete": 1}
        slab(gmsh, folder / f"plane.{end}", **serendipity)
        slab(gmsh, folder / f"bricks.{end}", **serendipity, **solid)
    part = exporting.Part.of(folder / "gmsh-1.msh")
    exporting.dolfin(part, folder / "old.xml", old=True)
    exporting.dolfin(part, folder / "new.xml", old=False)
    _write_by_meshio(folder)
    _write_damaged(folder)


def _write_by_meshio(folder):
    mesh = meshio.read(folder / "gmsh-1.msh", "gmsh")
    points, cells, tags = mesh.points, mesh.cells, mesh.cell_data["gmsh:physical"]
    sets = {name: mesh.cell_sets[name] for name in mesh.field_data}
    meshio.Mesh(points, cells, cell_data=mesh.cell_data).write(folder / "meshio.vtu")
    meshio.Mesh(points, cells, cell_data={"nastran:ref": tags}).write(folder / "meshio.nas")
    for name in ("meshio.inp", "sets.vtu"):
        meshio.Mesh(points, cells, cell_sets=sets).write(folder / name)
    ends = {name: np.flatnonzero(points[:, 0] == x) for name, x in (("cold", 0), ("hot", 2))}
    solids = [block for block in cells if block.dim == 3]
    # In a process of its own: the HDF5 in netCDF4's wheel clashes with a system's, once loaded.
    (folder / "mesh.pickle").write_bytes(pickle.dumps(meshio.Mesh(points, solids, point_sets=ends)))
    script = "import pickle; pickle.load(open('mesh.pickle', 'rb')).write('meshio.e')"
    done = python("-c", script, cwd=folder)
    assert done.returncode == 0, done.stderr


def _write_damaged(folder):
    def edited(source, name, old, new):
        content = (folder / source).read_bytes()
        assert re.search(old, content), name
        (folder / name).write_bytes(re.sub(old, new, content, count=1))
        return folder / name

    for name in CUT:
        content = (folder / name).read_bytes()
        (folder / f"cut-{name}").write_bytes(content[: len(content) * 3 // 5])
    trillion = rb"\g<1>1000000000000"
    edited("meshio.vtu", "huge.vtu", rb'(NumberOfPoints=")\d+', trillion)
    edited("new.xml", "huge.xml", rb'(<vertices size=")\d+', trillion)
    edited("x_y_z.xdmf", "huge.xdmf", rb'(Dimensions=")\d+', trillion)
    edited("slab-2.2.msh", "huge.msh", rb"(\$Nodes\s+)\d+", trillion)
    edited("cubit-1.exo", "huge.exo", rb"(?s)(coordx_0)....", b"\\1\x7f\xff\xff\xff")
    edited("cae-1.inp", "huge-range.inp", rb"(internal, generate\s+\d+, )\d+", trillion)
    for source, name in (("gmsh-1.med", "huge.med"), ("meshio.e", "huge.e")):
        with h5py.File(edited(source, name, b"HDF", b"HDF"), "r+") as file:
            key = file.visit(lambda key: key if key.endswith(("/COO", "coord")) else None)
            del file[key]
            file.create_dataset(key, (10**12,), float, chunks=(1000,))
    with h5py.File(edited("gmsh-1.med", "two.med", b"HDF", b"HDF"), "r+") as file:
        file.copy(file["ENS_MAA"][min(file["ENS_MAA"])], "ENS_MAA/other")
    entities = "".join(f'<!ENTITY e{i + 1} "{f"&e{i};" * 10}">' for i in range(9))
    for end in ("xml", "vtu", "xdmf"):
        (folder / f"nested.{end}").write_text(
            f'<!DOCTYPE a [<!ENTITY e0 "a">{entities}]><a>&e9;</a>'
        )
    (folder / "itself.inp").write_text("*INCLUDE, INPUT=itself.inp\n")
    (folder / "includes.inp").write_text("*include, input=gmsh-1.inp\n*STEP\n*END STEP\n")
    (folder / "two.inp").write_text(2 * (folder / "gmsh-1.inp").read_text())
