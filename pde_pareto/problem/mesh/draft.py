"""A mesh as a file holds it: points, blocks of elements of any type, and groups."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pde_pareto.errors import ProblemError
from pde_pareto.model import Array
from pde_pareto.problem.mesh.shapes import FACET_SHAPES, SHAPES

#: The key of an element that is in no group. Otherwise a key is the group's number.
UNGROUPED = -(2**62)
#: Keys from here on stand for groups that have a name only.
UNNUMBERED = 2**62


class Block(NamedTuple):
    """Elements of one type. An element that is in several groups appears once for each."""

    shape: str
    nodes: Array  # (elements, nodes of each): rows of the points, vertices first
    groups: Array  # (elements,): a group's key

    @property
    def dimension(self) -> int:
        return SHAPES[self.shape].dimension


class NodeSet(NamedTuple):
    name: str
    rows: Array
    number: int | None = None


@dataclass
class Draft:
    points: Array
    blocks: list[Block] = field(default_factory=list)
    #: By a group's dimension and key.
    names: dict[tuple[int, int], str] = field(default_factory=dict)
    #: Each becomes the face that its nodes span.
    node_sets: list[NodeSet] = field(default_factory=list)
    #: dolfinx's permutation for the format, if all its writers agree on the order of nodes.
    ordering: Callable[[Any, int], Any] | None = None
    _keys: dict[str, int] = field(default_factory=dict)

    def add(self, shape: str, nodes: Array, name: str = "", number: int | None = None) -> None:
        """Elements in the group of this name or number or, with neither, in none."""
        if not len(nodes):
            return
        if number is None and name:
            number = self._keys.setdefault(name, UNNUMBERED + len(self._keys))
        key = UNGROUPED if number is None else int(number)
        self.blocks.append(Block(shape, nodes, np.full(len(nodes), key)))
        if name:
            self.names[SHAPES[shape].dimension, key] = name

    def add_facets(self, vertices: Array, name: str = "", number: int | None = None) -> None:
        self.add(FACET_SHAPES[vertices.shape[1]], vertices, name, number)


class Labels:
    """The numbers that a file gives to its nodes or elements, in any order and with gaps."""

    def __init__(self, labels: Any, what: str) -> None:
        labels, self._what = np.asarray(labels, np.int64), what
        self._order = np.argsort(labels)
        self._sorted = labels[self._order]
        if len(twice := self._sorted[1:][np.diff(self._sorted) == 0]):
            raise ProblemError(
                f"{len(twice):,} {what} number(s) appear twice, first {twice[0]}, as when two "
                "meshes are in one file. Export one mesh to a file."
            )

    def rows(self, labels: Any) -> Array:
        """Where these labels stand among all."""
        labels = np.asarray(labels, np.int64)
        found = np.searchsorted(self._sorted, labels)
        if (absent := np.append(self._sorted, UNGROUPED)[found] != labels).any():
            raise ProblemError(
                f"It is truncated or damaged: it refers to {self._what} {labels[absent][0]}, "
                "which is not in the file. Export it again."
            )
        return self._order[found]

    def between(self, first: int, last: int, step: int = 1) -> Array:
        """The rows of those labels of a range that exist. The range may be of any length."""
        start, stop = np.searchsorted(self._sorted, [first, last + 1])
        return self._order[start:stop][(self._sorted[start:stop] - first) % max(step, 1) == 0]
