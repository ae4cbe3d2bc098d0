"""Meshes in every form, and the regions and faces that are named on them."""

from problem_cases.meshes import CELLS, FORMATS
from problem_cases.slab import (
    CONDITIONS,
    GERMAN,
    HEAT,
    SQUARE,
    case,
    copper,
    in_mesh,
)

NUMBERS = [('"hot"', '"face 2"'), ("steel", "1"), ("copper", "2"), ("cold", "1"), ("hot", "2")]
SWAPPED = [("steel = 1.5, copper", "copper = 1.5, steel")]
ENDS = "[boundary.hot]", "[boundary.ends]"

MESHES = {
    **{
        f"{name}-{suffix}": case(HEAT, mesh=f"{name}-{suffix}.msh")
        for name in ("slab", "two-groups", "scattered", "stray")
        for suffix in FORMATS
    },
    **{name: case(HEAT, mesh=f"{name}.msh") for name in (*CELLS, "raised", "parametric")},
    **{
        f"truncated-{suffix}": case(r"short-.*msh: It is truncated", mesh=f"short-{suffix}.msh")
        for suffix in FORMATS
    },
    **{
        f"no-groups-{suffix}": case(HEAT, mesh=f"ungrouped-{suffix}.msh", add=CONDITIONS)
        for suffix in FORMATS
    },
    "no-groups": case("no face 'cold'.*no physical groups", mesh="ungrouped-4.1.msh"),
    "two-groups-in-a-table": case(
        "'steel' and 'metal' overlap", ("copper", "metal"), mesh="two-groups-2.2.msh"
    ),
    "groups-by-number": case(HEAT, *NUMBERS, mesh="unnamed.msh"),
    "named-groups-by-number": case(HEAT, *NUMBERS),
    "number-of-two-groups": case("'2' is ambiguous.*\"face 2\"", ('"hot"', "2")),
    "some-cells-in-no-group": case(HEAT, mesh="save-all.msh", add='[regions]\nsteel = "x < 1"'),
    "groups-lost-by-save-all": case("'cold' is empty.*SaveAll", mesh="save-all-2.2.msh"),
    "millimetres": case(20 + 1000 * (HEAT - 20), mesh="millimetres.msh"),
    "millimetres-scaled": case(HEAT, in_mesh("scale = 0.001"), mesh="millimetres.msh"),
    "millimetres-unnoticed": case(
        "regions.tip.*empty.*0 <= x <= 2000", mesh="millimetres.msh", add='[regions]\ntip = "x < 1"'
    ),
    "z-in-2d": case("coordinate z: the mesh is 2D", copper("k + z"), mesh="raised.msh"),
    "mixed-cells": case(HEAT, mesh="mixed.msh"),
    "mixed-cells-xdmf": case(HEAT, *NUMBERS, mesh="mixed.xdmf"),
    "surface-only": case("add a Physical Volume", mesh="skin.msh"),
    "serendipity": case(HEAT, mesh="serendipity.msh"),
    "version-4.0": case("version 4.*Save it as version 4.1", mesh="version-4.0.msh"),
    "parametric-2.2": case("parametric nodes", mesh="parametric-2.2.msh"),
    "unmeshed": case("was not meshed|holds no cells", mesh="unmeshed.msh"),
    "empty-mesh": case("empty or not a gmsh mesh", mesh="empty.msh"),
    "mesh-with-commas": case("decimal commas", mesh="commas.msh"),
    "lost-node": case("a node that is not in the file", mesh="lost-node.msh"),
    "flat-cell": case("1 degenerate cell", mesh="flat.msh"),
    "not-joined": case(
        "2 pieces that share no nodes. .*seam of length 1 at x = 1(.|\n)*singular", mesh="apart.msh"
    ),
    "joined-here": case(HEAT, in_mesh('seams = "join"'), mesh="apart.msh"),
    "missing-mesh": case("no file .*slap.msh. Did you mean 'slab.msh'", mesh="slap.msh"),
    "cad-file": case("gmsh -3 slab.step", mesh="slab.step"),
    "mesh-in-cp1252": case(HEAT, *GERMAN, mesh="windows.msh"),
    "mesh-in-utf-16": case(HEAT, *GERMAN, mesh="utf-16.msh"),
    **{
        f"xdmf-{name}": case(HEAT, *NUMBERS, mesh=f"{name}.xdmf")
        for name in ("dolfinx", "dolfinx-hexahedra", "meshio", "meshio-xml", "curved")
    },
    "xdmf-two-files": case(HEAT, *NUMBERS, in_mesh('facets = "facets.xdmf"'), mesh="cells.xdmf"),
    "xdmf-named": case(
        HEAT,
        mesh="dolfinx.xdmf",
        add="[regions]\nsteel = 1\ncopper = 2\n[faces]\ncold = 1\nhot = 2",
    ),
    "xdmf-two-attributes": case("'name_to_read', 'owner'.*tags", mesh="two-attributes.xdmf"),
    "xdmf-chosen-attribute": case(
        HEAT, *NUMBERS, in_mesh('tags = "name_to_read"'), mesh="two-attributes.xdmf"
    ),
    "xdmf-without-data": case("orphan.h5, which is missing", mesh="orphan.xdmf"),
    "xdmf-truncated": case("truncated", mesh="short.xdmf"),
    "xdmf-data-truncated": case("truncated", mesh="short-data.xdmf"),
    "built-in": case(HEAT, SQUARE, add=CONDITIONS),
    "fewer-cells-than-ranks": case(
        21.5,
        (SQUARE[0], "interval = [0, 2]\ncells = 1"),
        ('{ steel = 1.5, copper = "k**2" }', '"k**2"'),
        ("cold", "left"),
        ("hot", "right"),
    ),
}

