"""The bounds against true errors, and the constants against dense eigenvalues."""

from functools import cache

import numpy as np
import pytest
from bound_cases import CASES, bound_on, case, flow, random_points
from dense import DenseModel, random_model
from dense_spectra import array, eigenvalues, norm, with_spectra

import pde_pareto as pp
from pde_pareto.expressions.coefficients import Coefficients
from pde_pareto.reduction.basis import Basis
from pde_pareto.reduction.bounds.centre_norm import CentreNorm
from pde_pareto.reduction.bounds.estimator import Estimator
from pde_pareto.reduction.bounds.intervals import norm_bound
from pde_pareto.reduction.plain import PlainSolver


def thetas(model, terms, u):
    return Coefficients([term.theta for term in terms], model.parameter_names).derivatives(u, 1)


def growing(model, estimator, random, steps=6):
    """Bases of states, adjoints, smooth noise and rough noise, in a random mixture."""
    basis = Basis(model.system, model.parameter_names, estimator.product)
    for point in random_points(model, steps, random):
        snapshot = model.system.snapshot(point)
        rough = random.normal(size=model.system.size)
        smudged = snapshot.state * (1 + 0.01 * rough)
        vectors = np.vstack([snapshot.state, smudged, rough, snapshot.adjoints])
        taken = random.permutation(len(vectors))[: random.integers(3, len(vectors) + 1)]
        estimator.extend(basis.extend(vectors[taken]))
        projection = basis.projection()
        yield basis, PlainSolver(projection), estimator.bound(projection)


def assert_bounds_hold(model, estimator, random):
    u = random_points(model, 40, random)
    exact = model.jet(u, 1)
    snapshots = [model.system.snapshot(point) for point in u[::4]]
    solutions = np.array([np.vstack([s.state, s.adjoints]) for s in snapshots])
    product = array(estimator.product, model.system.size)
    for basis, solver, bound in growing(model, estimator, random):
        reduced, paper = solver.jet(u, 1), bound.paper(u)
        for bounds, truth, estimate in [
            (bound.values(u), exact.values, reduced.values),
            (bound.gradients(u), exact.jacobian, reduced.jacobian),
            (paper.gradients, exact.jacobian, reduced.jacobian),
        ]:
            assert np.isfinite(bounds).all()
            assert np.all(np.abs(truth - estimate) <= bounds + 1e-12 * np.abs(truth))
            assert not bounds[:, ~basis.projection().uses_state].any()
        y, p, _, _ = solver.solutions(u[::4])
        errors = solutions - np.concatenate([y[:, None], p], axis=1) @ basis.rows
        norms = np.sqrt(np.sum(errors @ product * errors, axis=2))
        assert np.all(norms <= (1 + 1e-9) * np.column_stack([paper.state, paper.adjoints])[::4])


@pytest.mark.parametrize("name", CASES)
def test_no_bound_is_below_the_true_error(name):
    model = case(name)
    assert_bounds_hold(model, Estimator(model), np.random.default_rng(list(CASES).index(name)))


@pytest.mark.parametrize("seed", range(20))
def test_no_bound_is_below_the_true_error_with_random_matrices(seed):
    random = np.random.default_rng(seed)
    skew, shift = random.choice([0, 0.3, 5]), random.choice([0, 0.1])
    model = with_spectra(random_model(random.integers(45, 70), seed=seed, skew=skew, shift=shift))
    assert_bounds_hold(model, Estimator(model), random)


def test_without_factorisations_the_bound_holds_and_names_its_assumptions():
    model = flow(petsc_options={"ksp_type": "gmres", "pc_type": "ilu"})
    estimator = Estimator(model)
    assert "not proved" in estimator.assumptions[0]
    assert_bounds_hold(case("flow"), estimator, np.random.default_rng(0))  # against direct solves
    guarantees = pp.reduce(model, epsilon=10.0, greedy="certified").guarantees
    assert not guarantees.proved
    assert estimator.assumptions[0] in guarantees.sampled


