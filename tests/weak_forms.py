"""Small problems in the many ways that people write UFL, and their plain solution by dolfinx."""

from functools import cached_property

from pde_pareto.fem.compat import MPI, dolfinx, interpolation_points

# isort: split
import basix.ufl
import numpy as np
import ufl
from scipy.sparse.linalg import spsolve
from ufl import div, dot, grad, inner

import pde_pareto as pp

fem, mesh = dolfinx.fem, dolfinx.mesh
LEFT, RIGHT, BOTTOM, TOP, MIDDLE = 1, 2, 3, 4, 5
QUICKLY = {"cffi_extra_compile_args": ["-O0"]}


def square(cells=6, shape="triangle", comm=MPI.COMM_WORLD, ghosts="shared_facet"):
    return mesh.create_unit_square(
        comm, cells, cells, mesh.CellType[shape], ghost_mode=mesh.GhostMode[ghosts]
    )


def largest(array):
    """For each objective, over the points and the parameters."""
    return abs(np.moveaxis(array, 1, 0)).reshape(array.shape[1], -1).max(axis=1)


def matrices(full):
    """Of the operator's terms, and then of the objectives'."""
    quadratic = [term for J in full.system.objectives for term in J.quadratic]
    return [term.part for term in (*full.system.operator, *quadratic)]


def signs(full):
    return [*map(full.spectra().semidefinite, matrices(full))]


class Script:
    """What a user's script has at hand. Cells have the tags 1, 2, 3 in a T; faces as above."""

    def __init__(self, element=("Lagrange", 1), domain=None):
        self.mesh = square() if domain is None else domain
        self.V = fem.functionspace(self.mesh, element)
        self.y, self.v = ufl.TrialFunction(self.V), ufl.TestFunction(self.V)
        self.state = fem.Function(self.V)
        self.k, self.h = fem.Constant(self.mesh, 1.25), fem.Constant(self.mesh, 0.75)
        self.x, self.n = ufl.SpatialCoordinate(self.mesh), ufl.FacetNormal(self.mesh)
        self.stiffness = inner(grad(self.y), grad(self.v))
        self.dim = self.mesh.topology.dim
        self.mesh.topology.create_connectivity(self.dim - 1, self.dim)
        regions = {
            1: lambda x: x[0] < 0.501,
            2: lambda x: (x[0] > 0.499) & (x[1] < 0.501),
            3: lambda x: (x[0] > 0.499) & (x[1] > 0.499),
        }
        planes = {LEFT: (0, 0), RIGHT: (0, 1), BOTTOM: (1, 0), TOP: (1, 1), MIDDLE: (0, 0.5)}
        faces = {tag: lambda x, p=p: np.isclose(x[p[0]], p[1]) for tag, p in planes.items()}
        self.cells = self._tags(self.dim, regions)
        self.facets = self._tags(self.dim - 1, faces if self.dim > 1 else {LEFT: faces[LEFT]})
        self.dx = ufl.Measure("dx", self.mesh, subdomain_data=self.cells)
        self.ds = ufl.Measure("ds", self.mesh, subdomain_data=self.facets)
        self.dS = ufl.Measure("dS", self.mesh, subdomain_data=self.facets)
        self.interpolated = []

    def _tags(self, dim, markers):
        found = [mesh.locate_entities(self.mesh, dim, marker) for marker in markers.values()]
        tags = np.repeat(list(markers), [len(rows) for rows in found]).astype(np.int32)
        entities, first = np.unique(np.concatenate(found), return_index=True)
        return mesh.meshtags(self.mesh, dim, entities, tags[first])

    def function(self, values, element=None):
        function = fem.Function(fem.functionspace(self.mesh, element) if element else self.V)
        function.interpolate(values)
        return function

    def fixed(self, value, face, space=None):
        """A Dirichlet condition from a number, Constant or Function, or a pair for other UFL."""
        space = self.V if space is None else space
        facets = self.facets.find(face)
        if isinstance(value, float | np.ndarray | fem.Constant):
            dofs = fem.locate_dofs_topological(space, self.dim - 1, facets)
            return fem.dirichletbc(value, dofs, space)
        function = value
        if not isinstance(value, fem.Function):
            function = fem.Function(space if space is self.V else space.collapse()[0])
            self.interpolated.append((function, value))
        if space is self.V:
            bc = fem.dirichletbc(function, fem.locate_dofs_topological(space, self.dim - 1, facets))
        else:
            both = space, function.function_space
            dofs = fem.locate_dofs_topological(both, self.dim - 1, facets)
            bc = fem.dirichletbc(function, dofs, space)
        return bc if function is value else (value, bc)

    def problem(self, k=(0.5, 2.0), h=(0.2, 1.0), **given):
        """Diffusion and reaction, held at zero on the left, but for what is given."""
        usual = {
            "a": lambda: (self.k * self.stiffness + self.h * self.y * self.v) * self.dx,
            "L": lambda: self.v * self.dx,
            "bcs": lambda: [self.fixed(0.0, LEFT)],
            "objectives": lambda: {"mean": self.state * self.dx, "cost": self.k + self.h},
            "parameters": lambda: {"k": (self.k, *k), "h": (self.h, *h)},
            "state": lambda: self.state,
        }
        self.given = {key: make() for key, make in usual.items() if key not in given} | given
        return pp.Problem(**self.given)

    def solve(self, u):
        """The objectives and the state, with no split and no lift. On one rank."""
        a, L, objectives, expressions = self._compiled
        self.k.value, self.h.value = u
        for function, expression in expressions:
            function.interpolate(expression)
        bcs = [bc[1] if isinstance(bc, tuple) else bc for bc in self.given["bcs"]]
        load = fem.assemble_vector(L).array
        fem.apply_lifting(load, [a], [bcs])
        for bc in bcs:
            bc.set(load)
        matrix = fem.assemble_matrix(a, bcs).to_scipy().tocsc()
        self.state.x.array[:] = spsolve(matrix, load)
        values = [
            sum(fem.assemble_scalar(J) if isinstance(J, fem.Form) else float(J) for J in summands)
            for summands in objectives
        ]
        return np.array(values), self.state.x.array.copy()

    @cached_property
    def _compiled(self):
        def compiled(form):
            return fem.form(form, jit_options=QUICKLY) if isinstance(form, ufl.Form) else form

        def expression(function, value):
            points = interpolation_points(function.function_space)
            return fem.Expression(value, points, jit_options=QUICKLY)

        objectives = [J if isinstance(J, list) else [J] for J in self.given["objectives"].values()]
        return (
            compiled(self.given["a"]),
            compiled(self.given["L"]),
            [[*map(compiled, summands)] for summands in objectives],
            [(f, expression(f, value)) for f, value in self.interpolated],
        )


