"""The parts of the bound that need no mesh, against SciPy and dense eigenvalues."""

import numpy as np
import pytest
from bound_cases import bound_on
from dense import Dense, DenseModel, random_model
from dense_spectra import DenseSpectra, eigenvalues, with_spectra
from scipy.optimize import linprog

from pde_pareto.reduction.bounds.coercivity import Coercivity
from pde_pareto.reduction.bounds.estimator import Estimator, NotCoercive
from pde_pareto.reduction.bounds.representers import Representers
from pde_pareto.reduction.bounds.space import Ritz, Space


def diagonal_model(bounds, operator):
    size = len(next(iter(operator.values())))
    operator = {theta: np.diag(np.array(entries, float)) for theta, entries in operator.items()}
    objective = ({"1": np.eye(size)}, {}, "0")
    return with_spectra(
        DenseModel(bounds, operator, {"1": np.ones(size)}, [objective, ({}, {}, "a")])
    )


@pytest.mark.parametrize("terms", [1, 2, 5, 12])
def test_the_lower_bound_is_the_optimum_of_its_linear_program(terms):
    random = np.random.default_rng(terms)
    parts = random.normal(size=(terms, 8, 8)) * 10.0 ** random.uniform(-6, 6, (terms, 1, 1))
    parts += parts.swapaxes(1, 2)
    intervals = np.linalg.eigvalsh(parts)[:, [0, -1]]
    scale = np.abs(intervals).max(axis=1)
    anchors, theta = random.normal(size=(2, 25, terms)) / scale

    def least(thetas):
        return np.linalg.eigvalsh(np.tensordot(thetas, parts, 1))[:, 0]

    lower = Coercivity(intervals, anchors, least(anchors))(theta)
    box = intervals / scale[:, None]
    optima = [linprog(t * scale, -anchors * scale, -least(anchors), bounds=box).fun for t in theta]
    assert np.all(lower <= least(theta))
    np.testing.assert_allclose(lower, optima, atol=1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_the_simplex_method_copes_with_dependent_anchors(seed):
    """Products of a few parameters repeat, so the anchors span less than the terms do."""
    random = np.random.default_rng(seed)
    factors = random.uniform(0.5, 2, (2, 80, 3))
    thetas = (factors[0, :, :2, None] * factors[1, :, None]).reshape(80, 6)
    thetas[:, 5] = thetas[:, :2].sum(axis=1)
    anchors = np.vstack([thetas[:20], 3 * thetas[:5]])
    floors = anchors.min(axis=1) / 100
    lower = Coercivity(np.tile([-1.0, 1.0], (6, 1)), anchors, floors)(thetas)
    optima = [linprog(theta, -anchors, -floors, bounds=(-1, 1)).fun for theta in thetas]
    np.testing.assert_allclose(lower, optima, atol=1e-7)


def test_a_wrong_estimate_costs_sharpness_and_never_validity(monkeypatch):
    honest = Space.lanczos

    def narrowed(space, apply, **options):
        least, greatest, vector = honest(space, apply, **options)
        return Ritz(0.7 * least + 0.3 * greatest, 0.7 * least + 0.3 * greatest, vector)

    monkeypatch.setattr(Space, "lanczos", narrowed)
    model = with_spectra(random_model(20))
    estimator = Estimator(model)
    coercivity, product = estimator.constants.coercivity, estimator.product.array
    parts = np.array([term.part.array for term in model.operator])
    for part, (low, high) in zip(parts, coercivity.intervals, strict=True):
        assert low <= eigenvalues(part, product)[0] <= eigenvalues(part, product)[-1] <= high
    for anchor, floor in zip(coercivity.anchors, coercivity.floors, strict=True):
        assert floor <= eigenvalues(np.tensordot(anchor, parts, 1), product)[0] + 1e-14


@pytest.mark.parametrize(
    ("operator", "where"),
    [
        ({"1": [1, 1, 1], "a": [0, 0, -0.6]}, "not coercive at a = "),
        ({"1": [1, -1, 1], "a": [1, 0, 1]}, "not coercive at a = 1"),
        ({"1": [1, 1, 0], "a": [0, 0, 1]}, "at a = 0"),
        ({"1": [1, 1, 1], "exp(-50*(a - 1.3)**2)": [-2, 0, 0]}, "not coercive at a = 1."),
        ({"1": [1, 1, 1], "1/a": [1, 0, 0]}, "not finite at a = 0"),
    ],
)
def test_an_operator_that_is_not_coercive_is_named_with_a_point(operator, where):
    with pytest.raises(NotCoercive, match=where):
        Estimator(diagonal_model({"a": (0, 2)}, operator))


@pytest.mark.parametrize("negative", [-1e-3, -0.05])
def test_one_negative_mode_is_found_without_factorisations(negative, monkeypatch):
    def trusting(spectra, terms):
        spectra.product = spectra.symmetric_sum(terms)
        return True

    monkeypatch.setattr(DenseSpectra, "proves", False)
    monkeypatch.setattr(DenseSpectra, "assumed", True)
    monkeypatch.setattr(DenseSpectra, "choose_product", trusting)
    model = diagonal_model({"a": (1, 2)}, {"a": [negative, *np.geomspace(1e-3, 1, 59)]})
    with pytest.raises(NotCoercive, match="not coercive in the middle"):
        Estimator(model)


def test_gaps_between_the_samples_are_found_and_closed():
    """A conductivity of ratio b, turned by a, applied to gradients in all directions."""
    x, y = np.cos(angles := np.linspace(0, np.pi, 90)), np.sin(angles)
    operator = {
        "b*cos(a)**2 + sin(a)**2": x * x,
        "b*sin(a)**2 + cos(a)**2": y * y,
        "(b - 1)*sin(a)*cos(a)": 2 * x * y,
    }
    model = diagonal_model({"a": (0, 3.1), "b": (1, 100)}, operator)
    at = {"a": np.linspace(0, 3.1, 5000), "b": 100.0}
    theta = np.transpose([term.theta.evaluate(at) for term in model.operator])
    estimator = Estimator(model)
    exact = (theta @ [*operator.values()] / estimator.product.array.diagonal()).min(axis=1)
    lower = estimator.constants.coercivity(theta)
    assert np.all((exact / 100 < lower) & (lower <= exact))


def test_the_bound_is_infinite_in_a_gap_that_no_sample_met():
    dip = "exp(-1e14*(a - 0.7654321)**2)"
    model = diagonal_model({"a": (0, 2)}, {"1": [1, 1, 1], "a": [0, 1, 2], dip: [-2, 0, 0]})
    _, bound = bound_on(model, Estimator(model), np.ones((1, 3)))
    u = np.array([[0.76], [0.7654321], [-5.0], [50.0]])
    for bounds in (bound.gradients(u)[..., 0], bound.values(u)):
        assert np.isfinite(bounds[:, 0]).tolist() == [True, False, False, True]
        assert np.all(bounds[:, 0] > 0)
        assert np.all(bounds[:, 1] == 0)  # the cost does not need the state


def test_a_theta_without_a_derivative_gives_infinity_and_not_nan():
    model = diagonal_model({"a": (0, 2)}, {"1": [1, 1, 1], "sqrt(a)": [0, 1, 2]})
    _, bound = bound_on(model, Estimator(model), np.ones((1, 3)))
    assert bound.gradients(np.zeros((1, 1))).tolist() == [[[np.inf], [0.0]]]
    assert np.isfinite(bound.values(np.zeros((1, 1)))).all()


def test_dual_norms_keep_their_digits_when_terms_cancel():
    random = np.random.default_rng(0)
    model, spectra = random_model(60), DenseSpectra(60)
    spectra.choose_product([(1.0, Dense(np.diag(np.logspace(-3, 3, 60))))])
    representers = Representers(Space(model, spectra))
    first, small = random.normal(size=(5, 60)), random.normal(size=(6, 60))
    sizes = np.array([1e-3, 1e-6, 1e-9, 1e-11, 1e-13, 0])
    nearly = first.sum(axis=0) + sizes[:, None] * small
    rows = representers.add(first) + representers.add(np.vstack([nearly, np.zeros(60)]))
    table = representers.table(rows)
    assert representers.rank == 5 + 4
    assert not table[-1].any()
    for row, functional in zip(table[5:], nearly - first.sum(axis=0), strict=False):
        exact = np.sqrt(functional @ spectra.riesz(functional[None])[0])
        missed = row[0] + table[:5, 0].sum()
        bound = np.linalg.norm(row[1:] - table[:5, 1:].sum(axis=0)) + missed
        assert exact <= bound <= exact + 1e-13 * np.linalg.norm(row)
