"""Graetz flow from UFL, with the channel's length as a parameter.

A cold fluid (temperature 0) flows between two hot plates (temperature 1), a distance 1 apart.
It should leave hot, and carry much heat, from a channel that is cheap to build and to pump.
"""

from pathlib import Path

from mpi4py import MPI  # isort: skip (before dolfinx)

import numpy as np
import ufl
from dolfinx import fem, mesh

import pde_pareto as pp

OUTLET = 1


def problem() -> pp.Problem:
    # The mesh has length 4 whatever the channel's. Its cells are shortest at the inlet.
    domain = mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [2, 1]], [24, 10])
    domain.geometry.x[:, 0] **= 2
    outlet = mesh.locate_entities_boundary(domain, 1, lambda x: np.isclose(x[0], 4))
    ds = ufl.Measure("ds", domain, subdomain_data=mesh.meshtags(domain, 1, outlet, OUTLET))

    V = fem.functionspace(domain, ("Lagrange", 2))
    y, v, state = ufl.TrialFunction(V), ufl.TestFunction(V), fem.Function(V)
    length, peclet = fem.Constant(domain, 10.0), fem.Constant(domain, 50.0)
    inlet = fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0], 0))
    plates = fem.locate_dofs_geometrical(V, lambda x: np.isclose(abs(x[1] - 0.5), 0.5))

    # Stretching the mesh to the channel multiplies dx, and divides derivatives along it.
    stretch = length / 4
    across = ufl.SpatialCoordinate(domain)[1]
    velocity = 6 * across * (1 - across)  # its mean is 1
    conduction = y.dx(0) * v.dx(0) / stretch + y.dx(1) * v.dx(1) * stretch
    return pp.Problem(
        a=(conduction + peclet * velocity * y.dx(0) * v) * ufl.dx,
        L=fem.Constant(domain, 0.0) * v * ufl.dx,
        bcs=[fem.dirichletbc(0.0, inlet, V), fem.dirichletbc(1.0, plates, V)],
        state=state,
        unknown="temperature",
        parameters={"length": (length, 2.0, 20.0), "peclet": (peclet, 10.0, 100.0)},
        objectives={
            "outlet_deficit": velocity * (1 - state) * ds(OUTLET),
            "minus_heat": -peclet * velocity * state * ds(OUTLET),
            "cost": length * (1 + (peclet / 40) ** 2),  # plates and pumping
        },
    )


def main(out: Path, plots: bool = True) -> None:
    full = pp.FullModel(problem())
    reduced = pp.reduce(full)
    covering = pp.cover(reduced)
    pp.write_results(out, covering, model=reduced, full=full, plots=plots).show()


if __name__ == "__main__":
    main(Path("graetz-results"))