def regions_and_faces():
    s = Script()
    y, v, k, h, x, dx, ds = s.y, s.v, s.k, s.h, s.x, s.dx, s.ds
    wall = s.function(lambda x: 1 + x[0] * x[1], ("DG", 0))
    wind, target = fem.Constant(s.mesh, (0.5, -0.25)), s.function(lambda x: x[0] ** 2)
    return s, s.problem(
        a=k**2 * s.stiffness * dx(1)
        + wall * s.stiffness * dx((2, 3))
        + h * dot(wind, grad(y)) * v * dx
        + ufl.exp(h) * y * v * ds(RIGHT),
        L=(k + ufl.sin(3 * x[1])) * v * dx(2) + h * v * ds(TOP) + k * v("+") * s.dS(MIDDLE),
        bcs=[s.fixed(s.function(lambda x: 1 + x[1]), LEFT)],
        objectives={
            "fit": 0.5 * (s.state - h * target) ** 2 * dx(3) + k * s.state * ds(RIGHT),
            "flux": [k * dot(grad(s.state), s.n) * ds(LEFT), ufl.ln(k) * h, 2.0],
            "price": k / (1 + h**2),
        },
    )


def dirichlet_parameters():
    s = Script(("Lagrange", 2))
    k, h, x = s.k, s.h, s.x
    return s, s.problem(
        a=s.stiffness * s.dx,
        L=fem.Constant(s.mesh, 0.0) * s.v * s.dx,
        bcs=[s.fixed(k, LEFT), s.fixed(k * h**2 + h * ufl.sin(x[0]), TOP), s.fixed(0.5, RIGHT)],
        objectives={"energy": (inner(grad(s.state), grad(s.state)) + h * s.state) * s.dx},
    )


