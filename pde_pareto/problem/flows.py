"""What leaves through a face: heat, or in elasticity the force on what lies outside."""

from typing import Any

import numpy as np
import ufl
from dolfinx import fem, la

from pde_pareto.model import Array
from pde_pareto.problem.parts import Part, among
from pde_pareto.problem.weak_form import LoadCase, Terms, WeakForm


def flow(form: WeakForm, face: Part, case: int = 0, axis: int | None = None) -> list[Any]:
    """Functionals of the state, whose sum is the flow. Collective.

    Where the state is prescribed, that is the residual of the weak form, tested with a function
    that is 1 there. So the flows balance the sources to rounding, on any mesh.
    """
    own = form.by_case[case]
    is_held = among(face.entities, own.fixed(axis))
    terms = _by_conditions(own, face.subset(~is_held), _constant(own, axis))
    if axis is None:
        normal = ufl.FacetNormal(face.mesh)
        terms += [
            (face.without_inner().beside(region), ufl.dot(velocity, normal) * own.state)
            for region, velocity in own.advection
        ]
    groups = [terms]
    if (held := face.subset(is_held)).count:
        groups += _by_residual(own, held, axis)
    forms = (form.integrated([term for term in group if term[0].count]) for group in groups)
    return [each for each in forms if isinstance(each, ufl.Form) and not each.empty()]


def _by_conditions(case: LoadCase, face: Part, test: Any) -> Terms:
    """What the fluxes, transfers and the like take out of some facets, weighted by ``test``."""
    return [
        (part.subset(among(part.entities, face.entities)), integrand)
        for part, integrand in case.residual(test)
        if part.kind == "face"
    ]


def _by_residual(case: LoadCase, face: Part, axis: int | None) -> list[Terms]:
    """In groups that are integrated as the equation is, so that they get its quadrature rules."""
    space, entities = case.form.space, np.unique(case.fixed(axis))
    inner = np.intersect1d(np.concatenate([value.part.inner for value, _ in case.held]), entities)
    everywhere = Part(face.mesh, "face", face.name, entities, inner)
    mine, all_held = _facets_at_nodes(face, space), _facets_at_nodes(everywhere, space)
    weight = fem.Function(space)
    shares = mine / np.maximum(all_held, 1)
    weight.x.array[case.component(axis) :: space.dofmap.index_map_bs] = shares

    reaction = [(part, -integrand) for part, integrand in case.residual(weight)]
    split = len(case.operator) if case.form.is_linear else 0
    # Conditions on held facets are overridden, but stand in the residual.
    groups = [reaction[:split], reaction[split:], _by_conditions(case, everywhere, weight)]
    if face.ranks.max(((shares > 0) & (shares < 1)).any()):
        # The gradient says how a node that other held faces have too divides its flow.
        share, normal = case.of(weight), ufl.FacetNormal(face.mesh)
        share = share if axis is None else share[axis]
        others = everywhere.subset(~among(entities, face.entities))
        groups.append([])
        for region, current in case.currents:
            vector = (
                current
                if axis is None
                else -ufl.as_vector([current[axis, j] for j in range(len(normal))])
            )
            groups[-1] += [
                (part.without_inner().beside(region), factor * ufl.dot(vector, normal))
                for part, factor in ((face, 1 - share), (others, -share))
            ]
    return groups


def _facets_at_nodes(face: Part, space: Any) -> Array:
    """For each node of the space, ghosts too, how many of the face's facets have it."""
    counts, layout = la.vector(space.dofmap.index_map), space.dofmap.dof_layout
    cells, local = face.sides
    for facet in np.unique(local):
        columns = layout.entity_closure_dofs(face.dimension, facet)
        np.add.at(counts.array, space.dofmap.list[cells[local == facet]][:, columns], 1)
    counts.scatter_reverse(la.InsertMode.add)
    counts.scatter_forward()
    return counts.array.copy()


def _constant(case: LoadCase, axis: int | None) -> Any:
    """The test function that is 1 in one component of one case."""
    shape = case.form.state.ufl_shape
    unit = np.eye(int(np.prod(shape)))[case.component(axis)].reshape(shape)
    return ufl.as_tensor(unit.tolist()) if shape else ufl.as_ufl(1.0)
