"""The greedy: enrich the basis where the error is largest against its tolerance."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from pde_pareto.continuation.request import Request
from pde_pareto.model import Array
from pde_pareto.reduction import gauges
from pde_pareto.reduction.snapshots import Snapshots
from pde_pareto.reduction.training import corners, first_largest, sample
from pde_pareto.runtime.checkpoints import Checkpoints
from pde_pareto.runtime.progress import progress

# Shares of the tolerance: for the training points, and for the worst point that a check finds.
# The rest is a margin for the points that nobody looked at.
AIM, PASS = 0.75, 0.9
LARGEST_BASIS = 300
_PATIENCE = 60  # functions, within which the worst error must halve
_UNBLOCKING = 30  # the factor by which errors are lowered where they keep the proof from a verdict


@dataclass
class Standing:
    """With the picks, all that the greedy's next step depends on. There are R targets."""

    kind: str
    training: Array
    pending: Array  # rows of the training points that are still looked at in each step
    wanted: Array  # (R,): the tolerances that were given, or the latest automatic ones
    limit: Array  # (R,): what the largest basis leaves
    history: Array  # rows of the basis size and the largest error of each target
    tunings: int  # of an automatic epsilon, still allowed
    checks: int = 0
    #: The points in the check that passed; none before that.
    checked: int = 0
    #: Proofs that were blocked, and the retreats from a flood that they took.
    rounds: int = 0
    floods: int = 0
    #: The adaptive greedy's objectives, as sums of the user's.
    mixing: Array | None = None
    #: Whether it has given up the bound for full solves.
    solving: bool = False


