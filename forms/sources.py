"""Sources whose position may be a parameter."""

from ufl import dot, exp, pi
from ufl.core.expr import Expr


def gaussian(x: Expr, centre: Expr, width: Expr) -> Expr:
    """A density with integral 1 over all space, whose standard deviation is ``width``."""
    offset = (x - centre) / width
    return exp(-dot(offset, offset) / 2) / (2 * pi * width**2) ** (len(x) / 2)
