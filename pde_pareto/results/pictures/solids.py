"""The boxes of three parameters in space, which PyVista renders."""

import itertools
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator

from pde_pareto.continuation.covering import Covering
from pde_pareto.decision.hierarchy import along_sides, lacks_neighbour
from pde_pareto.model import Array
from pde_pareto.results.colouring import GREY, Colouring
from pde_pareto.results.framing import view
from pde_pareto.results.pictures.charts import star_name
from pde_pareto.results.pictures.render import oblique, render
from pde_pareto.results.pictures.style import (
    STAR,
    as_text,
    legend,
    log_ticks,
    new_figure,
    wrapped,
)
from pde_pareto.results.text import titles
from pde_pareto.results.vtk import box_cells

#: For a viewer who sees the faces of high x, low y and high z.
_OBLIQUE = oblique(32, 24)
#: The corner of the unit cube where the three far walls meet.
_FAR = np.array([0, 1, 0])
#: For each axis, a corner of the edge with its ticks, and the way to its labels on the page.
_TICKED = np.array([[0, 0, 0], [1, 0, 0], [0, 0, 0]])
_AWAY = np.array([[-0.4, -1.2], [0.9, -0.8], [-1, 0]])
#: Boxes are merged until an axis has no more than this many.
_FINEST = 200
_SHADOW = "#e6e9ee"


def draw_boxes(covering: Covering, colouring: Colouring, knee: int | None, title: str) -> Figure:
    """The boxes of a covering in three parameters."""
    lower, upper = np.array([view(covering, j) for j in range(3)]).T
    cells = (upper - lower) / (2 * covering.grid.radius)
    seen = np.flatnonzero(lacks_neighbour(covering) | along_sides(covering, covering.window))
    points = covering.grid.coordinates(covering.points)
    if len(covering):
        places = points[seen if knee is None else np.append(seen, knee)]
        reverse = _best_side((places - lower) / (upper - lower), knee is not None)
        lower, upper = np.where(reverse, [upper, lower], [lower, upper])
    figure = new_figure(title, (8.0, 6.6))
    axes = figure.add_subplot()
    names = titles(covering.parameter_names, covering.units)
    extent = _stage(axes, lower, upper, names, covering.grid.log)
    if len(covering):
        grid = covering.grid.flat
        stride = np.ceil(cells / _FINEST).astype(int)
        coarse = grid.coarsened(stride)
        seen = seen[np.argsort(colouring.groups[seen], kind="stable")]
        seen = seen[np.unique(coarse.keys(covering.indices[seen] // stride), return_index=True)[1]]
        corners = (coarse.corners(covering.indices[seen] // stride) - lower) / (upper - lower)
        corners.sort(axis=1)
        _shadows(axes, corners)
        rgb = (255 * to_rgba_array(colouring.colours)[:, :3]).astype(np.uint8)
        image = render(box_cells(corners), _OBLIQUE, extent, rgb=rgb[colouring.groups[seen]])
        axes.imshow(image, extent=tuple(extent), zorder=3)
    if knee is not None:
        axes.plot(*_OBLIQUE[:2] @ ((points[knee] - lower) / (upper - lower)), zorder=5, **STAR)
    legend(figure, colouring, star_name(covering, knee))
    return figure


def _best_side(places: Array, marked: bool) -> Array:
    """Which axes to reverse, to see most of some points in the unit cube, and a marked last one."""

    def merit(reverse: Array) -> float:
        right, up, near = _OBLIQUE @ np.where(reverse, 1 - places, places).T
        pixels = np.floor(40 * right) + 1000 * np.floor(40 * up)
        hidden = marked and near[pixels == pixels[-1]].max() > near[-1] + 0.15
        return len(np.unique(pixels)) * 0.6**hidden * 0.9 ** reverse.sum()

    return max(np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 0]], bool), key=merit)


def _shadows(axes: Axes, corners: Array) -> None:
    """The boxes' projections on the far walls, without which depth is a guess."""
    for j, wall in enumerate(_FAR):
        squares = np.unique(np.delete(corners, j, axis=2), axis=0)
        polygons = np.insert(box_cells(squares)[2][:, :2], j, wall, axis=1) @ _OBLIQUE[:2].T
        shadow = PolyCollection(
            [*polygons.reshape(-1, 4, 2)], color=_SHADOW, lw=0.4, rasterized=True
        )
        axes.add_collection(shadow, autolim=False)


def _stage(
    axes: Axes, lower: Array, upper: Array, names: Sequence[str], log: tuple[int, ...]
) -> Array:
    """Draw the far walls and the axes of the unit cube. Returns its extent.

    On the axes in ``log``, the ends are powers of ten.
    """

    def flat(points: Array) -> Array:
        return np.asarray(points) @ _OBLIQUE[:2].T

    for j, (corner, away) in enumerate(zip(_TICKED, _AWAY, strict=True)):
        along, others = np.eye(3)[j], np.delete(np.eye(3), j, axis=0)
        wall = _FAR[j] * along + np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) @ others
        axes.fill(*flat(wall).T, facecolor="#f7f8fa", edgecolor=GREY, linewidth=0.7)
        locator = MaxNLocator(5, steps=[1, 2, 5, 10])
        ends = sorted([lower[j], upper[j]])
        ticks = np.asarray(log_ticks(*ends) if j in log else locator.tick_values(*ends))
        shares = ((np.log10(ticks) if j in log else ticks) - lower[j]) / (upper[j] - lower[j])
        # The lowest label of the upright axis would run into the first of the next.
        inside = (shares > (0.04 if j == 2 else -1e-9)) & (shares < 1 + 1e-9)
        digits = 5 if len({f"{tick:.4g}" for tick in ticks}) == len(ticks) else 12
        labels = [f"{tick:.{digits}g}".replace("-", "\N{MINUS SIGN}") for tick in ticks[inside]]
        for label, share in zip(labels, shares[inside], strict=True):
            back = np.where(along, share, _FAR)
            line = back + np.array([[1, 0], [0, 0], [0, 1]]) @ (others * (1 - 2 * _FAR))
            axes.plot(*flat(line).T, color="#d5dae1", linewidth=0.7)
            _write(axes, label, flat(corner + share * along), 7 * away, 11)
        room = (22, 22, 14)[j] + (1.0, 3.5, 6.5)[j] * max(map(len, labels), default=0)
        name = _write(axes, wrapped(names[j], 18), flat(corner + along / 2), room * away, 13)
        name.set_rotation(90 * (j == 2))
    corners = flat(np.array(list(itertools.product((0, 1), repeat=3))))
    extent = np.column_stack([corners.min(axis=0) - 0.01, corners.max(axis=0) + 0.01]).ravel()
    axes.set(xlim=extent[:2], ylim=extent[2:], aspect="equal")
    axes.set_axis_off()
    return extent


def _write(axes: Axes, text: str, at: Array, offset: Array, size: float) -> Text:
    """Text that starts ``offset`` points from a place, and leads away from it."""
    side = "left" if offset[0] > 0 else "right"
    label = axes.annotate(
        text, tuple(at), tuple(offset), textcoords="offset points", ha=side, va="center"
    )
    return as_text(label, size)
