"""The reduced model as data for the report's sliders. page/model.js evaluates it."""

import base64
from typing import Any

import numpy as np

from pde_pareto.expressions.tree import to_data
from pde_pareto.model import Array, Model
from pde_pareto.reduction.projection import Projection, Sum
from pde_pareto.results.summary import plain

#: The most bytes of a model that a page takes in.
MOST_BYTES = 2_000_000
_EVALUATE = "To try a design, run pde-pareto evaluate, or call the model in Python."


def encoded(array: Array, dtype: str = "<f8") -> str:
    return base64.b64encode(array.astype(dtype).tobytes()).decode()


def why_not(model: Model | None) -> str | None:
    """Why a page cannot evaluate this model; None if it can."""
    projection = getattr(model, "projection", None)
    if model is None or projection is None:
        reason = "they need a reduced model, and these results have none"
    elif not isinstance(projection, Projection):
        reason = "the problem is nonlinear, and a browser solves only linear reduced models"
    else:
        sums = projection.operator, projection.load, *projection.quadratic, *projection.linear
        tables = model.peaks.tables.values() if model.peaks else ()
        size = sum(terms.parts.nbytes for terms in sums) + sum(a.entries.nbytes for a in tables)
        if size <= MOST_BYTES:
            return None
        reason = f"the reduced model takes {size / 1e6:.1f} MB, which is too much for this page"
    return f"There are no sliders: {reason}. {_EVALUATE}"


def page_model(model: Any) -> dict[str, Any]:
    projection, composition, peaks = model.projection, model.composition, model.peaks
    functionals = [
        {
            "name": name,
            "quadratic": _terms(projection.quadratic[row]),
            "linear": _terms(projection.linear[row]),
            "peak": _peak(peaks, row) if peaks and row in peaks.parts else None,
        }
        for row, name in enumerate(composition.functionals)
    ]
    formulas = {
        "constants": projection.constant,
        "lift": peaks.lift.expressions if peaks else (),
        "quantities": [*composition.objectives.values(), *composition.outputs.values()],
        "conditions": composition.constraints.values(),
    }
    return {
        "size": projection.size,
        "operator": _terms(projection.operator),
        "load": _terms(projection.load),
        "functionals": functionals,
        **{name: plain(to_data(expressions)) for name, expressions in formulas.items()},
    }


def _terms(terms: Sum) -> dict[str, Any]:
    return {"thetas": plain(to_data(terms.thetas)), "parts": encoded(terms.parts)}


def _peak(peaks: Any, row: int) -> dict[str, Any]:
    peak = peaks.parts[row]
    return {
        "sign": peak.sign,
        "nodes": len(peak),
        "formula": plain(to_data([peak.formula])),
        "fields": peak.fields,
        "table": encoded(peaks.tables[row].entries),
        "names": [*peak.data],
        "data": encoded(np.array([*peak.data.values()])),
    }
