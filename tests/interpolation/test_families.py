"""Thetas of one shape, taken together, against the same one by one."""

import numpy as np
import pytest

from pde_pareto.expressions.coefficients import Coefficients
from pde_pareto.expressions.families import families
from pde_pareto.expressions.parser import parse
from pde_pareto.expressions.taylor import TaylorArithmetic
from pde_pareto.reduction.enclosure.families import family_jets
from pde_pareto.reduction.enclosure.terms import taylor_jets

NAMES = ["a", "b"]
BELLS = [f"{c}*b*exp(-(a - {c / 10})**2)" for c in range(2, 9)]
TEXTS = [
    "a",
    *BELLS,
    *(f"{c}*a" for c in range(2, 7)),
    *(f"1/({c} + a*b)**{power}" for c in range(2, 6) for power in (2, 3)),
    BELLS[0],
    "1 - " + " + ".join(BELLS),
]
THETAS = [parse(text, NAMES) for text in TEXTS]


def test_members_differ_in_numbers_but_not_in_exponents():
    assert sorted(len(family.members) for family in families(THETAS)) == [4, 4, 5, 7]


@pytest.mark.parametrize("count", [1, 5000])
def test_derivatives(count):
    u = np.random.default_rng(0).uniform(0.1, 1, (count, 2))
    alone = [Coefficients([theta], NAMES).derivatives(u, 2) for theta in THETAS]
    for order, together in enumerate(Coefficients(THETAS, NAMES).derivatives(u, 2)):
        np.testing.assert_allclose(
            together, np.hstack([each[order] for each in alone]), 1e-13, 1e-14
        )


@pytest.mark.parametrize("count", [1, 5000])
def test_taylor_models(count):
    low = np.random.default_rng(0).uniform(0.1, 1, (count, 2))
    boxes = TaylorArithmetic(np.stack([low, low + 0.01], axis=1))
    jets = family_jets(THETAS, NAMES, boxes), taylor_jets(THETAS, NAMES, boxes)
    for together, alone in zip(*jets, strict=True):
        for one, other in zip(together, alone, strict=True):
            for part in ("centre", "low", "high", "slack"):
                assert np.abs(getattr(one, part) - getattr(other, part)).max() < 1e-10
