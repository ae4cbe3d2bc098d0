"""Shape parameters, against the same problem on a mesh that was built in the changed shape."""

import numpy as np
import pytest
from problem_checks import assert_taylor_of_outputs, outputs_at, with_outputs

import pde_pareto as pp
from pde_pareto.fem.compat import MPI, dolfinx
from pde_pareto.problem import file

# isort: split
import ufl

A, B = 0.7, 0.3
PARAMETERS = "[parameters]\na = [0.2, 0.9]\nb = [0.1, 0.4]\n"
SQUARE = "[mesh]\nrectangle = [[0, 0], [1, 1]]\ncells = 4\n{mesh}\n{shape}\n" + PARAMETERS
HEAT = """
[regions]
low = "y < 0.5"
high = "y > 0.5"
[equation]
diffusion = { low = [2, 0.5], high = "1 + b" }
source = "x*y"
power = { high = 3 }
[boundary]
right = { value = "a + y" }
top = { transfer = 2, ambient = 1 }
bottom = { power = 5 }
[outputs]
mean = { mean = "top" }
peak = { max = "low" }
volume = { volume = "high" }
area = { volume = "top" }
held = { flow = "right" }
air = { flow = "top" }
"""
ELASTIC = """
[elasticity]
PLANE
young = "10 + a"
poisson = 0.3
[boundary]
bottom = { clamped = true }
top = { pressure = "b" }
right = { force = [0.1, -0.2] }
[outputs]
work = { compliance = true }
stress = { max = "domain", of = "von_mises" }
wall = { flow = "bottom", component = "y" }
"""
STRETCHES = """
[stretch]
wide = { axis = "x", between = [0, 0.5], length = "a" }
tall = { axis = "y", between = [0.25, 0.75], length = "2*b" }
"""


def stretched(x, y):
    return np.interp(x, [0, 0.5, 1], [0, A, A + 0.5]), np.interp(
        y, [0, 0.25, 0.75, 1], [0, 0.25, 0.25 + 2 * B, 0.5 + 2 * B]
    )


#: The keys, where they take each node, and the kind of problem that they make.
SHAPES = {
    "stretch": (STRETCHES, stretched, "affine"),
    "shear": ('move = ["0", "b*x + a*y"]', lambda x, y: (x, y + B * x + A * y), "affine"),
    "wave": (
        'move = ["0.2*a*x*y", "b*y*sin(pi*x)"]',
        lambda x, y: (x + 0.2 * A * x * y, y + B * y * np.sin(np.pi * x)),
        "not affine",
    ),
    "bump": (
        'move = ["0", "b*y*exp(-4*(x - a)**2)"]',
        lambda x, y: (x, y + B * y * np.exp(-4 * (x - A) ** 2)),
        "not affine",
    ),
}
REVOLVED = "axisymmetric = true"


def built(text, moved, folder):
    """The model of a file without shape keys, whose mesh has its nodes elsewhere."""
    shape = file.Shape

    def moving_first(stretches, fields):
        fields.geometry.parts("face")  # they are found by their place as drawn
        points = fields.geometry.mesh.geometry.x[:, : fields.geometry.dimension]
        points[:] = np.transpose(moved(*points.T))
        return shape(stretches, fields)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(file, "Shape", moving_first)
        return with_outputs(text, folder)


@pytest.mark.parametrize(
    ("name", "mesh", "physics"),
    [
        *((name, "", HEAT) for name in SHAPES),
        ("stretch", REVOLVED, HEAT),
        ("wave", f'{REVOLVED}\ncell_type = "quadrilateral"', HEAT),
        ("stretch", "", ELASTIC.replace("PLANE", 'plane = "strain"')),
        ("wave", REVOLVED, ELASTIC.replace("PLANE", "")),
    ],
    ids=[*SHAPES, "revolved", "quadrilaterals", "elastic", "revolved elastic"],
)
def test_outputs_are_those_of_the_moved_mesh(tmp_path, name, mesh, physics):
    keys, moved, kind = SHAPES[name]
    model = with_outputs(SQUARE.format(mesh=mesh, shape=keys) + physics, tmp_path)
    direct = built(SQUARE.format(mesh=mesh, shape="") + physics, moved, tmp_path)
    assert model.kind == kind
    assert outputs_at(model, [A, B]) == pytest.approx(outputs_at(direct, [A, B]), rel=1e-7)
    assert_taylor_of_outputs(model)


BLOCK = """
[mesh]
box = [[0, 0, 0], [1, 1, 1]]
cells = 2
{shape}
[parameters]
a = [0.2, 0.9]

[equation]
diffusion = [1, 2, 3]
[boundary]
front.value = 0
back.power = 5
right.transfer = 2
[outputs.hot]
mean = "back"
"""


