"""One job to a folder, and files that other programs have open."""

import errno
import os
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import Mock

import mishaps
import numpy as np
import pytest
import toys
from launching import CLI, command, python

import pde_pareto as pp
from pde_pareto.cli.main import main
from pde_pareto.results.staging import Stage, recover
from pde_pareto.runtime import locks, storage
from pde_pareto.runtime.hdf5 import h5py

RUN = ["run", "part.toml", "--no-plots", "--full", "--radius", "1.2", "--out", "out"]
HOLD = "from pde_pareto.runtime.locks import holding\nwith holding('out'): input('ready\\n')"


@pytest.fixture(autouse=True)
def work_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("part.toml").write_text(mishaps.PROBLEM)


@contextmanager
def other_program(script):
    """It is killed at the end of the block."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command("-c", script), text=True, **pipes) as process:
        try:
            assert process.stdout.readline() == "ready\n"
            yield
        finally:
            process.kill()


def names():
    return {path.name for path in Path("out").iterdir()}


def test_a_second_job_is_refused_until_the_first_is_killed(capsys):
    covering = pp.cover(toys.paper_example(), radius=0.5)
    with other_program(HOLD):
        for words in (RUN, [*RUN, "--resume"], ["demo", "graetz", "--out", "out"]):
            assert main(words) == 2
            assert "Another job is using out" in capsys.readouterr().err
        with pytest.raises(pp.ProblemError, match="Another job"):
            pp.write_results("out", covering, plots=False)
        refused = python(*CLI, *RUN, ranks=2)
        assert refused.returncode == 2 and refused.stderr.count("Another job") == 1
    assert names() == {locks.NAME}
    assert main(RUN) == 0
    assert "summary.json" in names() and locks.NAME not in names()


def test_a_run_holds_its_folder_until_its_checkpoint_is_gone(monkeypatch):
    rivals = []
    monkeypatch.setattr(
        "pde_pareto.runtime.checkpoints.Checkpoints.end",
        lambda self: rivals.append(python("-c", HOLD)),
    )
    assert main(RUN) == 0
    assert "Another job is using out" in rivals[0].stderr


def test_another_thread_is_another_job_under_any_name_of_the_folder():
    Path("link").symlink_to("out")
    with locks.holding("out"), locks.holding("link"), ThreadPoolExecutor() as pool:
        assert isinstance(pool.submit(Stage(Path("link")).open).exception(), locks.InUse)


def test_a_lock_on_a_file_that_its_last_holder_removed_does_not_count(monkeypatch):
    def lock_too_late(descriptor, folder):
        monkeypatch.setattr(locks, "_lock", lock)
        (folder / locks.NAME).unlink()
        lock(descriptor, folder)

    lock = locks._lock
    monkeypatch.setattr(locks, "_lock", lock_too_late)
    with locks.holding("out"):
        assert "Another job" in python("-c", HOLD).stderr


def test_a_reader_does_not_undo_the_swap_of_a_living_writer():
    old = Path("out/.pde-pareto-staging-0/old")
    old.mkdir(parents=True)
    (old / "summary.json").touch()
    with other_program(HOLD), pytest.raises(locks.InUse):
        recover(Path("out"))
    assert "summary.json" not in names()
    recover(Path("out"))
    assert names() == {"summary.json"}


def test_a_file_system_without_locks_gets_one_warning(monkeypatch, capsys):
    monkeypatch.setattr("fcntl.lockf", Mock(side_effect=OSError(errno.ENOLCK, "No locks")))
    assert main(RUN) == 0
    assert capsys.readouterr().err.count("Warning: Cannot lock out (No locks)") == 1


def test_the_folder_is_flushed_once_a_file_has_its_name(monkeypatch):
    def note(descriptor):
        if os.path.samestat(os.fstat(descriptor), Path("out").stat()):
            flushed.update(names())

    flushed, stage = set(), Stage(Path("out"))
    monkeypatch.setattr(os, "fsync", note)
    storage.save("out/saved.h5", "test", 1, {})
    assert "saved.h5" in flushed
    stage.open()
    (stage.path / "staged").touch()
    stage.commit()
    stage.close()
    assert "staged" in flushed


def test_a_file_that_is_open_elsewhere_is_not_damaged():
    storage.save("open.h5", "test", 1, {"numbers": np.arange(3)})
    viewer = other_program("import h5py; file = h5py.File('open.h5', 'r+'); input('ready\\n')")
    for opening in (lambda: viewer, lambda: h5py.File("open.h5")):
        with opening(), storage.load("open.h5", "test", 1) as content:
            assert content["numbers"].tolist() == [0, 1, 2]
