"""A problem's pictures at one design, evaluated within each cell so that no peak is smoothed."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.spatial import Delaunay

from pde_pareto.fem.compat import dolfinx
from pde_pareto.fem.jit import compile_expression
from pde_pareto.fem.problem import Picture, Problem
from pde_pareto.fem.vtk import degree_of, fields_of
from pde_pareto.model import Array
from pde_pareto.peaks import Peaks
from pde_pareto.runtime.ranks import Ranks
from pde_pareto.scene import Scene

# isort: split
import basix
import ufl

_CELLS = 2**15  # evaluated at a time


def scenes(problem: Problem, u: Any, state: Any, peaks: Peaks | None, ranks: Ranks) -> list[Scene]:
    """One for each of the problem's pictures, or else for each case of its state. Collective."""
    mesh, pictures = problem.space.mesh, problem.pictures or _of_the_state(problem)
    position = ufl.SpatialCoordinate(mesh) if problem.position is None else problem.position
    d = mesh.geometry.dim
    columns = [*position]
    for picture in pictures:
        columns += [
            picture.value,
            *([0] * d if picture.displacement is None else picture.displacement),
        ]
    asked = [*_maxima(problem, peaks, np.asarray(u, float).reshape(1, -1))]
    places = np.reshape([place[:d] for _, _, place in asked], (-1, d))
    with problem.at(u, state.x.array):
        corners, tops, at_places = _sampled(problem, columns, places, ranks)
    found = []
    for picture, start, top in zip(pictures, range(d, len(columns), 1 + d), tops, strict=True):
        # A maximum of the problem's is one of this field if the field has its value at its place.
        own = (
            (name, row)
            for (name, value, _), rows in zip(asked, at_places, strict=True)
            for row in rows[np.isclose(rows[:, start], value, rtol=1e-6, atol=0)]
        )
        output, peak = max(own, key=lambda pair: pair[1][start], default=("", top))
        moved = slice(start + 1, start + 1 + d)
        labels = picture.name, picture.unit, picture.case, problem.units.get("x", "")
        displacement = None if picture.displacement is None else corners[..., moved]
        found.append(
            Scene(
                *labels,
                corners=corners[..., :d],
                values=corners[..., start],
                displacement=displacement,
                peak=float(peak[start]),
                place=peak[:d],
                shift=peak[moved],
                output=output,
                highest=float(top[start]),
            )
        )
    return found


def _maxima(problem: Problem, peaks: Peaks | None, u: Array) -> Iterator[tuple[str, float, Array]]:
    """The name, the value and the place in the mesh of each largest value over a region."""
    if peaks is None:
        return
    state, probes = peaks.states(u, 0)[:, 0], problem.probes.values()
    for (row, peak), (name, probe) in zip(peaks.parts.items(), probes, strict=True):
        if probe.sign > 0 and probe.point is None:
            (heights,) = peak.heights(u, peaks.fields(row, state))
            yield name, heights.max(), peak.places[heights.argmax()]


def _of_the_state(problem: Problem) -> list[Picture]:
    """A mixed state shows its first field. A vector of the mesh's dimension is a displacement."""
    name, d = problem.unknown, problem.space.mesh.geometry.dim
    unit, fields = problem.units.get(name, ""), fields_of(problem)
    pictures = []
    for case, field in zip(problem.cases or [""], fields, strict=False):
        if field.ufl_shape:
            moves = field.ufl_shape == (d,) and d > 1 and not problem.space.ufl_element().is_mixed
            size = ufl.sqrt(ufl.inner(field, field))
            pictures.append(
                Picture(f"magnitude of {name}", size, unit, case, field if moves else None)
            )
        else:
            pictures.append(Picture(name, field, unit, case))
    return pictures


def _sampled(
    problem: Problem, columns: list[Any], places: Array, ranks: Ranks
) -> tuple[Array, Array, list[Array]]:
    """The columns at the corners of what is drawn, at each picture's top, and at some places."""
    mesh, width, d = problem.space.mesh, len(columns), places.shape[1]
    vector = ufl.as_vector([*columns, *ufl.SpatialCoordinate(mesh)])
    near = 1e-6 * ranks.max(np.ptp(mesh.geometry.x, axis=0).max() if len(mesh.geometry.x) else 0.0)
    met: list[list[Array]] = [[np.empty((0, width))] for _ in places]
    nodes = basix.create_lattice(
        mesh.basix_cell(), degree_of(problem.space), basix.LatticeType.equispaced, True
    )
    expression, patches = compile_expression(vector, nodes, mesh, ranks), _patches(mesh, nodes)
    count = mesh.topology.index_map(mesh.topology.dim).size_local
    drawn, peaks = [np.empty((0, patches[0][1].shape[1], width))], [np.empty((0, width))]
    for start in range(0, count, _CELLS):
        cells = np.arange(start, min(start + _CELLS, count), dtype=np.int32)
        table = expression.eval(mesh, cells).reshape(len(cells), len(nodes), width + d)
        table, unshaped = table[..., :width], table[..., width:]
        for rows, place in zip(met, places, strict=True):
            rows.append(table[(abs(unshaped - place) <= near).all(axis=2)])
        for shown, simplices in patches:
            drawn.append(table[shown[cells]][:, simplices].reshape(-1, *drawn[0].shape[1:]))
        peaks.append(_highest(table.reshape(-1, width), d))
    parts: list[list[Array]] = [drawn, peaks, *met]
    corners, tops, *at_places = (ranks.gather(np.concatenate(part)) for part in parts)
    return corners, _highest(tops, d), at_places


def _highest(rows: Array, d: int) -> Array:
    return rows[np.nan_to_num(rows[:, d :: 1 + d], nan=-np.inf).argmax(axis=0)]


def _patches(mesh: Any, nodes: Array) -> list[tuple[Array, Array]]:
    """For the cell, or in 3D each of its faces: in which cells it is seen, and its triangles."""
    topology, top = mesh.topology, mesh.topology.dim
    count = topology.index_map(top).size_local
    if top < 3:
        line = nodes[:, 0].argsort()
        simplices = (
            Delaunay(nodes).simplices if top == 2 else np.column_stack([line[:-1], line[1:]])
        )
        return [(np.ones(count, bool), simplices)]
    for pair in (2, 3), (3, 2):
        topology.create_connectivity(*pair)
    vertices, faces = basix.geometry(mesh.basix_cell()), basix.topology(mesh.basix_cell())[2]
    sides = topology.connectivity(3, 2).array.reshape(-1, len(faces))[:count]
    outer, patches = np.isin(sides, dolfinx.mesh.exterior_facet_indices(topology)), []
    for face, shown in zip(faces, outer.T, strict=True):
        origin, edges = vertices[face[0]], vertices[face[1:3]] - vertices[face[0]]
        on_it = np.flatnonzero(abs((nodes - origin) @ np.cross(*edges)) < 1e-9)
        patches.append(
            (shown, on_it[Delaunay((nodes[on_it] - origin) @ np.linalg.pinv(edges)).simplices])
        )
    return patches
