"""Files that are whole or absent, and versioned HDF5 on top of them."""

import io
import json
import math
import os
import uuid
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from pde_pareto.errors import ProblemError
from pde_pareto.runtime.hdf5 import h5py
from pde_pareto.runtime.ranks import ALONE, Array, Ranks

PathLike = str | os.PathLike[str]
_CHUNK = 2**18  # bytes under one checksum


class Unreadable(ProblemError):
    """A stored file is missing, damaged or of another kind."""


@contextmanager
def writing(target: PathLike) -> Iterator[None]:
    """Turn a failure of the file system into a message."""
    try:
        yield
    except OSError as error:
        raise ProblemError(
            f"Cannot write {target}: {error.strerror or error}. Free some space or choose "
            "another folder. Earlier files are unchanged."
        ) from error


@contextmanager
def atomically(path: PathLike) -> Iterator[Path]:
    """Yield a scratch name to write to; it replaces ``path`` only if the block succeeds."""
    target = Path(path)
    scratch = target.with_name(f".partial-{uuid.uuid4().hex[:8]}-{target.name}")
    try:
        with writing(target):
            target.parent.mkdir(parents=True, exist_ok=True)
            yield scratch
            with scratch.open("rb+") as file:
                os.fsync(file.fileno())
            scratch.replace(target)
            flush_folder(target.parent)
    finally:
        with suppress(OSError):
            scratch.unlink()


def flush_folder(folder: Path) -> None:
    """Make the renames in a folder outlast a power cut, where the file system can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def save(
    path: PathLike,
    kind: str,
    version: int,
    content: Mapping[str, Any],
    slabs: Mapping[str, Array] | None = None,
    sharing: Ranks = ALONE,
) -> None:
    """Store arrays as datasets, mappings as groups and the rest as JSON.

    ``slabs`` are this rank's rows of further arrays. It is collective over the ranks that share
    those, of which the first writes.
    """
    with ExitStack() as stack:
        file = None
        with sharing.together():
            if sharing.rank == 0:
                file = stack.enter_context(_created(path))
                file.attrs.update(format=f"pde-pareto {kind}", format_version=version)
                _write(file, content)
        for name, rows in (slabs or {}).items():
            _write_slabs(file, name, rows, sharing)
        with sharing.together():
            stack.close()


def _write_slabs(file: Any, name: str, rows: Array, sharing: Ranks) -> None:
    shape, done = (int(sharing.sum(len(rows))), *rows.shape[1:]), 0
    step = max(1, _CHUNK // max(1, rows.itemsize * math.prod(shape[1:])))
    checked = {"chunks": (min(step, shape[0]), *shape[1:]), "fletcher32": True}
    dataset = None
    with sharing.together():
        if sharing.rank == 0:
            dataset = file.create_dataset(name, shape, rows.dtype, **checked if all(shape) else {})

    def append(piece: Array) -> None:
        nonlocal done
        dataset[done : done + len(piece)] = piece  # type: ignore[index]
        done += len(piece)

    if all(shape):
        starts = range(0, len(rows), 16 * step)
        sharing.funnel((rows[start : start + 16 * step] for start in starts), rows, append)


class _Spill(io.FileIO):
    """A file whose writes never fail, since HDF5 does not recover from a disk that fills.

    From the first failure on it keeps them in memory, where HDF5 can read them back.
    """

    failure: OSError | None = None

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self._kept: list[tuple[int, bytes]] = []

    def write(self, data: Any) -> int:
        view, start, done = memoryview(data).cast("B"), self.tell(), 0
        try:
            while self.failure is None and done < len(view):
                done += super().write(view[done:])
        except OSError as error:
            self.failure = error.with_traceback(None)  # which would keep HDF5's buffer in use
        if self.failure is not None:
            self._kept.append((start, bytes(view)))
            self.seek(start + len(view))
        return len(view)

    def readinto(self, buffer: Any) -> int:
        view, start = memoryview(buffer).cast("B"), self.tell()
        count = super().readinto(view) or 0
        view[count:] = bytes(len(view) - count)
        for place, data in self._kept:
            low, high = max(start, place), min(start + len(view), place + len(data))
            if low < high:
                view[low - start : high - start] = data[low - place : high - place]
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0


@contextmanager
def _created(path: PathLike) -> Iterator[h5py.File]:
    with atomically(path) as scratch, _Spill(scratch) as disk:
        with h5py.File(disk, "w") as file:
            yield file
        if disk.failure is not None:
            raise disk.failure


@contextmanager
def load(path: PathLike, kind: str, version: int) -> Iterator[dict[str, Any]]:
    """Yield what ``save`` stored. A missing or misshapen entry in the block counts as damage."""
    if not Path(path).is_file():
        raise Unreadable(f"There is no {kind} file at {path}. Check the path.")
    try:
        # Given a name, HDF5 would refuse a file that is open elsewhere with other settings.
        with _opened(path) as disk, h5py.File(disk, "r") as file:
            if file.attrs.get("format") != f"pde-pareto {kind}":
                raise Unreadable(f"{path} is not a {kind} file of pde-pareto. Check the path.")
            if (found := file.attrs["format_version"]) > version:
                raise ProblemError(
                    f"{path} has format version {found}, and this release reads up to {version}. "
                    "Upgrade pde-pareto."
                )
            content = _read(file)
        yield content
    except ProblemError:
        raise
    except (OSError, RuntimeError, LookupError, TypeError, ValueError, OverflowError) as error:
        raise Unreadable(
            f"{path} is truncated, damaged or not a {kind} file ({error}). "
            "Restore it, or delete it and compute it again."
        ) from error


def _opened(path: PathLike) -> BinaryIO:
    try:
        return Path(path).open("rb")
    except OSError as error:
        raise ProblemError(
            f"Cannot read {path}: {error.strerror}. Check its permissions, and close any program "
            "that keeps it to itself."
        ) from error


def _write(group: h5py.Group, content: Mapping[str, Any]) -> None:
    for name, item in content.items():
        if isinstance(item, np.ndarray):
            group.create_dataset(name, data=item, fletcher32=item.ndim > 0 and item.size > 0)
        elif isinstance(item, Mapping):
            _write(group.create_group(name), item)
        else:
            group[name] = json.dumps(item, default=lambda number: number.tolist())


def _read(group: h5py.Group) -> dict[str, Any]:
    content = {}
    for name, item in group.items():
        if isinstance(item, h5py.Group):
            content[name] = _read(item)
        else:
            content[name] = json.loads(item[()]) if item.dtype.kind == "O" else item[...]
    return content
