"""Constants that are proved element by element, against dense eigenvalues."""

import json

import numpy as np
import pytest
from bound_cases import case, random_points
from dense_spectra import array, eigenvalues, norm
from launching import python

import pde_pareto as pp
from pde_pareto.fem import options
from pde_pareto.fem import spectra as module
from pde_pareto.reduction.bounds.estimator import Estimator

ITERATIVE = {"ksp_type": "gmres", "pc_type": "ilu", "pc_factor_levels": 2}
BOX = """
[mesh]
box = [[0, 0, 0], [2, 1, 1]]
cells = [4, 3, 3]
[regions]
near = "x < 1"
far = "x > 1"
[objectives.price]
cost = "a + b"
"""
HEAT = """
[parameters]
a = [0.5, 4]
b = [0.1, 3]
[equation]
diffusion = { near = "a", far = 1 }
source = "1 + y"
[boundary.right]
transfer = "b"
ambient = 0
[objectives.first]
"""
PROBLEMS = {
    "boundary term": HEAT + 'mean = "left"',
    "misfit": HEAT + "track = { a = 1, b = 1 }",
    "elasticity": """
[parameters]
a = [1, 3]
b = [0.0, 0.45]
[elasticity]
young = { near = "a", far = 1 }
poisson = "b"
[boundary.left]
clamped = true
[boundary.top]
traction = [0, -1, 0]
[objectives.first]
compliance = true
""",
}


def built(name, folder, **options):
    from pde_pareto.problem.file import read

    (path := folder / "problem.toml").write_text(BOX + PROBLEMS[name])
    return pp.FullModel(read(path).problem, **options)


def assert_safe(model, estimator, sharpness):
    system, constants = model.system, estimator.constants
    product = array(estimator.product, system.size)
    parts = np.array([array(term.part, system.size) for term in system.operator])
    claims = [*zip(parts, constants.coercivity.intervals, strict=True)]
    for objective, intervals in zip(system.objectives, constants.quadratic, strict=True):
        squares = [array(term.part, system.size) for term in objective.quadratic]
        claims += zip(squares, intervals, strict=True)
    for part, (low, high) in claims:
        spectrum = eigenvalues(part, product)
        assert low <= spectrum[0] and spectrum[-1] <= (1 + 1e-12) * high
    for term, part, ends in zip(system.operator, parts, constants.operator, strict=True):
        assert not term.theta.symbols or norm(part, product) <= (1 + 1e-12) * abs(ends).max()
    for u in random_points(model, 8, np.random.default_rng(0)):
        at = dict(zip(model.parameter_names, u, strict=True))
        theta = constants.sign * np.array([term.theta.evaluate(at) for term in system.operator])
        least = eigenvalues(np.tensordot(theta, parts, 1), product)[0]
        assert sharpness * least <= constants.coercivity(theta[None])[0] <= (1 + 1e-12) * least


@pytest.mark.parametrize("name", ["boundary term", "elasticity"])
def test_linear_objectives_in_3d_are_proved_without_any_factorisation(name, tmp_path, monkeypatch):
    monkeypatch.setattr(module, "_Cholesky", None)
    model = built(name, tmp_path, petsc_options=ITERATIVE)
    estimator = Estimator(model)
    assert estimator.assumptions == ()
    assert_safe(model, estimator, 0.08)


def test_a_misfit_is_proved_by_a_factorisation_beside_multigrid_or_said_not_to_be(
    tmp_path, monkeypatch
):
    monkeypatch.setitem(options._MULTIGRID_FROM, 3, 1)
    model = built("misfit", tmp_path)
    estimator = Estimator(model)
    assert not model.system.direct and estimator.assumptions == ()
    assert_safe(model, estimator, 0.35)
    monkeypatch.setitem(options._REPEATED_MULTIGRID_FROM, 3, 1)
    assert "not proved" in Estimator(model).assumptions[0]


@pytest.mark.parametrize("name", ["flow times -1e-18", "auxetic beam", "thermal block"])
def test_the_constants_of_a_large_mesh_are_safe_and_not_much_looser(name, monkeypatch):
    monkeypatch.setattr(module, "_DEAR_FROM", 0)
    model = case(name)
    before, estimator = model.system.factorisations, Estimator(model)
    assert estimator.assumptions == ()
    assert_safe(model, estimator, 0.05 if "beam" in name else 0.3)
    assert name != "thermal block" or model.system.factorisations == before + 1


def test_no_claim_passes_by_elements_just_short_of_its_true_limit():
    model = case("paper")
    system, spectra = model.system, model.spectra()
    matrices = [term.part for term in system.operator]
    assert spectra.choose_product([(1.0, m) for m in matrices if m.symmetric])
    product = array(spectra.product, system.size)
    for matrix in matrices:
        dense = array(matrix, system.size)
        spectrum, size = eigenvalues(dense, product), norm(dense, product)
        for sign, least in [(1.0, spectrum[0]), (-1.0, -spectrum[-1])]:
            assert not spectra.is_positive([(sign, matrix)], -least - 1e-6, by_elements=True)
            assert spectra.is_positive([(sign, matrix)], -least + 0.1 * size, by_elements=True)
        assert not spectra.norm_is_below(matrix, (1 - 1e-6) * size, by_elements=True)
        assert spectra.norm_is_below(matrix, 1.1 * size, by_elements=True)


ON_RANKS = """
import json, sys
import pde_pareto as pp
from pde_pareto.fem import spectra
from pde_pareto.problem.file import read
from pde_pareto.reduction.bounds.estimator import Estimator

spectra._DEAR_FROM, spectra._Cholesky, problem = 0, None, read(sys.argv[1]).problem
models = [pp.FullModel(problem, partition=partition) for partition in (False, True)]
found = [Estimator(model).constants.coercivity.floors.tolist() for model in models]
if models[0].ranks.rank == 1:
    print(json.dumps(found))
"""


def test_ranks_find_the_same_with_copies_and_with_shares(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "_DEAR_FROM", 0)
    alone = Estimator(built("elasticity", tmp_path)).constants.coercivity.floors
    result = python("-c", ON_RANKS, tmp_path / "problem.toml", ranks=2)
    assert result.returncode == 0, result.stderr
    assert len(alone) > 1
    np.testing.assert_allclose(json.loads(result.stdout), [alone, alone], rtol=0.02)