@pytest.mark.parametrize("name", CASES)
def test_constants_are_on_the_safe_side_and_close(name):
    model, random = case(name), np.random.default_rng(1)
    system, before = model.system, model.system.factorisations
    estimator = Estimator(model)
    # The norm, at most two for each of nine terms, and a dozen anchors.
    assert system.factorisations - before <= (100 if "beam" in name else 31)
    assert estimator.assumptions == ()
    constants, product = estimator.constants, array(estimator.product, system.size)
    u = random_points(model, 3 if name == "paper" else 25, random)

    def sums(terms, weights):
        return np.tensordot(weights, [array(term.part, system.size) for term in terms], 1)

    theta, slopes = thetas(model, system.operator, u)
    theta *= constants.sign
    spectra = np.array([eigenvalues(matrix, product) for matrix in sums(system.operator, theta)])
    alpha = constants.coercivity(theta)
    assert np.all(alpha <= spectra[:, 0] + 1e-13 * spectra[:, -1])
    assert np.all(alpha >= (0.05 if "beam" in name else 0.6) * spectra[:, 0])

    some = slopes[np.arange(len(u)), :, np.arange(len(u)) % u.shape[1]]
    checks = [(system.operator, constants.operator, some)]
    for objective, intervals in zip(system.objectives, constants.quadratic, strict=True):
        if objective.quadratic:
            weights = thetas(model, objective.quadratic, u[:2])[0]
            checks.append((objective.quadratic, intervals, weights))
    for terms, intervals, weights in checks[:2]:
        norms = np.array([norm(matrix, product) for matrix in sums(terms, weights)])
        bounds = norm_bound(intervals, weights.T)
        assert np.all(norms <= (1 + 1e-12) * bounds)
        if "beam" not in name:  # whose terms cancel
            assert np.all(bounds <= 2 * norms)


@pytest.mark.parametrize("seed", range(8))
def test_the_gradient_bound_is_the_documented_formula(seed):
    """Every residual is formed in full here, and differentiated by central differences."""
    model, random = with_spectra(random_model(30, seed=seed)), np.random.default_rng(seed)
    estimator = Estimator(model)
    *_, (basis, solver, bound) = growing(model, estimator, random, steps=2)
    point = random.uniform(model.lower, model.upper)
    u = point + 1e-6 * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
    y, p, _, _ = (part @ basis.rows for part in solver.solutions(u))

    def total(terms, axes):
        parts = [getattr(term.part, "array", term.part) for term in terms]
        return np.tensordot(thetas(model, terms, u)[0], np.reshape(parts, (-1, *[30] * axes)), 1)

    def dual(residuals):
        jet = np.vstack([residuals[0], (residuals[1:4] - residuals[4:]) / 2e-6])
        norms = np.sqrt(np.sum(jet.T * np.linalg.solve(estimator.product.array, jet.T), axis=0))
        return norms[0], norms[1:]

    constants, A = estimator.constants, total(model.operator, 2)
    theta, slopes = thetas(model, model.operator, u[:1])
    alpha, C_j = constants.coercivity(theta)[0], norm_bound(constants.operator, slopes[0])
    C_j = np.minimum(C_j, CentreNorm(constants, theta.T).continuity(np.abs(slopes.T))[:, 0])
    r, r_j = dual(total(model.load, 1) - np.einsum("bij,bj->bi", A, y))
    D = r / alpha
    D_j = (r_j + C_j * D) / alpha
    for i, objective in enumerate(model.objectives):
        image = np.einsum("bij,bj->bi", total(objective.quadratic, 2), y)
        s, s_j = dual(image + total(objective.linear, 1) - np.einsum("bji,bj->bi", A, p[:, i]))
        theta, slopes = thetas(model, objective.quadratic, u[:1])
        K, K_j = (norm_bound(constants.quadratic[i], w) for w in (theta[0], slopes[0]))
        expected = s_j * D + s * D_j + K * D * D_j + K_j * D**2 / 2
        np.testing.assert_allclose(bound.gradients(u)[0, i], expected, rtol=1e-6)
        np.testing.assert_allclose(bound.values(u)[0, i], s * D + K * D**2 / 2, rtol=1e-9)


