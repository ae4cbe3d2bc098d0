"""The command as a process: its imports, pipes, signals and terminal."""

import io
import os
import subprocess
import sys
from functools import partial

import mishaps
import pytest
import toys
import tqdm
from launching import CLI, ENVIRONMENT, command, python

import pde_pareto as pp


def test_help_imports_nothing_heavy():
    done = python("-X", "importtime", *CLI, "--help")
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0 and "pde_pareto.cli.main" in imported
    assert not imported & {"dolfinx", "mpi4py", "petsc4py", "numba", "numpy"}
    assert all(verb in done.stdout for verb in ("demo", "run", "check", "init", "pick", "plot"))


@pytest.mark.parametrize("words", [[], ["--help"], ["run", "--help"]], ids=str)
def test_help_is_printed_once_for_all_ranks(words):
    done = python(*CLI, *words, ranks=2)
    assert done.returncode == 0 and done.stdout.count("usage: pde-pareto") == 1


def closed_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    return writer


@pytest.mark.parametrize(
    ("output", "status", "lines"),
    [(closed_pipe, 141, 0), (partial(os.open, "/dev/full", os.O_WRONLY), 2, 1)],
    ids=["closed pipe", "full disk"],
)
def test_a_run_that_cannot_print_keeps_its_results(tmp_path, output, status, lines):
    (tmp_path / "part.toml").write_text(mishaps.PROBLEM)
    words = command(*CLI, "run", "part.toml", "--no-plots")
    with os.fdopen(output(), "wb") as stream:
        done = subprocess.run(
            words, cwd=tmp_path, env=ENVIRONMENT, stdout=stream, stderr=subprocess.PIPE, timeout=300
        )
    assert (done.returncode, len(done.stderr.splitlines())) == (status, lines), done.stderr
    assert (tmp_path / "part-results/summary.json").exists()


def test_petsc_leaves_nohup_and_sigterm_alone():
    script = (
        "import os, signal; signal.signal(signal.SIGHUP, signal.SIG_IGN)\n"
        "from pde_pareto import FullModel\n"
        "os.kill(os.getpid(), signal.SIGHUP); print('alive', flush=True)\n"
        "os.kill(os.getpid(), signal.SIGTERM); signal.pause()"
    )
    done = python("-c", script)
    assert (done.returncode, done.stdout, done.stderr) == (-15, "alive\n", "")


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_bars_are_for_a_terminal_only(monkeypatch, terminal):
    class Stream(io.StringIO):
        def isatty(self):
            return terminal

    def at_once(bar, **options):
        return bar(**options | {"delay": 0})

    monkeypatch.setattr(tqdm, "tqdm", partial(at_once, tqdm.tqdm))
    monkeypatch.setattr(sys, "stderr", Stream())
    pp.cover(toys.paper_example(), radius=0.1)
    shown = sys.stderr.getvalue()
    assert "Covering, 20 boxes an axis" in shown if terminal else shown == ""
