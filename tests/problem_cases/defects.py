"""Meshes of the slab that are defective, or sound but unusual."""

import re

import meshio
import numpy as np
from meshing import between, model, slab

from problem_cases.geometry import NUMBERS
from problem_cases.slab import CONDITIONS, HEAT, case, in_mesh

OLD = {"MshFileVersion": 2.2}
POINTS = np.array([[x, y, 0] for y in (0, 1) for x in (0, 1, 2)], float)
TRIANGLES = np.array([[0, 1, 4], [0, 4, 3], [1, 2, 5], [1, 5, 4]])
QUADRILATERALS = np.array([[0, 1, 4, 3], [1, 2, 5, 4]])
SIDES = np.array([[0, 3], [2, 5]])
SALOME = "[regions]\nsteel = -6\ncopper = -7\n[faces]\ncold = -8\nhot = -9"


def by_conditions(expected, mesh, *edits, **more):
    return case(expected, *edits, mesh=mesh, add=CONDITIONS, **more)


DEFECTS = {
    # The copper hangs on the steel by one node. Without a flux, the answer is known all the same.
    "seam": by_conditions(
        20,
        "seam.xdmf",
        ("flux = 3", "flux = 0"),
        ('mean = "hot"', 'mean = "hot"\nscale = "k/2"'),
        warning="a seam of length 1 at x = 1, 0 <= y <= 1, where 2 facets",
    ),
    "seam-joined": by_conditions(HEAT, "seam.xdmf", in_mesh('seams = "join"')),
    "overlap": by_conditions("area 0.25 would count twice, at 0.25 <= x <= 0.75", "overlap.xdmf"),
    "overlap-3d": case("overlap others.*volume 0.[45]", mesh="overlap-3d.msh"),
    "folded": by_conditions("overlap others", "folded.xdmf"),
    "tangled": case(
        20,
        ("flux = 3", "flux = 0"),
        ('mean = "hot"', 'mean = "hot"\nscale = "k/2"'),
        mesh="tangled.xdmf",
        add='[regions]\nsteel = "x < 1"\ncopper = "x > 1"\n[faces]\ncold = "x == 0"\nhot = "x > 1"',
        warning="1 of the mesh's 2 cells are tangled.* 1 <= x <= 2",
    ),
    "lost-facets": case(
        HEAT,
        mesh="lost-facets.msh",
        warning="2 of the 4 facets of the group 'hot', of length 1, .* 0.5 <= x <= 1.5, y = 1",
    ),
    "two-meshes-msh": case("more than one mesh", mesh="two.msh"),
    "two-meshes-xdmf": by_conditions("more than one mesh: 'a' of 4 cells and 'b'", "two.xdmf"),
    "negative-tags": case(HEAT, mesh="salome.xdmf", add=SALOME),
    "reversed-curves": case(HEAT, *NUMBERS, mesh="reversed.xdmf"),
    "minus-one": case(
        HEAT,
        *NUMBERS,
        mesh="minus-one.xdmf",
        warning="face '1' leaves out the 1 facets that are tagged -1",
    ),
    "msh-2.0": case(HEAT, mesh="2.0.msh"),
    "msh-2.200000": case(HEAT, mesh="2.200000.msh"),
    **{f"xdmf-{name}": by_conditions(HEAT, f"{name}.xdmf") for name in ("x_y_z", "flat", "tri_6")},
    **{
        f"{name}-{order}": case(HEAT, mesh=f"{name}-{order}.msh")
        for name in ("prisms", "hybrid")
        for order in ("linear", "serendipity", "complete")
    },
    "hexahedra-20": case(HEAT, mesh="hexahedra-20.msh"),
}


def item(array, flat=False):
    array = np.ravel(array) if flat else np.asarray(array)
    numbers, shape = (" ".join(map(str, row)) for row in (array.ravel(), array.shape))
    return f'<DataItem Dimensions="{shape}">{numbers}</DataItem>'


def grid(kind, cells, points=None, tags=None, name="a", geometry=None, flat=False):
    if points is not None:
        geometry = f'<Geometry GeometryType="XYZ">{item(points, flat)}</Geometry>'
    attribute = f'<Attribute Name="tags" Center="Cell">{item(tags)}</Attribute>' if tags else ""
    topology = f'<Topology TopologyType="{kind}">{item(cells, flat)}</Topology>'
    return f'<Grid Name="{name}">{topology}{geometry or ""}{attribute}</Grid>'


