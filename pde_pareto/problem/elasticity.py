"""The [elasticity] table and its supports and loads."""

from dataclasses import replace

import numpy as np
import ufl
from dolfinx.mesh import entities_to_geometry

from pde_pareto.forms import elasticity
from pde_pareto.problem.fields import Fields
from pde_pareto.problem.parameters import COORDINATES
from pde_pareto.problem.parts import Part, among
from pde_pareto.problem.table import Entry, refuse
from pde_pareto.problem.weak_form import WeakForm

_CONDITIONS = ("clamped", "roller", "displacement", "traction", "pressure", "spring")


def read_elasticity(table: Entry, boundary: Entry, fields: Fields) -> WeakForm:
    """Collective."""
    keys = table.table("plane", "young", "poisson", "body_force")
    dimension = fields.geometry.dimension
    if dimension == 1:
        raise table.error("Elasticity needs a 2D or 3D mesh. For a rod, use [equation].")
    if dimension == 3:
        refuse([keys["plane"]], "The mesh is 3D, so there is no plane model to choose. Remove it.")
    plane_stress = dimension == 2 and keys["plane"].choice("stress", "strain") == "stress"
    form = WeakForm(fields, (dimension,))
    _add_materials(form, keys["young"], keys["poisson"], plane_stress)
    for entry, region in fields.by_region(keys["body_force"]):
        form.loads.append((region, elasticity.force(fields.vector(entry, region), form.v)))

    sprung = False
    for face, condition in form.faces(boundary, *_CONDITIONS):
        _add_supports(form, face, condition)
        _add_loads(form, face, condition)
        sprung |= bool(condition["spring"])
    if not (form.bcs or sprung):
        raise table.error(
            "The operator is singular: nothing holds the body. In [boundary], give a face "
            "clamped = true, a roller, a displacement or a spring."
        )
    return form


def _add_materials(form: WeakForm, young: Entry, poisson: Entry, plane_stress: bool) -> None:
    fields = form.fields
    moduli = fields.everywhere(young, "Young's modulus")
    ratios = fields.everywhere(poisson, "Poisson's ratio")
    for modulus in moduli:
        advice = "Young's modulus must be positive everywhere within the bounds."
        fields.require(modulus, lambda values: values > 0, advice)
    for ratio in ratios:
        advice = "Poisson's ratio must lie above -1 and below 0.5."
        fields.require(ratio, lambda values: (values > -1) & (values < 0.5), advice)
    for modulus in moduli:
        for ratio in ratios:
            cells = modulus.part.entities[among(modulus.part.entities, ratio.part.entities)]
            if (region := replace(modulus.part, entities=cells)).count:
                lame = elasticity.lame(modulus.ufl, ratio.ufl, plane_stress=plane_stress)
                form.operator.append((region, elasticity.stiffness(*lame, form.y, form.v)))


def _add_supports(form: WeakForm, face: Part, condition: dict[str, Entry]) -> None:
    axes = COORDINATES[: form.geometry.dimension]
    clamped, roller, displacement = (condition[key] for key in _CONDITIONS[:3])
    held: list[tuple[int, Entry, Part]] = []
    if clamped.flag():
        held += [(axis, Entry(0, clamped.key), face) for axis in range(len(axes))]
    if roller.flag():
        held += [(axis, Entry(0, roller.key), part) for axis, part in _by_normal(face, roller)]
    if displacement.is_table:
        entries = displacement.table(*axes).values()
        held += [(axis, entry, face) for axis, entry in enumerate(entries) if entry]
    elif displacement:
        what = f"a list of {len(axes)} components, or a table of some of them, such as {{ x = 0 }}"
        held += [
            (axis, entry, face) for axis, entry in enumerate(displacement.items([len(axes)], what))
        ]
    for axis, entry, part in held:
        form.prescribe(form.fields.scalar(entry, part), axis)


def _add_loads(form: WeakForm, face: Part, condition: dict[str, Entry]) -> None:
    fields, (traction, pressure, spring) = form.fields, (condition[key] for key in _CONDITIONS[3:])
    for entry in filter(None, (traction, pressure, spring)):
        form.acts_on(face, entry)
    if traction:
        form.loads.append((face, elasticity.force(fields.vector(traction, face), form.v)))
    if pressure:
        if face.inner_count:
            raise pressure.error("An interior facet has no outward normal. Give a traction.")
        normal = ufl.FacetNormal(face.mesh)
        load = elasticity.pressure(fields.scalar(pressure, face).ufl, normal, form.v)
        form.loads.append((face, load))
    if spring:
        k = fields.scalar(spring, face)
        fields.require(k, lambda values: values >= 0, "A spring's stiffness must not be negative.")
        form.operator.append((face, elasticity.spring(k.ufl, form.y, form.v)))


def _by_normal(face: Part, roller: Entry) -> list[tuple[int, Part]]:
    """The pieces of a face that are normal to each axis."""
    nodes = np.empty((0, 1, 3))
    if len(face.entities):  # dolfinx 0.9 divides by their number
        nodes = face.mesh.geometry.x[entities_to_geometry(face.mesh, face.dimension, face.entities)]
    extent = np.ptp(nodes, axis=1)[:, : face.dimension + 1]
    flat = extent <= 1e-6 * extent.max(axis=1, keepdims=True)
    if slanted := face.ranks.sum((~flat.any(axis=1)).sum()):
        raise roller.error(
            f"A roller holds the displacement along an axis, but {slanted:,} facets of the {face} "
            "are normal to none. Rotate the mesh, or prescribe a displacement."
        )
    pieces = (replace(face, entities=face.entities[column]) for column in flat.T)
    return [(axis, piece) for axis, piece in enumerate(pieces) if piece.count]
