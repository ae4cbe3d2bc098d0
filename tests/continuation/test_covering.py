"""The grid, the covering's own methods, its file, and bad input to ``pp.cover``."""

from pathlib import Path

import numpy as np
import pytest
from fronts import distances, segment
from scipy.sparse.csgraph import connected_components

import pde_pareto as pp
from pde_pareto.continuation.components import label_components

STORED = Path(__file__).parent.parent / "data" / "covering-1.h5"
FIELDS = "indices boxes points multipliers values component nondominated converged epsilon"


def triangle():
    return pp.cover(distances([[0, 0], [1, 0], [0.3, 1]]), radius=[0.11, 0.13], epsilon=0.1)


def test_the_rim_has_points_on_both_sides_of_the_coverings_ends():
    covering = pp.cover(distances([[-0.22], [0.53]]), radius=0.05)
    outer, inner = np.array([-0.35, 0.65]), covering.points[[0, -1], 0]
    assert np.sort(covering.rim(10)[:, 0]) == pytest.approx(np.sort([*outer, *inner]))
    assert triangle().contains(triangle().rim(8)).tolist() == [True] * 4 + [False] * 4


@pytest.mark.parametrize(("radius", "count"), [(0.05, 30), (0.4, 4), (0.5, 3), (7.0, 1)])
def test_the_grid(radius, count):
    boxes = pp.cover(distances([[-5], [5]]), radius=radius).boxes[..., 0]
    np.testing.assert_allclose(boxes[:, 0], -1 + 2 * radius * np.arange(count))
    assert np.array_equal(boxes[:, 1], [*boxes[1:, 0], 2.0])


def test_boxes_are_closed():
    covering = triangle()
    lower, upper = covering.boxes.swapaxes(0, 1)
    u = np.vstack([lower, upper, np.random.default_rng(0).uniform(-2, 3, (2000, 2))])
    expected = ((u[:, None] >= lower) & (u[:, None] <= upper)).all(axis=2).any(axis=1)
    assert np.array_equal(covering.contains(u), expected)
    assert covering.contains(u[0]).shape == ()


@pytest.mark.parametrize("n", [1, 2, 3, 7])
def test_components_against_all_pairs(n):
    side = {1: 600, 2: 30, 3: 14, 7: 5}[n]
    indices = np.unique(np.random.default_rng(n).integers(side, size=(300, n)), axis=0)
    touching = np.abs(indices[:, None] - indices).max(axis=2) <= 1
    assert np.array_equal(label_components(indices), connected_components(touching)[1])


def test_nondominated_against_all_pairs():
    covering = pp.cover(segment(), radius=0.04, epsilon=0.5)
    values = covering.values
    beaten = (values[:, None] >= values).all(axis=2) & (values[:, None] > values).any(axis=2)
    assert np.array_equal(covering.nondominated, ~beaten.any(axis=1)) and beaten.any()


def test_a_saved_covering_opens_whole(tmp_path):
    covering = triangle()
    covering.save(tmp_path / "covering.h5")
    again = pp.Covering.load(tmp_path / "covering.h5")
    for name in FIELDS.split():
        assert np.array_equal(getattr(again, name), getattr(covering, name))
    for name in ("method", "constrained", "objective_names", "guarantees", "statistics"):
        assert getattr(again, name) == getattr(covering, name)


def test_a_file_of_version_1_opens():
    stored, model = pp.Covering.load(STORED), distances([[0, 0], [1, 0], [0.3, 1]])
    assert np.array_equal(stored.boxes, triangle().boxes) and stored.method == "superset"
    np.testing.assert_allclose(stored.values, model.values(stored.points))
    assert stored.zoom(model).contains([0.4, 0.3])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"radius": 0}, "positive"),
        ({"radius": np.nan}, "finite"),
        ({"radius": [0.1] * 3}, "one for each of u1, u2"),
        ({"radius": {"u1": 0.1}}, "u2 too"),
        ({"radius": 1e-14}, "larger radius"),
        ({"radius": 1e-7, "epsilon": 0.5}, "GB of memory"),
        ({"epsilon": -1}, "negative"),
        ({"method": "superst"}, "Did you mean 'superset'"),
        ({"comm": 2}, "communicator"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(pp.ProblemError, match=message):
        pp.cover(segment(), **options)


def test_a_vast_set_in_many_dimensions_is_refused_at_once():
    with pytest.raises(pp.ProblemError, match="GB of memory"):
        pp.cover(distances([[0] * 9, [1] * 9]), radius=0.03, epsilon=5.0)


def test_a_nan_names_its_function_and_point():
    toy = segment()
    broken = pp.FunctionModel(
        toy.values,
        lambda u: np.where(u[:, :1, None] > 1.5, np.nan, toy.jacobian(u)),
        toy.lower,
        toy.upper,
    )
    with pytest.raises(pp.ProblemError, match=r"jacobian returned NaN .* at u1 = 1\.[5-9]"):
        pp.cover(broken)


def test_wrong_hessians_are_noticed_and_lose_nothing():
    toy = segment()
    wrong = pp.FunctionModel(
        toy.values, toy.jacobian, toy.lower, toy.upper, lambda u: toy.hessians(u) / 50
    )
    with pytest.warns(pp.GuaranteeWarning, match="not the derivative"):
        covering = pp.cover(wrong, radius=0.013)
    assert covering.contains(np.linspace([0, 0], [1, 1], 500)).all()


def test_functions_are_called_within_the_bounds_only():
    toy = distances([[-2, 0, 1], [3, 1, 1], [0, 3, -2]])

    def jacobian(u):
        assert ((u >= toy.lower) & (u <= toy.upper)).all()
        return toy.jacobian(u)

    model = pp.FunctionModel(toy.values, jacobian, toy.lower, toy.upper)
    assert len(pp.cover(model, radius=0.21, epsilon=0.3, method="boundary").filled(model))


def test_small_boxes_far_from_the_origin():
    model = distances(1e9 + np.array([[0, 0], [1, 0.7]]), 1e9 - 1, 1e9 + 2)
    covering = pp.cover(model)
    assert covering.contains(1e9 + np.linspace([0, 0], [1, 0.7], 2000)).all()
    assert covering.converged.all() and len(covering) < 130
