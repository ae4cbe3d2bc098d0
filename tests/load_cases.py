"""A cantilever on a roller under three loads, as one state and as three."""

import numpy as np
import ufl
from weak_forms import square

import pde_pareto as pp
from pde_pareto.fem.cases import of_case
from pde_pareto.fem.compat import dolfinx
from pde_pareto.forms import elasticity

POINTS = np.array([[0.7, 1.0], [1.7, 0.3]])
LOADS = np.array([[0.0, -1.0], [2.0, 0.5], [1.0, 1.0]])


def cantilever(cases, *, stiffer=0.0, wind=0.0, cubic=0.0):
    """``stiffer`` makes the cases' operators differ, at all but k = 1."""
    fem, mesh = dolfinx.fem, square(4)
    count = len(cases)
    space = fem.functionspace(mesh, ("Lagrange", 1, (2, count)))
    state, test = fem.Function(space), ufl.TestFunction(space)
    k, h = fem.Constant(mesh, 1.0), fem.Constant(mesh, 1.0)
    left = dolfinx.mesh.locate_entities_boundary(mesh, 1, lambda x: np.isclose(x[0], 0))
    bcs = [
        fem.dirichletbc(0.0, fem.locate_dofs_topological(space.sub(c), 1, left), space.sub(c))
        for c in range(count)
    ]
    residual, objectives = 0, {}
    for place, case in enumerate(cases):
        y, v = of_case(state, place), of_case(test, place)
        load = fem.Constant(mesh, LOADS[case])
        body = elasticity.stiffness(1.0, k + stiffer * case * (k - 1) ** 2, y, v)
        body += ufl.dot(wind * y.dx(0) + cubic * ufl.dot(y, y) * y - load, v)
        residual += body * ufl.dx + elasticity.spring(h, y, v) * ufl.ds
        objectives[f"J{case}"] = (y[0] + y[1] ** 2) * ufl.dx
    return pp.Problem(
        F=residual,
        state=state,
        bcs=bcs,
        parameters={"k": (k, 0.5, 2), "h": (h, 0.2, 1)},
        objectives=objectives | {"price": k + h},
    )


def assert_as_if_alone(full, **changes):
    """Values, gradients and Hessians are those of a model for each case."""
    together = full.jet(POINTS, 2)
    for case in range(3):
        alone = pp.FullModel(cantilever([case], **changes)).jet(POINTS, 2)
        for got, expected in zip(together, alone, strict=True):
            np.testing.assert_allclose(got[:, case], expected[:, 0], rtol=1e-7, atol=1e-10)
