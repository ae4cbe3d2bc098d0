"""A radiating fin from UFL: a nonlinear equation, on a shape that is not affine.

The fin stands on a wall at 900 K in a vacuum, and its conductivity falls as it warms. It should
radiate much heat, and weigh little. Its thickness falls from the root to the tip as a power.
"""

from pathlib import Path

from mpi4py import MPI  # isort: skip (before dolfinx)

import numpy as np
import ufl
from dolfinx import fem, mesh

import pde_pareto as pp
from pde_pareto.forms.scalar import radiation

WALL, SURROUNDINGS = 900.0, 250.0  # K
EMISSIVITY, DENSITY, TIP = 0.85, 3200.0, 4e-4  # the tip's thickness, in m
FACE = 1


def problem(cells: int = 16) -> pp.Problem:
    """The mesh is the unit square, with ``cells`` across it. It stands for the fin's upper half."""
    domain = mesh.create_unit_square(MPI.COMM_WORLD, 5 * cells, cells)
    face = mesh.locate_entities_boundary(domain, 1, lambda x: np.isclose(x[1], 1))
    ds = ufl.Measure("ds", domain, subdomain_data=mesh.meshtags(domain, 1, face, FACE))(degree=4)
    dx = ufl.dx(domain, degree=2)

    V = fem.functionspace(domain, ("Lagrange", 1))
    T, v = fem.Function(V), ufl.TestFunction(V)
    T.x.array[:] = WALL  # the first guess
    length, root, taper = (fem.Constant(domain, 1.0) for _ in range(3))
    wall = fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0], 0))

    x = ufl.SpatialCoordinate(domain)
    thickness = TIP + (root - TIP) * (1 - x[0]) ** taper
    position = ufl.as_vector([length * x[0], thickness / 2 * x[1]])
    shape = ufl.grad(position)
    area, arc = ufl.det(shape), ufl.sqrt(shape[0, 0] ** 2 + shape[1, 0] ** 2)
    gradient_T, gradient_v = (ufl.inv(shape).T * ufl.grad(w) for w in (T, v))

    conductivity = 200 * (300 / T)  # W/(m K), as of a ceramic
    F = conductivity * ufl.dot(gradient_T, gradient_v) * area * dx
    F += radiation(EMISSIVITY, T, SURROUNDINGS, v) * arc * ds(FACE)
    return pp.Problem(
        F=F,
        bcs=[fem.dirichletbc(WALL, wall, V)],
        state=T,
        parameters={
            "length": (length, 0.01, 0.1),
            "root": (root, 0.001, 0.01),
            "taper": (taper, 1.0, 5.0),
        },
        outputs={
            "heat": 2 * radiation(EMISSIVITY, T, SURROUNDINGS, arc) * ds(FACE),
            "ideal": 2 * radiation(EMISSIVITY, WALL, SURROUNDINGS, arc) * ds(FACE),
            "efficiency": "heat / ideal",
        },
        objectives={
            "minus_heat": "-heat",
            "mass": DENSITY * length * (TIP + (root - TIP) / (taper + 1)),
        },
        unknown="T",
        units={"T": "K", "x": "m", "length": "m", "root": "m", "mass": "kg/m"}
        | dict.fromkeys(["heat", "ideal", "minus_heat"], "W/m"),
        position=position,
    )


def main(out: Path, plots: bool = True) -> None:
    full = pp.FullModel(problem())
    reduced = pp.reduce(full)
    covering = pp.cover(reduced)
    pp.write_results(out, covering, model=reduced, full=full, plots=plots).show()


if __name__ == "__main__":
    main(Path("radiating_fin-results"))
