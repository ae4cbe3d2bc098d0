"""Supersets, their boundaries, filling and zooming, on sets whose shape is known."""

import numpy as np
import pytest
from fronts import distances
from toys import Quadratics, wavy

import pde_pareto as pp
from pde_pareto.continuation.measure import is_critical

pytestmark = pytest.mark.filterwarnings("error")

TRIANGLE = [[0, 0], [1, 0], [0.3, 1]]


def all_boxes(covering):
    indices = np.argwhere(np.ones(covering.grid.shape))
    return indices, covering.grid.corners(indices)


@pytest.mark.parametrize("n", [1, 2, 3])
@pytest.mark.parametrize("centre", [0.31, -0.9], ids=["inside", "cut by bounds"])
def test_a_ball_and_its_sphere(n, centre):
    """For |u - c|^2, the superset is the ball of radius epsilon / 2."""
    model, options = distances([[centre] * n]), {"radius": 0.047, "epsilon": 1.1}
    ball, sphere = (
        pp.cover(model, method=method, constrained=False, **options)
        for method in ("superset", "boundary")
    )
    indices, boxes = all_boxes(ball)
    nearest = np.linalg.norm(np.clip(centre, boxes[:, 0], boxes[:, 1]) - centre, axis=1)
    farthest = np.linalg.norm(np.abs(boxes - centre).max(axis=1), axis=1)
    assert np.array_equal(ball.indices, indices[nearest <= 0.55])
    assert np.array_equal(sphere.indices, indices[(nearest <= 0.55) & (farthest > 0.55)])
    assert np.array_equal(sphere.filled(model).indices, ball.indices)


@pytest.mark.parametrize(
    ("model", "radius", "epsilon"),
    [
        (distances(TRIANGLE), 0.013, 0.0),
        (distances(TRIANGLE), 0.013, 0.1),  # the paper's measure is flat inside this one
        (distances(TRIANGLE, lower=0.2), 0.013, [0.0, 0.2, 0.05]),
        (distances([[0, 0], [1, 0.7]]), 0.013, 0.0),  # its own boundary
        (wavy(1, 2, 3, waves=6), 0.013, 0.05),
        (wavy(2, 2, 2, waves=6), 0.013, [0.2, 0.0]),
        (Quadratics(0, 3, 4, spread=1.3).model, 0.07, 0.2),
        (Quadratics(0, 5, 2).model, 0.11, 0.3),
    ],
)
def test_a_filled_boundary_is_the_superset(model, radius, epsilon):
    superset = pp.cover(model, radius=radius, epsilon=epsilon)
    shell = pp.cover(model, radius=radius, epsilon=epsilon, method="boundary")
    assert 0 < len(shell) <= len(superset)
    assert np.array_equal(shell.filled(model).indices, superset.indices)
    assert superset.filled(model) is superset


def test_a_set_that_fills_the_bounds_has_no_boundary():
    model = distances(TRIANGLE, lower=[0.3, 0.1], upper=[0.5, 0.3])
    shell = pp.cover(model, radius=0.01, method="boundary")
    assert len(shell) == 0 and len(shell.filled(model)) == 100


@pytest.mark.parametrize("method", ["exact", "superset", "boundary"])
@pytest.mark.parametrize("n", [1, 2, 6])
def test_an_empty_set(method, n, tmp_path):
    model = distances([[3] * n, [4] * n])
    covering = pp.cover(model, method=method, epsilon=0.01, constrained=False).filled(model)
    covering.save(tmp_path / "empty.h5")
    covering = pp.Covering.load(tmp_path / "empty.h5")
    assert covering.boxes.shape == (0, 2, n) and covering.values.shape == (0, 2)
    assert not len(covering.component) and not len(covering.nondominated)
    assert not covering.contains(np.zeros((3, n))).any()


@pytest.mark.parametrize("method", ["exact", "superset", "boundary"])
@pytest.mark.parametrize(
    ("model", "coarse", "fine"),
    [(wavy(1, 2, 3), 0.05, 0.011), (wavy(2, 2, 2), 0.1, 0.0031), (wavy(0, 3, 2), 0.1, 0.04)],
)
def test_a_zoom_is_a_fresh_fine_covering_of_its_window(method, model, coarse, fine):
    options = {"method": method, "epsilon": 0.03}
    fresh, rough = (pp.cover(model, radius=radius, **options) for radius in (fine, coarse))
    lower, upper = np.clip(fresh.points[len(fresh) // 2] + [[-0.3], [0.25]], -1, 1)
    zoom = rough.zoom(model, lower, upper, radius=fine)
    within = ((fresh.boxes[:, 0] < upper) & (fresh.boxes[:, 1] > lower)).all(axis=1)
    assert np.array_equal(zoom.indices, fresh.indices[within])
    assert zoom.statistics["tests"] < fresh.statistics["tests"] + fresh.statistics["seed_tests"]


def test_a_zoom_by_names_and_its_errors():
    model = distances(TRIANGLE)
    covering = pp.cover(model, radius=0.1)
    zoom = covering.zoom(model, {"u1": 0.5})
    assert zoom.boxes[:, 0, 0].min() == pytest.approx(0.5)
    np.testing.assert_allclose(zoom.grid.radius, 0.025)
    with pytest.raises(pp.ProblemError, match="empty along u2"):
        covering.zoom(model, {"u2": 1.0}, {"u2": 0.5})
    with pytest.raises(pp.ProblemError, match="model that it was made from"):
        covering.zoom(distances(TRIANGLE, upper=3.0))


def test_a_pointwise_bound_widens_the_set_where_it_is_large():
    model = distances([[0.0], [1.0]])
    model.epsilon, model.pointwise, model.certified = np.full(2, 0.02), True, True
    model.jacobian_error_bound = lambda u: np.where(u > 0.5, 0.5, 0.0) * np.ones(2)
    boxes = pp.cover(model, radius=0.0035, prove=False).boxes
    np.testing.assert_allclose([boxes.min(), boxes.max()], [-0.01, 1.25], atol=0.007)


@pytest.mark.parametrize("k", [3, 4, 7])
def test_the_shortcut_in_the_plane_agrees_with_the_general_measure(k):
    """A third parameter, held at its optimum, turns the shortcut off."""
    centres = np.random.default_rng(k).uniform(-0.5, 1.5, (k, 2))
    u = np.random.default_rng(0).uniform(-0.9, 1.9, (3000, 2))
    plane, space = distances(centres), distances(np.column_stack([centres, np.zeros(k)]))
    inside = is_critical(plane, u, 0.0)
    assert np.array_equal(inside, is_critical(space, np.column_stack([u, np.zeros(3000)]), 0.0))
    assert inside.any()