class Greedy(ABC):
    """Collective. Each decision rests on numbers that all ranks share."""

    def __init__(
        self,
        snapshots: Snapshots,
        request: Request,
        epsilon: Array | None,
        checkpoints: Checkpoints | None,
    ) -> None:
        self.snapshots, self.request, self.given = snapshots, request, epsilon
        self.full, self.ranks, self.targets = (
            snapshots.full,
            snapshots.full.ranks,
            snapshots.targets,
        )
        self.checkpoints, self._name = checkpoints, f"greedy-{snapshots.greedy}"
        self.true_errors = gauges.TrueErrors(self.full, self.targets, self._poll)
        self.n, self.k = len(self.full.lower), len(self.full.objective_names)
        count = len(self.targets.use_state)
        training = np.vstack([corners(self.full, 64), sample(self.full, 48 * self.n, 0)])
        self.standing = Standing(
            snapshots.greedy,
            training,
            pending=np.arange(len(training)),
            wanted=np.pad(np.zeros(0) if epsilon is None else epsilon, (0, count))[:count],
            limit=np.zeros(count),
            history=np.empty((0, 1 + count)),
            tunings=12 if epsilon is None else 0,
        )
        #: Why the basis grows no more; empty while it does.
        self.exhausted = ""
        if not self._resume():
            self._start()
        self._refresh()

    def train(self) -> bool:
        """Meet the tolerance at the training points, and at fresh ones. False if it gives up."""
        standing = self.standing
        with progress("Reduced basis", "functions", self.ranks) as show:
            while not standing.checked:
                self._poll()
                show(self.model.size, None)
                if self._is_out_of_reach():
                    return False
                points = standing.training[standing.pending]
                errors, ratios = self._gauge(points)
                earlier = standing.history[standing.history[:, 0] < self.model.size]
                standing.history = np.vstack([earlier, [self.model.size, *errors.max(axis=0)]])
                if ratios.max() > AIM:
                    row, target = divmod(first_largest(ratios.ravel()), ratios.shape[1])
                    self._narrow(ratios)
                    if not self._add(points[row], target):
                        self._settle_for(points[row], target)
                elif len(points) < len(standing.training):
                    self._train_on()
                else:
                    self._check()
        return True

    def unblock(self, points: Array) -> bool:
        """Lower the errors at these points by a good factor. Returns whether the basis grew."""

        def errors() -> Array:
            partials = gauges.bounds(self.model, self.targets, points, self.ranks, reducible=True)
            return np.linalg.norm(partials * self.model.scale, axis=2)[:, :joint]

        joint, size = self.k + len(self.full.constraint_names), self.model.size
        goal = errors() / _UNBLOCKING
        while (excess := ratios(errors(), goal)).max() > 1:
            row, target = divmod(first_largest(excess.ravel()), joint)
            if not self._add(points[row], target):
                goal[row, target] = np.inf
            if self.exhausted:
                break
        standing = self.standing
        standing.rounds += 1
        if grown := self.model.size > size:
            last = self._gauge(standing.training)[0].max(axis=0)
            standing.history = np.vstack([standing.history, [self.model.size, *last]])
        return bool(self.ranks.max(grown))

    @abstractmethod
    def _gauge(self, points: Array) -> tuple[Array, Array]:
        """(B, R): the errors that count, and their ratios to the tolerance."""

    @abstractmethod
    def _check(self) -> None:
        """Look beyond the training points: train on those that fail, or set ``checked``."""

    @abstractmethod
    def _settle_for(self, point: Array, target: int) -> None:
        """The basis cannot lower this error."""

    def _narrow(self, ratios: Array) -> None:  # noqa: B027
        """Drop the pending points that need not be looked at in the next steps."""

    def _is_out_of_reach(self) -> bool:
        return False

    def _refresh(self) -> None:
        self.model = self.snapshots.model()
        self.model.epsilon_was_given = self.given is not None

    def _start(self) -> None:
        full = self.full
        # Off the centre, where a load or a term may vanish by symmetry.
        point = full.lower + (full.upper - full.lower) * (0.3 + 0.07 * np.sin(np.arange(self.n)))
        for target in np.flatnonzero(self.targets.use_state).tolist():
            self.snapshots.add(point, target)

    def _add(self, point: Array, target: int) -> bool:
        """Make one gradient exact at one point. Returns whether that took a new function."""
        size = self.ranks.max(self.model.size)
        if size >= LARGEST_BASIS:
            self.exhausted = f"the largest basis, of {size} functions, allows"
        elif self._has_stalled():
            self.exhausted = f"a basis of {size} functions allows, whose error had stopped falling"
        else:
            self.snapshots.add(point, target)
            self._refresh()
        return bool(self.ranks.max(self.model.size) > size)

    def _has_stalled(self) -> bool:
        """Whether no target's error has halved. A check that finds new errors may raise them."""
        sizes, errors = self.standing.history[:, 0], self.standing.history[:, 1:]
        recent = errors[sizes >= self.model.size - _PATIENCE]
        if len(recent) == len(errors) or not np.isfinite(recent).all():
            return False
        return not (np.maximum.accumulate(recent) > 2 * recent).any()

    def _train_on(self, *points: Array) -> None:
        self.standing.training = np.vstack([self.standing.training, *points])
        self.standing.pending = np.arange(len(self.standing.training))

    def _judge(self, points: Array, scores: Array) -> None:
        """End a check that gave these ratios."""
        self.standing.checks += 1
        if scores.max() <= PASS:
            self.standing.checked = len(points)
            return
        # The worst, and an even selection of the others: the worst all lie on one peak.
        failed = points[scores > AIM]
        self._train_on(points[first_largest(scores)], failed[:: -(-len(failed) // (32 * self.n))])

    def _poll(self) -> None:
        if self.checkpoints is None:
            return
        with self.checkpoints.poll() as due:
            if due:
                self.store()

    def store(self) -> None:
        """Write the checkpoint. Not collective."""
        if self.checkpoints is not None and self.ranks.rank == 0:
            content: dict[str, Any] = {
                "standing": vars(self.standing),
                "points": self.snapshots.points,
                "objectives": self.snapshots.objectives,
                "known": self.true_errors.to_content(),
            }
            self.checkpoints.write(self._name, content)

    def _resume(self) -> bool:
        """Solve again at the stored picks: vectors would not fit another partition of the mesh."""
        if self.checkpoints is None:
            return False
        picks = []
        with self.ranks.together():
            if self._name in self.checkpoints.names(self._name):
                with self.checkpoints.read(self._name) as content:
                    self.standing = Standing(**content["standing"])
                    self.true_errors.remember(**content["known"])
                    picks = list(zip(content["points"], content["objectives"], strict=True))
        for point, objective in picks:
            self.snapshots.add(point, objective)
            with self.checkpoints.poll():
                pass  # a signal stops the replay, and what is stored is further on
        return bool(picks)


def ratios(errors: Array, tolerances: Array) -> Array:
    """Errors over tolerances, where no error meets even a tolerance of zero."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where((errors > 0) & (tolerances < np.inf), errors / tolerances, 0)