def write_defects(gmsh, folder):
    _write_xdmf(folder)

    def add_loose_curve():
        ends = [gmsh.model.occ.addPoint(x, 1, 0) for x in (0.5, 1.5)]
        hot, loose = between(gmsh, 1, 2, 2), gmsh.model.occ.addLine(*ends)
        gmsh.model.occ.synchronize()
        gmsh.model.addPhysicalGroup(1, [*hot, loose], name="hot")
        gmsh.model.mesh.clear()
        gmsh.model.mesh.generate(2)

    def add_insert():
        insert = gmsh.model.occ.addBox(0.5, 0, 0, 0.5, 1, 1)
        gmsh.model.occ.synchronize()
        gmsh.model.addPhysicalGroup(3, [insert], name="insert")
        gmsh.model.mesh.clear()
        gmsh.model.mesh.generate(3)

    names = {name: name for name in ("steel", "copper", "cold")}
    slab(gmsh, folder / "lost-facets.msh", names=names, edit=add_loose_curve)
    slab(gmsh, folder / "overlap-3d.msh", dimension=3, edit=add_insert)
    incomplete = {"order": 2, "SecondOrderIncomplete": 1, "MeshSizeFactor": 3}
    slab(gmsh, folder / "hexahedra-20.msh", dimension=3, boxes=True, **incomplete)
    for order, options in {
        "linear": {},
        "serendipity": {"ElementOrder": 2, "SecondOrderIncomplete": 1},
        "complete": {"ElementOrder": 2},
    }.items():
        extruded(gmsh, folder / f"prisms-{order}.msh", hybrid=False, **options)
        extruded(gmsh, folder / f"hybrid-{order}.msh", hybrid=True, **options)
    text = (folder / "slab-2.2.msh").read_text()
    (folder / "2.200000.msh").write_text(text.replace("2.2 0 8", "2.200000 0 8"))
    # Its names have no dimension, so that a number belongs to one group.
    mesh = meshio.read(folder / "slab-2.2.msh", "gmsh")
    for block, tags in zip(mesh.cells, mesh.cell_data["gmsh:physical"], strict=True):
        tags += 10 * block.dim
    mesh.field_data = {n: [tag + 10 * of, of] for n, (tag, of) in mesh.field_data.items()}
    mesh.write(path := folder / "2.0.msh", "gmsh22", binary=False)
    path.write_text(re.sub(r'(?m)^\d (\d+ ")', r"\1", path.read_text()).replace("2.2 0", "2 0"))
    (folder / "two.msh").write_text(text + (folder / "flat.msh").read_text())


def extruded(gmsh, path, *, hybrid, **options):
    """Prisms; or hexahedra in the steel, tetrahedra in the copper, and pyramids between."""
    with model(gmsh) as part:
        bases = [part.occ.addRectangle(x, 0, 0, 1, 1) for x in (0, 1)]
        part.occ.fragment([(2, bases[0])], [(2, bases[1])])
        if hybrid:
            part.occ.extrude([(2, base) for base in bases], 0, 0, 1)
        else:
            part.occ.extrude([(2, base) for base in bases], 0, 0, 1, [2], recombine=True)
        part.occ.synchronize()
        if hybrid:
            for curve in between(gmsh, 1, 0, 1):
                part.mesh.setTransfiniteCurve(curve, 3)
            for surface in between(gmsh, 2, 0, 1):
                part.mesh.setTransfiniteSurface(surface)
                part.mesh.setRecombine(2, surface)
            part.mesh.setTransfiniteVolume(between(gmsh, 3, 0, 1)[0])
        groups = {"steel": (3, 0, 1), "copper": (3, 1, 2), "cold": (2, 0, 0), "hot": (2, 2, 2)}
        for name, (of, *span) in groups.items():
            part.addPhysicalGroup(of, between(gmsh, of, *span), name=name)
        for option, value in ({"MeshSizeMin": 0.7, "MeshSizeMax": 0.7} | options).items():
            gmsh.option.setNumber(f"Mesh.{option}", value)
        part.mesh.generate(3)
        gmsh.write(str(path))


def _write_xdmf(folder):
    def moved(row, place):
        return np.where(np.arange(6)[:, None] == row, [*place, 0], POINTS)

    def tagged(cells, sides, facets=SIDES, points=POINTS):
        return grid("Triangle", TRIANGLES, points, cells) + grid("Polyline", facets, tags=sides)

    doubled = np.vstack([POINTS, POINTS[4]]), np.vstack([TRIANGLES[:3], [1, 5, 6]])
    insert = POINTS[[0, 1, 4, 3]] / 2 + [0.25, 0.25, 0]
    columns = "".join(map(item, POINTS.T))
    middles = (POINTS[TRIANGLES] + POINTS[np.roll(TRIANGLES, -1, axis=1)]).reshape(-1, 3) / 2
    middles, which = np.unique(middles, axis=0, return_inverse=True)
    curved = np.hstack([TRIANGLES, 6 + which.reshape(-1, 3)]), np.vstack([POINTS, middles])
    for name, grids in {
        "seam": grid("Triangle", doubled[1], doubled[0]),
        "overlap": grid("Quadrilateral", [*QUADRILATERALS, [6, 7, 8, 9]], [*POINTS, *insert]),
        "folded": grid("Triangle", TRIANGLES, moved(2, (1.2, 0.8))),
        "tangled": grid("Quadrilateral", QUADRILATERALS, moved(5, (1.3, 0.3))),
        "two": grid("Triangle", TRIANGLES, POINTS)
        + grid("Triangle", TRIANGLES, 3 * POINTS, name="b"),
        "salome": tagged([-6, -6, -7, -7], [-8, -9]),
        "reversed": tagged([1, -1, 2, -2], [1, -2]),
        "minus-one": tagged([1, 1, 2, 2], [1, 2, -1], [*SIDES, [0, 1]]),
        "x_y_z": grid(
            "Triangle", TRIANGLES, geometry=f'<Geometry Type="X_Y_Z">{columns}</Geometry>'
        ),
        "flat": grid("Triangle", TRIANGLES, POINTS, flat=True),
        "tri_6": grid("Tri_6", *curved),
    }.items():
        (folder / f"{name}.xdmf").write_text(f"<Xdmf><Domain>{grids}</Domain></Xdmf>")
