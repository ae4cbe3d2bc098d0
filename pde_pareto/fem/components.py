"""A walk over a lowered UFL expression that meets only scalars.

One recursion takes a component of a node, with a value for each free index. So tensors of
parameters, with their inverses and determinants, need no rule.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, Generic, TypeVar

from ufl import classes

Result = TypeVar("Result")


class Components(ABC, Generic[Result]):
    """A subclass says what a scalar becomes, and how to compute with that."""

    def __init__(self) -> None:
        self._done: dict[tuple[Any, ...], Result] = {}
        #: Conditions on position whose outcome is taken as known.
        self._assumed: dict[Any, bool] = {}

    @abstractmethod
    def _terminal(self, node: Any, component: tuple[int, ...], side: str) -> Result: ...

    @abstractmethod
    def _add(self, summands: list[Result]) -> Result: ...

    @abstractmethod
    def _operation(self, node: Any, parts: list[Result]) -> Result: ...

    def _split(
        self, node: Any, component: tuple[int, ...], indices: Mapping[int, int], side: str
    ) -> Result:
        """``indices`` holds the free indices' values, and ``side`` the side of an inner facet."""
        free = () if isinstance(node, classes.Condition) else node.ufl_free_indices
        key = (node, component, side, *(indices[index] for index in free))
        if key not in self._done:
            self._done[key] = self._structure(node, component, indices, side)
        return self._done[key]

    def _structure(
        self, node: Any, component: tuple[int, ...], indices: Mapping[int, int], side: str
    ) -> Result:
        """The nodes that select, add and pass on components."""
        operands = node.ufl_operands
        match node:
            case classes.Terminal() | classes.Grad() | classes.ReferenceGrad():
                return self._terminal(node, component, side)
            case classes.Indexed():
                chosen = tuple(
                    int(i) if isinstance(i, classes.FixedIndex) else indices[i.count()]
                    for i in operands[1]
                )
                return self._split(operands[0], chosen, indices, side)
            case classes.ComponentTensor():
                bound = {i.count(): value for i, value in zip(operands[1], component, strict=True)}
                return self._split(operands[0], (), {**indices, **bound}, side)
            case classes.ListTensor():
                return self._split(operands[component[0]], component[1:], indices, side)
            case classes.IndexSum():
                each = ({**indices, node.index().count(): i} for i in range(node.dimension()))
                summands = [self._split(operands[0], component, one, side) for one in each]
                return self._add(summands)
            case classes.Restricted():
                return self._split(operands[0], component, indices, node.side())
            case classes.Conditional() if operands[0] in self._assumed:
                branch = operands[1 if self._assumed[operands[0]] else 2]
                return self._split(branch, component, indices, side)
            case classes.Variable():
                return self._split(operands[0], component, indices, side)
            case classes.Sum():
                items = summands_of(node)
                return self._add([self._split(item, component, indices, side) for item in items])
        parts = [
            self._split(item, () if _is_scalar(item) else component, indices, side)
            for item in operands
        ]
        return self._operation(node, parts)


def summands_of(node: Any) -> list[Any]:
    """By a loop, since a sum over many regions nests deeper than Python's stack."""
    summands, waiting = [], [node]
    while waiting:
        if isinstance(item := waiting.pop(), classes.Sum):
            waiting.extend(item.ufl_operands)
        else:
            summands.append(item)
    return summands


def _is_scalar(node: Any) -> bool:
    return isinstance(node, classes.Condition) or not node.ufl_shape
