"""The engineering demos: their physics against textbooks, their coverings against SciPy."""

import json
import shutil
from functools import cache
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from launching import python
from scipy.integrate import trapezoid
from scipy.optimize import minimize

import pde_pareto as pp
from pde_pareto import demos
from pde_pareto.cli.main import main

DEMOS = Path(demos.__file__).parent
# The most of the parameter box that each covering may fill, as one that fills it proves nothing.
SHARES = {"thermal_fin": 0.001, "shelf": 0.45, "graetz": 0.65}
LIMITED = {"heat_sink": 0.002, "bracket": 0.02}
RUN_ALL = """
import sys
from pde_pareto.cli.main import main
sys.exit(any(main(["demo", name, "--no-plots"]) for name in sys.argv[1:]))
"""


@cache
def full_model(name):
    if (file := DEMOS / f"{name}.toml").exists():
        return pp.FullModel.from_file(file)
    return pp.FullModel(import_module(f"pde_pareto.demos.{name}").problem())


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """The folder in which all have run on two ranks."""
    folder = tmp_path_factory.mktemp("demos")
    done = python("-c", RUN_ALL, *SHARES, *LIMITED, ranks=2, cwd=folder, timeout=600)
    assert done.returncode == 0, done.stderr
    assert "Warning" not in done.stderr
    assert {done.stdout.count(f"{name}-results") for name in SHARES | LIMITED} == {1}
    return folder


def weighted_sum_optimum(model, weights, start):
    width = model.upper - model.lower

    def weighted(unit):
        u = np.clip(model.lower + width * unit, model.lower, model.upper)
        return weights @ model.values(u), weights @ model.jacobian(u) * width

    options = {"ftol": 1e-15, "gtol": 1e-8}
    found = minimize(weighted, start, jac=True, bounds=[(0, 1)] * len(width), options=options)
    return np.clip(model.lower + width * found.x, model.lower, model.upper)


@pytest.mark.parametrize("name", SHARES)
def test_covering_holds_weighted_sum_optima_of_the_full_model(name, results):
    full, covering = full_model(name), pp.Covering.load(results / f"{name}-results/covering.h5")
    n, k = len(full.lower), len(full.objective_names)
    random = np.random.default_rng(0)
    # Equal slopes at the centre, so that the optima spread over the set.
    slopes = full.jacobian((full.lower + full.upper) / 2) * (full.upper - full.lower)
    weights = np.vstack([np.eye(k), random.dirichlet(np.ones(k), 20)])
    weights /= np.linalg.norm(slopes, axis=1)
    optima = np.array([weighted_sum_optimum(full, row, random.random(n)) for row in weights])

    assert covering.complete
    assert optima[~covering.contains(optima)].tolist() == []
    on_bound = np.isclose(optima, full.lower) | np.isclose(optima, full.upper)
    assert on_bound[k:].any() and not on_bound.any(axis=1).all()
    sides = (covering.boxes[:, 1] - covering.boxes[:, 0]) / (full.upper - full.lower)
    assert sides.prod(axis=1).sum() < SHARES[name]


def best_for_its_mass(model, mass):
    """The least second objective within the limits, by SLSQP from the centre."""
    width = model.upper - model.lower
    centre = model.joint_jet((model.lower + width / 2)[None], 1)
    sizes = np.linalg.norm(centre.jacobian[0] * width, axis=1)
    limits = np.r_[mass, np.zeros(len(sizes) - 1)]
    rows = np.arange(len(sizes)) != 1

    @cache
    def scaled(*unit):
        jet = model.joint_jet((model.lower + width * np.clip(unit, 0, 1))[None], 1)
        return (jet.values[0] - limits) / sizes, jet.jacobian[0] * width / sizes[:, None]

    found = minimize(
        lambda unit: [part[1] for part in scaled(*unit)],
        np.full(len(width), 0.5),
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * len(width),
        constraints={
            "type": "ineq",
            "fun": lambda unit: -scaled(*unit)[0][rows],
            "jac": lambda unit: -scaled(*unit)[1][rows],
        },
        options={"ftol": 1e-10},
    )
    assert found.success
    return model.lower + width * np.clip(found.x, 0, 1)


@pytest.mark.parametrize("name", LIMITED)
@pytest.mark.parametrize("goal", ["--knee", "--weights=9,1", "--weights=1,3"])
def test_a_pick_meets_its_limits_and_is_scipys_best(name, goal, results, capsys):
    folder, full = results / f"{name}-results", full_model(name)
    assert main(["pick", str(folder), goal, "--json"]) == 0
    picked = [*json.loads(capsys.readouterr().out)["parameters"].values()]
    assert full.constraints(picked).max() <= 0
    mass, other = full.values(picked)
    best = best_for_its_mass(full, mass)
    assert other == pytest.approx(full.values(best)[1], rel=1e-3)

    covering = pp.Covering.load(folder / "covering.h5")
    assert covering.contains(best)
    assert covering.complete or name != "heat_sink"
    sides = (covering.boxes[:, 1] - covering.boxes[:, 0]) / (full.upper - full.lower)
    assert sides.prod(axis=1).sum() < LIMITED[name]


