"""Pictures of a covering. Each call returns a matplotlib figure, for ``savefig`` or more work.

With the model that was covered, they also tell saddles from minima, and certain dominance from
dominance in the reduced model. They are collective only where evaluating that model is.
"""

from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from pde_pareto.continuation.covering import Covering
from pde_pareto.decision.front import knee_box, overview, shown_knee
from pde_pareto.decision.hierarchy import label_edges
from pde_pareto.decision.labels import Labels, check_pair, label
from pde_pareto.errors import ProblemError, suggestion
from pde_pareto.model import Model, as_points
from pde_pareto.results import colouring, vtk
from pde_pareto.results.pictures import charts, gallery, solids
from pde_pareto.results.pictures.part import draw_part
from pde_pareto.results.text import assignments

__all__ = ["boxes", "constraints", "convergence", "edges", "front", "mesh", "pareto_set", "state"]


def pareto_set(covering: Covering, model: Model | None = None) -> Figure:
    """The set in parameter space, for any number of parameters."""
    return charts.draw_set(covering, *_marks(covering, model), charts.set_title(covering))


def front(covering: Covering, model: Model | None = None) -> Figure:
    """The objectives' values, pair by pair."""
    return charts.draw_front(covering, *_marks(covering, model))


def boxes(covering: Covering, model: Model | None = None) -> Figure:
    """The boxes of three parameters in space, rendered by PyVista."""
    marks = _marks(covering, model)
    if len(covering.parameter_names) != 3:
        raise ProblemError("boxes draws three parameters. Use pareto_set for any other number.")
    return solids.draw_boxes(covering, *marks, charts.set_title(covering))


def edges(covering: Covering, model: Model) -> Figure:
    """For more objectives than parameters: which of them define each edge of the set."""
    if model is None:
        raise ProblemError("edges needs the model that was covered.")
    labels = _labels(covering, model)
    label_edges(labels, covering, model)
    if groups := colouring.by_edge(covering, labels):
        return gallery.draw_edges(covering, groups)
    raise ProblemError(
        "This set has no such edges. They take more objectives than parameters, and a set that "
        "ends within the bounds. Use pareto_set."
    )


def constraints(covering: Covering, model: Model) -> Figure:
    """The set, coloured by which constraints are active."""
    if groups := colouring.by_constraint(covering, _labels(covering, model)):
        return gallery.draw_constraints(covering, groups)
    raise ProblemError("constraints needs a covering with constraints and boxes, and its model.")


def convergence(reduced: Model) -> Figure:
    """The greedy's largest error against the size of the basis."""
    if not hasattr(reduced, "history"):
        raise ProblemError("convergence draws a reduced model, from pp.reduce.")
    return charts.draw_convergence(reduced)


def state(full: Any, u: ArrayLike, case: str | None = None) -> Figure | None:
    """The part at a design, with its peak marked. Collective; ranks other than 0 get None.

    ``case`` names a load case; else it is the one with the highest peak.
    """
    if not hasattr(full, "scenes"):
        raise ProblemError("state needs the full model, a pp.FullModel.")
    cases = full.problem.cases
    if case is not None and case not in cases:
        raise ProblemError(f"There is no load case {case!r}. {suggestion(str(case), cases)}")
    scenes = [scene for scene in full.scenes(u) if case in (None, scene.case)]
    if full.ranks.rank > 0:
        return None
    pairs = zip(full.parameter_names, as_points(u, full.parameter_names), strict=True)
    scene = max(scenes, key=lambda scene: scene.peak)
    return draw_part(scene, assignments(dict(pairs), full.problem.units))


def mesh(
    covering: Covering, model: Model | None = None, *, axes: Sequence[str] | None = None
) -> Any:
    """A ``pyvista.UnstructuredGrid`` of the boxes, to ``.plot()`` or ``.save("set.vtu")``.

    ``axes`` names up to three parameters; by default, the first three. A logarithmic one is in
    decades. Parameters, objectives, outputs and labels are cell data.
    """
    labels = _labels(covering, model)
    names = covering.parameter_names
    axes = names[:3] if axes is None else [axes] if isinstance(axes, str) else axes
    for name in axes:
        if name not in names:
            raise ProblemError(f"There is no parameter {name!r}. {suggestion(str(name), names)}")
    if not 1 <= len(set(axes)) == len(axes) <= 3:
        raise ProblemError(f"axes must name one to three different parameters, not {axes}.")
    return vtk.box_mesh(covering, labels, [names.index(name) for name in axes])


def _labels(covering: Covering, model: Model | None) -> Labels:
    check_pair(covering, model)
    return label(covering, model)


def _marks(covering: Covering, model: Model | None) -> tuple[colouring.Colouring, int | None]:
    labels = _labels(covering, model)
    knee = knee_box(covering, overview(covering, model))
    return colouring.by_dominance(covering, labels), shown_knee(covering, knee)
