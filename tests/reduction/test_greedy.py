"""pp.reduce keeps its tolerance at points that it has not seen, or says that it cannot."""

import itertools

import numpy as np
import pytest
from dense import DenseModel, random_model
from dense_spectra import with_spectra
from rods import LEFT, MASS, RIGHT, SOURCE, compliance, cost, errors, rod, track

import pde_pareto as pp
from pde_pareto.reduction import greedy as loop
from pde_pareto.reduction import uniform
from pde_pareto.reduction.training import hunt, sample

pytestmark = pytest.mark.filterwarnings("error::pde_pareto.GuaranteeWarning")


def unseen(model, count=300):
    """The corners, and points that are uniform in the parameters and in their logarithms."""
    random, shape = np.random.default_rng(7), (count, len(model.lower))
    corners = list(itertools.product(*zip(model.lower, model.upper, strict=True)))
    logarithms = random.uniform(np.log(model.lower), np.log(model.upper), shape)
    return np.vstack([corners, random.uniform(model.lower, model.upper, shape), np.exp(logarithms)])


@pytest.mark.parametrize("greedy", ["strong", "certified"])
@pytest.mark.parametrize("low", [0.2, 0.02])
def test_each_tolerance_holds_at_unseen_points(greedy, low):
    full = rod([track(1, 2), compliance(), cost("a + b")], low=low)
    reduced = pp.reduce(full, epsilon=[1e-2, 1e-4, 0], greedy=greedy)
    assert reduced.epsilon.tolist() == [1e-2, 1e-4, 0]
    assert reduced.parameter_scale.tolist() == [1, 1]
    assert reduced.size < 30 and reduced.certified
    u = unseen(full)
    found, bound = errors(full, reduced, u)[:, :2], reduced.jacobian_error_bound(u)[:, :2]
    assert (found <= reduced.epsilon[:2]).all() and (found <= bound + 1e-10).all()
    assert greedy == "strong" or (bound <= reduced.epsilon[:2]).all()
    sizes, worst = np.transpose(reduced.history)
    assert (np.diff(sizes) > 0).all() and sizes[-1] == reduced.size and worst[-1] < 1 < worst[0]


def test_picks_follow_the_error_relative_to_each_tolerance():
    plain = pp.reduce(rod([track(1, 2), compliance()]), epsilon=1e-4, greedy="strong")
    scaled = rod([track(1, 2, 2.0**30), compliance(2.0**-30)])
    scaled = pp.reduce(scaled, epsilon=[1e-4 * 2**30, 1e-4 * 2**-30], greedy="strong")
    np.testing.assert_allclose(scaled.history, plain.history, rtol=1e-5)


def test_the_default_solves_only_at_its_picks():
    full = rod([track(1, 2), cost("a + b")])
    reduced = pp.reduce(full)
    assert reduced.greedy == "certified"
    assert full.factorisations <= len(reduced.history)
    assert "below epsilon" in reduced.guarantees.sampled[0] and reduced.guarantees.proved


def test_a_check_finds_what_the_training_points_miss(monkeypatch):
    def meagre(model, count, seed):
        return sample(model, count, seed) if seed else model.upper[None]

    monkeypatch.setattr(loop, "sample", meagre)
    for module in (loop, uniform):
        monkeypatch.setattr(module, "corners", lambda model, most: model.upper[None])
    full = rod([track(1, 2), cost("a")])
    reduced = pp.reduce(full, epsilon=1e-4, greedy="strong")
    assert errors(full, reduced, unseen(full)).max() <= 1e-4


def test_a_hunt_climbs_a_narrow_peak_on_an_edge():
    model = random_model(1)

    def score(u):
        return 1 / (1 + 400 * np.sum((u - [0.5, 0.313, 1]) ** 2, axis=1))

    points = sample(model, 100, 1)
    assert score(points).max() < 0.5 < 0.95 < hunt(model, score, points, 8, 1)[1].max()


