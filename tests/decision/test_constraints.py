"""Labels, picks, routes and summaries of problems that have constraints of their own."""

import numpy as np
import pytest
from fronts import cut, distances, segment
from numpy.testing import assert_allclose

import pde_pareto as pp
from pde_pareto.decision.curvature import MINIMUM, SADDLE, is_idle
from pde_pareto.decision.hierarchy import label_edges
from pde_pareto.decision.labels import label


@pytest.fixture(scope="module")
def bent():
    """The set is (t, min(t, 0.4)), and where it is bent, the constraint's price is 2 (t - 0.4)."""
    model = cut(segment(), [[0, 1], [1, 0]], [0.4, 1.9])
    return pp.cover(model, radius=0.023), model


def test_active_constraints_and_their_prices(bent, tmp_path):
    covering, model = bent
    low, wide = model.constraint_names
    summary = pp.write_results(tmp_path, covering, model=model, plots=False)
    table = np.genfromtxt(tmp_path / "points.csv", delimiter=",", names=True)
    t, held = table["u1"], table[f"active_{low}"] == 1
    assert (held == (t > 0.4))[abs(t - 0.4) > 1e-4].all() and not table[f"active_{wide}"].any()
    assert_allclose(table[f"gain_{low}"], 2 * np.maximum(t - 0.4, 0), atol=1e-4)
    assert_allclose(table[f"constraint_{wide}"], t - 1.9)
    assert table["local_minimum"].all()
    assert [a["active"] for a in summary["constraints"]] == [
        (held & (table["nondominated"] == 1)).sum(),
        0,
    ]
    assert f"{wide}: nowhere on the front" in str(summary)


def test_a_constraint_that_only_cuts_the_front_off_gains_nothing():
    inner = distances([[0.01, 0.02], [1.03, 0.01], [0.52, 1.04]])
    cap = (lambda u: inner.values(u)[:, :1] - 0.3, lambda u: inner.jacobian(u)[:, :1])
    model = pp.FunctionModel(inner.values, inner.jacobian, [-1, -1], [2, 2], constraints=cap)
    labels = label(pp.cover(model, radius=0.05), model)
    assert labels.active.any() and not labels.prices.any()


def test_a_constraint_has_a_price_where_another_objective_is_least_on_a_bound():
    """J1 = u1 is least all along its bound, and J2 = u2 is held by u2 >= 0.5 - u1."""
    gradients, normal = np.eye(2)[None], -np.ones((1, 1, 2))
    joint, side = np.hstack([gradients, normal]), np.array([[-1.0, 0.0]])
    assert not is_idle(joint, np.array([[0.6, 0.4]]), side, np.ones((1, 1), bool)).any()


def test_limits_that_leave_no_room_are_not_taken_for_a_conflict(bent):
    for total in np.linspace(0.31, 0.79, 7):
        design = pp.pick(*bent, where=f"{total} <= u1 + 1.1*u2 <= {total}")
        assert design.rule == "knee" and not design.misses
        assert design.parameters @ [1, 1.1] == pytest.approx(total, abs=1e-8)
        assert design.feasible == all(condition.value <= 0 for condition in design.conditions)


def test_a_pick_and_a_route_follow_the_constraint(bent):
    covering, model = bent
    design = pp.pick(covering, model, weights=[0, 1])
    assert_allclose(design.parameters, [1, 0.4], atol=1e-6)
    assert design.feasible and design.in_covering and design.parameters[1] <= 0.4
    assert design.gains[model.constraint_names[0]] == pytest.approx([0.8, -1.2], rel=1e-3)
    route = pp.steer(model, [0.1, 1.5], {"J2": -1})
    assert route.reached and (model.constraints(route.points) <= 0).all()
    assert_allclose(route.points[:, 1], np.minimum(route.points[:, 0], 0.4), atol=1e-5)
    assert_allclose(route.points[-1], [1, 0.4], atol=1e-5)


def test_a_limit_in_conflict_with_a_constraint_gives_way(bent):
    design = pp.pick(*bent, where="u2 >= 0.5")
    assert design.conflict == (bent[1].constraint_names[0], "u2 >= 0.5")
    assert design.misses == pytest.approx({"u2 >= 0.5": 0.1})


def test_the_curvature_of_a_constraint_tells_a_saddle_from_a_minimum():
    """Outside the unit circle, the distance from (0.2, 0.1) is critical on two sides."""
    inner = distances([[0.2, 0.1]], -2, 2)
    ring = (lambda u: 1 - (u**2).sum(axis=1, keepdims=True), lambda u: -2 * u[:, None])
    model = pp.FunctionModel(inner.values, inner.jacobian, [-2, -2], [2, 2], constraints=ring)
    covering = pp.cover(model, radius=0.047)
    far = covering.points[:, 0] < 0
    assert far.any() and not far.all()
    assert (label(covering, model).kind == np.where(far, SADDLE, MINIMUM)).all()
    design = pp.pick(covering, model)
    assert_allclose(design.parameters, np.array([2, 1]) / 5**0.5, atol=1e-6)
    assert str(design).startswith("The best design (a local minimum)")


def test_the_edge_that_a_constraint_cuts_is_labelled():
    model = cut(distances([[0.01, 0.02], [1.03, 0.01], [0.52, 1.04]]), [[0, 1]], [0.51])
    covering = pp.cover(model, radius=0.02)
    labels = label(covering, model)
    label_edges(labels, covering, model)
    along = (covering.boxes[:, 1, 1] > 0.51) & (abs(covering.points[:, 0] - 0.52) < 0.2)
    assert along.any() and (labels.edge[along] >= 0).all()
    assert labels.subsets[labels.edge[along], 2].all()  # only J3 presses on the constraint
    assert (labels.edge[abs(covering.points - [0.52, 0.25]).max(axis=1) < 0.1] == -1).all()


@pytest.mark.filterwarnings("ignore::pde_pareto.GuaranteeWarning")
def test_where_nothing_is_feasible_the_conflict_and_the_nearest_design_are_given(tmp_path):
    model = cut(segment(), [[1, 1], [1, 0], [-1, -1]], [0.5, 1.9, -1.5])
    covering, (low, _, high) = pp.cover(model, radius=0.1), model.constraint_names
    summary = pp.write_results(tmp_path, covering, model=model, plots=False)
    finding = summary["infeasible"]
    assert finding["conflict"] == [low, high] and not finding["proved"]
    assert finding["nearest"]["misses"] == pytest.approx({low: 0.5, high: 0.5}, abs=1e-6)
    assert f"{low} and {high} conflict" in str(summary) and "not proved" in str(summary)
    assert pp.pick(covering, model).rule == "nearest miss"
    with pytest.raises(pp.ProblemError, match="no feasible design"):
        pp.pick(covering)
