"""The demos that are not affine, linear or coercive, and the one with a dozen parameters."""

from pathlib import Path

import numpy as np
import pytest
from reductions import optima
from scipy.integrate import solve_bvp

import pde_pareto as pp
from pde_pareto.demos import channel, heater, radiating_fin


@pytest.mark.parametrize(
    ("demo", "proved"), [(heater, True), (radiating_fin, False), (channel, False)]
)
def test_covering_holds_the_optima_of_the_full_model(demo, proved, tmp_path):
    demo.main(tmp_path, plots=False)
    covering, full = pp.Covering.load(tmp_path / "covering.h5"), pp.FullModel(demo.problem())
    found = optima(full, np.linspace(0.1, 0.9, 7))
    assert covering.complete == proved and covering.contains(found).all()
    assert ((full.lower < found) & (found < full.upper)).all(axis=1).any()
    assert np.ptp(covering.boxes, axis=1).prod(axis=1).sum() < 0.05 * np.prod(
        full.upper - full.lower
    )


def test_the_ports_of_the_channel_carry_all_that_enters():
    full = pp.FullModel(channel.problem(2))
    flows = full.outputs([[1, 1], [200, 50]])
    assert flows.sum(axis=1) == pytest.approx([1, 1], abs=1e-12)
    assert flows[0, 0] > 0.8 > 0.45 > flows[1, 0]


def test_a_slender_fin_radiates_as_a_one_dimensional_one():
    length, root, taper = design = 0.06, 0.002, 2.0
    fin = radiating_fin

    def slopes(x, y):
        """Of the temperature, and of the heat that flows along the fin."""
        thickness = fin.TIP + (root - fin.TIP) * (1 - x / length) ** taper
        loss = 2 * fin.EMISSIVITY * 5.670374419e-8 * (y[0] ** 4 - fin.SURROUNDINGS**4)
        return [-y[1] * y[0] / (200 * 300 * thickness), -loss]

    x = np.linspace(0, length, 50)
    rod = solve_bvp(slopes, lambda a, b: [a[0] - fin.WALL, b[1]], x, [0 * x + 800, 0 * x], tol=1e-6)
    assert rod.success
    assert pp.FullModel(fin.problem(8)).outputs(design)[0] == pytest.approx(rod.y[1, 0], rel=0.01)


def test_the_floor_plans_covering_holds_the_optima_of_the_full_model():
    full = pp.FullModel.from_file(Path(heater.__file__).with_name("floor_plan.toml"))
    options = {"trade_off": 100, "prove": False}
    covering = pp.cover(pp.reduce(full, **options), **options)
    assert len(covering) < 400 and covering.contains(optima(full, [0.3, 0.5, 0.7])).all()
