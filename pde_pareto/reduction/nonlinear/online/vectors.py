"""Compiled loops over vectors: instructions, products and a small LU factorisation."""

import math
from functools import partial
from typing import Any

import numpy as np

from pde_pareto.model import Array
from pde_pareto.runtime.jit import subroutine

#: An instruction's operation is its place here.
OPERATIONS = (
    *("add", "sub", "mul", "div", "neg", "sqrt", "where", "abs", "sign", "min", "max", "lt", "le"),
    *("gt", "ge", "eq", "ne", "and", "or", "not", "pow", "exp", "log", "sin", "cos", "tan", "asin"),
    *("acos", "atan", "atan2", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "erf"),
)
_ADD, _SUB, _MUL, _DIV, _NEG, _SQRT, _WHERE, _ABS, _SIGN, _MIN, _MAX, _LT, _LE = range(13)
_GT, _GE, _EQ, _NE, _AND, _OR, _NOT, _POW, _EXP, _LOG, _SIN, _COS, _TAN, _ASIN = range(13, 27)
_ACOS, _ATAN, _ATAN2, _SINH, _COSH, _TANH, _ASINH, _ACOSH, _ATANH = range(27, 36)

# Sums may be reordered, which lets them use SIMD registers. NaN keeps its meaning.
summing = partial(subroutine, fastmath={"reassoc", "contract"})


@subroutine
def execute(code: Array, memory: Array) -> None:
    """An instruction is (operation, length, target, a, b, c), with addresses of vectors."""
    for line in range(len(code)):
        operation, length, target = code[line, 0], code[line, 1], memory[code[line, 2] :]
        a, b, c = memory[code[line, 3] :], memory[code[line, 4] :], memory[code[line, 5] :]
        if operation == _MUL:
            for s in range(length):
                target[s] = a[s] * b[s]
        elif operation == _ADD:
            for s in range(length):
                target[s] = a[s] + b[s]
        elif operation == _SUB:
            for s in range(length):
                target[s] = a[s] - b[s]
        elif operation == _DIV:
            for s in range(length):
                target[s] = a[s] / b[s]
        elif operation == _NEG:
            for s in range(length):
                target[s] = -a[s]
        elif operation == _SQRT:
            for s in range(length):
                target[s] = np.sqrt(a[s])
        elif operation == _WHERE:
            for s in range(length):
                target[s] = b[s] if a[s] else c[s]
        else:
            for s in range(length):
                target[s] = _function(operation, a[s], b[s])


@subroutine
def _function(operation: int, a: float, b: float) -> Any:
    if operation == _POW:
        return np.power(a, b)
    if operation == _EXP:
        return np.exp(a)
    if operation == _LOG:
        return np.log(a)
    if operation == _ABS:
        return abs(a)
    if operation == _SIGN:
        return np.sign(a)
    if operation <= _MAX:
        return np.minimum(a, b) if operation == _MIN else np.maximum(a, b)
    if operation <= _NE:
        return 1.0 * (a < b, a <= b, a > b, a >= b, a == b, a != b)[operation - _LT]
    if operation <= _NOT:
        return 1.0 * ((a != 0) & (b != 0), (a != 0) | (b != 0), a == 0)[operation - _AND]
    if operation <= _TAN:
        return np.sin(a) if operation == _SIN else np.cos(a) if operation == _COS else np.tan(a)
    if operation <= _ACOS:
        return np.arcsin(a) if operation == _ASIN else np.arccos(a)
    if operation <= _ATAN2:
        return np.arctan(a) if operation == _ATAN else np.arctan2(a, b)
    if operation <= _COSH:
        return np.sinh(a) if operation == _SINH else np.cosh(a)
    if operation <= _ASINH:
        return np.tanh(a) if operation == _TANH else np.arcsinh(a)
    if operation <= _ATANH:
        return np.arccosh(a) if operation == _ACOSH else np.arctanh(a)
    return math.erf(a)


@summing
def clear(target: Array) -> None:
    for s in range(len(target)):
        target[s] = 0.0


@summing
def total(a: Array) -> float:
    result = 0.0
    for s in range(len(a)):
        result += a[s]
    return result


@summing
def dot(a: Array, b: Array) -> float:
    """Over the length of ``a``."""
    result = 0.0
    for s in range(len(a)):
        result += a[s] * b[s]
    return result


