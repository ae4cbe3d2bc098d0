"""Places on the boundary at which the stress of linear elasticity is infinite."""

from typing import NamedTuple

import numpy as np

from pde_pareto.fem.compat import geometry_dofmap
from pde_pareto.model import Array
from pde_pareto.problem.parts import among
from pde_pareto.problem.weak_form import WeakForm

#: A boundary that turns by less is taken as a curve: a hole of twelve sides turns by 30 degrees.
_SHARP = np.cos(np.radians(35))


class Corner(NamedTuple):
    position: Array
    #: If not, it is where a clamp or a prescribed displacement ends.
    reentrant: bool


def corner_near(form: WeakForm, place: Array) -> Corner | None:
    """One among the boundary's nodes that are nearest to a point of the mesh. Collective."""
    dimension = form.geometry.dimension
    place = place[:dimension]
    facets, insides, clamped = _facets_near(form, place)
    nodes = np.unique(facets.reshape(-1, dimension), axis=0)
    found = []
    for node in nodes[np.argsort(np.linalg.norm(nodes - place, axis=1))[:dimension]]:
        meeting = (facets == node).all(axis=2).any(axis=1)
        if _is_reentrant(facets[meeting] - node, insides[meeting] - node):
            return Corner(node, True)
        if clamped[meeting].any() and not clamped[meeting].all():
            found.append(Corner(node, False))
    return found[0] if found else None


def _facets_near(form: WeakForm, place: Array) -> tuple[Array, Array, Array]:
    """Those of all ranks: their nodes, the centres of their cells, and which are held in full."""
    geometry, boundary = form.geometry, form.geometry.boundary
    ranks, points = geometry.ranks, geometry.mesh.geometry.x[:, : geometry.dimension]
    width = int(ranks.max(boundary.nodes.shape[1]))
    facets = points[boundary.nodes.reshape(-1, width)]
    sizes = np.linalg.norm(np.ptp(facets, axis=1), axis=1)
    near = np.linalg.norm(facets - place, axis=2).min(axis=1) <= sizes
    insides = points[geometry_dofmap(geometry.mesh)[boundary.sides[0][near]]].mean(axis=1)
    held = [among(boundary.entities[near], form.by_case[0].fixed(axis)) for axis in form.axes]
    return ranks.gather(facets[near]), ranks.gather(insides), ranks.gather(np.all(held, axis=0))


def _is_reentrant(facets: Array, insides: Array) -> bool:
    """Of facets that meet at the origin: whether one rises steeply in front of another."""
    # The nearest nodes count most, so that a curved facet gives its tangent plane.
    distances = np.linalg.norm(facets, axis=2, keepdims=True)
    weighted = facets / np.where(distances > 0, distances, 1.0) ** 3
    normals = np.linalg.svd(weighted)[2][:, -1]
    normals *= -np.sign((normals * insides).sum(axis=1, keepdims=True))
    in_front = normals @ facets.mean(axis=1).T > 0
    return bool((in_front & in_front.T & (normals @ normals.T < _SHARP)).any())
