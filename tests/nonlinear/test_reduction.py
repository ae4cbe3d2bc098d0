"""Reduced nonlinear models, against their full models."""

import itertools
from contextlib import nullcontext
from functools import cache

import numpy as np
import pytest
import ufl
from launching import python
from nonlinear_forms import POINTS, bratu, built, flow, jumps, radiation, residual_problem, rod
from reductions import fresh, gradient_errors, optima
from scipy.optimize import nnls
from ufl import grad, inner

import pde_pareto as pp
from pde_pareto.reduction.nonlinear.nnls import sparse_nnls
from pde_pareto.reduction.nonlinear.training import Training
from pde_pareto.runtime.checkpoints import Checkpoints

pytestmark = pytest.mark.filterwarnings("error::pde_pareto.GuaranteeWarning")
RADIUS = [0.05, 0.03]


def heated(ambient=1.0, power=0.2, **more):
    """A radiating rod with the power h. Without any, it stays at the ambient temperature."""
    s = rod()
    T, v = s.state, s.v
    T.x.array[:] = ambient
    F = (
        s.k * (1 + T) * inner(grad(T), grad(v)) + (T**4 - ambient**4 - 9 * s.h * s.x[0]) * v
    ) * s.dx
    objectives = {"rise": (T - ambient) ** 2 * s.dx, "price": s.k**2 / 4 + 2 * (1 - s.h) ** 2}
    bcs = [s.fixed(ambient, 1)]
    return pp.FullModel(
        residual_problem(s, F, h=(power, 1.0), bcs=bcs, objectives=objectives, **more)
    )


@cache
def models(case):
    full = case() if case is heated else built(case)[1]
    return full, pp.reduce(full, radius=RADIUS)


def assert_accurate(full, reduced):
    u = fresh(full, 12)
    exact, errors = full.jet(u, 1), reduced.errors(u)
    for order, own in enumerate(reduced.jet(u, 1)[:2]):
        assert (abs(own - exact[order]) <= errors[order] + 1e-12).all()
        assert errors[order].max() < 5e-3 * abs(exact[order]).max()


@pytest.mark.parametrize("case", [radiation, flow, jumps])
def test_errors_at_new_points_are_within_the_sampled_ones(case):
    full, reduced = models(case)
    assert_accurate(full, reduced)
    exact = full.hessians(POINTS)
    assert reduced.hessians(POINTS) == pytest.approx(exact, abs=1e-2 * abs(exact).max())
    assert not reduced.guarantees.proved and "rim of its covering" in reduced.guarantees.sampled[0]


@pytest.mark.parametrize("ambient", [0.0, 1.0])
def test_a_load_may_vanish_within_the_bounds(ambient):
    full = heated(ambient, power=0.0)
    assert_accurate(full, pp.reduce(full, radius=RADIUS))


def test_a_point_has_the_same_result_in_any_batch():
    reduced = models(radiation)[1]
    u = fresh(reduced)
    assert np.array_equal(reduced.jacobian(u)[7], reduced.jacobian(u[7]))


def test_a_given_epsilon_holds():
    full = models(heated)[0]
    reduced = pp.reduce(full, epsilon=1e-7, radius=RADIUS)
    assert reduced.epsilon.tolist() == [1e-7, 1e-7]
    assert gradient_errors(full, reduced, fresh(full, 12)).max() <= 1e-7


WITHOUT_DOLFINX = """
import sys
sys.modules.update(dict.fromkeys(["dolfinx", "ufl", "basix", "petsc4py", "mpi4py"]))
import pde_pareto as pp
pp.cover(pp.ReducedModel.load("model.h5"), radius=[0.05, 0.03]).save("covering.h5")
"""


