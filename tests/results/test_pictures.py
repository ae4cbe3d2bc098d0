import io
import sys

import matplotlib
import numpy as np
import pytest
from fronts import distances, segment, wells
from matplotlib.tri import Triangulation

import pde_pareto as pp
from pde_pareto.results.pictures import charts
from pde_pareto.results.pictures.part import draw_part
from pde_pareto.results.pictures.render import COLOUR_MAP
from pde_pareto.scene import Scene

NAMES = ["$\\frac{$", "_hidden <a & 'b'>"]


def colour_at(figure, x, y):
    """The colour that the first axes show at a point."""
    figure.savefig(pixels := io.BytesIO(), format="rgba", dpi=figure.dpi)
    width, height = map(int, figure.bbox.size)
    image = np.frombuffer(pixels.getbuffer(), np.uint8).reshape(height, width, 4)
    column, row = figure.axes[0].transData.transform((x, y))
    return image[height - 1 - int(row), int(column), :3].astype(int)


@pytest.mark.parametrize(("n", "k"), [(1, 1), (1, 3), (3, 2), (9, 2), (2, 5)])
def test_every_name_is_on_an_axis(n, k):
    model = distances(np.random.default_rng(0).random((k, n)))
    covering = pp.cover(model, radius=0.2)
    for draw, names in (
        (pp.plot.pareto_set, model.parameter_names),
        (pp.plot.front, model.objective_names),
    ):
        figure = draw(covering, model)
        assert set(names) <= {a for ax in figure.axes for a in (ax.get_xlabel(), ax.get_ylabel())}


@pytest.mark.parametrize("raster", [False, True])
def test_boxes_are_drawn_where_they_are(monkeypatch, raster):
    monkeypatch.setattr(charts, "_SEPARATE", 10 if raster else 10_000)
    figure = pp.plot.pareto_set(pp.cover(distances([[0, 0], [1.5, 0], [0, 0.8]]), radius=0.02))
    assert colour_at(figure, 1.1, 0.1).sum() < 500
    assert colour_at(figure, 0.1, 1.1).sum() == 3 * 255


def test_the_pairs_of_many_objectives_fill_the_figure():
    model = distances(np.random.default_rng(0).random((4, 2)))
    figure = pp.plot.front(pp.cover(model, radius=0.02), model)
    figure.draw_without_rendering()
    assert min(figure.axes[0].get_position().size) > 0.2


def test_a_zoom_is_drawn_in_its_window():
    model = distances([[0, 0], [1.5, 0], [0, 1.5]])
    axes = pp.plot.pareto_set(pp.cover(model, radius=0.1).zoom(model, [0, 0.2], [1, 1.2])).axes[0]
    assert [*axes.get_xlim(), *axes.get_ylim()] == pytest.approx([0, 1, 0.2, 1.2], abs=0.08)


def scene_of(corners, values):
    peak = np.unravel_index(values.argmax(), values.shape)
    mark = values.max(), corners[peak], None, "", values.max()
    return Scene("T", "K", "", "m", corners, values, None, *mark)


def test_a_flat_state_has_the_colours_of_its_bar():
    x, y = np.meshgrid(np.linspace(0, 2, 21), [0, 1])
    corners = np.column_stack([x.ravel(), y.ravel()])[Triangulation(x.ravel(), y.ravel()).triangles]
    figure = draw_part(scene_of(corners, 10 + corners[..., 0]), "")
    shades = matplotlib.colormaps[COLOUR_MAP]
    for x in (0.2, 1.5):
        assert colour_at(figure, x, 0.8) == pytest.approx(shades(x / 2, bytes=True)[:3], abs=4)
    assert [axes.get_ylabel() for axes in figure.axes] == ["y [m]", "T [K]"]
    assert [(a.get_text(), a.xy[0]) for a in figure.axes[0].texts] == [("max 12 K", 2)]


