"""The choice of a solver, PETSc's options, and solves that fail."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse
from weak_forms import Script, elasticity, regions_and_faces, square

import pde_pareto as pp
from pde_pareto.affine import Term
from pde_pareto.expressions.tree import number
from pde_pareto.fem import operator, options, solvers
from pde_pareto.fem.compat import PETSc
from pde_pareto.fem.matrices import SparseMatrix
from pde_pareto.runtime.ranks import ALONE

POINTS = np.array([[0.5, 1.0], [1.7, 0.3]])


@pytest.fixture(autouse=True)
def no_list_of_unused_options():
    """Some here are of no use on purpose, and PETSc would list them when the suite ends."""
    yield
    for key in (database := PETSc.Options()).getAll():
        database.hasName(key)


@pytest.fixture(scope="module", params=[regions_and_faces, elasticity])
def problem(request):
    return request.param()[1]


@pytest.mark.parametrize(
    "choice",
    [
        {"pc_factor_mat_solver_type": "mumps"},
        {"pc_type": "lu", "pc_factor_mat_ordering_type": "qmd"},
        {"pc_type": "gamg"},
        {"-ksp_type": "gmres", "pc_type": "ilu", "ksp_rtol": 1e-13},
    ],
    ids=str,
)
def test_other_solvers_give_the_same_derivatives(problem, choice):
    jets = [pp.FullModel(problem, petsc_options=o).jet(POINTS, 2) for o in (None, choice)]
    for usual, other in zip(*jets, strict=True):
        assert other == pytest.approx(usual, rel=1e-7, abs=0)


@pytest.mark.parametrize(
    ("choice", "cause"),
    [
        ({"ksp_type": "gmres", "pc_type": "none", "ksp_max_it": 2}, "not converge.*DIVERGED_"),
        ({"ksp_type": "preonly", "pc_type": "jacobi"}, "not converge.*residual"),
        ({"pc_type": "none", "ksp_max_it": 2, "ksp_convergence_test": "skip"}, "not converge"),
        ({"pc_type": "none", "ksp_atol": 1e30}, "not converge.*residual"),
        ({"pc_type": "lux"}, "refuses its options.*lux"),
        ({"pc_factor_mat_solver_type": "mump"}, "refuses its options.*mump"),
        ({"pc_factor_mat_ordering_type": "best"}, "refuses its options.*best"),
        ("-ksp_type cg", "must be a dict"),
    ],
    ids=str,
)
def test_a_solve_that_fails_is_an_error(choice, cause):
    with pytest.raises(pp.ProblemError, match=cause):
        pp.FullModel(Script().problem(), petsc_options=choice)


@pytest.mark.parametrize("prefix", ["", "pde_pareto_"])
def test_petscs_own_options_are_honoured_and_yield_to_given_ones(prefix):
    problem, database = Script().problem(), PETSc.Options(prefix or None)
    database["pc_type"] = "jacobi"
    try:
        assert not pp.FullModel(problem).system.direct
        assert pp.FullModel(problem, petsc_options={"pc_type": "lu"}).system.direct
    finally:
        del database["pc_type"]
    assert pp.FullModel(problem).system.direct


@pytest.mark.parametrize(
    "choice", [None, {"pc_factor_mat_solver_type": "mumps"}, {"pc_type": "gamg"}]
)
def test_a_model_goes_on_after_a_singular_point(choice):
    full = pp.FullModel(Script().problem(), petsc_options=choice)
    before = full.hessians(POINTS)
    with pytest.raises(pp.ProblemError, match="At k = 0, h = 0,"):
        full.hessians([0, 0])
    assert full.hessians(POINTS) == pytest.approx(before, rel=1e-8)


PACKAGES = ["mumps", "superlu", "superlu_dist", "strumpack", "pastix", "mkl_pardiso"]
DIRECT = ["petsc", *filter(options.has_package, PACKAGES)]
DIRECT += ["umfpack", "klu"] if options.has_package("suitesparse") else []
KRYLOV = [("gmres", "gamg"), ("bcgs", "sor"), ("fgmres", "ilu"), ("tfqmr", "jacobi")]


@pytest.fixture(scope="module")
def windy():
    return regions_and_faces()[1]


@pytest.mark.parametrize(
    "choice",
    [{"pc_factor_mat_solver_type": package} for package in DIRECT]
    + [{"ksp_type": method, "pc_type": pc, "ksp_rtol": 1e-13} for method, pc in KRYLOV],
    ids=str,
)
def test_adjoints_of_a_nonsymmetric_operator_agree_with_differences(windy, choice):
    full = pp.FullModel(windy, petsc_options=choice)
    steps = 1e-4 * np.eye(2)
    columns = [full.values(POINTS + step) - full.values(POINTS - step) for step in steps]
    assert full.jacobian(POINTS) == pytest.approx(np.stack(columns, -1) / 2e-4, rel=1e-6)


@pytest.mark.parametrize("failing", ["adjoint", "last"])
def test_any_wrong_solution_is_caught_by_its_residual(windy, monkeypatch, failing):
    full, honest = pp.FullModel(windy), solvers._Method._one_by_one

    def faulty(self, ksp, loads, transpose):
        solutions = honest(self, ksp, loads, transpose and failing != "adjoint")
        if failing == "last" and len(loads) > 1:
            solutions[-1] = np.nan
        return solutions

    monkeypatch.setattr(solvers._Method, "_one_by_one", faulty)
    monkeypatch.setattr(solvers, "TRANSPOSED_BLOCKS", False)
    with pytest.raises(pp.ProblemError, match=r"not converge.*residual.*adjoint"):
        full.jacobian(POINTS)


def test_pure_advection_falls_back_on_pivoting():
    s = Script()
    problem = s.problem(a=(1e-13 * s.k * s.stiffness + s.h * s.y.dx(0) * s.v) * s.dx)
    assert pp.FullModel(problem).values([1, 0.5]) == pytest.approx(s.solve([1, 0.5])[0], rel=1e-9)


def test_a_large_problem_gets_multigrid_with_a_factorisation_behind_it(monkeypatch):
    problem = Script(domain=square(16)).problem()
    expected = pp.FullModel(problem).jacobian(POINTS)
    monkeypatch.setitem(options._MULTIGRID_FROM, 2, 100)
    for choice in (None, {"ksp_max_it": 1}):
        full = pp.FullModel(problem, petsc_options=choice)
        assert not full.system.direct
        assert full.jacobian(POINTS) == pytest.approx(expected, rel=1e-8)


def test_multigrid_knows_the_rigid_motions():
    # Without them, or with rollers breaking up the nodes, it takes several times the steps.
    pp.FullModel(elasticity(40)[1], petsc_options={"pc_type": "gamg", "ksp_max_it": 45})


def test_stored_zeros_stay_within_the_operators_arrays(monkeypatch):
    """As in a Jacobian whose last entry vanishes. SciPy would write past the end unchecked."""
    monkeypatch.setattr(operator, "_DENSE", 0)
    rows = sparse.csr_array(([2.0, 1.0, 3.0, 0.0], [0, 1, 1, 2], [0, 2, 4]), shape=(2, 3))
    monkeypatch.setattr(operator, "Solver", lambda *_: SimpleNamespace(direct=True))
    made = operator.Operator([Term(number(1), SparseMatrix(rows, ALONE, False))], None)
    made._entries.check_format(full_check=True)
    assert (made._entries @ [1.0]).tolist() == [2, 1, 3]
