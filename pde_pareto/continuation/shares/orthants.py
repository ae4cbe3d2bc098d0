"""Dominance queries on a k-d tree, for millions of points.

A node can hold a point that dominates p only if its lowest corner does. On a front, that leaves a
few nodes around p on each level.
"""

from typing import Any

import numpy as np

from pde_pareto.model import Array
from pde_pareto.runtime.jit import compiled, subroutine

_LEAF = 24
_DEEPEST = 256
_START, _END, _CHILD = range(3)


class Tree:
    """Finite points (m, k), reordered so that neighbours are together."""

    def __init__(self, points: Array) -> None:
        m, k = points.shape
        #: With at least four columns, which the kernels compare without a loop.
        self.points = np.zeros((m, max(k, 4)))
        self.points[:, :k] = points
        #: For each row of ``points``, the row that it was given in.
        self.order = np.arange(m)
        # Pages that are never written take no memory. A split leaves over _LEAF / 8 on each side.
        most = 16 * m // _LEAF + 1
        self._nodes, self._lows = np.empty((most, 3), np.int64), np.empty((most, max(k, 4)))
        count = _build(self.points, k, self.order, self._nodes, self._lows) if m else 0
        self._nodes, self._lows = self._nodes[:count], self._lows[:count]

    def mark_beaten(self, rivals: "Tree", beaten: Array) -> None:
        """Set the flag of each row of ``points`` that a rival dominates."""
        if len(self.points) and len(rivals.points):
            _mark(self.points, self._nodes, rivals.points, rivals._nodes, rivals._lows, beaten)


@compiled()
def _build(points: Array, k: int, order: Array, nodes: Array, lows: Array) -> int:
    """Split along k axes in turn. A node's children are two consecutive nodes after it."""
    stack, sample = np.empty((_DEEPEST, 2), np.int64), np.empty(9)
    nodes[0, _START], nodes[0, _END] = 0, len(points)
    stack[0, 0], stack[0, 1] = 0, 0
    count, depth = 1, 1
    while depth:
        depth -= 1
        node, axis = stack[depth, 0], stack[depth, 1]
        start, end = nodes[node, _START], nodes[node, _END]
        nodes[node, _CHILD] = 0
        if end - start <= _LEAF:
            continue
        middle = (start + end) // 2  # if no axis tells the points apart, any split will do
        for _ in range(k):
            axis = (axis + 1) % k
            cut = _partition(points, order, start, end, axis, sample)
            if 8 * min(cut - start, end - cut) >= end - start:
                middle = cut
                break
        nodes[node, _CHILD] = count
        nodes[count, _START], nodes[count, _END] = start, middle
        nodes[count + 1, _START], nodes[count + 1, _END] = middle, end
        for side in range(2):
            stack[depth + side, 0], stack[depth + side, 1] = count + 1 - side, axis
        count, depth = count + 2, depth + 2
    for node in range(count - 1, -1, -1):
        child = nodes[node, _CHILD]
        for i in range(points.shape[1]):
            if child:
                low = min(lows[child, i], lows[child + 1, i])
            else:
                low = np.inf
                for row in range(nodes[node, _START], nodes[node, _END]):
                    low = min(low, points[row, i])
            lows[node, i] = low
    return count


@subroutine
def _partition(points: Array, order: Array, start: int, end: int, axis: int, sample: Array) -> int:
    """Move the rows below a sample's median to the front, and return where the others begin."""
    for s in range(9):
        value, place = points[start + (2 * s + 1) * (end - start) // 18, axis], s
        while place and sample[place - 1] > value:
            sample[place] = sample[place - 1]
            place -= 1
        sample[place] = value
    pivot = sample[4]
    if pivot == sample[0]:  # many are equal, so they go to the front
        pivot = np.nextafter(pivot, np.inf)
    low, high = start, end - 1
    while True:
        while low <= high and points[low, axis] < pivot:
            low += 1
        while low <= high and points[high, axis] >= pivot:
            high -= 1
        if low > high:
            return low
        for i in range(points.shape[1]):
            points[low, i], points[high, i] = points[high, i], points[low, i]
        order[low], order[high] = order[high], order[low]


@compiled()
def _mark(
    points: Array, groups: Array, rivals: Array, nodes: Array, lows: Array, beaten: Array
) -> None:
    """One walk through the rivals' tree serves all points of a leaf."""
    stack, worst = np.empty(_DEEPEST, np.int64), np.empty((1, points.shape[1]))
    only: Any = np.int64(0)  # not a literal, which would be compiled for separately
    for group in range(len(groups)):
        first, last = groups[group, _START], groups[group, _END]
        if groups[group, _CHILD] or not _find_worst(points, first, last, beaten, worst):
            continue
        stack[0] = 0
        depth = 1
        while depth:
            depth -= 1
            node = stack[depth]
            if not _dominates(lows, node, worst, only):
                continue
            child = nodes[node, _CHILD]
            if child:
                stack[depth], stack[depth + 1] = child + 1, child
                depth += 2
                continue
            changed = False
            for row in range(first, last):
                if _dominates(lows, node, points, row) and not beaten[row]:
                    for rival in range(nodes[node, _START], nodes[node, _END]):
                        if _dominates(rivals, rival, points, row):
                            beaten[row] = changed = True
                            break
            if changed and not _find_worst(points, first, last, beaten, worst):
                break


@subroutine
def _find_worst(points: Array, first: int, last: int, beaten: Array, worst: Array) -> bool:
    """The highest corner of the rows that are not beaten yet. Returns whether there are any."""
    for i in range(points.shape[1]):
        high = -np.inf
        for row in range(first, last):
            if not beaten[row]:
                high = max(high, points[row, i])
        worst[0, i] = high
    return worst[0, 0] > -np.inf


@subroutine
def _dominates(these: Array, this: int, those: Array, that: int) -> bool:
    a, b = np.uint64(this), np.uint64(that)  # unsigned, which spares a test for negative indices
    if not (
        (these[a, 0] <= those[b, 0])
        & (these[a, 1] <= those[b, 1])
        & (these[a, 2] <= those[b, 2])
        & (these[a, 3] <= those[b, 3])
    ):
        return False
    for i in range(4, these.shape[1]):
        if these[a, i] > those[b, i]:
            return False
    for i in range(these.shape[1]):  # noqa: SIM110 (Numba has no generators here)
        if these[a, i] < those[b, i]:
            return True
    return False
