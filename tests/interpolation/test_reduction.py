"""Reduced models of forms that are not affine, against the full model, which assembles exactly."""

from functools import cache

import numpy as np
import pytest
import ufl
from not_affine import bell, bulge, lamp, rod
from reductions import fresh, gradient_errors, optima

import pde_pareto as pp

PROBLEMS = {
    "operator": lambda: rod(bell, "a"),
    "load": lambda: rod(bell, "L"),
    "objective": lambda: rod(bell, "J"),
    "dirichlet": lamp,
    "mapping": lambda: bulge(4),
}


@cache
def models(name):
    full = pp.FullModel(PROBLEMS[name]())
    return full, pp.reduce(full, prove=False)


@pytest.mark.parametrize("name", PROBLEMS)
def test_bounds_and_enclosures_hold_against_exact_assembly(name):
    full, reduced = models(name)
    u = fresh(full, 20)
    values, jacobian, _ = full.jet(u, 1)
    assert full.kind == "not affine" and reduced.certified
    assert (abs(values - reduced.values(u)) <= reduced.value_error_bound(u) + 1e-13).all()
    assert (gradient_errors(full, reduced, u) <= reduced.jacobian_error_bound(u) + 1e-13).all()

    reach = 0.01 * (full.upper - full.lower)
    boxes = np.stack([u - reach, u + reach / 3], axis=1).clip(full.lower, full.upper)
    for exact, (low, high) in zip(
        (values, jacobian), (ends.swapaxes(0, 1) for ends in reduced.enclose(boxes)), strict=True
    ):
        assert ((low <= exact) & (exact <= high)).all()
        assert np.median(high - low) < abs(exact).max()


def test_second_derivatives_are_interpolated_too():
    full, reduced = models("load")
    u = fresh(full, 4)
    exact = full.hessians(u)
    assert reduced.hessians(u) == pytest.approx(exact, abs=1e-2 * abs(exact[:, 0]).max())


def test_what_splits_exactly_is_not_interpolated():
    """The conductivity k only multiplies, and the load has no parameter."""
    projection = models("mapping")[1].projection
    assert [theta.symbols for theta in projection.load.thetas] == [set()]
    for theta in projection.operator.thetas:
        assert "k" not in theta.derivative("k").symbols


@pytest.mark.parametrize("greedy", ["certified", "strong"])
def test_a_given_epsilon_holds_against_the_exact_model(greedy):
    full, coarse = models("load")
    reduced = pp.reduce(full, epsilon=1e-7, greedy=greedy)
    assert reduced.epsilon.tolist() == [1e-7, 1e-7]
    assert reduced.interpolation.terms > coarse.interpolation.terms
    assert gradient_errors(full, reduced, fresh(full)).max() <= 1e-7


def test_the_proof_names_the_interpolated_model_and_survives_saving(tmp_path):
    full, reduced = models("load")
    reduced.save(tmp_path / "model.h5")
    loaded = pp.ReducedModel.load(tmp_path / "model.h5")
    u = fresh(full, 5)
    assert np.array_equal(loaded.jacobian_error_bound(u), reduced.jacobian_error_bound(u))
    covering = pp.cover(loaded)
    assert covering.complete and covering.contains(optima(full, [0.2, 0.5, 0.8])).all()
    assert "relative to the interpolated model" in covering.guarantees.proved[0]
    assert any(reduced.interpolation.in_words() in line for line in covering.guarantees.sampled)


def test_a_constraint_on_a_log_axis_is_met_by_the_full_model():
    full = pp.FullModel(rod(bell, "L", constraints={"limit": "misfit <= 0.8"}))
    covering = pp.cover(pp.reduce(full, log=["q"]), log=["q"])
    excess = full.constraints(covering.points[covering.converged][::10])
    assert covering.complete and -0.05 < excess.max() < 1e-3


@pytest.mark.parametrize(
    ("coefficient", "message"),
    [
        (lambda x, p: ufl.conditional(x < p, 1, 0), "jumps as the parameters pass p = .*Smooth"),
        (lambda x, p: 1 / (x - p), "infinite at p = .*Narrow the bounds"),
        (lambda x, p: ufl.exp(-1e6 * (x - p) ** 2), "does not converge.* at p = .*Widen"),
    ],
    ids=["jump", "pole", "spike"],
)
def test_an_interpolation_that_cannot_converge_gives_no_result(coefficient, message, monkeypatch):
    monkeypatch.setattr("pde_pareto.fem.interpolation.discretisation.MOST_VECTORS", 30)
    with pytest.raises(pp.ProblemError, match=message):
        pp.reduce(pp.FullModel(rod(coefficient, cells=200)))
