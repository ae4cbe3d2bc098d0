"""The state of a proof on disk, between two generations. Any number of ranks can go on from it."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

from pde_pareto.runtime.checkpoints import Checkpoints


class Ledger:
    """Each rank writes its own part, and a state counts once all parts are there.

    A state is used only for the same ``setting``. Without checkpoints this does nothing.
    """

    def __init__(self, checkpoints: Checkpoints | None, name: str, setting: Any) -> None:
        self._checkpoints, self._name, self._setting = checkpoints, name, setting
        self._written: list[str] = []

    def write(self, step: int, part: Callable[[], dict[str, Any]]) -> None:
        """Store this rank's part if it is time. Collective."""
        if (checkpoints := self._checkpoints) is None:
            return
        with checkpoints.poll() as due:
            if due:
                ranks = checkpoints.ranks
                self._written.append(f"{self._name}-{step}-{ranks.size}-{ranks.rank}")
                checkpoints.write(self._written[-1], {**part(), "setting": self._setting})
                # The one before is whole on all ranks, and this one may not be yet.
                for name in self._written[:-2]:
                    (checkpoints.folder / f"{name}.h5").unlink(missing_ok=True)
                del self._written[:-2]

    def read(self) -> list[dict[str, Any]]:
        """All parts of the latest whole state, on every rank; or none. Collective."""
        if (checkpoints := self._checkpoints) is None:
            return []
        states, parts = defaultdict(list), []
        with checkpoints.ranks.together():
            for name in checkpoints.names(f"{self._name}-"):
                step, size, _ = map(int, name.rsplit("-", 3)[1:])
                states[step, size].append(name)
            whole = [key for key, names in states.items() if len(names) == key[1]]
            for name in states[max(whole)] if whole else ():
                with checkpoints.read(name) as content:
                    parts.append(content)
        return parts if all(part["setting"] == self._setting for part in parts) else []
