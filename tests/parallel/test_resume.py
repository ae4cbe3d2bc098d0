"""Runs that are killed, stopped or out of disk go on to the boxes of an undisturbed run."""

import json
import shutil
import signal
from pathlib import Path
from unittest.mock import Mock

import mishaps
import numpy as np
import pytest
from launching import python

import pde_pareto as pp
from pde_pareto.cli.main import main
from pde_pareto.errors import Interrupted
from pde_pareto.runtime.checkpoints import Checkpoints
from pde_pareto.runtime.hdf5 import h5py
from pde_pareto.runtime.ranks import Ranks

RUN = ["run", "part.toml", "--no-plots", "--out", "out"]
CHECKPOINT = Path("out/pareto-checkpoint")
#: Its checkpoints were made by mishaps.py, with a kill in the last stage that the version had.
DATA = Path(__file__).parents[1] / "data"


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    (folder / "part.toml").write_text(mishaps.PROBLEM)
    assert main(["run", str(folder / "part.toml"), "--no-plots", "--out", str(folder / "out")]) == 0
    return folder


@pytest.fixture(scope="module")
def killed(undisturbed, tmp_path_factory):
    """Earlier results, and a checkpoint of a later run that was killed in the continuation."""
    folder = shutil.copytree(undisturbed, tmp_path_factory.mktemp("killed") / "work")
    assert python(mishaps.__file__, "SIGKILL", "*boxes1", 3, *RUN, cwd=folder).returncode == -9
    return folder


@pytest.fixture(autouse=True)
def work_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("part.toml").write_text(mishaps.PROBLEM)


@pytest.fixture
def resumable(killed):
    shutil.copytree(killed, ".", dirs_exist_ok=True)


def suffer(mishap, piece, polls, *options, ranks):
    return python(mishaps.__file__, mishap, piece, polls, *RUN, "--resume", *options, ranks=ranks)


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def stored_tests():
    count = 0
    for path in CHECKPOINT.glob("*boxes[0-9]*.h5"):
        with h5py.File(path) as file:
            count += len(file["indices"])
    return count


def assert_finished(reference, *, resumed):
    covering, expected = (pp.Covering.load(f / "out/covering.h5") for f in (Path(), reference))
    assert np.array_equal(covering.indices, expected.indices)
    np.testing.assert_allclose(covering.values, expected.values, rtol=1e-6)
    assert covering.statistics["tests"] == expected.statistics["tests"]
    assert covering.statistics["proof_tests"] == expected.statistics["proof_tests"]
    assert (covering.complete, covering.proof) == (expected.complete, expected.proof)
    assert covering.statistics["resumed_tests"] == resumed
    assert not list(Path("out").glob("pareto-checkpoint*"))


def assert_resumes(reference, *options):
    stored = stored_tests()
    assert main([*RUN, "--resume", *options]) == 0
    assert_finished(reference, resumed=stored)


def proved_tests():
    return max(int(path.stem.split("-")[-3]) for path in CHECKPOINT.glob("*-proof-*.h5"))


def test_killed_in_the_greedy_the_continuation_and_the_proof(undisturbed):
    assert suffer("SIGKILL", "greedy", 2, ranks=2).returncode != 0
    assert {path.stem for path in CHECKPOINT.glob("*.h5")} == {"run", "greedy-certified"}
    assert suffer("SIGKILL", "*boxes1", 4, ranks=1).returncode != 0
    first = stored_tests()
    assert suffer("SIGKILL", "*-proof", 3, ranks=3).returncode != 0
    second, proved = stored_tests(), proved_tests()
    assert 0 < first < second and proved > 0 and not Path("out/covering.h5").exists()
    done = python("-m", "pde_pareto", *RUN, "--resume", ranks=2)
    assert done.returncode == 0, done.stderr
    assert_finished(undisturbed, resumed=second + proved)
    assert pp.Covering.load("out/covering.h5").complete


