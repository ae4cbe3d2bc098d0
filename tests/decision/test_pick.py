import json

import numpy as np
import pytest
from fronts import distances, in_units, segment, wells, with_error_bars
from numpy.testing import assert_allclose

import pde_pareto as pp

RADIUS = 0.037  # so that no answer is a corner or a centre of a box


@pytest.fixture(scope="module", params=["exact", "superset", "boundary"])
def line(request):
    model = segment(parameter_names=["x", "y"], objective_names=["near", "far"])
    epsilon = None if request.param == "exact" else 0.3
    return pp.cover(model, radius=RADIUS, method=request.param, epsilon=epsilon), model


def picked(model, radius=RADIUS, **options):
    return pp.pick(pp.cover(model, radius=radius, prove=False), model, **options)


@pytest.mark.parametrize(
    ("options", "t"),
    [
        ({}, 0.5),
        ({"weights": [3, 1]}, 0.25),
        ({"weights": {"far": 1}}, 1.0),
        ({"reference": [0.08, 1.28]}, 0.2),  # on the front
        ({"reference": [0.0, 1.2]}, 0.2),  # below it by the same in both
        ({"reference": {"near": 0.48, "far": 1.68}}, 0.2),  # above it
        ({"where": "near <= 0.18"}, 0.3),
        ({"where": "near <= 1.9"}, 0.5),
        ({"where": "near >= 1.28"}, 0.8),
        ({"where": "x + y >= 1.4 and far <= 1"}, 0.7),
        ({"where": "far <= 0.32", "weights": [1, 0]}, 0.6),
    ],
)
def test_picks_on_a_known_front(line, options, t):
    design = pp.pick(*line, **options)
    assert design.polished and design.feasible and design.kind == "local minimum"
    assert_allclose(design.parameters, [t, t], atol=2e-6)
    assert_allclose(design.values, [2 * t**2, 2 * (1 - t) ** 2], atol=1e-5)
    assert_allclose(design.multipliers, [1 - t, t], atol=1e-5)
    if t < 1:  # the slope of the front
        assert design.trade_offs[0, 1] == pytest.approx(t / (1 - t), rel=1e-4)
    else:
        assert np.isnan(design.trade_offs[0]).all()


def test_limits_that_nothing_meets_get_the_nearest_miss(line):
    design = pp.pick(*line, where=["near <= 0.3", "far <= 0.3"])
    assert not design.feasible and design.rule == "nearest miss"
    assert design.misses == pytest.approx({"near <= 0.3": 0.2, "far <= 0.3": 0.2}, abs=1e-5)
    assert "It misses near <= 0.3 by 0.2." in str(design)


def test_without_a_model_the_pick_is_the_point_of_a_box():
    covering = pp.cover(segment(), radius=0.01)
    design = pp.pick(covering, weights=[3, 1])
    assert not design.polished and design.errors is None
    assert (design.parameters == covering.points[design.box]).all()
    assert_allclose(design.parameters, 0.25, atol=0.03)


@pytest.mark.parametrize("seed", range(8))
def test_weights_on_random_fronts_in_any_units(seed):
    """With the centres on a regular simplex the ranges are equal, and the pick is their mean."""
    random = np.random.default_rng(seed)
    n, k = random.integers(3, 7), random.integers(2, 4)
    centres = np.linalg.qr(random.normal(size=(n, n)))[0][:k] * 0.8 + 0.5
    units, weights = 10.0 ** random.integers(-9, 10, n), random.uniform(0.2, 1, k)
    model = in_units(distances(centres), units, 10.0 ** random.integers(-9, 10, k), offsets=300)
    covering = pp.cover(model, radius=0.17 * units)
    assert_allclose(pp.pick(covering, model).parameters / units, centres.mean(axis=0), atol=1e-5)
    design = pp.pick(covering, model, weights=weights)
    assert_allclose(design.parameters / units, weights @ centres / weights.sum(), atol=1e-5)


