"""Picks under limits that change the problem, on sets that are known in closed form."""

import json
from dataclasses import replace

import numpy as np
import pytest
from fronts import distances, segment, with_error_bars
from numpy.testing import assert_allclose

import pde_pareto as pp


@pytest.fixture(scope="module")
def line():
    model = segment(parameter_names=["x", "y"], objective_names=["near", "far away"])
    return pp.cover(model, radius=0.037), model


@pytest.mark.parametrize(
    ("where", "point"),
    [
        # The knee minimises the distance from (0.5, 0.5), so it moves to the nearest allowed point.
        ("y >= 0.7", [0.5, 0.7]),
        ("0.8001 <= x <= 0.8002", [0.8001, 0.5]),
        ("x >= 2", [2, 0.5]),  # a limit that leaves only the bound
        ("x == 0.1 and y >= 0.9", [0.1, 0.9]),
        ("x - y >= 1", [1, 0]),
        ("x == y + 0.4", [0.7, 0.3]),
        ("(x - 1.5)**2 + (y - 0.5)**2 <= 0.25", [1, 0.5]),
        ("far away <= 9 and 2*y <= 0.4", [0.5, 0.2]),
        ("near - 'far away' >= 1 and y <= 0.5", [1, 0.5]),
    ],
)
def test_a_limit_off_the_set_is_optimised_under(line, where, point):
    design = pp.pick(*line, where=where)
    assert_allclose(design.parameters, point, atol=2e-6)
    assert design.feasible and design.active and design.kind == "local minimum"
    assert not design.in_covering and "outside the covering" in str(design)


def test_gains_are_the_derivatives_of_the_best_design(line):
    """With y >= b, the knee is (0.5, b); with x = y + b, it is (0.5 + b/2, 0.5 - b/2)."""
    design = pp.pick(*line, where=["y >= 0.7", "x <= 1"])
    assert design.active == ("y >= 0.7",)
    assert_allclose(design.gains["y >= 0.7"], [-1.4, 0.6], rtol=1e-3)
    assert "easing it by 1 changes near by -1.4, far away by +0.6" in str(design)
    assert design.as_dict()["limits"] == pytest.approx({"y >= 0.7": 0, "x <= 1": -0.5}, abs=1e-6)
    design = pp.pick(*line, where="x == y + 0.4")
    assert_allclose(design.gains["x == y + 0.4"], [0.4, 0.4], rtol=1e-3)


def test_only_the_limits_that_conflict_are_named(line):
    design = pp.pick(*line, where=["x <= 1.9", "x + y <= 1", "y >= -0.9", "far away <= 0.1"])
    assert design.conflict == ("x + y <= 1", "far away <= 0.1") == tuple(design.misses)
    assert design.parameters[0] == pytest.approx(design.parameters[1], abs=1e-5)
    assert not design.feasible and "not proved" in str(design) and "Trade-offs" not in str(design)
    json.dumps(design.as_dict(), allow_nan=False)
    design = pp.pick(*line, where=["x >= 3", "near <= 20"])
    assert design.conflict == ("x >= 3",) and design.misses == {"x >= 3": 1.0}


def test_a_formula_holds_for_the_whole_error_bar():
    model = with_error_bars(segment(), 1e-3)
    design = pp.pick(pp.cover(segment(), radius=0.037), model, where="J1 / (1 + J2) <= 0.1")
    near, far = design.values
    assert design.feasible and 0.0999 < (near + 1e-3) / (1 + far - 1e-3) <= 0.1


def test_without_error_bars_only_limits_on_parameters_are_certain():
    model = segment()
    covering = pp.cover(model, radius=0.037)
    model.epsilon = np.full(2, 1e-3)
    assert pp.pick(covering, model, where="u1 + u2 <= 0.5").feasible
    design = pp.pick(covering, model, where="J1 <= 0.1")
    assert not design.feasible and design.as_dict()["in_doubt"] == ["J1 <= 0.1"]


def test_objectives_without_weight_break_a_tie():
    """J1 = x^2 leaves y free, and the limit leaves no design of the covering to start from."""
    two = segment()
    model = pp.FunctionModel(
        lambda u: np.column_stack([u[:, 0] ** 2, two.values(u)[:, 1]]),
        lambda u: two.jacobian(u) * [[1, 0], [1, 1]],
        two.lower,
        two.upper,
    )
    design = pp.pick(pp.cover(model, radius=0.1), model, weights=[1, 0], where="u2 >= 1.5 + u1**2")
    assert_allclose(design.parameters, [0, 1.5], atol=1e-4)


def test_objectives_that_differ_by_noise_are_not_traded():
    model = distances([[0, 0], [1e-9, 0], [1, 1]])
    design = pp.pick(pp.cover(model, radius=0.037), model)
    assert_allclose(design.parameters, 1 / 3, atol=1e-5)
    assert design.trade_offs[0, 2] == pytest.approx(0.5, rel=1e-4)
    assert "1 less in J2" not in str(design) and "J2 rises and falls with J1" in str(design)


def test_a_zoom_is_not_left_along_its_window(line):
    covering, model = line
    detail = covering.zoom(model, upper={"x": 0.6})
    edge = detail.boxes[:, 1, 0].max()
    assert_allclose(pp.pick(detail, model, weights=[0, 1]).parameters, edge, atol=1e-6)


def test_the_point_of_an_undecided_box_is_never_offered(line):
    covering, _ = line
    best = pp.pick(covering).box
    values, converged = covering.values.copy(), covering.converged.copy()
    values[0], converged[0] = -1, False  # it would dominate all
    assert pp.pick(replace(covering, values=values, converged=converged)).box in (best - 1, best)


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("x <= 0 or y <= 0", "each alternative"),
        ("x + z <= 1", "'z' is not known"),
        ("'far awy' + x <= 1", "Did you mean 'far away'"),
        ("1 <= 2", "names nothing"),
        ("near / x <= 2", "divides by x"),
        ("sqrt(x) <= 1", "NaN or infinite at x = -"),
    ],
)
def test_bad_formulas_name_the_cause(line, where, message):
    with pytest.raises(pp.ProblemError, match=message):
        pp.pick(*line, where=where)