def test_bracket_agrees_with_the_bending_stress_of_its_leg(tmp_path):
    """Between the fillet and the grip, the outer edge carries the force and its moment."""
    leg, plate, force = 0.025, 0.01, 3e3
    probe = 'point = [0, 0.06]\nof = "stress"\ncomponent = "yy"\ncase = "hanging"'
    stress = with_probe("bracket", probe, tmp_path).outputs([leg, 0.035])[-1]
    lever = 0.07 + leg / 2
    assert stress == pytest.approx(force / (plate * leg) * (1 - 6 * lever / leg), rel=0.03)


def test_the_brackets_peak_counts_the_mid_side_nodes_of_its_fillet():
    """The picture's values are found apart from the peak's. Here the vertices give 0.2% less."""
    full, u = full_model("bracket"), [0.045, 0.03205]
    assert full.outputs(u)[0] == pytest.approx(full.scenes(u)[0].values.max(), rel=1e-9)


def with_probe(name, keys, folder):
    shutil.copytree(DEMOS / "meshes", folder / "meshes")
    text = (DEMOS / f"{name}.toml").read_text()
    (folder / "probe.toml").write_text(f"{text}\n[outputs.probe]\n{keys}\n")
    return pp.FullModel.from_file(folder / "probe.toml")


def test_fin_agrees_with_a_chain_of_resistances():
    conductivities, biot, thickness, reach = [3, 2, 1, 0.5], 0.02, 0.25, 2.5
    conductance = biot  # of all above a height, starting with the post's top
    for k, post_below in zip(conductivities[::-1], [1, 1, 1, 1 - thickness / 2], strict=True):
        m = np.sqrt(2 * biot / (k * thickness))
        conductance += 2 * k * thickness * m * np.tanh(m * (reach + thickness / 2))
        sides = biot * (1 - thickness)
        conductance = 1 / (1 / (conductance + sides) + post_below) + sides
    temperature = full_model("thermal_fin").values(conductivities)[0]
    assert temperature == pytest.approx(1 / conductance, rel=0.03)


def test_heat_sink_gives_off_the_power_of_its_chip(tmp_path):
    base, height = 3, 40  # mm
    area = (60**2 + 4 * 60 * base + 7 * 2 * height * (60 + 1.5)) * 1e-6
    model, u = with_probe("heat_sink", 'mean = "air"', tmp_path), [base / 1e3, height / 1e3, 3]
    assert 25 * 3**0.7 * area * (model.outputs(u)[-1] - 25) == pytest.approx(40, rel=1e-8)
    assert model.values(u)[0] == pytest.approx(2700e-9 * 60 * (60 * base + 7 * 1.5 * height))


def test_shelf_agrees_with_timoshenko_beam_theory():
    flange, web, young = 0.012, 0.003, 210e9
    x = np.linspace(0, 0.3, 1001)
    height = 0.04 + 0.11 * (1 - x / 0.3) ** 2
    slope = np.gradient(height, x)
    # Fibres at these fractions of the depth. One that slopes is softer, by cos^4.
    depth = np.linspace(0.005, 0.995, 100)[:, None]
    stiffness = np.where(abs(depth - 0.5) > 0.4, flange, web) / (1 + (depth * slope) ** 2) ** 2
    lever = depth - (stiffness * depth).sum(axis=0) / stiffness.sum(axis=0)
    inertia = height**3 * (stiffness * lever**2).mean(axis=0)
    shear = 5e3 * (1 - x / 0.3)
    moment = shear * (0.3 - x) / 2
    in_web = shear + moment * slope / height  # the lower flange carries the rest
    work = moment**2 / (young * inertia) + in_web**2 / (young / 2.6 * web * 0.9 * height)

    mass, sag, _ = full_model("shelf").values([flange, web])
    assert mass == pytest.approx(7850 * trapezoid(height, x) * (0.2 * flange + 0.8 * web), rel=1e-3)
    assert sag == pytest.approx(trapezoid(work, x) / 5e3, rel=0.08)


def test_the_shelf_is_still_imported_as_bracket():
    old, new = (import_module(f"pde_pareto.demos.{name}") for name in ("bracket", "shelf"))
    assert (old.problem, old.main, old.LOAD) == (new.problem, new.main, new.LOAD)


@pytest.mark.parametrize("length", [10, 20])
def test_graetz_agrees_with_the_series_solution(length):
    """Its first term, for parallel plates and no conduction along the channel."""
    deficit, minus_heat, _ = full_model("graetz").values([length, 100])
    assert deficit == pytest.approx(0.91035 * np.exp(-7.5407 * length / 100), rel=0.01)
    assert -minus_heat == pytest.approx(100 * (1 - deficit))
