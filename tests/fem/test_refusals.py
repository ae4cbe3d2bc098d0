"""Bad input gets a ProblemError that names its cause; doubtful input gets a warning."""

import numpy as np
import pytest
import ufl
from launching import python
from ufl import grad, inner
from weak_forms import BOTTOM, LEFT, MIDDLE, RIGHT, Script, cavity, fem, square

import pde_pareto as pp


def objective(J):
    return {"objectives": {"J": J}}


def diffusion(s, coefficient, reaction=None):
    return {"a": (coefficient * s.stiffness + (reaction or s.h) * s.y * s.v) * s.dx}


def reaction(s, coefficient, wind=0):
    return {"a": (s.k * s.stiffness + (coefficient * s.y + wind * s.y.dx(0)) * s.v) * s.dx}


REFUSED = [
    ("not integrated", lambda s: objective([s.k, s.state])),
    ("holds a test or trial function", lambda s: objective(s.v * s.dx)),
    ("must be a UFL form, a scalar", lambda s: objective(s.x)),
    ("equation must be linear", lambda s: diffusion(s, s.state)),
    ("not linear in each test", lambda s: {"a": s.k * s.y**2 * s.v * s.dx}),
    ("ufl.lhs and ufl.rhs", lambda s: {"a": (s.stiffness - s.v) * s.dx}),
    ("TestFunction alone", lambda s: {"L": s.stiffness * s.dx}),
    ("FFCx cannot compile.*restricted", lambda s: {"L": s.v * s.dS}),
    ("another mesh", lambda s: {"L": Script().state * s.v * s.dx}),
    ("no mesh tags", lambda s: {"L": s.v * ufl.ds(RIGHT)}),
    ("tags of dimension 2", lambda s: {"L": s.v * ufl.ds(RIGHT, subdomain_data=s.cells)}),
    ("not on the state's space", lambda s: {"bcs": [Script().fixed(0.0, LEFT)]}),
    ("has shape", lambda s: {"bcs": [(s.x, s.fixed(0.0, LEFT))]}),
    ("Dirichlet value is NaN", lambda s: {"bcs": [s.fixed(np.nan, LEFT)]}),
    ("form L gives NaN", lambda s: {"L": s.function(lambda x: x[0] * np.nan) * s.v * s.dx}),
    ("is NaN or infinite at k = 0", lambda s: diffusion(s, 1 / s.k) | {"k": (0, 1)}),
    ("passes through zero", lambda s: diffusion(s, 1 / (s.k - 0.7) ** 2)),
    ("reversed", lambda s: {"k": (2, 1)}),
    ("must be finite", lambda s: {"k": (1, np.inf)}),
    ("no free parameter", lambda s: {"k": (1, 1), "h": (1, 1)}),
    ("same Constant", lambda s: {"parameters": {"k": (s.k, 1, 2), "h": (s.k, 1, 2)}}),
    ("must be a fem.Constant", lambda s: {"parameters": {"k": (1.5, 1, 2)}}),
    ("as_vector", lambda s: {"parameters": {"k": (fem.Constant(s.mesh, (1.0, 2.0)), 1, 2)}}),
    ("singular.*constant state", lambda s: {"a": s.k * s.h * s.stiffness * s.dx, "bcs": []}),
    ("singular at k = [0-9.]+, h = 0:", lambda s: {"h": (0, 1), "bcs": []}),
    ("singular.*without an equation", lambda s: {"a": s.k * s.h * s.stiffness * s.dx(1)}),
    ("coefficient changes sign", lambda s: {"k": (-1, 2)}),
    ("coefficient changes sign", lambda s: diffusion(s, s.k - s.x[0])),
    ("resonance", lambda s: reaction(s, -s.h) | {"h": (0, 3)}),
    ("resonance", lambda s: reaction(s, -s.h, wind=0.5) | {"h": (0, 3)}),
    ("Nothing uses the parameter 'h'", lambda s: reaction(s, 1) | objective(s.state * s.dx)),
    ("No objective depends on the parameter 'h'", lambda s: objective(s.k**2)),
    ("'mean' does not depend", lambda s: {"L": 0}),
    ("'J' does not depend", lambda s: objective(s.state * s.ds(LEFT))),
    ("'J' does not depend.*digits", lambda s: objective(s.h * s.state * s.dx) | {"bcs": []}),
]