PARTS = {
    "interior-facets": case("'ends' holds 2 interior facets", ENDS, mesh="inner.msh"),
    **{
        f"interior-facets-{choice}-{mesh}": case(
            heat, ENDS, in_mesh(f'inner_facets = "{choice}"'), mesh=f"{mesh}.msh"
        )
        for choice, heat in (("drop", HEAT), ("keep", HEAT + 3 / 1.5))
        for mesh in ("inner", "inner-3d")
    },
    "mean-over-interior-face": case(20 + 3 / 4, ('"hot"', '"joint"'), *SWAPPED),
    "flux-on-interior-face": case("interior facets", ("boundary.hot", "boundary.joint")),
    "misspelt-region": case("diffusion.coper.*Did you mean 'copper'", ("copper", "coper")),
    "misspelt-face": case("boundary.colt.*Did you mean 'cold'", ("cold", "colt")),
    "misspelt-mean": case("heat.mean.*Did you mean 'steel'", ('"hot"', '"steal"')),
    "region-for-face": case("'steel' is a region, and a face is needed", ("cold", "steel")),
    "region-named-as-a-face": case(
        (2**3 - 1) / 6 * (3 / 4) ** 2,
        SQUARE,
        ('{ steel = 1.5, copper = "k**2" }', '"k**2"'),
        ('mean = "hot"', 'track = 20\nover = "right"'),
        ("cold", "left"),
        ("hot", "right"),
        add='[regions]\nright = "x > 1"',
    ),
    "rounded-midpoints": case(
        20 + 0.1 * (HEAT - 20),
        (SQUARE[0], "box = [[0.1, 0, 0], [0.3, 1, 1]]\ncells = 2"),
        add='[regions]\nsteel = "x < 0.2"\ncopper = "x > 0.2"\n'
        '[faces]\ncold = "x <= 0.1"\nhot = "x - 0.1 == 0.2"',
    ),
    "face-twice": case("has a table already", add="[boundary.HOT]\nflux = 1"),
    "empty-region": case("regions.far: The region is empty", add='[regions]\nfar = "x > 5"'),
    "moving-region": case("free parameter k", add='[regions]\nfar = "x > k"'),
    "region-without-comparison": case("needs a comparison", add='[regions]\nfar = "x + 1"'),
    "no-diffusion": case("cells are left without diffusion. Add 'steel'", ("steel = 1.5,", "")),
    "zero-diffusion": case("diffusion.steel: It is 0. Diffusion must be positive", ("1.5", "0")),
}
