"""Refuse a covering that exceeds its budget or memory, before the time is spent on it."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

from pde_pareto.continuation.grid import Grid
from pde_pareto.errors import ProblemError
from pde_pareto.model import Model
from pde_pareto.runtime.ranks import Ranks

#: Ten times the boxes that a default radius aims at. A set with more has too many dimensions.
VAST = 400_000
_ALWAYS_FITS = 10**7  # bytes
_MOST_WORK = 1e8  # steps of local solves, times the square of their size
_REMEDY = "Choose a larger radius or a smaller epsilon, and zoom in where the detail matters."


class Flood(ProblemError):
    """The covering would have too many boxes. It is raised on all ranks together."""

    def __init__(self, message: str, boxes: float = 0.0) -> None:
        super().__init__(message)
        #: An estimate of their number.
        self.boxes = float(boxes)


def check_count(
    boxes: float,
    grid: Grid,
    model: Model,
    ranks: Ranks,
    budget: float | None = None,
    *,
    doubt: float = 1.0,
    met: int = 0,
) -> None:
    """Raise if so many boxes exceed the budget, or the smallest rank's memory. Collective.

    An estimate must do so by the factor ``doubt``. ``met`` counts the rejected boxes too.
    """
    n = len(grid.shape)
    size = f"At this radius the covering would have some {boxes:.1e} boxes or more"
    if budget is not None and boxes > doubt * budget:
        raise Flood(f"{size}. {_REMEDY}", boxes)
    # Indices, point, multipliers and values, and a copy of them while they are sorted.
    needed = boxes * 2 * 16 * (n + len(model.objective_names)) / ranks.size
    if n > 4:  # with fewer axes, the registry packs whole rows of boxes into an entry
        needed += max(0.0, met - boxes) * 3 * (4 * n + 8) / ranks.size
    if needed < doubt * _ALWAYS_FITS:
        return
    available = ranks.min(min(memory() // ranks.on_machine, _address_space()))
    if needed > doubt * available:
        raise Flood(
            f"{size}, which need {needed / 1e9:,.3g} GB of memory; there are "
            f"{available / 1e9:,.3g} GB. {_REMEDY}",
            boxes,
        )


def check_steps(steps: int, boxes: float, model: Model) -> None:
    """Raise if the box tests have been too hard, as where boxes are large against the curvature."""
    if steps * (len(model.lower) + len(model.objective_names)) ** 2 > _MOST_WORK:
        raise Flood(
            f"The tests of some {boxes:.1e} boxes have used up their budget of work. A given "
            "radius lifts that budget; logarithmic axes or narrower bounds may make them easier.",
            boxes,
        )


@cache
def _address_space() -> int:
    """Bytes left of this process's own limit, as ``ulimit -v`` sets it."""
    with suppress(ImportError, OSError):
        import resource

        if (limit := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            pages = int(Path("/proc/self/statm").read_text().split()[0])
            return max(0, limit - pages * resource.getpagesize())
    return 2**62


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
