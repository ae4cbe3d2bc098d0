"""Reduced peaks, their bounds and their enclosures, against the finite element model."""

import numpy as np
import peak_cases
import pytest
from numpy.testing import assert_allclose

import pde_pareto as pp
from pde_pareto.reduction.bounds.estimator import Estimator
from pde_pareto.reduction.peaks.states import plain_states
from pde_pareto.reduction.snapshots import Snapshots


def temperatures(T, mesh):
    objectives = peak_cases.readings(T, mesh)["outputs"] | {"hottest": pp.maximum(T)}
    return {"objectives": objectives}


def stresses(w, stress):
    return {"objectives": {"stress": pp.maximum(stress), "tip": pp.value_at(w[1], [4, 0.5])}}


PROBLEMS = {
    "chips": lambda: peak_cases.chips(temperatures),
    "laminate": lambda: peak_cases.laminate(stresses),
    "stretched": lambda: peak_cases.beam(stresses, cells=2, degree=1),
}


@pytest.fixture(scope="module", params=PROBLEMS)
def models(request):
    """The full model, one with a poor basis and one with a good one."""
    full = pp.FullModel(PROBLEMS[request.param]())
    snapshots = Snapshots(full, Estimator(full), full.upper - full.lower, "certified")
    reduced = []
    for count, point in enumerate(np.random.default_rng(0).uniform(full.lower, full.upper, (7, 2))):
        snapshots.add(point, 0)
        reduced += [snapshots.model()] * (count in (1, 6))
    return full, *reduced


def points(model, count, seed=1):
    return np.random.default_rng(seed).uniform(model.lower, model.upper, (count, 2))


def test_errors_are_within_their_bounds(models):
    full, poor, good = models
    u = points(full, 20)
    exact = full.jet(u, 2)
    for model in poor, good:
        jet, errors = model.jet(u, 2), model.errors(u)
        assert (abs(jet.values - exact.values) <= errors.values).all()
        places = [[[*m.places(point).values()] for point in u] for m in (full, model)]
        same = np.equal(*places).all(axis=2)
        assert (abs(jet.jacobian - exact.jacobian) <= errors.jacobian)[same].all()
    assert same.mean() > 0.9 and np.median(errors.values / abs(exact.values)) < 1e-3
    assert_allclose(jet.hessians[same], exact.hessians[same], atol=0.02 * abs(exact.hessians).max())


@pytest.mark.parametrize("share", [0.1, 0.01, 0.001])
def test_enclosures_hold_the_full_model(models, share):
    full, *reduced = models
    half = share * (full.upper - full.lower)
    centres = points(full, 8).clip(full.lower + half, full.upper - half)
    # Where a peak changes its place between two of the centres, those move onto the kinks.
    for pair in centres[:2], centres[-2:]:
        line = np.linspace(*pair, 2000)
        changes = np.flatnonzero(np.diff(reduced[1].branches(line), axis=0).any(axis=1))
        pair[:] = line[changes[[0, -1]]] if len(changes) else pair
    offsets = np.array([[-1, -1], [1, -1], [-1, 1], [1, 1], [0.3, -0.6]])
    exact = [full.jet(centres + d * half, 1) for d in offsets]
    k = len(full.objective_names)
    for model in reduced:
        found = model.enclosure(np.stack([centres - half, centres + half], axis=1))
        owners = np.array([*range(k), *found.pieces])
        applies = (np.arange(len(owners)) < k)[:, None] | (found.values[1] > 0)
        for d, (values, jacobian, _) in zip(offsets, exact, strict=True):
            assert ((found.values[0, :k] <= values.T) & (found.values[1, :k] >= values.T)).all()
            slopes = jacobian.transpose(1, 2, 0)[owners]
            assert ((found.jacobian[0] <= slopes) & (slopes <= found.jacobian[1])).all()
            line = found.gradient + np.einsum("ijlb,l->ijb", found.generators, d)
            holds = (abs(slopes - line) <= found.slack).all(axis=1) & applies
            assert all(holds[owners == row].any(axis=0).all() for row in range(k))
    if share == 0.001:
        assert np.median(found.slack[:k].max(axis=1) / abs(found.gradient[:k]).max(axis=1)) < 0.05


def test_the_compiled_states_are_the_plain_ones(models):
    model = models[2]
    u = points(model, 5)
    for order in range(3):
        plain = plain_states(model.projection, u, order)
        assert_allclose(model.peaks.solve(u, order), plain, atol=1e-9 * abs(plain).max())


def test_a_saved_model_has_its_peaks(models, tmp_path):
    model = models[2]
    model.save(tmp_path / "model.h5")
    loaded, u = pp.ReducedModel.load(tmp_path / "model.h5"), points(model, 5)
    assert all(map(np.array_equal, loaded.jet(u, 2), model.jet(u, 2)))
    assert np.array_equal(loaded.value_error_bound(u), model.value_error_bound(u))
    assert str(loaded.places(u[0])) == str(model.places(u[0]))
