"""Small problems with peaks, and their plain solution by dolfinx."""

from pde_pareto.fem.compat import MPI, dolfinx, interpolation_points

# isort: split
import numpy as np
import ufl
from scipy.sparse.linalg import spsolve
from ufl import grad, inner

import pde_pareto as pp

fem, meshes = dolfinx.fem, dolfinx.mesh


def marked(mesh, dimension, marker):
    found = meshes.locate_entities(mesh, dimension, marker)
    tags = meshes.meshtags(mesh, dimension, found, np.ones_like(found))
    return ufl.Measure("dx" if dimension == 2 else "ds", mesh, subdomain_data=tags)(1)


def chips(question, cells=10, nonlinear=False, cell="triangle"):
    """Two chips on a plate share a power: s to the left one. k is the conductivity of a corner.

    ``question`` gives the objectives and the rest, from the state and the measures.
    """
    mesh = meshes.create_unit_square(MPI.COMM_WORLD, cells, cells, meshes.CellType[cell])
    space = fem.functionspace(mesh, ("P", 1))
    T, v, (x, y) = fem.Function(space), ufl.TestFunction(space), ufl.SpatialCoordinate(mesh)
    s, k = fem.Constant(mesh, 0.5), fem.Constant(mesh, 1.0)
    left, right = (ufl.exp(-60 * ((x - a) ** 2 + (y - 0.6) ** 2)) for a in (0.23, 0.74))
    dx = ufl.dx(degree=3)
    conductivity = ufl.conditional(x + y < 0.9, k, 1.0) * (1 + 0.2 * T**2 if nonlinear else 1)
    F = conductivity * inner(grad(T), grad(v)) * dx - 100 * (s * left + (1 - s) * right) * v * dx
    edge = fem.locate_dofs_topological(space, 1, meshes.locate_entities_boundary(mesh, 1, on_rim))
    return pp.Problem(
        F=F,
        state=T,
        bcs=[(0.1 * k**2 * x, fem.dirichletbc(0.0, edge, space))],
        parameters={"s": (s, 0.1, 0.9), "k": (k, 0.5, 3.0)},
        **question(T, mesh),
    )


def on_rim(x):
    return np.isclose(x[0], 0) | np.isclose(x[0], 1) | np.isclose(x[1], 0)


def readings(T, mesh):
    return {
        "objectives": {"hottest": pp.maximum(T), "price": "k + (s - 0.8)**2"},
        "outputs": {
            "edge": pp.maximum(T, marked(mesh, 1, lambda x: np.isclose(x[1], 1))),
            "coldest": pp.minimum(T, marked(mesh, 2, lambda x: abs(x - 0.5)[:2].max(0) < 0.31)),
            "sensor": pp.value_at(T, [0.33, 0.52]),
            "node": pp.value_at(T, [0.5, 0.5]),
            "flux": pp.maximum(ufl.sqrt(inner(grad(T), grad(T)))),
        },
    }


def von_mises(stress):
    (a, c), (_, b) = ((stress[i, j] for j in range(2)) for i in range(2))
    return ufl.sqrt(a**2 + b**2 - a * b + 3 * c**2)


def plane_stress(gradient):
    strain = ufl.sym(gradient)
    return 1e3 / (1 - 0.3**2) * (0.7 * strain + 0.3 * ufl.tr(strain) * ufl.Identity(2))


def _cantilever(cells, degree, shape=lambda x: x):
    mesh = meshes.create_rectangle(MPI.COMM_WORLD, [[0, 0], [4, 1]], [4 * cells, cells])
    space = fem.functionspace(mesh, ("P", degree, (2,)))
    wall = meshes.locate_entities_boundary(mesh, 1, lambda x: np.isclose(x[0], 0))
    clamp = fem.dirichletbc(np.zeros(2), fem.locate_dofs_topological(space, 1, wall), space)
    mesh.geometry.x[:] = shape(mesh.geometry.x)
    return mesh, space, clamp


def beam(question, cells=3, degree=2):
    """A cantilever under a fixed weight, whose inner half is a long and whose height is t."""
    mesh, space, clamp = _cantilever(cells, degree)
    w, u, v = fem.Function(space), ufl.TrialFunction(space), ufl.TestFunction(space)
    a, t = fem.Constant(mesh, 2.0), fem.Constant(mesh, 1.0)
    inside = fem.Function(fem.functionspace(mesh, ("DG", 0)))
    inside.interpolate(lambda x: 1.0 * (x[0] < 2))
    longer, shorter = (1 + inside * (factor - 1) for factor in (a / 2, 2 / a))

    def slope(w):
        return grad(w) * ufl.as_matrix([[shorter, 0], [0, 1 / t]])

    return pp.Problem(
        a=inner(plane_stress(slope(u)), slope(v)) * longer * t * ufl.dx,
        L=-v[1] * ufl.dx,
        state=w,
        bcs=[clamp],
        parameters={"a": (a, 1.5, 2.5), "t": (t, 0.7, 1.4)},
        **question(w, von_mises(plane_stress(slope(w)))),
    )


def shaped_beam(a, t, cells=3, degree=2):
    """The largest stress and displacement of ``beam``, on a mesh that has the shape."""

    def shape(x):
        along = np.where(x[:, 0] < 2, x[:, 0] * a / 2, x[:, 0] + a - 2)
        return np.column_stack([along, t * x[:, 1], x[:, 2]])

    mesh, space, clamp = _cantilever(cells, degree, shape)
    w, u, v = fem.Function(space), ufl.TrialFunction(space), ufl.TestFunction(space)
    density = ufl.conditional(ufl.SpatialCoordinate(mesh)[0] < a, 2 / a, 1) / t
    stiffness = fem.form(inner(plane_stress(grad(u)), grad(v)) * ufl.dx)
    load = fem.assemble_vector(fem.form(-density * v[1] * ufl.dx)).array
    clamp.set(load)
    w.x.array[:] = spsolve(fem.assemble_matrix(stiffness, [clamp]).to_scipy().tocsc(), load)
    stress = fem.Function(fem.functionspace(mesh, ("DG", degree - 1)))
    points = interpolation_points(stress.function_space)
    stress.interpolate(fem.Expression(von_mises(plane_stress(grad(w))), points))
    return stress.x.array.max(), np.linalg.norm(w.x.array.reshape(-1, 2), axis=1).max()


def strength(w, stress):
    return {
        "objectives": {"sag": pp.maximum(ufl.sqrt(inner(w, w))), "mass": "t * (5 - a)"},
        "outputs": {"stress": pp.maximum(stress)},
        "constraints": {"safe": "stress <= 60"},
    }


def laminate(question, cells=3):
    """The same cantilever with a core of relative stiffness e, and a side load p."""
    mesh, space, clamp = _cantilever(cells, 1)
    w, u, v = fem.Function(space), ufl.TrialFunction(space), ufl.TestFunction(space)
    e, p = fem.Constant(mesh, 1.0), fem.Constant(mesh, 1.0)
    core = fem.Function(fem.functionspace(mesh, ("DG", 0)))
    core.interpolate(lambda x: 1.0 * (abs(x[1] - 0.5) < 0.2))
    stiffness = (1 - core) + core * e
    return pp.Problem(
        a=stiffness * inner(plane_stress(grad(u)), grad(v)) * ufl.dx,
        L=(p * v[0] - v[1]) * ufl.dx,
        state=w,
        bcs=[clamp],
        parameters={"e": (e, 0.3, 3.0), "p": (p, -3.0, 3.0)},
        **question(w, stiffness * von_mises(plane_stress(grad(w)))),
    )
