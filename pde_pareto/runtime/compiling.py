"""A command's first run: say that it compiles, time that, and give the work to a second process.

That process fills the cache with the kernels that it is sent. It may outlast the command by the
time that they take, so that the next run finds them all.
"""

import gc
import os
import pickle
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

from pde_pareto.runtime import launch

#: If it is set, a command compiles each kernel before it runs it, and starts no other process.
FOREGROUND = "PDE_PARETO_COMPILE_FIRST"
_NOTICE = "Compiling kernels, once for this machine. Later runs are faster."
_SERVE = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"


@dataclass
class _Command:
    announce: bool = False
    aside: bool = False
    compiler: "subprocess.Popen[bytes] | None" = None
    orders: set[Any] = field(default_factory=set)
    seconds: float = 0.0


_command = _Command()


@contextmanager
def command(*, announce: bool, aside: bool) -> Iterator[None]:
    """With ``aside``, a kernel's plain form may run while another process compiles it.

    The ranks of a job always wait for the compiled form, so that they all round alike.
    """
    global _command
    aside = aside and launch.launched() == 1 and not os.environ.get(FOREGROUND)
    before, _command = _command, _Command(announce and sys.stderr.isatty(), aside)
    try:
        yield
    finally:
        if (compiler := _command.compiler) and compiler.stdin:
            compiler.stdin.close()
            compiler.returncode = 0  # nobody waits for it
        _command = before


def is_aside() -> bool:
    return _command.aside


def clock() -> float:
    """``time.perf_counter``, but it stands still while a kernel is compiled or stood in for."""
    return time.perf_counter() - _command.seconds


def booked() -> dict[str, float]:
    """The time that ``clock`` has left out, as an entry for a table of phases."""
    return {"compiling": _command.seconds} if _command.seconds else {}


@contextmanager
def waiting() -> Iterator[None]:
    """Time spent for want of a compiled kernel."""
    if _command.announce:
        print(_NOTICE, file=sys.stderr, flush=True)
        _command.announce = False
    start = clock()
    try:
        yield
    finally:
        _command.seconds += clock() - start


def order(function: Any, signature: Any) -> bool:
    """Have a kernel compiled by the other process. False if that cannot be done."""
    wanted = function.__module__, function.__name__, signature
    if wanted not in _command.orders:
        try:
            _command.compiler = _command.compiler or _started()
            assert _command.compiler.stdin is not None
            _command.compiler.stdin.write(pickle.dumps(wanted))
        except OSError:
            _command.aside = False
        _command.orders.add(wanted)
    return _command.aside


def _started() -> "subprocess.Popen[bytes]":
    """It holds none of our streams, so nothing that reads them waits for it."""
    return subprocess.Popen(
        [sys.executable, "-c", _SERVE, *map(os.path.abspath, sys.path)],
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        cwd=os.sep,
        env=os.environ | _absolute("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "TMPDIR"),
    )


def _absolute(*names: str) -> dict[str, str]:
    return {n: os.path.abspath(os.environ[n]) for n in names if os.environ.get(n)}  # noqa: PTH100


def serve() -> None:
    """Compile what the standard input orders, until it ends."""
    gc.set_threshold(500_000)
    with suppress(EOFError):
        while True:
            module, name, signature = pickle.load(sys.stdin.buffer)
            getattr(import_module(module), name).compile(signature)
    os._exit(0)  # without tearing down the compiler's objects
