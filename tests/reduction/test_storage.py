"""Saved reduced models."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from launching import python
from rods import compliance, cost, rod, track

import pde_pareto as pp

DATA = Path(__file__).parents[1] / "data"
WITHOUT_FENICS = """
import sys
sys.modules.update(dict.fromkeys(["dolfinx", "ufl", "petsc4py", "mpi4py"]))
import numpy as np
import pde_pareto as pp

model, u = pp.ReducedModel.load(sys.argv[1]), np.load("points.npy")
names = "values", "jacobian", "value_error_bound", "jacobian_error_bound"
np.savez("found.npz", **{name: getattr(model, name)(u) for name in names})
"""


def test_a_file_of_version_1_gives_the_papers_gradients_without_dolfinx_or_mpi(tmp_path):
    """The file is demos/paper.toml, reduced with the epsilon that it states."""
    table = np.loadtxt(DATA / "paper_gradients.csv", delimiter=",", skiprows=1)
    u, values, gradients = table[:, :2], table[:, 2:6], table[:, 6:].reshape(-1, 4, 2)
    np.save(tmp_path / "points.npy", u)
    run = python("-c", WITHOUT_FENICS, DATA / "reduced-1.h5", cwd=tmp_path)
    assert run.returncode == 0, run.stderr
    found = np.load(tmp_path / "found.npz")
    errors = np.linalg.norm(found["jacobian"] - gradients, axis=2)
    assert (errors <= found["jacobian_error_bound"] + 1e-6).all()
    assert (found["jacobian_error_bound"] <= [0.03, 0.03, 0.01, 0.01]).all()
    assert (abs(found["values"] - values) <= found["value_error_bound"] + 1e-6).all()


@pytest.mark.filterwarnings("ignore:.*coercive")
@pytest.mark.parametrize(
    "full",
    [
        rod([track(1, 2), compliance(), cost("exp(a) + b")]),
        rod([track(1, 2), cost("a")], low=1, high=1.5, reaction=-12),
        rod([cost("a*b"), cost("a - b")]),
    ],
    ids=["adaptive", "no bound", "no basis"],
)
def test_a_model_comes_back_as_it_was_saved(full, tmp_path):
    saved = pp.reduce(full, epsilon=1e-2, greedy="adaptive")
    saved.save(tmp_path / "model.h5")
    loaded = pp.ReducedModel.load(tmp_path / "model.h5")
    for name in ("size", "greedy", "certified", "sampled_error", "guarantees", "parameter_names"):
        assert getattr(loaded, name) == getattr(saved, name)
    for name in ("epsilon", "parameter_scale", "lower", "upper", "history", "objective_names"):
        assert np.array_equal(getattr(loaded, name), getattr(saved, name))
    u = np.linspace(full.lower, full.upper, 5)
    for name in ["values", "jacobian", "hessians"] + ["jacobian_error_bound"] * saved.certified:
        assert np.array_equal(getattr(loaded, name)(u), getattr(saved, name)(u))


@pytest.mark.parametrize("name", ["projection/load/parts", "projection/operator/parts", "epsilon"])
def test_arrays_that_do_not_fit_are_refused(name, tmp_path):
    path = tmp_path / "model.h5"
    path.write_bytes((DATA / "reduced-1.h5").read_bytes())
    with h5py.File(path, "r+") as file:
        file[name] = file.pop(name)[..., :-1]
    with pytest.raises(pp.ProblemError, match="damaged"):
        pp.ReducedModel.load(path)
