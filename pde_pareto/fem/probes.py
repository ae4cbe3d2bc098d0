"""``pp.maximum``, ``pp.minimum`` and ``pp.value_at``: summands that are read off the state."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pde_pareto.errors import ProblemError
from pde_pareto.model import Array, as_numbers

# isort: split
import ufl

_KINDS = ("cell", "exterior_facet", "interior_facet")


@dataclass(frozen=True, eq=False)
class Probe:
    """An expression, and where its largest value is sought: in ``measures``, or at ``point``."""

    expression: Any
    sign: int
    measures: tuple[Any, ...] = ()
    point: Array | None = None


def maximum(expression: Any, where: Any = None) -> Probe:
    """The largest value of a scalar UFL expression of the state, at the nodes of a region.

    ``where`` is a measure such as ``dx(1)`` or ``ds(2)``, or a list of them; else the whole mesh.
    """
    return Probe(_scalar(expression, "maximum"), 1, _measures(where))


def minimum(expression: Any, where: Any = None) -> Probe:
    """The least value, as ``maximum`` is the largest."""
    return Probe(_scalar(expression, "minimum"), -1, _measures(where))


def value_at(expression: Any, point: ArrayLike) -> Probe:
    """The value of a scalar UFL expression of the state, at a point of the mesh.

    Where cells meet and their values differ, as a stress may, it is the largest of them.
    """
    place = np.atleast_1d(as_numbers(point, "The point of value_at"))
    if place.ndim != 1 or not 0 < len(place) <= 3 or not np.isfinite(place).all():
        raise ProblemError(f"value_at takes one point, of up to three coordinates, not {point!r}.")
    return Probe(_scalar(expression, "value_at"), 1, point=place)


def _scalar(expression: Any, function: str) -> Any:
    if isinstance(expression, ufl.Form):
        raise ProblemError(
            f"{function} takes an expression, not an integral. Write {function}(state, ...) with "
            "the region or the point as the second argument."
        )
    if not isinstance(expression, ufl.core.expr.Expr):
        raise ProblemError(f"{function} takes a UFL expression of the state, not {expression!r}.")
    if expression.ufl_shape or expression.ufl_free_indices:
        raise ProblemError(
            f"{function} takes a scalar, not an expression of shape {expression.ufl_shape}. Take a "
            "component, or a magnitude such as ufl.sqrt(ufl.inner(w, w))."
        )
    if ufl.algorithms.extract_arguments(expression):
        raise ProblemError(f"{function} takes the state, not a test or trial function.")
    return expression


def _measures(where: Any) -> tuple[Any, ...]:
    where = ufl.dx if where is None else where
    measures = where if isinstance(where, Sequence) else getattr(where, "_measures", [where])
    for measure in measures or [None]:
        if not isinstance(measure, ufl.Measure) or measure.integral_type() not in _KINDS:
            raise ProblemError(
                f"The region of a peak is a measure such as dx(1) or ds(2), not {where!r}."
            )
        if measure.subdomain_id() != "everywhere" and measure.subdomain_data() is None:
            raise ProblemError(
                f"The region of a peak is the subdomain {measure.subdomain_id()}, but its measure "
                "has no mesh tags. Make it with ufl.Measure(..., subdomain_data=tags)."
            )
    return tuple(measures)
