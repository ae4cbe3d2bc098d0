"""Totals, flows, peaks, load cases, radiation and axisymmetry, against closed forms and NAFEMS."""

from pathlib import Path

import numpy as np
import pytest
from launching import python
from problem_checks import assert_taylor_of_outputs, outputs_at, with_outputs
from scipy.integrate import quad
from scipy.optimize import brentq

import pde_pareto as pp
from pde_pareto.fem.compat import MPI
from pde_pareto.problem.file import read

alone = pytest.mark.skipif(MPI.COMM_WORLD.size > 1, reason="it is run on one rank only")


def verify(text, folder, u, expected, rel=1e-9):
    model = with_outputs(text, folder)
    assert outputs_at(model, u) == pytest.approx(expected, rel=rel, abs=1e-10)
    assert_taylor_of_outputs(model)
    return model


PLATE = """
[mesh]
rectangle = [[0, 0], [2, 1]]
cells = [4, 3]

[parameters]
k = [1, 3]

"""


def test_flows_of_held_faces_that_meet(tmp_path):
    faces = ("left", "right", "bottom", "top")
    text = PLATE + '[equation]\ndiffusion = ["k", "k**2"]\n[boundary]\n'
    text += "".join(f'{face}.value = "3*x - y"\n' for face in faces)
    text += '[outputs]\nall.flow = "boundary"\n' + "".join(f'{f}.flow = "{f}"\n' for f in faces)
    verify(text, tmp_path, [2], {"left": 6, "right": -6, "bottom": -8, "top": 8, "all": 0})


def test_flows_balance_on_a_coarse_mesh(tmp_path):
    text = """[equation]
diffusion = "k*exp(x*y)"
power = 7
advection = [1, 0.5]
[faces]
upper = "y > 0.6"
[boundary]
left.value = 1
bottom.value = "1 + x"
upper = { transfer = "k", ambient = 3 }
right.power = 2
[outputs]
""" + "".join(f'{face}.flow = "{face}"\n' for face in ("left", "right", "bottom", "top"))
    model = with_outputs(PLATE + text, tmp_path)
    assert model.outputs([2]).sum() == pytest.approx(7, rel=1e-11)
    assert abs(model.outputs([2])).min() > 0.01


def test_the_flow_of_an_insulated_face_is_zero(tmp_path):
    text = """[equation]
diffusion = "k"
source = 3
[boundary]
left.value = 0
[outputs]
top.flow = "top"
left.flow = "left"
both.formula = "k**2*(top + left)"
"""
    with pytest.warns(UserWarning, match="outputs.top.flow: This is 0"):
        verify(PLATE + text, tmp_path, [2], {"top": 0, "left": 6, "both": 24})


def test_peaks_points_and_totals_of_a_heated_plate(tmp_path):
    """T = 3 x (2 - x) / k, which elements of degree 2 hold."""
    text = """[equation]
diffusion = "k"
power = 12
[regions]
end = "x > 1.5"
[boundary]
left.value = 0
right.value = 0
[outputs]
peak.max = "domain"
edge = { max = "end", scale = -2, cost = "k" }
cold.min = "top"
probe.point = [0.3, 0.4]
area = { volume = "end", scale = "k" }
out.flow = "left"
"""
    expected = {"peak": 1.5, "edge": -0.25, "cold": 0, "probe": 0.765, "area": 1, "out": 6}
    verify(PLATE.replace("cells", "degree = 2\ncells") + text, tmp_path, [2], expected)


def test_a_coefficient_that_is_not_affine(tmp_path):
    text = """[mesh]
interval = [0, 2]
cells = 20
degree = 2
[parameters]
p = [0.5, 1.5]

[equation]
diffusion = "exp(-(x - p)**2)"
[boundary]
left.value = 0
right.flux = 1
[outputs]
end.mean = "right"
"""
    resistance = quad(lambda x: np.exp((x - 0.7) ** 2), 0, 2)[0]
    assert verify(text, tmp_path, [0.7], {"end": resistance}, 1e-5).kind == "not affine"


