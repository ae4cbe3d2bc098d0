"""What the readers make of a mesh, against its known geometry."""

import basix
import numpy as np
import pytest
from meshing import model
from problem_cases.defects import extruded

from pde_pareto import ProblemError
from pde_pareto.problem.formats.files import read_draft
from pde_pareto.problem.mesh.cells import Cells
from pde_pareto.problem.mesh.draft import Draft
from pde_pareto.problem.mesh.elements import tidied

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def bent(points):
    """A quadratic map, which cells of order 2 hold exactly, serendipity ones too."""
    x, y, z = points.T
    return np.column_stack([x + 0.1 * y * z, y + 0.05 * x**2, z - 0.1 * x * y])


@pytest.mark.parametrize("hybrid", [False, True])
def test_split_and_completed_cells_keep_their_curved_shape(gmsh, tmp_path, hybrid):
    options = {"ElementOrder": 2, "SecondOrderIncomplete": 1}
    extruded(gmsh, path := tmp_path / "slab.msh", hybrid=hybrid, **options)
    draft = read_draft([path])
    solids = {block.shape for block in draft.blocks if block.dimension == 3}
    assert solids == ({"hexahedron", "pyramid", "tetrahedron"} if hybrid else {"prism"})
    straight = tidied(draft)
    draft.points = bent(draft.points)
    curved = tidied(draft)
    assert curved.shape == "tetrahedron"
    np.testing.assert_allclose(
        curved.points[curved.cells.ravel()],
        bent(straight.points[straight.cells.ravel()]),
        atol=1e-12,
    )
    volumes = Cells(straight.points, straight.shape, straight.cells).volumes
    assert np.abs(volumes).sum() == pytest.approx(2)


@pytest.mark.parametrize("boxes", [0, 2])
def test_a_thin_curved_shell_with_a_narrow_slit_is_sound(gmsh, tmp_path, boxes):
    with model(gmsh) as part:
        outer, inner = (part.occ.addCylinder(0, 0, 0, 0, 0, 0.5, r) for r in (1, 0.9))
        slit = part.occ.addBox(0, 0, -1, 2, 0.005, 3)
        part.occ.cut([(3, outer)], [(3, inner), (3, slit)])
        part.occ.synchronize()
        options = {"MeshSizeMax": 0.25, "ElementOrder": 2, "SubdivisionAlgorithm": boxes}
        for option, value in options.items():
            gmsh.option.setNumber(f"Mesh.{option}", value)
        part.mesh.generate(3)
        gmsh.write(str(path := tmp_path / "shell.msh"))
    mesh = tidied(read_draft([path]))
    places, weights = basix.make_quadrature(basix.CellType[mesh.shape], 4)
    chunks = Cells(mesh.points, mesh.shape, mesh.cells).jacobians(places)
    volume = sum((np.abs(np.linalg.det(chunk)) @ weights).sum() for chunk in chunks)
    assert volume == pytest.approx(0.5 * (np.pi * (1 - 0.81) - 0.1 * 0.005), rel=1e-3)


def squares(*corners):
    """A draft of squares (x, y, side), which share the nodes that they have in common."""
    around = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
    places = np.vstack([[x, y] + side * around for x, y, side in corners]).astype(float)
    points, nodes = np.unique(places, axis=0, return_inverse=True)
    draft = Draft(points)
    draft.add("quadrilateral", nodes.reshape(-1, 4))
    return draft


def test_a_hanging_node_is_a_seam_that_joining_does_not_mend():
    draft = squares((0, 0, 2), (2, 0, 1), (2, 1, 1))
    with pytest.warns(UserWarning, match="seam of length 2 at x = 2, 0 <= y <= 2"):
        tidied(draft, "join")
    assert len(tidied(draft, "keep").cells) == 3


def test_a_small_body_deep_inside_a_large_one_is_found():
    plate = [(x, y, 1) for x in range(9) for y in range(9)]
    with pytest.raises(ProblemError, match=r"area 0.01 .* 4.1 <= x <= 4.2"):
        tidied(squares(*plate, (4.1, 4.1, 0.1)))


def test_a_copy_that_shares_one_corner_with_its_original_is_found():
    draft = Draft(np.array([[0, 0], *[[1, 0], [1, 1], [0, 1]] * 2], float))
    draft.add("quadrilateral", np.array([[0, 1, 2, 3], [0, 4, 5, 6]]))
    with pytest.raises(ProblemError, match="overlap"):
        tidied(draft)


def test_a_brick_that_is_collapsed_to_a_wedge_is_sound():
    base = np.array([[0, 0], [1, 0], [0, 1]])
    draft = Draft(np.array([[*point, z] for z in range(3) for point in base], float))
    draft.add("hexahedron", np.array([[0, 1, 2, 2, 3, 4, 5, 5], [4, 5, 3, 3, 7, 8, 6, 6]]))
    assert len(tidied(draft).cells) == 2


ASSEMBLY = """\
*Part, name=Tile
*Node
1, 0., 0.
2, 1., 0.
3, 1., 1.
4, 0., 1.
*Element, type=DC2D4, elset=All
1, 1, 2, 3, 4
*End Part
*Assembly, name=A
*Instance, name=L, part=Tile
*End Instance
*Instance, name=R, part=Tile
1., 0., 0.
*End Instance
*Surface, name=end
R.1, S2
*Surface, name=skin
L.All,
*End Assembly
"""


def test_instances_of_one_part_are_placed_named_and_joined(tmp_path):
    (path := tmp_path / "tiles.inp").write_text(ASSEMBLY)
    mesh = tidied(read_draft([path]), "join")
    assert len(mesh.points) == 6
    middles = {}
    for row, group in enumerate(mesh.groups):
        nodes = mesh.cells if group.dimension == 2 else mesh.facets
        members = nodes[mesh.members[mesh.members[:, 0] == row, 1]]
        middles[group.name] = mesh.points[members, 0].mean()
    assert middles == {"L": 0.5, "R": 1.5, "L.All": 0.5, "R.All": 1.5, "end": 2, "skin": 0.5}


BULK = """\
CORD2C,1,,0.,0.,0.,0.,0.,1.
,1.,0.,0.
GRID,1,,0.,0.,0.
GRID,2,1,1.,0.,0.
GRID,3,1,2.,90.,0.
GRID,4,,0.,0.,3.
CTETRA,7,1,1,2,3,4
PLOAD4,5,7,1.,,,,1,4
SET3,6,GRID,2,THRU,4
ENDDATA
"""


def test_nastran_has_cylindrical_nodes_and_faces_of_pressures_and_sets(tmp_path):
    (path := tmp_path / "corner.bdf").write_text(BULK)
    mesh = tidied(read_draft([path]))
    np.testing.assert_allclose(mesh.points, np.diag([0, 1, 2, 3])[:, 1:], atol=1e-15)
    faces = {mesh.groups[g].name: sorted(mesh.facets[row]) for g, row in mesh.members[:2]}
    assert faces == {"pload_5": [0, 1, 2], "set_6": [1, 2, 3]}
