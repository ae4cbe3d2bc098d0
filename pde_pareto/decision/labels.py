"""What is known of each box beyond its point: dominance, curvature, error bars and edges."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import compress
from pathlib import Path

import numpy as np

from pde_pareto.continuation.covering import Covering
from pde_pareto.decision import curvature, dominance
from pde_pareto.errors import ProblemError
from pde_pareto.model import Array, Model
from pde_pareto.runtime import storage
from pde_pareto.runtime.progress import progress
from pde_pareto.runtime.ranks import Ranks

FORMAT_VERSION = 1


@dataclass(eq=False)
class Labels:
    """Arrays with a row for each box. Those that take a model are None without one."""

    standing: Array  # index into dominance.STANDINGS
    kind: Array | None = None  # index into curvature.KINDS
    errors: Array | None = None  # (m, k), from a certified model
    edge: Array | None = None  # index into subsets, or -1
    subsets: Array | None = None  # (s, k) bool: the objectives whose own set an edge is

    def flags(self, covering: Covering) -> dict[str, Array]:
        """The labels as named columns of whole numbers or booleans, for tables."""
        flags = {
            "component": covering.component,
            "nondominated": covering.nondominated,
            "dominated_for_certain": self.standing == dominance.CERTAINLY_DOMINATED,
        }
        if self.kind is not None:
            flags["local_minimum"] = self.kind == curvature.MINIMUM
            flags["saddle"] = self.kind == curvature.SADDLE
        if self.edge is not None:
            flags["edge"] = self.edge
        return flags

    def standing_names(self) -> tuple[str, ...]:
        """Without a model, it is not known whether the values are those of a reduced one."""
        best, _, worst = dominance.STANDINGS
        return (best, "dominated", worst) if self.kind is None else dominance.STANDINGS

    def edge_names(self, covering: Covering) -> list[list[str]] | None:
        """The objectives that define each edge."""
        if self.subsets is None:
            return None
        return [list(compress(covering.objective_names, subset)) for subset in self.subsets]

    def save(self, path: Path) -> None:
        content = {name: item for name, item in vars(self).items() if item is not None}
        storage.save(path, "labels", FORMAT_VERSION, content)

    @classmethod
    def load(cls, path: Path) -> "Labels":
        with storage.load(path, "labels", FORMAT_VERSION) as content:
            return cls(**content)


def label(covering: Covering, model: Model | None, ranks: Ranks) -> Labels:
    """All labels but the edges. Collective."""
    points, k = covering.points, len(covering.objective_names)
    exact = is_exact(model)
    kind = errors = None
    if model is not None:
        width = covering.grid.upper - covering.grid.lower

        def kinds(boxes: Array) -> Array:
            sides = curvature.bound_sides(covering, points[boxes])
            jet = model.jet(points[boxes], 2)
            return curvature.classify(jet, covering.multipliers[boxes], sides, width)

        boxes = np.arange(len(points))
        kind = in_batches(kinds, boxes, np.empty(0, np.int8), model, ranks)
        if model.certified:
            errors = in_batches(model.value_error_bound, points, np.empty((0, k)), model, ranks)
    with ranks.together():
        bounds = np.zeros((1, k)) if exact else errors
        standing = dominance.standing(covering.values, covering.nondominated, bounds)
    return Labels(standing, kind, errors)


def in_batches(
    function: Callable[[Array], Array], rows: Array, empty: Array, model: Model, ranks: Ranks
) -> Array:
    """``function(rows)`` in little memory, shared among the ranks where the model allows it."""

    def whole(part: Array) -> Array:
        results = [empty]
        with progress("labels", "boxes", ranks) as show:
            for start in range(0, len(part), model.batch):
                show(start, len(part))
                results.append(function(part[start : start + model.batch]))
        return np.concatenate(results)

    return whole(rows) if model.collective else ranks.spread(whole, rows)


def is_exact(model: Model | None) -> bool:
    """Whether a model is known to be no approximation, so that its values need no error bars."""
    return model is not None and model.epsilon is None and not model.certified


def check_pair(covering: Covering, model: Model | None) -> None:
    """Refuse anything but a covering and the model that it was computed on."""
    if not isinstance(covering, Covering):
        raise ProblemError(
            f"Give a covering, from pp.cover or pp.Covering.load, not {type(covering).__name__}."
        )
    if model is None:
        return
    if not isinstance(model, Model):
        raise ProblemError(f"model must be the model that was covered, not {type(model).__name__}.")
    grid = covering.grid
    if not (
        model.parameter_names == covering.parameter_names
        and model.objective_names == covering.objective_names
        and np.array_equal([model.lower, model.upper], [grid.lower, grid.upper])
    ):
        raise ProblemError(
            "The model's parameters, bounds or objectives are not those of the covering. "
            "Give the model that was covered."
        )
