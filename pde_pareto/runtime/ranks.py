"""Collective operations on NumPy buffers. With one rank they need no MPI."""

import math
import platform
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pde_pareto.errors import ProblemError
from pde_pareto.runtime.launch import INDEPENDENT, independent, launched

Array = NDArray[Any]


class Ranks:
    """An mpi4py communicator, or None for this process alone. All methods are collective."""

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm
        self.rank: int = 0 if comm is None else comm.rank
        self.size: int = 1 if comm is None else comm.size
        #: Bytes that ``deal`` has sent to other ranks.
        self.sent = 0

    @cached_property
    def on_machine(self) -> int:
        """How many of the ranks share this one's machine, and so its memory."""
        names = self.gather(np.array([platform.node().encode()], "S255"))
        return int((names == names[self.rank]).sum())

    def members(self) -> list[int]:
        """Their numbers in the job, which a copy of the communicator shares. Not collective."""
        if self.size == 1:
            return []
        from mpi4py import MPI

        return MPI.Group.Translate_ranks(self.comm.group, range(self.size), MPI.COMM_WORLD.group)

    def gather(self, rows: Array) -> Array:
        """The rows of all ranks, in rank order, on every rank."""
        if self.size == 1:
            return rows
        counts = np.empty(self.size, np.int64)
        self.comm.Allgather(np.array([len(rows)], np.int64), counts)
        whole = np.empty((counts.sum(), *rows.shape[1:]), rows.dtype)
        with _row_type(rows) as row:
            self.comm.Allgatherv([_bytes(rows), len(rows), row], [_bytes(whole), counts, row])
        return whole

    def gather_bytes(self, content: bytes) -> bytes:
        """The bytes of all ranks, joined in rank order, on every rank."""
        return self.gather(np.frombuffer(content, np.uint8)).tobytes()

    def sum(self, numbers: ArrayLike) -> Array:
        """The sum over the ranks, equal on each to the last bit."""
        return self.gather(np.asarray(numbers)[None]).sum(axis=0)

    def max(self, numbers: ArrayLike) -> Array:
        return self.gather(np.asarray(numbers)[None]).max(axis=0)

    def min(self, numbers: ArrayLike) -> Array:
        return self.gather(np.asarray(numbers)[None]).min(axis=0)

    def offset(self, count: int) -> int:
        """The sum over the ranks before this one."""
        return int(self.gather(np.array([count], np.int64))[: self.rank].sum())

    def broadcast(self, array: Array, root: int = 0) -> Array:
        """The root's array. Every rank passes one of the same shape and type."""
        return self.gather(array[None][: int(self.rank == root)])[0]

    def exchange(self, rows: Array, destination: Array) -> Array:
        """Send each row to its destination; return those that arrive here."""
        if self.size == 1:
            return rows
        short = destination.astype(np.min_scalar_type(self.size))  # which NumPy sorts by radix
        rows = rows.take(np.argsort(short, kind="stable"), axis=0)
        return self.deal(rows, np.bincount(destination, minlength=self.size))

    def deal(self, rows: Array, outgoing: Array) -> Array:
        """Send so many consecutive rows to each rank in turn; return those that arrive here."""
        if self.size == 1:
            return rows
        incoming = np.empty_like(outgoing)
        self.comm.Alltoall(outgoing, incoming)
        arrived = np.empty((incoming.sum(), *rows.shape[1:]), rows.dtype)
        with _row_type(rows) as row:
            self.comm.Alltoallv([_bytes(rows), outgoing, row], [_bytes(arrived), incoming, row])
            self.sent += int(len(rows) - outgoing[self.rank]) * row.size
        return arrived

    def pass_on(self, rows: Array, shift: int) -> Array:
        """Send the rows so many ranks onwards, in a ring; return those that arrive here."""
        return self.deal(
            rows, len(rows) * (np.arange(self.size) == (self.rank + shift) % self.size)
        )

    def funnel(self, pieces: Iterable[Array], like: Array, take: Callable[[Array], Any]) -> None:
        """Have rank 0 ``take`` every rank's pieces in order, without ever holding more than one.

        The others make theirs while it is busy with its own. All have the row type of ``like``.
        """
        waiting: list[Array] = []
        with self.together():
            for piece in pieces:
                (waiting.append if self.rank else take)(piece)
        counts = self.gather(np.array([len(waiting)]))
        for source in np.arange(self.size).repeat(counts):
            piece = self.pass_on(waiting.pop(0) if source == self.rank else like[:0], -self.rank)
            with self.together():
                if self.rank == 0:
                    take(piece)

    def spread(self, function: Callable[[Array], Array], rows: Array) -> Array:
        """``function(rows)``, with each rank computing a slice, which may be empty."""
        with self.together():
            part = function(np.array_split(rows, self.size)[self.rank])
        return self.gather(part)

    @contextmanager
    def together(self) -> Iterator[None]:
        """Raise on every rank if the block, which must not communicate, raises on any."""
        if self.size == 1:
            yield
            return
        try:
            yield
        except Exception as error:
            self._first_failure(error)
            raise
        if failure := self._first_failure(None):
            raise failure

    def _first_failure(self, error: Exception | None) -> Exception | None:
        kind = 0 if error is None else 1 if isinstance(error, ProblemError) else 2
        kinds = self.gather(np.array([kind]))
        if not kinds.any():
            return None
        first = int(np.flatnonzero(kinds)[0])
        text = str(error) if kind == 1 else f"Rank {first} raised {type(error).__name__}: {error}"
        encoded = text.encode(errors="replace") if self.rank == first else b""
        message = self.gather_bytes(encoded).decode()
        return ProblemError(message) if kinds[first] == 1 else RuntimeError(message)


#: This process by itself, whatever job it is part of.
ALONE = Ranks()


def world(comm: Any = None) -> Ranks:
    """The given communicator, or all ranks of the job. MPI starts only under a launcher."""
    if comm is not None:
        if not hasattr(comm, "Alltoallv"):
            raise ProblemError(f"comm must be an mpi4py communicator, not {comm!r}.")
        return Ranks(comm)
    if (launched() == 1 or independent()) and sys.modules.get("mpi4py.MPI") is None:
        return Ranks()
    try:
        from mpi4py import MPI
    except ImportError:
        raise ProblemError("Running on several ranks needs mpi4py. Install it first.") from None
    if independent() and MPI.COMM_WORLD.size > 1:
        raise ProblemError(
            f"{INDEPENDENT} is set, but the launcher has joined {MPI.COMM_WORLD.size} processes "
            "into one MPI job. Unset it, or start them with srun --mpi=none."
        )
    if MPI.COMM_WORLD.size == 1 < launched() and not independent():
        library = " ".join(MPI.Get_library_version().splitlines()[0].split())
        raise ProblemError(
            f"The launcher started {launched()} processes, but each is alone: it belongs to "
            f"another MPI than mpi4py's ({library}). Use the mpirun that came with that library, "
            "or give srun the --mpi option that suits it. If each is meant to be a job of its "
            f"own, set {INDEPENDENT}=1."
        )
    return Ranks(MPI.COMM_WORLD)


def _bytes(rows: Array) -> Array:
    return np.ascontiguousarray(rows).reshape(-1).view(np.uint8)


@contextmanager
def _row_type(rows: Array) -> Iterator[Any]:
    """Counting in rows keeps messages beyond 2 GB within MPI's 32-bit counts."""
    from mpi4py import MPI

    row = MPI.BYTE.Create_contiguous(rows.itemsize * math.prod(rows.shape[1:])).Commit()
    try:
        yield row
    finally:
        row.Free()
