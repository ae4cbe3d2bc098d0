"""What ``check`` says of a model, against closed forms."""

import re
from pathlib import Path

import numpy as np
import pytest
from launching import CLI, python
from meshing import model

from pde_pareto.cli.main import main
from pde_pareto.fem.full_model import FullModel
from pde_pareto.problem.credibility import mesh_error
from pde_pareto.problem.credibility.balance import balances
from pde_pareto.problem.credibility.corners import corner_near
from pde_pareto.problem.file import read

DEMOS = Path(__file__).parents[2] / "demos"
# -k T'' = 2 on a rod of length 1, with T(0) = 300 and -k T'(1) = T(1) - 300. At k = 1, the solution
# is T = 300 + 1.5 x - x^2: 1.5 leaves on the left and 0.5 on the right, and the mean is 300 + 5/12.
ROD = """
[mesh]
interval = [0, 1]
cells = 1
[parameters]
k = [0.5, 1.5]
[equation]
unknown = "T"
unit = "K"
diffusion = "k"
source = 2
[boundary.left]
value = 300
[boundary.right]
transfer = 1
ambient = 300
[objectives.warm]
mean = "domain"
unit = "K"
[objectives.price]
cost = "k"
[units]
k = "W/m/K"
"""
BEAM = """
[mesh]
rectangle = [[0, 0], [2, 0.1]]
cells = [20, 1]
[parameters]
E = [1e9, 3e9]
[elasticity]
plane = "stress"
young = "E"
poisson = 0
[boundary.left]
clamped = true
[boundary.right]
force = [0, -100]
[objectives.sag]
mean = "right"
component = "y"
scale = -1
[objectives.price]
cost = "E"
"""
STRESS = '[outputs.peak]\nmax = "domain"\nof = "von_mises"\n'


@pytest.fixture
def write(tmp_path):
    def written(text, *edits):
        for old, new in edits:
            assert old in text
            text = text.replace(old, new)
        (path := tmp_path / "problem.toml").write_text(text)
        return path

    return written


@pytest.fixture
def check(write, capsys):
    def outputs(text, *edits, flags=()):
        assert main(["check", str(write(text, *edits)), *flags]) == 0
        return capsys.readouterr()

    return outputs


def numbers(output, title):
    """Those on the last line that starts with the title."""
    line = re.findall(rf"^ +{title} +(.*)$", output, re.M)[-1]
    return [float(word) for word in re.findall(r"-?\d[\d.e+-]*", line)]


def test_a_rod_has_its_balance_its_units_and_the_error_of_its_rise(check):
    output, errors = check(ROD)
    parts = "region domain", "face left", "face right", "sum"
    assert [numbers(output, part) for part in parts] == [[2], [-1.5], [-0.5], [0]]
    for labelled in ("0.5 to 1.5 W/m/K", "300 to 300.5 K", "300.25 K"):
        assert labelled in output
    assert re.search(r"^Kind +Affine\. .*proved", output, re.M)
    # Degree 2 is exact. Against the 300 K, the error would pass for 0.06%.
    share, *means = numbers(output, "warm")
    assert means == pytest.approx([300.25, 300 + 5 / 12], abs=1e-3)
    assert share == 33  # of the rise of 0.5
    assert re.fullmatch(r"Warning: The mesh is too coarse: .* warm by 33%.* degree = 2.*\n", errors)
    assert "in doubt" in output
    assert check(ROD, ("cells = 1", "cells = 4")).err == ""
    quick = check(ROD, flags=["--quick"])
    assert (quick.err, "Balance" in quick.out, "Mesh error" in quick.out) == ("", False, False)


def test_the_balance_closes_with_advection_radiation_and_faces_that_overlap(write):
    more = 'source = 2\nadvection = [0.5]\nreaction = "k/1000"'
    radiating = "[boundary.boundary]\nemissivity = 0.5\nambient = 280\n[boundary.right]"
    file = read(write(ROD, ("source = 2", more), ("[boundary.right]", radiating)))
    full = FullModel(file.problem)
    (balance,) = balances(file.form, full, np.ones(1))
    cold, hot = full.state([1.0]).x.array[
        np.argsort(file.form.space.tabulate_dof_coordinates()[:, 0])
    ]
    amounts = dict(zip(balance.titles, balance.amounts[:, 0], strict=True))
    leaving = hot - 300 + 0.5 * 5.670374e-8 * (hot**4 - 280**4) + 0.5 * hot
    reacting = (cold + hot) / 2000
    assert amounts == pytest.approx(
        {
            "region domain": 2,
            "region domain, reaction": -reacting,
            "face left": leaving + reacting - 2,
            "face right": -leaving,
        }
    )
    assert balance.total == [0]


