"""Linear isotropic elasticity: -div(stress(y)) = f, for the displacement y.

The functions of y and the test function v are integrands.
"""

from ufl import Identity, as_matrix, as_vector, div, dot, grad, inner, sqrt, sym, tr
from ufl.core.expr import Expr


def lame(young: Expr, poisson: Expr, *, plane_stress: bool = False) -> tuple[Expr, Expr]:
    """Lambda and mu. Plane strain has those of 3D; plane stress condenses the third strain."""
    mu = young / (2 * (1 + poisson))
    if plane_stress:
        return young * poisson / (1 - poisson**2), mu
    return young * poisson / ((1 + poisson) * (1 - 2 * poisson)), mu


def stiffness(lambda_: Expr, mu: Expr, y: Expr, v: Expr, radius: Expr | None = None) -> Expr:
    """With a radius, for a body of revolution, whose hoop strain is y[0] / radius."""
    hoop_y, hoop_v = (0, 0) if radius is None else (y[0] / radius, v[0] / radius)
    strains = inner(sym(grad(y)), sym(grad(v))) + hoop_y * hoop_v
    return lambda_ * ((div(y) + hoop_y) * (div(v) + hoop_v)) + 2 * mu * strains


def strain(y: Expr, third: Expr | float = 0) -> Expr:
    """In three dimensions. For a y with two components, ``third`` is the strain out of plane."""
    e = sym(grad(y))
    if y.ufl_shape == (3,):
        return e
    return as_matrix([[e[0, 0], e[0, 1], 0], [e[1, 0], e[1, 1], 0], [0, 0, third]])


def stress(lambda_: Expr, mu: Expr, strain: Expr, *, plane_stress: bool = False) -> Expr:
    """In three dimensions."""
    normal = as_matrix([[1, 0, 0], [0, 1, 0], [0, 0, 0]]) if plane_stress else Identity(3)
    return lambda_ * tr(strain) * normal + 2 * mu * strain


def deviation(s: Expr) -> Expr:
    """A vector, linear in the stress, whose length is von Mises's stress."""
    normal = [s[0, 0] - (s[1, 1] + s[2, 2]) / 2, sqrt(3) / 2 * (s[1, 1] - s[2, 2])]
    return as_vector(normal + [sqrt(3) * s[i, j] for i, j in ((0, 1), (0, 2), (1, 2))])


def spring(k: Expr, y: Expr, v: Expr) -> Expr:
    """An elastic support: traction = -k y."""
    return k * dot(y, v)


def force(f: Expr, v: Expr) -> Expr:
    """A body force over cells, a traction over a face."""
    return dot(f, v)


def pressure(p: Expr, normal: Expr, v: Expr) -> Expr:
    return -p * dot(normal, v)
