"""From the boxes that each rank has found to slabs: consecutive parts of the sorted whole."""

import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from pde_pareto.continuation.capacity import memory
from pde_pareto.continuation.grid import Grid
from pde_pareto.continuation.loop import Found, Job
from pde_pareto.continuation.membership import Verdict
from pde_pareto.errors import ProblemError
from pde_pareto.model import Array
from pde_pareto.runtime.ranks import Ranks

Boxes = tuple[Array, Verdict]
_SAMPLE = 1024  # boxes for each slab, from which its ends are chosen


def joined(found: Found) -> Boxes:
    indices, *verdict = map(np.concatenate, zip(*((a, *b) for a, b in found), strict=True))
    return indices, Verdict(*verdict)


def into_slabs(found: Found, grid: Grid, ranks: Ranks, like: Array | None = None) -> Boxes:
    """This rank's slab. Empties ``found``, so that little is in memory twice. Collective.

    The slabs are of about equal size, or else cut where those of the boxes ``like`` are.
    """
    fields = [
        list(parts) for parts in zip(*((boxes, *verdict) for boxes, verdict in found), strict=True)
    ]
    found.clear()
    keys = grid.keys(np.concatenate(fields[0]))
    leaving, counts = None, np.array([len(keys)])
    if ranks.size > 1:
        destination = _even_slabs(keys, ranks) if like is None else slab_of(keys, like, grid, ranks)
        leaving = np.argsort(destination.astype(np.min_scalar_type(ranks.size)), kind="stable")
        counts = np.bincount(destination, minlength=ranks.size)
        keys = ranks.deal(keys[leaving], counts)
    order = np.argsort(keys, kind="stable")

    def slab(parts: list[Array]) -> Array:
        rows = np.concatenate(parts)
        parts.clear()
        if leaving is not None:
            rows = ranks.deal(rows.take(leaving, axis=0), counts)
        return rows.take(order, axis=0)

    indices, *verdict = map(slab, fields)
    return indices, Verdict(*verdict)


def slab_of(keys: Array, slab: Array, grid: Grid, ranks: Ranks) -> Array:
    """The rank into whose slab of boxes each key falls. Collective."""
    firsts = ranks.gather(grid.keys(slab[:1]))
    holders = ranks.gather(np.full(len(slab[:1]), ranks.rank))
    if not len(holders):
        return np.zeros(len(keys), int)
    return holders[np.searchsorted(firsts[1:], keys, side="right")]


def _even_slabs(keys: Array, ranks: Ranks) -> Array:
    step = int(ranks.sum(len(keys))) // (_SAMPLE * ranks.size) + 1
    sample = np.sort(ranks.gather(keys[::step]))
    cuts = np.arange(1, ranks.size) * len(sample) // ranks.size
    return np.searchsorted(sample[cuts] if len(sample) else sample, keys, side="right")


def union(first: Boxes, found: Found, grid: Grid, ranks: Ranks) -> Boxes:
    """A slab with further boxes. One that is there twice has the better verdict. Collective."""
    second = into_slabs(found, grid, ranks, like=first[0])
    if not len(second[0]):
        return first
    indices, verdict = joined([first, second])
    keys = grid.keys(indices)
    order = np.argsort(keys, kind="stable")
    twice = np.flatnonzero(keys[order[1:]] == keys[order[:-1]])
    second_is_better = verdict.status[order[twice + 1]] > verdict.status[order[twice]]
    order = np.delete(order, twice + ~second_is_better)
    return indices[order], verdict.take(order)


def whole_rows(slabs: Mapping[str, Array], ranks: Ranks) -> dict[str, Array]:
    """The whole of each array, on every rank. Collective."""
    if ranks.size > 1:
        needed = ranks.sum(sum(rows.nbytes for rows in slabs.values()))
        if needed > (available := ranks.min(memory() // ranks.on_machine)):
            raise ProblemError(
                f"The whole covering takes {needed / 1e9:,.3g} GB, and a rank has only "
                f"{available / 1e9:,.3g} GB. Leave it shared, with pp.cover(..., gather=False)."
            )
    return {name: ranks.gather(rows) for name, rows in slabs.items()}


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
