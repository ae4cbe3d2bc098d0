"""The model of problems that do not split, against dolfinx, Taylor's formula, closed forms."""

import numpy as np
import pytest
import ufl
from nonlinear_forms import (
    CASES,
    POINTS,
    bratu,
    built,
    moving_source,
    plain_values,
    radiation,
    residual_problem,
    rod,
)
from ufl import dot, grad, inner
from weak_forms import RIGHT, TOP, Script, square

import pde_pareto as pp


@pytest.mark.parametrize("case", CASES)
def test_values_are_those_of_plain_dolfinx(case):
    s, full = built(case)
    assert full.kind == ("not affine" if case is moving_source else "nonlinear")
    assert np.allclose(full.values(POINTS), plain_values(s, POINTS), rtol=1e-10, atol=0)


@pytest.mark.parametrize("case", CASES)
def test_the_remainder_of_taylors_formula_has_third_order(case):
    full, u, d = built(case)[1], POINTS[1], np.array([-0.6, 0.5])
    value, slope, curvature = full.values(u), full.jacobian(u) @ d, full.hessians(u) @ d @ d
    long, short = (
        abs(full.values(u + t * d) - value - t * slope - t**2 / 2 * curvature) for t in (4e-3, 2e-3)
    )
    assert ((long < 1e-14) | (abs(long / np.maximum(short, 1e-300) - 8) < 0.5)).all()


def test_results_depend_neither_on_the_order_nor_on_later_changes_of_the_data():
    s, problem = radiation()
    other = pp.FullModel(problem)
    assert (s.k.value, s.h.value) == (1.25, 0.75)
    assert (s.state.x.array == 1).all()
    for function in (*problem.F.coefficients(), *problem.targets):
        function.x.array[:] = 7.0
    points = np.random.default_rng(0).uniform(other.lower, other.upper, (5, 2))
    for ours, theirs in zip(
        other.jet(points[::-1], 2), built(radiation)[1].jet(points, 2), strict=True
    ):
        assert np.allclose(ours[::-1], theirs, rtol=1e-11, atol=1e-14)
    assert other.values([1.0, 0.5])[0] < 1e-26  # the target is the state there


def test_a_linear_residual_takes_the_affine_path():
    s = Script()
    y, v = s.state, s.v
    F = (s.k * inner(grad(y), grad(v)) + (s.h * (y - ufl.sin(s.x[0])) - 1) * v) * s.dx
    F += (y - s.k) * v * s.ds((RIGHT, TOP))
    y.x.array[:] = 3.0
    full = pp.FullModel(residual_problem(s, F))
    assert full.kind == "affine"
    assert np.allclose(full.values(POINTS), plain_values(s, POINTS), rtol=1e-11)


def test_a_linear_equation_takes_one_factorisation_a_point():
    full = built(moving_source)[1]
    before = full.system.factorisations
    full.hessians(POINTS * 0.99 + 0.01)
    assert full.system.factorisations - before == 2


@pytest.mark.parametrize("kind", ["nonlinear", "not affine"])
def test_a_manufactured_solution_converges_at_its_order(kind):
    errors = []
    for cells in (8, 16):
        s = Script(domain=square(cells))
        exact = ufl.sin(s.h * s.x[0]) * ufl.cos(np.pi * s.x[1])

        def flux(y, s=s):
            return (1 + s.k * y**2 if kind == "nonlinear" else 1 / (s.k + s.x[0])) * grad(y)

        dx, ds = (measure(degree=4) for measure in (s.dx, s.ds))
        F = (dot(flux(s.state), grad(s.v)) + ufl.div(flux(exact)) * s.v) * dx
        F -= dot(flux(exact), s.n) * s.v * ds
        full = pp.FullModel(residual_problem(s, F, objectives={"e": (s.state - exact) ** 2 * dx}))
        assert full.kind == kind
        errors.append(np.sqrt(full.values([1.5, 0.9])[0]))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.1)


def test_beyond_a_fold_there_is_no_result_but_the_place_of_the_fold():
    full = bratu(rod(), 1.2)
    assert full.values([0.87])[0] > 0
    with pytest.raises(pp.ProblemError, match=r"fails at k = 1\.1:.*as far as k = 0\.87.*Narrow"):
        full.values([1.1])
    assert "k = 1.2" in str(full.system.failure)
    with pytest.raises(pp.ProblemError, match=r"fails at k = 2\.\d+:.*first guess"):
        bratu(rod(), 5.0)


def test_continuation_finds_what_newton_alone_does_not(monkeypatch):
    s = rod()
    F = (inner(grad(s.state), grad(s.v)) + (s.state**3 - 500 * s.k * s.h) * s.v) * s.dx
    problem = residual_problem(s, F)
    short = pp.FullModel(problem, petsc_options={"snes_max_it": 2})
    assert np.allclose(short.values(POINTS), pp.FullModel(problem).values(POINTS), rtol=1e-12)
    monkeypatch.setattr("pde_pareto.fem.general.states._MOST_STEPS", 1)
    with pytest.raises(pp.ProblemError, match="DIVERGED_MAX_IT after 2 steps"):
        pp.FullModel(problem, petsc_options={"snes_max_it": 2})


def test_a_jacobian_that_turns_singular_is_refused_and_two_solutions_are_warned_of():
    s = rod()
    y, v = s.state, s.v
    pitchfork = (inner(grad(y), grad(v)) + (y**3 - 2 * s.k * y - 1e-30 * s.h) * v) * s.dx
    with pytest.raises(pp.ProblemError, match=r"Jacobian turns singular between.*k = "):
        pp.FullModel(residual_problem(s, pitchfork))

    y.x.array[:] = 1.45  # so near a crest that Newton's first step may reach the next wave
    pendulum = (100 * inner(grad(y), grad(v)) + (ufl.sin(y) - s.k) * v) * s.dx
    with pytest.warns(pp.GuaranteeWarning, match=r"several solutions at k = "):
        pp.FullModel(residual_problem(s, pendulum, k=(0.2, 0.95), h=(1, 1), bcs=[]))


REFUSED = [
    ("either as a and L", lambda s: {"F": s.state * s.v * s.dx}),
    ("either as a and L", lambda s: {"a": None}),
    ("in place of a TrialFunction", lambda s: {"a": None, "L": None, "F": s.stiffness * s.dx}),
    ("F does not hold the state", lambda s: {"a": None, "L": None, "F": s.v * s.dx}),
    ("not integrated", lambda s: {"objectives": {"J": [s.state**3 * s.dx, s.x[0]]}}),
    (
        "'J' does not depend",
        lambda s: {"objectives": {"J": ufl.sin(s.x[0] * 2) ** 3 * s.dx, "K": s.state**3 * s.dx}},
    ),
]


@pytest.mark.parametrize(("cause", "changes"), REFUSED)
def test_refused(cause, changes):
    s = rod()
    with pytest.raises(pp.ProblemError, match=cause):
        pp.FullModel(s.problem(**changes(s)))
