"""The box test where a peak changes its place, so that objectives or constraints have a kink.

Such a function is the largest of a few smooth *branches*. A constraint then holds if each branch
does. An objective becomes its first branch plus a further parameter t, which constraints keep above
each branch's excess over the first. That problem is smooth, and has the same critical points.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from pde_pareto.continuation.grid import Grid
from pde_pareto.continuation.membership import BoxTest, Verdict
from pde_pareto.continuation.newton import IN, UNDECIDED
from pde_pareto.continuation.views import view
from pde_pareto.model import Array, Jet, Model

_MOST_EXCHANGES = 4
_MOST_CORNERS = 16  # of a box, at which its branches are sought
_AGREEMENT = 1e-7  # of a function's change over a radius
_UNBOUNDED = 1e30

Branch = tuple[int, ...]


class Unfolded(Model):
    """The smooth problem of some branches, with a parameter t for each objective that they part."""

    def __init__(self, model: Model, branches: Sequence[Model]) -> None:
        self._model, self._branches, self._n = model, branches, len(model.lower)
        k, middle = len(model.objective_names), (model.lower + model.upper)[None] / 2
        true, *jets = (own.joint_jet(middle, 1) for own in (model, *branches))
        rows = np.array([np.dstack(jet[:2])[0] for jet in jets])
        sizes = np.abs(rows[..., 1:]).max(axis=0) @ (model.upper - model.lower)
        # A row that a peak lowers, as a lower limit on it does, has no minimum on a kink.
        self._whole = (rows[..., 0] > true.values + _AGREEMENT * sizes).any(axis=0)
        self._whole[k + np.ravel(model.equalities).astype(int)] = True
        #: For each row, the branches after the first that differ from all before them.
        self._others = [
            [b for b in range(1, len(rows)) if not whole and (own[b] != own[:b]).any(axis=1).all()]
            for own, whole in zip(rows.swapaxes(0, 1), self._whole, strict=True)
        ]
        self.kinked = [i for i in range(k) if self._others[i]]
        #: (kinked, n): typical slopes of the objectives, and of their branches' differences.
        self.slopes = np.abs(rows[:, self.kinked, 1:]).max(axis=0)
        self.turns = np.ptp(rows[:, self.kinked, 1:], axis=0)
        added = sum(map(len, self._others)) + len(self.kinked)
        self.lower = np.append(model.lower, [-_UNBOUNDED] * len(self.kinked))
        self.upper = np.append(model.upper, [_UNBOUNDED] * len(self.kinked))
        self.parameter_names = (*model.parameter_names, *("t" for _ in self.kinked))
        self.objective_names, self.equalities = model.objective_names, model.equalities
        self.constraint_names = (*model.constraint_names, *("branch" for _ in range(added)))

    def jet(self, u: Array, order: int) -> Jet:
        return Jet(*(part[:, : len(self.objective_names)] for part in self.joint_jet(u, order)))

    def joint_jet(self, u: Array, order: int) -> Jet:
        n, k = self._n, len(self.objective_names)
        first, *_ = jets = [self._packed(own, u, order) for own in self._branches]
        if self._whole.any():
            first[:, self._whole] = self._packed(self._model, u, order)[:, self._whole]
        added = [jets[b][:, row] for row in range(k, first.shape[1]) for b in self._others[row]]
        for axis, row in enumerate(self.kinked, n):
            t = np.zeros_like(first[:, 0])
            t[:, 0], t[:, 1 + axis : 2 + axis] = u[:, axis], 1.0
            added += [jets[b][:, row] - first[:, row] - t for b in (0, *self._others[row])]
            first[:, row] += t
        rows = np.concatenate([first, *(row[:, None] for row in added)], axis=1)
        shape = (*rows.shape[:2], u.shape[1], u.shape[1])
        parts = [rows[..., 0], rows[..., 1 : 1 + u.shape[1]]][: order + 1]
        return Jet(*parts, *([rows[..., 1 + u.shape[1] :].reshape(shape)] if order == 2 else []))

    def stretch(self, u: Array) -> Array:
        own = self._model.stretch(u[:, : self._n])
        return np.hstack([own, np.ones((len(u), len(self.kinked)))])

    def reach(self, corners: Array) -> Array:
        """(B, kinked): about the largest t that each box needs."""
        centres, halves = corners.mean(axis=1), np.ptp(corners, axis=1) / 2
        rows = np.array([np.dstack(own.jet(centres, 1)[:2]) for own in self._branches])
        gaps = np.abs(rows - rows[0])[:, :, self.kinked]
        return (gaps[..., 0] + (gaps[..., 1:] * halves[:, None]).sum(axis=3)).max(axis=0)

    def agrees(self, points: Array, radius: Array) -> tuple[Array, Array]:
        """Whether the model is the largest of these branches at each point, and its values."""
        values, jacobian, _ = self._model.joint_jet(points, 1)
        largest = np.max([own.joint_jet(points, 0).values for own in self._branches], axis=0)
        play = _AGREEMENT * (np.abs(jacobian) * radius).sum(axis=2) + 1e-10 * np.abs(values)
        return ((np.abs(largest - values) <= play) | self._whole).all(axis=1), values

    def _packed(self, model: Model, u: Array, order: int) -> Array:
        """(B, rows, entries): each row's derivatives end to end, with zeros for the t."""
        jet, more = model.joint_jet(np.ascontiguousarray(u[:, : self._n]), order), len(self.kinked)
        parts = [np.pad(jet[a], [(0, 0)] * 2 + [(0, more)] * a) for a in range(order + 1)]
        return np.concatenate([part.reshape(*jet.values.shape, -1) for part in parts], axis=2)


