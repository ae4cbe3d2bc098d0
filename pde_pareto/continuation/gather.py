"""From each rank's boxes to the whole covering on every rank."""

import time
import warnings

import numpy as np

from pde_pareto.continuation.covering import Covering
from pde_pareto.continuation.grid import Grid
from pde_pareto.continuation.loop import Found, Job
from pde_pareto.continuation.membership import BoxTest
from pde_pareto.continuation.newton import IN
from pde_pareto.errors import GuaranteeWarning
from pde_pareto.model import Array, Guarantees


def gather(
    found: Found, grid: Grid, test: BoxTest, job: Job, method: str, guarantees: Guarantees
) -> Covering:
    """Empties ``found``, a field at a time, so that little is in memory twice. Collective."""
    ranks = job.ranks
    fields = [
        list(parts) for parts in zip(*((boxes, *verdict) for boxes, verdict in found), strict=True)
    ]
    found.clear()
    # Each rank sorts its own boxes, so that the second sort only merges.
    keys = grid.keys(np.concatenate(fields[0]))
    own = np.argsort(keys)
    merged = np.argsort(ranks.gather(keys[own]), kind="stable") if ranks.size > 1 else None

    def whole(parts: list[Array]) -> Array:
        rows = np.concatenate(parts)
        parts.clear()
        rows = ranks.gather(rows.take(own, axis=0))
        return rows if merged is None else rows.take(merged, axis=0)

    indices, status, points, multipliers, values = map(whole, fields)
    converged = status == IN
    statistics = _statistics(job) | {"unconverged": int((~converged).sum())}
    if count := statistics["unconverged"]:
        note = (
            f"The test of {count:,} of the {len(indices):,} boxes did not converge. They are kept, "
            "but their points may lie outside the set. Are the gradients smooth and accurate?"
        )
        guarantees = guarantees._replace(sampled=(*guarantees.sampled, note))
        if job.everyone.rank == 0:
            warnings.warn(note, GuaranteeWarning, stacklevel=4)
    return Covering(
        grid=grid,
        indices=indices.astype(np.int64),
        points=points,
        multipliers=multipliers,
        values=values,
        converged=converged,
        window=job.window,
        method=method,
        epsilon=test.epsilon,
        parameter_scale=test.scale,
        constrained=test.constrained,
        pointwise=test.pointwise,
        parameter_names=test.model.parameter_names,
        objective_names=test.model.objective_names,
        guarantees=guarantees,
        statistics=statistics,
        ranks=job.everyone,
    )


def _statistics(job: Job) -> dict:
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
