"""The slab of ``meshing`` in every form that the cases name."""

import re
import shutil

import meshio
import numpy as np
from meshing import between, by_dolfinx, by_meshio, model, ring, slab

OLD = {"MshFileVersion": 2.2}
FORMATS = {"4.1": {}, "4.1-binary": {"Binary": 1}, "2.2": OLD, "2.2-binary": OLD | {"Binary": 1}}
CELLS = {
    "quadrilaterals": {"boxes": True},
    "curved-triangles": {"order": 2},
    "curved-quadrilaterals": {"order": 2, "boxes": True},
    "tetrahedra": {"dimension": 3},
    "hexahedra": {"dimension": 3, "boxes": True, "MeshSizeFactor": 3},
    "curved-tetrahedra": {"dimension": 3, "order": 2},
    "curved-hexahedra": {"dimension": 3, "order": 2, "boxes": True, "MeshSizeFactor": 3},
}
GERMAN = {"steel": "Stahl", "copper": "Kupfer grün", "cold": "Kühler", "hot": "heiß"}


def write_meshes(gmsh, folder):
    def scatter_numbers():
        tags = gmsh.model.mesh.getNodes()[0]
        gmsh.model.mesh.renumberNodes(tags, 1000 + 7 * np.random.default_rng(0).permutation(tags))

    def add_stray_nodes():
        gmsh.model.mesh.addNodes(2, 1, [500, 501], [9, 9, 9, 0.5, 0.5, 0])

    def recombine_steel():
        gmsh.model.mesh.setRecombine(2, between(gmsh, 2, 0, 1)[0])
        gmsh.model.mesh.generate(2)

    in_every_format = {
        "slab": {},
        "two-groups": {"groups": [(2, "metal", (0, 2)), (1, "ends", (0, 0), (2, 2))]},
        "scattered": {"edit": scatter_numbers},
        "stray": {"edit": add_stray_nodes},
        "ungrouped": {"names": {}},
    }
    for name, options in in_every_format.items():
        for suffix, layout in FORMATS.items():
            slab(gmsh, folder / f"{name}-{suffix}.msh", **options, **layout)
    for name, options in {
        **CELLS,
        "slab": {},
        "raised": {"z": 0.25},
        "millimetres": {"ScalingFactor": 1000},
        "unnamed": {"names": dict.fromkeys(GERMAN, "")},
        "german": {"names": GERMAN},
        "parametric": {"SaveParametric": 1},
        "parametric-2.2": {"SaveParametric": 1} | OLD,
        "save-all": {"SaveAll": 1, "names": {name: name for name in ("copper", "cold", "hot")}},
        "save-all-2.2": {"SaveAll": 1} | OLD,
        "inner": {"groups": [(1, "ends", (1, 1), (2, 2))]},
        "inner-3d": {"dimension": 3, "groups": [(2, "ends", (1, 1), (2, 2))]},
        "mixed": {"edit": recombine_steel},
        "apart": {"joined": False},
        "skin": {"dimension": 3, "names": {}, "groups": [(2, "skin", (0, 2))]},
        "serendipity": {"order": 2, "boxes": True, "SecondOrderIncomplete": 1},
        "version-4.0": {"MshFileVersion": 4.0},
    }.items():
        slab(gmsh, folder / f"{name}.msh", **options)
    ring(gmsh, folder / "ring.msh", 1)
    with model(gmsh):
        gmsh.write(str(folder / "unmeshed.msh"))
    _write_xdmf(folder)
    _write_edited(folder)


def _write_xdmf(folder):
    by_dolfinx(folder / "dolfinx.xdmf", "triangle")
    by_dolfinx(folder / "dolfinx-hexahedra.xdmf", "hexahedron")
    by_meshio(folder / "slab.msh", folder / "meshio.xdmf")
    by_meshio(folder / "slab.msh", folder / "meshio-xml.xdmf", data_format="XML")
    by_meshio(folder / "slab.msh", folder / "cells.xdmf", ["triangle"])
    by_meshio(folder / "slab.msh", folder / "facets.xdmf", ["line"])
    by_meshio(folder / "curved-tetrahedra.msh", folder / "curved.xdmf")
    by_meshio(folder / "mixed.msh", folder / "mixed.xdmf")
    for name in ("orphan", "short-data", "short"):
        by_meshio(folder / "slab.msh", folder / f"{name}.xdmf")
    (folder / "orphan.h5").unlink()
    for path in (folder / "short-data.h5", folder / "short.xdmf"):
        path.write_bytes(path.read_bytes()[:300])
    mesh = meshio.read(folder / "meshio.xdmf")
    mesh.cell_data["owner"] = [np.ones(len(block), int) for block in mesh.cells]
    mesh.write(folder / "two-attributes.xdmf")


def _write_edited(folder):
    """Files that were cut short, moved, or saved again by another program."""
    for suffix in FORMATS:
        content = (folder / f"slab-{suffix}.msh").read_bytes()
        (folder / f"short-{suffix}.msh").write_bytes(content[: len(content) * 3 // 4])
    text = (folder / "slab-2.2.msh").read_text()
    german = (folder / "german.msh").read_text(encoding="utf-8")
    nodes, elements = text.split("$Elements")
    for name, content in {
        "windows": german.replace("\n", "\r\n").encode("cp1252"),
        "utf-16": german.encode("utf-16"),
        "commas": re.sub(r"(?<=\d)\.(?=\d{3})", ",", text).encode(),
        "lost-node": text.replace("\n1 0 0 0\n", "\n999 0 0 0\n").encode(),
        "flat": "$Elements".join(
            [nodes, re.sub(r"(\d+) \d+(\n\$End)", r"\1 \1\2", elements)]
        ).encode(),
        "empty": b"",
    }.items():
        (folder / f"{name}.msh").write_bytes(content)
    (folder / "parts").mkdir()
    shutil.copy(folder / "slab.msh", folder / "parts" / "new slab.msh")
    (folder / "slab.step").write_text("ISO-10303-21;")
