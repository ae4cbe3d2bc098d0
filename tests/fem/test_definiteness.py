"""Semidefiniteness from element matrices, against dolfinx's assembly and dense eigenvalues."""

import numpy as np
import pytest
import ufl
from ufl import div, dot, grad, inner
from weak_forms import (
    CASES,
    LEFT,
    MIDDLE,
    MPI,
    RIGHT,
    Script,
    fem,
    matrices,
    mesh,
    mixed_darcy,
    signs,
)

import pde_pareto as pp
from pde_pareto.fem.definiteness import element_matrices


def by_theta(full):
    spectra = full.spectra()
    return {str(term.theta): spectra.semidefinite(term.part) for term in full.system.operator}


def with_terms(s, **forms):
    """A model in which each form has a parameter of its own, and so a term."""
    constants = {name: fem.Constant(s.mesh, 1.0) for name in forms}
    a = sum(constants[name] * integrand * measure for name, (integrand, measure) in forms.items())
    return s.problem(
        a=a + 1e3 * (s.stiffness + inner(s.y, s.v)) * s.dx,
        L=(s.v[0] if s.v.ufl_shape else s.v) * s.dx,
        bcs=[s.fixed(np.zeros(s.v.ufl_shape), LEFT)],
        parameters={name: (constant, 1, 2) for name, constant in constants.items()},
        objectives={"square": inner(s.state, s.state) * s.dx},
    )


def test_scalar_terms():
    s = Script(("Lagrange", 2))
    y, v, dx = s.y, s.v, s.dx
    density = s.function(lambda x: 1.0 * (x[1] > 0.5), ("DG", 0))
    dented = s.function(lambda x: np.where(x[0] + x[1] > 1.8, -1e-9, 1.0), ("DG", 0))
    problem = with_terms(
        s,
        diffusion=(density * ufl.exp(s.x[0]) * s.stiffness, dx((1, 3))),
        robin=(y * v, s.ds(RIGHT)),
        inner_face=(ufl.avg(y) * ufl.avg(v), s.dS(MIDDLE)),
        growth=(-y * v, dx),
        advection=(y.dx(0) * v, dx),
        dented=(dented * s.stiffness, dx),
        nearly=(s.stiffness - 1e-8 * y * v, dx),
    )
    full, before = pp.FullModel(problem), s.mesh.geometry.x.copy()
    dented.x.array[:], s.mesh.geometry.x[:] = 1.0, 0 * before  # the model keeps what it has read
    count = full.system.factorisations
    positive = dict.fromkeys(["1", "diffusion", "robin", "inner_face"], 1)
    assert by_theta(full) == positive | {"growth": -1, "advection": 0, "dented": 0, "nearly": 0}
    assert signs(full)[-1] == 1
    assert full.system.factorisations == count


@pytest.mark.parametrize(("shape", "degree"), [("tetrahedron", 2), ("hexahedron", 1)])
def test_both_lame_terms_on_a_flat_and_bent_mesh(shape, degree):
    domain = mesh.create_unit_cube(MPI.COMM_WORLD, 2, 2, 2, mesh.CellType[shape])
    s = Script(("Lagrange", degree, (3,)), domain)
    x = domain.geometry.x
    x[:] = 1e3 + (x + 0.1 * np.sin(3 * x[:, ::-1])) * [1, 1, 1e-3]
    shear = inner(ufl.sym(grad(s.y)), grad(s.v))
    problem = with_terms(s, mu=(shear, s.dx), lame=(div(s.y) * div(s.v), s.dx))
    assert by_theta(pp.FullModel(problem)) == {"1": 1, "mu": 1, "lame": 1}


def test_integrals_over_the_same_cells_are_summed_first():
    s = Script()
    a = 2 * s.k * s.stiffness * s.dx - s.k * s.y.dx(0) * s.v.dx(0) * s.dx + s.h * s.y * s.v * s.dx
    assert by_theta(pp.FullModel(s.problem(a=a))) == {"k": 1, "h": 1}


def test_a_large_field_does_not_hide_a_negative_one():
    s = mixed_darcy()[0]
    (flux, head), (w, q) = ufl.split(s.y), ufl.split(s.v)
    a = s.k * (1e20 * dot(flux, w) - head * q) * s.dx + s.h * dot(flux, w) * s.dx
    problem = s.problem(a=a, L=(q + w[0]) * s.dx, bcs=[], objectives={"J": s.state[2] * s.dx})
    assert by_theta(pp.FullModel(problem)) == {"k": 0, "h": 1}


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.__name__)
def test_elements_add_up_to_the_matrix_and_a_sign_is_that_of_its_eigenvalues(case):
    s, problem = case()
    full = pp.FullModel(problem)
    model, dofmap = full._discretisation, s.V.dofmap
    unknowns = dofmap.bs * dofmap.list[:, :, None] + np.arange(dofmap.bs)
    for matrix, sign in zip(matrices(full), signs(full), strict=True):
        dense = matrix.rows.toarray()
        spectrum = np.linalg.eigvalsh(dense + dense.T)
        assert (sign * spectrum).min() >= -1e-13 * abs(spectrum).max()
        if s.V.element.needs_dof_transformations:
            continue
        z = np.random.default_rng(0).standard_normal((2, len(dense)))
        left, right = map(model.numbering.local, z)
        total = 0.0
        for weight, elements in (item for group in model.elements[matrix] for item in group):
            K = element_matrices(elements, model.geometry, slice(None))
            rows = unknowns[elements.cells].reshape(K.shape[:2])
            total += weight * np.einsum("ei,eij,ej", left[rows], K, right[rows])
        assert total == pytest.approx(z[0] @ dense @ z[1], rel=1e-9)
