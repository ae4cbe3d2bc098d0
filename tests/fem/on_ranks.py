"""Run under mpirun by test_ranks.py. Each rank checks; the first prints what passed."""

import gc
import itertools
import sys
from contextlib import suppress
from pathlib import Path

import load_cases
import numpy as np
import pytest
import weak_forms
from weak_forms import MPI, Script, largest, square

import pde_pareto as pp
from pde_pareto.fem import options as choices

WORLD = MPI.COMM_WORLD
POINTS = np.array([[0.5, 1.0], [1.7, 0.3]])


def assert_same(full, serial):
    for got, expected in zip(full.jet(POINTS, 2), serial, strict=True):
        assert (largest(got - expected) <= 1e-7 * largest(expected)).all(), (got, expected)


def serial_derivatives(folder):
    serial = np.load(folder / "serial.npz")
    for case in weak_forms.CASES:
        problem, expected = case()[1], [serial[f"{case.__name__}{order}"] for order in range(3)]
        for partition in (None, True):
            full = pp.FullModel(problem, partition=partition)
            assert full.collective == (full.system.size < full.system.unknowns) == bool(partition)
            assert_same(full, expected)
            assert weak_forms.signs(full) == serial[case.__name__].tolist()
        if case in (weak_forms.regions_and_faces, weak_forms.elasticity):
            multigrid = {"pc_type": "gamg"}
            assert_same(pp.FullModel(problem, partition=True, petsc_options=multigrid), expected)


def other_solvers(folder):
    serial, problem = np.load(folder / "serial.npz"), weak_forms.regions_and_faces()[1]
    expected = [serial[f"regions_and_faces{order}"] for order in range(3)]
    named = [{"ksp_type": "bcgs", "pc_type": "bjacobi"}]
    if choices.has_package("superlu_dist"):
        named.append({"pc_factor_mat_solver_type": "superlu_dist"})
    for options, partition in itertools.product(named, (False, True)):
        assert_same(pp.FullModel(problem, partition=partition, petsc_options=options), expected)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(choices, "has_package", lambda name: False)
        assert_same(pp.FullModel(problem, partition=True), expected)
        with pytest.raises(pp.ProblemError, match="partition=False"):
            pp.FullModel(weak_forms.mixed_darcy()[1], partition=True)


def cases_share_their_factors(folder):
    problem = load_cases.cantilever(range(3))
    for options in (None, {"pc_type": "gamg"}):
        full = pp.FullModel(problem, partition=True, petsc_options=options)
        assert full.system._operator.solver.copies.count == 3
        load_cases.assert_as_if_alone(full)


def copies_evaluate_alone(folder):
    full = pp.FullModel(Script().problem())
    values = [full.values(POINTS[0]) for _ in range(1 + WORLD.rank)]
    assert all((other == values[0]).all() for other in WORLD.allgather(values[-1]))


def own_communicators_and_ranks_without_cells(folder):
    pair = WORLD.Split(WORLD.rank // 2)
    for cells, comm in ((1, WORLD), (4, pair)):
        serial = pp.FullModel(Script(domain=square(cells, comm=MPI.COMM_SELF)).problem())
        for partition in (False, True):
            problem = Script(domain=square(cells, comm=comm)).problem()
            assert_same(pp.FullModel(problem, partition=partition), serial.jet(POINTS, 2))


def export(folder):
    full = pp.FullModel(weak_forms.dirichlet_parameters()[1], partition=True)
    full.export(POINTS[0], folder / "partitioned.vtu")


def every_rank_gets_the_error(folder):
    s, unghosted = Script(), Script(domain=square(ghosts="none"))
    spoilt = s.function(lambda x: np.where((x[0] > 0.99) & (x[1] > 0.99), np.nan, 1.0))
    cases = [
        ("NaN", s.problem(L=spoilt * s.v * s.dx), None),
        ("singular", s.problem(h=(0, 1), bcs=[]), None),
        ("singular", weak_forms.cavity(), None),
        ("without an equation", s.problem(a=s.k * s.h * s.stiffness * s.dx(1)), None),
        ("changes sign", s.problem(k=(-1, 2)), None),
        ("resonance", s.problem(h=(-3, 1)), None),
        ("not converge", s.problem(), {"pc_type": "none", "ksp_max_it": 2}),
        ("shared_facet", unghosted.problem(L=unghosted.v("+") * unghosted.dS), None),
    ]
    for cause, problem, options in cases:
        for partition in (False, True):
            with pytest.raises(pp.ProblemError, match=cause):
                pp.FullModel(problem, partition=partition, petsc_options=options)
    with pytest.warns(UserWarning, match="No cell has the tag 7") as caught:
        pp.FullModel(s.problem(L=s.v * s.dx((1, 3, 7))))
    assert len(caught) == 1  # none for a tag that only the other rank has


def free_communicators():
    """How many more MPI will make, up to a little more than MPICH's limit."""
    gc.collect()
    made = []
    with suppress(MPI.Exception):
        while len(made) < 2100:
            made.append(MPI.COMM_SELF.Dup())
    for comm in made:
        comm.Free()
    return len(made)


def communicators_are_given_back(folder):
    def use():
        full = pp.FullModel(Script().problem(), partition=True)
        full.hessians(np.linspace(full.lower, full.upper, 5))
        full.state(full.lower)
        return full

    counts = [(use().collective, free_communicators()) for _ in range(3)]
    assert counts[1] == counts[2]


if __name__ == "__main__":
    for name in sys.argv[2:]:
        globals()[name](Path(sys.argv[1]))
        WORLD.Barrier()
        if WORLD.rank == 0:
            print(name, "passed", flush=True)
