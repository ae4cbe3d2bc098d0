"""The [elasticity] table and its supports and loads."""

from typing import Any

import numpy as np
import ufl

from pde_pareto.forms import elasticity
from pde_pareto.problem.cases import Family, Tables
from pde_pareto.problem.parameters import COORDINATES
from pde_pareto.problem.parts import Part
from pde_pareto.problem.table import Entry, refuse
from pde_pareto.problem.weak_form import LoadCase

ELASTICITY = Family(
    "elasticity",
    keys=("unknown", "unit", "plane", "young", "poisson", "body_force", "force"),
    conditions=("clamped", "roller", "displacement", "traction", "force", "pressure", "spring"),
    loads=(("body_force", "traction", "force"), ("pressure",), ("displacement",)),
    applied=("traction", "force", "pressure"),
)


def read_elasticity(tables: Tables, case: LoadCase) -> None:
    """Collective."""
    table, fields = tables.physics, case.fields
    keys = table.table(*ELASTICITY.keys)
    dimension, revolved = fields.geometry.dimension, case.shape.axisymmetric
    if dimension == 1:
        raise table.error("Elasticity needs a 2D or 3D mesh. For a rod, use [equation].")
    plane_stress = False
    if dimension == 3 or revolved:
        body = "The body is one of revolution" if revolved else "The mesh is 3D"
        refuse([keys["plane"]], f"{body}, so there is no plane model to choose. Remove it.")
    else:
        plane_stress = keys["plane"].choice("stress", "strain") == "stress"
    _add_materials(case, keys["young"], keys["poisson"], plane_stress)
    for entry, region in fields.by_region(keys["body_force"]):
        _add_force(case, entry, region, total=False)
    for entry, region in fields.by_region(keys["force"]):
        _add_force(case, entry, region, total=True)

    sprung = False
    for face, condition in case.faces(tables.boundary, *ELASTICITY.conditions):
        _add_supports(case, face, condition)
        _add_loads(case, face, condition)
        sprung |= bool(condition["spring"])
    if not (case.held or sprung):
        raise table.error(
            "The operator is singular: nothing holds the body. In [boundary], give a face "
            "clamped = true, a roller, a displacement or a spring."
        )
    if revolved:
        _hold_axis(case)


def _add_materials(case: LoadCase, young: Entry, poisson: Entry, plane_stress: bool) -> None:
    fields = case.fields
    moduli = [fields.scalar(*piece) for piece in fields.everywhere(young, "Young's modulus")]
    ratios = [fields.scalar(*piece) for piece in fields.everywhere(poisson, "Poisson's ratio")]
    for modulus in moduli:
        advice = "Young's modulus must be positive everywhere within the bounds."
        fields.require(modulus, lambda values: values > 0, advice)
    for ratio in ratios:
        advice = "Poisson's ratio must lie above -1 and below 0.5."
        fields.require(ratio, lambda values: (values > -1) & (values < 0.5), advice)
    radius = ufl.SpatialCoordinate(fields.geometry.mesh)[0] if case.shape.axisymmetric else None
    strain = elasticity.strain(case.state, _hoop_strain(case))
    for modulus in moduli:
        for ratio in ratios:
            if (region := modulus.part.beside(ratio.part)).count:
                lame = elasticity.lame(modulus.ufl, ratio.ufl, plane_stress=plane_stress)
                work = elasticity.stiffness(*lame, case.y, case.v, radius)
                case.operator.append((region, work))
                stress = elasticity.stress(*lame, strain, plane_stress=plane_stress)
                case.currents.append((region, stress))


def _hoop_strain(case: LoadCase) -> Any:
    """The radial displacement over the radius. On the axis, that is its slope."""
    if not case.shape.axisymmetric:
        return 0
    radial, radius = case.state[0], ufl.SpatialCoordinate(case.geometry.mesh)[0]
    if case.geometry.corners[0, 0] > 1e-9 * case.geometry.corners[1, 0]:
        return radial / radius
    return ufl.conditional(case.shape.on_axis, radial.dx(0), radial / radius)


def _add_supports(case: LoadCase, face: Part, condition: dict[str, Entry]) -> None:
    axes = COORDINATES[: case.geometry.dimension]
    clamped, roller, displacement = (condition[key] for key in ELASTICITY.conditions[:3])
    held: list[tuple[int, Entry, Part]] = []
    if clamped.flag():
        held += [(axis, Entry(0, clamped.key), face) for axis in range(len(axes))]
    if roller.flag():
        pieces = _by_normal(case, face, roller)
        held += [(axis, Entry(0, roller.key), part) for axis, part in pieces]
    if displacement.is_table:
        entries = displacement.table(*axes).values()
        held += [(axis, entry, face) for axis, entry in enumerate(entries) if entry]
    elif displacement:
        what = f"a list of {len(axes)} components, or a table of some of them, such as {{ x = 0 }}"
        held += [
            (axis, entry, face) for axis, entry in enumerate(displacement.items([len(axes)], what))
        ]
    for axis, entry, part in held:
        case.prescribe(case.fields.scalar(entry, part), axis)


def _hold_axis(case: LoadCase) -> None:
    """The axis of a body of revolution cannot move sideways."""
    if (axis := case.geometry.axis).count:
        case.prescribe(case.fields.scalar(Entry(0, "mesh.axisymmetric"), axis), 0)


def _add_force(case: LoadCase, entry: Entry, part: Part, *, total: bool) -> None:
    if all(item.content == 0 for item in case.fields.components(entry)):
        return
    force = case.fields.vector(entry, None if total else part)
    density = case.shape.spread(force, part) if total else force
    case.loads.append((part, elasticity.force(density, case.v)))


def _add_loads(case: LoadCase, face: Part, condition: dict[str, Entry]) -> None:
    fields = case.fields
    traction, force, pressure, spring = (condition[key] for key in ELASTICITY.conditions[3:])
    for entry in filter(None, (traction, force, pressure, spring)):
        case.acts_on(face, entry)
    for entry in filter(None, (traction, force)):
        _add_force(case, entry, face, total=entry is force)
    if pressure:
        if face.inner_count:
            raise pressure.error("An interior facet has no outward normal. Give a traction.")
        normal = ufl.FacetNormal(face.mesh)
        load = elasticity.pressure(fields.scalar(pressure, face).ufl, normal, case.v)
        case.loads.append((face, load))
    if spring:
        k = fields.scalar(spring, face)
        fields.require(k, lambda values: values >= 0, "A spring's stiffness must not be negative.")
        case.operator.append((face, elasticity.spring(k.ufl, case.y, case.v)))


def _by_normal(case: LoadCase, face: Part, roller: Entry) -> list[tuple[int, Part]]:
    """The pieces of a face that are normal to each axis."""
    extent = np.ptp(face.mesh.geometry.x[face.nodes], axis=1)[:, : face.dimension + 1]
    flat = extent <= 1e-6 * extent.max(axis=1, keepdims=True)
    if slanted := face.ranks.sum((~flat.any(axis=1)).sum()):
        raise roller.error(
            f"A roller holds the displacement along an axis, but {slanted:,} facets of the {face} "
            "are normal to none. Rotate the mesh, or prescribe a displacement."
        )
    pieces = [(axis, piece) for axis, piece in enumerate(map(face.subset, flat.T)) if piece.count]
    if any(case.shape.tilts(piece, axis) for axis, piece in pieces):
        raise roller.error(
            f"A roller holds the displacement along an axis, but mesh.move tilts the {face}. Keep "
            "the face flat, or prescribe a displacement."
        )
    return pieces