@pytest.mark.parametrize(("factor", "tilt"), [(1, 0), (-3e4, 0), (2, 1e-12), (2, 1e-3)])
def test_the_shortcut_for_a_compliance_changes_nothing(factor, tilt):
    """Written with a third term, the same objective is not recognised as a compliance."""
    random = np.random.default_rng(0)
    operator = {str(term.theta): term.part.array for term in random_model(30, skew=0).operator}
    f, g, other = random.normal(size=(3, 30))
    linear = {"1": factor * f + tilt * other, "a*b": factor * g}
    model = DenseModel(
        {"a": (0.5, 2), "b": (-1, 1), "c": (0.1, 1)},
        operator,
        {"1": f, "a*b": g},
        [({}, linear, "0"), ({}, linear | {"c": 0 * g}, "0")],
    )
    _, bound = bound_on(model, Estimator(with_spectra(model)), random.normal(size=(9, 30)))
    u = random_points(model, 20, random)
    np.testing.assert_allclose(*bound.gradients(u).swapaxes(0, 1), rtol=1e-9)
    np.testing.assert_allclose(*bound.paper(u).gradients.swapaxes(0, 1), rtol=1e-9)


@cache
def flow_bound(name="flow"):
    model = case(name)
    *_, (_, _, bound) = growing(model, Estimator(model), np.random.default_rng(0), steps=3)
    return bound, random_points(model, 2500, np.random.default_rng(1))


@pytest.mark.parametrize(("scale", "unit"), [("1e-6", 1e6), ("1e6", 1e-6), ("-1e-18", 1.0)])
def test_the_bound_does_not_depend_on_units(scale, unit):
    (plain, u), (scaled, _) = flow_bound(), flow_bound(f"flow times {scale}")
    bounds = unit * scaled.gradients(unit * u)
    # Some points are snapshots, where all that is left is rounding.
    np.testing.assert_allclose(bounds, plain.gradients(u), rtol=1e-6, atol=1e-11)


def test_a_bound_does_not_depend_on_the_batch():
    bound, u = flow_bound()
    whole = bound.gradients(u)
    for some in (np.s_[-1:], np.s_[7:40], np.s_[::-3]):
        np.testing.assert_allclose(bound.gradients(u[some]), whole[some], rtol=1e-13)
    assert bound.gradients(u[:0]).shape == (0, 3, 3)


@pytest.mark.parametrize("size", [0, 1, 12])
def test_a_basis_from_empty_to_complete(size):
    model, random = with_spectra(random_model(12)), np.random.default_rng(0)
    projection, bound = bound_on(model, Estimator(model), random.normal(size=(size, 12)))
    u = random_points(model, 50, random)
    exact = model.jacobian(u)
    error = np.abs(exact - PlainSolver(projection).jet(u, 1).jacobian)[:, [0, 1, 3]]
    bounds = bound.gradients(u)[:, [0, 1, 3]]
    assert np.all(error <= bounds)  # at full size, that is the allowance for rounding
    assert (bounds.max() < 1e-10 * np.abs(exact).max()) == (size == 12)


@pytest.mark.parametrize("name", ["flow", "auxetic beam", "thermal block over eight decades"])
def test_the_constants_of_the_norm_at_a_point_hold(name):
    """(12) and (13), against dense eigenvalues and singular values."""
    model, random = case(name), np.random.default_rng(0)
    terms, constants = model.system.operator, Estimator(model).constants
    matrices = np.array([array(term.part, model.system.size) for term in terms])
    theta = thetas(model, terms, random_points(model, 6, random))[0].T
    changes = 0.3 * theta * random.uniform(-1, 1, theta.shape) * (random.random(theta.shape) < 0.5)
    centre = CentreNorm(constants, theta)
    shares = centre.coercivity(theta - np.abs(changes), theta + np.abs(changes))
    assert np.isfinite(shares).any()
    for b, C in enumerate(centre.continuity(np.abs(changes)) / centre.alpha):
        A, change = (np.tensordot(weights[:, b], matrices, 1) for weights in (theta, changes))
        assert not shares[b] > (1 + 1e-6) * eigenvalues(A + change, (A + A.T) / 2)[0]
        assert norm(change, (A + A.T) / 2) <= (1 + 1e-6) * C
