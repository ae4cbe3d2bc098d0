"""From a probe to a ``Peak``: its nodes, and the fields there as rows of a matrix. Collective."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pde_pareto.errors import ProblemError
from pde_pareto.expressions.tree import Expression, call, fold, symbol
from pde_pareto.fem.compat import dolfinx, geometry_dofmap
from pde_pareto.fem.general.scalars import Translator, Untranslatable, parameters_of
from pde_pareto.fem.jit import compile_expression
from pde_pareto.fem.numbering import Numbering, cell_numbers
from pde_pareto.fem.probes import Probe
from pde_pareto.fem.problem import Problem
from pde_pareto.fem.split import lowered
from pde_pareto.model import Array
from pde_pareto.peaks import Peak
from pde_pareto.runtime.ranks import Ranks

# isort: split
import basix
import ufl

_ENTRIES = 2**23  # that dolfinx tabulates at a time
_NEAR = 1e-6  # of a cell's size: a point so far outside it still counts as in it
_DIGITS = 9  # to which two nodes must agree to be one


class Sites(NamedTuple):
    """Points of the reference cell, and which of them count in each of this rank's cells."""

    points: Array  # (P, tdim)
    cells: Array  # (C,)
    counted: Array  # (C, P)


def peak_of(
    problem: Problem, name: str, probe: Probe, numbering: Numbering
) -> tuple[Peak, sparse.csr_array]:
    """The peak, and a matrix from a Function's entries to its fields (F * M).

    Each node has its rows on one rank, so the fields are the sum of the ranks' products.
    """
    mesh, state = problem.space.mesh, problem.state
    ranks, translate = Ranks(mesh.comm), Translator(parameters_of(problem), state)
    try:
        formula = translate(lowered(probe.expression))
    except Untranslatable as error:
        raise ProblemError(f"{name!r} cannot be read at nodes: {error}.") from None
    used = {field: own for field, own in translate.fields.items() if own in formula.symbols}
    fields = {own: field.scalar() for field, own in used.items() if field.holds(state)}
    given = {own: field.scalar() for field, own in used.items() if own not in fields}
    if not fields:
        raise ProblemError(f"The expression of {name!r} does not hold the state. Write it in that.")
    if probe.point is not None:
        sites = _around(mesh, probe.point, name, ranks)
    else:
        degree = max(map(_degree, (*fields.values(), *given.values())))
        if mesh.ufl_domain().ufl_coordinate_element().degree > 1:
            # In a curved cell a derivative is no polynomial, and may peak at a mid-side node.
            degree = max(degree, problem.space.ufl_element().embedded_superdegree)
        sites = _within(mesh, probe.measures, degree, name, ranks)

    trial = {state: ufl.TrialFunction(problem.space)}
    linear = ufl.replace(ufl.as_vector([*fields.values()]), trial)
    known = ufl.as_vector([*ufl.SpatialCoordinate(mesh), *given.values()])
    blocks = _tabulated(problem, linear, known, sites, ranks)
    cells, columns, rows = zip(*blocks, strict=True)
    columns, table = np.vstack(columns), sparse.csr_array(sparse.vstack(rows))

    # Cells share a node if its place and its data agree, and its fields for a random state.
    noise = numbering.with_ghosts(np.random.default_rng(ranks.rank).random(table.shape[1]))
    keys = ranks.gather(np.hstack([columns, (table @ noise).reshape(-1, len(fields))]))
    numbers = ranks.gather(cell_numbers(mesh)[np.concatenate(cells)])
    chosen = _distinct(keys, numbers, mesh.geometry.dim)
    start = int(ranks.gather(np.array([len(columns)]))[: ranks.rank].sum())
    mine = np.flatnonzero((chosen >= start) & (chosen < start + len(columns)))
    field = np.arange(len(fields))[:, None]
    moves = (
        (field * len(chosen) + mine).ravel(),
        ((chosen[mine] - start) * len(fields) + field).ravel(),
    )
    shape = len(fields) * len(chosen), table.shape[0]
    table = sparse.csr_array((np.ones(len(moves[0])), moves), shape=shape) @ table

    places, data, _ = np.hsplit(keys[chosen], [mesh.geometry.dim, columns.shape[1]])
    formula, varying = _folded(formula, dict(zip(given, data.T, strict=True)))
    places = np.pad(places, ((0, 0), (0, 3 - places.shape[1])))
    peak = Peak(name, probe.sign, formula, problem.parameter_names, tuple(fields), varying, places)
    return peak.take(np.arange(len(peak))), table


