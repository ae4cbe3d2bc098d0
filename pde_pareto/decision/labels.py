"""What is known of each box beyond its point: dominance, curvature, error bars and edges."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from itertools import compress
from pathlib import Path

import numpy as np

from pde_pareto.continuation.covering import Covering
from pde_pareto.continuation.views import view
from pde_pareto.decision import curvature, dominance
from pde_pareto.decision.bars import is_exact, joint_bars, output_bars
from pde_pareto.decision.branches import on_kinks
from pde_pareto.errors import ProblemError
from pde_pareto.model import Array, Model
from pde_pareto.runtime import storage
from pde_pareto.runtime.progress import progress
from pde_pareto.runtime.ranks import ALONE, Ranks

FORMAT_VERSION = 2
#: A constraint is active at a point that is within this share of the bounds of breaking it.
_ACTIVE = 1e-6


@dataclass(eq=False)
class Labels:
    """Arrays with a row for each box. Those that take a model are None without one."""

    standing: Array  # index into dominance.STANDINGS
    kind: Array | None = None  # index into curvature.KINDS
    errors: Array | None = None  # (m, k), from a certified model
    edge: Array | None = None  # index into subsets, or -1
    subsets: Array | None = None  # (s, k) bool: the objectives whose own set an edge is
    active: Array | None = None  # (m, c) bool
    #: (m, c) bool: to first order, the limit passes through the box, if not its point.
    crossed: Array | None = None
    #: (m, c): how much the sum of the objectives, weighted by the box's multipliers, falls as
    #: a constraint is eased by 1. Zero if it only cuts the front off.
    prices: Array | None = None
    constraint_errors: Array | None = None  # (m, c)
    output_errors: Array | None = None  # (m, outputs)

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
        if not covering.converged.all():
            flags["converged"] = covering.converged
        if self.active is not None:
            names = (f"active_{name}" for name in covering.constraint_names)
            flags |= zip(names, self.active.T, strict=True)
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

    def gathered(self, rows: Array, sharing: Ranks) -> "Labels":
        """These rows of each rank's labels, on every rank. Collective."""
        return replace(self, **{a: sharing.gather(b[rows]) for a, b in self._rows().items()})

    def save(self, path: Path, sharing: Ranks = ALONE) -> None:
        """Collective over the ranks that share the boxes."""
        content = {} if self.subsets is None else {"subsets": self.subsets}
        storage.save(path, "labels", FORMAT_VERSION, content, self._rows(), sharing)

    def _rows(self) -> dict[str, Array]:
        return {a: b for a, b in vars(self).items() if b is not None and a != "subsets"}

    @classmethod
    def load(cls, path: Path) -> "Labels":
        with storage.load(path, "labels", FORMAT_VERSION) as content:
            return cls(**{a.name: content[a.name] for a in fields(cls) if a.name in content})


def label(covering: Covering, model: Model | None) -> Labels:
    """All labels but the edges, for this rank's boxes. Collective if those are a slab."""
    labels, front = Labels(np.empty(0, np.int8)), covering.nondominated
    with covering.sharing.together():
        if model is not None:
            _examine(labels, covering, model)
    bounds = np.zeros((1, len(covering.objective_names))) if is_exact(model) else labels.errors
    labels.standing = dominance.standing(covering.values, front, bounds, covering.sharing)
    labels.standing[~covering.converged] = dominance.DOMINATED
    return labels


