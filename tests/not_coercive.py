"""Linear problems whose operator is indefinite."""

from mpi4py import MPI  # isort: skip (before dolfinx)

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from ufl import div, dx, grad, inner

import pde_pareto as pp
from pde_pareto.forms.mapping import Mapping


def helmholtz(cells=12, **more):
    """Between the third and the fourth resonance of a square, at 5 pi^2 and 8 pi^2."""
    domain = mesh.create_unit_square(MPI.COMM_WORLD, cells, cells)
    V = fem.functionspace(domain, ("Lagrange", 1))
    y, v, state = ufl.TrialFunction(V), ufl.TestFunction(V), fem.Function(V)
    x, (s, k) = ufl.SpatialCoordinate(domain), (fem.Constant(domain, 1.0) for _ in range(2))
    edge = fem.locate_dofs_geometrical(V, lambda x: np.isclose(abs(x[:2] - 0.5).max(axis=0), 0.5))
    stiffness = ufl.conditional(x[0] + x[1] / 2 < 0.5, k, 1)
    return pp.Problem(
        a=(stiffness * inner(grad(y), grad(v)) - s * y * v) * dx,
        L=100 * x[0] ** 3 * v * dx,
        bcs=[fem.dirichletbc(0.0, edge, V)],
        state=state,
        parameters={"s": (s, 60.0, 74.0), "k": (k, 0.85, 1.25)},
        objectives={"noise": state**2 * dx, "price": (s / 60) ** 2 + 2 * (k - 1) ** 2},
        **more,
    )


def _mixed(cells, first, second):
    domain = mesh.create_unit_square(MPI.COMM_WORLD, cells, cells)
    W = fem.functionspace(domain, basix.ufl.mixed_element([first, second]))
    return domain, W, ufl.TrialFunctions(W), ufl.TestFunctions(W), fem.Function(W)


def duct(cells=6, *, wind=0.0, bump=False, degree=2, peak=False):
    """Stokes flow in a duct of variable height, past a porous patch. The pressure drives it.

    A ``wind`` makes it Oseen's, a ``bump`` makes it not affine, and degree 1 is stabilised.
    """
    velocity = basix.ufl.element("Lagrange", "triangle", degree, shape=(2,))
    domain, W, (w, p), (v, q), state = _mixed(
        cells, velocity, basix.ufl.element("Lagrange", "triangle", 1)
    )
    x, (h, r) = ufl.SpatialCoordinate(domain), (fem.Constant(domain, 1.0) for _ in range(2))
    profile = ufl.sin(np.pi * x[0]) if bump else 1
    shape = Mapping(ufl.as_vector([0, (h - 1) * x[1] * profile]))
    G, D, own = shape.gradient, shape.divergence, ufl.split(state)[0]
    drag = ufl.conditional(x[1] > 0.5, r, 0)
    a = inner(G(w), G(v)) + drag * inner(w, v) - p * D(v) - q * D(w)
    if wind:
        a += wind * inner(G(w)[:, 0], v)
    if degree == 1:
        a -= 0.1 / cells**2 * inner(grad(p), grad(q))
    U, miss = W.sub(0).collapse()[0], own - ufl.as_vector([1 - x[1], 0])
    walls = fem.locate_dofs_geometrical((W.sub(0), U), lambda x: np.isclose(x[1] * (1 - x[1]), 0))
    return pp.Problem(
        a=a * shape.volume * dx(degree=4),
        L=20 * (1 - x[0]) * v[0] * dx,
        bcs=[fem.dirichletbc(fem.Function(U), walls, W.sub(0))],
        state=state,
        parameters={"h": (h, 0.7, 1.4), "r": (r, 1.0, 60.0)},
        objectives={
            "misfit": pp.maximum(own[0]) if peak else inner(miss, miss) * dx,
            "price": h**2 + r / 100,
        },
    )


def darcy(cells=8):
    """Poisson's equation in mixed form, on Raviart-Thomas elements."""
    elements = basix.ufl.element("RT", "triangle", 1), basix.ufl.element("DG", "triangle", 0)
    domain, _, (w, p), (v, q), state = _mixed(cells, *elements)
    x, (a, b) = ufl.SpatialCoordinate(domain), (fem.Constant(domain, 1.0) for _ in range(2))
    k = ufl.conditional(x[0] < 0.5, a, ufl.conditional(x[1] < 0.5, b, 1))
    return pp.Problem(
        a=(inner(w, v) / k - p * div(v) - q * div(w)) * dx,
        L=-q * dx,
        bcs=[],
        state=state,
        parameters={"a": (a, 0.05, 20.0), "b": (b, 0.05, 20.0)},
        objectives={"head": ufl.split(state)[1] * dx, "price": 2 * a + b},
    )
