"""The finite element model's values and gradients lie within ``enclose``, on any basis."""

from pathlib import Path

import numpy as np
import pytest
from bound_cases import CASES, case, random_points
from dense import random_model
from dense_spectra import with_spectra
from launching import python
from rods import compliance, cost, rod, track

import pde_pareto as pp
from pde_pareto.reduction.bounds.estimator import Estimator
from pde_pareto.reduction.enclosure.encloser import Encloser
from pde_pareto.reduction.snapshots import Snapshots

DATA = Path(__file__).parents[1] / "data"
FORMULAS = """
mesh = { rectangle = [[0, 0], [2, 1]], cells = [8, 4] }
regions = { west = "x < 1", east = "x > 1" }
parameters = { k = [0.2, 20], h = [0.5, 3], wall = [1, 2] }
equation = { diffusion = { west = "k", east = 1 }, source = "1 + k/10" }
boundary = { left = { value = "wall" }, top = { transfer = "h**2", ambient = 0 } }
outputs = { hot = { mean = "east" }, misfit = { track = { k = 2, h = 1, wall = 1.5 } } }
objectives = { ratio = { formula = "hot/(wall + 1)" }, fit = { formula = "sqrt(1 + misfit)*k" } }
constraints = { cool = "0.5 <= hot*h <= 2", budget = "k + h**2 <= 9 + fit" }
"""


def random_boxes(full, count, random):
    """From 1e-4 of the bounds to all of them, many on a bound."""
    shares = np.geomspace(1e-4, 1, count)[:, None] * random.uniform(
        0.3, 1, (count, len(full.lower))
    )
    radii, centres = shares * (full.upper - full.lower) / 2, random_points(full, count, random)
    centres = random.permutation(centres)
    boxes = np.stack([centres - radii, centres + radii], axis=1).clip(full.lower, full.upper)
    boxes[-1] = full.lower, full.upper
    return boxes


def points_in(boxes, random, count=4):
    """(count, B, n): corners, but for the last."""
    shares = random.random((count, len(boxes), boxes.shape[2]))
    shares[:-1] = shares[:-1].round()
    return (boxes[:, 0] + shares * (boxes[:, 1] - boxes[:, 0])).clip(boxes[:, 0], boxes[:, 1])


def growing(full, random, picks=(1, 2, 5)):
    """A poor reduced model, and better ones."""
    snapshots = Snapshots(full, Estimator(full), full.upper - full.lower, "adaptive")
    for count in picks:
        for point in random_points(full, count, random):
            for target in np.flatnonzero(snapshots.targets.use_state):
                snapshots.add(point, target)
        yield snapshots.model()


def assert_within(truth, low, high):
    margin = 1e-11 * np.abs(truth).max(axis=(0, 1))
    assert ((low - margin <= truth) & (truth <= high + margin)).all()


