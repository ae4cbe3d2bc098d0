"""Local solves from ever more starts, until they find no new component or there are too many."""

import numpy as np

from pde_pareto.continuation.grid import INDEX
from pde_pareto.continuation.loop import Continuation, Job
from pde_pareto.continuation.membership import BoxTest
from pde_pareto.continuation.seeds import multistart
from pde_pareto.model import Array

_FIRST_DOMINATED = 32  # points; each further helping of them is as large as all before
_MOST_DOUBLINGS = 4  # of the number of starts
_LEVEL, _FAR_BEHIND = 0.02, 0.08  # shares of an objective's range on the front
#: In tests, in units of Model.survey: what dominated components get once they are seen to be
#: countless, and what all that later starts find get.
_FOR_THE_COUNTLESS, _FOR_LATER_STARTS = 8, 64


class Starts:
    """The points of the set that local solves find, the same on all ranks. All is collective."""

    def __init__(self, test: BoxTest, job: Job, stage: str) -> None:
        self._test, self._job, self._stage = test, job, stage
        model, self._series = test.model, 0
        usual = max(256, model.survey // 16) if len(model.lower) > 2 else 0
        self.count = usual if job.starts is None else job.starts
        self.points = self._solve(self.count)
        #: Descents that sought the front alone, and whether the last of them found nothing new.
        self._descents, self._front_saturated = 0, False
        self.saturated, self._traced = True, False
        # The second half is held back, to tell whether the first has found everything.
        early, self._late = np.array_split(self.points, 2)
        on_front = self._on_front(early)
        self._dominated = early[~on_front][_FIRST_DOMINATED:]
        #: The points that the covering has been given so far.
        self.given = np.vstack([early[on_front], early[~on_front][:_FIRST_DOMINATED]])

    def own(self, points: Array) -> Array:
        """Where this rank starts the continuation, for its share of the points."""
        ranks = self._job.ranks
        with ranks.together():
            return self._test.starts(points[ranks.rank :: ranks.size])

    def saturate(self, continuation: Continuation) -> None:
        """Cover the other points' components, and double the starts until they add no box."""
        if not self.count:
            return
        job, survey, before = self._job, self._test.model.survey, continuation.tests
        added = self._cover(continuation, self._dominated)
        if added is not None:
            added = self._cover(continuation, self._late)
        for _ in range(_MOST_DOUBLINGS * (job.starts is None)):
            spent = continuation.tests - before > _FOR_LATER_STARTS * survey
            if not added or spent or continuation.kept + 2 * added > (job.budget or np.inf):
                break
            points = self._solve(self.count)
            self.points, self.count = np.vstack([self.points, points]), 2 * self.count
            added = self._cover(continuation, points)
        self.saturated = added == 0
        if not self.saturated and job.starts is None:
            self._seek_the_front(continuation)

    def mostly_dominated(self) -> bool:
        """Whether most points lie far behind the front, as where the objectives ripple."""
        if not len(self.points):
            return False
        values = self._values(self.points)
        front = values[self._on_front(self.points)]
        return bool(_far_behind(values, front, 0.0).mean() > 0.5)

    def trace_the_front(self, continuation: Continuation) -> None:
        """In place of ``saturate``, where the components lie too close to be covered apart."""
        self.saturated, self._traced = False, True
        self._seek_the_front(continuation)

    def warning(self) -> str:
        if self.saturated:
            return ""
        front = "found no more" if self._front_saturated else "were still finding more"
        finding = (
            "dominated components fill the grid, so only nondominated ones were followed, along "
            "their tangents. Parts of the front may be missed"
            if self._traced
            else f"the last of its {self.count:,} local solves still found new components, so "
            "others are likely missed"
        )
        return (
            f"The search has not saturated: {finding}. "
            + f"Then {self._descents:,} descents sought only nondominated ones, and the last half "
            f"of them {front}. " * bool(self._descents) + "Raise starts, or narrow the bounds."
        )

    def _cover(self, continuation: Continuation, points: Array) -> int | None:
        """How many boxes the points add. None if their components are too many to cover."""
        added, allowed = 0, _FOR_THE_COUNTLESS * self._test.model.survey
        while len(points):
            helping, points = np.split(points, [max(len(self.given), _FIRST_DOMINATED)])
            if self._job.starts is None and continuation.tests > allowed:
                dominated = helping[~self._on_front(helping)]
                # One large component is no reason to stop, so the share of new ones is judged
                # after some of them have been covered.
                seen = len(self.given) >= 2 * _FIRST_DOMINATED
                if seen and continuation.lacks(self.own(dominated)) > max(len(helping) / 2, 16):
                    return None
            added += self._give(continuation, helping)
        return added

    def _seek_the_front(self, continuation: Continuation) -> None:
        """Among countless components, cover those that nothing found so far dominates."""
        survey, before = self._test.model.survey, continuation.tests
        self._give(continuation, self.points[self._on_front(self.points)])
        for _ in range(2 + _MOST_DOUBLINGS):
            if continuation.tests - before > _FOR_LATER_STARTS * survey:
                break
            points = self._solve(count := self._descents or survey // 8, minima=True)
            self.points, self._descents = (
                self.points[self._on_front(self.points)],
                self._descents + count,
            )
            best = points[self._on_front(points)]
            self.points = np.vstack([self.points, best])
            if not self._give(continuation, best) and self._descents > count:
                self._front_saturated = True
                break

    def _give(self, continuation: Continuation, points: Array) -> int:
        self.given = np.vstack([self.given, points])
        if self._traced:
            return self._trace(continuation, points)
        return continuation.extend(np.empty((0, points.shape[1]), INDEX), self.own(points))

    def _trace(self, continuation: Continuation, points: Array) -> int:
        """The best points first. Their components may show that the others are far behind."""
        if not len(points):
            return 0
        added, count, values = 0, 1, self._values(points)
        order = np.argsort((values / (np.ptp(values, axis=0) + 1e-300)).sum(axis=1), kind="stable")
        while len(order):
            own = [values[:0], *(verdict.values for _, verdict in continuation.found)]
            if len(known := self._job.ranks.gather(np.vstack(own))):
                order = order[~_far_behind(values[order], known, _LEVEL)]
            helping, order = np.split(order, [count])
            nothing = np.empty((0, points.shape[1]), INDEX)
            added += continuation.extend(nothing, self.own(points[helping]))
            count *= 2
        return added

    def _values(self, points: Array) -> Array:
        return self._job.ranks.spread(self._test.model.values, points)

    def _on_front(self, points: Array) -> Array:
        """Which of the points no other dominates, of them or of all that were found."""
        if not len(points):
            return np.zeros(0, bool)
        import moocore

        values = self._values(np.vstack([points, self.points]))
        # Rounded, so that equal optima stay ties. moocore needs two columns.
        values = np.round((values - values.min(axis=0)) / (np.ptp(values, axis=0) + 1e-300), 9)
        values = values if values.shape[1] > 1 else np.hstack([values, values])
        return moocore.is_nondominated(values, keep_weakly=True)[: len(points)]

    def _solve(self, count: int, *, minima: bool = False) -> Array:
        """The points from the next series of starts."""
        job, series, self._series = self._job, self._series, self._series + 1
        if not count:
            return np.empty((0, len(self._test.model.lower)))
        checkpoints, name = job.checkpoints, f"{self._stage}-seeds{series or ''}"
        if checkpoints and checkpoints.ranks.max(name in checkpoints.names(name)):
            with checkpoints.ranks.together(), checkpoints.read(name) as content:
                return content["points"]
        points = multistart(self._test, count, job.ranks, 2 * series, minima=minima)[0]
        job.counts["starts"] += len(range(job.ranks.rank, count, job.ranks.size))
        if checkpoints:
            with checkpoints.poll(finishing=True) as due:
                if due and checkpoints.ranks.rank == 0:
                    checkpoints.write(name, {"points": points})
        return points


def _far_behind(values: Array, front: Array, level: float) -> Array:
    """Whether some row of ``front`` is far better in one objective, and about level in the rest."""
    span = np.maximum(np.ptp(front, axis=0), 1e-9 * np.abs(front).max(axis=0)) + 1e-100
    leads = ((row - front) / span for row in values)
    found = (((a.min(axis=1) >= -level) & (a.max(axis=1) > _FAR_BEHIND)).any() for a in leads)
    return np.fromiter(found, bool, len(values))
