"""The three methods on the paper's problem, against boxes from an independent code."""

from pathlib import Path

import numpy as np
import pytest

import pde_pareto as pp

pytestmark = pytest.mark.filterwarnings("error::pde_pareto.GuaranteeWarning")

TESTS = Path(__file__).parent.parent
REFERENCE = np.load(TESTS / "data" / "paper_boxes.npz")
OPTIONS = {"radius": 0.0048828125, "constrained": False}


def flags(covering):
    held = np.zeros(covering.grid.shape, bool)
    held[tuple(covering.indices.T)] = True
    return held


@pytest.fixture(scope="module")
def full():
    return pp.FullModel.from_file(TESTS.parent / "demos" / "paper.toml")


@pytest.fixture(scope="module", params=["strong", "certified"])
def reduced(full, request):
    return pp.reduce(full, epsilon=[0.03, 0.03, 0.01, 0.01], greedy=request.param, **OPTIONS)


def test_the_exact_method_on_the_full_model(full):
    covering = pp.cover(full, **OPTIONS)
    assert covering.method == "exact" and covering.component.max() == 1
    assert (flags(covering) >= REFERENCE["critical"]).all()
    assert len(covering) <= 1.02 * REFERENCE["critical"].sum()


@pytest.mark.parametrize("constrained", [False, True])
def test_strategy_1_lies_between_the_set_and_its_doubled_superset(reduced, constrained):
    covering = pp.cover(reduced, **OPTIONS | {"constrained": constrained})
    assert covering.method == "superset" and covering.component.max() == 1
    assert (REFERENCE["critical"] <= flags(covering)).all()
    assert constrained or (flags(covering) <= REFERENCE["superset_twice"]).all()


def test_strategy_2_filled_is_strategy_1(reduced):
    shell = pp.cover(reduced, method="boundary", **OPTIONS)
    assert shell.component.max() == 2
    assert len(shell) == pytest.approx(REFERENCE["boundary"].sum(), rel=0.05)
    assert np.array_equal(shell.filled(reduced).indices, pp.cover(reduced, **OPTIONS).indices)


def test_an_epsilon_below_the_models_is_warned_of_and_needs_the_proof(reduced):
    with pytest.warns(pp.GuaranteeWarning, match="below the reduced model's own"):
        assert not pp.cover(reduced, radius=0.1, epsilon=0.02, prove=False).guarantees.proved
        assert pp.cover(reduced, radius=0.1, epsilon=0.02).complete
    assert pp.cover(reduced, radius=0.1, epsilon=0.03, prove=False).guarantees.proved
