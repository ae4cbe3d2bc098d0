"""Linear problems in which a parameter is tied to position."""

from mpi4py import MPI  # isort: skip (before dolfinx)

import numpy as np
import ufl
from dolfinx import fem, mesh
from ufl import dx, grad, inner

import pde_pareto as pp
from pde_pareto.forms.mapping import Mapping


def square(cells, shape=()):
    domain = mesh.create_unit_square(MPI.COMM_WORLD, cells, cells)
    V = fem.functionspace(domain, ("Lagrange", 1, shape))
    left = fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0], 0))
    return domain, V, fem.dirichletbc(fem.Function(V), left), ufl.SpatialCoordinate(domain)


def bulge(cells=8, lowest=-0.4, **more):
    """A heated plate whose top edge bulges, with transfer on its moving boundary."""
    domain, V, bc, x = square(cells)
    y, v, state = ufl.TrialFunction(V), ufl.TestFunction(V), fem.Function(V)
    b, k = fem.Constant(domain, 0.0), fem.Constant(domain, 1.0)
    shape = Mapping(ufl.as_vector([0, b * x[1] * ufl.sin(np.pi * x[0])]))
    body, skin = dx(degree=2), ufl.ds(degree=2)
    area = shape.area(ufl.FacetNormal(domain))
    return pp.Problem(
        a=k * inner(shape.gradient(y), shape.gradient(v)) * shape.volume * body
        + y * v * area * skin,
        L=x[0] * v * dx(degree=2),
        bcs=[bc],
        state=state,
        parameters={"b": (b, lowest, 0.8), "k": (k, 0.5, 20.0)},
        outputs={"volume": shape.volume * body},
        objectives={"heat": x[0] * state * dx(degree=2), "price": "volume * (1 + k)"},
        **more,
    )


def arch(cells=8):
    """The same shape in elasticity, with a second parameter in the mapping."""
    domain, V, bc, x = square(cells, (2,))
    y, v, state = ufl.TrialFunction(V), ufl.TestFunction(V), fem.Function(V)
    b, c = fem.Constant(domain, 0.0), fem.Constant(domain, 0.0)
    shape = Mapping(ufl.as_vector([0, x[1] * (b * ufl.sin(np.pi * x[0]) + c * x[0])]))
    e, f = (ufl.sym(shape.gradient(field)) for field in (y, v))
    return pp.Problem(
        a=(2 * inner(e, f) + ufl.tr(e) * ufl.tr(f)) * shape.volume * dx(degree=2),
        L=x[0] ** 4 * v[1] * dx,
        bcs=[bc],
        state=state,
        parameters={"b": (b, -0.3, 0.3), "c": (c, -0.5, 0.2)},
        objectives={"sag": x[0] ** 4 * state[1] * dx, "volume": shape.volume * dx(degree=2)},
    )


def rod(coefficient, where="L", cells=40, **more):
    """-(k y')' = f on (0, 1), with ``coefficient(x, p)`` in the form a, L or J."""
    domain = mesh.create_unit_interval(MPI.COMM_WORLD, cells)
    V = fem.functionspace(domain, ("Lagrange", 1))
    y, v, state = ufl.TrialFunction(V), ufl.TestFunction(V), fem.Function(V)
    p, q = fem.Constant(domain, 0.5), fem.Constant(domain, 1.0)
    g = coefficient(ufl.SpatialCoordinate(domain)[0], p)
    k, f, target = (g if where == form else 1 for form in "aLJ")
    ends = fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0] * (1 - x[0]), 0))
    return pp.Problem(
        a=q * k * inner(grad(y), grad(v)) * dx(degree=4),
        L=f * v * dx(degree=4),
        bcs=[fem.dirichletbc(0.0, ends, V)],
        state=state,
        parameters={"p": (p, 0.2, 0.8), "q": (q, 1.0, 2.0)},
        objectives={
            "misfit": (8 * state - target * (where == "J")) ** 2 * dx(degree=4),
            "price": q + 4 * (p - 0.4) ** 2,
        },
        **more,
    )


def bell(x, p):
    return 1 + ufl.exp(-10 * (x - p) ** 2)


def lamp(cells=6):
    """A warm spot that moves along a plate's edge, as a Dirichlet value."""
    domain, V, bc, x = square(cells)
    y, v, state = ufl.TrialFunction(V), ufl.TestFunction(V), fem.Function(V)
    p, r = fem.Constant(domain, 0.5), fem.Constant(domain, 1.0)
    return pp.Problem(
        a=(inner(grad(y), grad(v)) + r * y * v) * dx,
        L=0,
        bcs=[(bell(x[1], p), bc)],
        state=state,
        parameters={"p": (p, 0.2, 0.8), "r": (r, 1.0, 5.0)},
        objectives={"misfit": (state - x[1]) ** 2 * dx, "price": r + p},
    )
