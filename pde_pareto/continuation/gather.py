"""From each rank's boxes to all of them on every rank."""

import time
from typing import Any

import numpy as np

from pde_pareto.continuation.grid import Grid
from pde_pareto.continuation.loop import Found, Job
from pde_pareto.continuation.membership import Verdict
from pde_pareto.model import Array
from pde_pareto.runtime.ranks import Ranks

Boxes = tuple[Array, Verdict]


def joined(found: Found) -> Boxes:
    indices, *verdict = map(np.concatenate, zip(*((a, *b) for a, b in found), strict=True))
    return indices, Verdict(*verdict)


def gather(found: Found, grid: Grid, ranks: Ranks) -> Boxes:
    """The boxes, sorted. Empties ``found``, so that little is in memory twice. Collective."""
    fields = [
        list(parts) for parts in zip(*((boxes, *verdict) for boxes, verdict in found), strict=True)
    ]
    found.clear()
    # Each rank sorts its own boxes, so that the second sort only merges.
    keys = grid.keys(np.concatenate(fields[0]))
    own = np.argsort(keys, kind="stable")
    merged = np.argsort(ranks.gather(keys[own]), kind="stable") if ranks.size > 1 else None

    def whole(parts: list[Array]) -> Array:
        rows = np.concatenate(parts)
        parts.clear()
        rows = ranks.gather(rows.take(own, axis=0))
        return rows if merged is None else rows.take(merged, axis=0)

    indices, *verdict = map(whole, fields)
    return indices, Verdict(*verdict)


def union(first: Boxes, second: Boxes, grid: Grid) -> Boxes:
    """Sorted boxes from two sorted lists. A box that is in both has the better verdict."""
    if not len(second[0]):
        return first
    indices, verdict = joined([first, second])
    keys = grid.keys(indices)
    order = np.argsort(keys, kind="stable")
    twice = np.flatnonzero(keys[order[1:]] == keys[order[:-1]])
    second_is_better = verdict.status[order[twice + 1]] > verdict.status[order[twice]]
    order = np.delete(order, twice + ~second_is_better)
    return indices[order], verdict.take(order)


def statistics(job: Job) -> dict[str, Any]:
    """Collective."""
    counts = job.counts
    *coarse, final = (count for name, count in counts.items() if name.startswith("tests:"))
    own = [final, sum(coarse) + counts["starts"], counts["resumed_tests"], job.ranks.sent]
    table = job.ranks.gather(np.array([own], np.int64))
    tests, seed_tests, resumed_tests, _ = table.sum(axis=0).tolist()
    return {
        "tests": tests,
        "seed_tests": seed_tests,
        "resumed_tests": resumed_tests,
        "rounds": counts["rounds"],
        "tests_per_rank": table[:, :2].sum(axis=1).tolist(),
        "bytes_per_rank": table[:, 3].tolist(),
        "seconds": float(job.ranks.max(time.perf_counter() - job.started)),
    }
