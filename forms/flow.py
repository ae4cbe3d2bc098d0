"""Slow, incompressible flow: -div(mu grad w) + r w + grad p = 0 and div w = 0.

Each function is an integrand, of the velocity w and the pressure p, with test functions v and q.
"""

from ufl import div, grad, inner
from ufl.core.expr import Expr


def stokes(mu: Expr, w: Expr, p: Expr, v: Expr, q: Expr) -> Expr:
    """A boundary without a condition is an outlet, where mu dw/dn = p n."""
    return mu * inner(grad(w), grad(v)) - p * div(v) - q * div(w)


def drag(r: Expr, w: Expr, v: Expr) -> Expr:
    """Over cells this is a porous body (Brinkman), and over an outlet a screen."""
    return r * inner(w, v)