@pytest.mark.parametrize(("cause", "changes"), REFUSED, ids=[cause for cause, _ in REFUSED])
def test_refused(cause, changes):
    s = Script()
    with pytest.raises(pp.ProblemError, match=cause):
        pp.FullModel(s.problem(**changes(s)))
    assert (s.k.value, s.h.value, s.state.x.array.any()) == (1.25, 0.75, False)


def test_rollers_that_leave_a_rigid_motion_are_refused():
    s = Script(("Lagrange", 1, (2,)))
    problem = s.problem(
        a=s.k * inner(ufl.sym(grad(s.y)), grad(s.v)) * s.dx,
        L=s.h * s.v[0] * s.dx,
        bcs=[s.fixed(0.0, BOTTOM, s.V.sub(0)), s.fixed(0.0, LEFT, s.V.sub(1))],  # it can turn
        **objective(s.state[0] * s.dx),
    )
    with pytest.raises(pp.ProblemError, match=r"singular.*rigid motions"):
        pp.FullModel(problem)


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_units_and_a_harmless_negative_reaction_are_not_taken_for_singularity(scale):
    s = Script()
    full = pp.FullModel(s.problem(**diffusion(s, scale * s.k, scale * s.h), h=(-1, 1)))
    assert scale * full.values([1, -1])[0] == pytest.approx(np.tan(1) - 1, rel=0.02)


def test_high_contrast_is_not_taken_for_singularity():
    s = Script(domain=square(20))
    a = s.k * s.stiffness * s.dx(1) + 1e9 * s.h * s.stiffness * s.dx((2, 3))
    assert pp.FullModel(s.problem(a=a)).values([1, 1])[0] == pytest.approx(7 / 24, rel=1e-3)


@pytest.mark.parametrize("viscosity", [1e-12, 1.0, 1e21])
@pytest.mark.parametrize("stabilisation", [0.0, 1e-5])
def test_a_pressure_that_is_free_up_to_a_constant_is_refused_in_any_units(viscosity, stabilisation):
    given = {"viscosity": viscosity, "stabilisation": stabilisation / viscosity}
    with pytest.raises(pp.ProblemError, match=r"singular.*fix the pressure"):
        pp.FullModel(cavity(**given))
    pressure = pp.FullModel(cavity(**given, enclosed=False)).values([1, 1])[0] / viscosity**2
    usual = pp.FullModel(cavity(6, 1.0, stabilisation, enclosed=False)).values([1, 1])[0]
    assert pressure == pytest.approx(usual, rel=1e-6)


def test_each_tag_that_nothing_has_is_warned_of():
    s = Script()
    L = s.h * s.v * s.dx(7) + s.v * s.dx(1) + s.v * s.dx(8) + s.v * s.ds((RIGHT, MIDDLE))
    with pytest.warns(UserWarning, match="so an integral over it is zero") as caught:
        pp.FullModel(s.problem(L=L))
    expected = ["cell has the tag 7", "cell has the tag 8", "exterior facet has the tag 5"]
    assert sorted(str(w.message)[3:].partition(",")[0] for w in caught) == expected


def test_warnings_are_seen_although_ffcx_sends_them_to_logging():
    script = "import logging, warnings; logging.captureWarnings(True); import pde_pareto.fem.compat"
    assert "seen" in python("-c", f"{script}; warnings.warn('seen')").stderr


def test_a_kink_is_warned_of_only_within_the_bounds(recwarn):
    s = Script()
    objectives = {"mean": s.state * s.dx, "cost": ufl.max_value(s.k, 1)}
    pp.FullModel(s.problem(objectives=objectives, k=(1, 2)))
    assert not [w for w in recwarn if w.category is pp.GuaranteeWarning]
    with pytest.warns(pp.GuaranteeWarning, match=r"max\(k, 1\) has a kink"):
        pp.FullModel(s.problem(objectives=objectives))


def test_a_wrong_split_is_caught_by_direct_assembly(monkeypatch):
    from pde_pareto.fem import thetas

    monkeypatch.setattr(thetas, "power", lambda theta, exponent: theta)
    s = Script()
    with pytest.raises(RuntimeError, match="affine split of a differs"):
        pp.FullModel(s.problem(**diffusion(s, s.k**2)))
