"""The part at one design, with a field on it and its peak pointed out."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from pde_pareto.model import Array
from pde_pareto.results.colouring import BLUE, INK
from pde_pareto.results.pictures.render import COLOUR_MAP, oblique, render
from pde_pareto.results.pictures.style import as_text, colour_bar, dress, new_figure, wrapped
from pde_pareto.results.text import filled, printable, quantity, with_unit
from pde_pareto.scene import Scene

#: Turn and tilt, in degrees. The first is always shown, and the next in which the peak is seen.
_VIEWS = [(turn, tilt) for tilt in (24, -32) for turn in (32, 212, 122, 302)]
_TIMES = " \N{MULTIPLICATION SIGN} "
_TRIANGLE = 5  # in VTK


def draw_part(scene: Scene, design: str) -> Figure:
    """``design`` is written below it."""
    corners, place, notes = scene.corners, scene.place, []
    size = np.ptp(corners, axis=(0, 1))
    if len(size) == 3:
        notes.append(f"{_TIMES.join(f'{side:.3g}' for side in size)} {scene.length_unit}".rstrip())
    if scene.displacement is not None and (largest := abs(scene.displacement).max()) > 0:
        factor = float(f"{0.06 * size.max() / largest:.1g}")
        corners, place = corners + factor * scene.displacement, place + factor * scene.shift
        notes.append(f"displacement drawn {factor:g} times as large")
    label = f"max {quantity(scene.peak, scene.unit)}"
    if scene.highest - scene.peak > 1e-3 * (scene.highest - np.nanmin(scene.values)):
        label = f"{wrapped(scene.output, 18)}\n{quantity(scene.peak, scene.unit)}"
        notes.append(
            f"up to {quantity(scene.highest, scene.unit)} outside the marked peak's region"
        )
    title = scene.name + f", load case {scene.case}" * bool(scene.case)
    figure = new_figure(wrapped(title, 56), (7.2, 5.0))
    axes = figure.add_subplot()
    remark = "\n".join([filled(design, 84, max_lines=4), *notes])
    as_text(figure.supxlabel(remark), 10.5)
    name = wrapped(with_unit(scene.name, scene.unit), 40)
    if corners.shape[1] == 2:
        order = corners[:, 0, 0].argsort()
        axes.plot(corners[order, :, 0].ravel(), scene.values[order].ravel(), color=BLUE, lw=2)
        dress(axes, with_unit("x", scene.length_unit), name)
        _point_out(axes, np.array([place[0], scene.peak]), label)
        return figure

    scale = Normalize(np.nanmin(scene.values), scene.highest)
    if scale.vmax - scale.vmin <= 1e-9 * abs(scene.peak):  # type: ignore[operator]  # rounding
        scale, label = Normalize(*scene.peak + np.array([-0.05, 0.05]) * (abs(scene.peak) or 1)), ""
    if len(size) == 2:
        x, y = corners.reshape(-1, 2).T
        triangles = np.arange(len(x)).reshape(-1, 3)
        style = {"shading": "gouraud", "cmap": COLOUR_MAP, "norm": scale, "rasterized": True}
        axes.tripcolor(x, y, triangles, scene.values.ravel(), **style)  # type: ignore[call-overload]
        dress(axes, *(with_unit(a, scene.length_unit) for a in "xy"))
        axes.set_aspect("equal")
        axes.grid(False)
    else:
        place, is_seen = _solid(axes, corners, np.asarray(scale(scene.values.ravel())), place)
        label += ", inside" * bool(label and not is_seen)
    across, up = np.ptp(axes.get_xlim()), np.ptp(axes.get_ylim())
    figure.set_figheight(np.clip(5.4 * up / across, 2.0, 4.6) + 1.5)
    if label:
        _point_out(axes, place, label)
    colour_bar(figure, ScalarMappable(scale, COLOUR_MAP), name)
    return figure


def _solid(axes: Axes, corners: Array, levels: Array, place: Array) -> tuple[Array, bool]:
    """Draw it from one side or two. Returns where the peak is on the page, and if it is in view."""
    low, high = corners.min(axis=(0, 1)), corners.max(axis=(0, 1))
    corners, place = ((a - (low + high) / 2) / (high - low).max() for a in (corners, place))
    views = [oblique(*angles) for angles in _VIEWS]
    showing = next((i for i, view in enumerate(views) if _is_seen(place, corners, view)), None)
    copies, left = [], 0.0
    for view in [views[0], views[showing]] if showing else views[:1]:
        points = corners.reshape(-1, 3) @ view.T
        shift = np.array([left - points[:, 0].min(), 0, 0])
        copies.append(points + shift)
        spot, left = (view @ place + shift)[:2], copies[-1][:, 0].max() + 0.12
    points = np.vstack(copies)
    extent = np.column_stack([points.min(axis=0) - 0.02, points.max(axis=0) + 0.02])[:2].ravel()
    count = len(points) // 3
    cells = np.column_stack([np.full(count, 3), np.arange(3 * count).reshape(-1, 3)]).ravel()
    mesh = cells, np.full(count, _TRIANGLE, np.uint8), points
    image = render(mesh, np.eye(3), extent, levels=np.tile(levels, len(copies)))
    axes.imshow(image, extent=tuple(extent))
    axes.set_axis_off()
    if showing:
        side = "below" if _VIEWS[showing][1] < 0 else "another side"
        for text, copy in zip(("from above", f"from {side}"), copies, strict=True):
            middle = (copy[:, 0].min() + copy[:, 0].max()) / 2
            as_text(axes.text(middle, extent[2], text, ha="center", va="top"), 11)
    return spot, showing is not None


def _is_seen(place: Array, corners: Array, view: Array) -> bool:
    """Whether no triangle lies between a point and the viewer."""
    x, y, z = np.moveaxis((corners - place) @ view.T, -1, 0)
    weights = np.roll(x, -1, 1) * np.roll(y, 1, 1) - np.roll(y, -1, 1) * np.roll(x, 1, 1)
    areas = weights.sum(axis=1)
    weights, z = weights[facing := abs(areas) > 1e-14] / areas[facing, None], z[facing]
    return not ((weights > -1e-9).all(axis=1) & ((weights * z).sum(axis=1) > 1e-5)).any()


def _point_out(axes: Axes, at: Array, label: str) -> None:
    """A ring, and a label towards the middle of the picture, where there is room."""
    middle = np.array([np.mean(axes.get_xlim()), np.mean(axes.get_ylim())])
    away = np.where(at > middle, -1, 1)
    for colour, width in ("white", 4.5), (INK, 2):
        axes.plot(
            *at,
            "o",
            ms=13,
            mfc="none",
            mec=colour,
            mew=width,
            clip_on=False,
            zorder=5,
            scalex=False,
            scaley=False,
            in_layout=False,
        )
    text = axes.annotate(
        "\n".join(map(printable, label.split("\n"))),
        tuple(at),
        tuple(away * (30, 34)),
        textcoords="offset points",
        ha="left" if away[0] > 0 else "right",
        va="center",
        weight="bold",
        bbox={"boxstyle": "round,pad=0.35", "fc": "white", "ec": INK, "lw": 1},
        arrowprops={"arrowstyle": "-", "color": INK, "lw": 1.4, "shrinkB": 7},
        annotation_clip=False,
        zorder=6,
    )
    as_text(text, 12).set_in_layout(False)
