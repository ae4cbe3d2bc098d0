"""Finite element problems with wide bounds, on which a box hides much of the front."""

from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pde_pareto as pp
from pde_pareto.decision.front import true_frame
from pde_pareto.decision.optimiser import Optimiser


def layers():
    """Two layers in series: J1 = 1/a + 4/b and J2 = a + b. The set is b = 2 a, and the bounds."""
    return pp.FunctionModel(
        lambda u: np.column_stack([(1 / u) @ [1, 4], u.sum(axis=1)]),
        lambda u: np.stack([-np.array([1, 4]) / u**2, np.ones_like(u)], axis=1),
        [0.01, 0.01],
        [100, 100],
        parameter_names=["a", "b"],
    )


@pytest.mark.parametrize("log", [None, "auto"])
def test_the_front_is_scaled_by_its_true_ends(log, tmp_path):
    model = layers()
    covering = pp.cover(model, log=log)
    frame = true_frame(Optimiser(covering, model))
    assert_allclose([frame.origin, frame.scale], [[0.05, 0.02], [499.95, 199.98]], rtol=1e-9)
    a = (199.98 / 499.95) ** 0.5
    assert_allclose(pp.pick(covering, model).parameters, [a, 2 * a], rtol=1e-5)
    summary = pp.write_results(tmp_path, covering, model=model, plots=False)
    assert summary["local_minima"] == len(covering)
    assert [axis["log"] for axis in summary["parameters"]] == [bool(log)] * 2
    assert ('log = "auto"' in str(summary)) == (log is None)


@pytest.mark.parametrize("log", [None, "auto"])
def test_steering_reaches_the_steep_end(log):
    route = pp.steer(layers(), [30, 60], {"J2": -1}, log=log)
    assert route.reached and (route.points[-1] == 0.01).all()
    assert_allclose(route.points[:-1, 0], np.maximum(route.points[:-1, 1] / 2, 0.01), rtol=1e-4)
    steps = abs(np.diff(np.log10(route.points) / 4 if log else route.points / 99.99, axis=0))
    assert steps.max() <= 0.1


def test_a_failed_solve_is_not_taken_for_the_end_of_the_set(monkeypatch):
    import scipy.optimize

    def stuck(function, start, **options):
        return scipy.optimize.OptimizeResult(x=start, success=False)

    monkeypatch.setattr(scipy.optimize, "minimize", stuck)
    with pytest.warns(pp.GuaranteeWarning, match="local solves fail"):
        assert not pp.steer(layers(), [30, 60], {"J2": -1}).reached


@pytest.fixture
def picks(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    return import_module("picks")


def test_the_heat_sink_under_constraints_is_proved_and_holds_its_optima(picks):
    full = picks.heat_sink(picks.CONSTRAINTS)
    (covering, _), optima = picks.solved(full), picks.constrained_optima(full, 8)
    assert (full.constraints(optima) > -1e-6).any(axis=0).all()
    assert covering.complete and covering.contains(optima).all()


@pytest.mark.parametrize("seed", [2, 3])
def test_picks_agree_with_slsqp_on_the_full_model(seed, picks, monkeypatch):
    monkeypatch.setattr(picks, "STARTS", 4)
    records = picks.compare(seed)
    assert any(record["solvable"] for record in records)
    assert [a for a in records if a["loss"] > 1e-3 or a["wrongly feasible"]] == []