def elasticity(cells=6):
    """Poisson's ratio and the length vary. One support is a roller, and one is moved."""
    s = Script(("Lagrange", 1, (2,)), square(cells))
    stretch, nu = s.k, 0.4 * s.h
    F = ufl.as_matrix([[stretch, 0.1 * s.h], [0, 1]])

    def strain(w):
        return ufl.sym(grad(w) * ufl.inv(F))

    def stress(w):
        return (
            2e11 / (1 + nu) * (strain(w) + nu / (1 - 2 * nu) * ufl.tr(strain(w)) * ufl.Identity(2))
        )

    L = dot(ufl.as_vector([1e7 * s.h, -1e6]), s.v) * s.ds(RIGHT)
    return s, s.problem(
        a=inner(stress(s.y), strain(s.v)) * abs(ufl.det(F)) * s.dx,
        L=L,
        bcs=[s.fixed(0.0, LEFT, s.V.sub(0)), s.fixed(1e-5 * s.k, BOTTOM, s.V.sub(1))],
        objectives={"compliance": ufl.action(L, s.state), "sway": s.state[1] ** 2 * s.ds(TOP)},
    )


def piecewise_on_bent_quadrilaterals():
    s = Script(domain=square(shape="quadrilateral"))
    nodes = s.mesh.geometry.x
    nodes[:, :2] += 0.3 * nodes[:, 1::-1] ** 2 * nodes[:, :2]
    resistance = ufl.conditional(s.x[0] < 0.4, s.k, ufl.conditional(s.x[1] < 0.6, 2 * s.h, 1))
    return s, s.problem(
        a=(s.stiffness / (1 + resistance) + ufl.sqrt(s.k * (1 + s.x[0])) * s.y * s.v) * s.dx,
        L=ufl.cos(9 * s.x[0]) * s.v * s.dx + s.h * s.v * s.dx(degree=2),
        objectives={"square": ufl.exp(s.x[1]) * s.state**2 * s.dx},
    )


def interior_penalty():
    s = Script(("DG", 1))
    y, v, n = s.y, s.v, s.n
    jump_y, jump_v, size = ufl.jump(y, n), ufl.jump(v, n), ufl.avg(ufl.CellDiameter(s.mesh))
    faces = 10 / size * dot(jump_y, jump_v)
    faces -= dot(ufl.avg(s.k * grad(y)), jump_v) + dot(ufl.avg(s.k * grad(v)), jump_y)
    return s, s.problem(
        a=s.k * s.stiffness * s.dx + faces * s.dS + s.h * y * v * s.ds,
        L=s.x[0] * v * s.dx,
        bcs=[],
        objectives={"middle": ufl.avg(s.state) ** 2 * s.dS(MIDDLE)},
    )


def mixed_darcy():
    domain = square(4)
    parts = [basix.ufl.element("RT", "triangle", 1), basix.ufl.element("DG", "triangle", 0)]
    s = Script(basix.ufl.mixed_element(parts), domain)
    (flux, head), (w, q) = ufl.split(s.y), ufl.split(s.v)
    return s, s.problem(
        a=(dot(flux, w) / s.k - head * div(w) - div(flux) * q) * s.dx,
        L=-q * s.dx - s.h * dot(w, s.n) * s.ds(LEFT),
        bcs=[s.fixed(ufl.as_vector([0, s.h * (1 + s.x[0])]), TOP, s.V.sub(0))],
        objectives={"head": ufl.split(s.state)[1] ** 2 * s.dx},
    )


