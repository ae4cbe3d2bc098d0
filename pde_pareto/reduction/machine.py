"""The compiled loop that carries out a plan of small linear algebra, ``WIDTH`` points at a time.

An address counts lanes in one block of memory. A matrix of A's size starts at address 0.
The short inner loops are written with ``while``: LLVM would unroll a ``for``, which is slower.
"""

from typing import Any

import numpy as np

from pde_pareto.model import Array
from pde_pareto.reduction.lanes import WIDTH, absolute, inlined, misalignment, pointer, splat
from pde_pareto.runtime.jit import compiled, subroutine

# A step is (operation, target, a, b). SCALE and ADD give target = a * b and target += a * b for
# a number a and a vector b; TIMES and PLUS do so for two numbers, and SIZE and PLUS_SIZE with the
# product's absolute value. APPLY's a is a matrix's index.
SCALE, ADD, TIMES, PLUS, SIZE, PLUS_SIZE, DOT, APPLY, SOLVE, SOLVE_TRANSPOSED = range(10)

# The backward error of elimination without pivoting is within |L| |U| / |A| roundings, in the
# Frobenius norm. A point is refused beyond this ratio. A small pivot counts twice in it.
GROWTH = 1e6
_PLAIN_SPACE = 2**21 * WIDTH  # numbers that NumPy holds at a time, times the lanes


