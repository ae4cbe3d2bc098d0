"""Flat pictures of the set, the front and the greedy, for any n and k."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pde_pareto.continuation.covering import Covering
from pde_pareto.model import Array
from pde_pareto.results.colouring import BLUE, INK, Colouring
from pde_pareto.results.framing import view
from pde_pareto.results.pictures.style import (
    STAR,
    UNCLIPPED,
    as_text,
    dress,
    legend,
    logarithmic,
    new_figure,
    panels,
    panels_across,
)
from pde_pareto.results.text import titles

#: Up to this many boxes are drawn one by one. More are merged on a raster of ``_RASTER`` cells.
_SEPARATE = 4000
_RASTER = 500


def set_title(covering: Covering) -> str:
    return {
        "exact": "Pareto critical set",
        "superset": "Superset of the Pareto critical set",
        "boundary": "Boundary of the Pareto critical set",
    }[covering.method]


def star_name(covering: Covering, knee: int | None) -> str | None:
    if knee is None:
        return None
    return "knee" if len(covering.objective_names) > 1 else "best design"


def draw_set(covering: Covering, colouring: Colouring, knee: int | None, title: str) -> Figure:
    """Boxes for two parameters, and their three projections for three.

    One parameter is drawn against each objective. More than three are drawn against the
    objective along which the boxes are spread most evenly.
    """
    n, k = len(covering.parameter_names), len(covering.objective_names)
    if n == 1:
        pairs = [(0, 1 + i) for i in range(k)]
    elif n <= 3:
        pairs = list(itertools.combinations(range(n), 2))
    else:
        pairs = [(n + _most_even(covering.values), j) for j in range(n)]
    figure, all_axes = panels(title, len(pairs))
    for axes, pair in zip(all_axes, pairs, strict=True):
        _draw_pair(axes, covering, colouring, knee, pair)
    if n > 3:
        for axes in all_axes[: -panels_across(n)]:
            axes.set_xlabel("")
    legend(figure, colouring, star_name(covering, knee))
    return figure


def draw_front(covering: Covering, colouring: Colouring, knee: int | None) -> Figure:
    """Each pair of objectives; a single objective against the first parameter."""
    n, k = len(covering.parameter_names), len(covering.objective_names)
    if k <= 3:
        pairs = list(itertools.combinations(range(n, n + k), 2)) or [(0, n)]
        figure, all_axes = panels("Pareto front" if k > 1 else "Critical values", len(pairs))
        for axes, pair in zip(all_axes, pairs, strict=True):
            _draw_pair(axes, covering, colouring, knee, pair)
        legend(figure, colouring, star_name(covering, knee))
        return figure
    side = min(3.0, 18 / (k - 1))
    figure = new_figure(
        "Pareto front, by pairs of objectives", (1.15 * side * (k - 1) + 1, 0.87 * side * (k - 1))
    )
    grid = figure.add_gridspec(k - 1, k - 1)
    for i, j in itertools.combinations(range(k), 2):
        axes = figure.add_subplot(grid[j - 1, i])
        _draw_pair(axes, covering, colouring, knee, (n + i, n + j))
        axes.label_outer()
    legend(figure, colouring, star_name(covering, knee), figure.add_subplot(grid[0, -1]))
    return figure


def finite_steps(model: Any) -> Array:
    """Those of a greedy's history that a logarithmic axis can show."""
    history = getattr(model, "history", ())
    return np.array([step for step in history if 0 < step[1] < np.inf]).reshape(-1, 2)


def draw_convergence(reduced: Any) -> Figure:
    figure, (axes,) = panels("Convergence of the greedy", 1)
    figure.set_figheight(4.6)
    dress(axes, "basis functions", "")
    error = "error" if reduced.greedy == "strong" else "error bound"
    as_text(axes.set_ylabel(f"largest gradient {error} / epsilon"), 12)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    axes.set_yscale("log")
    axes.axhline(1, color=INK, linewidth=1, linestyle="--")
    axes.plot(*finite_steps(reduced).T, color=BLUE, marker="o", linewidth=2)
    place = axes.get_yaxis_transform()
    as_text(axes.annotate("epsilon", (0.01, 1), (0, 4), place, "offset points"), 11)
    return figure


def _most_even(values: Array) -> int:
    if not len(values):
        return 0
    least, low, high, most = np.quantile(values, [0, 0.25, 0.75, 1], axis=0)
    return int(np.argmax((high - low) / np.where(most > least, most - least, 1)))


