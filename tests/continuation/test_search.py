"""Searches without a proof: many components, thin slivers, and curves that a solve may lose."""

import warnings
from itertools import product

import numpy as np
import pytest

import pde_pareto as pp
from pde_pareto.continuation.conditions import row_errors
from pde_pareto.continuation.seeds import critical_points
from pde_pareto.model import Jet
from pde_pareto.runtime.ranks import Ranks

pytestmark = pytest.mark.filterwarnings("error")


def wells(n):
    """A segment along the first axis, at each of the 3^(n - 1) critical points of the others."""

    def values(u):
        depth = ((u[:, 1:] ** 2 - 1) ** 2).sum(axis=1)
        return np.column_stack([u[:, 0] ** 2 + depth, (u[:, 0] - 0.2) ** 2 + depth])

    def jacobian(u):
        slopes = np.repeat((4 * u * (u**2 - 1))[:, None], 2, axis=1)
        slopes[:, :, 0] = 2 * (u[:, :1] - [0, 0.2])
        return slopes

    return pp.FunctionModel(values, jacobian, np.full(n, -1.43), np.full(n, 1.51))


def test_starts_are_added_until_all_components_are_found():
    covering = pp.cover(wells(5), constrained=False)
    assert covering.contains([(0.1, *rest) for rest in product([-1, 0, 1], repeat=4)]).all()
    assert covering.component.max() + 1 == 81


def test_too_few_starts_are_warned_of():
    with pytest.warns(pp.GuaranteeWarning, match=r"not saturated.* 40 local solves"):
        covering = pp.cover(wells(5), constrained=False, starts=40)
    assert covering.component.max() + 1 < 81
    assert any("not saturated" in sentence for sentence in covering.guarantees.sampled)


def test_among_countless_components_the_front_is_covered():
    n = 8
    with pytest.warns(pp.GuaranteeWarning, match=r"not saturated.*only nondominated"):
        covering = pp.cover(wells(n), constrained=False)
    assert covering.contains([(0.1, *rest) for rest in product([-1, 1], repeat=n - 1)]).all()


def test_starts_reach_a_sliver_of_wide_bounds():
    """Two narrow bells in log u, on a plateau. The set is the segment between their centres."""
    centres = np.log([[2, 3, 2, 4, 3], [4, 2, 3, 3, 5]])

    def bells(u):
        return np.exp(-((np.log(u)[:, None] - centres) ** 2).sum(axis=2) / 8)

    model = pp.FunctionModel(
        lambda u: -bells(u),
        lambda u: bells(u)[..., None] * (np.log(u)[:, None] - centres) / (4 * u[:, None]),
        np.ones(5),
        np.full(5, 1e4),
    )
    points = critical_points(model, 64, constrained=True, ranks=Ranks())[0]
    along, offsets = centres[1] - centres[0], np.log(points) - centres[0]
    shares = offsets @ along / (along @ along)
    on_the_segment = np.abs(offsets - np.outer(shares, along)).max(axis=1) < 1e-4
    assert len(np.unique(shares[on_the_segment].round(2))) >= 8


@pytest.mark.parametrize("turns", [3.3, 4.6])
def test_no_box_on_a_tight_helix_is_rejected(turns):
    def helix(x):
        return np.column_stack([x, np.sin(2 * np.pi * turns * x), np.cos(2 * np.pi * turns * x)])

    def values(u):
        squares = (u - helix(u[:, 0])) ** 2
        return np.column_stack([u[:, 0] + squares[:, 1], (1.2 - u[:, 0]) ** 2 + squares[:, 2]])

    def jacobian(u):
        return np.stack([values(u + 1e-50j * axis).imag * 1e50 for axis in np.eye(3)], axis=2)

    model = pp.FunctionModel(values, jacobian, [0, -1.1, -1.1], [1, 1.1, 1.1])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The test of")  # an undecided box is kept
        covering = pp.cover(model, radius=[0.011, 0.05, 0.05], trade_off=1000)
    assert covering.contains(helix(np.linspace(0, 1, 20_000))).all()


def test_a_sampled_error_caps_a_loose_bound():
    model, u = wells(2), np.array([[0.5, 0.5]])
    model.errors = lambda u: Jet(np.zeros((1, 2)), np.array([[[1e-9, 7.0], [np.nan, np.inf]]]))
    model.sampled_error = 1e-3
    np.testing.assert_allclose(row_errors(model, u)[0, :, :2], [[1e-9, 1.5e-3], [6e-4, 1.5e-3]])


def test_a_curve_just_beside_a_steep_bound_is_covered():
    """A truss's volume and stress. On the face y = 1e-5, the KKT conditions give x(z)."""

    def values(u):
        x, y, z = u.T
        long, short = np.sqrt(16 + z**2), np.sqrt(1 + z**2)
        return np.column_stack([x * long + y * short, 20 * long / (x * z)])

    def jacobian(u):
        return np.stack([values(u + 1e-30j * e).imag * 1e30 for e in np.eye(3)], axis=2)

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The test of")  # a few boxes are kept undecided
        covering = pp.cover(pp.FunctionModel(values, jacobian, [1e-5, 1e-5, 1], [100, 100, 3]))
    z = np.linspace(2.5, 3, 200)
    x = 1e-5 * z**2 * np.sqrt((16 + z**2) / (1 + z**2)) / (16 - z**2)
    assert covering.contains(np.column_stack([x, np.full(200, 1e-5), z])).all()