def test_a_conductivity_that_depends_on_the_unknown(tmp_path):
    """Kirchhoff's transform, T - T^2 / 2000, is linear."""
    text = """[equation]
unknown = "T"
diffusion = "k*(1 - 0.001*T)"
[boundary]
left.value = 100
right.value = 500
[outputs]
middle.point = [1, 0.5]
out = { flow = "left", scale = "k" }
"""
    expected = {"middle": 1000 - np.sqrt(1e6 - 2000 * 235), "out": 4 * 140}
    assert verify(PLATE + text, tmp_path, [2], expected, 2e-3).kind == "nonlinear"


T2 = """[mesh]
interval = [0, 0.1]
cells = 10
[parameters]
k = [40, 70]

[equation]
unit = "{unit}"
diffusion = "k"
[boundary]
left.value = "1000 - {zero}"
right = {{ emissivity = 0.98, ambient = "300 - {zero}" }}
[outputs]
end.point = [0.1]
radiated.flow = "right"
held.flow = "left"
"""


@pytest.mark.parametrize(("unit", "zero"), [("K", 0), ("degC", 273.15)])
def test_nafems_t2(tmp_path, unit, zero):
    end = brentq(lambda T: 556 * (1000 - T) - 0.98 * 5.670374419e-8 * (T**4 - 300**4), 300, 1000)
    expected = {"end": end - zero, "radiated": 556 * (1000 - end), "held": 556 * (end - 1000)}
    model = verify(T2.format(unit=unit, zero=zero), tmp_path, [55.6], expected)
    assert model.outputs([55.6])[0] + zero == pytest.approx(927.0, abs=0.05)


def test_nafems_t4(tmp_path):
    text = """[mesh]
rectangle = [[0, 0], [0.6, 1]]
cells = [12, 20]
degree = 2
[parameters]
k = [40, 70]

[equation]
diffusion = "k"
[boundary]
bottom.value = 100
right = { transfer = 750, ambient = 0 }
top = { transfer = 750, ambient = 0 }
[outputs]
probe.point = [0.6, 0.2]
"""
    verify(text, tmp_path, [52], {"probe": 18.25}, 0.005)


def test_nafems_le1(tmp_path):
    """The ring is a square, moved: x runs outwards, closely spaced at first, and y round it."""
    out, turn = "(0.2*x + 0.8*x**2)", "pi/2*(0.3*y + 0.7*y**2)"
    text = f"""[mesh]
rectangle = [[0, 0], [1, 1]]
cells = [12, 48]
degree = 2
move = ["(2 + 1.25*{out})*cos({turn}) - x", "(1 + 1.75*{out})*sin({turn}) - y"]
[parameters]
E = [100e9, 300e9]

[elasticity]
plane = "stress"
young = "E"
poisson = 0.3
[boundary]
bottom.displacement.y = 0
top.displacement.x = 0
right.pressure = -10e6
[outputs]
stress = {{ point = [0, 0], of = "stress", component = "yy" }}
peak = {{ max = "domain", of = "von_mises" }}
"""
    outputs = with_outputs(text, tmp_path).outputs([210e9])
    assert outputs == pytest.approx([92.7e6, 92.7e6], rel=0.01)


def test_heat_through_the_wall_of_a_pipe(tmp_path):
    text = """[mesh]
rectangle = [[1, 0], [2, 0.5]]
cells = [12, 1]
degree = 2
axisymmetric = true
[parameters]
k = [1, 3]

[equation]
diffusion = ["k", 7]
[boundary]
left.power = 40
right.value = 20
[outputs]
inside.mean = "left"
volume.volume = "domain"
out.flow = "right"
"""
    expected = {"inside": 20 + 20 * np.log(2) / np.pi, "volume": 1.5 * np.pi, "out": 40}
    verify(text, tmp_path, [2], expected, 1e-6)


