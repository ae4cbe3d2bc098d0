"""The stored files of version 2 open, and docs/formats.md names what is in them."""

import json
import re
import shutil
from pathlib import Path

import mishaps
import numpy as np
import pytest
from stored import DATA, RADIUS

import pde_pareto as pp
from pde_pareto.cli.main import main
from pde_pareto.continuation import covering
from pde_pareto.decision import labels
from pde_pareto.reduction import reduced_model
from pde_pareto.results import summary
from pde_pareto.results.digest import constraint_lines
from pde_pareto.results.folder import read_results
from pde_pareto.runtime import checkpoints
from pde_pareto.runtime.hdf5 import h5py

VALUES = json.loads((DATA / "values-2.json").read_text())
PAGE = (DATA.parents[1] / "docs/formats.md").read_text(encoding="utf-8")
FILES = [*DATA.glob("*-2*.h5"), *DATA.glob("*-2/*.h5")]


def test_each_present_version_has_a_file_and_is_the_page_s():
    modules = covering, reduced_model, labels, checkpoints, summary
    kinds = "covering", "reduced model", "labels", "checkpoint", "summary"
    present = {(f"pde-pareto {a}", b.FORMAT_VERSION) for a, b in zip(kinds, modules, strict=True)}
    heads = [json.loads(path.read_text()) for path in DATA.glob("*/summary.json")]
    for path in DATA.rglob("*.h5"):
        with h5py.File(path) as file:
            heads.append(dict(file.attrs))
    assert present <= {(head["format"], head["format_version"]) for head in heads}
    assert all(f"| `{kind}` | {version} |" in PAGE for kind, version in present)


def test_the_page_names_every_entry():
    named = {word for code in re.findall(r"`([^`\n]+)`", PAGE) for word in code.split("/")}
    entries = {*json.loads((DATA / "results-2/summary.json").read_text())}
    for path in FILES:
        with h5py.File(path) as file:
            entries |= {*file}
            for group in {"grid", "composition", "projection", "interpolation", "peaks"} & {*file}:
                entries |= {*file[group]} if isinstance(file[group], h5py.Group) else set()
    assert len(entries) > 100 and entries <= named


@pytest.mark.parametrize("name", VALUES)
def test_a_reduced_model_has_the_values_of_the_full_one(name):
    model, (points, expected) = pp.ReducedModel.load(DATA / name), VALUES[name]
    found = np.hstack([model.values(points), model.outputs(points)])
    np.testing.assert_allclose(found, expected, rtol=2e-3)
    assert model.certified == ("nonlinear" not in name and "indefinite" not in name)
    assert bool(model.interpolation) == ("interpolated" in name)
    assert np.isfinite(model.errors(np.array(points)).values).all()


def test_a_folder_keeps_its_axes_proof_constraint_and_units(tmp_path, capsys):
    folder = shutil.copytree(DATA / "results-2", tmp_path / "fin")
    _, boxes, model, found, _, facts = read_results(folder)
    assert boxes.complete and facts["proved_share"] == 1 and boxes.units["mass"] == "kg"
    sides = boxes.boxes[boxes.boxes[:, 1, 1] < 20, :, 1]
    assert sides[:, 1] / sides[:, 0] == pytest.approx(10**0.08)
    assert boxes.values[:, 0] == pytest.approx(2 * boxes.points[:, 0])  # the fin's area
    assert boxes.constraints == pytest.approx(boxes.outputs - 26)
    assert boxes.outputs == pytest.approx(model.outputs(boxes.points))
    # The limit cuts off the cheap end of the front, but meets no box's own point.
    assert not found.active.any() and boxes.constraints.max() < -1e-3
    worst = model.constraints(boxes.boxes[:, 0])  # the thinnest fin with the least cooling
    assert found.crossed.any() and (found.crossed == (worst > 0)).all()
    assert "its limit crosses 1 box of the front" in "".join(constraint_lines(facts))
    assert main(["pick", str(folder), "--where", "mass <= 1.2", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["parameters"]["t"] <= 0.6 + 1e-9


def test_a_checkpoint_resumes_with_its_boxes_and_its_proof(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("part.toml").write_text(mishaps.PROBLEM)
    shutil.copytree(DATA / "checkpoint-2", "part-results/pareto-checkpoint")
    assert main(["run", "part.toml", "--no-plots", "--resume", *RADIUS]) == 0
    boxes = pp.Covering.load("part-results/covering.h5")
    assert boxes.complete and boxes.statistics["resumed_tests"] > boxes.statistics["tests"]
    model = pp.ReducedModel.load(DATA / "checkpoint-2/reduced.h5")
    assert np.array_equal(boxes.indices, pp.cover(model, radius=float(RADIUS[1])).indices)
