"""The compiled loop that sums a residual's coordinates, ``WIDTH`` points at a time."""

from typing import Any

import numpy as np

from pde_pareto.model import Array
from pde_pareto.reduction.lanes import WIDTH, misalignment, pointer, splat
from pde_pareto.runtime.jit import compiled, subroutine


def sum_squares_plainly(
    coordinates: Array, shapes: Array, _: Array, thetas: Array, vectors: Array
) -> Array:
    """``sum_squares`` in NumPy."""
    squares = np.empty(thetas.shape[::2])
    terms, columns = np.cumsum(shapes[:-1], axis=0).T
    sums = list(zip(np.split(thetas, terms, 1), np.split(vectors, columns, 1), strict=True))
    for j in range(len(thetas)):
        products = (t[0, :, None] * x[j] + (t[j, :, None] * x[0] if j else 0) for t, x in sums)
        weights = np.vstack([part.reshape(-1, thetas.shape[2]) for part in products])
        squares[j] = np.square(coordinates @ weights).sum(axis=0)
    return squares


@compiled(nogil=True, plain=sum_squares_plainly)
def sum_squares(
    coordinates: Array, shapes: Array, starts: Array, thetas: Array, vectors: Array
) -> Array:
    """The squared lengths (1 + n, B) of the jet of several sums ``theta_t M_t x``, added up.

    Sum s has T terms and an x of length N, with ``T, N = shapes[s]``. Its thetas, its x and, in
    each row r of ``coordinates``, its (T, N) entries follow those of the sum before. In that row,
    its columns below ``starts[r, s]`` are zero.
    """
    length, terms, count = thetas.shape
    width = vectors.shape[1]
    results = np.empty((length, count))
    # Pointers do not keep this alive. Its views, which the loop uses to its end, do.
    space = np.empty(WIDTH * (1 + length * (terms + width + 2) + width))
    theta_space = space[misalignment(space) :]
    x_space = theta_space[WIDTH * length * terms :]
    square_space = x_space[WIDTH * length * width :]
    zero = splat(0.0)
    theta, x = pointer(theta_space, zero), pointer(x_space, zero)
    squares, total = pointer(square_space, zero), pointer(square_space[WIDTH * length :], zero)
    summed, entries = pointer(square_space[2 * WIDTH * length :], zero), pointer(coordinates, 0.0)

    for first in range(0, count, WIDTH):
        _load(pointer(theta_space, 0.0), pointer(thetas, 0.0), length * terms, count, first)
        _load(pointer(x_space, 0.0), pointer(vectors, 0.0), length * width, count, first)
        for j in range(length):
            squares[j] = zero
        entry = 0
        for r in range(len(coordinates)):
            for j in range(length):
                total[j] = zero
            term = offset = 0
            for s in range(len(shapes)):
                start, size = starts[r, s], shapes[s, 1]
                for i in range(start, size):
                    summed[i] = zero
                for _ in range(shapes[s, 0]):  # theta_t M_t x, and the derivatives of theta_t
                    image, weight = zero, theta[term]
                    for i in range(start, size):
                        factor = splat(entries[entry + i])
                        image = image + factor * x[offset + i]
                        summed[i] = summed[i] + factor * weight
                    for j in range(length):
                        total[j] = total[j] + theta[j * terms + term] * image
                    term, entry = term + 1, entry + size
                for j in range(1, length):  # sum(theta_t M_t) times the derivatives of x
                    image = total[j]
                    for i in range(start, size):
                        image = image + summed[i] * x[j * width + offset + i]
                    total[j] = image
                offset += size
            for j in range(length):
                squares[j] = squares[j] + total[j] * total[j]
        for j in range(length):
            for lane in range(min(WIDTH, count - first)):
                results[j, first + lane] = pointer(square_space, 0.0)[j * WIDTH + lane]
    return results


@subroutine
def _load(target: Any, source: Any, rows: int, count: int, first: int) -> None:
    """Past the end of the batch, the last point is taken again."""
    for row in range(rows):
        for lane in range(WIDTH):
            target[row * WIDTH + lane] = source[row * count + min(first + lane, count - 1)]
