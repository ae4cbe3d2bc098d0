"""The pictures of a results folder."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import matplotlib.style
from matplotlib.figure import Figure

from pde_pareto.continuation.covering import Covering
from pde_pareto.decision.front import shown_knee
from pde_pareto.results import colouring
from pde_pareto.results.findings import part_picture
from pde_pareto.results.pictures import charts, solids
from pde_pareto.results.pictures.part import draw_part
from pde_pareto.results.record import Results
from pde_pareto.results.text import assignments
from pde_pareto.scene import Scene


def write_pictures(
    folder: Path, results: Results, suffix: str, scenes: Sequence[Scene]
) -> list[str]:
    """Save each picture that applies. Returns notes on those that could not be drawn."""
    _, covering, model, labels, best, _ = results
    knee = shown_knee(covering, best)
    groups, title = colouring.by_dominance(covering, labels), charts.set_title(covering)
    pictures: dict[str, Callable[[], Figure]] = {
        "set": lambda: charts.draw_set(covering, groups, knee, title),
        "front": lambda: charts.draw_front(covering, groups, knee),
    }
    if len(covering.parameter_names) == 3:
        pictures["boxes"] = lambda: solids.draw_boxes(covering, groups, knee, title)
    if edges := colouring.by_edge(covering, labels):
        pictures["edges"] = lambda: draw_edges(covering, edges)
    if held := colouring.by_constraint(covering, labels):
        pictures["constraints"] = lambda: draw_constraints(covering, held)
    if len(charts.finite_steps(model)):
        pictures["greedy"] = lambda: charts.draw_convergence(model)
    for number, scene in enumerate(scenes):
        pairs = zip(covering.parameter_names, covering.points[best], strict=True)
        which = "Balanced design (the knee)" if len(covering.objective_names) > 1 else "Best design"
        which = "A design on the boundary" if knee is None else which
        design = f"{which}: {assignments(dict(pairs), covering.units)}"
        pictures[part_picture(number)] = partial(draw_part, scene, design)

    notes = []
    for name, draw in pictures.items():
        path = folder / f"{name}.{suffix}"
        # The default style, because a user's own may ask for TeX or a dark background.
        with matplotlib.style.context("default"), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                draw().savefig(path, dpi=200)
            except OSError:
                raise  # the disk, and no fault of the picture
            except Exception as error:  # no picture is worth the results of a long run
                path.unlink(missing_ok=True)
                notes.append(f"{path.name} was not drawn: {error}")
        if any("missing from" in str(warning.message) for warning in caught):
            notes.append(
                "No font has all letters of the names. For the pictures, install Noto CJK."
            )
    return list(dict.fromkeys(notes))


def draw_edges(covering: Covering, groups: colouring.Colouring) -> Figure:
    draw = solids.draw_boxes if len(covering.parameter_names) == 3 else charts.draw_set
    return draw(covering, groups, None, "Edges, by the objectives that define them")


def draw_constraints(covering: Covering, groups: colouring.Colouring) -> Figure:
    return charts.draw_set(covering, groups, None, "The constraints that are active")
