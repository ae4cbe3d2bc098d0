"""Placing a heater: a form that is not affine, since a parameter is inside exp(-(x - p)**2).

A plate is clamped to a cold frame on its left, and loses heat to the air. The heater should warm a
sample in one corner, and spare a sensor near the opposite edge.
"""

from pathlib import Path

from mpi4py import MPI  # isort: skip (before dolfinx)

import numpy as np
import ufl
from dolfinx import fem, mesh

import pde_pareto as pp
from pde_pareto.forms import scalar, sources

SAMPLE, SENSOR = (0.8, 0.8), (0.7, 0.1)


def problem(cells: int = 32) -> pp.Problem:
    domain = mesh.create_unit_square(MPI.COMM_WORLD, cells, cells)
    V = fem.functionspace(domain, ("Lagrange", 1))
    y, v, state = ufl.TrialFunction(V), ufl.TestFunction(V), fem.Function(V)
    x, dx = ufl.SpatialCoordinate(domain), ufl.dx(degree=2)
    across, up = fem.Constant(domain, 0.5), fem.Constant(domain, 0.5)
    conductivity, loss = fem.Constant(domain, 1.0), fem.Constant(domain, 4.0)
    frame = fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0], 0))

    heater = sources.gaussian(x, ufl.as_vector([across, up]), 0.12)
    sample, sensor = (sources.gaussian(x, ufl.as_vector(at), 0.05) for at in (SAMPLE, SENSOR))
    return pp.Problem(
        a=(scalar.diffusion(conductivity, y, v) + scalar.reaction(loss, y, v)) * dx,
        L=scalar.source(100 * heater, v) * dx,
        bcs=[fem.dirichletbc(0.0, frame, V)],
        state=state,
        parameters={"across": (across, 0.2, 0.85), "up": (up, 0.2, 0.85)},
        outputs={"sample": sample * state * dx},
        objectives={"shortfall": "45 - sample", "sensor": sensor * state * dx},
    )


def main(out: Path, plots: bool = True) -> None:
    full = pp.FullModel(problem())
    reduced = pp.reduce(full)
    covering = pp.cover(reduced)
    pp.write_results(out, covering, model=reduced, full=full, plots=plots).show()


if __name__ == "__main__":
    main(Path("heater-results"))
