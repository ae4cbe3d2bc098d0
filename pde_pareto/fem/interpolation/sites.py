"""The values of fields at the points where dolfinx evaluates a coefficient. All is collective.

A *site* is one row of such values. Each rank gets the same distinct sites in the same order, which
a hash of the values decides. So the first few are a fair sample, on any partition of the mesh.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pde_pareto.fem.compat import evaluate, interpolation_points
from pde_pareto.fem.dirichlet import BoundaryTerm, is_nodal
from pde_pareto.fem.integrals import Region
from pde_pareto.fem.interpolation.coefficients import Scalar, selected
from pde_pareto.fem.jit import compile_expression
from pde_pareto.fem.sums import Unsplittable
from pde_pareto.model import Array
from pde_pareto.runtime.ranks import Ranks

# isort: split
import basix
import ufl

_MOST_SITES = 200_000
_CHUNK = 500_000  # points that are evaluated at a time
_GOLDEN = 0x9E3779B97F4A7C15  # a multiplier that mixes bits well


def of_region(fields: Sequence[Scalar], region: Region, entities: Array, mesh: Any) -> Array:
    """At the quadrature points of this rank's entities, as ``Assembler.entities`` lists them."""
    if region.kind not in ("cell", "exterior_facet", "interior_facet"):
        raise Unsplittable(
            f"A coefficient in an integral over {region.kind} entities cannot be interpolated. "
            "Write it as a function of the parameters times a function of position."
        )
    points = _quadrature_points(region, mesh)
    if region.kind == "interior_facet":
        blocks = _on_both_sides(fields, points, entities.reshape(-1, 2, 2), mesh)
    else:
        listed = entities if region.kind == "cell" else entities.reshape(-1, 2)
        blocks = _evaluated(_unsided(fields), points, listed, mesh)
    return _shared(blocks, len(fields), mesh)


def of_boundary(fields: Sequence[Scalar], term: BoundaryTerm) -> Array:
    """At the points that a Dirichlet value is interpolated at."""
    space, dofmap = term.space, term.space.dofmap
    held = term.prescribed.reshape(-1, dofmap.bs).any(axis=1)[dofmap.list]
    cells = np.flatnonzero(held.any(axis=1))
    blocks = _evaluated(_unsided(fields), interpolation_points(space), cells, space.mesh)
    values = np.concatenate([block.reshape(-1, len(fields)) for block in blocks])
    # Only a nodal unknown has a point of its own. For others, all points of the cell may count.
    kept = values[held[cells].ravel()] if is_nodal(space) else values
    return _shared(iter([kept]), len(fields), space.mesh)


def _quadrature_points(region: Region, mesh: Any) -> Array:
    cell = basix.CellType[mesh.topology.cell_type.name]
    if region.kind != "cell":
        cell = basix.cell.subentity_types(cell)[-2][0]
    scheme = region.metadata.get("quadrature_rule", "default")
    if cell == basix.CellType.point:
        return np.zeros((1, 0))
    if scheme == "custom":
        return np.asarray(region.metadata["quadrature_points"], float)
    if scheme == "vertex":
        return np.array(basix.geometry(cell))
    rule = basix.quadrature.string_to_type(scheme)
    return np.array(basix.make_quadrature(cell, region.metadata["quadrature_degree"], rule=rule)[0])


def _unsided(fields: Sequence[Scalar]) -> list[Any]:
    return [selected(node, component, "") for node, component, _ in fields]


def _evaluated(scalars: list[Any], points: Array, entities: Array, mesh: Any) -> Iterator[Array]:
    """Blocks (entities, points, scalars)."""
    expression = compile_expression(ufl.as_vector(scalars), points, mesh, Ranks(mesh.comm))
    for some in np.array_split(entities, 1 + len(entities) * len(points) // _CHUNK):
        values = evaluate(expression, mesh, some) if len(some) else np.empty(0)
        yield values.reshape(len(some), len(points), len(scalars))


def _on_both_sides(
    fields: Sequence[Scalar], points: Array, pairs: Array, mesh: Any
) -> Iterator[Array]:
    """Which side of a facet is "+" depends on the partition, so each takes both roles."""
    count, minus = len(fields), np.array([side == "-" for _, _, side in fields])
    scalars = [*_unsided(fields), *ufl.SpatialCoordinate(mesh)]
    sides = [_evaluated(scalars, points, pairs[:, side], mesh) for side in (0, 1)]
    for one, other in zip(*sides, strict=True):
        # The two cells list a facet's points in different orders.
        distances = sum(
            np.square(one[:, :, None, axis] - other[:, None, :, axis])
            for axis in range(count, len(scalars))
        )
        matched = np.take_along_axis(other, np.argmin(distances, axis=2)[..., None], axis=1)
        yield np.where(minus, matched[..., :count], one[..., :count])
        yield np.where(minus, one[..., :count], matched[..., :count])


def _shared(blocks: Iterator[Array], width: int, mesh: Any) -> Array:
    sites = np.empty((0, width))
    for block in blocks:
        sites = _first(np.vstack([sites, block.reshape(-1, width)]))
    ranks = Ranks(mesh.comm)
    return sites if ranks.size == 1 else _first(ranks.gather(sites))


def _first(sites: Array) -> Array:
    """Sites that agree in single precision count as one: the least value of each field."""
    keys = np.zeros(len(sites), np.uint64)
    with np.errstate(over="ignore"):
        for column in (sites.T + 0.0).astype(np.float32):
            keys = (keys + np.ascontiguousarray(column).view(np.uint32)) * np.uint64(_GOLDEN)
            keys ^= keys >> np.uint64(29)
    order = np.argsort(keys)
    starts = np.unique(keys[order], return_index=True)[1]
    return np.minimum.reduceat(sites[order], starts)[:_MOST_SITES] if len(sites) else sites
