"""The [equation] table and its boundary conditions."""

import warnings

import numpy as np

from pde_pareto.forms import scalar
from pde_pareto.problem.fields import Field, Fields
from pde_pareto.problem.table import Entry, refuse
from pde_pareto.problem.weak_form import WeakForm


def read_equation(table: Entry, boundary: Entry, fields: Fields) -> WeakForm:
    """Collective."""
    keys = table.table("diffusion", "advection", "reaction", "source")
    form = WeakForm(fields, ())
    y, v = form.y, form.v
    for k in fields.everywhere(keys["diffusion"], "diffusion"):
        advice = "Diffusion must be positive, and not change sign, everywhere within the bounds."
        fields.require(k, lambda values: values > 0, advice)
        form.operator.append((k.part, scalar.diffusion(k.ufl, y, v)))
    for entry, region in fields.by_region(keys["advection"]):
        form.operator.append((region, scalar.advection(fields.vector(entry, region), y, v)))
    sinks = [fields.scalar(*piece) for piece in fields.by_region(keys["reaction"])]
    sources = [fields.scalar(*piece) for piece in fields.by_region(keys["source"])]

    without_ambient = []
    for face, condition in form.faces(boundary, "value", "flux", "transfer", "ambient"):
        value, flux, transfer, ambient = condition.values()
        if value:
            refuse([flux, transfer, ambient], "A face with a value takes no other condition.")
            form.prescribe(fields.scalar(value, face))
        if flux:
            form.acts_on(face, flux)
            sources.append(fields.scalar(flux, face))
        if transfer:
            form.acts_on(face, transfer)
            sinks.append(h := fields.scalar(transfer, face))
            advice = "A transfer coefficient must not be negative or change sign within the bounds."
            fields.require(h, lambda values: values >= 0, advice)
            if face.inner_count:
                _warn(
                    transfer,
                    f"On the {face.inner_count:,} interior facets of the {face}, this is a sink to "
                    "the ambient value, and no contact resistance: the state stays continuous. For "
                    "a contact, mesh a thin region, with diffusion = transfer * thickness.",
                )
            if not ambient:
                without_ambient.append(transfer)
            elif not (outside := fields.scalar(ambient, face)).is_zero:
                form.ambient.append((face, scalar.source(h.ufl * outside.ufl, v)))
        else:
            refuse([ambient], "An ambient value acts through a coefficient. Give transfer too.")

    for transfer in without_ambient if form.ambient else ():
        _warn(
            transfer,
            f"This face has no ambient, so that is 0 here, unlike on the {form.ambient[0][0]}. "
            "Give its ambient, or write ambient = 0 if that is meant.",
        )

    form.operator += [(r.part, scalar.reaction(r.ufl, y, v)) for r in sinks if not r.is_zero]
    form.loads += [(f.part, scalar.source(f.ufl, v)) for f in sources if not f.is_zero]
    if not form.bcs:
        _require_sink(sinks, table, fields)
    return form


def _warn(entry: Entry, reason: str) -> None:
    warnings.warn(f"{entry.key}: {reason}", stacklevel=1)


def _require_sink(sinks: list[Field], table: Entry, fields: Fields) -> None:
    """Without a Dirichlet face, only reaction or transfer fixes the level of the state."""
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
