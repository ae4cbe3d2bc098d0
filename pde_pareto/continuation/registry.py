"""Which boxes the job has met. Each box has one owner, and only the owner knows of it."""

from typing import Any

import numpy as np

from pde_pareto.continuation.grid import INDEX
from pde_pareto.model import Array
from pde_pareto.runtime.jit import compiled, subroutine
from pde_pareto.runtime.ranks import Ranks


class Registry:
    """A hash set over all ranks. One entry holds a row of 64 boxes, a bit for each."""

    def __init__(self, n: int, ranks: Ranks) -> None:
        self.ranks = ranks
        self._rows = np.empty((1024, n), INDEX)
        self._bits = np.zeros(1024, np.uint64)
        self._used = 0

    def admit(self, indices: Array) -> Array:
        """Offer boxes to their owners; get those of this rank that are new to it. Collective."""
        indices = np.ascontiguousarray(indices, INDEX)
        if self.ranks.size > 1:
            indices = self.ranks.exchange(indices, owners(indices, self.ranks.size))
        fresh, self._rows, self._bits, self._used = _insert(
            indices, self._rows, self._bits, self._used
        )
        return fresh


@compiled(interpretable=True)
def owners(indices: Array, size: int) -> Array:
    """By a hash of the box, so that a corner or a thin curve is shared out like any other set."""
    result = np.empty(len(indices), np.int32)
    for b in range(len(indices)):
        fraction = _hash(indices[b], indices[b, -1]) >> np.uint64(32)
        result[b] = fraction * np.uint64(size) >> np.uint64(32)
    return result


@compiled(interpretable=True)
def face_neighbours(indices: Array, first: Array, last: Array) -> Array:
    """The 2n boxes across the faces of each, as far as they lie from ``first`` to ``last``."""
    m, n = indices.shape
    result = np.empty((2 * n * m, n), INDEX)
    count = 0
    for b in range(m):
        for axis in range(n):
            for step in (-1, 1):
                if first[axis] <= indices[b, axis] + step <= last[axis]:
                    for j in range(n):
                        result[count, j] = indices[b, j]
                    result[count, axis] += step
                    count += 1
    return result[:count]


@compiled(interpretable=True)
def _insert(indices: Array, rows: Array, bits: Array, used: int) -> tuple[Array, Array, Array, int]:
    fresh = np.empty_like(indices)
    count: Any = np.int64(0)  # not a literal, which would be compiled for separately
    done = count
    while True:
        count, done, used = _insert_until_full(indices, rows, bits, fresh, count, done, used)
        if done == len(indices):
            return fresh[:count].copy(), rows, bits, used
        old_rows, old_bits = rows, bits
        rows, bits = (
            np.empty((4 * len(bits), rows.shape[1]), INDEX),
            np.zeros(4 * len(bits), np.uint64),
        )
        for slot in range(len(old_bits)):
            if old_bits[slot]:
                bits[_claim(old_rows[slot], old_rows[slot, -1], rows, bits)] = old_bits[slot]


@subroutine
def _insert_until_full(
    indices: Array, rows: Array, bits: Array, fresh: Array, count: int, done: int, used: int
) -> tuple[int, int, int]:
    while done < len(indices) and 2 * used < len(bits):
        index = indices[done]
        slot = _claim(index, index[-1] >> 6, rows, bits)
        bit = np.uint64(1) << np.uint64(index[-1] & 63)
        if not bits[slot] & bit:
            used += bits[slot] == 0
            bits[slot] |= bit
            for j in range(len(index)):
                fresh[count, j] = index[j]
            count += 1
        done += 1
    return count, done, used


@subroutine
def _claim(index: Array, last: int, rows: Array, bits: Array) -> int:
    """The slot of the row that has ``last`` in place of the last index, by linear probing."""
    mask = len(bits) - 1
    slot: Any = np.int64(_hash(index, last) & np.uint64(mask))
    while bits[slot]:
        same = rows[slot, -1] == last
        for j in range(len(index) - 1):
            same &= rows[slot, j] == index[j]
        if same:
            return slot
        slot = (slot + 1) & mask
    for j in range(len(index) - 1):
        rows[slot, j] = index[j]
    rows[slot, -1] = last
    return slot


@subroutine
def _hash(index: Array, last: int) -> np.uint64:
    state = np.uint64(last) * np.uint64(0x9E3779B97F4A7C15)
    for j in range(len(index) - 1):
        state ^= (state >> np.uint64(29)) ^ np.uint64(index[j])
        state *= np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(32))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(29))
