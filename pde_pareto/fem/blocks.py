"""The fields of a mixed space as blocks of the operator. Collective over the system's owners."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from pde_pareto.affine import Blocks
from pde_pareto.fem.compat import collapse
from pde_pareto.fem.discretisation import Discretisation
from pde_pareto.fem.matrices import SparseMatrix, combine
from pde_pareto.model import Array

# A field is a multiplier where its own diagonal is below so many times its Schur complement's.
_WEAK = 10.0


def blocks_of(model: Discretisation) -> Blocks:
    """Collective over the mesh's ranks too."""
    operator, bounds, owners = model.operator, model.bounds, model.operator.owners
    local = np.zeros(len(model.problem.state.x.array))
    for count, places in enumerate(_places(model.problem.space), 1):
        local[places] = count - 1
    fields = model.numbering.restricted(local).round().astype(int)
    weights = bounds.values([term.theta for term in operator.terms], bounds.reference)
    matrix = combine(weights, operator.matrices)
    diagonal, sizes = abs(matrix.diagonal), owners.sum(np.bincount(fields, minlength=count))
    squares = SparseMatrix(sparse.csr_array(matrix.rows.power(2)), owners, False)
    inverse = np.divide(1.0, diagonal, np.zeros(len(diagonal)), where=diagonal > 0)

    multipliers, scale = np.zeros(count, bool), diagonal.copy()
    for field in range(count * (count > 1)):
        # Two weakly held fields look alike from either side. The smaller is the multiplier.
        larger = (sizes > sizes[field]) | ((sizes == sizes[field]) & (np.arange(count) < field))
        own, schur = fields == field, squares.apply(inverse * larger[fields])
        multipliers[field] = (
            2 * owners.sum((own & (diagonal <= _WEAK * schur)).sum()) > sizes[field]
        )
        scale[own] += schur[own] * multipliers[field]
    # Advection and a resonant cell may leave a diagonal entry far below the rest of its row.
    within = [squares.apply(1.0 * (fields == field)) for field in range(count)]
    scale = np.maximum(scale, np.sqrt(np.choose(fields, within)))
    scale = np.where(scale > 0, scale, np.sqrt(squares.apply(np.ones(len(scale)))))
    return Blocks(fields, multipliers, scale, operator.solver.solve)


def _places(space: Any) -> Iterator[Array | slice]:
    """The entries of a Function that belong to each field."""
    if not space.ufl_element().is_mixed:
        yield collapse(space)[1] if space.component() else slice(None)
        return
    for index in range(space.num_sub_spaces):
        yield from _places(space.sub(index))
