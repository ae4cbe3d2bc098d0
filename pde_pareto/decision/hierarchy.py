"""The edges of a set with more objectives than parameters.

Each point of its boundary is critical for at most n of the objectives alone. So the boxes on
the rim are tested again on subsets of the objectives, the smallest subsets first.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from pde_pareto.continuation.covering import Covering
from pde_pareto.continuation.gather import slab_of
from pde_pareto.decision.labels import Labels, in_batches
from pde_pareto.model import Array, Jet, Model

_PER_BOX = ("indices", "points", "multipliers", "values", "converged", "constraints", "outputs")


class _Subset(Model):
    """Some of a model's objectives, with all its constraints."""

    def __init__(self, model: Model, chosen: Sequence[int]) -> None:
        self._model, self._chosen = model, list(chosen)
        self.lower, self.upper = model.lower, model.upper
        self.parameter_names = model.parameter_names
        self.objective_names = tuple(model.objective_names[i] for i in chosen)
        self.constraint_names, self.equalities = model.constraint_names, model.equalities
        self.certified = model.certified
        k = len(model.objective_names)
        self._rows = [*chosen, *range(k, k + len(model.constraint_names))]

    @property
    def parameter_scale(self) -> Array:
        return self._model.parameter_scale

    def jet(self, u: Array, order: int) -> Jet:
        return Jet(*(part.take(self._chosen, 1) for part in self._model.jet(u, order)[: order + 1]))

    def joint_jet(self, u: Array, order: int) -> Jet:
        jet = self._model.joint_jet(u, order)
        return Jet(*(part.take(self._rows, 1) for part in jet[: order + 1]))

    def errors(self, u: Array) -> Jet | None:
        errors = self._model.errors(u)
        return None if errors is None else Jet(*(part.take(self._rows, 1) for part in errors[:2]))

    def stretch(self, u: Array) -> Array:
        return self._model.stretch(u)

    def jacobian_error_bound(self, u: ArrayLike) -> Array:
        return self._model.jacobian_error_bound(u).take(self._chosen, -1)


def label_edges(labels: Labels, covering: Covering, model: Model) -> None:
    """Fill in ``labels.edge`` and ``labels.subsets``, if k > n. Collective for slabs."""
    n, k = len(covering.parameter_names), len(covering.objective_names)
    if k <= n:
        return
    # An undecided box is no part of the set, so the rim runs beside it.
    known = covering.converged
    decided = replace(covering, **{name: getattr(covering, name)[known] for name in _PER_BOX})
    labels.edge = np.full(len(covering), -1, np.int32)
    labels.edge[known], labels.subsets = _edges(decided, model)


def _edges(covering: Covering, model: Model) -> tuple[Array, Array]:
    n, k = len(covering.parameter_names), len(covering.objective_names)
    on_rim = lacks_neighbour(covering) | (covering.method == "boundary")
    if covering.constrained:  # otherwise a bound merely cuts the set off
        on_rim |= along_sides(covering, np.array([covering.grid.lower, covering.grid.upper]))
    rim = np.flatnonzero(on_rim)

    # An objective without which a box drops out is in each subset that holds the box. That
    # usually leaves one subset to try, of a number that grows like k to the n.
    needed = np.ones((len(covering), k), bool)
    for i in range(k):
        needed[_meeting(covering, model, [j for j in range(k) if j != i], rim), i] = False

    # A set that runs inside touches the rim near its ends, but no box there needs it. So such a
    # subset gets only the boxes that are left over. Otherwise the longest edge has the first pick.
    ranks = covering.sharing
    patterns = np.unique(ranks.gather(np.unique(needed[rim], axis=0)), axis=0)
    edge, numbers = np.full(len(covering), -1), dict[tuple[int, ...], int]()
    for outer, size in itertools.product((True, False), range(1, n + 1)):
        rim = rim[edge[rim] < 0]
        left = np.unique(ranks.gather(np.unique(needed[rim], axis=0)), axis=0)
        hits = {
            subset: _meeting(
                covering, model, subset, rim[~np.delete(needed[rim], subset, 1).any(1)]
            )
            for subset in _candidates(left, size)
            if patterns[:, subset].all(axis=1).any() == outer
        }
        for subset in sorted(hits, key=lambda subset: -ranks.sum(len(hits[subset]))):
            if ranks.sum(len(boxes := hits[subset][edge[hits[subset]] < 0])):
                edge[boxes] = numbers[subset] = len(numbers)
    subsets = sorted(numbers, key=lambda subset: (len(subset), subset))
    members = np.array([np.isin(range(k), subset) for subset in subsets], bool).reshape(-1, k)
    return np.array([*map(subsets.index, numbers), -1])[edge], members


def lacks_neighbour(covering: Covering) -> Array:
    """(m,) bool: whether no box lies across some face, other than a side of the window."""
    grid, indices = covering.grid, covering.indices
    first, last = grid.span(covering.window)
    keys, result, ranks = grid.keys(indices), np.zeros(len(indices), bool), covering.sharing

    def lacks(wanted: Array) -> Array:
        return keys.take(np.searchsorted(keys, wanted), mode="clip") != wanted

    for j, step in itertools.product(range(len(grid.shape)), (-1, 1)):
        beyond = indices.copy()
        beyond[:, j] = np.clip(indices[:, j] + step, first[j], last[j])
        wanted = grid.keys(beyond)
        rows = np.flatnonzero(lacks(wanted))
        # Another slab may have it. The answers come back in the order of the ranks.
        holder = slab_of(wanted[rows], indices, grid, ranks)
        asking = ranks.exchange(np.full(len(rows), ranks.rank), holder)
        answers = ranks.exchange(lacks(ranks.exchange(wanted[rows], holder)), asking)
        result[rows[np.argsort(holder, kind="stable")]] |= answers
    return result


def along_sides(covering: Covering, corners: Array) -> Array:
    """(m,) bool: whether a box lies along a side of the region with these corners (2, n)."""
    first, last = covering.grid.span(corners)
    return ((covering.indices == first) | (covering.indices == last)).any(axis=1)


def _candidates(patterns: Array, size: int) -> list[tuple[int, ...]]:
    """The subsets of this size that hold all the objectives that some box needs."""
    subsets = set()
    for pattern in patterns:
        fixed, free = np.flatnonzero(pattern).tolist(), np.flatnonzero(~pattern).tolist()
        if len(fixed) <= size:
            for more in itertools.combinations(free, size - len(fixed)):
                subsets.add(tuple(sorted([*fixed, *more])))
    return sorted(subsets)


def _meeting(covering: Covering, model: Model, subset: Sequence[int], boxes: Array) -> Array:
    """Those of the boxes that meet the set of a subset of the objectives."""
    from pde_pareto.continuation.newton import UNDECIDED

    grid, whole = covering.grid.flat, replace(covering, method="superset").test(model)
    test = replace(whole, model=_Subset(whole.model, subset), epsilon=whole.epsilon[list(subset)])

    def meets(some: Array) -> Array:
        return test(grid.corners(covering.indices[some]), grid.radius).status >= UNDECIDED

    with covering.sharing.together():
        return boxes[in_batches(meets, boxes, np.empty(0, bool), model, covering)]
