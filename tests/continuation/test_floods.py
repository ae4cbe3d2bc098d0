"""Sets with too many boxes: limits on trade-offs, retreats and refusals, and grid lines."""

import math

import numpy as np
import pytest
from fronts import distances, segment
from toys import wavy

import pde_pareto as pp
from pde_pareto.continuation import capacity, floods

pytestmark = pytest.mark.filterwarnings("error")


def flat_face(n):
    """The front is the first axis. The first objective is least on the whole face u1 = 0."""

    def jacobian(u):
        slopes = np.zeros((len(u), 2, n))
        slopes[:, 0, 0], slopes[:, 1, 0], slopes[:, 1, 1:] = 1, 2 * (u[:, 0] - 1), 1
        return slopes

    return pp.FunctionModel(
        lambda u: np.column_stack([u[:, 0], (1 - u[:, 0]) ** 2 + u[:, 1:].sum(axis=1)]),
        jacobian,
        np.zeros(n),
        np.ones(n),
    )


@pytest.mark.parametrize("n", [6, 20])
def test_a_flood_is_ended_by_a_limit_that_is_announced(n):
    model = flat_face(n)
    with pytest.warns(pp.GuaranteeWarning, match=r"limited to 10000.*leaves out the flat ends"):
        covering = pp.cover(model)
    assert covering.trade_off == 1e4 and len(covering) == 50
    assert covering.contains(np.linspace(0, np.eye(n)[0], 500)).all()
    np.testing.assert_allclose(covering.values, model.values(covering.points))


def test_a_flood_at_a_given_radius_is_refused_with_the_option_that_helps():
    with pytest.raises(pp.ProblemError, match=r"boxes or more.*trade_off"):
        pp.cover(flat_face(20), radius=0.01)
    assert len(pp.cover(flat_face(20), radius=0.01, trade_off=1000)) == 50


def test_no_limit_is_taken_against_the_users_word(monkeypatch):
    monkeypatch.setattr(floods, "_WORK", 5e5)
    with pytest.warns(pp.GuaranteeWarning, match="so the radius was made"):
        covering = pp.cover(flat_face(5), trade_off=math.inf)
    assert covering.trade_off == math.inf and covering.contains([0, 0.9, 0.3, 0.5, 0.7])


def test_a_set_that_fits_is_covered_whole():
    covering = pp.cover(flat_face(3))
    assert covering.trade_off == math.inf and len(covering) == 64 * 64 + 63


@pytest.mark.parametrize("limit", [3, 20])
def test_a_limit_cuts_the_front_where_it_gets_steeper(limit):
    """At t (1, 1) the weights are 1 - t and t, and both objectives have the same range."""
    covering = pp.cover(segment(), radius=0.001, trade_off=limit)
    end = 1 / (1 + limit)
    np.testing.assert_allclose(
        [covering.boxes.min(), covering.boxes.max()], [end, 1 - end], 0, 3e-3
    )
    np.testing.assert_allclose(covering.multipliers[:, 1], covering.points[:, 0], atol=1e-6)
    assert covering.trade_off == limit


@pytest.mark.parametrize("n", [2, 4, 12])
def test_a_set_on_grid_lines_takes_one_box_a_step(n):
    ends = np.outer([-0.73, 0.51], np.eye(n)[0])
    covering = pp.cover(distances(ends, -1, 1), radius=0.05)
    assert len(covering) == 14 and covering.contains(np.linspace(*ends, 300)).all()


def test_a_point_on_many_faces_is_looked_up_at_once():
    ends = np.outer([0.33, 0.51], np.eye(40)[0])
    covering = pp.cover(distances(ends, -1, 1), radius=0.05, starts=8)
    assert covering.contains([0.4 * np.eye(40)[0], np.zeros(40)]).tolist() == [True, False]


@pytest.mark.parametrize("k", [2, 3])
def test_among_ripples_as_narrow_as_a_box_the_front_is_traced(k):
    """The front is a simplex, where the last five parameters are zero. Descents end at corners."""

    def values(u):
        x, y, rest = u[:, 0], u[:, 1], u[:, k - 1 :]
        shares = [x, 1 - x] if k == 2 else [x * y, x * (1 - y), 1 - x]
        return np.column_stack(shares) * (7 + (rest**2 - np.cos(60 * rest)).sum(axis=1))[:, None]

    def jacobian(u):
        return np.stack([values(u + 1e-30j * e).imag * 1e30 for e in np.eye(u.shape[1])], axis=2)

    model = pp.FunctionModel(values, jacobian, [0] * (k - 1) + [-0.47] * 5, [1] * (k + 4))
    with pytest.warns(pp.GuaranteeWarning) as caught:
        covering = pp.cover(model)
    assert any("dominated components fill the grid" in str(a.message) for a in caught)
    front = np.pad(np.random.default_rng(0).random((500, k - 1)), [(0, 0), (0, 5)])
    assert covering.contains(front).all() and len(covering) < 20 * covering.nondominated.sum()


def test_hard_box_tests_use_up_a_budget_unless_a_radius_is_given(monkeypatch):
    model = wavy(0, 3, 2)
    whole = pp.cover(model)
    monkeypatch.setattr(capacity, "_MOST_WORK", 0)
    assert len(pp.cover(model, radius=whole.grid.radius)) == len(whole)
    with pytest.raises(pp.ProblemError, match=r"budget of work\. A given radius lifts"):
        pp.cover(model)