def _draw_pair(
    axes: Axes, covering: Covering, colouring: Colouring, knee: int | None, pair: tuple[int, int]
) -> None:
    """Two of the columns, which are the parameters and then the objectives."""
    n = len(covering.parameter_names)
    names = titles(covering.parameter_names + covering.objective_names, covering.units)
    columns = [*covering.points.T, *covering.values.T]
    x, y = columns[pair[0]], columns[pair[1]]
    dress(axes, names[pair[0]], names[pair[1]])
    tiled = max(pair) < n
    for column, side in zip(pair, "xy", strict=True):
        if column in covering.grid.log:
            logarithmic(axes, side, *view(covering, column))
        if column < n:
            lower, upper = view(covering, column)
            ends = np.array([lower - (upper - lower) / 40, upper + (upper - lower) / 40])
            axes.set(**{f"{side}lim": _in_units(covering, column, ends)})
    if not len(covering):
        as_text(axes.text(0.5, 0.5, "no boxes", ha="center", transform=axes.transAxes))
    elif tiled:
        _tiles(axes, covering, colouring, list(pair))
    else:
        _dots(axes, x, y, colouring, [column in covering.grid.log for column in pair])
    for group in range(0 if tiled and _share(covering, pair) > 0.01 else colouring.bold)[::-1]:
        boxes = colouring.groups == group
        _marks(axes, x[boxes], y[boxes], 9 if boxes.sum() < 20 else 4.5, colouring.colours[group])
    if knee is not None:
        axes.plot(x[knee], y[knee], zorder=5, **UNCLIPPED, **STAR)


def _tiles(axes: Axes, covering: Covering, colouring: Colouring, pair: list[int]) -> None:
    grid, indices = covering.grid.flat, covering.indices[:, pair]
    first = indices.min(axis=0)
    stride = np.ptp(indices, axis=0) // _RASTER + 1
    top = _topmost((indices - first) // stride, colouring.groups)
    cells = np.argwhere(top >= 0)
    groups = colouring.groups[top[top >= 0]]
    step = 2 * grid.radius[pair] * stride
    start = grid.lower[pair] + 2 * grid.radius[pair] * first
    end = np.minimum(start + step * top.shape, grid.upper[pair])
    colours = to_rgba_array(colouring.colours)
    if len(cells) > _SEPARATE:
        image = np.zeros((*top.shape, 4))
        image[top >= 0] = colours[groups]
        x, y = (np.append(start[j] + step[j] * np.arange(top.shape[j]), end[j]) for j in (0, 1))
        x, y = _in_units(covering, pair[0], x), _in_units(covering, pair[1], y)
        axes.pcolormesh(x, y, image.transpose(1, 0, 2), rasterized=True)
        return
    order = np.argsort(-groups, kind="stable")
    square = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
    polygons = np.minimum(start + step * (cells[order, None] + square), end)
    for side, j in enumerate(pair):
        polygons[..., side] = _in_units(covering, j, polygons[..., side])
    # Large boxes are parted by white lines. Small ones are thickened, or a curve would vanish.
    edges, width = "face", 1.2 if len(cells) > 100 else 4.0
    if _share(covering, pair) > len(grid.shape) / 110:
        edges, width = "white", 0.5
    faces = colours[groups[order]]
    axes.add_collection(
        PolyCollection(polygons, facecolors=faces, edgecolors=edges, linewidths=width)
    )


def _in_units(covering: Covering, j: int, places: Array) -> Array:
    """From the grid's coordinates along one axis. Margins may lie beyond the bounds."""
    return 10.0**places if j in covering.grid.log else places


def _share(covering: Covering, pair: Sequence[int]) -> float:
    """How much of an axis a box takes up, along its shorter side."""
    return min(2 * covering.grid.radius[j] / np.ptp(view(covering, j)) for j in pair)


def _dots(axes: Axes, x: Array, y: Array, colouring: Colouring, log: list[bool]) -> None:
    boxes = np.arange(len(x))
    if len(x) > _SEPARATE:
        places = [np.log10(a) if flag else a for a, flag in zip((x, y), log, strict=True)]
        cells = [(a - a.min()) / (np.ptp(a) or 1) * (_RASTER - 1) for a in places]
        top = _topmost(np.column_stack(cells).astype(int), colouring.groups)
        boxes = top[top >= 0]
    size = np.clip(14 / len(boxes) ** 0.2, 2.5, 9)
    for group in colouring.present()[::-1]:
        shown = boxes[colouring.groups[boxes] == group]
        _marks(axes, x[shown], y[shown], size, colouring.colours[group], len(x) > _SEPARATE)


def _marks(axes: Axes, x: Array, y: Array, size: float, colour: str, raster: bool = False) -> None:
    raster = raster or len(x) > _SEPARATE
    axes.plot(x, y, "o", ms=size, mew=0, color=colour, rasterized=raster, **UNCLIPPED)


def _topmost(cells: Array, groups: Array) -> Array:
    """For each cell of a raster, a box of the lowest group in it, or -1."""
    key = np.full(cells.max(axis=0) + 1, np.iinfo(np.int64).max)
    count = len(groups)
    np.minimum.at(key, tuple(cells.T), groups.astype(np.int64) * count + np.arange(count))
    return np.where(key < np.iinfo(np.int64).max, key % count, -1)
