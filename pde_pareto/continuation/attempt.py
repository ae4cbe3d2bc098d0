"""One covering in the making: the continuation proposes boxes, and the proof excludes the rest."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pde_pareto.continuation import claims
from pde_pareto.continuation.capacity import Flood
from pde_pareto.continuation.gather import Boxes, into_slabs, statistics, union, whole_rows
from pde_pareto.continuation.grid import Grid
from pde_pareto.continuation.loop import Found, Job, continue_from
from pde_pareto.continuation.membership import BoxTest
from pde_pareto.continuation.newton import IN
from pde_pareto.continuation.proof.exclusion import Exclusion
from pde_pareto.continuation.proof.judge import Judge
from pde_pareto.continuation.request import Request
from pde_pareto.continuation.search import search
from pde_pareto.errors import GuaranteeWarning
from pde_pareto.model import Array, Guarantees, Model
from pde_pareto.runtime.checkpoints import Checkpoints
from pde_pareto.runtime.ranks import Ranks

#: The work that a proof may take unless it was asked for, in the units of ``enclosure_cost``.
BUDGET = 2e7
_LIKELY_PROVED = 6  # parameters: with more, the search does not count on the proof
_FEW_BLOCKED = 0.01  # of the boxes
#: An allowance for errors may make the boxes so many times as many, and add so many in any case.
_WIDENING, _ALWAYS_ADDED = 4, 5000

#: From a box test and a job to this rank's boxes, and a sentence on how they were sought.
Proposer = Callable[[BoxTest, Job], tuple[Found, str]]


class Attempt:
    """Making one proposes the boxes. All methods are collective."""

    def __init__(
        self,
        model: Model,
        request: Request,
        ranks: Ranks,
        checkpoints: Checkpoints | None = None,
        *,
        stage: str = "boxes",
        most_boxes: float | None = None,
        may_trace: bool = False,
        propose: Proposer | None = None,
    ) -> None:
        self.model, self.request, self.stage = model, request, stage
        self.job = job = Job(model, ranks, checkpoints, budget=most_boxes, starts=request.starts)
        grid = request.grid.flat
        job.window, job.may_trace = request.grid.coordinates(request.window), may_trace
        self._proves = model.certified and request.prove is not False
        self._proves &= request.method != "boundary"
        self._proves &= bool(request.prove) or model.sampled_error is None
        self._backed = self._proves and bool(request.prove or len(grid.shape) <= _LIKELY_PROVED)
        self._test = request.test(model, proved=self._backed)
        found, self._how = (
            propose(self._test, job) if propose else search(grid, self._test, job, stage)
        )
        #: This rank's slab.
        self.boxes: Boxes = into_slabs(found, grid, job.ranks)
        self._exclusion: Exclusion | None = None

    def exclude(self) -> Array:
        """Run the proof. Returns points at which the model's error keeps it from a verdict.

        There are none if those cost only a few boxes.
        """
        model, request = self.model, self.request
        if not self._proves:
            return request.window[:0]
        if self._exclusion is None:
            self._exclusion = Exclusion(
                Judge(model, request.grid, request.constrained, request.mixing),
                request.test(model, proved=True),
                self.boxes[0],
                self.job,
                math.inf if request.prove else BUDGET / model.enclosure_cost,
                self.stage,
            )
            self._exclusion.run()
        boxes = int(self.job.ranks.sum(len(self.boxes[0])))
        return self._exclusion.blocked_points(1 + _FEW_BLOCKED * boxes)

    def result(self, *, gather: bool = True) -> dict[str, Any]:
        """The fields of the ``Covering``: with all boxes, or else with this rank's slab."""
        model, request, job, grid = self.model, self.request, self.job, self.request.grid.flat
        ranks = job.ranks
        failed = int(ranks.sum((self.boxes[1].status != IN).sum()))
        complete, share, proof_tests, needed, allowed = False, None, 0, 0.0, True
        self.exclude()
        if exclusion := self._exclusion:
            complete, open_share = exclusion.finish()
            proof_tests, needed = exclusion.tests, exclusion.needed
            more = np.vstack([indices for indices, _ in exclusion.found])
            self.boxes = union(self.boxes, exclusion.found, grid, ranks)
            window = np.prod(np.ptp(job.window, axis=0) / (grid.upper - grid.lower))
            share = 1.0 if complete else float(np.clip(1 - open_share / window, 0, 1 - 1e-12))
            # Without the proof that it counted on, the search has to allow for errors after all.
            if not complete:
                allowed = self._allow_for_errors(self.boxes[0] if self._backed else more)
        indices, verdict = self.boxes
        converged = verdict.status == IN
        boxes, undecided = ranks.sum([len(indices), (~converged).sum()]).tolist()
        if share is None:
            share = _covered_share(indices, grid, ranks)
        guarantees = claims.guarantees(model, request, complete, self._how, undecided, allowed)
        notes = [claims.unconverged(failed, boxes)] if failed and not complete else []
        guarantees = Guarantees(guarantees.proved, (*guarantees.sampled, *notes))
        for note in notes + [claims.TOO_LOOSE] * (not allowed) if job.everyone.rank == 0 else ():
            warnings.warn(note, GuaranteeWarning, stacklevel=4)
        counts = statistics(job) | {"proof_tests": proof_tests, "unconverged": undecided}
        with ranks.together():
            rows = {
                **self._at_points(),
                "indices": indices.astype(np.int64),
                "converged": converged,
            }
        return {
            **request.settings(),
            **(whole_rows(rows, ranks) if gather else rows | {"sharing": ranks}),
            "complete": complete,
            "proved_share": share,
            "proof": claims.proof(model, request, complete, share, proof_tests, needed),
            "guarantees": guarantees,
            "statistics": counts,
            "parameter_names": model.parameter_names,
            "objective_names": model.objective_names,
            "constraint_names": model.constraint_names,
            "output_names": model.output_names,
            "units": dict(getattr(getattr(model, "composition", None), "units", {})),
            "ranks": job.everyone,
        }

    def _allow_for_errors(self, seeds: Array) -> bool:
        """Add the boxes that the error bound leaves possible. False if those are too many."""
        job, grid = self.job, self.request.grid.flat
        count, boxes = job.ranks.sum([len(seeds), len(self.boxes[0])]).tolist()
        if count:
            job.budget, job.counts["steps"] = _WIDENING * boxes + _ALWAYS_ADDED, 0
            test = self.request.test(self.model)
            try:
                found = continue_from(seeds, grid, test, job, f"{self.stage}_rest")
            except Flood:
                return False
            self.boxes = union(self.boxes, found, grid, job.ranks)
        return True

    def _at_points(self) -> dict[str, Array]:
        """Points, multipliers and values, in the user's units and objectives."""
        model, request, (indices, verdict) = self.model, self.request, self.boxes
        points, multipliers, values = verdict.points, verdict.multipliers, verdict.values
        k = len(model.objective_names)
        if request.grid.log:
            points = request.grid.points(points).clip(*request.grid.corners(indices).swapaxes(0, 1))
        if request.mixing is not None:
            multipliers = (multipliers[:, :, None] * request.mixing).sum(axis=1)
            multipliers /= multipliers.sum(axis=1, keepdims=True)
        constraints = np.empty((len(points), 0))
        if request.mixing is not None or model.constraint_names:
            joint = model.joint_jet(points, 0).values
            values, constraints = joint[:, :k].copy(), joint[:, k:].copy()
        elif (stale := verdict.status != IN).any():
            values[stale] = model.jet(points[stale], 0).values
        outputs = model.output_jet(points, 0).values
        return {
            "points": points,
            "multipliers": multipliers,
            "values": values,
            "constraints": constraints,
            "outputs": outputs,
        }


def _covered_share(indices: Array, grid: Grid, ranks: Ranks) -> float:
    """Of the bounds' volume. The sum is of whole numbers, so that its order does not matter."""
    sides = np.minimum(2 * grid.radius / (grid.upper - grid.lower), 1)
    last, sizes = np.array(grid.shape) - 1, np.full(len(indices), 2.0**32)
    for j, narrowing in enumerate(1 / sides - last):
        sizes[indices[:, j] == last[j]] *= narrowing
    return min(float(ranks.sum(np.rint(sizes).astype(np.int64).sum()) / 2**32 * sides.prod()), 1.0)


def proved_shell(model: Model, request: Request, ranks: Ranks) -> Proposer:
    """Proposes the boundary of a superset whose components a proof has found."""

    def propose(test: BoxTest, job: Job) -> tuple[Found, str]:
        superset = Attempt(model, replace(request, method="superset"), ranks).result(gather=False)
        return search(request.grid.flat, test, job, "boxes", superset["indices"])

    return propose