def test_a_saved_model_covers_the_optima_without_dolfinx(tmp_path):
    full, reduced = models(heated)
    reduced.save(tmp_path / "model.h5")
    loaded, u = pp.ReducedModel.load(tmp_path / "model.h5"), fresh(full, 5)
    assert np.array_equal(loaded.hessians(u), reduced.hessians(u))
    assert np.array_equal(loaded.errors(u).jacobian, reduced.errors(u).jacobian)
    done = python("-c", WITHOUT_DOLFINX, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    covering = pp.Covering.load(tmp_path / "covering.h5")
    assert not covering.complete and covering.contains(optima(full, [0.2, 0.5, 0.8])).all()


def test_stored_sites_that_do_not_fit_the_basis_are_refused():
    """The compiled loop checks no index."""
    reduced = models(heated)[1]
    content = reduced.projection.to_content()
    content["rules"]["0"]["functions"] = content["rules"]["0"]["functions"][1:]
    with pytest.raises(ValueError, match="do not fit together"):
        type(reduced.projection).from_content(content)


def test_a_constraint_on_a_log_axis_is_met_by_the_full_model():
    full = heated(constraints={"cool": "rise <= 0.15"})
    covering = pp.cover(pp.reduce(full, log=["k"], radius=0.02), log=["k"], radius=0.02)
    assert -1e-3 < full.constraints(covering.points[covering.converged]).max() < 1e-4


def test_no_proof_is_offered():
    full, reduced = models(heated)
    for call in (
        lambda: pp.reduce(full, prove=True),
        lambda: pp.cover(reduced, prove=True),
        lambda: reduced.jacobian_error_bound(POINTS),
        lambda: reduced.enclose(np.stack([POINTS, POINTS], axis=1)),
    ):
        with pytest.raises(pp.ProblemError, match="bound"):
            call()


def test_bounds_that_hold_a_fold_give_no_model():
    with pytest.raises(pp.ProblemError, match=r"fails at k = 1\.2:.*as far as k = 0\.87"):
        pp.reduce(bratu(rod(), 1.2))


def test_what_cannot_be_reduced_is_named():
    s = rod()
    F = (s.k * inner(grad(s.state), grad(s.v)) - s.h * ufl.bessel_J(0, s.state) * s.v) * s.dx
    with pytest.raises(pp.ProblemError, match=r"applies bessel_j to the state.*pp\.cover\(full\)"):
        pp.reduce(pp.FullModel(residual_problem(s, F)))


class Killed(Exception):
    pass


def test_a_resumed_reduction_goes_on_where_it_stopped(tmp_path, monkeypatch):
    full, expected = models(heated)
    checkpoints, polls, write = (
        Checkpoints(tmp_path, full.ranks),
        itertools.count(),
        Checkpoints.write,
    )

    def dying(self, *arguments):
        write(self, *arguments)
        raise Killed

    checkpoints.poll = lambda: nullcontext(next(polls) == 2)
    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(Checkpoints, "write", dying)
        pp.reduce(heated(), radius=RADIUS, checkpoints=checkpoints)
    checks, check = [], Training._check
    monkeypatch.setattr(Training, "_check", lambda self: checks.append(check(self)))
    resumed = pp.reduce(heated(), radius=RADIUS, checkpoints=Checkpoints(tmp_path, full.ranks))
    assert len(checks) == len(expected.history) - 2
    assert np.allclose(resumed.history, expected.history, rtol=0.2)
    assert_accurate(full, resumed)


ON_RANKS = """
import sys
sys.path.insert(0, sys.argv[1])
import pde_pareto as pp
from nonlinear_forms import radiation
from reductions import fresh

for partition in (False, True):
    full = pp.FullModel(radiation()[1], partition=partition)
    reduced, u = pp.reduce(full, radius=[0.05, 0.03]), fresh(full, 4)
    assert (abs(full.jacobian(u) - reduced.jacobian(u)) <= reduced.errors(u).jacobian).all()
    print(f"{len(pp.cover(reduced, radius=[0.05, 0.03]))} ", end="", flush=True)
"""


def test_two_ranks_find_the_covering_of_one(request):
    done = python("-c", ON_RANKS, request.config.rootpath / "tests", ranks=2)
    assert done.returncode == 0, done.stderr
    alone = len(pp.cover(models(radiation)[1], radius=RADIUS))
    assert [*map(int, done.stdout.split())] == pytest.approx([alone] * 4, abs=2)


@pytest.mark.parametrize("seed", range(10))
def test_sparse_nnls_ends_at_scipys_least_distance(seed):
    random = np.random.default_rng(seed)
    columns, b = random.normal(size=(60, 25)) + 0.7, random.normal(size=25) + 0.7
    x, distance = sparse_nnls(columns, b, 1e-9, 25)
    assert x.min() >= 0 and distance == pytest.approx(np.linalg.norm(x @ columns - b), abs=1e-9)
    assert distance == pytest.approx(nnls(columns.T, b)[1], abs=1e-8)
