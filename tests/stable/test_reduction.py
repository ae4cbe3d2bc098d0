"""Saddle points and Helmholtz' equation, against their full models."""

import itertools
from contextlib import nullcontext
from functools import cache, partial

import numpy as np
import pytest
from launching import python
from not_coercive import darcy, duct, helmholtz
from reductions import fresh, gradient_errors, optima

import pde_pareto as pp
from pde_pareto.reduction.stable.poles import pole
from pde_pareto.reduction.stable.snapshots import StableSnapshots
from pde_pareto.runtime.checkpoints import Checkpoints

pytestmark = pytest.mark.filterwarnings("error::pde_pareto.GuaranteeWarning")

SADDLES = {
    "Stokes": partial(duct, 4),
    "Oseen": partial(duct, 4, wind=20),
    "stabilised": partial(duct, degree=1),
    "Darcy": darcy,
    "peak": partial(duct, 4, peak=True),
}


@cache
def models(name):
    full = pp.FullModel(SADDLES[name]())
    return full, pp.reduce(full), full.system.factorisations


@pytest.mark.parametrize("name", SADDLES)
def test_a_saddle_point_takes_few_solves_and_keeps_its_tolerance(name):
    full, reduced, factorisations = models(name)
    assert full.blocks().multipliers.tolist() == [False, True]
    assert factorisations <= 40 and reduced.greedy == "residual"
    assert (gradient_errors(full, reduced, fresh(full)) <= reduced.epsilon + 1e-14).all()
    assert not reduced.certified and not reduced.guarantees.proved
    assert "saddle point" in reduced.guarantees.sampled[-1]


def test_the_estimate_is_above_the_true_error_but_not_far():
    full, reduced, _ = models("Oseen")
    u = fresh(full)
    estimates = np.linalg.norm(reduced.errors(u).jacobian * reduced.scale, axis=2)[:, 0]
    shares = gradient_errors(full, reduced, u)[:, 0] / estimates
    assert shares.max() < 1 and np.median(shares) > 0.01


def test_supremizers_keep_the_reduced_operator_regular():
    """As many negative eigenvalues as pressures, all well away from zero, all over the bounds."""
    full, reduced, _ = models("Stokes")
    thetas, parts = reduced.projection.operator
    for point in fresh(full):
        at = dict(zip(full.parameter_names, point, strict=True))
        values = np.linalg.eigvalsh(np.tensordot([t.evaluate(at) for t in thetas], parts, 1))
        assert np.count_nonzero(values < 0) == np.count_nonzero(~parts.any(axis=0).diagonal())
        assert abs(values).min() > 1e-3 * abs(values).max()


def test_a_saved_model_covers_the_optima_of_the_full_one(tmp_path):
    full, reduced, _ = models("Stokes")
    reduced.save(tmp_path / "model.h5")
    loaded, u = pp.ReducedModel.load(tmp_path / "model.h5"), fresh(full, 5)
    assert np.array_equal(loaded.errors(u).jacobian, reduced.errors(u).jacobian)
    covering = pp.cover(loaded)
    assert not covering.complete and covering.contains(optima(full, [0.3, 0.6, 0.9])).all()
    with pytest.raises(pp.ProblemError, match="no error bounds"):
        loaded.value_error_bound(u)


def test_helmholtz_with_a_constraint_on_a_log_axis():
    full = pp.FullModel(helmholtz(constraints={"quiet": "noise <= 1.5"}))
    with pytest.warns(pp.GuaranteeWarning, match="coercive.*only sampled"):
        reduced = pp.reduce(full, log=["s"])
    covering = pp.cover(reduced, log=["s"])
    assert full.system.factorisations <= 40
    assert -0.02 < full.constraints(covering.points[::5]).max() < 1e-3


def test_a_false_resonance_is_found_and_removed():
    full = pp.FullModel(helmholtz())
    snapshots, u = StableSnapshots(full, np.ones(2), "strong"), fresh(full)
    # A mix of modes from below and above the range has its Rayleigh quotient within it.
    stiffness = sum(t.part.rows for t in full.system.operator if "s" not in t.theta.symbols)
    modes = np.linalg.eigh(stiffness.toarray())[1].T
    snapshots.basis.extend((modes[0] + 1.25 * modes[4])[None])
    found = pole(snapshots.model(), u)
    assert len(found) == 1 and abs(snapshots.model().values(found)[0, 0]) > 1e6
    snapshots.add(found[0], 0)
    assert snapshots.model().size == 4  # with a step of inverse iteration
    assert snapshots.model().values(found) == pytest.approx(full.values(found))


class Killed(Exception):
    pass


def test_a_resumed_reduction_ends_with_the_same_model(tmp_path, monkeypatch):
    full, expected, _ = models("stabilised")
    write = Checkpoints.write

    def dying(self, *arguments):
        write(self, *arguments)
        raise Killed

    for interruptions in range(12):
        checkpoints, polls = Checkpoints(tmp_path, full.ranks), itertools.count()
        checkpoints.poll = lambda polls=polls, last=8 + 6 * interruptions: nullcontext(
            next(polls) == last
        )
        monkeypatch.setattr(Checkpoints, "write", dying)
        try:
            resumed = pp.reduce(full, checkpoints=checkpoints)
            break
        except Killed:
            pass
    assert 2 <= interruptions < 11
    assert np.array_equal(resumed.projection.operator.parts, expected.projection.operator.parts)


ON_RANKS = """
import sys
sys.path.insert(0, sys.argv[1])
import pde_pareto as pp
from not_coercive import duct
from reductions import fresh, gradient_errors

for partition in (False, True):
    full = pp.FullModel(duct(3, bump=True), partition=partition)
    reduced = pp.reduce(full)
    assert (gradient_errors(full, reduced, fresh(full, 10)) <= reduced.epsilon + 1e-14).all()
    print(f"{len(pp.cover(reduced, radius=[0.05, 4]))} ", end="", flush=True)
"""


def test_an_interpolated_saddle_point_on_two_ranks(request):
    done = python("-c", ON_RANKS, request.config.rootpath / "tests", ranks=2)
    assert done.returncode == 0, done.stderr
    assert len(done.stdout.split()) == 4 and len(set(done.stdout.split())) == 1
