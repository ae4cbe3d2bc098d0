"""Diffusion, advection and reaction: -div(k grad y) + b . grad y + r y = f.

Each function is an integrand, of a coefficient, the trial function y and the test function v.
"""

from ufl import dot, grad, inner
from ufl.core.expr import Expr

STEFAN_BOLTZMANN = 5.670374419e-8  # W/(m^2 K^4)


def diffusion(k: Expr, y: Expr, v: Expr) -> Expr:
    """k is a scalar or a matrix."""
    return (
        inner(k * grad(y), grad(v)) if getattr(k, "ufl_shape", ()) else k * inner(grad(y), grad(v))
    )


def flux(k: Expr, y: Expr) -> Expr:
    return -k * grad(y)


def advection(b: Expr, y: Expr, v: Expr) -> Expr:
    return dot(b, grad(y)) * v


def reaction(r: Expr, y: Expr, v: Expr) -> Expr:
    """Over a face, this is the operator's share of k dy/dn = r (ambient - y)."""
    return r * y * v


def radiation(emissivity: Expr, y: Expr, ambient: Expr, v: Expr) -> Expr:
    """What a grey face radiates to its surroundings. Both temperatures are in kelvins."""
    return STEFAN_BOLTZMANN * emissivity * (y**4 - ambient**4) * v


def source(f: Expr, v: Expr) -> Expr:
    """Over a face, this is the flux k dy/dn = f."""
    return f * v