def _degree(field: Any) -> int:
    return int(np.max(ufl.algorithms.estimate_total_polynomial_degree(field)))


def _within(mesh: Any, measures: tuple[Any, ...], degree: int, name: str, ranks: Ranks) -> Sites:
    """The nodes of a Lagrange element of this degree, in some cells or on some facets."""
    topology, top = mesh.topology, mesh.topology.dim
    degree = max(degree, any(measure.integral_type() != "cell" for measure in measures))
    variant = basix.LagrangeVariant.gll_warped
    element = basix.create_element(
        basix.ElementFamily.P, mesh.basix_cell(), degree, variant, discontinuous=not degree
    )
    counted = np.zeros((topology.index_map(top).size_local, len(element.points)), bool)
    for measure in measures:
        dimension = top - (measure.integral_type() != "cell")
        entities = _entities(mesh, measure, dimension, name)
        if dimension == top:
            counted[entities[entities < len(counted)]] = True
            continue
        closures = element.entity_closure_dofs[dimension]
        topology.create_connectivity(top, dimension)
        sides = topology.connectivity(top, dimension).array.reshape(-1, len(closures))
        for facets, nodes in zip(sides[: len(counted)].T, closures, strict=True):
            counted[np.ix_(np.isin(facets, entities), nodes)] = True
    cells = np.flatnonzero(counted.any(axis=1))
    if not ranks.max(len(cells)):
        raise ProblemError(f"The region of {name!r} is empty. Check its tags.")
    return Sites(element.points, cells, counted[cells])


def _entities(mesh: Any, measure: Any, dimension: int, name: str) -> Array:
    topology, tags = mesh.topology, measure.subdomain_data()
    topology.create_connectivity(dimension, topology.dim)
    if measure.subdomain_id() != "everywhere":
        if tags.dim != dimension:
            raise ProblemError(
                f"The measure of {name!r} has mesh tags of dimension {tags.dim}. Give it tags of "
                f"dimension {dimension}."
            )
        return tags.indices[np.isin(tags.values, measure.subdomain_id())]
    everything = np.arange(topology.connectivity(dimension, topology.dim).num_nodes)
    if dimension == topology.dim:
        return everything
    outer = dolfinx.mesh.exterior_facet_indices(topology)
    return outer if measure.integral_type() == "exterior_facet" else np.setdiff1d(everything, outer)


def _around(mesh: Any, point: Array, name: str, ranks: Ranks) -> Sites:
    """The point in each cell that holds it."""
    geometry, top = mesh.geometry, mesh.topology.dim
    if point[geometry.dim :].any() or len(point) < geometry.dim:
        raise ProblemError(
            f"The point of {name!r} needs {geometry.dim} coordinates, as the mesh has."
        )
    point, count = point[: geometry.dim], mesh.topology.index_map(top).size_local
    corners = geometry.x[geometry_dofmap(mesh)[:count], : geometry.dim]
    low, high = corners.min(axis=1), corners.max(axis=1)
    size = (high - low).max(axis=1, keepdims=True)
    element = mesh.ufl_domain().ufl_coordinate_element().sub_elements[0].basix_element
    normals = basix.cell.facet_outward_normals(mesh.basix_cell())
    vertices, facets = basix.geometry(mesh.basix_cell()), basix.topology(mesh.basix_cell())[-2]
    origins = vertices[[facet[0] for facet in facets]]
    found = []
    for cell in np.flatnonzero(((point > low - size / 4) & (point < high + size / 4)).all(axis=1)):
        # Newton's method for the reference point, which ends at once in a straight cell.
        at = vertices.mean(axis=0)
        for _ in range(20):
            value, *slopes = element.tabulate(1, at[None])[:, 0, :, 0] @ (corners[cell] - point)
            at = (at - np.linalg.lstsq(np.transpose(slopes), value, rcond=None)[0]).clip(-1, 2)
        beyond = ((at - origins) * normals).sum(axis=1).max()
        if beyond <= _NEAR and np.linalg.norm(value) <= _NEAR * size[cell, 0]:
            found.append([cell, *at.round(13) + 0.0])
    own = np.reshape(found, (-1, 1 + top))
    points = np.unique(ranks.gather(own[:, 1:].copy()), axis=0)
    if not len(points):
        nodes = geometry.x[:, : len(point)]
        nodes = ranks.gather(nodes[np.linalg.norm(nodes - point, axis=1).argsort()[:1]])
        nearest = nodes[np.linalg.norm(nodes - point, axis=1).argmin()]
        raise ProblemError(
            f"The point {point.tolist()} of {name!r} lies outside the mesh, whose nearest node is "
            f"({', '.join(f'{x:.9g}' for x in nearest)}). Give it in the mesh's coordinates, "
            "before any change of shape."
        )
    return Sites(points, own[:, 0].astype(int), (own[:, None, 1:] == points).all(axis=2))


