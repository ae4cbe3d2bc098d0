"""Expressions that differ in their numbers alone, as one template and a table of those numbers.

An interpolation gives hundreds of such thetas. The template is differentiated once, and evaluated
for all of them by one NumPy call an operation.

>>> k = symbol("k")
>>> (family,) = families([k, *(call("exp", k - c) for c in range(1, 9))])
>>> str(family.template), family.members, family.numbers["<0>"].shape
('exp(k - <0>)', [1, 2, 3, 4, 5, 6, 7, 8], (8, 1))
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pde_pareto.expressions.tree import Expression, call, fold, symbol
from pde_pareto.model import Array

_FEWEST = 4  # members; fewer are as quick one by one
_IN_CACHE = 16_384  # values of one operation at a time


class Family(NamedTuple):
    template: Expression
    members: list[int]  # their places among the expressions
    numbers: dict[str, Array]  # a column for each further symbol of the template

    def pieces(self, points: int) -> list[slice]:
        """Of the members, so that their values at so many points stay in the cache."""
        step = 1 + _IN_CACHE // max(points, 1)
        return [slice(start, start + step) for start in range(0, len(self.members), step)]


def families(expressions: Sequence[Expression]) -> list[Family]:
    """Those with enough members. An expression that is repeated is a member at its first place."""
    shapes: dict[Any, int] = {}

    def shape(node: Expression, *operands: int) -> int:
        exponent = node.operands[1].value if node.operation == "pow" else None
        return shapes.setdefault((node.operation, node.name, exponent, *operands), len(shapes))

    groups: dict[int, dict[Expression, int]] = {}
    for place, key in enumerate(fold(expressions, shape)):
        if expressions[place].symbols:
            groups.setdefault(key, {}).setdefault(expressions[place], place)
    return [_family(group) for group in groups.values() if len(group) >= _FEWEST]


def _family(group: dict[Expression, int]) -> Family:
    """Walks the members' trees side by side."""
    numbers: dict[str, Array] = {}
    merged: dict[tuple[Expression, ...], Expression] = {}
    stack = [tuple(group)]
    while stack:
        nodes = stack.pop()
        operands = [*zip(*(node.operands for node in nodes), strict=True)]
        if nodes in merged or len(set(nodes)) == 1:
            merged.setdefault(nodes, nodes[0])
        elif not operands:
            merged[nodes] = symbol(f"<{len(numbers)}>")
            numbers[merged[nodes].name] = np.array([[node.value] for node in nodes])
        elif waiting := [each for each in operands if each not in merged]:
            stack += [nodes, *waiting]
        else:
            merged[nodes] = call(nodes[0].operation, *(merged[each] for each in operands))
    return Family(merged[tuple(group)], [*group.values()], numbers)