def test_killed_once_the_model_is_stored_keeps_the_boxes_that_the_greedy_found(undisturbed):
    assert suffer("SIGKILL", "reduced", 1, ranks=1).returncode != 0
    stored = stored_tests() + proved_tests()
    assert main([*RUN, "--resume"]) == 0
    assert_finished(undisturbed, resumed=stored)


def test_a_full_model_goes_from_a_partitioned_mesh_to_one_rank(tmp_path):
    Path("part.toml").write_text(mishaps.PROBLEM + "[solver]\npartition = true\n")
    options = "--full", "--radius", "1.2"
    assert main([*RUN[:-1], "reference/out", *options]) == 0
    assert suffer("SIGKILL", "boxes0", 1, *options, ranks=2).returncode != 0
    assert stored_tests() > 0
    assert_resumes(Path("reference"), *options)


def test_sigterm_to_one_rank_and_ctrl_c_save_the_work(undisturbed):
    stopped = suffer("SIGTERM", "run", 3, ranks=2)
    assert stopped.returncode == 143 and stopped.stderr.count("Add --resume") == 1
    assert (CHECKPOINT / "greedy-certified.h5").exists() and not stored_tests()
    stopped = suffer("SIGINT", "batch", 1, ranks=1)
    assert stopped.returncode == 130 and len(stopped.stderr.splitlines()) == 1
    assert stored_tests() == 200  # two batches
    assert_resumes(undisturbed)


def test_a_kill_loses_a_twentieth_of_the_run_and_five_minutes_at_most(monkeypatch):
    now, written = 0.0, [0.0]
    monkeypatch.setattr("pde_pareto.runtime.checkpoints.time", Mock(monotonic=lambda: now))
    checkpoints = Checkpoints(CHECKPOINT, Ranks())
    for now in np.geomspace(0.1, 86_400, 3000):
        with checkpoints.poll() as due:
            written += [now] * due
        assert now - written[-1] <= max(1, min(now / 20, 300))
    assert len(written) < 500  # files a rank, in a day


def test_signals_act_at_once_before_the_first_poll_and_are_not_lost_after_the_last():
    checkpoints, usual = Checkpoints(CHECKPOINT, Ranks()), signal.getsignal(signal.SIGTERM)
    with pytest.raises(Interrupted), checkpoints.catching_signals():
        assert signal.getsignal(signal.SIGTERM) == usual
        with checkpoints.poll():
            pass
        signal.raise_signal(signal.SIGINT)
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
    assert signal.getsignal(signal.SIGTERM) == usual


def test_a_full_disk_on_one_rank_loses_nothing(resumable, undisturbed):
    before = contents("out")
    del before[CHECKPOINT / "greedy-certified.h5"]  # which is written again before the mishap
    failed = suffer("full-disk", "*boxes1", 1, ranks=2)
    assert failed.returncode == 2 and failed.stderr.count("Error") == 1
    assert failed.stderr.count(f"Error: Cannot write {CHECKPOINT}") == 1
    assert before.items() <= contents("out").items() and not list(CHECKPOINT.glob(".*"))
    assert_resumes(undisturbed)


@pytest.mark.parametrize("piece", ["*boxes0", "*boxes1", "reduced", "greedy-certified"])
def test_a_truncated_piece_is_named_and_may_be_deleted(resumable, undisturbed, capsys, piece):
    if piece == "reduced":
        shutil.copy("out/reduced.h5", CHECKPOINT)
    path = next(CHECKPOINT.glob(f"{piece}*"))
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    before = contents("out")
    assert main([*RUN, "--resume"]) == 2
    assert f"{path} is truncated" in capsys.readouterr().err
    assert before.items() <= contents("out").items()
    path.unlink()
    assert_resumes(undisturbed)


