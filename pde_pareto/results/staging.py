"""Replace a folder's outputs all together or not at all.

New files are written to ``new`` in a hidden work folder. The old ones then move to ``old``,
``new`` is renamed ``ready``, and its files move out. That rename is the commit: ``settle``
undoes whatever stopped before it and completes whatever stopped after it. So the folder never
holds files of two runs, and the summary, first out and last in, is there only with all the rest.
"""

import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from pde_pareto.errors import ProblemError
from pde_pareto.runtime.locks import InUse, holding
from pde_pareto.runtime.storage import flush_folder

SUMMARY = "summary.json"
_PREFIX = ".pde-pareto-staging-"


class Stage:
    """New outputs for ``folder``, which is held from ``open`` to ``close``. Not collective."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._work = folder / f"{_PREFIX}{uuid.uuid4().hex[:8]}"
        #: Where to write them.
        self.path = self._work / "new"
        self._lock = ExitStack()

    def open(self) -> None:
        self._lock.enter_context(holding(self.folder))
        for work in self.folder.glob(f"{_PREFIX}*"):
            _settle(work)
        self.path.mkdir(parents=True)
        (self._work / "old").mkdir()

    def names(self) -> list[str]:
        return sorted(path.name for path in self.path.iterdir())

    def commit(self, stale: Iterable[str] = ()) -> None:
        """Put the new files in place, and remove the files named ``stale``."""
        for name in self.names():
            if (self.folder / name).is_dir():
                raise ProblemError(f"{self.folder / name} is a folder. Move it out of the way.")
            with (self.path / name).open("rb+") as file:
                os.fsync(file.fileno())
        for name in _summary_last({*self.names(), *stale})[::-1]:
            if (self.folder / name).is_file():
                (self.folder / name).replace(self._work / "old" / name)
        for folder in (self.path, self._work / "old", self.folder):
            flush_folder(folder)
        self.path.replace(self._work / "ready")
        flush_folder(self._work)
        _settle(self._work)

    def close(self) -> None:
        """Drop what was not committed."""
        with self._lock, suppress(OSError):  # the next reader or writer tries again
            _settle(self._work)

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Turn a failure of the disk into a message about the user's folder."""
        try:
            yield
        except (OSError, ProblemError) as error:
            cause = error if isinstance(error, OSError) else error.__cause__  # of ``atomically``
            if not isinstance(cause, OSError):
                raise
            raise ProblemError(
                f"Cannot write the results to {self.folder}: {cause.strerror or cause}. "
                "Free some space or choose another folder. Earlier results are unchanged."
            ) from cause


def recover(folder: Path) -> None:
    """Make a folder whole again whose writer was killed while it swapped the files."""
    if (folder / SUMMARY).exists() or not _half_swapped(folder):
        return
    try:
        with holding(folder), suppress(OSError):
            for work in _half_swapped(folder):
                _settle(work)
    except InUse:  # the writer is alive, and its files are not ours to move
        raise
    except ProblemError:  # a folder that cannot be written is read as it is
        pass


def _half_swapped(folder: Path) -> list[Path]:
    works = folder.glob(f"{_PREFIX}*")
    return [work for work in works if (work / "ready").exists() or any(work.glob("old/*"))]


def _settle(work: Path) -> None:
    committed = (work / "ready").is_dir()
    source = work / ("ready" if committed else "old")
    if source.is_dir():
        for name in _summary_last(path.name for path in source.iterdir()):
            (source / name).replace(work.parent / name)
        flush_folder(work.parent)
    # In this order, or a kill between the two would make the old files look like the wanted ones.
    shutil.rmtree(work / "old", ignore_errors=True)
    shutil.rmtree(work, ignore_errors=True)


def _summary_last(names: Iterable[str]) -> list[str]:
    return sorted(names, key=lambda name: (name == SUMMARY, name))
