"""Proofs that a matrix is semidefinite, from its element matrices and no global factorisation.

``v . A v`` is the sum of the elements' ``v_e . K_e v_e``, so A is semidefinite if they all are, and
stays so when Dirichlet conditions remove unknowns. The converse does not hold.

An element matrix has a null space, which rounding blurs. So the test is a Cholesky factorisation of
its symmetric part plus ``8 n eps s`` on the diagonal, where n is its number of rows, eps is
2.2e-16, and s is its largest entry (in a mixed space, within the block of the row's field). That
is of the size of the rounding errors in A itself.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from pde_pareto.fem.elements import Elements, Geometry, Group
from pde_pareto.model import Array
from pde_pareto.runtime.jit import compiled
from pde_pareto.runtime.ranks import Ranks

_SHIFT = 8 * np.finfo(float).eps
_ENTRIES = 2**16  # of the element matrices that are held at a time


def sign(groups: Sequence[Group], geometry: Geometry, ranks: Ranks) -> int:
    """1 or -1 if all elements are positive or negative semidefinite, and else 0. Collective."""
    for candidate in (1, -1):
        if not ranks.max(not all(_is_positive(group, geometry, candidate) for group in groups)):
            return candidate
    return 0


def element_matrices(elements: Elements, geometry: Geometry, which: slice) -> Array:
    """(m, n, n), before any transformation of the unknowns, which changes no sign."""
    address, *of_each, constants, fields = elements
    cells, facets, permutations, coefficients = (array[which] for array in of_each)
    matrices = np.zeros((len(cells), len(fields), len(fields)))
    points = geometry.points.take(geometry.nodes.take(cells, axis=0), axis=0)
    _tabulate(address, matrices, coefficients, constants, points, facets, permutations)
    return matrices


def _is_positive(group: Group, geometry: Geometry, factor: float) -> bool:
    fields, count = group[0][1].fields, len(group[0][1].cells)
    step = 1 + _ENTRIES // len(fields) ** 2
    for start in range(0, count, step):
        which = slice(start, start + step)
        parts = (factor * w * element_matrices(elements, geometry, which) for w, elements in group)
        if not _have_cholesky_factors(sum(parts, next(parts)), fields):
            return False
    return True


@intrinsic
def _call(typing: Any, address: Any, arguments: Any) -> Any:
    """Call a C function that returns nothing with a tuple of addresses."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer, count = ir.IntType(8).as_pointer(), len(arguments)
        kind = ir.FunctionType(ir.VoidType(), [pointer] * count).as_pointer()
        each = (builder.extract_value(values[1], i) for i in range(count))
        builder.call(
            builder.inttoptr(values[0], kind), [builder.inttoptr(a, pointer) for a in each]
        )

    return types.void(address, arguments), build


@compiled()
def _tabulate(
    address: int,
    matrices: Array,
    coefficients: Array,
    constants: Array,
    points: Array,
    facets: Array,
    permutations: Array,
) -> None:
    for e in range(len(matrices)):
        arguments = (
            matrices[e].ctypes.data,
            coefficients[e].ctypes.data,
            constants.ctypes.data,
            points[e].ctypes.data,
            facets[e].ctypes.data,
            permutations[e].ctypes.data,
            0,  # no custom data, which FFCx before 0.10 does not read
        )
        _call(address, arguments)  # type: ignore[call-arg]


@compiled()
def _have_cholesky_factors(matrices: Array, fields: Array) -> bool:
    """Of each symmetric part with its shift. Overwrites the matrices."""
    n = len(fields)
    largest = np.empty(n)
    for K in matrices:
        for i in range(n):
            largest[i] = 0.0
        for i in range(n):
            for j in range(i, n):
                K[i, j] = (K[i, j] + K[j, i]) / 2
                if fields[i] == fields[j]:
                    largest[fields[i]] = max(largest[fields[i]], abs(K[i, j]))
        for i in range(n):
            pivot = K[i, i] + _SHIFT * n * largest[fields[i]]
            if not pivot >= 0:
                return False
            for j in range(i + 1, n):
                if K[i, j] != 0:
                    if pivot == 0:
                        return False
                    ratio = K[i, j] / pivot
                    for k in range(j, n):
                        K[j, k] -= ratio * K[i, k]
    return True
