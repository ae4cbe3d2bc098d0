"""What the readers share. No size that a file claims is believed before its data are seen."""

import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.parsers import expat

import numpy as np

from pde_pareto.errors import ProblemError
from pde_pareto.model import Array
from pde_pareto.problem.text import decoded, read_bytes
from pde_pareto.runtime.hdf5 import h5py

MAX_INCLUDES = 1000


@contextmanager
def damage_named() -> Iterator[None]:
    """Parsers, ours and others', meet damage with exceptions of every kind."""
    try:
        yield
    except ProblemError:
        raise
    except MemoryError:
        raise too_large() from None
    except Exception as error:
        reason = str(error)[:200] or type(error).__name__
        reason = f"{reason} is missing" if isinstance(error, KeyError) else reason
        raise ProblemError(f"It is truncated or damaged ({reason}). Export it again.") from None


def too_large() -> ProblemError:
    return ProblemError("It claims more data than it or the memory holds. Export it again.")


def two_meshes(descriptions: Iterable[str]) -> ProblemError:
    return ProblemError(
        f"It holds more than one mesh: {' and '.join(descriptions)}. Export one mesh to a file."
    )


def memory() -> int:
    """Bytes of this machine."""
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


@contextmanager
def open_hdf5(path: Path) -> Iterator[Any]:
    """Without a lock, which some file systems lack, and whoever else has the file open."""
    with ExitStack() as stack:
        try:
            file = h5py.File(path, "r", locking=False)
        except OSError:  # as a stream it is never in use, but its links to other files are lost
            file = h5py.File(stack.enter_context(path.open("rb")), "r")
        yield stack.enter_context(file)


def stored(dataset: Any) -> Array:
    """An HDF5 dataset. One that was never written may claim any size, and reads as zeros."""
    claimed, best_compression = dataset.size * dataset.dtype.itemsize, 1100
    backed = dataset.is_virtual or claimed < best_compression * dataset.id.get_storage_size() + 1e7
    if not backed or claimed > memory():
        raise too_large()
    return dataset[...]


def refuse_nested_entities(content: bytes) -> None:
    """Entities made of entities expand a few lines of XML to gigabytes."""

    def declared(name: str, _: bool, value: str | None, *more: Any) -> None:
        if value and ("&" in value or len(value) > 1000):
            raise ProblemError(
                f"Its XML entity {name!r} is nested or long, and could expand beyond the memory. "
                "Export it again."
            )

    def started(*_: Any) -> None:
        raise StopIteration

    parser = expat.ParserCreate()
    parser.EntityDeclHandler, parser.StartElementHandler = declared, started
    with suppress(StopIteration):
        parser.Parse(content, True)


def parse_xml(content: bytes) -> ElementTree.Element:
    refuse_nested_entities(content)
    return ElementTree.fromstring(content)


def text_of(characters: Array) -> str:
    """A name that is stored as a row of bytes."""
    return decoded(np.asarray(characters).tobytes().partition(b"\0")[0]).strip()


class Includes:
    """Reads a text file and those that it names, and notices if they go round in a circle."""

    def __init__(self, path: Path) -> None:
        self._folder, self._count = path.parent, 0

    def text(self, name: str, within: tuple[Path, ...]) -> tuple[Path, str]:
        """``within`` are the files that lead to this one."""
        name = name.strip().strip("\"'").replace("\\", "/")
        folders = [self._folder, *(path.parent for path in within[-1:])]
        path = next((f / name for f in folders if (f / name).is_file()), None)
        if path is None:
            raise ProblemError(f"It includes {name}, which is missing. Copy the files together.")
        self._count += 1
        if path.resolve() in within or self._count > MAX_INCLUDES or len(within) > 20:
            raise ProblemError(f"It includes {name} over and over. Export it as one file.")
        return path.resolve(), decoded(read_bytes(path))


def runs(numbers: Array, header: Iterable[int], start: int, width: int) -> Array:
    """The leading rows of ``width`` numbers from ``start`` that agree in the header's columns.

    Lists of elements of several types are read a run at a time, not an element at a time.
    """
    count = min((len(numbers) - start) // width, 2048)
    rows = numbers[start : start + count * width].reshape(count, width)
    columns = list(header)
    differs = (rows[:, columns] != rows[0, columns]).any(axis=1)
    return rows[: differs.argmax()] if differs.any() else rows