def run_plainly(table: Array, inputs: int, constants: Array, *rest: Any) -> None:
    """``run`` in NumPy, with pivoting."""
    matrices, norms, used, _, steps, outputs, places, space, results, trusted = rest
    points, size = table.shape[1], matrices.shape[1]
    for some in np.array_split(np.arange(points), 1 + points * len(space) // _PLAIN_SPACE):
        memory = np.zeros((len(space) // WIDTH, len(some)))
        memory[inputs - len(constants) : inputs] = constants[:, None]
        memory[inputs : inputs + len(table)] = table[:, some]
        A = np.tensordot(table[: len(norms), some].T, matrices[: len(norms), :used, :used], 1)
        for operation, target, a, b in steps.tolist():
            if operation == APPLY:
                memory[target : target + size] = matrices[a] @ memory[b : b + size]
            elif operation == DOT:
                memory[target] = np.einsum("ib,ib->b", memory[a : a + size], memory[b : b + size])
            elif operation in (SOLVE, SOLVE_TRANSPOSED):
                matrix = A if operation == SOLVE else A.swapaxes(1, 2)
                right = memory[a : a + used].T[..., None]
                memory[target : target + used] = np.linalg.solve(matrix, right)[..., 0].T
            else:
                length = size if operation in (SCALE, ADD) else 1
                product = memory[a] * memory[b : b + length]
                memory[target : target + length] += abs(product) if operation >= SIZE else product
        results[places[:, :1] * points + places[:, 1:2] * some + places[:, 2:]] = memory[outputs]
        trusted[some] = np.isfinite(memory[outputs]).all(axis=0)


@compiled(nogil=True, plain=run_plainly)
def run(
    table: Array,
    inputs: int,
    constants: Array,
    matrices: Array,
    norms: Array,
    used: int,
    symmetric: bool,
    steps: Array,
    outputs: Array,
    places: Array,
    space: Array,
    results: Array,
    trusted: Array,
) -> None:
    """Fill ``results``, and ``trusted`` with whether a point's are finite and accurate.

    The constants go to the addresses just below ``inputs``, and the table's rows from there on.
    The first rows weight the first matrices, which have these ``norms``, and A is their sum.
    Matrices and vectors are padded with zeros, from the size that is ``used`` to an even one.
    Output i of point b goes to ``places[i, 0] * B + places[i, 1] * b + places[i, 2]``.
    """
    points, size = table.shape[1], matrices.shape[1]
    space = space[misalignment(space) :]
    memory, numbers = pointer(space, splat(0.0)), pointer(space, 0.0)
    entries, written, given = pointer(matrices, 0.0), pointer(results, 0.0), pointer(table, 0.0)
    for i in range(len(constants)):
        memory[inputs - len(constants) + i] = splat(constants[i])

    for first in range(0, points, WIDTH):
        count = min(WIDTH, points - first)
        for row in range(len(table)):
            for lane in range(WIDTH):
                source = row * points + first + min(lane, count - 1)
                numbers[(inputs + row) * WIDTH + lane] = given[source]
        limit = splat(0.0)
        for t in range(len(norms)):
            part = memory[inputs + t] * splat(GROWTH * norms[t])
            limit = limit + part * part
        margin = limit - _factorise(memory, size, used, entries, inputs, len(norms), symmetric)
        for s in range(len(steps)):
            _step(memory, size, entries, steps[s, 0], steps[s, 1], steps[s, 2], steps[s, 3])

        for i in range(len(outputs)):
            address, width = outputs[i], places[i, 1]
            margin = margin + memory[address] * splat(0.0)  # NaN, unless the output is finite
            start = places[i, 0] * points + width * first + places[i, 2]
            for lane in range(count):
                written[start + width * lane] = numbers[address * WIDTH + lane]
        memory[0] = margin
        for lane in range(count):
            trusted[first + lane] = numbers[lane] >= 0


@subroutine
def _step(
    memory: Any, size: int, entries: Any, operation: int, target: int, a: int, b: int
) -> None:
    if operation == SCALE:
        factor = memory[a]
        for i in range(size):
            memory[target + i] = factor * memory[b + i]
    elif operation == ADD:
        factor = memory[a]
        for i in range(size):
            memory[target + i] = memory[target + i] + factor * memory[b + i]
    elif operation == TIMES:
        memory[target] = memory[a] * memory[b]
    elif operation == PLUS:
        memory[target] = memory[target] + memory[a] * memory[b]
    elif operation == SIZE:
        memory[target] = absolute(memory[a] * memory[b])
    elif operation == PLUS_SIZE:
        memory[target] = memory[target] + absolute(memory[a] * memory[b])
    elif operation == DOT:
        even = odd = splat(0.0)
        for i in range(0, size, 2):
            even = even + memory[a + i] * memory[b + i]
            odd = odd + memory[a + i + 1] * memory[b + i + 1]
        memory[target] = even + odd
    elif operation == APPLY:
        _apply(memory, size, entries, a * size * size, b, target)
    else:
        _solve(memory, size, a, target, operation == SOLVE_TRANSPOSED)


@subroutine
def _apply(memory: Any, size: int, entries: Any, matrix: int, x: int, target: int) -> None:
    """Four rows at a time share each load of x. Past the end, the last two are done again."""
    for i in range(0, size, 4):
        far = min(i + 2, size - 2)
        upper, lower = matrix + i * size, matrix + far * size
        s0 = s1 = s2 = s3 = splat(0.0)
        for j in range(size):
            factor = memory[x + j]
            s0 = s0 + splat(entries[upper + j]) * factor
            s1 = s1 + splat(entries[upper + size + j]) * factor
            s2 = s2 + splat(entries[lower + j]) * factor
            s3 = s3 + splat(entries[lower + size + j]) * factor
        memory[target + i], memory[target + i + 1] = s0, s1
        memory[target + far], memory[target + far + 1] = s2, s3


@subroutine
def _factorise(
    memory: Any, size: int, used: int, entries: Any, thetas: int, terms: int, symmetric: bool
) -> Any:
    """Assemble A and factorise it, two rows and columns at a time. Returns |L|^2 |U|^2.

    L and U share their place, and the diagonal holds the reciprocals of U's.
    """
    stride = size + 1  # an odd one spreads a column over the cache's sets
    lower, upper = splat(1.0), splat(0.0)
    for k in range(0, size, 2):
        at = k * stride + k
        pivot, right, below, last = _schur(memory, size, entries, thetas, terms, k, k, k)
        inverse = splat(1.0) / pivot
        below = below * inverse
        last = last - below * right if k + 1 < used else pivot
        other = splat(1.0) / last
        memory[at], memory[at + 1] = inverse, right
        memory[at + stride], memory[at + stride + 1] = below, other
        lower = lower + below * below
        upper = upper + (pivot * pivot + right * right + last * last)
        for j in range(k + 2, size, 2):
            a, b, c, d = _schur(memory, size, entries, thetas, terms, k, j, k)
            c, d = c - below * a, d - below * b
            at = k * stride + j
            memory[at], memory[at + 1], memory[at + stride], memory[at + stride + 1] = a, b, c, d
            upper = upper + (a * a + b * b + c * c + d * d)
            if symmetric:
                a, b, c, d = a * inverse, c * other, b * inverse, d * other
            else:
                a, b, c, d = _schur(memory, size, entries, thetas, terms, j, k, k)
                a, c = a * inverse, c * inverse
                b, d = (b - a * right) * other, (d - c * right) * other
            at = j * stride + k
            memory[at], memory[at + 1], memory[at + stride], memory[at + stride + 1] = a, b, c, d
            lower = lower + (a * a + b * b + c * c + d * d)
    return lower * upper


@inlined
def _schur(
    memory: Any, size: int, entries: Any, thetas: int, terms: int, i: int, j: int, done: int
) -> tuple[Any, Any, Any, Any]:
    """The 2 x 2 block of A at (i, j), by rows, after the elimination of ``done`` unknowns."""
    stride = size + 1
    a = b = c = d = splat(0.0)
    at = i * size + j
    while at < terms * size * size:
        theta = memory[thetas]
        a, b = a + splat(entries[at]) * theta, b + splat(entries[at + 1]) * theta
        c, d = c + splat(entries[at + size]) * theta, d + splat(entries[at + size + 1]) * theta
        at, thetas = at + size * size, thetas + 1
    row, column = i * stride, j
    while column < done * stride:
        top, bottom = memory[row], memory[row + stride]
        left, right = memory[column], memory[column + 1]
        a, b, c, d = a - top * left, b - top * right, c - bottom * left, d - bottom * right
        row, column = row + 1, column + stride
    return a, b, c, d


@subroutine
def _solve(memory: Any, size: int, source: int, x: int, transposed: bool) -> None:
    stride = size + 1
    down, right = (1, stride) if transposed else (stride, 1)
    for i in range(0, size, 2):
        at, first, second = i * down, memory[source + i], memory[source + i + 1]
        j, diagonal = 0, i * (stride + 1)
        while at < diagonal:
            first = first - memory[at] * memory[x + j]
            second = second - memory[at + down] * memory[x + j]
            at, j = at + right, j + 1
        if transposed:
            first = first * memory[at]
            second = (second - memory[at + down] * first) * memory[at + down + right]
        else:
            second = second - memory[at + down] * first
        memory[x + i], memory[x + i + 1] = first, second
    for i in range(size - 1, 0, -2):
        at, first, second = i * down + (size - 1) * right, memory[x + i], memory[x + i - 1]
        j, diagonal = size - 1, i * (stride + 1)
        while at > diagonal:
            first = first - memory[at] * memory[x + j]
            second = second - memory[at - down] * memory[x + j]
            at, j = at - right, j - 1
        if transposed:
            second = second - memory[at - down] * first
        else:
            first = first * memory[at]
            second = (second - memory[at - down] * first) * memory[at - down - right]
        memory[x + i], memory[x + i - 1] = first, second
