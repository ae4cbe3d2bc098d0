"""Write tests/data's files of the present formats:  stored.py VERSION

Run it once, when a version is raised. The files of earlier versions stay as they are.
"""

import json
import shutil
import sys
import tempfile
from pathlib import Path

import mishaps
import nonlinear_forms
import not_coercive
import numpy as np
import studies
from launching import python

import pde_pareto as pp
from pde_pareto.cli.main import main

DATA = Path(__file__).with_name("data")
#: In place of the problem's own, so that the checkpoint is small.
RADIUS = "--radius", "0.15"


def from_text(text):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "part.toml")).write_text(text)
        return pp.FullModel.from_file(path)


#: The kinds of reduced model that the results' folder has none of.
KINDS = {
    "interpolated": lambda: from_text(studies.SPOT.replace("[6, 6]", "[3, 3]")),
    "nonlinear": lambda: pp.FullModel(nonlinear_forms.radiation()[1]),
    "indefinite": lambda: pp.FullModel(not_coercive.helmholtz(8)),
}


def reference(full):
    """Points, and the full model's objectives and outputs there."""
    points = np.random.default_rng(0).uniform(full.lower, full.upper, (5, len(full.lower)))
    return points.tolist(), np.hstack([full.values(points), full.outputs(points)]).tolist()


def write(version, work):
    (work / "fin.toml").write_text(studies.FIN.replace("[8, 4]", "[4, 2]"))
    results = DATA / f"results-{version}"
    assert main(["run", str(work / "fin.toml"), "--out", str(work / "fin")]) == 0
    results.mkdir(exist_ok=True)
    for path in (work / "fin").glob("*.h5"):
        shutil.copy(path, results)
    summary = json.loads((work / "fin/summary.json").read_text())
    summary |= dict.fromkeys(["problem_file", "problem_file_relative"])
    (results / "summary.json").write_text(json.dumps(summary, indent=2) + "\n")

    values = {f"{results.name}/reduced.h5": reference(pp.FullModel.from_file(work / "fin.toml"))}
    for kind, build in KINDS.items():
        full, name = build(), f"reduced-{version}-{kind}.h5"
        pp.reduce(full, radius=(full.upper - full.lower) / 10, prove=False).save(DATA / name)
        values[name] = reference(full)
    (DATA / f"values-{version}.json").write_text(json.dumps(values) + "\n")

    (work / "part.toml").write_text(mishaps.PROBLEM)
    run = "run", "part.toml", "--no-plots", *RADIUS
    assert python(mishaps.__file__, "SIGKILL", "adopted", 1, *run, cwd=work).returncode == -9
    shutil.rmtree(checkpoint := DATA / f"checkpoint-{version}", ignore_errors=True)
    shutil.copytree(work / "part-results/pareto-checkpoint", checkpoint)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        write(int(sys.argv[1]), Path(folder))