def assert_encloses(full, random, count=24):
    boxes = random_boxes(full, count, random)
    points = points_in(boxes, random)
    jet = full.joint_jet(points.reshape(-1, boxes.shape[2]), 1)
    values, slopes = (part.reshape(*points.shape[:2], *part.shape[1:]) for part in jet[:2])
    k, radii = len(full.objective_names), np.ptp(boxes, axis=1) / 2
    offsets = (points - boxes.mean(axis=1)) / np.where(radii > 0, radii, 1)
    for reduced in growing(full, random):
        for truth, bounds in zip((values, slopes), reduced.enclose(boxes), strict=True):
            assert_within(truth[:, :, :k], bounds[:, 0], bounds[:, 1])
        # The zonotopes that the proof uses, with the constraints.
        zonotopes = reduced.enclosure(boxes)
        line = np.einsum("ijlb,pbl->pbij", zonotopes.generators, offsets)
        line, slack = (
            line + zonotopes.gradient.transpose(2, 0, 1),
            zonotopes.slack.transpose(2, 0, 1),
        )
        assert_within(slopes, line - slack, line + slack)
        assert_within(values, *zonotopes.values.swapaxes(1, 2))
    assert np.isfinite(bounds[: count // 2]).all()


@pytest.mark.parametrize("name", CASES)
def test_the_finite_element_model_is_enclosed(name):
    assert_encloses(case(name), np.random.default_rng(list(CASES).index(name)))


@pytest.mark.parametrize("seed", range(8))
def test_random_matrices_are_enclosed(seed):
    full = with_spectra(
        random_model(30, seed=seed, skew=[0, 0.3, 5][seed % 3], shift=seed % 2 / 10)
    )
    assert_encloses(full, np.random.default_rng(seed))


def test_formulas_and_constraints_are_enclosed(tmp_path):
    (tmp_path / "problem.toml").write_text(FORMULAS)
    full = pp.FullModel.from_file(tmp_path / "problem.toml")
    assert len(full.constraint_names) == 3
    assert_encloses(full, np.random.default_rng(0), 100)


@pytest.mark.parametrize("name", ["paper", "flow", "beam"])
def test_the_compiled_kernel_gives_what_the_plain_one_does(name):
    full, random = case(name), np.random.default_rng(0)
    (reduced,), boxes = growing(full, random, [3]), random_boxes(full, 37, random)
    plain = Encloser(reduced.bound, reduced.projection.constant, full.composition, compiled=False)
    for ours, theirs in zip(reduced.enclosure(boxes), plain(boxes), strict=True):
        size = np.abs(theirs).max(where=np.isfinite(theirs), initial=0)
        np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-12 * size)


def test_the_slack_is_of_second_order_and_the_bounds_are_nearly_attained():
    full = rod([track(1, 2), compliance()])
    reduced = pp.reduce(full, epsilon=1e-7, greedy="certified")
    radii = np.array([1e-2, 1e-3])[:, None, None]
    boxes = [1.7, 0.8] + radii * np.array([[-1], [1]])
    slack = reduced.enclosure(boxes).slack
    assert (slack[..., 1] < slack[..., 0] / 50).all()
    corners = np.array(np.meshgrid(*boxes[1].T)).reshape(2, -1).T
    low, high = reduced.enclose(boxes[1])[1]
    np.testing.assert_allclose(high - low, np.ptp(full.jacobian(corners), axis=0), rtol=0.05)


def test_a_jump_has_no_bounded_slope():
    reduced = pp.reduce(rod([compliance(), cost("(a > 1) + b")]), epsilon=1e-3)
    values, jacobian = reduced.enclose([[[0.9, 1], [1.1, 2]], [[1.1, 1], [1.2, 2]]])
    np.testing.assert_allclose(values[:, :, 1], [[1, 3], [2, 3]])
    assert np.isinf(jacobian[0, :, 1, 0]).all() and np.isfinite(jacobian[1]).all()


@pytest.mark.parametrize(
    ("boxes", "message"),
    [([[1, 1]], "shape"), ([[2, 1], [1, 2]], "lower one first"), ([[1, 1], [np.inf, 2]], "finite")],
)
def test_bad_boxes_are_refused(boxes, message):
    with pytest.raises(pp.ProblemError, match=message):
        pp.ReducedModel.load(DATA / "reduced-1.h5").enclose(boxes)


def test_a_model_that_the_release_saved_encloses_without_dolfinx(tmp_path):
    table = np.loadtxt(DATA / "paper_gradients.csv", delimiter=",", skiprows=1)
    np.save(tmp_path / "boxes.npy", np.stack([table[:, :2], table[:, :2] + 0.01], axis=1))
    script = (
        "import sys; sys.modules.update(dict.fromkeys(['dolfinx', 'ufl', 'petsc4py', 'mpi4py']));"
        "import numpy as np, pde_pareto as pp;"
        "np.save('found.npy', pp.ReducedModel.load(sys.argv[1]).enclose(np.load('boxes.npy'))[1])"
    )
    run = python("-c", script, DATA / "reduced-1.h5", cwd=tmp_path)
    assert run.returncode == 0, run.stderr
    low, high = np.load(tmp_path / "found.npy").swapaxes(0, 1)
    gradients = table[:, 6:].reshape(-1, 4, 2)
    assert ((low - 1e-6 <= gradients) & (gradients <= high + 1e-6)).all()
    assert np.isfinite(high - low).all()
