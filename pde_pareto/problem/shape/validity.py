"""Whether every shape within the bounds is a valid mesh. That is sampled, and collective."""

import numpy as np

from pde_pareto.expressions.tree import evaluate_all
from pde_pareto.model import Array
from pde_pareto.problem.parameters import Parameters
from pde_pareto.problem.parts import Part
from pde_pareto.problem.shape.motion import Motion
from pde_pareto.problem.shape.quadrature import points_in
from pde_pareto.problem.shape.zones import DISTORTED, Zone

_FLAT = 1e-9  # a cell that keeps no more of its volume has collapsed
_WORK = 1_000_000  # points times samples


def most_distorted(
    motion: Motion, zones: list[Zone], labels: Array, parameters: Parameters
) -> dict[str, float]:
    """The design that distorts a cell most. One that inverts a cell is refused."""
    domain, ranks, d = motion.geometry.domain, motion.geometry.ranks, motion.dimension
    own = labels[domain.entities]
    points = points_in(domain.subset(own == DISTORTED), at_vertices=True)
    undo = np.linalg.inv(points.tangents(motion.points))
    entries = [entry for zone in zones for row in zone.gradient for entry in row]
    count = np.clip(_WORK // (1 + ranks.sum(undo.size) // d**2), 8, 256)
    designs, worst = parameters.designs(motion.parameters, int(count)), []
    for u in designs:
        uniform = np.reshape(evaluate_all(entries, u), (-1, 1, d, d))
        varying = points.tangents(motion.moved(motion.points, u)) @ undo if len(undo) else undo
        with np.errstate(invalid="ignore"):
            volumes = [np.linalg.det(gradients) for gradients in (uniform, varying)]
        bad = [~(each > _FLAT).all(axis=1) for each in volumes]
        if inverted := ranks.sum(bad[0][own[own != DISTORTED]].sum() + bad[1].sum()):
            raise motion.entry.error(
                f"This shape inverts or flattens {inverted:,} cells{_at(u)}. Narrow the bounds, "
                "or spread the displacement over more of the mesh."
            )
        ratios = [
            (np.linalg.norm(gradients, axis=(2, 3)) ** d / volume) if d > 1 else volume
            for gradients, volume in zip((uniform, varying), volumes, strict=True)
        ]
        worst.append(max(ratio.max(initial=0.0) for ratio in ratios))
    return designs[int(ranks.max(worst).round(9).argmax())]


def check_radius(motion: Motion, parameters: Parameters) -> None:
    """In a body of revolution, nothing may cross the axis or leave it."""
    near = 1e-9 * np.ptp(motion.geometry.corners, axis=0).max()
    on_axis = motion.points[:, 0] <= near
    for u in parameters.designs(motion.parameters, 8):
        radii = motion.moved(motion.points, u)[:, 0]
        if motion.geometry.ranks.max((radii < -near).any() or (radii[on_axis] > near).any()):
            raise motion.entry.error(
                f"This shape takes nodes across the axis x = 0, or away from it{_at(u)}. Let the "
                "displacement along x vanish on the axis, or narrow the bounds."
            )


def tilts(motion: Motion, face: Part, axis: int, parameters: Parameters) -> bool:
    """Whether some shape turns facets that are normal to this axis."""
    points = points_in(face)
    for u in parameters.designs(motion.parameters, 8):
        squares = points.normal_squares(motion.moved(motion.points, u))
        if face.ranks.max((squares[..., axis, axis] < 1 - 1e-9).any()):
            return True
    return False


def _at(u: dict[str, float]) -> str:
    return " at " + ", ".join(f"{name} = {value:.6g}" for name, value in u.items()) if u else ""
