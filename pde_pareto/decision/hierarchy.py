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
from pde_pareto.decision.labels import Labels, in_batches
from pde_pareto.model import Array, Jet, Model
from pde_pareto.runtime.ranks import Ranks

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


def label_edges(labels: Labels, covering: Covering, model: Model, ranks: Ranks) -> None:
    """Fill in ``labels.edge`` and ``labels.subsets``, if k > n. Collective."""
    n, k = len(covering.parameter_names), len(covering.objective_names)
    if k <= n:
        return
    # An undecided box is no part of the set, so the rim runs beside it.
    known = covering.converged
    decided = replace(covering, **{name: getattr(covering, name)[known] for name in _PER_BOX})
    labels.edge = np.full(len(covering), -1, np.int32)
    labels.edge[known], labels.subsets = _edges(decided, model, ranks)


def _edges(covering: Covering, model: Model, ranks: Ranks) -> tuple[Array, Array]:
    n, k = len(covering.parameter_names), len(covering.objective_names)
    on_rim = lacks_neighbour(covering) | (covering.method == "boundary")
    if covering.constrained:  # otherwise a bound merely cuts the set off
        on_rim |= along_sides(covering, np.array([covering.grid.lower, covering.grid.upper]))
    rim = np.flatnonzero(on_rim)

    # An objective without which a box drops out is in each subset that holds the box. That
    # usually leaves one subset to try, of a number that grows like k to the n.
    needed = np.ones((len(covering), k), bool)
    for i in range(k):
        needed[_meeting(covering, model, [j for j in range(k) if j != i], rim, ranks), i] = False

    # A set that runs inside touches the rim near its ends, but no box there needs it. So such a
    # subset gets only the boxes that are left over. Otherwise the longest edge has the first pick.
    patterns = np.unique(needed[rim], axis=0)
    edge, numbers = np.full(len(covering), -1), dict[tuple[int, ...], int]()
    for outer, size in itertools.product((True, False), range(1, n + 1)):
        rim = rim[edge[rim] < 0]
        hits = {
            subset: _meeting(covering, model, subset, boxes, ranks)
            for subset, boxes in _candidates(rim, needed[rim], size).items()
            if patterns[:, subset].all(axis=1).any() == outer
        }
        for subset in sorted(hits, key=lambda subset: -len(hits[subset])):
            if len(boxes := hits[subset][edge[hits[subset]] < 0]):
                edge[boxes] = numbers[subset] = len(numbers)
    subsets = sorted(numbers, key=lambda subset: (len(subset), subset))
    members = np.array([np.isin(range(k), subset) for subset in subsets], bool).reshape(-1, k)
    return np.array([*map(subsets.index, numbers), -1])[edge], members


def lacks_neighbour(covering: Covering) -> Array:
    """(m,) bool: whether no box lies across some face, other than a side of the window."""
    grid, indices = covering.grid, covering.indices
    first, last = grid.span(covering.window)
    keys, result = grid.keys(indices), np.zeros(len(indices), bool)
    for j, step in itertools.product(range(len(grid.shape)), (-1, 1)):
        beyond = indices.copy()
        beyond[:, j] = np.clip(indices[:, j] + step, first[j], last[j])
        wanted = grid.keys(beyond)
        result |= keys.take(np.searchsorted(keys, wanted), mode="clip") != wanted
    return result


def along_sides(covering: Covering, corners: Array) -> Array:
    """(m,) bool: whether a box lies along a side of the region with these corners (2, n)."""
    first, last = covering.grid.span(corners)
    return ((covering.indices == first) | (covering.indices == last)).any(axis=1)


def _candidates(boxes: Array, needed: Array, size: int) -> dict[tuple[int, ...], Array]:
    """For each subset of this size, the boxes that need no objective outside it."""
    parts: dict[tuple[int, ...], list[Array]] = {}
    patterns, numbers = np.unique(needed, axis=0, return_inverse=True)
    for number, pattern in enumerate(patterns):
        fixed, free = np.flatnonzero(pattern).tolist(), np.flatnonzero(~pattern).tolist()
        if len(fixed) <= size:
            members = boxes[numbers.ravel() == number]
            for more in itertools.combinations(free, size - len(fixed)):
                parts.setdefault(tuple(sorted([*fixed, *more])), []).append(members)
    return {subset: np.concatenate(parts[subset]) for subset in sorted(parts)}


def _meeting(
    covering: Covering, model: Model, subset: Sequence[int], boxes: Array, ranks: Ranks
) -> Array:
    """Those of the boxes that meet the set of a subset of the objectives."""
    from pde_pareto.continuation.newton import UNDECIDED

    grid, whole = covering.grid.flat, replace(covering, method="superset").test(model)
    test = replace(whole, model=_Subset(whole.model, subset), epsilon=whole.epsilon[list(subset)])

    def meets(some: Array) -> Array:
        return test(grid.corners(covering.indices[some]), grid.radius).status >= UNDECIDED

    return boxes[in_batches(meets, boxes, np.empty(0, bool), model, ranks)]