def test_a_hot_spot_underneath_is_shown_from_below(opengl):
    import pyvista

    cube = pyvista.Box(level=7).triangulate()
    corners = cube.points[cube.regular_faces].astype(float)
    figure = draw_part(scene_of(corners, np.exp(-((corners - [0, 0, -1]) ** 2).sum(axis=2))), "")
    *sides, label = figure.axes[0].texts
    assert [side.get_text() for side in sides] == ["from above", "from below"]
    red, _, blue = colour_at(figure, *label.xy)
    assert red > 2 * blue


def test_names_are_not_markup(tmp_path):
    model = distances([[0.1], [0.9]], parameter_names=["$x$"], objective_names=NAMES)
    covering = pp.cover(model, radius=0.1)
    summary = pp.write_results(tmp_path, covering, model=model)
    assert not summary["notes"] and {"set.png", "front.png", "edges.png"} <= set(summary["files"])
    legend = pp.plot.edges(covering, model).legends[0]
    assert [text.get_text() for text in legend.get_texts()] == [*NAMES, "inside"]


def test_the_vtk_export_has_the_boxes_and_their_numbers(tmp_path):
    import pyvista

    model = distances([[0, 0, 0], [1, 0.5, 0.2]], objective_names=NAMES)
    covering = pp.cover(model, radius=[0.1, 0.2, 0.05])
    pp.plot.mesh(covering, model).save(tmp_path / "set.vtu")
    mesh = pyvista.read(tmp_path / "set.vtu")
    assert mesh.cell_centers().points == pytest.approx(covering.boxes.mean(axis=1))
    assert mesh.compute_cell_sizes()["Volume"] == pytest.approx(np.ptp(covering.boxes, 1).prod(1))
    assert (mesh[NAMES[0]] == covering.values[:, 0]).all() and mesh["local_minimum"].all()
    flat = pp.plot.mesh(covering, axes=["u3", "u1"])
    assert flat.cell_centers().points[:, :2] == pytest.approx(covering.boxes.mean(1)[:, [2, 0]])


def test_rendered_boxes_line_up_with_their_axes(opengl):
    model = distances([[1.53, -0.47, 1.13]])
    figure = pp.plot.boxes(pp.cover(model, radius=0.1), model)
    star = figure.axes[0].lines[-1]
    star.set_visible(False)
    (x, y), blue = star.get_xydata()[0], np.array([0, 114, 178])
    assert abs(colour_at(figure, x, y) - blue).max() < 90
    assert colour_at(figure, x + 0.1, y).min() > 200


@pytest.mark.skipif(sys.platform == "win32", reason="needs a shell script")
def test_a_renderer_that_crashes_costs_only_its_picture(tmp_path, monkeypatch):
    crash = tmp_path / "python"
    crash.write_text("#!/bin/sh\nkill -SEGV $$\n")
    crash.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(crash))
    covering = pp.cover(distances([[0, 0, 0], [1, 1, 1]]), radius=0.2)
    summary = pp.write_results(tmp_path / "out", covering)
    assert "boxes.png was not drawn" in str(summary) and "OpenGL" in str(summary)
    assert "boxes.png" not in summary["files"] and (tmp_path / "out" / "set.png").exists()


def test_calls_that_do_not_apply_say_why():
    covering = pp.cover(segment(), radius=0.2)
    for call, message in [
        (lambda: pp.plot.boxes(covering), "three parameters"),
        (lambda: pp.plot.edges(covering, segment()), "more objectives than parameters"),
        (lambda: pp.plot.convergence(segment()), "reduced model"),
        (lambda: pp.plot.state(segment(), [0, 0]), "full model"),
        (lambda: pp.plot.mesh(covering, axes=["U1"]), "Did you mean 'u1'"),
        (lambda: pp.plot.front(covering, wells()), "not those of the covering"),
    ]:
        with pytest.raises(pp.ProblemError, match=message):
            call()