@pytest.mark.parametrize(
    ("shape", "height"),
    [
        (
            '[stretch.s]\naxis = "z"\nbetween = [0.5, 1]\nlength = "a"',
            lambda x, y, z: np.interp(z, [0, 0.5, 1], [0, 0.5, 0.5 + A]),
        ),
        ('move = [0, 0, "a*x*y*z"]', lambda x, y, z: z + A * x * y * z),
    ],
    ids=["stretch", "move"],
)
def test_a_block_against_plain_dolfinx(tmp_path, shape, height):
    mesh = dolfinx.mesh.create_unit_cube(MPI.COMM_SELF, 2, 2, 2)
    sides = [lambda x: x[2] == 0, lambda x: x[2] == 1, lambda x: x[0] == 1]
    facets = [dolfinx.mesh.locate_entities_boundary(mesh, 2, side) for side in sides]
    mesh.geometry.x[:, 2] = height(*mesh.geometry.x.T)
    back, right = (
        ufl.ds(1, domain=mesh, subdomain_data=dolfinx.mesh.meshtags(mesh, 2, each, 1))
        for each in facets[1:]
    )
    fem = dolfinx.fem
    space = fem.functionspace(mesh, ("Lagrange", 1))
    y, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    a = sum((i + 1) * y.dx(i) * v.dx(i) for i in range(3)) * ufl.dx + 2 * y * v * right
    matrix = fem.assemble_matrix(fem.form(a)).to_dense()
    mean = fem.assemble_vector(fem.form(v * back)).array
    free = np.setdiff1d(np.arange(len(mean)), fem.locate_dofs_topological(space, 2, facets[0]))
    mean = mean[free] / mean.sum()
    expected = mean @ np.linalg.solve(matrix[np.ix_(free, free)], 5 * mean)

    model = with_outputs(BLOCK.format(shape=shape), tmp_path)
    assert model.outputs([A]) == pytest.approx([expected], rel=1e-7)


BAR = """
[mesh]
interval = [0, 1]
cells = 4
{shape}
[parameters]
a = [0.2, 0.9]

[equation]
diffusion = 2
[boundary]
left.value = 0
right.flux = 3
[outputs]
end.point = [1]
"""
SLAB = '[stretch.s]\naxis = "x"\nbetween = {between}\nlength = "{length}"'


def test_a_plane_through_cells_warns_and_moves_their_nodes(tmp_path):
    text = BAR.format(shape=SLAB.format(between=[0, 0.4], length="a"))
    with pytest.warns(UserWarning, match="stretch.s.between: The plane x = 0.4 cuts through 1 c"):
        model = with_outputs(text, tmp_path)
    assert model.outputs([A]) == pytest.approx([1.5 * (A + 0.6)])


def test_the_most_distorted_shape_is_found(tmp_path):
    text = SQUARE.format(mesh="", shape=STRETCHES) + HEAT.replace("outputs", "objectives")
    (tmp_path / "problem.toml").write_text(text)
    assert file.read(tmp_path / "problem.toml").most_distorted.tolist() == [0.9, 0.1]


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        ('move = "-2*a*x"', "mesh.move: This shape inverts or flattens 4 cells at a = 0.55"),
        ('move = "-a*x**2"', r"inverts or flattens \d cells at a = 0.9\. Narrow"),
        (SLAB.format(between=[0, 0.5], length="a - 0.3"), "length: It is -0.1 at a = 0.2"),
        (SLAB.format(between=[2, 4], length="a"), "No part of the mesh lies between"),
        (SLAB.format(between=[0.5, 0], length="a"), "the lower one first"),
        (SLAB.format(between=[0, "a"], length="a"), "must be fixed, and a is free"),
        ('[stretch]\naxis = "x"', "Give each stretch a name"),
        (
            SLAB.format(between=[0, 0.5], length="a")
            + '\n[stretch.t]\naxis = "x"\nbetween = [0.25, 1]\nlength = 1',
            "stretch.t.between: This slab overlaps that of stretch.s",
        ),
        (f'{REVOLVED}\nmove = "a"', "across the axis x = 0, or away from it at a = "),
    ],
)
def test_bad_shapes_are_refused(tmp_path, shape, message):
    with pytest.raises(pp.ProblemError, match=message):
        with_outputs(BAR.format(shape=shape), tmp_path)


def test_a_roller_must_stay_flat(tmp_path):
    physics = ELASTIC.replace("PLANE", 'plane = "strain"').replace("clamped", "roller")
    with pytest.raises(pp.ProblemError, match=r"bottom.roller: .*mesh.move tilts"):
        with_outputs(SQUARE.format(mesh="", shape=SHAPES["shear"][0]) + physics, tmp_path)
