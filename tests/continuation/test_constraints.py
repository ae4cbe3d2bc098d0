"""Constrained critical sets, against SLSQP on convex problems and against closed forms."""

import numpy as np
import pytest
from fronts import distances, segment
from scipy.optimize import minimize
from toys import Quadratics, with_limits

import pde_pareto as pp
from pde_pareto.continuation.feasibility import nearest_feasible
from pde_pareto.model import Jet
from pde_pareto.runtime.ranks import Ranks

pytestmark = pytest.mark.filterwarnings("error")

TRIANGLE = [[0, 0], [1, 0], [0.3, 1]]


def limited_quadratics(seed, n, k):
    """Two half-spaces and a ball, which all hold one point and cut the unconstrained set."""
    toy, random = Quadratics(seed, n, k, spread=1.1), np.random.default_rng(seed)
    inner, normals = random.uniform(-0.4, 0.4, n), random.normal(size=(2, n))
    offsets = normals @ inner + random.uniform(0.1, 0.5, 2)
    centre = inner + random.uniform(-0.3, 0.3, n)
    radius = np.linalg.norm(centre - inner) + random.uniform(0.2, 0.6) * np.sqrt(n)
    return with_limits(toy.model, normals, offsets, [centre], [radius]), inner


def optimum(model, weights, start):
    k = len(weights)
    limits = {
        "type": "ineq",
        "fun": lambda u: -model.constraints(u),
        "jac": lambda u: -model.joint_jet(u[None], 1).jacobian[0, k:],
    }
    return minimize(
        lambda u: weights @ model.values(u),
        start,
        jac=lambda u: weights @ model.jacobian(u),
        bounds=list(zip(model.lower, model.upper, strict=True)),
        constraints=limits,
        method="SLSQP",
        options={"ftol": 1e-14},
    ).x.clip(model.lower, model.upper)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("n", "k"), [(1, 2), (2, 1), (2, 2), (2, 3), (3, 2), (3, 3), (6, 1), (6, 2), (5, 3)]
)
def test_no_optimum_is_missed_and_no_box_is_spare(seed, n, k):
    model, inner = limited_quadratics(100 * seed + 10 * n + k, n, k)
    covering = pp.cover(model, radius=1 / (31 if min(n, k - 1) < 2 else 13))
    weights = np.vstack(
        [np.eye(k), np.random.default_rng(0).dirichlet(np.full(k, 0.6), 40 * (k > 1))]
    )
    assert covering.contains([optimum(model, row, inner) for row in weights]).all()
    assert covering.converged.all() and covering.component.max() == 0
    assert model.constraints(covering.points).max() <= 1e-7
    # A box is needed if the optimum for its own weights lies in it.
    rows = slice(None, None, 1 + len(covering) // 20)
    optima = [optimum(model, row, inner) for row in covering.multipliers[rows]]
    np.testing.assert_allclose(optima, covering.points[rows], atol=1e-4)


@pytest.mark.parametrize("n", [2, 5])
def test_an_equality_gives_the_projection_of_the_set(n):
    centres = np.random.default_rng(n).uniform(-0.3, 1.2, (2, n))
    ones = np.ones(n)
    model = with_limits(distances(centres), [ones, -ones], [1.03, -1.03])
    assert model.equalities == ((0, 1),)
    ends = centres - (centres.sum(axis=1, keepdims=True) - 1.03) / n
    line = np.linspace(*ends, 20_000)
    for options in ({}, {"method": "boundary"}):
        covering = pp.cover(model, radius=0.021, **options)
        assert np.array_equal(covering.indices, np.unique(covering.grid.locate(line), axis=0))
    wider = pp.cover(model, radius=0.07, epsilon=0.2)
    assert wider.contains(line).all()
    assert np.abs(wider.points.sum(axis=1) - 1.03).max() < 1e-7


@pytest.mark.parametrize("epsilon", [0.0, 0.1])
def test_all_methods_agree_on_a_triangle_that_a_disc_cuts(epsilon):
    model = with_limits(distances(TRIANGLE), centres=[[0.11, 0.13]], radii=[0.6])
    options = {"radius": 0.013, "epsilon": epsilon}
    whole, shell = pp.cover(model, **options), pp.cover(model, method="boundary", **options)
    assert len(shell) < 0.4 * len(whole)
    assert np.array_equal(shell.filled(model).indices, whole.indices)
    assert model.constraints(whole.points).max() <= 1e-7
    # For any weights, the optimum is the point of the disc that is nearest to their mean.
    random = np.random.default_rng(0)
    means = random.dirichlet(np.full(3, 0.3), 100_000) @ TRIANGLE - [0.11, 0.13]
    angles = random.uniform(0, 2 * np.pi, len(means))
    means += epsilon / 2 * np.column_stack([np.cos(angles), np.sin(angles)])
    optima = means * np.minimum(1, 0.6 / np.linalg.norm(means, axis=1))[:, None] + [0.11, 0.13]
    assert whole.contains(optima).all()
    assert len(whole) <= 1.05 * len(np.unique(whole.grid.locate(optima), axis=0))


def test_constrained_false_drops_only_the_bounds_multipliers():
    model = with_limits(distances([[0, 0], [3, 1]]), [[0, 1]], [0.31])
    on_the_limit, on_the_bound = [1.5, 0.31], [2.0, -0.9]
    assert pp.cover(model, constrained=False).contains(on_the_limit)
    model = with_limits(distances([[0, 0], [4, -1]]), [[0, 1]], [0.31])
    assert pp.cover(model).contains(on_the_bound)
    assert not pp.cover(model, constrained=False).contains(on_the_bound)


@pytest.mark.parametrize("options", [{}, {"epsilon": 1e-3}])
def test_a_constraint_may_be_active_within_its_error(options):
    model = with_limits(distances([[1.5]]), [[1.0]], [0.5])
    model.errors = lambda u: Jet(np.tile([0, 0.1], (len(u), 1)), np.zeros((len(u), 2, 1)))
    boxes = pp.cover(model, radius=0.0035, **options).boxes
    np.testing.assert_allclose([boxes.min(), boxes.max()], [0.4, 0.6], atol=0.007)


def test_conflicting_constraints_are_named_with_the_nearest_design():
    names = ["loose", "left", "right"]
    model = with_limits(
        segment(), [[0, 1], [1, 0], [-1, 0]], [1.9, 0.2, -0.6], constraint_names=names
    )
    nearest = nearest_feasible(model, Ranks())
    assert nearest.conflicting == ("left", "right")
    assert nearest.point[0] == pytest.approx(0.4, abs=1e-3)
    with pytest.warns(pp.GuaranteeWarning, match="not a proof.*'left' and 'right'.*u1 = 0.[34]"):
        assert len(pp.cover(model)) == 0
    tiny = with_limits(segment(), centres=[[1.37, -0.42]], radii=[1e-3])
    assert nearest_feasible(tiny, Ranks()).conflicting == ()
    assert pp.cover(tiny).contains([1.37, -0.42])
