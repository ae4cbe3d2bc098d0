"""What must be settled before NumPy or MPI starts, and how a failed job ends."""

import atexit
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from types import CodeType, TracebackType
from typing import Any

from pde_pareto.errors import ProblemError

_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE")
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
INDEPENDENT = "PDE_PARETO_INDEPENDENT"
_FAILED = 32001  # a message tag
_PATIENCE = 3.0  # seconds for the other ranks to fail in the same way
_START_UP = 60  # seconds for the other ranks to start MPI
_reported = False


def launched() -> int:
    """The number of processes that ``mpirun`` or ``srun`` says it started."""
    sizes = [os.environ.get(name, "") for name in _SIZE_VARIABLES]
    if "SLURM_PTY_PORT" not in os.environ:  # a command in the shell of `srun --pty` runs once
        sizes.append(os.environ.get("SLURM_STEP_NUM_TASKS", ""))
    return next((int(size) for size in sizes if size.isdigit()), 1)


def independent() -> bool:
    """Whether the user says that each launched process is a job of its own."""
    return os.environ.get(INDEPENDENT, "").lower() not in ("", "0", "false", "no")


def prepare() -> None:
    """Under a launcher: one thread a rank, and one rank's error or exit ends the whole job."""
    if launched() == 1:
        return
    if not any(name in os.environ for name in THREAD_VARIABLES):
        os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
        if "numpy" in sys.modules:  # its BLAS has read the environment already
            from threadpoolctl import threadpool_limits

            threadpool_limits(1)
    show = sys.excepthook

    def hook(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        fail(lambda: show(kind, error, trace), 2 if isinstance(error, ProblemError) else 1)

    sys.excepthook = hook
    _watch_for_exit()


def _watch_for_exit() -> None:
    """Treat ``sys.exit`` with a message or a nonzero status as a failure.

    Python tells neither ``excepthook`` nor ``atexit`` of it, so we watch for a SystemExit that
    leaves the outermost frame. With status 0 a rank is just done, and the others may work on.
    """
    monitoring = getattr(sys, "monitoring", None)  # from Python 3.12 on
    if monitoring is None:
        return

    def unwinding(code: CodeType, offset: int, error: BaseException) -> None:
        if not isinstance(error, SystemExit) or error.code in (None, 0) or _reported:
            return
        if (
            sys._getframe(1).f_back is None
            and threading.current_thread() is threading.main_thread()
        ):
            status = error.code if isinstance(error.code, int) else 1
            atexit.register(fail, lambda: None, status)  # by then, Python has shown the message

    for tool in (4, 3):  # the numbers that are not set aside for debuggers and the like
        if monitoring.get_tool(tool) is None:
            monitoring.use_tool_id(tool, "pde-pareto")
            monitoring.register_callback(tool, monitoring.events.PY_UNWIND, unwinding)
            monitoring.set_events(tool, monitoring.events.PY_UNWIND)
            return


def reclaim_signals() -> None:
    """Undo PETSc's handlers for signals that are no crash.

    Its import sets them behind Python's back. They abort with a long message on a closed pipe or
    SIGTERM, and on a hangup even under ``nohup``.
    """
    for name in ("SIGHUP", "SIGPIPE", "SIGTERM"):
        if (number := getattr(signal, name, None)) and signal.getsignal(number) is not None:
            with suppress(ValueError):  # only the main thread may
                signal.signal(number, signal.getsignal(number))


def fail(report: Callable[[], object], status: int) -> None:
    """Report an error once for the whole job, and leave no rank waiting.

    Returns if every rank has failed. Otherwise the lowest failed rank aborts the job.
    """
    global _reported
    _reported = True
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is None and "PMI_SIZE" in os.environ and launched() > 1 and not independent():
        report()
        report, mpi = (lambda: None), _start_mpi()
    if mpi is None or not mpi.Is_initialized() or mpi.Is_finalized() or mpi.COMM_WORLD.size == 1:
        report()
        return
    comm = mpi.COMM_WORLD
    others = range(1, comm.size)
    if comm.rank == 0:
        waiting = [comm.Irecv(bytearray(1), rank, _FAILED) for rank in others]
    else:
        waiting = [comm.Isend(b"!", 0, _FAILED), comm.Irecv(bytearray(1), 0, _FAILED)]
    deadline = time.monotonic() + _PATIENCE + comm.rank.bit_length() + comm.rank % 8 / 8
    while not (everyone := mpi.Request.Testall(waiting)) and time.monotonic() < deadline:
        time.sleep(0.01)
    if comm.rank == 0 or not everyone:
        report()
        sys.stdout.flush()
        sys.stderr.flush()
    if not everyone:
        time.sleep(0.1)  # or the launcher may drop the message
        comm.Abort(status)
    if comm.rank == 0:
        for rank in others:
            comm.Send(b"!", rank, _FAILED)


def _start_mpi() -> Any:
    """MPICH's launcher overlooks a rank that fails before MPI starts, and the others would wait."""
    sys.stdout.flush()
    sys.stderr.flush()
    signal.alarm(_START_UP)  # which ends this rank, should the others never start MPI
    try:
        return import_module("mpi4py.MPI")
    except ImportError:
        return None
    finally:
        signal.alarm(0)
