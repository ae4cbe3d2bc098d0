"""What all figures share: sizes, axes, legends, and names that stay text."""

import math
import textwrap
from collections.abc import Sequence
from functools import cache
from typing import Any

from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullFormatter

from pde_pareto.results.colouring import GREY, INK, Colouring
from pde_pareto.results.text import printable

#: How the knee is marked.
STAR: dict[str, Any] = {"marker": "*", "ms": 16, "mfc": "white", "mec": INK, "mew": 1.3, "ls": ""}
#: For marks that may overhang the axes. The layout would count an unclipped one as a label.
UNCLIPPED: dict[str, Any] = {"clip_on": False, "in_layout": False}
#: For scripts that matplotlib's own font lacks.
_FALLBACKS = ("Noto Sans CJK JP", "Microsoft YaHei", "Malgun Gothic", "Arial Unicode MS")


def new_figure(title: str, size: tuple[float, float] = (7.6, 5.6)) -> Figure:
    """A figure that pyplot does not know of, so that it needs no display and no closing."""
    layout = ConstrainedLayoutEngine(w_pad=0.08, h_pad=0.08)
    figure = Figure(figsize=size, dpi=100, layout=layout, facecolor="white")
    as_text(figure.suptitle(title, x=0.12 / size[0], ha="left", weight="bold"), 15)
    return figure


def panels(title: str, count: int) -> tuple[Figure, list[Axes]]:
    """A figure with ``count`` axes in about as many rows as columns."""
    across = panels_across(count)
    down = math.ceil(count / across)
    if count == 1:
        figure = new_figure(title)
    else:
        figure = new_figure(title, (3.5 * across + 1, 4.3 if down == 1 else 2.3 * down + 0.9))
    return figure, [figure.add_subplot(down, across, i + 1) for i in range(count)]


def panels_across(count: int) -> int:
    return count if count <= 3 else math.ceil(math.sqrt(count))


def as_text(text: Text, size: float = 13) -> Text:
    """Keep matplotlib and TeX from reading markup into a label."""
    text.set(parse_math=False, usetex=False, fontfamily=_families(), fontsize=size, color=INK)
    return text


def wrapped(name: str, width: int = 34) -> str:
    return textwrap.fill(printable(name), width, max_lines=3, placeholder="…")


def dress(axes: Axes, across: str, up: str) -> None:
    """Name the axes, and keep their frame light."""
    as_text(axes.set_xlabel(wrapped(across)))
    as_text(axes.set_ylabel(wrapped(up, 26)))
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(GREY)
    axes.tick_params(color=GREY, labelcolor=INK, labelsize=11)
    axes.ticklabel_format(scilimits=(-3, 5), useMathText=True)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
    axes.grid(color="#eef1f4", linewidth=0.8)
    axes.set_axisbelow(True)


def logarithmic(axes: Axes, side: str, lower: float, upper: float) -> None:
    """Make the "x" or "y" axis logarithmic, for a view between these powers of ten."""
    axes.set(**{f"{side}scale": "log"})
    axis = axes.xaxis if side == "x" else axes.yaxis
    axis.set_major_locator(FixedLocator(log_ticks(lower, upper)))
    axis.set_major_formatter(FuncFormatter(lambda tick, _: f"{tick:g}"))
    axis.set_minor_formatter(NullFormatter())
    axes.tick_params(which="minor", color=GREY)


def log_ticks(lower: float, upper: float) -> list[float]:
    """A few round numbers between two powers of ten.

    >>> log_ticks(-1.5, 1.5), log_ticks(0, 1)
    ([0.1, 1.0, 10.0], [1.0, 2.0, 5.0, 10.0])
    """
    powers = range(math.floor(lower), math.ceil(upper) + 1, int(upper - lower) // 6 + 1)
    for digits in (1,), (1, 3), (1, 2, 5):
        ticks = [float(f"{digit}e{power}") for power in powers for digit in digits]
        ticks = [tick for tick in ticks if lower - 1e-9 <= math.log10(tick) <= upper + 1e-9]
        if len(ticks) >= (3 if len(digits) != 2 else 4):
            return ticks
    even = MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(10**lower, 10**upper)
    return [tick for tick in even if tick > 0]


def legend(
    figure: Figure, colouring: Colouring, star: str | None, place: Axes | None = None
) -> None:
    """The groups that occur: below the figure, or in the empty axes ``place``."""
    present = colouring.present()
    if shading := colouring.shading:
        present = [group for group in present if group >= shading.levels]
        shades = ListedColormap(colouring.colours[: shading.levels])
        scale = ScalarMappable(Normalize(shading.low, shading.high), shades)
        space = "\n" if len(shading.name) > 14 else " "
        colour_bar(figure, scale, f"nondominated, by{space}{wrapped(shading.name, 30)}")
    handles = [
        Line2D([], [], marker="s", ms=10, ls="", color=colouring.colours[g]) for g in present
    ]
    names: Sequence[str] = [wrapped(colouring.names[group]) for group in present]
    if star:
        handles, names = [*handles, Line2D([], [], **STAR)], [*names, star]
    if not handles:
        return
    options: dict[str, Any] = {"frameon": False, "handletextpad": 0.1, "columnspacing": 1.2}
    # Names are set afterwards: a legend drops labels that start with an underscore.
    blank = ["-"] * len(names)
    if place is not None:
        place.set_axis_off()
        box = place.legend(handles, blank, loc="upper right", **options)
        box.set_in_layout(False)  # it may reach into the empty cells to its left
    else:
        room = 10.5 * figure.get_figwidth()  # characters
        rows = math.ceil(sum(len(name) + 6 for name in names) / room)
        across = math.ceil(len(names) / rows)
        if rows > 1:
            across = max(1, min(across, int(room // (min(34, max(map(len, names))) + 6))))
        box = figure.legend(handles, blank, loc="outside lower center", ncols=across, **options)
        lines = sum(name.count("\n") + 1 for name in names) / across
        figure.set_figheight(figure.get_figheight() + 0.24 * max(0, lines - 2))
    for text, name in zip(box.get_texts(), names, strict=True):
        as_text(text, 12).set_text(name)


def colour_bar(figure: Figure, scale: ScalarMappable, name: str) -> None:
    height = min(1.0, 3.6 / figure.get_figheight())
    pad = 0.15 / figure.get_figwidth()
    bar = figure.colorbar(scale, ax=figure.axes, shrink=height, aspect=24, pad=pad)
    bar.ax.spines[:].set_visible(False)
    bar.ax.tick_params(color=GREY, labelcolor=INK, labelsize=11)
    bar.ax.ticklabel_format(axis="y", scilimits=(-3, 5), useMathText=True)
    as_text(bar.ax.set_ylabel(name), 12)


@cache
def _families() -> list[str]:
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return ["DejaVu Sans", *(family for family in _FALLBACKS if family in installed)]
