"""The part in pictures and exports: shaped, for each load case, with its true peak."""

import numpy as np
import pytest
import studies
from launching import python

import pde_pareto as pp
from pde_pareto.results import findings


@pytest.fixture(scope="module")
def beam(tmp_path_factory):
    path = tmp_path_factory.mktemp("beam") / "beam.toml"
    path.write_text(studies.BEAM)
    return pp.FullModel.from_file(path)


def test_each_load_case_is_drawn_on_the_shaped_part(beam):
    pulled, bent = beam.scenes([1.5])
    assert (pulled.case, bent.case, bent.unit) == ("pulled", "bent", "Pa")
    assert np.ptp(pulled.corners, axis=(0, 1)) == pytest.approx([4, 1.5])
    (a, b), (c, d) = np.moveaxis(pulled.corners[:, 1:] - pulled.corners[:, :1], 0, -1)
    assert abs(a * d - b * c).sum() / 2 == pytest.approx(6)
    # A bar in tension has the stress F / A, and stretches by that over E.
    assert pulled.values == pytest.approx(4)
    assert pulled.displacement[..., 0] == pytest.approx(0.004 * pulled.corners[..., 0])
    assert bent.peak == pytest.approx(beam.outputs([1.5])[0])
    assert bent.peak == pytest.approx(6 * 4 / 1.5**2, rel=0.15) and bent.place[0] == 0


def test_the_peak_that_is_marked_is_the_one_that_was_asked_for(tmp_path):
    """Its region leaves out the clamp. There the moment is F (4 - x), and the stress 6 M / h^2."""
    outer = '[regions]\nouter = "x > 2"\n[outputs.stress]\nmax = "outer"'
    limit = '[constraints]\nsafe = "stress <= 2e7"\n'
    path = tmp_path / "beam.toml"
    path.write_text(studies.BEAM.replace('[outputs.stress]\nmax = "domain"', outer) + limit)
    full = pp.FullModel.from_file(path)
    pulled, bent = full.scenes([1.0])
    assert (pulled.output, bent.output) == ("", "stress") and bent.place[0] == pytest.approx(2)
    assert (bent.peak, bent.highest) == pytest.approx((12, 24), rel=0.1)
    figure = pp.plot.state(full, [1.0])
    assert figure.axes[0].texts[0].get_text() == f"stress\n{full.outputs([1.0])[0]:.4g} Pa"
    assert f"up to {bent.highest:.4g} Pa outside" in figure.get_supxlabel()
    written = findings._written(full, 0, equality=False)
    assert written == {"text": "stress ≤ 20e6 Pa", "unit": "Pa", "step": 1e5}


def test_the_figure_is_of_the_worst_case_unless_one_is_named(beam):
    assert "bent" in pp.plot.state(beam, [1.5]).get_suptitle()
    assert "pulled" in pp.plot.state(beam, [1.5], case="pulled").get_suptitle()
    with pytest.raises(pp.ProblemError, match="Did you mean 'bent'"):
        pp.plot.state(beam, [1.5], case="bend")


def test_the_export_is_shaped_and_has_each_case(beam, tmp_path):
    import pyvista

    beam.export([1.5], tmp_path / "beam.vtu")
    grid = pyvista.read(tmp_path / "beam.vtu")
    assert grid.bounds == pytest.approx([0, 4, 0, 1.5, 0, 0])
    pulled, bent = (grid[f"{beam.problem.unknown}_{case}"] for case in ("pulled", "bent"))
    assert pulled[:, 0] == pytest.approx(0.004 * grid.points[:, 0]) and bent[:, 1].min() < -0.05


CUBE = """
[mesh]
box = [[0, 0, 0], [1, 2, 3]]
cells = [2, 2, 2]
[parameters]
k = [1, 2]
[equation]
diffusion = "k"
source = 1
[objectives]
hot = { max = "domain" }
"""
SCRIPT = """
import numpy as np, pde_pareto as pp
full = pp.FullModel.from_file("cube.toml")
(scene,) = full.scenes([1.0])
sides = scene.corners[:, 1:] - scene.corners[:, :1]
area = np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1).sum() / 2
assert np.isclose(area, 22) and not scene.values.any(), area
assert np.allclose(scene.place, [0.5, 1, 1.5]) and np.isclose(scene.peak, full.values([1.0])[0])
"""


def test_two_ranks_give_the_surface_once_and_a_peak_inside(tmp_path):
    faces = "left", "right", "bottom", "top", "front", "back"
    walls = "".join(f"[boundary.{face}]\nvalue = 0\n" for face in faces)
    (tmp_path / "cube.toml").write_text(CUBE + walls)
    done = python("-c", SCRIPT, ranks=2, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
