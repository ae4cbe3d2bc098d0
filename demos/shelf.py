"""A steel shelf bracket in SI units, from UFL: mass against sag against stress.

It is bolted to a wall on the left and carries 5 kN on its top edge. The parameters are the
thicknesses of its web and of the flanges along its upper and lower edges.
"""

from pathlib import Path

from mpi4py import MPI  # isort: skip (before dolfinx)

import numpy as np
import ufl
from dolfinx import fem, mesh

import pde_pareto as pp

LENGTH, HEIGHT, TIP = 0.30, 0.15, 0.04  # m
YOUNG, POISSON, DENSITY = 210e9, 0.3, 7850.0  # Pa, 1, kg/m^3
LOAD = 5e3  # N
FLANGES, WEB, TOP = 1, 2, 1


def problem() -> pp.Problem:
    # Mark the parts on a unit square, then bend it into the bracket.
    domain = mesh.create_unit_square(MPI.COMM_WORLD, 20, 10)
    wall = mesh.locate_entities_boundary(domain, 1, lambda x: np.isclose(x[0], 0))
    top = mesh.locate_entities_boundary(domain, 1, lambda x: np.isclose(x[1], 1))
    inside = mesh.locate_entities(domain, 2, lambda x: abs(x[1] - 0.5) < 0.41)
    cells = mesh.locate_entities(domain, 2, lambda x: np.full(x.shape[1], True))
    parts = np.where(np.isin(cells, inside), WEB, FLANGES).astype(np.int32)
    dx = ufl.Measure("dx", domain, subdomain_data=mesh.meshtags(domain, 2, cells, parts))
    ds = ufl.Measure("ds", domain, subdomain_data=mesh.meshtags(domain, 1, top, TOP))
    x = domain.geometry.x
    x[:, 1] = (x[:, 1] - 1) * (TIP + (HEIGHT - TIP) * (1 - x[:, 0]) ** 2)
    x[:, 0] *= LENGTH

    V = fem.functionspace(domain, ("Lagrange", 2, (2,)))
    y, v, state = ufl.TrialFunction(V), ufl.TestFunction(V), fem.Function(V)
    flange, web = fem.Constant(domain, 0.01), fem.Constant(domain, 0.003)

    def stress(w: ufl.core.expr.Expr) -> ufl.core.expr.Expr:  # plane stress
        strain = ufl.sym(ufl.grad(w))
        swelling = POISSON / (1 - POISSON) * ufl.tr(strain) * ufl.Identity(2)
        return YOUNG / (1 + POISSON) * (strain + swelling)

    work = ufl.inner(stress(y), ufl.grad(v))
    von_mises_squared = (
        3 * ufl.inner(stress(state), stress(state)) - ufl.tr(stress(state)) ** 2
    ) / 2
    web_area = 0.8 * LENGTH * (TIP + (HEIGHT - TIP) / 3)
    return pp.Problem(
        a=flange * work * dx(FLANGES) + web * work * dx(WEB),
        L=-LOAD / LENGTH * v[1] * ds(TOP),
        bcs=[fem.dirichletbc(np.zeros(2), fem.locate_dofs_topological(V, 1, wall), V)],
        state=state,
        unknown="displacement",
        units={"x": "m", "displacement": "m", "flange": "m", "web": "m", "mass": "kg", "sag": "m"},
        parameters={"flange": (flange, 0.004, 0.020), "web": (web, 0.001, 0.006)},
        objectives={
            "mass": DENSITY * flange * dx(FLANGES) + DENSITY * web * dx(WEB),
            "sag": -state[1] / LENGTH * ds(TOP),
            "web_stress_squared": von_mises_squared / web_area * dx(WEB),
        },
    )


def main(out: Path, plots: bool = True) -> None:
    full = pp.FullModel(problem())
    reduced = pp.reduce(full)
    covering = pp.cover(reduced)
    pp.write_results(out, covering, model=reduced, full=full, plots=plots).show()


if __name__ == "__main__":
    main(Path("shelf-results"))
