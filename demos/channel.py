"""Stokes flow in a manifold: a saddle point, on Taylor-Hood elements.

A channel with a closed end feeds three ports, and the first takes nearly all. Screens on the first
two even out the split, at the price of a larger pressure drop.
"""

from pathlib import Path

from mpi4py import MPI  # isort: skip (before dolfinx)

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh

import pde_pareto as pp
from pde_pareto.forms import flow

LENGTH, HEIGHT = 3.0, 0.5
WALL, PORTS, INLET = 0, (1, 2, 3), 4


def problem(cells: int = 6) -> pp.Problem:
    """``cells`` is their number across the channel."""
    domain = mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [LENGTH, HEIGHT]], [6 * cells, cells])
    tags = _boundary(domain)
    ds, n = ufl.Measure("ds", domain, subdomain_data=tags), ufl.FacetNormal(domain)
    velocity = basix.ufl.element("Lagrange", "triangle", 2, shape=(2,))
    pressure = basix.ufl.element("Lagrange", "triangle", 1)
    W = fem.functionspace(domain, basix.ufl.mixed_element([velocity, pressure]))
    (w, p), (v, q), state = ufl.TrialFunctions(W), ufl.TestFunctions(W), fem.Function(W)
    first, second = fem.Constant(domain, 100.0), fem.Constant(domain, 100.0)

    # A parabola that carries a flow of 1, and is zero on the walls and at the closed end.
    U = W.sub(0).collapse()[0]
    inflow = fem.Function(U)
    inflow.interpolate(
        lambda x: [6 * x[1] * (HEIGHT - x[1]) / HEIGHT**3 * np.isclose(x[0], 0), 0 * x[0]]
    )
    held = tags.indices[np.isin(tags.values, (WALL, INLET))]
    fixed = fem.locate_dofs_topological((W.sub(0), U), 1, held)

    screens = flow.drag(first, w, v) * ds(PORTS[0]) + flow.drag(second, w, v) * ds(PORTS[1])
    w_state, p_state = ufl.split(state)
    return pp.Problem(
        a=flow.stokes(1.0, w, p, v, q) * ufl.dx + screens,
        L=0,
        bcs=[fem.dirichletbc(inflow, fixed, W.sub(0))],
        state=state,
        parameters={"first": (first, 1.0, 250.0), "second": (second, 1.0, 100.0)},
        outputs={f"flow{port}": ufl.dot(w_state, n) * ds(port) for port in PORTS},
        objectives={
            "pressure_drop": p_state / HEIGHT * ds(INLET),
            "imbalance": " + ".join(f"(flow{port} - 1/3)**2" for port in PORTS),
        },
    )


def _boundary(domain: mesh.Mesh) -> mesh.MeshTags:
    """Port i is the top edge between x = i - 1/2 and x = i."""
    facets = np.sort(mesh.locate_entities_boundary(domain, 1, lambda x: np.full(x.shape[1], True)))
    x, y, _ = mesh.compute_midpoints(domain, 1, facets).T
    is_port = np.isclose(y, HEIGHT) & (x % 1 > 0.5)
    values = np.select([is_port, np.isclose(x, 0)], [np.ceil(x), INLET], WALL)
    return mesh.meshtags(domain, 1, facets, values.astype(np.int32))


def main(out: Path, plots: bool = True) -> None:
    full = pp.FullModel(problem())
    reduced = pp.reduce(full)
    covering = pp.cover(reduced)
    pp.write_results(out, covering, model=reduced, full=full, plots=plots).show()


if __name__ == "__main__":
    main(Path("channel-results"))
