"""A folder of finished pieces of work, from which a killed run goes on."""

import os
import shutil
import signal
import time
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any

from pde_pareto.errors import Interrupted, ProblemError
from pde_pareto.runtime import storage
from pde_pareto.runtime.ranks import Ranks

FORMAT_VERSION = 2


class Checkpoints:
    """Named pieces in a folder that all ranks see. Reading and writing are not collective."""

    def __init__(self, folder: Path, ranks: Ranks, interval: float = 1.0) -> None:
        self.folder = folder
        self.ranks = ranks
        self.interval = interval
        self._start = self._last = time.monotonic()
        self._signal = 0
        self._to_catch: list[signal.Signals] = []
        self._previous = folder.with_name(f"{folder.name}-previous")

    def begin(self, identity: Mapping[str, Any], *, resume: bool) -> None:
        """Make the folder this run's, or check that it is. Collective."""
        with self.ranks.together():
            if self.ranks.rank > 0:
                return
            if resume and self.names():
                self._check(identity)
                return
            if self.names():  # set aside, in case --resume was only forgotten
                shutil.rmtree(self._previous, ignore_errors=True)
                with storage.writing(self._previous):
                    self.folder.rename(self._previous)
            self.write("run", {"identity": list(identity.items())})
            storage.flush_folder(self.folder.parent)

    def _check(self, identity: Mapping[str, Any]) -> None:
        try:
            with self.read("run") as content:
                before = dict(content["identity"])
        except storage.Unreadable as error:
            raise ProblemError(
                f"Cannot resume: {self.folder / 'run.h5'} is missing or damaged, so the rest may "
                "be another problem's. Restore it, or leave out --resume to start afresh."
            ) from error
        if changed := [name for name in identity if identity[name] != before.get(name)]:
            raise ProblemError(
                f"Cannot resume: {' and '.join(changed)} changed since {self.folder} was "
                "written. Undo that, or leave out --resume to start afresh."
            )

    def end(self) -> None:
        """Remove the checkpoint of a finished run."""
        if self.ranks.rank == 0:
            shutil.rmtree(self._previous, ignore_errors=True)
            with suppress(OSError):  # first, so that a kill leaves no half of it to resume from
                self.folder.rename(self._previous)
                storage.flush_folder(self.folder.parent)
            shutil.rmtree(self._previous, ignore_errors=True)

    def keep_only(self, prefix: str) -> None:
        """Remove all work but the pieces whose names begin so. Collective."""
        with self.ranks.together():
            if self.ranks.rank == 0:
                for name in self.names():
                    if name != "run" and not name.startswith(prefix):
                        (self.folder / f"{name}.h5").unlink()
                storage.flush_folder(self.folder)

    def names(self, prefix: str = "") -> list[str]:
        return sorted(
            path.stem for path in self.folder.glob(f"{prefix}*.h5") if path.name[0] != "."
        )

    def write(self, name: str, content: Mapping[str, Any]) -> None:
        storage.save(self.folder / f"{name}.h5", "checkpoint", FORMAT_VERSION, content)

    def read(self, name: str) -> AbstractContextManager[dict[str, Any]]:
        return storage.load(self.folder / f"{name}.h5", "checkpoint", FORMAT_VERSION)

    @contextmanager
    def poll(self, *, finishing: bool = False) -> Iterator[bool]:
        """Yield whether to write now, alike on all ranks; then stop if a signal came. Collective.

        The block must not communicate. An error in it reaches every rank. Work that is
        ``finishing`` is not offered again, so it is written unless it took next to no time.
        """
        while self._to_catch:
            signal.signal(self._to_catch.pop(), self._note)
        now = time.monotonic()
        # A kill then loses a twentieth of the run at most, and a long run writes few files.
        interval = max(self.interval, min((now - self._start) / 20, 300))
        late = now - self._last >= (self.interval / 4 if finishing else interval)
        late, signalled = self.ranks.max([int(late), self._signal])
        with self.ranks.together():
            yield bool(late or signalled)
        if signalled:
            raise Interrupted(int(signalled))
        if late:
            self._last = time.monotonic()

    @contextmanager
    def catching_signals(self) -> Iterator[None]:
        """Let SIGTERM and Ctrl-C wait for the next ``poll``, which also ends the block. Collective.

        Before the first poll there is nothing to save, so they act at once, like a second Ctrl-C.
        """
        before = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
        self._to_catch = list(before)
        try:
            yield
            with self.poll():
                pass
        finally:
            self._to_catch = []
            for number, handler in before.items():
                signal.signal(number, handler)

    def _note(self, number: int, frame: object) -> None:
        if number == signal.SIGINT:
            if self._signal:
                raise KeyboardInterrupt
            if self.ranks.rank == 0 and os.isatty(2):  # print() is not safe in a handler
                os.write(2, b"\nSaving after this step. Press Ctrl-C again to stop at once.\n")
        self._signal = number
