import itertools

import numpy as np
import pytest
from fronts import distances, in_units, wells, with_error_bars

import pde_pareto as pp
from pde_pareto.decision import curvature, dominance
from pde_pareto.decision.curvature import MINIMUM, SADDLE, UNDECIDED
from pde_pareto.decision.hierarchy import label_edges, lacks_neighbour
from pde_pareto.decision.labels import label
from pde_pareto.model import Jet


@pytest.mark.parametrize("few", [1, 128])
@pytest.mark.parametrize("k", range(1, 7))
def test_certain_dominance_agrees_with_all_pairs(k, few, monkeypatch):
    monkeypatch.setattr("pde_pareto.continuation.shares.dominance._QUICK", few)
    random = np.random.default_rng(k)
    values = random.integers(0, 12, (400, k)).astype(float)  # with many ties
    errors = random.choice([0, 0.5, 1, np.inf], values.shape, p=[0.4, 0.3, 0.28, 0.02])
    front = ~((values[:, None] <= values).all(2) & (values[:, None] < values).any(2)).any(0)
    worst, best = (values + errors)[front, None], values - errors
    certain = ((worst <= best).all(2) & (worst < best).any(2)).any(0)
    assert certain.any() and (~front & ~certain).any()
    assert (dominance.standing(values, front, errors) == (~front).astype(int) + certain).all()
    assert (dominance.standing(values, front, None) == ~front).all()
    assert (dominance.standing(values, front, 0 * values) == 2 * ~front).all()


def test_a_tie_in_an_exact_objective_leaves_dominance_certain():
    values, errors = np.array([[1.0, 5.0], [2.0, 5.0], [1.1, 5.0]]), np.array([[0.1, 0.0]] * 3)
    assert dominance.standing(values, np.array([True, False, False]), errors).tolist() == [0, 2, 1]


@pytest.mark.parametrize("epsilon", [None, 0.2])
def test_the_ridge_between_two_wells_is_saddles(epsilon):
    model = wells()
    covering = pp.cover(model, radius=0.02, epsilon=epsilon)
    ridge = abs(covering.points[:, 1]) < 0.5
    assert ridge.any()
    assert (label(covering, model).kind == np.where(ridge, SADDLE, MINIMUM)).all()


def test_the_second_order_test_ignores_units():
    model = in_units(wells(), [1e-9, 1e9], [1e8, 1e-7])
    covering = pp.cover(model, radius=[2e-11, 2e7])
    ridge = abs(covering.points[:, 1]) < 0.5e9
    assert (label(covering, model).kind == np.where(ridge, SADDLE, MINIMUM)).all()


@pytest.mark.parametrize(("bar", "standing"), [(0.1, 2), (0.6, 1)])
def test_error_bars_decide_whether_dominance_is_certain(bar, standing):
    """The shallow well is higher than the deep one by about 1."""
    model = with_error_bars(wells(), bar)
    covering = pp.cover(wells(), radius=0.02)
    shallow = covering.points[:, 1] > 0.5
    assert (label(covering, model).standing[shallow] == standing).all()


@pytest.mark.parametrize(
    ("gradients", "curvatures", "multipliers", "sides", "kind"),
    [
        # A concave front: negative curvature counts only across the gradients.
        ([[1, 0], [-1, 0]], [-1, 1], [0.5, 0.5], [0, 0], MINIMUM),
        ([[1, 0], [-1, 0]], [1, -1], [0.5, 0.5], [0, 0], SADDLE),
        ([[1, 0], [-1, 0]], [1, 0], [0.5, 0.5], [0, 0], UNDECIDED),
        # A bound that holds the point hides the curvature; one that it only touches does not.
        ([[1, 1], [-1, 1]], [1, -1], [0.5, 0.5], [0, -1], MINIMUM),
        ([[1, 0], [-1, 0]], [1, -1], [0.5, 0.5], [0, -1], SADDLE),
        # Three gradients that span the plane leave no direction, unless two are the same.
        ([[1, 0], [-1, 1], [-1, -1]], [-1, -1], [0.5, 0.25, 0.25], [0, 0], MINIMUM),
        ([[1, 0], [-1, 0], [-1, 0]], [1, -1], [0.5, 0.25, 0.25], [0, 0], SADDLE),
        # Objectives without weight may block one way along the ridge, or both.
        ([[1, 0], [-1, 0], [0, 1]], [1, -1], [0.5, 0.5, 0], [0, 0], SADDLE),
        ([[1, 0], [-1, 0], [0, 1], [0, -1]], [1, -1], [0.5, 0.5, 0, 0], [0, 0], MINIMUM),
        ([[0, 0]], [-1, -1], [1], [0, 0], SADDLE),
    ],
)
def test_second_order_cases(gradients, curvatures, multipliers, sides, kind):
    k = len(gradients)
    hessians = np.broadcast_to(np.diag(curvatures), (1, k, 2, 2)).astype(float)
    jet = Jet(np.zeros((1, k)), np.array([gradients], float), hessians)
    assert curvature.classify(jet, np.array([multipliers]), np.array([sides]), np.ones(2)) == [kind]


def distance_to_hull(points, corners):
    """To within the spacing of a fine sample of the hull."""
    steps = [a for a in itertools.product(range(61), repeat=len(corners)) if sum(a) == 60]
    sample = np.array(steps) / 60 @ corners
    return np.linalg.norm(points[:, None] - sample, axis=2).min(axis=1)


@pytest.mark.parametrize(
    ("method", "epsilon"), [("exact", None), ("superset", 0.2), ("boundary", 0.2)]
)
def test_the_edges_of_a_quadrilateral_are_its_four_pairs_and_corners(method, epsilon):
    corners = np.array([[-0.51, -0.43], [1.43, -0.22], [1.21, 1.53], [-0.23, 1.12]])
    model = distances(corners)
    covering = pp.cover(model, radius=0.02, method=method, epsilon=epsilon)
    labels = label(covering, model)
    label_edges(labels, covering, model)
    subsets = [tuple(np.flatnonzero(subset)) for subset in labels.subsets]
    assert {s for s in subsets if len(s) == 2} == {(0, 1), (1, 2), (2, 3), (0, 3)}
    assert (labels.edge[lacks_neighbour(covering)] >= 0).all()
    for number, subset in enumerate(subsets):
        centres = covering.boxes[labels.edge == number].mean(axis=1)
        assert distance_to_hull(centres, corners[list(subset)]).max() < 0.05 + (epsilon or 0) / 2


def test_a_set_in_space_has_the_faces_of_its_tetrahedron_and_ignores_what_is_inside():
    corners = np.array([[-0.7, -0.6, -0.5], [1.8, -0.3, -0.4], [0.4, 1.7, -0.6], [0.5, 0.3, 1.8]])
    model = distances([*corners, corners.mean(axis=0)])
    covering = pp.cover(model, radius=0.061)
    labels = label(covering, model)
    label_edges(labels, covering, model)
    faces = [a for size in (1, 2, 3) for a in itertools.combinations(range(4), size)]
    assert [tuple(np.flatnonzero(subset)) for subset in labels.subsets] == faces


@pytest.mark.parametrize("upper", [2.0, 0.8])
def test_the_ends_of_an_interval_are_single_objectives(upper):
    model = distances([[0.11], [0.93], [0.5]], upper=upper)
    covering = pp.cover(model, radius=0.02)
    labels = label(covering, model)
    label_edges(labels, covering, model)
    assert labels.subsets.tolist() == [[True, False, False], [False, True, False]]
    assert labels.edge.tolist() == [0, *[-1] * (len(covering) - 2), 1]
