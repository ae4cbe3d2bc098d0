"""From the element types of files to the one type of cell that dolfinx takes."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np

from pde_pareto.errors import ProblemError
from pde_pareto.fem.compat import dolfinx
from pde_pareto.model import Array
from pde_pareto.problem.mesh.draft import Block, Draft
from pde_pareto.problem.mesh.shapes import SHAPES, entities, facets_of, reference, signatures


def uniform_cells(draft: Draft, blocks: list[Block]) -> tuple[Array, list[Block]]:
    """The points, with any new ones at the end, and the cells in one type and in basix's order."""

    def kind(block: Block) -> tuple[str, int]:
        return block.shape, block.nodes.shape[1]

    blocks = [_arranged(draft, _joined(*run)) for _, run in groupby(sorted(blocks, key=kind), kind)]
    if len(blocks) == 1 and kind(blocks[0])[1] in SHAPES[blocks[0].shape].nodes:
        return draft.points, blocks
    orders = {_order(block) for block in blocks}
    if orders not in ({1}, {2}):
        described = " and ".join("{} ({} nodes)".format(*kind(block)) for block in blocks)
        raise ProblemError(
            f"Its cells, {described}, are not supported. Mesh all of it with order 1, or all of it "
            "with order 2: Mesh.ElementOrder in gmsh."
        )
    points = draft.points
    if orders == {2}:
        points, blocks = _completed(points, blocks)
    shapes = {block.shape for block in blocks}
    if len(shapes) > 1 or not SHAPES[blocks[0].shape].nodes:
        blocks = [piece for block in blocks for piece in _simplices(points, block)]
    return points, blocks


def halved(block: Block) -> Block:
    """Quadrilateral facets as the triangles that ``uniform_cells`` makes of them."""
    turns = block.nodes.argmin(axis=1)[:, None] + np.arange(4)
    around = np.take_along_axis(block.nodes, turns % 4, axis=1)
    halves = np.vstack([around[:, [0, 1, 2]], around[:, [0, 2, 3]]])
    return Block("triangle", halves, np.tile(block.groups, 2))


def _joined(*blocks: Block) -> Block:
    nodes = np.vstack([block.nodes for block in blocks]).astype(np.int64)
    return Block(blocks[0].shape, nodes, np.concatenate([block.groups for block in blocks]))


def _supports(shape: str) -> list[list[int]]:
    """For each node of a complete cell of order 2, the vertices in whose middle it lies."""
    faces = entities(shape, 2) if SHAPES[shape].dimension > 1 else []
    inside = [list(range(8))] if shape == "hexahedron" else []
    return [*entities(shape, 0), *entities(shape, 1), *(f for f in faces if len(f) == 4), *inside]


def _order(block: Block) -> int | None:
    """1 or 2, with or without the nodes in faces; None for any other element."""
    vertices, edges = SHAPES[block.shape].vertices, len(entities(block.shape, 1))
    counts = {vertices: 1, vertices + edges: 2, len(_supports(block.shape)): 2}
    return counts.get(block.nodes.shape[1])


