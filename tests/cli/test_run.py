"""``run`` and ``demo``: their files, options and refusals."""

import json
import warnings
from pathlib import Path
from unittest.mock import ANY, Mock

import mishaps
import numpy as np
import pytest

import pde_pareto as pp
from pde_pareto.cli.main import main

FILES = {"covering.h5", "reduced.h5", "points.csv", "summary.json", "report.html"}


@pytest.fixture(autouse=True)
def work_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("part.toml").write_text(mishaps.PROBLEM)


def run(*options):
    assert main(["run", "part.toml", "--no-plots", *options]) == 0
    return pp.Covering.load("part-results/covering.h5")


def names(folder):
    return {path.name for path in Path(folder).iterdir()}


def test_the_demo_leaves_files_pictures_and_a_summary(capsys, opengl):
    assert main(["demo"]) == 0
    summary = json.loads(Path("paper-results/summary.json").read_text())
    assert FILES | {"set.png", "front.png", "state.png"} <= names("paper-results")
    assert names("paper-results") == set(summary["files"])
    rows = np.loadtxt("paper-results/points.csv", delimiter=",", skiprows=1)
    assert np.array_equal(rows[:, :2], pp.Covering.load("paper-results/covering.h5").points)
    assert f"{len(rows):,} boxes in 2 components" in capsys.readouterr().out


def test_run_gives_what_the_python_calls_do():
    covering = run()
    reduced = pp.reduce(pp.FullModel.from_file("part.toml"), radius=0.03)
    assert np.array_equal(covering.indices, pp.cover(reduced, radius=0.03).indices)
    assert names("part-results") == FILES | {"labels.h5"}


def test_full_skips_the_reduction_and_lies_within_the_superset():
    superset, exact = run("--radius", "0.2"), run("--radius", "0.2", "--full")
    assert (superset.method, exact.method) == ("superset", "exact")
    assert len(exact) > 20 and superset.contains(exact.points).all()
    assert "reduced.h5" not in names("part-results")


def test_options_override_the_file():
    Path("part.toml").write_text(mishaps.PROBLEM + 'method = "exact"\n')
    covering = run("--method", "Boundary", "--radius", "b=0.1,a=0.2")
    assert covering.method == "boundary" and covering.grid.shape == (12, 24)


@pytest.mark.parametrize(
    ("flags", "shared", "own"),
    [
        ("", {}, {}),
        ("--log none --prove --method exact", {"prove": True}, {"method": "exact"}),
        ("--log Auto --radius 0.1", {"log": "auto", "radius": 0.1}, {}),
        (
            "--log a,b --no-prove --trade-off inf --starts 7",
            {"log": ["a", "b"], "prove": False, "trade_off": np.inf},
            {"starts": 7},
        ),
    ],
)
def test_only_what_was_given_is_passed_on(monkeypatch, flags, shared, own):
    Path("part.toml").write_text(mishaps.PROBLEM.replace("radius = 0.03", "epsilon = 0.5"))
    reduce, cover = Mock(), Mock(side_effect=pp.ProblemError("Far enough."))
    monkeypatch.setattr("pde_pareto.cli.pipeline.reduce", reduce)
    monkeypatch.setattr("pde_pareto.cli.pipeline.cover", cover)
    assert main(["run", "part.toml", *flags.split()]) == 2
    assert reduce.call_args.kwargs == shared | {"epsilon": 0.5, "checkpoints": ANY}
    assert cover.call_args.kwargs == shared | own | {"gather": False, "checkpoints": ANY}


def test_resume_without_a_checkpoint_starts_afresh():
    assert run("--resume").statistics["resumed_tests"] == 0


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("walk", "invalid choice"),
        ("run", "FILE"),
        ("run lost.toml", "lost.toml"),
        ("run .", "Is a directory"),
        ("run part.toml --method best", "invalid choice"),
        ("run part.toml --radius 0", "positive numbers"),
        ("run part.toml --radius 0,05", "decimal point"),
        ("run part.toml --radius nan", "positive numbers"),
        ("run part.toml --radius inf", "radius"),
        ("run part.toml --radius 1,1,1", "radius"),
        ("run part.toml --radius aa=0.1,b=0.1", "Did you mean 'a'"),
        ("run part.toml --radius a=0.1,a=0.2,b=0.1", "twice"),
        ("run part.toml --radius 1e-12", "larger radius"),
        ("run part.toml --log aa", "Did you mean 'a'"),
        ("run part.toml --log ,", "auto, none"),
        ("run part.toml --trade-off nan", "positive number"),
        ("run part.toml --trade-off steep", "positive number"),
        ("run part.toml --starts 1.5", "whole number"),
        ("demo graetz --no-prove", "is a script"),
        ("run part.toml --out part.toml", "Cannot write"),
        ("demo papr", "Did you mean 'paper'"),
        ("demo graetz --full", "is a script"),
    ],
)
def test_bad_input_gets_a_few_lines_and_status_2(capsys, words, message):
    assert main(words.split()) == 2
    output = capsys.readouterr()
    assert output.err.startswith("Error: ") and message in output.err
    assert len(output.err.splitlines()) <= 3 and not output.out
    assert names(".") == {"part.toml"}


@pytest.mark.parametrize("method", ["superset", "boundary"])
def test_that_nothing_is_feasible_is_said_once(capsys, method):
    """By the summary, or for a boundary, whose summary cannot tell, by a warning."""
    Path("part.toml").write_text(mishaps.PROBLEM + '[constraints]\nsmall = "a + b <= 0.3"\n')
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        assert not len(run("--method", method, "--radius", "0.3"))
    printed = " ".join("".join(capsys.readouterr()).split())
    assert printed.count("The nearest") == 1 and "a = 0.2, b = 0.2" in printed
    assert ("Warning: No design" in printed) == (method == "boundary")