@dataclass(frozen=True, kw_only=True)
class KinkTest(BoxTest):
    """A box that is not found to be in, and has several branches, is tested again on those."""

    #: (B, n) -> (B, p): the branch at each point, in the coordinates of ``model``.
    branches: Callable[[Array], Array]
    on_branch: Callable[[Array], Model]

    def __call__(self, corners: Array, radius: Array) -> Verdict:
        def solve(test: BoxTest, boxes: Array, unit: Array, _: Array) -> Verdict:
            return test(boxes, unit)

        return self._retried(super().__call__(corners, radius), corners, corners, radius, solve)

    def from_points(
        self, corners: Array, radius: Array, starts: Array, *, vast: bool = False
    ) -> Verdict:
        def solve(test: BoxTest, boxes: Array, unit: Array, points: Array) -> Verdict:
            return test.from_points(boxes, unit, points, vast=vast)

        verdict = super().from_points(corners, radius, starts, vast=vast)
        near = verdict.points[:, None] + np.outer([-1, 1], radius)
        near = near.clip(corners[:, :1], corners[:, 1:])
        return self._retried(verdict, corners, near, radius, solve)

    def _retried(
        self, verdict: Verdict, corners: Array, near: Array, radius: Array, solve: Callable
    ) -> Verdict:
        """``near`` are the boxes whose corners show the branches."""
        n, due = len(radius), np.flatnonzero(verdict.status != IN)
        if not due.size:
            return verdict
        radius = np.minimum(radius, (self.model.upper - self.model.lower) / 2)
        probes = np.where(_corners(n), near[due, 1:], near[due, :1])
        probes = np.hstack([probes, verdict.points[due, None]])
        found = self.branches(probes.reshape(-1, n)).reshape(*probes.shape[:2], -1)
        mixed = (found != found[:, :1]).any(axis=(1, 2))
        sets = {
            box: {*map(tuple, own)}
            for box, own in zip(due[mixed], found[mixed].tolist(), strict=True)
        }
        for _ in range(_MOST_EXCHANGES):
            groups: dict[tuple[Branch, ...], list[int]] = {}
            for box, own in sets.items():
                groups.setdefault(tuple(sorted(own)), []).append(box)
            sets = {}
            for branches, members in groups.items():
                boxes = self._test_on(branches, np.array(members), verdict, corners, radius, solve)
                # Their points lie where yet another branch is the largest.
                for box, point in boxes:
                    sets[box] = {*branches, tuple(self.branches(point[None])[0].tolist())}
        return verdict

    def _test_on(
        self,
        branches: tuple[Branch, ...],
        boxes: Array,
        verdict: Verdict,
        corners: Array,
        radius: Array,
        solve: Callable,
    ) -> list[tuple[int, Array]]:
        """Update the boxes' verdicts. Returns those whose point is not one of the model's."""
        if branches not in self._unfolded:
            models = [self.on_branch(np.array(branch)) for branch in branches]
            self._unfolded[branches] = Unfolded(self.model, models)
        model, n = self._unfolded[branches], len(radius)
        if model.constraint_names == self.model.constraint_names:
            return []
        unit = model.turns @ radius + 1e-9 * (model.slopes @ radius) + 1e-300
        reach = 2 * model.reach(corners[boxes]) + unit
        test = BoxTest(
            model=model,
            epsilon=self.epsilon,
            scale=np.append(self.scale, np.linalg.norm(model.slopes * self.scale, axis=1)),
            constrained=self.constrained,
            screening=self.screening,
            thorough=False,
        )
        wide = np.concatenate([corners[boxes], np.stack([-reach, reach], axis=1)], axis=2)
        starts = np.hstack([verdict.points[boxes], 0 * reach])
        new = solve(test, wide, np.append(radius, unit), starts)
        new = new._replace(points=np.ascontiguousarray(new.points[:, :n]))
        agrees, values = model.agrees(new.points, radius)
        new = new._replace(values=values[:, : len(self.epsilon)])
        old, false = verdict.status[boxes], (new.status == IN) & ~agrees
        if self.screening:
            better = new.status > old
        else:  # the first test may have gone to and fro across the kink
            better = ~false & (new.status != UNDECIDED) & ((new.status > old) | (old == UNDECIDED))
        verdict.put(boxes[better], new.take(np.flatnonzero(better)))
        return [] if self.screening else [*zip(boxes[false], new.points[false], strict=True)]

    @cached_property
    def _unfolded(self) -> dict[tuple[Branch, ...], Unfolded]:
        return {}


def with_kinks(model: Any, grid: Grid, mixing: Array | None) -> Callable[..., BoxTest]:
    """What makes the box test of a model with peaks, as it is seen on a grid."""
    deciding = model.peaks.deciding(model.composition)
    if not deciding.any():
        return BoxTest
    # A peak that is only reported stays at one node, and so makes no further branches.
    usual = model.branches((model.lower + model.upper)[None] / 2)
    return partial(
        KinkTest,
        branches=lambda x: np.where(deciding, model.branches(grid.points(x)), usual),
        on_branch=lambda nodes: view(model.on_branch(nodes), grid, mixing),
    )


def _corners(n: int) -> Array:
    """(corners, n): whether each is at the upper end of each axis. Opposite ones come in pairs."""
    if 2**n <= _MOST_CORNERS:
        return (np.arange(2**n)[:, None] >> np.arange(n) & 1).astype(bool)
    half = np.random.default_rng(0).random((_MOST_CORNERS // 2, n)) < 0.5
    return np.vstack([half, ~half])
