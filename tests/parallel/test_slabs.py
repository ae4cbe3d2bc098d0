"""Ranks that each hold a slab of the boxes write the files of a serial run, in less memory."""

import json

import numpy as np
import pytest
import slabs
from launching import python
from scipy.sparse.csgraph import connected_components

import pde_pareto as pp
from pde_pareto.continuation.shares import dominance
from pde_pareto.decision.labels import Labels
from pde_pareto.runtime.ranks import ALONE


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    folders = {ranks: tmp_path_factory.mktemp(f"slabs{ranks}") for ranks in (1, 3)}
    for ranks, folder in folders.items():
        done = python(slabs.__file__, folder, ranks=ranks)
        assert done.returncode == 0, done.stderr
    return folders


def brute_force(points, rivals):
    rivals = rivals[:, None]
    return ((rivals <= points).all(axis=2) & (rivals < points).any(axis=2)).any(axis=0)


def page_data(folder):
    page = (folder / "report.html").read_text()
    data = json.loads(page.split('type="application/json">')[1].split("</script>")[0])
    return timeless(data.pop("summary")), data


def timeless(summary):
    return {key: item for key, item in summary.items() if key not in ("seconds", "statistics")}


@pytest.mark.parametrize("name", slabs.CASES)
def test_the_files_are_those_of_one_rank(folders, name):
    one, three = (folder / name for folder in folders.values())
    assert (one / "points.csv").read_bytes() == (three / "points.csv").read_bytes()
    assert page_data(one) == page_data(three)
    labels = [vars(Labels.load(folder / "labels.h5")) for folder in (one, three)]
    np.testing.assert_equal(*labels)


def test_the_shared_labels_agree_with_brute_force(folders):
    covering = pp.Covering.load(folders[3] / "wells/covering.h5")
    table = np.genfromtxt(folders[3] / "wells/points.csv", delimiter=",", names=True)
    values, front = covering.values, table["nondominated"] == 1
    assert (front == ~brute_force(values, values)).all()
    certain = brute_force(values - 0.2, values[front] + 0.2)
    assert (table["dominated_for_certain"] == certain).all() and certain.any()
    touching = abs(covering.indices[:, None] - covering.indices).max(axis=2) <= 1
    assert (table["component"] == connected_components(touching)[1]).all()


def test_a_rank_needs_about_its_share_of_the_memory(folders):
    (one, boxes), (three, _) = (np.load(folder / "peak-0.npy") for folder in folders.values())
    assert boxes > 40_000 and three < 0.55 * one


def test_a_slab_is_not_taken_for_the_covering(folders):
    assert "covering.gathered()" in (folders[3] / "refusal").read_text()


@pytest.mark.parametrize("k", [1, 2, 3, 4, 6])
@pytest.mark.parametrize("few", [0, 10**6], ids=["trees", "filter"])
def test_dominance_with_ties_and_repeats(monkeypatch, k, few):
    monkeypatch.setattr(dominance, "FEW", few)
    random = np.random.default_rng(k)
    for levels in (2, 12, 10**6):
        # Near a plane, so that many points are on the front, and many just behind it.
        points, rivals = np.rint(levels * random.dirichlet(np.ones(k), (2, 700)))
        points += random.integers(2, size=points.shape) * (levels // 12)
        points[3, 0] = rivals[5, -1] = np.inf
        finite, others = np.isfinite(points).all(axis=1), np.delete(rivals, 5, axis=0)
        among = dominance.beaten(points, None, ALONE)
        assert (among == brute_force(points, points[finite]) & finite).all()
        against = dominance.beaten(points, rivals, ALONE)
        assert (against == brute_force(points, others) & finite).all()
