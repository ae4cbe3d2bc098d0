"""Outputs, formulas and constraints, against plain dolfinx and Taylor's theorem."""

import numpy as np
import pytest
from weak_forms import LEFT, RIGHT, Script, fem

import pde_pareto as pp
from pde_pareto.composition import Composition
from pde_pareto.expressions.tree import call, symbol
from pde_pareto.runtime import storage

POINTS = np.array([[0.5, 1.0], [1.7, 0.3]])


@pytest.fixture(scope="module")
def s():
    return Script()


def posed(s, outputs=None, **given):
    usual = {"mean": s.state * s.dx, "square": s.state**2 * s.dx}
    given.setdefault("objectives", {"heat": "mean", "cost": s.k + s.h})
    return s.problem(outputs=usual | (outputs or {}), **given)


@pytest.fixture(scope="module")
def full(s):
    parameters = {"k": (s.k, 0.5, 2), "rho": (fem.Constant(s.mesh, 0.0), 3, 3), "h": (s.h, 0.2, 1)}
    problem = posed(
        s,
        {"ratio": "rms / mean", "rms": "sqrt(square)", "mass": [s.k * s.h, "rho * k", 1]},
        objectives={"z": "ratio * exp(k * mean) / h", "a": [s.state * s.ds(RIGHT), "k^2 * h"]},
        constraints={
            "mass": "mass >= 2 * a",
            "band": "3 > z * rms > k",
            "exact": "mean == h / rho",
            "order": "h <= k <= 2*h <= square",
        },
        parameters=parameters,
    )
    return pp.FullModel(problem)


def test_values_are_the_formulas_of_what_dolfinx_gives(full):
    plain = Script()
    forms = [plain.state * plain.dx, plain.state**2 * plain.dx, plain.state * plain.ds(RIGHT)]
    plain.problem(objectives=dict(zip("abc", forms, strict=True)))
    for k, h in POINTS:
        mean, square, end = plain.solve([k, h])[0]
        rms, mass = np.sqrt(square), k * h + 3 * k + 1
        z, a = rms / mean * np.exp(k * mean) / h, end + k**2 * h
        rows = {
            "mass": 2 * a - mass,
            "band (upper)": z * rms - 3,
            "band (lower)": k - z * rms,
            "exact (upper)": mean - h / 3,
            "exact (lower)": h / 3 - mean,
            "order (1)": h - k,
            "order (2)": k - 2 * h,
            "order (3)": 2 * h - square,
        }
        assert full.values([k, h]) == pytest.approx([z, a], rel=1e-10)
        assert full.outputs([k, h]) == pytest.approx([mean, square, rms / mean, rms, mass])
        assert full.constraints([k, h]) == pytest.approx([*rows.values()], rel=1e-10)
    assert full.constraint_names == tuple(rows)
    assert full.output_names == ("mean", "square", "ratio", "rms", "mass")
    assert full.equalities == ((3, 4),)


@pytest.mark.parametrize("method", ["jet", "joint_jet", "output_jet"])
def test_taylor_remainders_have_order_two_and_three(full, method):
    jet = getattr(full, method)
    u, way, steps = np.array([1.1, 0.6]), np.array([0.8, -0.3]), np.array([[0.004], [0.002]])
    values, jacobian, hessians = (part[0] for part in jet(u[None], 2))
    first = jet(u + steps * way, 0).values - values - steps * (jacobian @ way)
    second = first - steps**2 / 2 * (hessians @ way @ way)
    for remainder, order in ((first, 2), (second, 3)):
        inexact = abs(remainder[0]) > 1e-13  # not so for a polynomial of low degree
        assert np.log2(remainder[0, inexact] / remainder[1, inexact]) == pytest.approx(order, 0.05)
    assert (hessians == hessians.swapaxes(1, 2)).all()
    assert jet(u[None], 1).jacobian[0] == pytest.approx(jacobian)


def test_a_point_costs_one_factorisation_and_does_not_depend_on_its_batch(full):
    u, before = np.linspace(full.lower, full.upper, 19), full.system.factorisations
    jet = full.joint_jet(u, 2)
    assert full.system.factorisations - before == 19
    for whole, part in zip(jet, full.joint_jet(u[[18, 3]], 2), strict=True):
        assert (whole[[18, 3]] == part).all()
    assert full.joint_jet(u[:0], 2).hessians.shape == (0, 10, 2, 2)


def test_a_composition_is_stored_in_order(full, tmp_path):
    storage.save(tmp_path / "c.h5", "test", 1, {"composition": full.composition.to_content()})
    with storage.load(tmp_path / "c.h5", "test", 1) as content:
        stored = Composition.from_content(content["composition"])
    assert stored == full.composition
    assert stored.joint == full.composition.joint
    assert tuple(stored.outputs) == full.output_names


