"""Steering, on fronts that are known in closed form."""

import numpy as np
import pytest
from fronts import distances, in_units, segment
from toys import Quadratics

import pde_pareto as pp

TRIANGLE = [[0, 0], [1, 0], [0.3, 1]]


@pytest.mark.parametrize("units", [([1, 1], [1, 1]), ([1e-9, 1e6], [1e9, 1e-7])])
@pytest.mark.parametrize(("until", "t"), [({"J1": 0.08}, 0.2), ({"J2": 0.98}, 0.3), (None, 0.0)])
def test_along_a_segment(units, until, t):
    p, o = map(np.array, units)
    until = until and {name: value * o[int(name[1]) - 1] for name, value in until.items()}
    route = pp.steer(in_units(segment(), p, o), 0.9 * p, {"J1": -1, "J2": 1}, until=until)
    points = route.points / p
    assert route.reached
    np.testing.assert_allclose(points[[0, -1], 0], [0.9, t], atol=1e-5)
    np.testing.assert_allclose(points[:, 0], points[:, 1], atol=1e-7)
    assert (np.diff(points[:, 0]) < 0).all() and (np.diff(points[:, 0]) > -0.301).all()
    weights = route.multipliers * o
    np.testing.assert_allclose(weights[:, 1] / weights.sum(axis=1), points[:, 0], atol=1e-6)


@pytest.mark.parametrize("centres", [[[0, 0], [1, 1]], TRIANGLE, np.eye(3)])
def test_takes_under_a_twentieth_of_the_coverings_tests(centres):
    model = distances(centres)
    route = pp.steer(model, np.mean(centres, axis=0), {"J1": -1}, until={"J1": 0.02})
    assert route.reached and 0.02 - 1e-6 < route.values[-1, 0] <= 0.02
    covering = pp.cover(model)
    assert route.tests < 0.05 * covering.statistics["tests"]
    assert covering.contains(route.points).all()


def test_an_unnamed_objective_stays_while_it_can():
    model, start = distances(TRIANGLE), np.array([0.5, 0.6])
    held = model.values(start)[1]
    route = pp.steer(model, start, {"J1": -1, "J3": 1}, until={"J1": 0.1})
    # Where the circles around the first two centres meet.
    x = (0.1 - held + 1) / 2
    np.testing.assert_allclose(route.points[-1], [x, np.sqrt(0.1 - x * x)], atol=1e-6)
    np.testing.assert_allclose(route.values[:, 1], held, atol=1e-6)
    # Beyond the triangle's edge it must rise too.
    np.testing.assert_allclose(pp.steer(model, start, [-1, 0, 1]).points[-1], 0, atol=1e-5)


def test_along_a_bound():
    model = distances([[0, 0], [1, 1]], lower=[-1, 0.4])
    route = pp.steer(model, [0.9, 0.9], {"J1": -1})
    np.testing.assert_allclose(route.points[:, 1], np.maximum(route.points[:, 0], 0.4), atol=1e-7)
    np.testing.assert_allclose(route.points[-1], [0, 0.4], atol=1e-5)


def test_along_a_concave_front():
    """No weighted sum has its minimum inside J2 = 1 - J1^2."""
    model = pp.FunctionModel(
        lambda u: np.column_stack([u[:, 0], 1 - u[:, 0] ** 2 + u[:, 1] ** 2]),
        lambda u: np.stack([np.broadcast_to([1, 0], u.shape), u * [-2, 2]], axis=1),
        [0, -1],
        [1, 1],
    )
    route = pp.steer(model, [0.9, 0.0], {"J1": -1}, until={"J2": 0.75})
    assert route.reached and len(route.points) > 4
    np.testing.assert_allclose(route.values[:, 1], 1 - route.values[:, 0] ** 2, atol=1e-9)
    np.testing.assert_allclose(route.points[-1], [0.5, 0], atol=1e-6)


@pytest.mark.parametrize(("seed", "n", "k"), [(0, 1, 2), (1, 2, 4), (2, 5, 3), (3, 9, 2)])
def test_ends_at_the_minimum_of_what_it_lowers(seed, n, k):
    toy = Quadratics(seed, n, k, spread=1.3, rescaled=True)
    route = pp.steer(toy.model, toy.optima(np.ones((1, k)))[0], {"J1": -1, "J2": 1})
    assert route.reached
    end = toy.optima(np.eye(k)[:1])[0]
    np.testing.assert_allclose(route.points[-1] / toy.units, end / toy.units, atol=1e-4)


def test_a_start_off_the_set_is_brought_onto_it():
    route = pp.steer(segment(), [1.0, 0.0], {"J1": -1}, until={"J1": 5.0})
    np.testing.assert_allclose(route.points, [[0.5**0.5] * 2], atol=1e-6)
    assert route.reached


def test_a_target_beyond_the_set_is_not_reached():
    route = pp.steer(segment(), [0.5, 0.5], {"J1": -1}, until={"J1": -1.0})
    assert not route.reached
    np.testing.assert_allclose(route.points[-1], 0, atol=1e-5)


@pytest.mark.parametrize(
    ("start", "prefer", "until", "message"),
    [
        ([5, 5], {"J1": -1}, None, "within the bounds"),
        ([0, 0], {"J1": 1}, None, "must lower"),
        ([0, 0], {"j1x": -1}, None, "Did you mean 'J1'"),
        ([0, 0], {"J1": -1}, {"J3": 0}, "until has no use for 'J3'"),
        ([0, 0], {"J1": -1}, 0.5, "by name"),
    ],
)
def test_bad_input(start, prefer, until, message):
    with pytest.raises(pp.ProblemError, match=message):
        pp.steer(segment(), start, prefer, until=until)
