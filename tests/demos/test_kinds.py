"""The demos that are not affine or not coercive: their physics, and their coverings."""

import numpy as np
import pytest
from reductions import optima

import pde_pareto as pp
from pde_pareto.demos import channel, heater


@pytest.mark.parametrize(("demo", "proved"), [(heater, True), (channel, False)])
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
