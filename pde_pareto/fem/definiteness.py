"""Proofs that a matrix is semidefinite, from its element matrices and no global factorisation.

``v . A v`` is the sum of the elements' ``v_e . K_e v_e``, so A is semidefinite if they all are, and
stays so when Dirichlet conditions remove unknowns. The converse does not hold.

An element matrix has a null space, which rounding blurs. So the test is a Cholesky factorisation of
its symmetric part plus ``8 n eps s`` on the diagonal, where n is its number of rows, eps is
2.2e-16, and s is the sum of its terms' largest entries (in a mixed space, within the block of the
row's field). That is of the size of the rounding errors in A itself.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from pde_pareto.fem.elements import Elements, Geometry, Group
from pde_pareto.model import Array
from pde_pareto.runtime.jit import compiled

_SHIFT = 8 * np.finfo(float).eps
_ENTRIES = 2**16  # of the element matrices that are held at a time


def is_semidefinite(group: Group, geometry: Geometry) -> bool:
    """Whether a sum is positive semidefinite on each of this rank's cells, and inner facets."""
    on_cells = [term for term in group if term[1].cells.shape[1] == 1]
    across: dict[bytes, Group] = {}
    for term in group:
        if term[1].cells.shape[1] > 1:
            across.setdefault(term[1].cells.tobytes(), []).append(term)
    parts = filter(None, [on_cells, *across.values()])
    return all(_have_cholesky_factors(*K) for part in parts for (K,) in _sums([part], geometry))


def dominates(product: Group, term: Group, geometry: Geometry) -> bool:
    """Whether ``(v . term w)^2 <= (v . product v) (w . product w)`` on all this rank's cells."""
    if any(elements.cells.shape[1] > 1 for _, elements in (*product, *term)):
        return False
    return all(
        _have_cholesky_factors(np.block([[X, 2 * A], [0 * A, X]]), np.tile(sizes + more, 2))
        for (X, sizes), (A, more) in _sums([product, term], geometry)
    )


def element_matrices(elements: Elements, geometry: Geometry, which: slice | Array) -> Array:
    """(m, n, n), before any transformation of the unknowns, which changes no sign."""
    address, *of_each, constants, fields = elements
    cells, facets, permutations, coefficients = (array[which] for array in of_each)
    matrices = np.zeros((len(cells), len(fields), len(fields)))
    points = geometry.points.take(geometry.nodes.take(cells, axis=0), axis=0)
    _tabulate(address, matrices, coefficients, constants, points, facets, permutations)
    return matrices


def _sums(groups: Sequence[Group], geometry: Geometry) -> Iterator[list[tuple[Array, Array]]]:
    """For some cells at a time, each group's matrices (m, n, n) and their rows' sizes (m, n).

    An outer facet is added to its cell. Integrals on inner facets must all have the same ones.
    """

    def places(elements: Elements) -> tuple[Array, Array]:
        cells = elements.cells
        own = cells[:, 0].astype(np.int64) if cells.shape[1] == 1 else np.arange(len(cells))
        order = np.argsort(own, kind="stable")
        return order, own[order]

    fields = groups[0][0][1].fields
    n, terms = len(fields), [[(*term, *places(term[1])) for term in group] for group in groups]
    step = 1 + _ENTRIES // n**2
    last = max(at.max(initial=-1) for group in terms for *_, at in group)
    for start in range(0, last + 1, step):
        sums = [(np.zeros((step, n, n)), np.zeros((step, n))) for _ in groups]
        for group, (total, sizes) in zip(terms, sums, strict=True):
            for weight, elements, order, at in group:
                some = slice(*np.searchsorted(at, [start, start + step]))
                matrices = element_matrices(elements, geometry, order[some])
                _add(total, sizes, at[some] - start, float(weight), matrices, fields)
        yield sums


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
def _add(
    total: Array, sizes: Array, places: Array, weight: float, matrices: Array, fields: Array
) -> None:
    n = len(fields)
    largest = np.empty(n)
    for e, place in enumerate(places):
        for i in range(n):
            largest[i] = 0.0
        for i in range(n):
            for j in range(n):
                entry = weight * matrices[e, i, j]
                total[place, i, j] += entry
                if fields[i] == fields[j] and abs(entry) > largest[fields[i]]:
                    largest[fields[i]] = abs(entry)
        for i in range(n):
            sizes[place, i] += largest[fields[i]]


@compiled()
def _have_cholesky_factors(matrices: Array, sizes: Array) -> bool:
    """Of each symmetric part with its shift. Overwrites the matrices."""
    n = sizes.shape[1]
    for e, K in enumerate(matrices):
        for i in range(n):
            for j in range(i, n):
                K[i, j] = (K[i, j] + K[j, i]) / 2
        for i in range(n):
            pivot = K[i, i] + _SHIFT * n * sizes[e, i]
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
