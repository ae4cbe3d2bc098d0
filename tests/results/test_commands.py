"""``pick`` and ``plot`` on the folder of a real run."""

import json
import shutil

import numpy as np
import pytest
from launching import python

import pde_pareto as pp
from pde_pareto.cli.main import main

PROBLEM = """
[mesh]
rectangle = [[0, 0], [2, 1]]
cells = [12, 6]

[parameters]
k = [0.5, 3.0]
r = [0.5, 4.0]

[equation]
diffusion = "k"
reaction = "r"
source = "10*x"

[boundary.left]
value = 0

[objectives."mean θ"]
mean = "domain"

[objectives.price]
cost = "k**2 + 0.3*r**2"

[covering]
radius = 0.05
"""
LAPTOP = """
import sys
sys.modules.update(dict.fromkeys(["dolfinx", "petsc4py", "mpi4py", "ufl", "basix"]))
from pde_pareto.cli.main import main
for words in (["pick", "."], ["plot", ".", "--format", "svg"], ["pick", ".", "--verify"]):
    print("status", main(words))
"""


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    project = tmp_path_factory.mktemp("project")
    (project / "part.toml").write_text(PROBLEM, encoding="utf-8")
    assert not main(
        ["run", str(project / "part.toml"), "--out", str(project / "out"), "--no-plots"]
    )
    # Moved away, so that only the relative path to the problem file is left.
    return project.rename(project.with_name("moved"))


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "project") / "out"


@pytest.fixture
def pick(folder, capsys):
    def pick(*words, status=0):
        capsys.readouterr()
        assert (main(["pick", str(folder), "--json", *map(str, words)]) or 0) == status
        printed = capsys.readouterr()
        return printed.err if status else json.loads(printed.out, parse_constant=pytest.fail)

    return pick


def test_the_command_gives_what_python_does(folder, pick):
    covering = pp.Covering.load(folder / "covering.h5")
    reduced = pp.ReducedModel.load(folder / "reduced.h5")
    for words, options in [
        ([], {}),
        (["--weights", "3,1"], {"weights": [3, 1]}),
        (["--weights", "3", "1"], {"weights": [3, 1]}),
        (["--weights", "price=1, mean θ = 3"], {"weights": [3, 1]}),
        (["--reference=-1,2.5"], {"reference": [-1, 2.5]}),
        (["--where", "price <= 1", "--where", "k>=2"], {"where": ["price <= 1", "k >= 2"]}),
    ]:
        assert pick(*words) == pp.pick(covering, reduced, **options).as_dict() | {"verified": None}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--weights", "0,5", "1"], "decimal point"),
        (["--weights", "prize=1"], "Did you mean 'price'"),
        (["--weights", "price=1,price=2"], "twice"),
        (["--reference", "nan,1"], "Cannot read"),
        (["--where", "price"], "Cannot read"),
        (["--problem", "part.toml"], "--verify"),
    ],
)
def test_bad_options_end_with_status_2(pick, words, message):
    assert message in pick(*words, status=2)


def test_verify_solves_the_full_model_and_exports_the_state(folder, pick):
    import pyvista

    design = pick("--verify", "--where", "mean θ <= 1.9")
    full = pp.FullModel.from_file(folder.parent / "part.toml")
    u, verified = list(design["parameters"].values()), design["verified"]
    assert list(verified["objectives"].values()) == pytest.approx(full.values(u), rel=1e-12)
    assert verified["within_error_bars"] and not verified["broken_limits"]
    assert 1.89 < verified["objectives"]["mean θ"] <= 1.9
    state = pyvista.read(verified["state"])
    integral = state.integrate_data().point_data["state"]
    assert integral / 2 == pytest.approx(verified["objectives"]["mean θ"])


