"""A covering that is called complete holds every optimum, and one that is not says so."""

import sys
from pathlib import Path

import numpy as np
import pytest
from bound_cases import PAPER
from dense import whole
from launching import python
from rods import compliance, cost, rod, track
from scipy.optimize import brentq

import pde_pareto as pp
from pde_pareto.continuation import attempt
from pde_pareto.continuation.newton import IN
from pde_pareto.continuation.proof import exclusion
from pde_pareto.continuation.request import request_for
from pde_pareto.reduction import adaptive
from pde_pareto.reduction.bounds.estimator import Estimator
from pde_pareto.reduction.snapshots import Snapshots

sys.path.append(str(Path(__file__).parents[2] / "benchmarks"))
from problems import optima, problem_text

pytestmark = pytest.mark.filterwarnings("error::pde_pareto.GuaranteeWarning")
DATA = Path(__file__).parents[1] / "data"


def from_text(text, folder):
    (folder / "problem.toml").write_text(text)
    return pp.FullModel.from_file(folder / "problem.toml")


def test_the_papers_covering_is_complete_and_tight():
    options = {"radius": 0.0048828125, "constrained": False}
    covering = pp.cover(pp.reduce(pp.FullModel.from_file(PAPER), **options), **options)
    critical = np.argwhere(np.load(DATA / "paper_boxes.npz")["critical"])
    assert covering.complete and covering.proved_share == 1 and len(critical) == 14_800
    assert set(map(tuple, critical.tolist())) <= set(map(tuple, covering.indices.tolist()))
    assert len(covering) <= 1.03 * len(critical)
    assert covering.proof.startswith("Proved complete")


@pytest.mark.parametrize("seed", [1, 2, 3, 6])
def test_generated_problems_lose_no_optimum(seed, tmp_path):
    full, log = from_text(problem_text(seed, 3), tmp_path), None if seed % 2 else "auto"
    covering, found = pp.cover(pp.reduce(full, log=log), log=log), optima(full, 8)
    assert covering.complete and len(found) >= 4 and covering.contains(found).all()


def test_a_component_a_hundredth_of_a_box_wide_is_found(tmp_path):
    """The mean temperature is 1/(3 c) for the conductivity c, which has a spike at k = 2.03."""
    full = from_text(
        """
        mesh = { interval = [0, 1], cells = 8, degree = 2 }
        parameters = { k = [1, 3] }
        equation = { diffusion = "1/k + 0.2*exp(-((k - 2.03)/0.0003)**2)", source = 1 }
        boundary = { left = { value = 0 } }
        objectives = { heat = { compliance = true }, price = { cost = "k" } }
        """,
        tmp_path,
    )

    def slope(k):
        return -1 / k**2 - 0.4 * (k - 2.03) / 0.0003**2 * np.exp(-(((k - 2.03) / 0.0003) ** 2))

    ends = np.array([brentq(slope, 2.028, 2.0298), brentq(slope, 2.0298, 2.03)])
    reduced = pp.reduce(full, radius=0.05)
    covering = pp.cover(reduced, radius=0.05)
    assert np.ptp(ends) < 0.1 / 100 and covering.complete
    assert covering.indices.tolist() == [[0], [10]] and covering.converged.all()
    assert ends[0] - 1e-6 <= covering.points[1, 0] <= ends[1] + 1e-6


@pytest.mark.parametrize("log", [None, "auto"])
def test_a_range_of_a_thousand_gives_one_curve(log):
    """Bars in series: the compliance is p/a + q/b, so the set is b = a sqrt(q/p)."""
    full = rod([compliance(), cost("a + b")], low=1, high=1000, reaction=0, flow=0)
    covering = pp.cover(pp.reduce(full, log=log), log=log)
    p, q = -full.jacobian([1, 1])[0]
    a = np.geomspace(np.sqrt(p / q), 1000, 3000)
    assert covering.complete and covering.component.max() == 0
    assert covering.contains(np.column_stack([a, a * np.sqrt(q / p)])).all()
    assert len(covering) <= 2 * max(covering.grid.shape)
    widths = np.diff(np.log10(covering.boxes) if log else covering.boxes, axis=1)
    np.testing.assert_allclose(widths, np.broadcast_to(2 * covering.grid.radius, widths.shape))


def test_a_last_box_that_is_a_sliver_is_not_lost():
    full = rod([compliance(), cost("b - a")], low=1, high=2, flow=0)
    covering = pp.cover(pp.reduce(full), radius=0.033333333)
    assert covering.complete and covering.contains([[2, 1.2], [2, 1.9]]).all()


