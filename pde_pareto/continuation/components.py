"""Connected components of a set of closed boxes."""

import numpy as np

from pde_pareto.model import Array
from pde_pareto.runtime.jit import compiled, subroutine


def label_components(indices: Array) -> Array:
    """Labels from 0, in order of first appearance, for lexicographically sorted boxes."""
    return _label(np.array(indices, np.int64, order="C"))


@compiled(interpretable=True)
def _label(indices: Array) -> Array:
    # A box has 3^n - 1 neighbours, too many to look up. Sorted rows are a tree with one level
    # an axis, so walk pairs of subtrees whose indices so far differ by one at most.
    m, n = indices.shape
    parent = np.arange(m)
    pairs = [(0, m, 0, m, 0)]
    while pairs:
        a, a_end, b, b_end, axis = pairs.pop()
        column = indices[:, axis]
        same = a == b
        while a < a_end:
            a_next = _end_of_run(column, a, a_end)
            while b < b_end and column[b] < column[a] - 1:
                b += 1
            c = a if same else b
            while c < b_end and column[c] <= column[a] + 1:
                c_next = _end_of_run(column, c, b_end)
                if axis < n - 1:
                    pairs.append((a, a_next, c, c_next, axis + 1))
                else:
                    first, second = _root(parent, a), _root(parent, c)
                    parent[max(first, second)] = min(first, second)
                c = c_next
            a = a_next
    count = 0
    for box in range(m):  # a parent precedes its children, so it has its label already
        if parent[box] == box:
            parent[box] = count
            count += 1
        else:
            parent[box] = parent[parent[box]]
    return parent


@subroutine
def _end_of_run(column: Array, start: int, end: int) -> int:
    stop = start + 1
    while stop < end and column[stop] == column[start]:
        stop += 1
    return stop


@subroutine
def _root(parent: Array, box: int) -> int:
    while parent[box] != box:
        parent[box] = parent[parent[box]]
        box = parent[box]
    return box