def _tabulated(
    problem: Problem, linear: Any, known: Any, sites: Sites, ranks: Ranks
) -> Iterator[tuple[Array, Array, sparse.csr_array]]:
    """For blocks of nodes: their cells, what is known there, and the rows of their fields."""
    mesh, dofmap = problem.space.mesh, problem.space.dofmap
    compiled = [compile_expression(part, sites.points, mesh, ranks) for part in (linear, known)]
    width, (fields,) = dofmap.list.shape[1] * dofmap.bs, linear.ufl_shape
    step = max(1, _ENTRIES // (len(sites.points) * fields * width))
    for start in range(0, max(len(sites.cells), 1), step):
        cells, counted = sites.cells[start : start + step], sites.counted[start : start + step]
        entries, values = (
            part.eval(mesh, cells).reshape(*counted.shape, length)[counted]
            if len(cells)
            else np.empty((0, length))
            for part, length in zip(compiled, (fields * width, *known.ufl_shape), strict=True)
        )
        cells = cells.repeat(counted.sum(axis=1))
        unknowns = (dofmap.list[cells, :, None] * dofmap.bs + np.arange(dofmap.bs)).reshape(
            -1, width
        )
        entries = entries.reshape(-1, width)
        entries[np.abs(entries) < 1e-14 * np.abs(entries).max(axis=1, keepdims=True)] = 0
        rows = sparse.csr_array(
            (
                entries.ravel(),
                unknowns.repeat(fields, axis=0).ravel(),
                np.arange(len(entries) + 1) * width,
            ),
            shape=(len(entries), len(problem.state.x.array)),
        )
        rows.eliminate_zeros()
        yield cells, values, rows


def _distinct(keys: Array, numbers: Array, dimension: int) -> Array:
    """One of each set of equal rows, in the order of their places and their cells' numbers."""
    size = np.abs(np.nan_to_num(keys, posinf=0, neginf=0)).max(axis=0)
    size[:dimension] = size[:dimension].max()
    # The offset keeps round numbers, which meshes are full of, away from where rounding changes.
    rounded = np.floor(keys / np.where(size > 0, size, 1) * 10.0**_DIGITS + 0.5437)
    order = np.lexsort([numbers, *rounded.T[:dimension][::-1]])
    return order[np.sort(np.unique(rounded[order], axis=0, return_index=True)[1])]


def _folded(formula: Expression, given: dict[str, Array]) -> tuple[Expression, dict[str, Array]]:
    """The formula with each largest part that holds only data as one symbol, and those data."""
    names: dict[Expression, str] = {}

    def named(node: Expression) -> Expression:
        if node.symbols and node.symbols <= given.keys():
            return symbol(names.setdefault(node, f"\tdata {len(names)}"))
        return node

    def rule(node: Expression, *operands: Expression) -> Expression:
        if node.symbols <= given.keys() or not operands:
            return node
        return call(node.operation, *map(named, operands))

    formula = fold([formula], rule)[0]
    return formula, {name: np.array(node.evaluate(given), float) for node, name in names.items()}
