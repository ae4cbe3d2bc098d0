"""One, two and three ranks give the same boxes. Each number of ranks is launched once."""

from pathlib import Path
from types import SimpleNamespace

import coverings
import numpy as np
import pytest
import toys
from launching import python

import pde_pareto as pp
from pde_pareto.runtime.launch import THREAD_VARIABLES

DATA = Path(__file__).parents[1] / "data"


@pytest.fixture(scope="module")
def serial():
    return coverings.toy_coverings()


@pytest.fixture(scope="module")
def serial_paper(tmp_path_factory):
    folder = tmp_path_factory.mktemp("serial")
    coverings.run_paper(folder)
    return folder


@pytest.fixture(scope="module", params=[2, 3])
def job(request, serial, serial_paper, tmp_path_factory):  # after those, kernels are compiled
    folder, ranks = tmp_path_factory.mktemp("ranks"), request.param
    done = python(coverings.__file__, folder, ranks=ranks, env=dict.fromkeys(THREAD_VARIABLES))
    assert done.returncode == 0, done.stderr
    return SimpleNamespace(
        folder=folder,
        ranks=ranks,
        output=done.stdout,
        load=lambda name: pp.Covering.load(folder / f"{name}.h5"),
    )


def test_the_cases_include_fewer_boxes_than_ranks(serial):
    sizes = [len(serial[name]) for name in ("empty", "vertex", "one-box-exact", "one-box-filled")]
    assert sizes == [0, 1, 1, 1]
    for name in ("example", "wavy", "solid"):
        assert 100 < len(serial[f"{name}-boundary"]) < len(serial[f"{name}-filled"])


def test_every_rank_gets_the_serial_boxes(job, serial):
    for name, expected in serial.items():
        for rank in range(job.ranks):
            indices = np.load(job.folder / f"{name}-{rank}.npy")
            assert np.array_equal(indices, expected.indices), (name, rank)
        np.testing.assert_allclose(job.load(name).points, expected.points, atol=1e-6, err_msg=name)


def test_no_box_is_tested_twice(job, serial):
    for name, expected in serial.items():
        assert job.load(name).statistics["tests"] == expected.statistics["tests"], name


@pytest.mark.parametrize("name", ["curve", "corner", "example-exact", "wavy-superset"])
def test_thin_and_small_sets_are_shared_evenly(job, name):
    tests = job.load(name).statistics["tests_per_rank"]
    assert len(tests) == job.ranks and max(tests) <= 1.2 * np.mean(tests)


def test_groups_of_ranks_work_on_their_own(job):
    for group, size in enumerate([1, job.ranks - 1]):
        expected = pp.cover(toys.paper_example(), radius=0.02 / (1 + group), epsilon=0.1)
        filled = job.load(f"group-{group}")
        assert np.array_equal(filled.indices, expected.indices)
        assert len(filled.statistics["tests_per_rank"]) == size


@pytest.mark.parametrize("method", coverings.METHODS)
def test_the_command_gives_the_serial_boxes_of_the_paper(job, serial_paper, method):
    covering = job.load(f"{method}/covering")
    expected = pp.Covering.load(serial_paper / method / "covering.h5")
    assert covering.method == method and len(covering.statistics["tests_per_rank"]) == job.ranks
    assert np.array_equal(covering.indices, expected.indices)
    assert np.array_equal(covering.converged, expected.converged)
    assert covering.complete == expected.complete == (method != "boundary")
    assert (covering.proved_share, covering.proof) == (expected.proved_share, expected.proof)
    assert covering.statistics["proof_tests"] == expected.statistics["proof_tests"]


def test_the_superset_lies_between_those_of_an_independent_code(job):
    reference, found = np.load(DATA / "paper_boxes.npz"), np.zeros((256, 205), bool)
    found[tuple(job.load("superset/covering").indices.T)] = True
    assert (reference["critical"] <= found).all() and (found <= reference["superset_twice"]).all()


def test_one_rank_prints(job):
    assert job.output.count("Covering  ") == len(coverings.METHODS)
