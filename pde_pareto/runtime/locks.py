"""One job to a folder.

The lock is the operating system's, on an empty file, so it ends with its process however that
ends. It is a POSIX record lock: cluster file systems carry that kind between nodes, and a child
process does not inherit it.
"""

import errno
import os
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from pde_pareto.errors import ProblemError
from pde_pareto.runtime import storage
from pde_pareto.runtime.ranks import Ranks

NAME = ".pde-pareto-lock"
_TRIES = 10
#: The thread that holds each folder. To the operating system, all our threads are one owner.
_holders: dict[str, int] = {}


class InUse(ProblemError):
    """Another job holds the folder."""


@contextmanager
def holding(folder: storage.PathLike, ranks: Ranks | None = None) -> Iterator[None]:
    """Keep other jobs out of a folder, or raise ``InUse``. Collective if ``ranks`` are given.

    A holder may ask again. A missing folder is made, and removed again if it stays empty.
    """
    ranks = ranks or Ranks()
    with ExitStack() as stack:
        with ranks.together(), storage.writing(folder):
            key, thread = os.path.realpath(folder), threading.get_ident()
            if ranks.rank == 0 and _holders.get(key) != thread:
                if _holders.setdefault(key, thread) != thread:
                    raise _in_use(folder)
                stack.callback(_holders.pop, key)
                stack.enter_context(_locked(Path(folder)))
        yield


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    path = folder.absolute() / NAME
    missing = [parent for parent in path.parents if not parent.exists()]
    tidy = not path.exists()  # a job that fails leaves the folder as it found it
    descriptor = _acquire(path, folder)
    try:
        yield
        tidy = True
    finally:
        with suppress(OSError):
            if tidy:
                path.unlink()  # while it is locked, or it might be the next job's
        os.close(descriptor)
        with suppress(OSError):
            for parent in missing:
                parent.rmdir()


def _acquire(path: Path, folder: Path) -> int:
    """Open and lock the file. A job that is just ending may remove it, or its folder, meanwhile."""
    for tries_left in reversed(range(_TRIES)):
        with ExitStack() as undo:
            try:
                folder.mkdir(parents=True, exist_ok=True)
                descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
                undo.callback(os.close, descriptor)
                _lock(descriptor, folder)
                if os.path.samestat(os.fstat(descriptor), path.stat()):
                    undo.pop_all()
                    return descriptor
            except OSError as error:
                if error.errno not in (errno.ENOENT, errno.ESTALE) or not tries_left:
                    raise
    raise _in_use(folder)


def _lock(descriptor: int, folder: Path) -> None:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EACCES, errno.EAGAIN):
            raise _in_use(folder) from None
        if error.errno == errno.ESTALE:
            raise
        warnings.warn(
            f"Cannot lock {folder} ({error.strerror}), so a second job there would go unnoticed "
            "and could spoil the results. Give each job a folder of its own.",
            stacklevel=1,
        )


def _in_use(folder: storage.PathLike) -> InUse:
    return InUse(
        f"Another job is using {folder}. Wait for it to end, or give this one a folder of its own."
    )