def energy_in_a_cube():
    """The forms are derivatives, a coefficient lives at quadrature points, and k > n."""
    s = Script(domain=mesh.create_unit_cube(MPI.COMM_WORLD, 2, 2, 2, mesh.CellType.hexahedron))
    at_points = basix.ufl.quadrature_element("hexahedron", degree=2)
    density = fem.Function(fem.functionspace(s.mesh, at_points))
    density.x.array[:] = 2.0
    slope, i = ufl.variable(grad(s.state)), ufl.Index()
    conduction = ufl.diag(ufl.as_vector([s.k, s.h, ufl.exp(s.x[0])]))
    energy = ((conduction * slope)[i] * slope[i] + density * s.state**2) / 2 * s.dx
    return s, s.problem(
        a=ufl.derivative(ufl.derivative(energy, s.state, s.v), s.state, s.y),
        L=s.x[1] * s.v * s.dx,
        objectives={f"face {face}": s.state * s.ds(face) for face in (RIGHT, BOTTOM, TOP)},
    )


def rules_of_all_kinds():
    """A quadrature element sets the rule of all that shares its subdomain and metadata."""
    s = Script()
    y, v, x, dx = s.y, s.v, s.x, s.dx
    q = fem.Function(fem.functionspace(s.mesh, basix.ufl.quadrature_element("triangle", degree=1)))
    q.x.array[:] = 2.0
    custom = {"quadrature_points": np.array([[0.2, 0.3]]), "quadrature_weights": np.array([0.5])}
    return s, s.problem(
        a=s.k * s.stiffness * dx
        + q * s.stiffness * dx(1)
        + 50 * s.h * y * v * dx((1, 2))
        + 9 * y * v * dx(scheme="vertex", degree=1),
        L=ufl.sin(9 * x[0]) * v * dx((1, 2))
        + s.h * x[1] ** 6 * v * dx(2)
        + ufl.exp(x[0]) * v * dx(metadata=custom | {"quadrature_rule": "custom"}),
        objectives={"square": q * s.state * dx + 30 * s.k * s.state**2 * dx},
    )


def submesh():
    whole = square(8)
    cells = mesh.locate_entities(whole, 2, lambda x: (x[0] < 0.76) | (x[1] < 0.26))
    s = Script(domain=mesh.create_submesh(whole, 2, cells)[0])
    return s, s.problem(
        L=s.x[1] * s.v * s.dx(1) + fem.Constant(whole, 2.0) * s.v * s.ds(TOP),
        objectives={"mean": s.state * s.dx},
    )


def warm_rod():
    """The state is 300 and a little, so that the misfit is a small difference of large numbers."""
    s = Script(("Lagrange", 3), mesh.create_unit_interval(MPI.COMM_WORLD, 8))
    residual = (s.k * s.stiffness + s.h * (s.y - 300) * s.v - 1e-3 * s.v) * s.dx
    return s, s.problem(
        a=ufl.lhs(residual),
        L=ufl.rhs(residual),
        bcs=[s.fixed(300.0, LEFT)],
        objectives={"fit": (s.state - 300.0001) ** 2 * s.dx},
    )


def cavity(cells=6, viscosity=1.0, stabilisation=0.0, *, enclosed=True):
    """Stokes flow under a lid. Unless the right side is open, the pressure's level is free."""
    parts = [
        basix.ufl.element("P", "triangle", d, shape=shape) for d, shape in ((2, (2,)), (1, ()))
    ]
    s = Script(basix.ufl.mixed_element(parts), square(cells))
    (y, p), (v, q) = ufl.split(s.y), ufl.split(s.v)
    friction = viscosity * (s.k * inner(grad(y), grad(v)) + s.h * dot(y, v))
    coupling = p * div(v) + q * div(y) + stabilisation * dot(grad(p), grad(q))
    walls = [s.fixed(ufl.as_vector([0, 0]), f, s.V.sub(0)) for f in (LEFT, BOTTOM, RIGHT)]
    return s.problem(
        a=(friction - coupling) * s.dx,
        L=0,
        bcs=[s.fixed(ufl.as_vector([1, 0]), TOP, s.V.sub(0)), *walls[: 2 + enclosed]],
        objectives={"pressure": s.state[2] ** 2 * s.dx},
    )


CASES = [
    regions_and_faces,
    dirichlet_parameters,
    elasticity,
    piecewise_on_bent_quadrilaterals,
    interior_penalty,
    mixed_darcy,
    energy_in_a_cube,
    rules_of_all_kinds,
    submesh,
    warm_rod,
]
