"""Small problems that do not split into affine terms, and their plain solution by dolfinx."""

from functools import cache

from weak_forms import (
    BOTTOM,
    LEFT,
    QUICKLY,
    RIGHT,
    TOP,
    Script,
    dolfinx,
    fem,
    interpolation_points,
    square,
)

# isort: split
import basix.ufl
import numpy as np
import ufl
from scipy.sparse.linalg import spsolve
from ufl import div, dot, grad, inner

import pde_pareto as pp

POINTS = np.array([[0.5, 1.0], [1.7, 0.3]])


def residual_problem(s, F, **given):
    return s.problem(a=None, L=None, F=F, **given)


def rod(cells=40):
    return Script(domain=dolfinx.mesh.create_unit_interval(square(1).comm, cells))


def bratu(s, most):
    """-y'' = k exp(y) / h, with y(0) = y'(1) = 0, folds back at k / h = 0.8785."""
    F = (s.h * inner(grad(s.state), grad(s.v)) - s.k * ufl.exp(s.state) * s.v) * s.dx
    return pp.FullModel(residual_problem(s, F, k=(0.1, most), h=(1, 1)))


def radiation():
    """k(T), radiation, a target, and Dirichlet data that are not affine."""
    s = Script()
    T, v, k, h, x = s.state, s.v, s.k, s.h, s.x
    T.x.array[:] = 1.0
    wall, target = s.function(lambda x: 1 + x[0] * x[1], ("DG", 0)), fem.Function(s.V)
    F = (
        k * (1 + 0.3 * T) * inner(grad(T), grad(v)) * s.dx(1)
        + wall * inner(grad(T), grad(v)) * s.dx((2, 3))
        + h * (T**4 - 1) * v * s.ds(RIGHT)
        - 3 * v * s.dx
    )
    return s, residual_problem(
        s,
        F,
        bcs=[s.fixed(1 + 0.5 * ufl.sin(k * h * x[1]), LEFT)],
        objectives={
            "fit": (T - target) ** 2 * s.dx,
            "hot": [ufl.exp(h * T) * s.ds(TOP), ufl.ln(k)],
        },
        targets={target: {"k": 1.0, "h": 0.5}},
    )


def moving_source():
    """Linear and quadratic, but not affine."""
    s = Script()
    source = ufl.exp(-5 * ((s.x[0] - s.h) ** 2 + s.x[1] ** 2))
    return s, s.problem(
        a=s.stiffness / (s.k + s.x[0]) * s.dx,
        L=source * s.v * s.dx,
        objectives={"heat": source * s.state * s.dx, "cost": s.k + s.h},
    )


def flow():
    """Navier-Stokes on Taylor-Hood elements, with an inflow that is a parameter."""
    mesh = square(4)
    velocity = basix.ufl.element("Lagrange", "triangle", 2, shape=(2,))
    s = Script(basix.ufl.mixed_element([velocity, basix.ufl.element("P", "triangle", 1)]), mesh)
    (w, p), (v, q), x = ufl.split(s.state), ufl.split(s.v), s.x
    F = (
        0.05 * s.k * inner(grad(w), grad(v)) + dot(grad(w) * w, v) - p * div(v) - q * div(w)
    ) * s.dx
    inflow = ufl.as_vector([4 * s.h * x[1] * (1 - x[1]), s.h**2 * x[1] * (1 - x[1])])
    still = s.function(lambda x: 0 * x[:2], velocity)
    walls = [s.fixed(still, face, s.V.sub(0)) for face in (TOP, BOTTOM)]
    return s, residual_problem(
        s,
        F,
        bcs=[s.fixed(inflow, LEFT, s.V.sub(0)), *walls],
        objectives={"drop": p * s.ds(LEFT), "swirl": -(w[1] ** 2) * s.dx},
    )


def jumps():
    """Discontinuous elements, so integrals over inner facets, on quadrilaterals."""
    s = Script(("DG", 1), square(4, "quadrilateral"))
    y, v, n, size = s.state, s.v, s.n, ufl.CellDiameter(s.mesh)
    flux = s.k * (1 + y**2) * grad(y)
    penalty = 40 / ufl.avg(size) * ufl.jump(y, n)
    F = (dot(flux, grad(v)) - s.h * (1 + s.x[1]) * v) * s.dx + 3 * y * v * s.ds(LEFT)
    F += dot(penalty - ufl.avg(flux), ufl.jump(v, n)) * s.dS
    return s, residual_problem(s, F, bcs=[], objectives={"cube": y**3 * s.dx, "cost": s.k / s.h})


CASES = [radiation, moving_source, flow, jumps]


@cache
def built(case):
    """The script and its full model."""
    s, problem = case()
    return s, pp.FullModel(problem)


def plain_values(s, points):
    """The objectives, by Newton's method without a line search on dolfinx's own assembly."""
    given = s.given
    F = given.get("F")
    forms = (given["a"], given["L"]) if F is None else (ufl.derivative(F, s.state), -F)
    a, L = (fem.form(form, jit_options=QUICKLY) for form in forms)
    bcs = [bc[1] if isinstance(bc, tuple) else bc for bc in given["bcs"]]
    values = []
    for u in points:
        s.k.value, s.h.value = u
        for function, value in s.interpolated:
            places = interpolation_points(function.function_space)
            function.interpolate(fem.Expression(value, places, jit_options=QUICKLY))
        y = s.state.x.array
        if F is None:
            y[:] = 0
        for _ in range(1 if F is None else 12):
            load = fem.assemble_vector(L).array
            fem.apply_lifting(load, [a], [bcs], [y])
            for bc in bcs:
                bc.set(load, y)
            y += spsolve(fem.assemble_matrix(a, bcs).to_scipy().tocsc(), load)
        values.append([_sum(J) for J in given["objectives"].values()])
    return np.array(values)


def _sum(summands):
    return sum(
        fem.assemble_scalar(fem.form(J, jit_options=QUICKLY))
        if isinstance(J, ufl.Form)
        else float(J)
        for J in (summands if isinstance(summands, list) else [summands])
    )