@pytest.mark.parametrize("limit", [0.1, 0.29, 0.3, 0.31, 0.45, 0.8])
def test_a_limit_is_followed_around_the_kink_at_a_bound(limit):
    far = (1 - limit) ** 2 + (1 - min(limit, 0.3)) ** 2
    design = picked(segment(upper=[2, 0.3]), weights=[1, 0], where=f"J2 <= {far!r}")
    assert_allclose(design.parameters, [limit, min(limit, 0.3)], atol=1e-6)


def test_the_unconstrained_set_is_not_left_along_a_bound():
    model = segment(upper=[2, 0.3])
    design = pp.pick(pp.cover(model, radius=RADIUS, constrained=False), model, weights=[0, 1])
    assert_allclose(design.parameters, [0.3, 0.3], atol=1e-6)


def test_a_concave_front_has_no_knee_and_gives_the_balanced_design():
    arc = pp.FunctionModel(
        lambda u: np.hstack([np.cos(u), 5 * np.sin(u)]),
        lambda u: np.stack([-np.sin(u), 5 * np.cos(u)], axis=1),
        [0],
        [np.pi / 2],
    )
    design = picked(arc)
    assert design.parameters == pytest.approx([np.pi / 4], abs=1e-6)
    assert "no knee" in str(design)


def test_limits_that_exclude_the_front_give_a_local_front_and_say_so():
    deep, _, shallow = np.sort(np.roots([4, 0, -4, 0.5]))
    assert_allclose(picked(wells()).parameters, [0.5, deep], atol=1e-6)
    design = picked(wells(), where="u2 >= 0")
    assert_allclose(design.parameters, [0.5, shallow], atol=1e-6)
    assert "better in every objective" in str(design)
    # The ridge is all of the set that lies within these limits, but it is no optimum.
    design = picked(wells(), where="-0.5 <= u2 <= 0.5")
    assert_allclose(design.parameters, [0.5, -0.5], atol=1e-6)
    assert design.kind == "local minimum" and not design.in_covering


@pytest.mark.parametrize("centres", [[[0.3, 0.4]], [[0.3, 0.4], [0.3, 0.4]], [[0.3]]])
@pytest.mark.parametrize("options", [{}, {"reference": 0.0}, {"weights": 1}, {"where": "J1 <= 1"}])
def test_a_front_of_one_point(centres, options):
    design = picked(distances(centres), **options)
    assert_allclose(design.parameters, centres[0], atol=1e-6)
    assert "single point" in str(design) and "Trade-offs" not in str(design)


@pytest.mark.parametrize("slope", [0, 1])
def test_an_objective_that_is_constant_on_the_front_plays_no_part(slope):
    """The third objective is 7 + slope (x - y)^2, and the front has x = y."""
    two, across = segment(), np.array([1.0, -1.0])
    model = pp.FunctionModel(
        lambda u: np.column_stack([two.values(u), 7 + slope * (u @ across) ** 2]),
        lambda u: np.hstack([two.jacobian(u), 2 * slope * (u @ across)[:, None, None] * across]),
        two.lower,
        two.upper,
    )
    covering = pp.cover(model, radius=RADIUS)
    assert_allclose(pp.pick(covering, model).parameters, 0.5, atol=1e-3)
    design = pp.pick(covering, model, reference=[0, 1.2, 0])
    assert_allclose(design.parameters, 0.2, atol=2e-3)
    assert design.trade_offs[0, 1] == pytest.approx(0.25, rel=2e-2)
    assert "J3 is constant on the front" in str(design)


@pytest.mark.parametrize("bar", 10.0 ** np.arange(-11, -5))
def test_a_limit_holds_for_a_tiny_error_bar(bar):
    for limit in (0.1, 0.33):
        value = picked(with_error_bars(segment(), bar), where=f"J1 <= {limit}").values[0]
        assert limit - 1e-5 < value <= limit - bar


