"""Peaks and point values of the finite element model, against its state and plain dolfinx."""

import numpy as np
import peak_cases
import pytest
from peak_cases import chips, dolfinx, readings, ufl

import pde_pareto as pp

POINTS = np.array([[0.2, 1.1], [0.85, 0.7]])


@pytest.fixture(scope="module", params=["affine", "nonlinear"])
def plate(request):
    full = pp.FullModel(chips(readings, nonlinear=request.param == "nonlinear"))
    assert full.kind == request.param
    return full


def check_derivatives(jet, point):
    _, jacobian, hessians = (part[0] for part in jet(point[None], 2))
    for j, step in enumerate(1e-5 * np.eye(len(point))):
        values, slopes, _ = jet(np.array([point + step, point - step]), 1)
        assert (values[0] - values[1]) / 2e-5 == pytest.approx(jacobian[:, j], rel=1e-5, abs=1e-7)
        assert (slopes[0] - slopes[1]) / 2e-5 == pytest.approx(hessians[:, j], rel=1e-4, abs=1e-6)


def test_values_are_those_of_the_state(plate):
    for point, side in zip(POINTS, (1, -1), strict=True):
        state = plate.state(point)
        T, x = state.x.array, state.function_space.tabulate_dof_coordinates()
        mesh, sensor = state.function_space.mesh, np.array([[0.33, 0.52, 0]])
        near = dolfinx.geometry.compute_collisions_points(dolfinx.geometry.bb_tree(mesh, 2), sensor)
        cell = dolfinx.geometry.compute_colliding_cells(mesh, near, sensor).array[:1]
        corners = state.function_space.dofmap.list
        sides, rises = (a[corners[:, 1:]] - a[corners[:, :1]] for a in (x[:, :2], T[:, None]))
        expected = [
            T[np.isclose(x[:, 1], 1)].max(),
            T[abs(x - 0.5)[:, :2].max(axis=1) < 0.31].min(),
            state.eval(sensor, cell).item(),
            T[abs(x - 0.5)[:, :2].max(axis=1) < 1e-9].item(),
            np.linalg.norm(np.linalg.solve(sides, rises), axis=(1, 2)).max(),
        ]
        assert plate.values(point)[0] == pytest.approx(T.max(), rel=1e-10)
        assert plate.outputs(point) == pytest.approx(expected, rel=1e-10)
        place = plate.places(point)["hottest"]
        assert place == pytest.approx(x[T.argmax()]) and side * (place[0] - 0.5) > 0
        assert plate.places(point)["sensor"] == pytest.approx(sensor[0])


def test_derivatives(plate):
    check_derivatives(plate.jet, POINTS[0])
    check_derivatives(plate.output_jet, POINTS[1])


def test_stress_and_displacement_of_a_stretched_beam():
    full = pp.FullModel(peak_cases.beam(peak_cases.strength))
    point = np.array([1.7, 1.3])
    stress, sag = peak_cases.shaped_beam(*point)
    assert [full.outputs(point)[0], full.values(point)[0]] == pytest.approx([stress, sag], rel=1e-9)
    assert full.constraints(point) == pytest.approx([stress - 60])
    check_derivatives(full.joint_jet, point)


def test_peaks_add_up_on_quadrilaterals():
    def question(T, mesh):
        return {"objectives": {"range": [pp.maximum(T), pp.maximum(-T), "k"]}}

    full = pp.FullModel(chips(question, cell="quadrilateral"))
    assert full.values(POINTS[0]) == pytest.approx(np.ptp(full.state(POINTS[0]).x.array) + 1.1)


@pytest.mark.parametrize(
    ("probe", "message"),
    [
        (lambda T, mesh: pp.maximum(T * ufl.dx), "not an integral"),
        (lambda T, mesh: pp.maximum(ufl.grad(T)), "takes a scalar"),
        (lambda T, mesh: pp.maximum(T, "chip"), "is a measure"),
        (lambda T, mesh: pp.maximum(T, ufl.dx(1)), "no mesh tags"),
        (lambda T, mesh: pp.maximum(ufl.SpatialCoordinate(mesh)[0]), "does not hold the state"),
        (lambda T, mesh: pp.minimum(T, peak_cases.marked(mesh, 2, lambda x: x[0] > 2)), "empty"),
        (lambda T, mesh: pp.value_at(T, [0.5]), "needs 2 coordinates"),
        (lambda T, mesh: pp.value_at(T, [1.01, 0.5]), r"outside the mesh.* \(1, 0.5\)"),
        (lambda T, mesh: pp.maximum(ufl.ln(T - 0.2)), r"'J' is NaN or infinite at the point \(0,"),
    ],
)
def test_refusals(probe, message):
    with pytest.raises(pp.ProblemError, match=message):
        pp.FullModel(chips(lambda T, mesh: {"objectives": {"J": probe(T, mesh)}}))
