"""Defects that a solver takes without complaint, and answers with a plausible wrong number."""

import warnings

import basix
import numpy as np
from scipy import sparse

from pde_pareto.errors import ProblemError
from pde_pareto.model import Array
from pde_pareto.problem.mesh.cells import Cells, determinants
from pde_pareto.problem.mesh.shapes import SHAPES, facets_of, reference, sizes

#: Facets touch if they are nearer than this share of their cell's height.
TOUCHING = 1e-3
_SAMPLE = 1000
_MEASURES = ("number", "length", "area", "volume")


def check(cells: Cells, *, seams: bool) -> None:
    """Refuse flat and overlapping cells; warn of tangled ones and, if asked, of seams."""
    if (flat := cells.volumes == 0).any():
        raise ProblemError(
            f"It has {flat.sum():,} degenerate cell(s) {_where(cells, flat)}. Mesh it again."
        )
    tangled, facets = _tangled(cells), cells.facets
    outer = np.flatnonzero(facets.sharing == 1)
    owners, sides = facets.cell[outer], facets.side[outer]
    # A probe just outside an outer facet finds a cell that touches it, or that overlaps its own.
    beyond = np.empty((len(outer), cells.dimension))
    for side, facet in enumerate(facets_of(cells.shape)):
        middle = reference(cells.shape)[facet].mean(axis=0)
        place = middle + 2 * TOUCHING * (middle - cells.centre)
        beyond[sides == side] = cells.mapped(owners[sides == side], place)
    rim = np.unique(owners)
    sample = rim[:: len(rim) // _SAMPLE + 1]
    probes = np.vstack([beyond, cells.mapped(sample, cells.centre)])
    touching, covered = np.split(
        cells.holders(probes, np.append(owners, sample)) >= 0, [len(outer)]
    )
    pieces = _pieces(cells)

    overlapping = np.zeros(len(cells.nodes), bool)
    # Only a body's exact copy overlaps without touching. If the two are all there is, a sample of
    # the cells' centres finds it.
    if touching.any() or covered.any() or pieces > 1:
        overlapping[rim] = cells.holders(cells.mapped(rim, cells.centre), rim) >= 0
    overlapping[facets.cell[(facets.sharing > 2) | (np.abs(facets.balance) > 1)]] = True
    if overlapping.any():
        raise ProblemError(_overlap(cells, overlapping))
    if tangled.any():
        share = np.abs(cells.volumes[tangled]).sum() / np.abs(cells.volumes).sum()
        _warn(
            f"{tangled.sum():,} of the mesh's {len(tangled):,} cells are tangled, "
            f"{100 * share:.2g}% of its {_MEASURES[cells.dimension]}, {_where(cells, tangled)}: "
            "their Jacobian changes sign, so results there are wrong. Mesh finer where the "
            "boundary is curved, or set Mesh.HighOrderOptimize = 2 in gmsh."
        )
    if seams:
        _warn_of_seams(cells, cells.vertices(outer[touching]), pieces)


def warn_of_lost_facets(group: str, lost: list[Array], total: int) -> None:
    """``lost`` has the coordinates (count, vertices, dimension) of each shape of facet."""
    dimension = lost[0].shape[2]
    size = sum(sizes(corners).sum() for corners in lost)
    measure = f", of {_MEASURES[dimension - 1]} {size:.3g}," if dimension > 1 else ""
    places = np.vstack([corners.reshape(-1, dimension) for corners in lost])
    _warn(
        f"{sum(map(len, lost)):,} of the {total:,} facets of the group {group!r}{measure} belong "
        f"to no cell and are left out, {_span(places)}. Make them part of the body before "
        "meshing: BooleanFragments in gmsh."
    )


def coincident(points: Array, edges: Array) -> Array:
    """For each point, the first of those that lie at its place. ``edges`` set the tolerance."""
    from scipy.spatial import KDTree  # slow to import

    lengths = sizes(points[edges])
    reach = TOUCHING * lengths[lengths > 0].min(initial=np.ptp(points))
    pairs = KDTree(points).query_pairs(reach, output_type="ndarray")
    labels = _components(len(points), *pairs.T)[1]
    return np.unique(labels, return_index=True)[1][labels]


def _tangled(cells: Cells) -> Array:
    """The cells whose Jacobian has both signs on a lattice of points."""
    if cells.is_affine:
        return np.zeros(len(cells.nodes), bool)
    steps = 1 if cells.nodes.shape[1] == SHAPES[cells.shape].vertices else 6 - cells.dimension
    lattice = basix.create_lattice(
        basix.CellType[cells.shape], steps, basix.LatticeType.equispaced, True
    )
    found = []
    for chunk in map(determinants, cells.jacobians(np.vstack([lattice, cells.centre]))):
        least, most = chunk.min(axis=1), chunk.max(axis=1)
        found.append(np.minimum(-least, most) > 1e-6 * (most - least))
    return np.concatenate(found)


def _overlap(cells: Cells, seen: Array) -> str:
    """Only the overlap's rim was seen. Its size is estimated from the cells within that."""
    rim = cells.points[cells.nodes[seen]].reshape(-1, cells.dimension)
    centres = cells.mapped(np.arange(len(seen)), cells.centre)
    near = np.flatnonzero(((rim.min(axis=0) <= centres) & (centres <= rim.max(axis=0))).all(axis=1))
    stride = len(near) // 20_000 + 1
    sample = near[::stride]
    holders = cells.holders(centres[sample], sample) if len(sample) else sample
    twice, volumes = sample[holders >= 0], np.abs(cells.volumes)
    # Of two cells at one place, the smaller says more of the overlap's extent.
    shares = (1 + np.sign(volumes[holders[holders >= 0]] - volumes[twice])) / 2
    size, count = stride * shares @ volumes[twice], stride * len(twice)
    if size:
        twice = twice[shares > 0]
    else:
        twice, size, count = seen, volumes[seen].sum() / 2, seen.sum()
    return (
        f"About {count:,} of its {len(seen):,} cells overlap others, so that a part "
        f"of {_MEASURES[cells.dimension]} {size:.2g} would count twice, {_where(cells, twice)}. "
        "If bodies overlap, cut one out of the other before meshing: BooleanFragments in gmsh. If "
        "the file holds two meshes, or cells are folded over, mesh it again into a new file."
    )


def _pieces(cells: Cells) -> int:
    """How many share no node."""
    nodes = cells.nodes[:, : SHAPES[cells.shape].vertices]
    links = nodes[:, :1].repeat(nodes.shape[1] - 1), nodes[:, 1:].ravel()
    return int(
        np.count_nonzero(np.bincount(_components(len(cells.points), *links)[1][nodes[:, 0]]))
    )


def _warn_of_seams(cells: Cells, seam: Array, pieces: int) -> None:
    """Parts that touch but were meshed apart look whole, and are insulated from each other."""
    sentences = []
    if pieces > 1:
        sentences.append(f"The mesh falls into {pieces:,} pieces that share no nodes.")
    advice = "If they should touch, join them before meshing: BooleanFragments in gmsh."
    if len(seam):
        corners, measure = cells.points[seam], _MEASURES[cells.dimension - 1]
        size = f" of {measure} {sizes(corners).sum() / 2:.3g}" if cells.dimension > 1 else ""
        sentences.append(
            f"The mesh has a seam{size} {_span(corners.reshape(-1, cells.dimension))}, where "
            f"{len(seam):,} facets touch other cells without sharing their nodes."
        )
        advice = (
            'In [mesh], seams = "join" merges doubled nodes, and "keep" accepts a crack. Sides '
            "that do not match must be joined before meshing: BooleanFragments in gmsh."
        )
    if sentences:
        _warn(" ".join([*sentences, "Nothing passes from one side to the other.", advice]))


def _components(count: int, starts: Array, ends: Array) -> tuple[int, Array]:
    from scipy.sparse.csgraph import connected_components  # slow to import

    links = sparse.coo_matrix((np.ones(len(starts), bool), (starts, ends)), shape=(count, count))
    return connected_components(links, directed=False)


def _where(cells: Cells, rows: Array) -> str:
    return _span(cells.points[cells.nodes[rows]].reshape(-1, cells.dimension))


def _span(places: Array) -> str:
    """
    >>> _span(np.array([[1, 0], [1, 0.5]]))
    'at x = 1, 0 <= y <= 0.5'
    """
    places = np.where(np.abs(places) > 1e-12 * np.abs(places).max(), places, 0)
    ends = [(f"{column.min():.6g}", f"{column.max():.6g}") for column in places.T]
    spans = zip("xyz", ends, strict=False)
    return "at " + ", ".join(
        f"{x} = {a}" if a == b else f"{a} <= {x} <= {b}" for x, (a, b) in spans
    )


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=1)