def test_lames_thick_cylinder(tmp_path):
    """With free ends, the radial and hoop stresses are 1 - 4/r^2 and 1 + 4/r^2."""
    text = """[mesh]
rectangle = [[1, 0], [2, 0.1]]
cells = [24, 2]
degree = 2
axisymmetric = true
[parameters]
E = [1, 3]

[elasticity]
young = "E"
poisson = 0.3
[boundary]
left.pressure = 3
bottom.roller = true
[outputs]
bore = { mean = "left", component = "x" }
hoop = { max = "domain", of = "stress", component = "hoop" }
peak = { max = "domain", of = "von_mises" }
"""
    verify(text, tmp_path, [2], {"bore": 5.9 / 2, "hoop": 5, "peak": 7}, 2e-3)


def test_a_solid_cylinder_has_its_stress_on_the_axis_too(tmp_path):
    text = """[mesh]
rectangle = [[0, 0], [1, 1]]
cells = 2
axisymmetric = true
[stretch.radius]
axis = "x"
between = [0, 1]
length = "R"
[parameters]
R = [1, 3]

[elasticity]
young = 10
poisson = 0.25
[boundary]
bottom.roller = true
top.force = [0, "4*pi"]
[outputs]
most = { max = "domain", of = "von_mises" }
least = { min = "domain", of = "von_mises" }
corner = { max = "domain", of = "magnitude" }
"""
    model = verify(text, tmp_path, [2], {"most": 1, "least": 1, "corner": np.hypot(0.05, 0.1)})
    assert model.kind == "affine"


CASES = (
    PLATE
    + """[regions]
soft = "x < 1"
hard = "x > 1"
[elasticity]
plane = "stress"
young = { soft = "k", hard = 4 }
poisson = 0
[boundary]
left.clamped = true
right.traction = [1, 0]
[cases]
landing.boundary.right.force = [-3, 0]
pulled.boundary.left.displacement = { x = 0 }
[outputs]
own = { mean = "right", component = "x" }
landed = { max = "right", of = "magnitude", case = "landing", unit = "m" }
work = { compliance = true, case = "landing" }
stress = { max = "hard", of = "von_mises", case = "landing" }
wall = { flow = "left", component = "x", case = "landing" }
[units]
stress = "Pa"
k = "Pa"
"""
)


def test_load_cases_of_a_bar(tmp_path):
    expected = {"own": 0.75, "landed": 2.25, "work": 6.75, "stress": 3, "wall": -3}
    problem = verify(CASES, tmp_path, [2], expected).problem
    assert problem.cases == ("default", "landing", "pulled")
    assert problem.units == {"landed": "m", "stress": "Pa", "k": "Pa"}
    assert [(picture.case, picture.unit) for picture in problem.pictures[:2]] == [
        ("default", "Pa"),
        ("landing", "Pa"),
    ]


HEAT_CASES = (
    PLATE
    + """[equation]
diffusion = "k"
[boundary]
left = { transfer = 4, ambient = 20 }
right.flux = 2
[cases.boost.boundary.right]
power = 8
[cases.summer.boundary.left]
ambient = 40
[outputs]
boost = { mean = "right", case = "boost" }
summer = { mean = "right", case = "Summer" }
"""
)


def test_a_case_keeps_what_it_does_not_replace(tmp_path):
    model = verify(HEAT_CASES, tmp_path, [2], {"boost": 30, "summer": 42.5})
    assert model.problem.cases == ("boost", "summer")


def test_a_load_on_another_face_warns_that_it_adds(tmp_path):
    text = HEAT_CASES.replace("boost.boundary.right", "boost.boundary.top")
    with pytest.warns(UserWarning, match="boost.boundary.top: .*together with .*boundary.right"):
        with_outputs(text, tmp_path)


