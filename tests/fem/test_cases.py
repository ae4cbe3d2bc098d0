"""Load cases share one factorisation, and only where their operators are the same."""

import numpy as np
import pytest
from load_cases import POINTS, assert_as_if_alone, cantilever

import pde_pareto as pp
from pde_pareto.fem import solvers
from pde_pareto.fem.cases import case_names


@pytest.fixture
def factorised(monkeypatch):
    """The size of each matrix that a solver is set up for."""
    sizes, set_values = [], solvers._Method.set_values

    def noted(method, values):
        sizes.append(method._entries.petsc.size[0])
        set_values(method, values)

    monkeypatch.setattr(solvers._Method, "set_values", noted)
    return sizes


@pytest.mark.parametrize("changes", [{}, {"wind": 0.5}], ids=["symmetric", "nonsymmetric"])
def test_three_cases_cost_one_factorisation_of_one_case(factorised, changes):
    full = pp.FullModel(cantilever(range(3), **changes))
    factorised.clear()
    full.jet(POINTS, 2)
    assert factorised == [full.system.unknowns // 3] * len(POINTS)
    assert_as_if_alone(full, **changes)


def test_multigrid_takes_one_case_with_its_nodes(factorised):
    full = pp.FullModel(cantilever(range(3)), petsc_options={"pc_type": "gamg"})
    assert set(factorised) == {2 * 25}  # the roller's unknowns are padded back in
    assert_as_if_alone(full)


@pytest.mark.parametrize("changes", [{"stiffer": 1.0}, {"cubic": 1.0}], ids=["linear", "nonlinear"])
def test_cases_whose_operators_differ_are_solved_whole(factorised, changes):
    full = pp.FullModel(cantilever(range(3), **changes))
    full.values(POINTS)
    assert factorised[-1] == full.system.unknowns
    assert_as_if_alone(full, **changes)


def test_the_enclosure_of_several_cases_holds():
    full = pp.FullModel(cantilever(range(3)))
    boxes = np.stack([POINTS - 0.02, POINTS], axis=1)
    values, jacobian = pp.reduce(full, radius=0.1, prove=False).enclose(boxes)
    for corner in boxes.swapaxes(0, 1):
        for (lower, upper), exact in zip(
            (values.swapaxes(0, 1), jacobian.swapaxes(0, 1)), full.jet(corner, 1), strict=False
        ):
            assert ((lower <= exact + 1e-12) & (exact <= upper + 1e-12)).all()
    assert np.ptp(values, axis=1).max() < 0.5


def test_the_names_must_fit_the_last_axis():
    space = cantilever(range(3)).space
    assert case_names(["a", "b", "c"], space) == ("a", "b", "c")
    for names in (["a", "b"], ["a", "a", "b"], "abc"):
        with pytest.raises(pp.ProblemError, match="cases"):
            case_names(names, space)
