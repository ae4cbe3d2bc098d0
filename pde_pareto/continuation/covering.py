"""The result of a continuation: boxes on a grid, each with a point of the set."""

import math
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pde_pareto.continuation.grid import Grid
from pde_pareto.model import Array, Guarantees, Model, PerName, as_points
from pde_pareto.runtime import storage
from pde_pareto.runtime.ranks import Ranks, world

FORMAT_VERSION = 1
_NOT_PROVED = "Not proved complete: cover again with a reduced model for a proof."
_ARRAYS = (
    "indices",
    "points",
    "multipliers",
    "values",
    "converged",
    "window",
    "epsilon",
    "parameter_scale",
)
_SETTINGS = ("method", "constrained", "pointwise")
_NAMES = ("parameter_names", "objective_names")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Covering:
    """m closed boxes that cover a Pareto critical set, a superset of it, or that one's boundary."""

    grid: Grid
    indices: Array  # (m, n), sorted
    points: Array  # (m, n): in each box, a point of the set
    multipliers: Array  # (m, k): weights in the simplex that show the point to be in the set
    values: Array  # (m, k)
    converged: Array  # (m,): False where the box test was undecided, and the box kept for safety
    window: Array  # (2, n): the corners of the part of the bounds that was searched
    method: str
    epsilon: Array  # (k,)
    parameter_scale: Array  # (n,)
    constrained: bool
    pointwise: bool  # whether the model's error bound replaced epsilon where it was larger
    parameter_names: tuple[str, ...]
    objective_names: tuple[str, ...]
    guarantees: Guarantees
    statistics: dict[str, Any]
    #: Whether the boxes are proved to hold every critical point of the finite element model.
    complete: bool = False
    #: The share of the bounds, in the grid's coordinates, that is covered or proved to hold none.
    proved_share: float = 0.0
    #: One line on what is proved, or on what is not and how to get more.
    proof: str = _NOT_PROVED
    #: The limit on trade-offs, and the matrix (k, k) of the mixed objectives that it amounts to.
    trade_off: float = math.inf
    mixing: Array | None = None
    constraint_names: tuple[str, ...] = ()
    output_names: tuple[str, ...] = ()
    constraints: Array = field(default_factory=lambda: np.empty((0, 0)))  # (m, c), at the points
    outputs: Array = field(default_factory=lambda: np.empty((0, 0)))  # (m, outputs)
    ranks: Ranks | None = None  # those that hold this covering; None for all

    def __len__(self) -> int:
        return len(self.indices)

    def __repr__(self) -> str:
        return f"<Covering: {len(self):,} boxes of a {self.grid.shape} grid, {self.method}>"

    @property
    def boxes(self) -> Array:
        """Lower and upper corners, (m, 2, n)."""
        return self.grid.corners(self.indices)

    @cached_property
    def component(self) -> Array:
        """Labels (m,) from 0, equal for boxes that are joined through faces, edges or corners."""
        from pde_pareto.continuation.components import label_components

        return label_components(self.indices)

    @cached_property
    def nondominated(self) -> Array:
        """Whether no other of these points is as good in all objectives and better in one."""
        if len(self) == 0:
            return np.zeros(0, bool)
        if self.values.shape[1] == 1:
            return self.values[:, 0] == self.values.min()
        import moocore

        return moocore.is_nondominated(self.values, keep_weakly=True)

    def contains(self, u: ArrayLike) -> Array:
        """Whether each point lies in one of the closed boxes: (B, n) -> (B,)."""
        points = as_points(u, self.parameter_names)
        batch = np.atleast_2d(points)
        slack = 4 * np.spacing(np.maximum(np.abs(self.grid.lower), np.abs(self.grid.upper)))
        first, last = self.grid.locate(batch - slack), self.grid.locate(batch + slack)
        inside = np.zeros(len(batch), bool)
        # A point on a face, to within rounding, belongs to the boxes on both sides.
        origin, indices = np.arange(len(batch)), first
        for j in range(batch.shape[1]):
            on_face = last[origin, j] > first[origin, j]
            beyond = indices[on_face]
            beyond[:, j] += 1
            origin, indices = np.append(origin, origin[on_face]), np.vstack([indices, beyond])
        inside[origin[self._holds(indices)]] = True
        inside &= ((batch >= self.grid.lower - slack) & (batch <= self.grid.upper + slack)).all(1)
        return inside if points.ndim == 2 else inside[0]

    def rim(self, count: int) -> Array:
        """Up to ``count`` points, evenly picked, where the covering ends within the bounds.

        For a box with no neighbour across a face, they are its own point and the centre of
        that missing neighbour.
        """
        n = len(self.grid.shape)
        rows = _evenly(np.arange(len(self)), 32 * count).repeat(2 * n)
        steps = np.tile(
            np.vstack([np.eye(n, dtype=int), -np.eye(n, dtype=int)]), (len(rows) // (2 * n), 1)
        )
        beyond = np.clip(self.indices[rows] + steps, 0, np.array(self.grid.shape) - 1)
        missing = np.flatnonzero(~self._holds(beyond))
        outer = self.grid.corners(beyond[_evenly(missing, count // 2)]).mean(axis=1)
        inner = self.points[_evenly(np.unique(rows[missing]), count - len(outer))]
        return np.vstack([inner, outer])

    def filled(self, model: Model) -> "Covering":
        """A "boundary" covering with its interior boxes; any other, unchanged. Collective."""
        from pde_pareto.continuation.refine import fill

        return fill(self, model) if self.method == "boundary" else self

    def zoom(
        self,
        model: Model,
        lower: PerName | None = None,
        upper: PerName | None = None,
        *,
        radius: PerName | None = None,
    ) -> "Covering":
        """The finer covering of the window from ``lower`` to ``upper``. Collective.

        Only these boxes are searched, so the rest of the bounds costs nothing. ``radius`` is
        a quarter of the present one if left out.
        """
        from pde_pareto.continuation.refine import zoom

        return zoom(self, model, lower, upper, radius)

    def save(self, path: storage.PathLike) -> None:
        """Write an HDF5 file, whole or not at all. Collective."""
        ranks = self.ranks or world()
        with ranks.together():
            if ranks.rank == 0:
                content = {name: getattr(self, name) for name in _ARRAYS + _SETTINGS + _NAMES}
                content["grid"] = asdict(self.grid)
                content["guarantees"] = self.guarantees._asdict()
                content["statistics"] = self.statistics
                storage.save(path, "covering", FORMAT_VERSION, content)

    @classmethod
    def load(cls, path: storage.PathLike) -> "Covering":
        with storage.load(path, "covering", FORMAT_VERSION) as content:
            return cls(
                grid=Grid(**{a: _hashable(b) for a, b in content["grid"].items()}),
                guarantees=Guarantees(**{k: tuple(v) for k, v in content["guarantees"].items()}),
                statistics=content["statistics"],
                **{name: content[name] for name in _ARRAYS + _SETTINGS},
                **{name: tuple(content[name]) for name in _NAMES},  # type: ignore[arg-type]
            )

    @cached_property
    def _keys(self) -> Array:
        return self.grid.keys(self.indices)

    def _holds(self, indices: Array) -> Array:
        if len(self) == 0:
            return np.zeros(len(indices), bool)
        keys = self.grid.keys(indices)
        return self._keys.take(np.searchsorted(self._keys, keys), mode="clip") == keys


def _hashable(entry: Any) -> Any:
    return tuple(entry) if isinstance(entry, list) else entry


def _evenly(items: Array, count: int) -> Array:
    """At most ``count`` items, picked by the golden ratio so that no period of theirs resonates."""
    if len(items) <= count:
        return items
    return items[
        ((np.arange(count) + np.arange(count) * 0.618034 % 1) * len(items) / count).astype(int)
    ]