def test_evaluate_agrees_on_both_models_within_the_error_bounds(folder, capsys):
    def evaluate(source, at, *words, status=0):
        capsys.readouterr()
        assert main(["evaluate", str(source), "--at", at, *words]) == status
        return capsys.readouterr()

    file = folder.parent / "part.toml"
    full = json.loads(evaluate(file, "r=2,k=1", "--json").out)
    reduced = json.loads(evaluate(folder, "1,2", "--json").out)
    assert full["parameters"] == reduced["parameters"] == {"k": 1, "r": 2}
    assert full["objectives"]["price"] == pytest.approx(2.2) and full["constraints"] == {}
    # The mean of the solution of -u'' + 2 u = 10 x, with u(0) = 0 and u'(2) = 0.
    mean = 5 - 1.25 * (1 - 1 / np.cosh(8**0.5))
    assert full["objectives"]["mean θ"] == pytest.approx(mean, rel=1e-2)
    error = abs(full["objectives"]["mean θ"] - reduced["objectives"]["mean θ"])
    assert error <= reduced["errors"]["mean θ"] + 1e-12 < 1e-3
    assert "+/-" in evaluate(folder, "k=1,r=2").out
    assert "a number for r too" in evaluate(folder, "k=1", status=2).err
    assert "Did you mean 'k'" in evaluate(folder, "K=1,r=2", status=2).err
    assert "give the problem file" in evaluate(folder, "k=9,r=2", status=2).err
    assert "outside its bounds" in evaluate(file, "k=9,r=2").err
    assert "There is no" in evaluate(folder / "absent", "1,2", status=2).err


def test_without_a_command_the_help_is_printed(capsys):
    assert main([]) == 0 and "evaluate" in capsys.readouterr().out


def test_help_is_printed_once_for_all_ranks():
    job = python("-m", "pde_pareto", "pick", "--help", ranks=2)
    assert job.returncode == 0 and job.stdout.count("usage:") == 1


def test_verify_names_the_limits_that_the_full_model_breaks(pick):
    design = pick("--verify", "--where", "price <= 0.1", "--where", "k <= 3")
    assert design["verified"]["broken_limits"] == ["price <= 0.1"]


def test_verify_refuses_a_changed_or_lost_problem(folder, pick):
    original = (folder.parent / "part.toml").rename(folder.parent / "kept.toml")
    assert "is gone" in pick("--verify", status=2)
    (folder.parent / "part.toml").write_text(PROBLEM.replace("10*x", "11*x"), encoding="utf-8")
    assert "not what these results were computed from" in pick("--verify", status=2)
    assert pick("--verify", "--problem", original)["verified"]["within_error_bars"]


def test_a_full_run_replaces_a_reduced_one(folder, pick, opengl):
    reduced = pick("--verify")
    assert not main(["run", str(folder.parent / "part.toml"), "--out", str(folder), "--full"])
    assert not (folder / "reduced.h5").exists() and (folder / "state.png").exists()
    assert not (folder / "pick.vtu").exists()
    design = pick("--verify")
    assert not design["polished"] and design["kind"] == "local minimum"
    assert design["verified"]["objectives"] == pytest.approx(design["objectives"])
    assert design["parameters"] == pytest.approx(reduced["parameters"], abs=0.15)
    assert not np.any(list(design["errors"].values()))


def test_pick_and_plot_need_neither_dolfinx_nor_mpi_nor_unicode(folder):
    job = python("-c", LAPTOP, cwd=folder, env={"PYTHONIOENCODING": "ascii"})
    assert "Traceback" not in job.stderr
    statuses = [line.split()[1] for line in job.stdout.splitlines() if line.startswith("status")]
    assert statuses == ["0", "0", "2"] and "needs dolfinx" in job.stderr
    assert "The knee" in job.stdout and "mean \\u03b8" in job.stdout and "+/-" in job.stdout
    files = json.loads((folder / "summary.json").read_text())["files"]
    assert {"set.svg", "front.svg", "greedy.svg", "covering.vtu", "reduced.h5"} <= set(files)
    assert files == sorted(path.name for path in folder.iterdir())