@pytest.mark.parametrize("greedy", ["strong", "certified", "adaptive"])
def test_a_tolerance_below_rounding_stops_with_the_value_reached(greedy):
    full = rod([track(1, 2), cost("a + b")])
    with pytest.warns(pp.GuaranteeWarning, match="rounding.*J1: .* in place of 1e-30"):
        reduced = pp.reduce(full, epsilon=1e-30, greedy=greedy)
    assert 1e-15 < reduced.epsilon[0] < 1e-7 and reduced.size < 35
    assert "rounding" in reduced.guarantees.sampled[-1]
    if greedy != "adaptive":
        assert errors(full, reduced, unseen(full))[:, 0].max() <= reduced.epsilon[0]


def test_the_basis_has_a_largest_size(monkeypatch):
    monkeypatch.setattr(loop, "LARGEST_BASIS", 6)
    full = rod([track(1, 2), cost("a + b")])
    with pytest.warns(pp.GuaranteeWarning, match="largest basis"):
        reduced = pp.reduce(full, epsilon=1e-8)
    assert reduced.size in (6, 7)
    assert errors(full, reduced, unseen(full))[:, 0].max() <= reduced.epsilon[0]


@pytest.mark.parametrize("greedy", [None, "adaptive"])
def test_without_coercivity_the_result_is_labelled_as_sampled(greedy):
    full = rod([track(1, 2), cost("a + b")], low=1, high=1.5, reaction=-12)
    with pytest.warns(pp.GuaranteeWarning, match="coercive.*only sampled"):
        reduced = pp.reduce(full, epsilon=1e-4, greedy=greedy)
    assert reduced.greedy == (greedy or "residual") and not reduced.certified
    assert not reduced.guarantees.proved and "coercive" in reduced.guarantees.sampled[-1]
    points = pp.cover(reduced).points if greedy else unseen(full)
    assert errors(full, reduced, points).max() <= 1e-4
    with pytest.raises(pp.ProblemError, match="no error bounds"):
        reduced.jacobian_error_bound(full.lower)


def test_costs_alone_need_no_basis():
    full = rod([cost("(a - 1)**2 + b"), cost("a - b")])
    reduced = pp.reduce(full)
    assert reduced.size == full.factorisations == 0
    assert reduced.certified and not reduced.epsilon.any()
    assert reduced.jacobian([2, 1]).tolist() == [[2, 1], [1, -1]]
    assert reduced.jacobian_error_bound([2, 1]).tolist() == [0, 0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"greedy": "certifed"}, "Did you mean 'certified'"),
        ({"greedy": ["strong"]}, "no greedy"),
        ({"epsilon": -1}, "negative"),
        ({"epsilon": np.nan}, "finite"),
        ({"epsilon": [1, 2]}, "one for each"),
        ({"radius": 0}, "positive"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(pp.ProblemError, match=message):
        pp.reduce(with_spectra(random_model(3)), **options)


def test_only_a_full_model_is_reduced():
    toy = pp.FunctionModel(lambda u: u, lambda u: u[:, None], [0], [1])
    with pytest.raises(pp.ProblemError, match="FullModel"):
        pp.reduce(toy)


def test_a_load_that_vanishes_at_the_first_pick_changes_nothing():
    def reduced(load):
        bounds = {"c": (0, 1), "b": (0.2, 3)}
        operator = {"1": LEFT + 4 * MASS, "b": RIGHT}
        objectives = [({}, {load: SOURCE}, "0"), cost("(b - 1)**2 + (c - 1)**2")]
        return pp.reduce(with_spectra(DenseModel(bounds, operator, {load: SOURCE}, objectives)))

    vanishing, usual = reduced("c - 0.3"), reduced("c - 0.31")
    assert vanishing.greedy == usual.greedy == "certified"
    assert vanishing.size <= usual.size + 2


def test_a_set_that_would_not_fit_is_no_concern_of_the_reduction():
    """Both objectives depend on the sum of nine parameters alone, so every point is critical."""
    total, bounds = "+".join("abcdfghij"), dict.fromkeys("abcdfghij", (1, 2))
    full = DenseModel(bounds, {total: LEFT + RIGHT}, {"1": SOURCE}, [compliance(), cost(total)])
    reduced = pp.reduce(with_spectra(full), epsilon=1.0)
    assert reduced.size == 1
    with pytest.raises(pp.ProblemError, match="memory"):
        pp.cover(reduced, radius=0.01)
