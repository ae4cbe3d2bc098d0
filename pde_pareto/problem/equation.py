"""The [equation] table and its boundary conditions."""

import warnings
from typing import Any

import numpy as np
import ufl

from pde_pareto.expressions.parser import folded
from pde_pareto.forms import scalar
from pde_pareto.problem import advice
from pde_pareto.problem.cases import Family, Tables
from pde_pareto.problem.fields import Field, Fields
from pde_pareto.problem.parts import Part
from pde_pareto.problem.table import Entry, refuse
from pde_pareto.problem.weak_form import LoadCase

EQUATION = Family(
    "equation",
    keys=("unknown", "unit", "diffusion", "advection", "reaction", "source", "power"),
    conditions=("value", "flux", "power", "transfer", "emissivity", "ambient"),
    loads=(("source", "flux", "power"), ("value",), ("ambient",)),
    applied=("flux", "power"),
)
#: For each unit of temperature, where its zero lies in kelvins.
_ZEROS = dict.fromkeys(("degc", "°c", "oc", "c", "celsius"), 273.15) | {"k": 0.0, "kelvin": 0.0}
_ROOM = 293.15  # K. From much colder, radiation gives Newton's method no slope to follow.


def read_equation(tables: Tables, case: LoadCase) -> None:
    """Collective."""
    keys = tables.physics.table(*EQUATION.keys)
    faces, levels = _faces(tables.boundary, case)
    guess = _first_guess(levels, case.fields)
    radiating = [condition["emissivity"] for _, condition, _ in faces if condition["emissivity"]]
    zero = _zero_of(keys["unit"], radiating[0]) if radiating else 0.0
    guess = max(guess, _ROOM - zero) if radiating else guess
    case.form.state.x.array[case.component(None) :: len(case.form.by_case)] = guess
    fields, y, v = case.fields.with_unknown(case.state, guess), case.y, case.v

    for entry, region in fields.everywhere(keys["diffusion"], "diffusion"):
        k = _diffusion(entry, region, fields)
        case.operator.append((region, scalar.diffusion(k, y, v)))
        case.currents.append((region, scalar.flux(k, case.state)))
    for entry, region in fields.by_region(keys["advection"]):
        case.advection.append((region, velocity := fields.vector(entry, region)))
        case.operator.append((region, scalar.advection(velocity, y, v)))
    sinks = [fields.scalar(*piece) for piece in fields.by_region(keys["reaction"])]
    sources = [fields.scalar(*piece) for piece in fields.by_region(keys["source"])]
    totals = fields.by_region(keys["power"])

    for face, condition, outside in faces:
        if condition["flux"]:
            sources.append(fields.scalar(condition["flux"], face))
        if condition["power"]:
            totals.append((condition["power"], face))
        if condition["transfer"]:
            sinks.append(h := _transfer(condition["transfer"], face, fields))
            if outside and not outside.is_zero:
                case.ambient.append((face, scalar.source(h.ufl * outside.ufl, v)))
        if condition["emissivity"]:
            _add_radiation(
                case, fields.scalar(condition["emissivity"], face), outside, zero, fields
            )
    for _, condition, outside in faces if case.ambient else ():
        if condition["transfer"] and not outside:
            _warn(
                condition["transfer"],
                f"This face has no ambient, so that is 0 here, unlike on the {case.ambient[0][0]}. "
                "Give its ambient, or write ambient = 0 if that is meant.",
            )

    case.operator += [(r.part, scalar.reaction(r.ufl, y, v)) for r in sinks if not r.is_zero]
    case.loads += [(f.part, scalar.source(f.ufl, v)) for f in sources if not f.is_zero]
    for entry, part in totals:
        if not (power := fields.scalar(entry)).is_zero:
            case.loads.append((part, scalar.source(case.shape.spread(power.ufl, part), v)))
    if not (case.held or radiating or any(fields.unknown in f.expression.symbols for f in sources)):
        _require_sink(sinks, tables.physics, fields)


def _faces(
    boundary: Entry, case: LoadCase
) -> tuple[list[tuple[Part, dict[str, Entry], Field | None]], list[Field]]:
    """Each face with its entries and its ambient; and all values and ambients."""
    faces, levels = [], []
    for face, condition in case.faces(boundary, *EQUATION.conditions):
        value, flux, power, transfer, emissivity, ambient = condition.values()
        if value:
            refuse([*condition.values()][1:], "A face with a value takes no other condition.")
            levels.append(case.fields.scalar(value, face))
            case.prescribe(levels[-1])
        for entry in filter(None, (flux, power, transfer, emissivity)):
            case.acts_on(face, entry)
        if not (transfer or emissivity):
            reason = "An ambient value acts through a coefficient. Give transfer or emissivity too."
            refuse([ambient], reason)
        outside = case.fields.scalar(ambient, face) if ambient else None
        levels += [outside] if outside else []
        faces.append((face, condition, outside))
    return faces, levels