def test_a_beam_that_locks_is_warned_of_and_one_of_degree_2_is_not(check):
    theory = 100 * 2**3 / (3 * 2e9 * 0.1**3 / 12)
    output, errors = check(BEAM)
    share, coarse, better = numbers(output, "sag")
    assert better == pytest.approx(theory, rel=0.01)
    assert share == pytest.approx(100 * (1 - coarse / theory), abs=1)
    assert f"sag by {share:.0f}%" in errors
    assert [numbers(output, f"face {end}") for end in ("left", "right")] == [[0, 100], [0, -100]]
    # The first is zero but for rounding, and the second but for the mesh's lack of symmetry.
    zeros = '[outputs.pull]\nflow = "left"\ncomponent = "x"\n'
    zeros += '[outputs.stretch]\nmean = "right"\ncomponent = "x"\n'
    assert check(BEAM + zeros + STRESS, ("cells =", "degree = 2\ncells =")).err == ""


def test_each_load_case_has_its_balance_on_two_ranks(write):
    path = write(BEAM + "[cases.pulled.boundary.right]\nforce = [40, 0]\n")
    job = python(*CLI, "check", path, ranks=2)
    own, pulled = job.stdout.split("in the case pulled")
    assert [numbers(text, "face left") for text in (own, pulled)] == [[0, 100], [-40, 0]]
    assert job.stderr.count("too coarse") == 1


def test_the_most_distorted_shape_is_judged_too(check):
    """The fin's cells are a fraction of its decay length at the centre, but not when it is long."""
    fin = 'reaction = 1\n[stretch.fin]\naxis = "x"\nbetween = [0, 1]\nlength = "exp(8*k - 8)"'
    edits = ("source = 2", fin), ("cells = 1", "cells = 10"), ('diffusion = "k"', "diffusion = 1")
    edits += (("transfer = 1\nambient = 300", "flux = 0"), ('mean = "domain"', 'flow = "left"'))
    output, errors = check(ROD, *edits)
    centre, distorted = output.split("At the most distorted shape (k = 1.5)")
    assert numbers(centre, "warm")[2] == pytest.approx(-300 * np.tanh(1), rel=1e-4)
    assert numbers(distorted, "warm")[0] > 20
    assert "at the most distorted shape" in errors


def test_a_run_estimates_where_that_is_cheap_and_says_when_it_is_not(write, monkeypatch):
    file = read(path := write(ROD))
    arguments = path, file, FullModel(file.problem), np.ones(1)
    with pytest.warns(UserWarning, match="at the picked design"):
        assert mesh_error.at_picked_design(*arguments)["shares"] == {"warm": pytest.approx(1 / 3)}
    write(ROD, ("source = 2", "source = 3"))
    assert "has changed" in mesh_error.at_picked_design(*arguments)["text"]
    monkeypatch.setitem(mesh_error.CHEAP, 1, 1)
    assert "not estimated" in mesh_error.at_picked_design(*arguments)["text"]


def bracket(gmsh, path, radius, dimension=2):
    """An L whose inner corner is at (1, 1), held at the top and loaded on the right."""
    with model(gmsh) as part:
        occ = part.occ
        notch = occ.addRectangle(1, 1, 0, 3, 3, roundedRadius=radius)
        (shape,), _ = occ.cut([(2, occ.addRectangle(0, 0, 0, 2, 2))], [(2, notch)])
        if dimension == 3:
            occ.extrude([shape], 0, 0, 1)
        occ.synchronize()
        options = {"MeshSizeMax": 0.4, "MeshSizeFromCurvature": 24, "ElementOrder": 2}
        for option, value in options.items():
            gmsh.option.setNumber(f"Mesh.{option}", value)
        part.mesh.generate(dimension)
        gmsh.write(str(path))
    square = "rectangle = [[0, 0], [2, 0.1]]\ncells = [20, 1]"
    edits = [
        (square, f'file = "{path.name}"\ndegree = 2\n[faces]\nleft = "y == 2"\nright = "x == 2"')
    ]
    return edits + [('plane = "stress"', ""), ("-100]", "-100, 0]")] * (dimension == 3)


def test_a_peak_in_a_sharp_corner_is_warned_of_and_one_in_a_fillet_is_not(gmsh, tmp_path, check):
    errors = check(BEAM + STRESS, *bracket(gmsh, tmp_path / "sharp.msh", 0)).err
    assert re.fullmatch(r"Warning: .* 'peak' sits in a re-entrant corner, at \(1, 1\).*\n", errors)
    assert check(BEAM + STRESS, *bracket(gmsh, tmp_path / "round.msh", 0.3)).err == ""


@pytest.mark.parametrize("radius", [0, 0.3])
def test_corners_of_a_solid(gmsh, tmp_path, write, radius):
    form = read(write(BEAM, *bracket(gmsh, tmp_path / "solid.msh", radius, 3))).form
    on_edge = 1 + radius * (1 - np.sqrt(0.5))
    for z in (0, 0.37, 1):
        corner = corner_near(form, np.array([on_edge, on_edge, z]))
        assert corner is None if radius else corner.reentrant
    assert corner_near(form, np.array([0.0, 0.0, 0.5])) is None  # a convex edge
    assert not corner_near(form, np.array([0.0, 2.0, 0.5])).reentrant  # the clamp ends here


@pytest.mark.parametrize("path", sorted(DEMOS.glob("*.toml")), ids=lambda path: path.stem)
def test_no_demo_is_in_doubt(path, capsys):
    assert main(["check", str(path)]) == 0
    output, errors = capsys.readouterr()
    assert errors == ""
    assert "At the centre, from degree" in output