@summing
def add(target: Array, factor: float, a: Array) -> None:
    for s in range(len(target)):
        target[s] += factor * a[s]


@summing
def add_product(target: Array, a: Array, b: Array) -> None:
    for s in range(len(target)):
        target[s] += a[s] * b[s]


@summing
def add_form(target: Array, share: float, e: Array, a: Array, b: Array, c: Array, d: Array) -> None:
    for s in range(len(target)):
        target[s] += share * e[s] * (a[s] * b[s] + c[s] * d[s])


@summing
def add_rows(target: Array, factors: Array, rows: Array) -> None:
    """``target += factors @ rows``, four rows at a time."""
    whole = len(factors) // 4 * 4
    for m in range(0, whole, 4):
        f0, f1, f2, f3 = factors[m], factors[m + 1], factors[m + 2], factors[m + 3]
        r0, r1, r2, r3 = rows[m], rows[m + 1], rows[m + 2], rows[m + 3]
        for s in range(len(target)):
            target[s] += f0 * r0[s] + f1 * r1[s] + f2 * r2[s] + f3 * r3[s]
    for m in range(whole, len(factors)):
        add(target, factors[m], rows[m])


@summing
def dots(target: Array, a: Array, rows: Array) -> None:
    """``target = rows @ a``, over the lengths of those two. Past the end, rows are done again."""
    last = len(target) - 1
    for m in range(0, len(target), 4):
        m1, m2, m3 = min(m + 1, last), min(m + 2, last), min(m + 3, last)
        r0, r1, r2, r3 = rows[m], rows[m1], rows[m2], rows[m3]
        t0 = t1 = t2 = t3 = 0.0
        for s in range(len(a)):
            t0, t1, t2, t3 = (
                t0 + a[s] * r0[s],
                t1 + a[s] * r1[s],
                t2 + a[s] * r2[s],
                t3 + a[s] * r3[s],
            )
        target[m], target[m1], target[m2], target[m3] = t0, t1, t2, t3


@summing
def three_dots(first: Array, second: Array, third: Array, columns: Array, rows: Array) -> None:
    """``dots`` for the three ``columns``, which share each load of the rows."""
    last, (a, b, c) = len(first) - 1, (columns[0], columns[1], columns[2])
    for m in range(0, len(first), 3):
        m1, m2 = min(m + 1, last), min(m + 2, last)
        r0, r1, r2 = rows[m], rows[m1], rows[m2]
        a0 = a1 = a2 = b0 = b1 = b2 = c0 = c1 = c2 = 0.0
        for s in range(len(a)):
            a0, a1, a2 = a0 + a[s] * r0[s], a1 + a[s] * r1[s], a2 + a[s] * r2[s]
            b0, b1, b2 = b0 + b[s] * r0[s], b1 + b[s] * r1[s], b2 + b[s] * r2[s]
            c0, c1, c2 = c0 + c[s] * r0[s], c1 + c[s] * r1[s], c2 + c[s] * r2[s]
        first[m], first[m1], first[m2] = a0, a1, a2
        second[m], second[m1], second[m2] = b0, b1, b2
        third[m], third[m1], third[m2] = c0, c1, c2


@subroutine
def factorise(matrix: Array, pivots: Array) -> int:
    """LU in place, of a matrix stored by columns. Returns the determinant's sign, or 0."""
    size, sign = len(matrix), 1
    for k in range(size):
        column, best = matrix[k], k
        for i in range(k + 1, size):
            if abs(column[i]) > abs(column[best]):
                best = i
        pivot, pivots[k] = column[best], best
        if not 0 < abs(pivot) < np.inf:
            return 0
        if (pivot < 0) != (best != k):
            sign = -sign
        for j in range(size):
            matrix[j, k], matrix[j, best] = matrix[j, best], matrix[j, k]
        for i in range(k + 1, size):
            column[i] /= pivot
        for j in range(k + 1, size):
            add(matrix[j, k + 1 :], -matrix[j, k], column[k + 1 :])
    return sign


@subroutine
def solve(factors: Array, pivots: Array, x: Array) -> None:
    for k in range(len(x)):
        x[k], x[pivots[k]] = x[pivots[k]], x[k]
    for k in range(len(x)):
        add(x[k + 1 :], -x[k], factors[k, k + 1 :])
    for k in range(len(x) - 1, -1, -1):
        x[k] /= factors[k, k]
        add(x[:k], -x[k], factors[k])
