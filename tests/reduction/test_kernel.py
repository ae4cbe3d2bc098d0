"""The compiled kernel, against plain NumPy and against complex steps."""

from dataclasses import replace

import numpy as np
import pytest
from dense import DenseModel, random_model, whole

import pde_pareto as pp
from pde_pareto.expressions.coefficients import Coefficients
from pde_pareto.expressions.parser import parse
from pde_pareto.reduction.basis import Basis
from pde_pareto.reduction.plain import PlainSolver


def points(model, count, seed=0):
    return np.random.default_rng(seed).uniform(model.lower, model.upper, (count, len(model.lower)))


def assert_close(found, expected, tolerance=1e-10):
    np.testing.assert_allclose(
        found, expected, rtol=0, atol=tolerance * np.abs(expected).max(initial=0)
    )


def test_coefficients_have_the_derivatives_of_calculus():
    thetas = Coefficients([parse(text, "ab") for text in ("2", "a**2*exp(b)", "b")], "ab")
    values, first, second = thetas.derivatives(np.array([[3.0, 0.0]]), 2)
    assert values.tolist() == [[2, 9, 0]]
    assert first.tolist() == [[[0, 0], [6, 9], [0, 1]]]
    assert second[0, 1].tolist() == [[2, 6], [6, 9]]
    assert not second[0, [0, 2]].any()


def test_a_basis_built_in_steps_is_orthonormal_and_drops_what_it_holds():
    full = random_model(12)
    product = full.operator[0].part
    basis = Basis(full, full.parameter_names, product)
    vectors = np.random.default_rng(0).normal(size=(5, 12)) * np.logspace(-200, 200, 5)[:, None]
    assert len(basis.extend(vectors[:2])) == 2
    assert len(basis.extend(np.vstack([vectors, np.zeros(12)]))) == 3
    assert_close(basis.rows @ product.array @ basis.rows.T, np.eye(5), 1e-14)
    direct = [basis.rows @ term.part.array @ basis.rows.T for term in full.operator]
    assert_close(basis.projection().operator.parts, direct, 1e-14)


@pytest.mark.parametrize("skew", [0, 0.3])
@pytest.mark.parametrize("size", [0, 1, 2, 3, 4, 5, 16, 23])
def test_the_kernel_equals_plain_numpy_without_its_help(size, skew, monkeypatch):
    model = whole(random_model(size, skew=skew))
    u, plain = points(model, 37), PlainSolver(model.projection)
    expected = [plain.jet(u, order) for order in range(3)] + [plain.solutions(u)]
    monkeypatch.setattr(PlainSolver, "solutions", None)
    found = [model.jet(u, order) for order in range(3)] + [model.kernel.solutions(u)]
    for ours, theirs in zip(found, expected, strict=True):
        for array, oracle in zip(ours, theirs, strict=True):
            assert array.shape == oracle.shape and array.flags.c_contiguous
            assert_close(array, oracle)


def one_parameter():
    """More objectives than parameters, so that gradients come from sensitivities."""
    random = np.random.default_rng(1)
    (a, b), (f, g, h) = random.normal(size=(2, 6, 6)), random.normal(size=(3, 6))
    objectives = [
        ({"a": a + a.T}, {}, "a"),
        ({}, {"a**3": h}, "0"),
        ({"1": a + a.T}, {"1": g}, "0"),
    ]
    return DenseModel({"a": (1, 2)}, {"a": 9 * np.eye(6), "1": b}, {"1": f, "a": g}, objectives)


@pytest.mark.parametrize(
    "full",
    [
        random_model(9),
        random_model(10, skew=1e5),
        random_model(10, shift=5),
        one_parameter(),
    ],
    ids=["coercive", "advection dominates", "indefinite", "one parameter"],
)
def test_derivatives_equal_complex_steps_and_their_differences(full):
    model, u = whole(full), points(full, 20)
    assert_close(model.values(u), full.values(u), 1e-7)
    assert_close(model.jacobian(u), full.jacobian(u), 1e-7)
    steps = 1e-6 * np.eye(u.shape[1])
    differences = [(full.jacobian(u + step) - full.jacobian(u - step)) / 2e-6 for step in steps]
    assert_close(model.hessians(u), np.stack(differences, axis=-1), 1e-5)


def swapping():
    """Well conditioned everywhere but at a = 1, though its first pivot is a."""
    operator = {"a": np.eye(2), "1": np.array([[0.0, 1], [1, 0]])}
    objectives = [({}, {"1": np.array([1.0, 0])}, "0")]
    return DenseModel({"a": (-2, 2)}, operator, {"1": np.array([1.0, 3])}, objectives)


def test_a_small_pivot_costs_no_accuracy():
    a = np.array([0, 1e-300, 1e-15, -1e-9, 1e-4, 0.5])
    assert_close(whole(swapping()).values(a[:, None])[:, 0], (a - 3) / (a**2 - 1), 1e-12)


def test_a_singular_point_is_named():
    with pytest.raises(pp.ProblemError, match="singular at a = 1"):
        whole(swapping()).jacobian([[0.5], [1.0], [0.0]])


def test_a_coefficient_that_is_not_finite_is_named():
    model = whole(random_model(3))
    with pytest.raises(pp.ProblemError, match="1/a is NaN or infinite at a = 0,"):
        model.values([[1, 0, 1], [0, 0, 1]])
    rooted = replace(model.projection, constant=(parse("sqrt(b)", "b"),) * 4)
    model = replace(model, projection=rooted)
    assert np.isfinite(model.values([1, 0, 1])).all()
    with pytest.raises(pp.ProblemError, match=r"derivative of sqrt\(b\)"):
        model.jacobian([1, 0, 1])


@pytest.mark.parametrize("skew", [0, 0.3, 2e4], ids=["symmetric", "general", "partly pivoted"])
@pytest.mark.parametrize("order", [0, 1, 2])
def test_a_point_has_the_same_bits_in_any_batch(skew, order):
    model = whole(random_model(11, skew=skew))
    u = points(model, 150)
    together = model.jet(u, order)[order]
    shuffled = np.random.default_rng(1).permutation(len(u))
    for rows in np.split(shuffled, [0, 1, 2, 5, 22, 54]):
        assert np.array_equal(model.jet(u[rows], order)[order], together[rows])
