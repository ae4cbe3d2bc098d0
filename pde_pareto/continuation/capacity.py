"""Refuse a covering that would not fit in memory, before the time is spent on it."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

from pde_pareto.continuation.grid import Grid
from pde_pareto.errors import ProblemError
from pde_pareto.model import Model
from pde_pareto.runtime.ranks import Ranks

_ALWAYS_FITS = 10**5


class Flood(ProblemError):
    """The covering would have too many boxes. It is raised on all ranks together."""

    def __init__(self, message: str, boxes: float = 0.0) -> None:
        super().__init__(message)
        #: An estimate of their number.
        self.boxes = float(boxes)


def check_count(
    boxes: float, grid: Grid, model: Model, ranks: Ranks, budget: float | None = None
) -> None:
    """Raise if so many boxes exceed the budget, or the smallest rank's memory. Collective."""
    if budget is not None and boxes > budget:
        raise Flood(
            f"At this radius the covering would have some {boxes:.1e} boxes or more. Choose a "
            "larger radius, or limit the trade-offs with trade_off.",
            boxes,
        )
    if boxes < _ALWAYS_FITS:
        return
    # Indices, point, multipliers and values, and a copy of them while they are sorted.
    needed = boxes * 2 * 16 * (len(grid.shape) + len(model.objective_names))
    available = -ranks.max(-memory() // ranks.on_machine)  # each ends with all boxes
    if needed > available:
        raise Flood(
            f"At this radius the covering would have some {boxes:.1e} boxes or more, which need "
            f"{needed / 1e9:,.0f} GB of memory; there are {available / 1e9:,.0f} GB. Choose a "
            "larger radius or a smaller epsilon, and zoom in where the detail matters.",
            boxes,
        )


@cache
def memory() -> int:
    """Bytes on this machine, or in this container or batch job if that is less."""
    if not hasattr(os, "sysconf"):
        return 2**34
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    groups = [Path()]
    with suppress(OSError):
        lines = Path("/proc/self/cgroup").read_text().splitlines()
        groups += [Path(line.split(":", 2)[-1].lstrip("/")) for line in lines]
    for group in {folder for own in groups for folder in (own, *own.parents)}:
        for file in (group / "memory.max", "memory" / group / "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                limits.append(int(Path("/sys/fs/cgroup", file).read_text()))
    return min(limits)