@pytest.mark.parametrize("damage", [Path.unlink, lambda path: path.write_bytes(b"")])
def test_a_checkpoint_of_unknown_origin_is_refused(resumable, capsys, damage):
    damage(CHECKPOINT / "run.h5")
    assert main([*RUN, "--resume"]) == 2
    assert "run.h5 is missing or damaged" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("edit", "options", "cause"),
    [
        (("[0.2, 5]", "[0.2, 6]"), [], "the problem file or its mesh"),
        (("[12, 6]", "[12, 7]"), [], "the problem file or its mesh"),
        (("", ""), ["--radius", "0.04"], "--radius"),
        (("", ""), ["--method", "exact"], "--method"),
        (("", ""), ["--log", "a"], "--log"),
        (("", ""), ["--no-prove"], "--prove"),
        (("", ""), ["--trade-off", "inf"], "--trade-off"),
        (("", ""), ["--starts", "9"], "--starts"),
        (("", ""), ["--full"], "--full"),
    ],
)
def test_a_changed_run_is_refused(resumable, capsys, edit, options, cause):
    Path("part.toml").write_text(mishaps.PROBLEM.replace(*edit))
    before = contents("out")
    assert main([*RUN, "--resume", *options]) == 2
    assert f"Cannot resume: {cause} changed" in capsys.readouterr().err
    assert contents("out") == before


def test_a_mesh_file_with_one_node_moved_is_refused(capsys):
    def write_mesh(centre):
        nodes = f"1 0 0 0\n2 2 0 0\n3 2 1 0\n4 0 1 0\n5 1 {centre} 0\n"
        cells = "".join(f"{i} 2 2 1 1 {i} {i % 4 + 1} 5\n" for i in range(1, 5))
        Path("part.msh").write_text(
            f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n5\n{nodes}$EndNodes\n"
            f"$Elements\n4\n{cells}$EndElements\n"
        )

    Path("part.toml").write_text(
        'mesh.file = "part.msh"\nparameters.a = [1, 2]\n'
        'equation = { diffusion = "a", reaction = 1, source = "x" }\n'
        'objectives = { work.compliance = true, price.cost = "a" }\n'
    )
    write_mesh(0.5)
    Path("out/covering.h5").mkdir(parents=True)  # so the run fails, and keeps its checkpoint
    assert main([*RUN, "--full"]) == 2 and (CHECKPOINT / "run.h5").exists()
    write_mesh(0.51)
    assert main([*RUN, "--full", "--resume"]) == 2
    assert "Cannot resume: the problem file or its mesh changed" in capsys.readouterr().err


def test_comments_and_the_same_options_are_no_change(resumable, undisturbed):
    Path("part.toml").write_text("# A remark\n" + mishaps.PROBLEM.replace(" = ", "   = "))
    assert_resumes(undisturbed, "--radius", "a=0.03,b=0.03")


def test_a_forgotten_resume_sets_the_checkpoint_aside(resumable):
    before = sorted(contents(CHECKPOINT).values())
    Path("out/points.csv").unlink()
    Path("out/points.csv").mkdir()  # so the run fails at its end
    assert main(RUN) == 2
    assert sorted(contents(f"{CHECKPOINT}-previous").values()) == before


def test_verdicts_on_another_grid_are_left_out(resumable, undisturbed):
    for path in CHECKPOINT.glob("*boxes[0-9]*.h5"):
        with h5py.File(path, "r+") as file:
            radius, *rest = json.loads(file.pop("setting")[()])
            file["setting"] = json.dumps([2 * radius, *rest])
    assert main([*RUN, "--resume"]) == 0
    assert_finished(undisturbed, resumed=0)


@pytest.mark.parametrize("without", [(), ("reduced.h5",)], ids=["continuation", "greedy"])
def test_format_version_1_still_resumes(without):
    """Its verdicts allowed for epsilon, which a proof makes needless, so they are found again."""
    shutil.copytree(DATA / "checkpoint-1", CHECKPOINT, ignore=shutil.ignore_patterns(*without))
    assert main([*RUN, "--resume"]) == 0
    covering, model = pp.Covering.load("out/covering.h5"), pp.ReducedModel.load("out/reduced.h5")
    assert len(covering) > 500 and covering.complete
    assert np.array_equal(covering.indices, pp.cover(model, radius=0.03).indices)
    if not without:
        stored = pp.ReducedModel.load(DATA / "checkpoint-1" / "reduced.h5")
        assert np.array_equal(model.projection.operator.parts, stored.projection.operator.parts)
