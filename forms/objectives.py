"""Integrands of objectives, for a scalar or a vector state."""

from ufl import inner, sqrt
from ufl.core.expr import Expr


def tracking(state: Expr, target: Expr) -> Expr:
    return 0.5 * inner(state - target, state - target)


def length(vector: Expr) -> Expr:
    return sqrt(inner(vector, vector))


def mean(state: Expr, inverse_size: Expr) -> Expr:
    """``inverse_size`` is one over the volume, area or length that is integrated over."""
    return inverse_size * state
