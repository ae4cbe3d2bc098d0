"""A state as arrays in VTK's layout, and as a file for ParaView. All is collective."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pde_pareto.errors import ProblemError
from pde_pareto.fem.cases import of_case
from pde_pareto.fem.compat import dolfinx
from pde_pareto.fem.dirichlet import is_nodal
from pde_pareto.fem.jit import interpolate
from pde_pareto.fem.problem import Problem
from pde_pareto.model import Array
from pde_pareto.runtime.ranks import Ranks
from pde_pareto.runtime.storage import PathLike, atomically

# isort: split
import ufl

# VTK's straight cells, which more programs read than its Lagrange cells of degree 1.
_STRAIGHT = {"interval": 3, "triangle": 5, "quadrilateral": 9, "tetrahedron": 10, "hexahedron": 12}


class Sample(NamedTuple):
    cells: Array  # for each cell, the number of its points and then their indices
    cell_types: Array
    points: Array  # (m, 3)
    values: Array  # (m,) or (m, components)


def sample(problem: Problem, u: Any, state: Any, ranks: Ranks) -> Sample:
    """The state on the shaped part, or its first field or load case, on every rank."""
    *grid, fields = _sampled(problem, u, state, ranks)
    return Sample(grid[0], grid[1], grid[2], fields[0])


def export(problem: Problem, u: Any, state: Any, path: PathLike, ranks: Ranks) -> None:
    if Path(path).suffix.lower() != ".vtu":
        raise ProblemError(
            f"The state is exported as VTK, so {path} must end in .vtu. For other formats, pass "
            "FullModel.state(u) to a writer of dolfinx.io."
        )
    cells, cell_types, points, fields = _sampled(problem, u, state, ranks)
    with ranks.together():
        if ranks.rank == 0:
            import pyvista

            grid = pyvista.UnstructuredGrid(cells, cell_types, points)
            for name, values in zip(problem.cases or range(len(fields)), fields, strict=True):
                if values.shape[1:] == (2,):  # ParaView warps by three components only
                    values = np.pad(values, ((0, 0), (0, 1)))
                grid.point_data[problem.unknown + f"_{name}" * (len(fields) > 1)] = values
            with atomically(path) as scratch:
                scratch.touch()  # VTK does not say why it cannot write
                grid.save(scratch)


def degree_of(space: Any) -> int:
    """That of the Lagrange element which can show both a function and the mesh."""
    curved = space.mesh.ufl_domain().ufl_coordinate_element().degree
    return max(space.ufl_element().embedded_superdegree, curved, 1)


def fields_of(problem: Problem) -> list[Any]:
    """The state's load cases, or the fields of a mixed one, or else the state."""
    if problem.cases:
        return [of_case(problem.state, case) for case in range(len(problem.cases))]
    return [*ufl.split(problem.state)] if problem.space.ufl_element().is_mixed else [problem.state]


def _sampled(
    problem: Problem, u: Any, state: Any, ranks: Ranks
) -> tuple[Array, Array, Array, list[Array]]:
    mesh, element, degree = (
        problem.space.mesh,
        problem.space.ufl_element(),
        degree_of(problem.space),
    )
    family = "Lagrange" if element.sobolev_space == ufl.H1 else "DG"

    def nodal(field: Any) -> Any:
        if field is problem.state and is_nodal(problem.space) and element.degree == degree:
            return state
        space = dolfinx.fem.functionspace(mesh, (family, degree, field.ufl_shape))
        return interpolate(field, space, ranks)

    with problem.at(u, state.x.array):
        fields = [*map(nodal, fields_of(problem))]
        position = None if problem.position is None else nodal(problem.position)

    from dolfinx.plot import vtk_mesh

    space = fields[0].function_space
    cells, cell_types, points = vtk_mesh(space)
    if position is not None:
        # Its space may number the nodes in another order.
        moved = position.x.array.reshape(len(points), -1)[position.function_space.dofmap.list]
        points[space.dofmap.list, : moved.shape[2]] = moved
    index_map = space.dofmap.index_map
    cells = cells.reshape(-1, 1 + space.dofmap.list.shape[1]).astype(np.int64)
    nodes = index_map.local_to_global(cells[:, 1:].astype(np.int32).ravel())
    cells[:, 1:] = nodes.reshape(cells[:, 1:].shape)
    if degree == 1:
        cell_types[:] = _STRAIGHT[mesh.topology.cell_name()]
    owned = slice(index_map.size_local)
    values = []
    for field in fields:
        block = field.function_space.dofmap.index_map_bs
        values.append(ranks.gather(field.x.array.reshape((-1, block) if block > 1 else -1)[owned]))
    cell_types = ranks.gather(cell_types.astype(np.uint8))
    return ranks.gather(cells).ravel(), cell_types, ranks.gather(points[owned]), values
