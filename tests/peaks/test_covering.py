"""Coverings and picks whose optima lie where the peak jumps from one chip to the other."""

import numpy as np
import peak_cases
import pytest
from scipy.optimize import minimize, minimize_scalar

import pde_pareto as pp
from pde_pareto.decision.curvature import UNDECIDED
from pde_pareto.decision.labels import label

PRICE = "k + (s - 0.8)**2"


def hottest(T, mesh):
    return {"objectives": {"hottest": pp.maximum(T), "price": PRICE}}


def limited(T, mesh):
    return {
        "objectives": {"price": PRICE},
        "outputs": {"hottest": pp.maximum(T), "sensor": pp.value_at(T, [0.33, 0.52])},
        "constraints": {"cool": "hottest <= 0.85"},
    }


@pytest.fixture(scope="module")
def plate():
    full = pp.FullModel(peak_cases.chips(hottest))
    reduced = pp.reduce(full, radius=[0.01, 0.03])
    return full, reduced, pp.cover(reduced, radius=[0.01, 0.03])


def best(full, weight):
    """The least of hottest + weight * price, by nested searches that need no gradient."""

    def least(function, bounds):
        return minimize_scalar(function, bounds=bounds, options={"xatol": 1e-6})

    def inner(k):
        return least(lambda s: full.values([s, k]) @ [1, weight], (0.1, 0.9))

    k = least(lambda k: inner(k).fun, (0.5, 3)).x
    return np.array([inner(k).x, k])


def side(full, point):
    return np.sign(full.places(point)["hottest"][0] - 0.5)


def test_a_front_on_a_kink_is_covered_and_proved(plate):
    full, reduced, covering = plate
    assert covering.complete and covering.converged.all() and reduced.guarantees.proved
    assert covering.values == pytest.approx(full.values(covering.points), rel=1e-4)
    for weight in 0.1, 0.3:
        optimum = best(full, weight)
        assert side(full, optimum - [1e-4, 0]) != side(full, np.add(optimum, [1e-4, 0]))
        assert covering.contains(optimum)


def test_the_search_alone_follows_the_kink(plate):
    _, reduced, covering = plate
    for options in {"method": "exact"}, {"trade_off": 1e6}:
        found = pp.cover(reduced, radius=[0.01, 0.03], prove=False, **options)
        assert found.converged.all() and abs(len(found) - len(covering)) <= 2


def test_a_proof_with_a_limit_on_trade_offs_keeps_the_kink(plate):
    full, reduced, _ = plate
    covering = pp.cover(reduced, radius=[0.01, 0.03], trade_off=100, log=["k"])
    assert covering.complete and covering.contains(best(full, 0.3))


def test_a_limit_on_a_peak_is_met_on_the_mesh_at_the_least_price(plate):
    full, reduced, covering = plate

    picked = pp.pick(covering, reduced, weights={"price": 1}, where="hottest <= 0.85")
    # With a constraint for each node, the problem is smooth.
    least = minimize(
        lambda u: u[1] + (u[0] - 0.8) ** 2,
        [0.6, 1.3],
        method="SLSQP",
        bounds=[*zip(full.lower, full.upper, strict=True)],
        constraints={"type": "ineq", "fun": lambda u: 0.85 - full.state(u).x.array},
        options={"ftol": 1e-10},
    ).fun

    constrained = pp.reduce(pp.FullModel(peak_cases.chips(limited)))
    alone = pp.cover(constrained)
    assert alone.complete and 0 < alone.converged.sum() <= len(alone) <= 4
    for design in picked, pp.pick(alone, constrained):
        assert design.feasible and full.state(design.parameters).x.array.max() <= 0.85
        assert design.values[-1] == pytest.approx(least, rel=1e-4)
    assert alone.contains(design.parameters) and design.gains["cool"][0] < 0
    labels = label(alone, constrained)
    assert labels.prices[alone.converged] == pytest.approx(-design.gains["cool"][0], rel=1e-3)
    assert (labels.kind == UNDECIDED).all()
    assert design.places["hottest"][1] == pytest.approx(0.6) and "at (" in str(design)


def test_a_route_follows_the_kink(plate):
    full, reduced, covering = plate
    route = pp.steer(reduced, best(full, 0.3), {"hottest": -1}, until={"hottest": 0.8})
    assert route.reached and covering.contains(route.points).all()


def test_a_limit_on_the_stress_and_what_it_assumes():
    def question(w, stress):
        return {
            "objectives": {"core": "e + 0.1 * (p - 2)**2", "sag": pp.value_at(-w[1], [4, 0.5])},
            "outputs": {"stress": pp.maximum(stress)},
            "constraints": {"safe": "stress <= 32"},
        }

    full = pp.FullModel(peak_cases.laminate(question))
    reduced = pp.reduce(full, radius=[0.04, 0.1])
    covering = pp.cover(reduced, radius=[0.04, 0.1])
    assert covering.complete and not covering.guarantees.proved
    assert any("of its 72 nodes" in sentence for sentence in covering.guarantees.sampled)
    excess = full.constraints(covering.points[covering.converged])
    assert abs(excess.max()) < 1e-2 and excess.min() < -0.1