def test_a_problem_without_formulas_is_plain_whatever_its_names(s, full):
    parameters = {"[k]": (s.k, 1, 2), "k": (s.h, 1, 2)}
    problem = s.problem(objectives={"k": s.state * s.dx}, parameters=parameters)
    assert problem.composition == Composition.plain(["[k]", "k"], ["k"])
    assert problem.composition.functionals == ("[[k]]",)
    assert problem.composition.is_plain
    assert not full.composition.is_plain


def test_formulas_need_no_functional_and_a_constraint_may_be_all_that_uses_a_parameter(s):
    limit = call("le", 1, symbol("k") * symbol("h"))
    full = pp.FullModel(s.problem(objectives={"cost": symbol("k") ** 2}, constraints={"c": limit}))
    assert full.joint_jet(np.array([[2.0, 0.5]]), 1).jacobian.tolist() == [[[4, 0], [-0.5, -2]]]


def limit(text):
    return {"constraints": {"c": text}}


def minimise(text):
    return {"objectives": {"J": text, "cost": "k + h"}}


REFUSED = [
    ("'p' has a circular.*uses 'q', which uses 'p'", {"outputs": {"p": "q", "q": "2*p"}}),
    ("'p' has a circular", {"outputs": {"p": "p + 1"}}),
    ("objective 'J'.*'maen' is not known.*'mean'", minimise("maen")),
    ("objective 'J', 'maen' is not known.*'mean'", minimise(symbol("maen"))),
    ("objective 'J' uses the objective 'cost'", minimise("cost * mean")),
    ("'k' is the name of both a parameter and an output", {"outputs": {"k": "mean"}}),
    ("'cost' is the name of both an output and an objective", {"outputs": {"cost": "mean"}}),
    ("'k' is the name of both.*constraint 'c'", {"objectives": {"k": "mean"}} | limit("k < 1")),
    (r"'c \(upper\)' is the name of both", {"constraints": {"c": "k == h", "c (upper)": "k < 1"}}),
    ("constraint 'c'.*needs a comparison", limit("k + h")),
    ("constraint 'c' must be a comparison", limit("k = h")),
    ("constraint 'c' must be a comparison", limit("k != h")),
    ("constraint 'c' must be a comparison", limit("k < 1 or h < 1")),
    ("constraint 'c' must be a comparison in a string", limit(2.0)),
    ("constraints must be a dict", {"constraints": ["k < 1"]}),
    ("constraint 'c' does not depend", limit("1 <= 2")),
    ("constraint 'c' does not depend", limit("k <= 2") | {"k": (1, 1)}),
    ("constraint 'c' does not depend", limit("area <= 2") | {"outputs": {"area": 1}}),
    ("'c' does not depend.*digits", limit("h * mean <= 2") | {"bcs": []}),
    ("'J' does not depend.*digits", minimise("sqrt(h * mean)") | {"bcs": []}),
    ("objective 'J' divides by mean - 0.3, which changes sign", minimise("k / (mean - 0.3)^2")),
    ("constraint 'c' divides by k - 1, which", limit("mean / (k - 1) <= 2")),
    ("output 'r' divides by d, which", {"outputs": {"d": "mean - 0.3", "r": "1 / d"}}),
    (r"objective 'J', log\(mean - 0.3\) is NaN", minimise("log(mean - 0.3)")),
]


@pytest.mark.parametrize(("cause", "changes"), REFUSED, ids=[cause for cause, _ in REFUSED])
def test_refused(s, cause, changes):
    with pytest.raises(pp.ProblemError, match=cause):
        pp.FullModel(posed(s, **changes))


def test_a_division_by_an_output_that_is_zero_is_refused(s):
    problem = posed(s, {"held": s.state * s.ds(LEFT)}, **minimise("mean / held"))
    with pytest.raises(pp.ProblemError, match="'J' divides by held, which is zero at k"):
        pp.FullModel(problem)


def test_a_guarded_root_is_accepted_and_a_later_infinity_is_refused(s):
    outputs = {"excess": "sqrt(mean - 0.3) if mean > 0.3 else 0"}
    full = pp.FullModel(posed(s, outputs, **minimise("mean / (k - 3)")))
    assert full.outputs([2, 1])[2] == 0
    with pytest.raises(pp.ProblemError, match=r"objective 'J', mean/\(k - 3\), is NaN.*k = 3"):
        full.values([3, 1])


def test_a_kink_between_outputs_is_warned_of(s):
    with pytest.warns(pp.GuaranteeWarning, match=r"max\(mean, 0.3\) has a kink"):
        pp.FullModel(posed(s, **minimise("max(mean, 0.3)")))