def _first_guess(levels: list[Field], fields: Fields) -> float:
    """The mean of the values and ambients, at the centre of the bounds."""
    centre = {name: np.mean([ends], axis=1) for name, ends in fields.parameters.free.items()}
    means = []
    for level in levels:
        values = fields.sampled(level, {n: centre[n] for n in level.expression.symbols & {*centre}})
        total, count = fields.geometry.ranks.sum([values[0].sum(), values[0].size])
        means.append(total / count)
    return float(np.mean(means or [0.0]))


def _diffusion(entry: Entry, region: Part, fields: Fields) -> Any:
    """A scalar, or from a list a diagonal tensor."""
    dimension, names = fields.geometry.dimension, fields.parameters.entries
    orthotropic = entry.is_list and not (
        advice.is_choice(entry.content, [*names, fields.unknown, *"xyz"])
        and isinstance(entry.content[0], str | dict)
    )
    what = f"one value, or for orthotropy one along each of {', '.join('xyz'[:dimension])}"
    values = []
    for item in entry.items([dimension], what) if orthotropic else [entry]:
        values.append(k := fields.scalar(item, region))
        remedy = "Diffusion must be positive, and not change sign, everywhere within the bounds."
        fields.require(k, lambda values: values > 0, remedy)
    return ufl.diag(ufl.as_vector([k.ufl for k in values])) if len(values) > 1 else values[0].ufl


def _transfer(entry: Entry, face: Part, fields: Fields) -> Field:
    h = fields.scalar(entry, face)
    remedy = "A transfer coefficient must not be negative or change sign within the bounds."
    fields.require(h, lambda values: values >= 0, remedy)
    if face.inner_count:
        _warn(
            entry,
            f"On the {face.inner_count:,} interior facets of the {face}, this is a sink to "
            "the ambient value, and no contact resistance: the state stays continuous. For "
            "a contact, mesh a thin region, with diffusion = transfer * thickness.",
        )
    return h


def _zero_of(unit: Entry, emissivity: Entry) -> float:
    what = 'Radiation needs absolute temperatures. In [equation], give unit = "degC" or "K"'
    if not unit:
        raise emissivity.error(f"{what}.")
    word = folded(unit.text()).replace(" ", "").replace("_", "")
    if word not in _ZEROS:
        raise unit.error(f"{what}, not {unit.text()!r}.")
    return _ZEROS[word]


def _add_radiation(
    case: LoadCase, emissivity: Field, outside: Field | None, zero: float, fields: Fields
) -> None:
    remedy = "An emissivity lies between 0 and 1."
    fields.require(emissivity, lambda values: (values >= 0) & (values <= 1), remedy)
    if outside is None:
        raise emissivity.entry.error("Give ambient too: the temperature that the face radiates to.")
    fields.require(outside, lambda values: values + zero >= 0, "That is below absolute zero.")
    if not emissivity.is_zero:
        shift = fields.constant(zero)
        heat = scalar.radiation(emissivity.ufl, case.state + shift, outside.ufl + shift, case.v)
        case.operator.append((emissivity.part, heat))


def _warn(entry: Entry, reason: str) -> None:
    warnings.warn(f"{entry.key}: {reason}", stacklevel=1)


def _require_sink(sinks: list[Field], table: Entry, fields: Fields) -> None:
    """Without a Dirichlet face, only reaction or transfer fixes the level of the state."""
    if any(fields.unknown in sink.expression.symbols for sink in sinks):
        return
    samples = fields.parameters.samples(set().union(*(s.expression.symbols for s in sinks)), 64)
    largest = np.zeros(1)
    for sink in sinks:
        largest = np.maximum(largest, fields.sampled(sink, samples)[0].max(axis=1, initial=0))
    if (absent := fields.geometry.ranks.max(largest) == 0).any():
        point = ", ".join(f"{name} = {row[absent.argmax()]:.6g}" for name, row in samples.items())
        raise table.error(
            "The operator is singular or indefinite: there is no Dirichlet value on any face, and "
            f"no positive transfer or reaction{f' at {point}' if point else ''}. Add one of them"
            f"{', or narrow the bounds' if point else ''}."
        )