def test_a_limit_holds_for_the_whole_error_bar_or_the_pick_says_so():
    design = picked(with_error_bars(segment(), 1e-3), where="J1 <= 0.18")
    assert 0.178 < design.values[0] <= 0.18 - 1e-3
    assert "+/- 0.001" in str(design) and "reaches beyond" not in str(design)
    design = picked(with_error_bars(segment(), 0.1), where="J1 <= 0.18")
    assert design.values[0] == pytest.approx(0.18) and "reaches beyond J1 <= 0.18" in str(design)
    assert not design.feasible and not design.misses


def test_with_few_parameters_the_trade_offs_are_the_changes_along_a_move():
    """One parameter leaves no choice: the rates are ratios of the derivatives 2 (u - centre)."""
    model = in_units(distances([[0.0], [1.0], [0.8]]), [1e5], [1, 1e-6, 1e3])
    design = picked(model, radius=3e3, weights=[1, 0, 0], where="u1 >= 0.3e5")
    slopes = np.array([0.6, -1.4e-6, -1e3])
    assert_allclose(design.moves, -slopes[:, None] / slopes, rtol=1e-5)
    assert not design.smooth
    assert "1 less in J1 changes J2 by +2.333e-06, J3 by +1667" in str(design)


def test_on_a_bound_only_the_move_away_from_it_is_offered():
    design = picked(distances([[0.0], [1.0]], upper=0.25), weights=[0, 1])
    assert design.moves[:, 0] == pytest.approx([-1, 3]) and np.isnan(design.moves[:, 1]).all()
    assert "1 less in J1 changes J2 by +3" in str(design) and "1 less in J2" not in str(design)


def test_the_design_is_strict_json_even_where_a_rate_is_undefined():
    design = picked(with_error_bars(segment(), np.inf), weights=[1, 0])
    data = json.loads(json.dumps(design.as_dict(), allow_nan=False))
    assert data["trade_offs"]["J2"]["J1"] is None and data["errors"]["J1"] is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": [1, 2, 3]}, "one for each of near, far"),
        ({"weights": [1, -1]}, "at least 0"),
        ({"weights": [0, 0]}, "not all 0"),
        ({"weights": {"nera": 1}}, "Did you mean 'near'"),
        ({"reference": {}}, "at least one"),
        ({"reference": [np.nan, 1]}, "finite"),
        ({"weights": [1, 1], "reference": [0, 0]}, "not both"),
        ({"where": "Near <= 1"}, "Did you mean 'near'"),
        ({"where": "near = 1"}, "Cannot read"),
        ({"where": "near <= 0,5"}, "decimal point"),
        ({"where": "near <= 1e999"}, "too large"),
        ({"where": {"near": 1}}, "A limit is a text"),
        ({"where": 3}, "A limit is a text"),
    ],
)
def test_bad_options_name_the_cause(line, options, message):
    with pytest.raises(pp.ProblemError, match=message):
        pp.pick(*line, **options)


def test_another_model_and_an_empty_covering_are_refused(line):
    with pytest.raises(pp.ProblemError, match="not those of the covering"):
        pp.pick(line[0], segment())
    with pytest.raises(pp.ProblemError, match="Give a covering"):
        pp.pick(line[1])
    outside = distances([[5.0], [6.0]])
    with pytest.raises(pp.ProblemError, match="empty"):
        pp.pick(pp.cover(outside, constrained=False), outside)


@pytest.mark.parametrize("name", ["a <= 1", "1 < b", "<script>", "T max [°C]", "'q'", "2", "é"])
def test_any_name_can_be_limited(name):
    covering = pp.cover(segment(objective_names=[name, "other"]), radius=RADIUS)
    typed = name.replace("é", "e\N{COMBINING ACUTE ACCENT}")
    for text in (f"{typed} <= 0.1", f"0.1 ≥ {typed}", f"-1<{typed}<1e-1"):
        assert 0.02 < pp.pick(covering, where=text).values[0] <= 0.1