def test_a_file_is_read_at_a_higher_degree(tmp_path):
    with_outputs(HEAT_CASES, tmp_path)
    assert read(tmp_path / "problem.toml", raised=2).problem.space.ufl_element().degree == 3


RADIATING = T2.format(unit="K", zero=0)


@pytest.mark.parametrize(
    ("text", "old", "new", "message"),
    [
        (HEAT_CASES, "ambient = 40", "transfer = 1", "left.transfer: A load case cannot change"),
        (HEAT_CASES, "right]\npower", "top]\nvalue", "'boost' prescribes this, but 'summer'"),
        (HEAT_CASES, '"Summer"', '"sumer"', "no load case 'sumer'. Did you mean 'summer'"),
        (CASES, "poisson = 0", "poisson = 0\nyield = 3", "To limit the stress"),
        (CASES, "poisson = 0", "poisson = 0\nexpansion = 3", "no thermal expansion"),
        (CASES, "compliance = true", 'mass = "soft"', "scale = the density"),
        (HEAT_CASES, "flux = 2", "contact_resistance = 2", "Mesh the contact as a thin region"),
        (HEAT_CASES, "k = [1, 3]", 'k = [1, 3]\nm = ["steel", "copper"]', "list of materials"),
        (HEAT_CASES, "k = [1, 3]", "k = [167, 237, 400]", "list of materials"),
        (HEAT_CASES, '= "k"', '= ["steel", "copper"]', "list of materials"),
        (HEAT_CASES, '= "k"', '= ["k", 1, 2]', "one along each of x, y, not"),
        (HEAT_CASES, "[outputs]", "[time]\nend = 3\n[outputs]", "Only steady problems"),
        (HEAT_CASES, "flux = 2", 'flux = "sin(t)"', "Only steady problems"),
        (HEAT_CASES, "flux = 2", 'flux = "5 W/m^2"', "right.flux: .*Numbers take no units"),
        (HEAT_CASES, "[2, 1]]", '[2, "5 mm"]]', "Numbers take no units"),
        (HEAT_CASES, "flux = 2", "flux = 2 kW", "Numbers take no units"),
        (HEAT_CASES, '= "k"', '= "k*(1 + T)"', 'name it: unknown = "T"'),
        (CASES, "right.traction = [1, 0]", "", "outputs.own: .*no loads outside"),
        (CASES, ', of = "magnitude"', "", 'landed.component: .*"magnitude" or "von_mises"'),
        (CASES, 'stress = "Pa"', 'landed = "mm"', "units.landed: outputs.landed.unit gives"),
        (CASES, 'stress = "Pa"', 'stres = "Pa"', "Did you mean 'stress'"),
        (RADIATING, 'unit = "K"', "", "right.emissivity: Radiation needs absolute temp"),
        (RADIATING, '"K"', '"degF"', "equation.unit: .*not 'degF'"),
        (RADIATING, "0.98", "98", "between 0 and 1"),
        (RADIATING, "300 - 0", "-20", "below absolute zero"),
        (RADIATING, ', ambient = "300 - 0"', "", "Give ambient too"),
        (RADIATING, '= "k"', '= "k - T"\nunknown = "T"', "It is -595 at k = 55, T = 650"),
        (RADIATING, '"k"\n', '"k"\nunknown = "T"\npower = "T"\n', "cannot depend on the unknown"),
    ],
    ids=lambda item: item if len(item) < 30 else "",
)
def test_what_cannot_be_done_says_what_can(tmp_path, text, old, new, message):
    assert old in text
    with pytest.raises(pp.ProblemError, match=message):
        with_outputs(text.replace(old, new), tmp_path)


@alone
def test_keys_and_shapes_on_two_ranks():
    files = [Path(__file__).with_name(f"test_{name}.py") for name in ("keys", "shapes")]
    job = python("-m", "pytest", "-xq", "-p", "no:cacheprovider", *files, ranks=2, timeout=900)
    assert job.returncode == 0, job.stdout + job.stderr