def _examine(labels: Labels, covering: Covering, model: Model) -> None:
    """Fill in the labels that take a model."""
    grid, points = covering.grid, covering.points
    k, c, m = map(len, (model.objective_names, model.constraint_names, model.output_names))
    bars = np.zeros((len(points), k + c))

    def bounds(some: Array) -> Array:
        parts = (joint_bars(model, some), k + c), (output_bars(model, some), m)
        return np.hstack([np.full((len(some), b), np.inf) if a is None else a for a, b in parts])

    if model.certified:
        bars = in_batches(bounds, points, np.empty((0, k + c + m)), model, covering)
        labels.errors = bars[:, :k]
        labels.constraint_errors = bars[:, k : k + c] if c else None
        labels.output_errors = bars[:, k + c :] if m else None
    seen, width = view(model, grid), grid.flat.upper - grid.flat.lower

    def conditions(boxes: Array) -> Array:
        """For each box: its kind, which constraints are active and which cross it, and prices."""
        sides = curvature.bound_sides(grid, points[boxes]) * covering.constrained
        centres = grid.coordinates(points[boxes])
        jet, weights = seen.joint_jet(centres, 2), covering.multipliers[boxes]
        (active, crossed), prices = np.zeros((2, len(boxes), c), bool), np.zeros((len(boxes), c))
        if c:
            room = _ACTIVE * curvature.row_sizes(jet, width)[:, k:]
            blur = np.nan_to_num(bars[boxes, k : k + c], posinf=0.0)
            active = (jet.values[:, k:] >= -room - 2 * blur) & covering.converged[boxes, None]
            ways = grid.flat.corners(covering.indices[boxes]) - centres[:, None]
            rises = (jet.jacobian[:, None, k:] * ways[:, :, None]).max(axis=1).sum(axis=2)
            crossed = jet.values[:, k:] + rises >= 0
            prices = curvature.prices(jet.jacobian * width, weights, sides, active)
            jet = curvature.without(jet, np.pad(~active, [(0, 0), (k, 0)]))
        kind = curvature.classify(jet, np.hstack([weights, prices]), sides, width)
        prices[curvature.is_idle(jet.jacobian * width, weights, sides, prices > 0)] = 0
        kinked, prices[kinked] = on_kinks(model, grid, points[boxes], weights, sides, active)
        kind[kinked] = curvature.UNDECIDED  # there is no one Hessian
        return np.column_stack([kind, active, crossed, prices])

    found = in_batches(
        conditions, np.arange(len(points)), np.empty((0, 1 + 3 * c)), model, covering
    )
    labels.kind = np.where(covering.converged, found[:, 0], curvature.UNDECIDED).astype(np.int8)
    if c:
        active, crossed, labels.prices = np.split(found[:, 1:], 3, axis=1)
        labels.active, labels.crossed = active > 0, crossed > 0


def in_batches(
    function: Callable[[Array], Array], rows: Array, empty: Array, model: Model, covering: Covering
) -> Array:
    """``function(rows)`` in little memory, for rows that belong to the covering's boxes."""
    results = [empty]
    with progress("labels", "boxes", covering.ranks or ALONE) as show:
        for start in range(0, len(rows), model.batch):
            show(start, len(rows))
            results.append(function(rows[start : start + model.batch]))
    return np.concatenate(results)


def check_pair(covering: Covering, model: Model | None, *, slabs: bool = False) -> None:
    """Refuse anything but a covering, whole unless ``slabs`` will do, and its own model."""
    if not isinstance(covering, Covering):
        raise ProblemError(
            f"Give a covering, from pp.cover or pp.Covering.load, not {type(covering).__name__}."
        )
    if covering.sharing.size > 1 and not slabs:
        raise ProblemError(
            "This rank holds only a slab of the covering. Give covering.gathered(), which all "
            "ranks must call, or leave gather=False out of pp.cover."
        )
    if model is None:
        return
    if not isinstance(model, Model):
        raise ProblemError(f"model must be the model that was covered, not {type(model).__name__}.")
    grid = covering.grid
    if not (
        model.parameter_names == covering.parameter_names
        and model.objective_names == covering.objective_names
        and model.constraint_names == covering.constraint_names
        and np.array_equal([model.lower, model.upper], [grid.lower, grid.upper])
    ):
        raise ProblemError(
            "The model's parameters, bounds, objectives or constraints are not those of the "
            "covering. Give the model that was covered."
        )
