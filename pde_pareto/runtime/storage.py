"""Files that are whole or absent, and versioned HDF5 on top of them."""

import io
import json
import os
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from pde_pareto.errors import ProblemError
from pde_pareto.runtime.hdf5 import h5py

PathLike = str | os.PathLike[str]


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


def save(path: PathLike, kind: str, version: int, content: Mapping[str, Any]) -> None:
    """Store arrays as datasets, mappings as groups and the rest as JSON. Not collective."""
    # Built in memory: HDF5 does not recover from a disk that fills under it.
    image = io.BytesIO()
    with h5py.File(image, "w") as file:
        file.attrs.update(format=f"pde-pareto {kind}", format_version=version)
        _write(file, content)
    # The view is released here, or the traceback of a failed write would keep the image in use.
    with atomically(path) as scratch, scratch.open("wb") as disk, image.getbuffer() as view:
        disk.write(view)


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
