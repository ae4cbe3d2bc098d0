"""Certificates against brute force: no gradients within certified zonotopes are critical."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear

from pde_pareto.continuation.grid import Grid, blocks
from pde_pareto.continuation.proof.cells import complement
from pde_pareto.continuation.proof.certificate import Slopes
from pde_pareto.runtime.ranks import Ranks

COUNT = 150


def random_slopes(random, r, n, width):
    gradient = random.normal(size=(r, n, COUNT))
    gradient[-1, :, ::2] = (0.3 * gradient[-1] - gradient[0])[:, ::2]  # a nearly exact conflict
    generators = width * random.normal(size=(r, n, n, COUNT)) / n
    generators[-1] = 0.2 * generators[-1] - generators[0]
    needed = np.vstack([np.ones((2, COUNT), bool), random.random((r - 2, COUNT)) < 0.7])
    rises, falls = random.random((2, n, COUNT)) < 0.85
    slack = width * random.random((r, n, COUNT)) / 20
    return Slopes(gradient, generators, slack, needed, rises, falls, np.ones((n, COUNT)))


def distance_from_critical(slopes, b, gradients):
    """From zero to the hull of the gradients plus the cone of the bounds, by least squares."""
    unit, rows = np.eye(len(slopes.rises)), gradients[slopes.needed[:, b]]
    vectors = np.vstack([rows, unit[~slopes.rises[:, b]], -unit[~slopes.falls[:, b]]])
    system = np.vstack([vectors.T, np.arange(len(vectors)) < len(rows)])
    # Not by nnls, which is at times wrong in SciPy 1.15.
    fit = lsq_linear(system, np.eye(len(system))[-1], (0, np.inf), "bvls", tol=1e-14)
    return np.linalg.norm(fit.fun)


@pytest.mark.parametrize(("r", "n"), [(2, 1), (2, 2), (3, 2), (2, 4), (4, 3)])
def test_an_accepted_direction_descends_everywhere(r, n):
    random = np.random.default_rng(r + 10 * n)
    slopes = random_slopes(random, r, n, 0.4)
    found = slopes.search()
    for direction in (found, found + 0.2 * np.abs(found) * random.normal(size=found.shape)):
        accepted = slopes.accepts(direction)
        assert 5 < accepted.sum() < COUNT
        for d in np.clip(random.normal(size=(300, n)), -1, 1):
            v = direction[:, 0] + np.einsum("jlb,l->jb", direction[:, 1:], d)
            g = slopes.gradient + np.einsum("ijlb,l->ijb", slopes.generators, d)
            falls = (g * v + slopes.slack * np.abs(v)).sum(axis=1) < 0
            allowed = (slopes.rises | (v <= 0)) & (slopes.falls | (v >= 0))
            assert (falls | ~slopes.needed)[:, accepted].all() and allowed[:, accepted].all()


@pytest.mark.parametrize(("r", "n"), [(2, 2), (3, 2), (3, 5)])
def test_a_point_has_a_certificate_unless_it_is_critical(r, n):
    slopes = random_slopes(np.random.default_rng(n), r, n, 0.0)
    distances = [distance_from_critical(slopes, b, slopes.gradient[..., b]) for b in range(COUNT)]
    assert np.array_equal(slopes.certified(), np.greater(distances, 1e-9))


@pytest.mark.parametrize("field", ["gradient", "generators", "slack"])
def test_what_is_not_a_number_gives_no_certificate(field):
    slopes = random_slopes(np.random.default_rng(0), 2, 2, 0.01)
    direction = slopes.search()
    assert slopes.accepts(direction).any()
    getattr(slopes, field)[0] = np.nan
    assert not slopes.accepts(direction).any() and not slopes.certified().any()


@pytest.mark.parametrize("log", [(), (1,)])
def test_cells_and_their_halves_make_up_what_is_not_kept(log):
    random, shape = np.random.default_rng(1), (7, 5, 9)
    radius = np.array([0.5, 0.2 if log else 9.9, 0.5])
    grid = Grid(np.array([0, 1, -4.5]), np.array([7, 100, 4.5]), radius, shape, log)
    every = np.indices(shape).reshape(3, -1).T
    kept = random.random(len(every)) < 0.1
    cells = complement(every[kept], np.zeros(3, int), np.array(shape) - 1, grid, Ranks(None))
    assert sorted(blocks(cells.first, cells.last).tolist()) == every[~kept].tolist()
    for _ in range(5):
        cells = cells.halves(random.integers(3, size=cells.count), grid)
    assert cells.shares(grid).prod(axis=1).sum() == pytest.approx(1 - kept.mean())
    assert (grid.corners(cells.first)[:, 0] <= cells.corners[:, 0]).all()
    assert (grid.corners(cells.last)[:, 1] >= cells.corners[:, 1]).all()
