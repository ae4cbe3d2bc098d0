"""The result of a continuation: boxes on a grid, each with a point of the set."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pde_pareto.continuation.gather import whole_rows
from pde_pareto.continuation.grid import Grid
from pde_pareto.continuation.request import Request
from pde_pareto.continuation.shares.dominance import beaten
from pde_pareto.errors import ProblemError
from pde_pareto.model import Array, Guarantees, Model, PerName, as_points
from pde_pareto.runtime import storage
from pde_pareto.runtime.ranks import ALONE, Ranks, world

FORMAT_VERSION = 2
_NOT_PROVED = "Not proved complete: cover again with a reduced model for a proof."


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Covering(Request):
    """m closed boxes that cover a Pareto critical set, a superset of it, or that one's boundary.

    Where several ranks are ``sharing`` it, the arrays and ``len`` are those of this rank's slab,
    and all else that concerns the boxes is collective.
    """

    indices: Array  # (m, n), sorted
    points: Array  # (m, n): in each box, a point of the set
    multipliers: Array  # (m, k): weights in the simplex that show the point to be in the set
    values: Array  # (m, k)
    converged: Array  # (m,): False where the box is kept although no point of the set was found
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
    constraint_names: tuple[str, ...] = ()
    output_names: tuple[str, ...] = ()
    constraints: Array = None  # type: ignore[assignment]  # (m, c), at the points
    outputs: Array = None  # type: ignore[assignment]  # (m, outputs)
    #: Labels for those parameters, objectives and outputs that have a unit.
    units: Mapping[str, str] = field(default_factory=dict)
    ranks: Ranks | None = None  # those that hold this covering; None for all
    #: The ranks that each hold a slab: consecutive boxes, in the order of the ranks.
    sharing: Ranks = ALONE

    def __post_init__(self) -> None:
        for name in ("constraints", "outputs"):
            if getattr(self, name) is None:
                object.__setattr__(self, name, np.empty((len(self), 0)))

    def __len__(self) -> int:
        return len(self.indices)

    def __repr__(self) -> str:
        where = " on this rank," * (self.sharing.size > 1)
        return f"<Covering: {len(self):,} boxes{where} of a {self.grid.shape} grid, {self.method}>"

    def count(self, flags: Array | None = None) -> int:
        """How many boxes there are on all ranks, or how many of them have a flag (m,)."""
        return int(self.sharing.sum(len(self) if flags is None else np.count_nonzero(flags)))

    def gathered(self, rows: Array | slice = slice(None)) -> "Covering":
        """The covering whole on every rank, or only these rows of each slab."""
        names = [*_ROWS, *(name for name in _FOUND if name in vars(self))]
        return self._with(
            whole_rows({a: getattr(self, a)[rows] for a in names}, self.sharing), ALONE
        )

    def shared(self, ranks: Ranks) -> "Covering":
        """This rank's slab of a covering that all of them have. Collective."""
        if self.sharing.size > 1 or ranks.size == 1:
            return self
        names = [*_ROWS, *(name for name in _FOUND if ranks.min(name in vars(self)))]
        slabs = {a: np.array_split(getattr(self, a), ranks.size)[ranks.rank] for a in names}
        return self._with(slabs, ranks)

    def _with(self, rows: dict[str, Any], sharing: Ranks) -> "Covering":
        """The labels that are known stay those of the whole covering."""
        found = {name: rows.pop(name) for name in _FOUND if name in rows}
        covering = replace(self, **rows, sharing=sharing)
        vars(covering).update(found)
        return covering

    @property
    def boxes(self) -> Array:
        """Lower and upper corners, (m, 2, n)."""
        return self.grid.corners(self.indices)

    @cached_property
    def component(self) -> Array:
        """Labels (m,) from 0, equal for boxes that are joined through faces, edges or corners."""
        from pde_pareto.continuation.shares.components import shared_components

        return shared_components(self.indices, self.sharing)

    @cached_property
    def nondominated(self) -> Array:
        """Whether no other of these points is as good in all objectives and better in one.

        A box that did not converge holds no known point of the set, and takes no part.
        """
        result = self.converged.copy()
        values = self.values if result.all() else self.values[result]
        result[self.converged] = ~beaten(values, None, self.sharing)
        return result

    def contains(self, u: ArrayLike) -> Array:
        """Whether each point lies in one of the closed boxes: (B, n) -> (B,)."""
        points, grid = as_points(u, self.parameter_names), self.grid.flat
        batch = self.grid.coordinates(np.atleast_2d(points))
        slack = 4 * np.spacing(np.maximum(np.abs(grid.lower), np.abs(grid.upper)))
        slack[list(self.grid.log)] += 1e-15
        # A point on a face, to within rounding, belongs to the boxes on both sides.
        first, last = grid.locate(batch - slack), grid.locate(batch + slack)
        inside = self._holds(first)
        on_faces = np.flatnonzero(~inside & (last > first).any(axis=1))
        inside[on_faces] = self._holds_any(first[on_faces], last[on_faces])
        inside &= ((batch >= grid.lower - slack) & (batch <= grid.upper + slack)).all(axis=1)
        inside = self.sharing.max(inside)
        return inside if points.ndim == 2 else inside[0]

    def rim(self, count: int) -> Array:
        """Up to ``count`` points where the boxes end within the bounds, for checks of your own.

        For a box with no neighbour across a face, they are its point and that neighbour's centre.
        """
        random, shape = np.random.default_rng(0), np.array(self.grid.shape)
        steps = np.kron([[1], [-1]], np.eye(len(shape), dtype=int))
        rows = np.sort(random.permutation(len(self))[: 32 * count])
        beyond = np.clip(self.indices[rows, None] + steps, 0, shape - 1).reshape(-1, len(shape))
        missing = random.permutation(np.flatnonzero(~self._holds(beyond)))
        outer = self.grid.corners(beyond[missing[: count // 2]]).mean(axis=1)
        inner = random.permutation(np.unique(rows[missing // len(steps)]))[: count - len(outer)]
        return np.vstack([self.points[inner], outer])

    def to_dataframe(self) -> Any:
        """A pandas table with a row for each box: its point, objectives, outputs and labels.

        A constraint's column is its excess, which is at most zero where it holds.
        """
        try:
            import pandas
        except ImportError:
            raise ProblemError("to_dataframe needs pandas. Install it first.") from None
        columns: dict[str, Array] = {}
        for kind, names, table in (
            ("parameter", self.parameter_names, self.points.T),
            ("objective", self.objective_names, self.values.T),
            ("output", self.output_names, self.outputs.T),
            ("constraint", self.constraint_names, self.constraints.T),
            ("label", _LABELS, [getattr(self, label) for label in _LABELS]),
        ):
            for name, column in zip(names, table, strict=True):
                columns[f"{name} ({kind})" if name in columns else name] = column
        return pandas.DataFrame(columns)

    def filled(self, model: Model) -> "Covering":
        """A "boundary" covering with its interior boxes; any other, unchanged. Collective."""
        from pde_pareto.continuation.refine import fill

        if self.method != "boundary":
            return self
        indices = self.sharing.gather(self.indices)
        return Covering(**fill(self._request, indices, model, self.ranks or world()))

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

        ranks, indices = self.ranks or world(), self.sharing.gather(self.indices)
        return Covering(**zoom(self._request, indices, model, ranks, lower, upper, radius))

    def save(self, path: storage.PathLike) -> None:
        """Write an HDF5 file, whole or not at all. Collective."""
        ranks = self.ranks or world()
        with ranks.together():
            if ranks.rank == 0 or self.sharing.size > 1:
                content = {name: getattr(self, name) for name in _STORED}
                slabs = {name: content.pop(name) for name in _ROWS}
                content["units"] = list(self.units.items())  # a name may hold a slash
                content["grid"] = asdict(self.grid)
                content["guarantees"] = self.guarantees._asdict()
                content["trade_off"] = None if math.isinf(self.trade_off) else self.trade_off
                storage.save(path, "covering", FORMAT_VERSION, content, slabs, self.sharing)

    @classmethod
    def load(cls, path: storage.PathLike) -> "Covering":
        """What version 1 did not store has its default, so such a covering is not proved."""
        with storage.load(path, "covering", FORMAT_VERSION) as content:
            stored = _with_tuples({name: content[name] for name in _STORED if name in content})
            stored["grid"] = Grid(**_with_tuples(content["grid"]))
            stored["guarantees"] = Guarantees(**_with_tuples(content["guarantees"]))
            stored["trade_off"] = stored.get("trade_off") or math.inf
            stored["units"] = dict(stored.get("units", ()))
            return cls(**stored)

    @property
    def _request(self) -> Request:
        return Request(**self.settings())

    @cached_property
    def _keys(self) -> Array:
        return self.grid.keys(self.indices)

    def _holds(self, indices: Array) -> Array:
        if len(self) == 0:
            return np.zeros(len(indices), bool)
        keys = self.grid.keys(indices)
        return self._keys.take(np.searchsorted(self._keys, keys), mode="clip") == keys

    def _holds_any(self, first: Array, last: Array) -> Array:
        """Whether a box lies in each range, whose ends differ by one at most.

        It goes an axis at a time, and drops each beginning of an index that no box has.
        """
        origin, prefixes = np.arange(len(first) * bool(len(self))), 0 * first
        for j in range(first.shape[1] * bool(len(self))):
            prefixes[:, j] = first[origin, j]
            two = last[origin, j] > first[origin, j]
            beyond = prefixes[two]
            beyond[:, j] += 1
            origin, prefixes = np.append(origin, origin[two]), np.vstack([prefixes, beyond])
            rows = np.searchsorted(self._keys, self.grid.keys(prefixes)).clip(max=len(self) - 1)
            met = (self.indices[rows, : j + 1] == prefixes[:, : j + 1]).all(axis=1)
            origin, prefixes = origin[met], prefixes[met]
        return np.isin(np.arange(len(first)), origin)


_STORED = [field.name for field in fields(Covering) if field.name not in ("ranks", "sharing")]
_ROWS = ("indices", "points", "multipliers", "values", "converged", "constraints", "outputs")
_FOUND = ("nondominated", "component")
_LABELS = ("nondominated", "converged", "component")


def _with_tuples(content: dict[str, Any]) -> dict[str, Any]:
    return {a: tuple(b) if isinstance(b, list) else b for a, b in content.items()}
