"""Functions that are inexact, wrong or awkward, on quadratics whose sets are known."""

import numpy as np
import pytest
from fronts import segment
from toys import Quadratics, wavy

import pde_pareto as pp

pytestmark = pytest.mark.filterwarnings("error")

SIZES = [(2, 2), (2, 3), (3, 2), (4, 3), (6, 2), (8, 2)]


def jitter(u, shape):
    """Within [-1, 1], a function of the point, and as rough as noise."""
    phases = np.arange(1, 1 + np.prod(shape)).reshape(shape)
    return np.sin(1e7 * (u @ np.sqrt(np.arange(2, 2 + u.shape[1])))[:, None, None] * phases)


def spoiled(toy, kind):
    """The toy's model with an inexact Jacobian, and the epsilon that its user would give."""
    model, shape = toy.model, (toy.k, toy.n)
    jacobian, epsilon = {
        "single": (lambda u: toy.jacobian(u.astype("f4")).astype("f4"), None),
        "rounded": (lambda u: toy.jacobian(u).round(4), None),
        "rounded within epsilon": (lambda u: toy.jacobian(u).round(3), 5e-4 * toy.n**0.5),
        "noisy": (lambda u: toy.jacobian(u) + 1e-4 * jitter(u, shape), None),
        "noisy within epsilon": (
            lambda u: toy.jacobian(u) + 1e-2 / toy.n**0.5 * jitter(u, shape),
            1e-2,
        ),
        "left out": (None, None),
    }[kind]
    return pp.FunctionModel(model.values, jacobian, model.lower, model.upper), epsilon


@pytest.mark.parametrize(("n", "k"), SIZES)
@pytest.mark.parametrize(
    "kind",
    ["single", "rounded", "rounded within epsilon", "noisy", "noisy within epsilon", "left out"],
)
def test_inexact_gradients_lose_no_point(kind, n, k):
    toy = Quadratics(10 * n + len(kind), n, k, spread=1.1)
    model, epsilon = spoiled(toy, kind)
    radius, points = 1 / (23 if k == 2 else 9), toy.sample(600)
    covering = pp.cover(model, radius=radius, epsilon=epsilon)
    assert covering.contains(points).all()
    assert len(covering) <= (8 if epsilon else 2) * len(pp.cover(toy.model, radius=radius))
    assert any("noisy" in sentence for sentence in covering.guarantees.sampled)


def random_model(seed):
    """Quadratics in units up to 18 decades apart, or bowls with ripples."""
    n, k = 1 + seed % 7, 1 + seed % 4
    return wavy(seed, n, k) if seed % 2 else Quadratics(seed, n, k, rescaled=seed % 4 == 0).model


@pytest.mark.parametrize("precision", ["f8", "f4"])
def test_an_entry_that_is_wrong_by_a_tenth_is_named_and_a_right_one_never(precision):
    for seed in range(60):
        model, random = random_model(seed), np.random.default_rng(seed)
        factors = np.ones((len(model.objective_names), len(model.lower)))

        def jacobian(u, model=model, factors=factors):
            return (model.jacobian(u) * factors).astype(precision)

        right = pp.FunctionModel(model.values, jacobian, model.lower, model.upper)
        assert right.checked() is right
        i, j = random.integers(factors.shape)
        factors[i, j] = random.choice([0.9, 1.1])
        wrong = pp.FunctionModel(model.values, jacobian, model.lower, model.upper)
        with pytest.warns(pp.GuaranteeWarning, match=f"derivative of J{i + 1} by u{j + 1} at"):
            wrong.checked()


@pytest.mark.parametrize("mistake", [lambda g: g.swapaxes(1, 2), lambda g: g * [[1], [-1]]])
def test_a_wrong_jacobian_is_replaced_and_loses_nothing(mistake):
    toy = Quadratics(0, 2, 2)
    wrong = pp.FunctionModel(toy.model.values, lambda u: mistake(toy.jacobian(u)), [-1, -1], [1, 1])
    with pytest.warns(pp.GuaranteeWarning, match="contradicts the values"):
        assert pp.cover(wrong).contains(toy.sample(500)).all()


def test_a_constraints_wrong_jacobian_is_named():
    toy = segment()
    limits = lambda u: u[:, :1] ** 2 - 0.25, lambda u: u[:, None] * [1, 0]
    model = pp.FunctionModel(toy.values, toy.jacobian, toy.lower, toy.upper, constraints=limits)
    with pytest.warns(pp.GuaranteeWarning, match="derivative of g1 by u1"):
        assert pp.cover(model).contains([0.5, 0.9])


def test_a_slope_may_be_infinite_on_a_bound():
    def values(u):
        return np.column_stack([u[:, 0], (u[:, 1] - 0.3) ** 2 - np.sqrt(u[:, 0])])

    def jacobian(u):
        x, y = u.T
        return np.array([[x**0, 0 * x], [-0.5 / np.sqrt(x), 2 * (y - 0.3)]]).transpose(2, 0, 1)

    covering = pp.cover(pp.FunctionModel(values, jacobian, [0, 0], [1, 1]))
    assert covering.contains(np.linspace([0, 0.3], [1, 0.3], 1000)).all()


def test_functions_of_one_point_are_batched_or_told_how():
    def values(x):
        return [x[0] ** 2 + x[1] ** 2, (x[0] - 1) ** 2 + (x[1] - 1) ** 2]

    bounds = {"lower": [-1, -1], "upper": [2, 2]}
    with pytest.raises(pp.ProblemError, match="batched=False"):
        pp.FunctionModel(values, **bounds)
    with pytest.raises(pp.ProblemError, match=r"jacobian.*batched=False"):
        pp.cover(pp.FunctionModel(segment().values, lambda x: np.eye(2) * x, **bounds))
    covering = pp.cover(pp.FunctionModel(values, batched=False, **bounds), radius=0.07)
    assert covering.contains(np.linspace([0, 0], [1, 1], 300)).all()
