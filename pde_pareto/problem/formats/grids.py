"""Formats whose groups are whole-numbered attributes of the cells: XDMF, VTU and dolfin's XML."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pde_pareto.errors import ProblemError
from pde_pareto.model import Array
from pde_pareto.problem.formats.reading import two_meshes
from pde_pareto.problem.mesh.draft import UNGROUPED, Block, Draft
from pde_pareto.problem.mesh.shapes import SHAPES

_PHYSICAL = "gmsh:physical"
_BOOKKEEPING = {
    *("gmsh:geometrical", "vtkOriginalCellIds", "vtkGhostType", "vtkBlockColors"),
    *("GlobalElementId", "PedigreeElementId"),
}


class Grid(NamedTuple):
    name: str
    points: Array | None  # None for those of the first grid
    elements: list[tuple[str, Array]]
    attributes: dict[str, Array]  # a value for each element, through all blocks


def candidates(names: Iterable[str], tags: Sequence[str]) -> list[str]:
    """The attributes that may number groups. ``tags`` is the user's choice."""
    names = set(names)
    return sorted(
        names & set(tags or ([_PHYSICAL] if _PHYSICAL in names else names - _BOOKKEEPING))
    )


def drafted(grids: Iterable[Grid], tags: Sequence[str]) -> tuple[Draft, dict[int, str]]:
    """The first grid's mesh with the groups of all, and the attribute used for each dimension."""
    grids = list(grids)
    if not grids or (points := grids[0].points) is None:
        raise ProblemError("It holds no grid with a topology and a geometry. Write the mesh to it.")
    draft, found = Draft(points), dict[int, dict[str, list[Block]]]()
    for grid in grids:
        rows = _rows(points if grid.points is None else grid.points, points)
        if (rows < 0).any() and _dimension(grid) >= _dimension(grids[0]):
            raise two_meshes(map(_described, (grids[0], grid)))
        numbers, start = dict(_numbers(grid)), 0
        for shape, nodes in grid.elements:
            if nodes.min(initial=0) < 0:
                raise ValueError("a node's number is negative")
            nodes = rows[nodes]
            if (nodes < 0).any():
                raise ProblemError(
                    f"{(nodes < 0).any(axis=1).sum():,} elements of the grid {grid.name!r} have a "
                    "node that is not in the mesh. Export the two from one mesh."
                )
            for name, values in numbers.items():
                block = Block(shape, nodes, values[start : start + len(nodes)].reshape(len(nodes)))
                found.setdefault(block.dimension, {}).setdefault(name, []).append(block)
            if not numbers:
                draft.add(shape, nodes)
            start += len(nodes)
    if missing := set(tags).difference(*found.values()):
        raise ProblemError(
            f"It has no whole-numbered cell attribute {min(missing)!r} for mesh.tags."
        )
    chosen = {dimension: _chosen(by_name) for dimension, by_name in found.items()}
    for dimension, name in chosen.items():
        draft.blocks += _unsigned(found[dimension].pop(name), name == _PHYSICAL)
        for blocks in found[dimension].values():
            for block in blocks:
                draft.add(block.shape, block.nodes)
    return draft, chosen


def _dimension(grid: Grid) -> int:
    return max((SHAPES[shape].dimension for shape, _ in grid.elements), default=0)


def _described(grid: Grid) -> str:
    return f"{grid.name!r} of {sum(len(nodes) for _, nodes in grid.elements):,} cells"


def _rows(places: Array, points: Array) -> Array:
    """Where the points of a further grid are among those of the first, or -1."""
    if places is points or np.array_equal(places, points):
        return np.arange(len(points))
    from scipy.spatial import KDTree  # slow to import

    common = min(places.shape[1], points.shape[1])
    distance, rows = KDTree(points[:, :common]).query(places[:, :common])
    return np.where(distance <= 1e-7 * np.ptp(points, axis=0).max(), rows, -1)


def _numbers(grid: Grid) -> Iterator[tuple[str, Array]]:
    for name, values in grid.attributes.items():
        if values.size == len(values) and np.array_equal(values, np.round(values)):
            # Untagged entities often carry the largest number of their type.
            tagged = np.abs(values.ravel().astype(float)) < 2**31 - 1
            numbers = np.where(tagged, values.ravel(), 0).astype(np.int64)
            yield name, np.where(tagged, numbers, UNGROUPED)


def _chosen(by_name: dict[str, list[Block]]) -> str:
    """An attribute for the facets may be filled up with 0 or -1 on the cells, and the reverse."""
    telling = [
        name
        for name, blocks in by_name.items()
        if not all(np.isin(block.groups, (0, -1, UNGROUPED)).all() for block in blocks)
    ]
    if len(telling) > 1:
        raise ProblemError(
            f"Each of {', '.join(map(repr, sorted(telling)))} could number the groups of the "
            "same elements. In [mesh], list those to use for cells and facets: tags = [...]."
        )
    return min(telling or by_name)


def _unsigned(blocks: list[Block], by_gmsh: bool) -> list[Block]:
    """gmsh gives -n to a curve or surface that is reversed in group n, so the two are one group.

    Salome's numbers are negative throughout, and stay. So does -1, unless gmsh is known to have
    written it, since others use it for elements in no group.
    """
    keys = np.concatenate([block.groups for block in blocks])
    negative = set(keys[(keys < 0) & (keys != UNGROUPED)].tolist())
    reversed_ = {key for key in negative if by_gmsh or (keys == -key).any()}
    if reversed_ == {-1} and not by_gmsh:
        return blocks
    return [
        block._replace(groups=block.groups * np.where(np.isin(block.groups, [*reversed_]), -1, 1))
        for block in blocks
    ]