def _arranged(draft: Draft, block: Block) -> Block:
    """The nodes in basix's order.

    Programs that write one format disagree on the order of the nodes that are no vertices. So each
    column of them is matched with the edge or face whose middle it is nearest, over many cells.
    """
    shape, count = SHAPES[block.shape], block.nodes.shape[1]
    columns = list(shape.corners)
    if draft.ordering and count in shape.nodes:
        columns = draft.ordering(dolfinx.mesh.to_type(block.shape), count)
    elif _order(block) == 2:
        from scipy.optimize import linear_sum_assignment

        sample = draft.points[block.nodes[:: len(block.nodes) // 500 + 1]]
        supports = _supports(block.shape)[shape.vertices : count]
        middles = np.stack([sample[:, columns][:, s].mean(axis=1) for s in supports], axis=1)
        misfit = ((middles[:, :, None] - sample[:, None, shape.vertices :]) ** 2).sum(axis=3)
        misfit /= misfit.max(axis=(1, 2), keepdims=True) + 1e-300
        columns += list(shape.vertices + linear_sum_assignment(misfit.sum(axis=0))[1])
    else:
        columns += range(shape.vertices, count)
    return block._replace(nodes=block.nodes[:, columns])


def _completed(points: Array, blocks: list[Block]) -> tuple[Array, list[Block]]:
    """Add the nodes in faces and cells that serendipity elements lack, where their map has them."""
    added, keys, complete = [points], [], []
    for block in blocks:
        supports, columns = _supports(block.shape), list(block.nodes.T)
        for column, support in enumerate(supports):
            if column == len(columns):
                edges = [i for i, s in enumerate(supports) if len(s) == 2 and {*s} < {*support}]
                weight = 1 / 2 if len(support) == 4 else 1 / 4
                columns.append(sum(map(len, added)) + np.arange(len(block.nodes)))
                added.append(
                    weight * points[block.nodes[:, edges]].sum(axis=1)
                    - points[block.nodes[:, support]].sum(axis=1) / 4
                )
            if len(support) == 4:
                keys.append([np.abs(signatures(block.nodes[:, support])), columns[column]])
        complete.append(block._replace(nodes=np.column_stack(columns)))
    points = np.vstack(added)
    # The cells on the two sides of a face share its node.
    faces, nodes = np.hstack([np.empty((2, 0), np.int64), *keys])
    _, first, which = np.unique(faces, return_index=True, return_inverse=True)
    shared = np.arange(len(points))
    shared[nodes] = nodes[first][which]
    return points, [block._replace(nodes=shared[block.nodes]) for block in complete]


def _simplices(points: Array, block: Block) -> Iterator[Block]:
    """Join one vertex of each cell to the facets that do not hold it.

    In 3D that is the vertex with the lowest number, and each quadrilateral face is cut through its
    own lowest. Neighbours thus agree, with no new vertices.
    """
    shape, vertices = block.shape, block.nodes[:, : SHAPES[block.shape].vertices]
    if vertices.shape[1] == block.dimension + 1:
        yield block
        return
    apexes = vertices.argmin(axis=1) if block.dimension == 3 else _widest(points[vertices])
    for apex in range(vertices.shape[1]):
        for facet in (facet for facet in facets_of(shape) if apex not in facet):
            if len(facet) < 4:
                yield _simplex(block, apexes == apex, [apex, *facet])
                continue
            diagonals = vertices[:, facet].argmin(axis=1) % 2
            for turn in range(4):
                triangle = [facet[(turn + i) % 4] for i in range(3)]
                yield _simplex(block, (apexes == apex) & (diagonals == turn % 2), [apex, *triangle])


def _widest(corners: Array) -> Array:
    """An end of the diagonal that cuts each quadrilateral into the more equal triangles."""
    x, y = np.moveaxis(corners[:, SHAPES["quadrilateral"].corners, :2], 2, 0)
    before, after = ((np.roll(x, s, axis=1) - x, np.roll(y, s, axis=1) - y) for s in (1, -1))
    areas = after[0] * before[1] - after[1] * before[0]
    around = (areas * np.sign(areas.sum(axis=1, keepdims=True))).argmin(axis=1)
    return np.array(SHAPES["quadrilateral"].corners)[around]


def _simplex(block: Block, chosen: Array, vertices: list[int]) -> Block:
    """The simplex on these vertices of the chosen cells. Of order 2, it has their nodes too."""
    shape, columns = "triangle" if block.dimension == 2 else "tetrahedron", list(vertices)
    if _order(block) == 2:
        corners = reference(block.shape)
        places = np.array([corners[support].mean(axis=0) for support in _supports(block.shape)])
        for a, b in entities(shape, 1):
            middle = (corners[vertices[a]] + corners[vertices[b]]) / 2
            columns.append(int(np.abs(places - middle).sum(axis=1).argmin()))
    return Block(shape, block.nodes[chosen][:, columns], block.groups[chosen])
