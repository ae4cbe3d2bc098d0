"""The automatic epsilon gives a superset with few more boxes than the exact set."""

import numpy as np
import pytest
from dense import whole
from rods import compliance, cost, rod, track

import pde_pareto as pp
from pde_pareto.reduction import uniform
from pde_pareto.reduction.bounds.estimator import Estimator
from pde_pareto.reduction.snapshots import Snapshots

pytestmark = pytest.mark.filterwarnings("error::pde_pareto.GuaranteeWarning")

CASES = {
    "a point": rod([track(1, 2)]),
    "a curve": rod([track(0.5, 2), track(2, 0.4)]),
    "a linear cost": rod([compliance(), cost("a + 2*b")]),
    "a fat set": rod([track(0.5, 2), track(2, 0.4), cost("(a - 2)**2 + (b - 2)**2")]),
    "odd units": rod([compliance(1e-9), cost("1e9*(a/1e6 + 2e6*b)")], unit=1e6),
    "gradients of all sizes": rod([compliance(), cost("a + b")], low=0.01, high=100),
    "a flat valley": rod([track(30, 40), track(0.5, 0.3)], low=0.1, high=50),
    "one corner": rod([compliance(), cost("-a - b")]),
}


@pytest.mark.parametrize("greedy", ["certified", "adaptive"])
@pytest.mark.parametrize("name", CASES)
def test_the_superset_is_tight_and_misses_nothing(name, greedy):
    full = CASES[name]
    radius = (full.upper - full.lower) / 122
    reduced = pp.reduce(full, radius=radius, greedy=greedy)
    assert np.array_equal(reduced.parameter_scale, full.upper - full.lower)
    exact, superset = pp.cover(whole(full), radius=radius), pp.cover(reduced, radius=radius)
    assert len(exact) and superset.contains(exact.boxes.mean(axis=1)).all()
    assert len(superset) <= 1.25 * len(exact) + 2
    if name in ("gradients of all sizes", "a flat valley"):  # whose states have boundary layers
        assert reduced.size <= 1.4 * pp.reduce(full, radius=radius, greedy="strong").size + 2
    else:
        assert reduced.size <= 22


def test_the_rounding_of_large_gradients_does_not_fatten_the_set_where_they_are_small():
    full = rod([compliance(), cost("a + b")], low=1e-4, high=1e3, reaction=0, flow=0)
    reduced = pp.reduce(full)
    exact, superset = pp.cover(whole(full)), pp.cover(reduced)
    assert reduced.greedy == "adaptive"
    assert superset.contains(exact.boxes.mean(axis=1)).all() and len(superset) <= 1.25 * len(exact)


def test_a_default_greedy_whose_basis_grows_large_turns_adaptive(monkeypatch):
    certified = pp.reduce(CASES["gradients of all sizes"], greedy="certified")
    monkeypatch.setattr(uniform, "LARGEST_UNIFORM_BASIS", 4)
    reduced = pp.reduce(CASES["gradients of all sizes"])
    assert reduced.greedy == "adaptive" and reduced.size <= certified.size
    assert pp.reduce(CASES["a curve"], epsilon=1e-4).greedy == "certified"


def test_a_finer_radius_asks_for_a_smaller_epsilon():
    coarse, fine = (pp.reduce(CASES["a curve"], radius=radius) for radius in (1e-2, 1e-4))
    assert (fine.epsilon < coarse.epsilon / 30).all() and fine.size > coarse.size


@pytest.mark.filterwarnings("ignore:The test of")
@pytest.mark.parametrize("name", ["a point", "a curve", "a fat set"])
def test_the_bound_in_place_of_epsilon_loses_nothing_with_a_poor_basis(name):
    full = CASES[name]
    width = full.upper - full.lower
    exact = pp.cover(whole(full), radius=width / 80).boxes.mean(axis=1)
    snapshots = Snapshots(full, Estimator(full), width, "adaptive")
    snapshots.add(full.upper, 0)
    poor = snapshots.model()
    poor.epsilon = 1e-7 * poor.projection.uses_state
    options = {"radius": width / 80, "prove": False}
    assert pp.cover(poor, **options).contains(exact).all()
    assert not pp.cover(poor, **options, method="exact").contains(exact).all()