def test_the_proof_adds_what_a_poor_basis_misses():
    full, radius = rod([track(0.5, 2), track(2, 0.4)]), 0.07
    exact = pp.cover(whole(full), radius=radius, prove=False).points
    snapshots = Snapshots(full, Estimator(full), np.ones(2), "adaptive")
    for point, target in [(full.upper, 0), (full.lower, 1)]:
        snapshots.add(point, target)
    options = {"radius": radius, "method": "exact"}
    assert not pp.cover(snapshots.model(), **options, prove=False).contains(exact).all()
    covering = pp.cover(snapshots.model(), **options, prove=True)
    assert covering.complete and covering.contains(exact).all() and not covering.converged.all()


def test_a_proof_that_runs_out_says_how_far_it_got(monkeypatch):
    reduced = pp.reduce(rod([track(0.5, 2), track(2, 0.4)]), prove=False)
    proved = pp.cover(reduced)
    budget = reduced.enclosure_cost * proved.statistics["proof_tests"] / 2
    monkeypatch.setattr(attempt, "BUDGET", budget)
    monkeypatch.setattr("pde_pareto.continuation.proof.exclusion._HOPELESS", 1)
    partly = pp.cover(reduced)
    assert proved.complete and not partly.complete and 0 < partly.proved_share < 1
    assert "Not proved" in partly.proof and "--prove" in partly.proof
    assert partly.contains(proved.points[proved.converged]).all()
    assert np.array_equal(pp.cover(reduced, prove=True).indices, proved.indices)


def test_beyond_a_proof_full_solves_train_the_basis(monkeypatch):
    monkeypatch.setitem(adaptive._PROVABLE_BASIS, 2, 4)
    full = rod([track(0.5, 2), track(2, 0.4)])
    reduced, exact = pp.reduce(full, greedy="adaptive"), pp.cover(whole(full), prove=False)
    covering = pp.cover(reduced)
    assert not covering.complete and "reduction too" in covering.proof
    assert any("full solves" in sentence for sentence in covering.guarantees.sampled)
    assert covering.contains(exact.points).all() and len(covering) < 1.5 * len(exact)
    assert pp.cover(pp.reduce(full, greedy="adaptive", prove=True)).complete


def test_without_a_bound_nothing_is_called_proved():
    toy = pp.FunctionModel(lambda u: u**2, lambda u: 2 * u[:, None], [-1], [2])
    covering = pp.cover(toy)
    assert not covering.complete and "no error bound" in covering.proof
    with pytest.raises(pp.ProblemError, match="needs an error bound"):
        pp.cover(toy, prove=True)
    stored = pp.Covering.load(DATA / "covering-1.h5")
    assert not stored.complete and stored.trade_off == np.inf


def test_ranks_share_a_proof_and_give_the_same_result(tmp_path):
    reduced = pp.reduce(rod([track(0.5, 2), track(2, 0.4)]), epsilon=0.1)
    reduced.save(tmp_path / "model.h5")
    script = (
        "import pde_pareto as pp; model = pp.ReducedModel.load('model.h5');"
        "pp.cover(model, method='exact', log='a', prove=True).save('covering.h5')"
    )
    run = python("-c", script, ranks=3, cwd=tmp_path)
    assert run.returncode == 0, run.stderr
    shared = pp.Covering.load(tmp_path / "covering.h5")
    serial = pp.cover(reduced, method="exact", log="a", prove=True)
    assert shared.complete and np.array_equal(shared.indices, serial.indices)
    assert np.array_equal(shared.converged, serial.converged) and not serial.converged.all()
    assert shared.statistics["proof_tests"] == serial.statistics["proof_tests"]


def test_without_a_proof_a_set_in_a_sliver_of_a_wide_box_is_found(tmp_path):
    """The load goes from 0.36 to 32 in this box. The optimum is SciPy's, on the full model."""
    full = from_text(problem_text(183), tmp_path)
    request = request_for(full, radius=(full.upper - full.lower) / 128)
    grid, optimum = request.grid, np.array([[0.72525699, 0.20719571, 0.77207472, 0.175]])
    verdict = request.test(full)(grid.corners(grid.locate(optimum)), grid.radius)
    assert verdict.status == IN and verdict.points[0, 0] == pytest.approx(0.72, rel=0.1)


def test_generations_that_are_split_again_and_again_give_the_same_covering(tmp_path, monkeypatch):
    reduced = pp.reduce(from_text(problem_text(1, 3), tmp_path))
    whole = pp.cover(reduced)
    monkeypatch.setattr(exclusion, "_LARGEST_GENERATION", 16)
    split = pp.cover(reduced)
    assert split.complete and split.statistics["proof_tests"] > 200
    assert np.array_equal(split.indices, whole.indices)
