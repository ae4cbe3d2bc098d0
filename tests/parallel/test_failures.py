"""A failure on one rank ends the job with one message, and launchers are told apart."""

import sys
from unittest.mock import Mock

import pytest
from launching import CLI, python
from mpi4py import MPI

import pde_pareto as pp
from pde_pareto.runtime import launch
from pde_pareto.runtime.ranks import world

SCRIPT = """
import sys
from mpi4py import MPI
import pde_pareto as pp

def check(place):
    if MPI.COMM_WORLD.rank == 1 and place == sys.argv[1]:
        raise OSError("-".join(["out", "of", "luck"]))

def jacobian(u):
    if len(u) > 100:  # in the continuation, past the checks of the model
        check("model")
    return 2 * (u[:, None] - [[0, 0], [1, 1]])

model = pp.FunctionModel(lambda u: (jacobian(u) ** 2).sum(2) / 4, jacobian, [-1, -1], [2, 2])
check("script")
pp.cover(model)
print("finished")
"""


@pytest.mark.parametrize(("place", "ranks"), [("model", 3), ("script", 2)])
def test_an_exception_on_rank_1_ends_the_job(place, ranks):
    failed = python("-c", SCRIPT, place, ranks=ranks)
    assert failed.returncode != 0 and "finished" not in failed.stdout
    assert failed.stderr.count("out-of-luck") == 1, failed.stderr


EXITING = """
import contextlib, sys, time
from mpi4py import MPI
import pde_pareto
pde_pareto.runtime.launch._PATIENCE = 0
if MPI.COMM_WORLD.rank == 1:
    {}
{}
print("finished")
"""


@pytest.mark.skipif(sys.version_info < (3, 12), reason="Python 3.11 does not tell of an exit")
@pytest.mark.parametrize(
    ("leave", "status"), [("sys.exit(7)", 7), ("raise SystemExit('No input.')", 1)]
)
def test_an_exit_on_rank_1_ends_the_job(leave, status):
    failed = python("-c", EXITING.format(leave, "MPI.COMM_WORLD.Barrier()"), ranks=2, timeout=60)
    assert failed.returncode == status and "finished" not in failed.stdout
    assert ("No input." in failed.stderr) == (status == 1)


def test_an_exception_before_mpi_starts_ends_the_job(tmp_path):
    """Only the first rank to get there can make the folder."""
    script = "import os, pde_pareto; os.mkdir('once')\n"
    script += "from mpi4py import MPI; MPI.COMM_WORLD.Barrier()"
    failed = python("-c", script, ranks=2, cwd=tmp_path, timeout=50)
    assert failed.returncode == 1 and failed.stderr.count("FileExistsError") == 1


def test_a_rank_that_is_done_lets_the_others_work_on():
    leave = "with contextlib.suppress(SystemExit): sys.exit(7)\n    sys.exit(0)"
    done = python("-c", EXITING.format(leave, "time.sleep(2)"), ranks=2, timeout=60)
    assert (done.returncode, done.stdout) == (0, "finished\n")


def test_bad_input_on_several_ranks_gives_one_message(tmp_path):
    failed = python(*CLI, "run", "missing.toml", ranks=2, cwd=tmp_path)
    assert failed.returncode == 2 and "Traceback" not in failed.stderr
    assert failed.stderr.count("Error: ") == 1 and "missing.toml" in failed.stderr


def test_the_launcher_of_another_mpi_is_refused(tmp_path):
    """Such a launcher sets its own variables, of which this MPI takes no notice."""
    foreign = "MV2_COMM_WORLD_SIZE" if MPI.get_vendor()[0] == "Open MPI" else "OMPI_COMM_WORLD_SIZE"
    failed = python(*CLI, "demo", cwd=tmp_path, env={foreign: "4"})
    assert failed.returncode == 2 and not list(tmp_path.iterdir())
    assert "started 4 processes, but each is alone" in failed.stderr


def test_independent_tasks_can_say_so(monkeypatch):
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "4")
    with pytest.raises(pp.ProblemError, match="PDE_PARETO_INDEPENDENT=1"):
        world()
    monkeypatch.setenv("PDE_PARETO_INDEPENDENT", "1")
    assert world().size == 1
    monkeypatch.setattr(MPI, "COMM_WORLD", Mock(size=4))
    with pytest.raises(pp.ProblemError, match="joined 4 processes"):
        world()


def test_a_shell_from_srun_is_not_a_launch(monkeypatch):
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "4")
    assert launch.launched() == 4
    monkeypatch.setenv("SLURM_PTY_PORT", "40000")
    assert launch.launched() == 1
