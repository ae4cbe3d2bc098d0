"""The grid of boxes over the parameter bounds."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pde_pareto.errors import ProblemError, suggestion
from pde_pareto.model import Array, Model, PerName, per_name

INDEX = np.int32
MOST_PER_AXIS = 10**9
#: The ratio of its bounds from which a parameter is better seen on a logarithmic axis.
WIDE = 30
# What a default grid allows for: boxes, and their work in units of ``Model.enclosure_cost``.
_USUAL_BOXES, _USUAL_WORK = 40_000, 6e5
_BOXES_A_DECADE = 100  # along a curve, so that a power of a parameter changes by a few per cent

Radius = PerName | None
Log = str | Sequence[str] | None


@dataclass(frozen=True, eq=False)
class Grid:
    """Box ``i`` is ``lower + 2 radius [i, i + 1]``, and the last of an axis ends at ``upper``.

    On a logarithmic axis that holds for log10 of the parameter, and the radius is in decades.
    Bounds, corners and points are always in the user's units.
    """

    lower: Array
    upper: Array
    radius: Array
    shape: tuple[int, ...]
    log: tuple[int, ...] = ()  # the logarithmic axes

    @classmethod
    def of(cls, model: Model, radius: Radius = None, log: Log = None) -> "Grid":
        """A table of radii may leave out the parameters that ``log`` is to choose from."""
        names, given = model.parameter_names, _given_radii(model, radius, partly=log is not None)
        axes = _logarithmic_axes(model, log, np.isnan(given))
        lower, upper = (_logarithms(end, axes) for end in (model.lower, model.upper))
        width = upper - lower
        decades = np.where(np.isin(np.arange(len(width)), axes), width, 0)
        radius = np.where(np.isnan(given), width / (2 * _default_counts(model, decades)), given)
        if (radius <= 0).any():
            raise ProblemError(f"radius must be positive, not {radius.min():g}.")
        finest = np.maximum(width / (2 * MOST_PER_AXIS), 64 * np.spacing(np.abs(upper)))
        for name, size, least in zip(names, radius, finest, strict=True):
            if size < least:
                raise ProblemError(
                    f"A radius of {size:g} cuts the range of {name} into more boxes than memory "
                    "or floating point numbers can hold. Choose a larger radius."
                )
        counts = np.maximum(1, np.ceil(width / (2 * radius) - 1e-9))
        return cls(model.lower.copy(), model.upper.copy(), radius, tuple(map(int, counts)), axes)

    @cached_property
    def flat(self) -> "Grid":
        """The same boxes in the grid's coordinates, where all axes are linear."""
        if not self.log:
            return self
        lower, upper = self.coordinates(self.lower), self.coordinates(self.upper)
        return Grid(lower, upper, self.radius, self.shape)

    def coordinates(self, u: Array) -> Array:
        """Points (..., n) in the grid's coordinates."""
        return _logarithms(u, self.log)

    def points(self, x: Array) -> Array:
        """Undo ``coordinates``. A point on a bound stays exactly on it."""
        if not self.log:
            return x
        u = np.array(x, float)
        for j in self.log:
            u[..., j] = self._powers(u[..., j], j)
        return u

    def _powers(self, x: Array, axis: Array | int) -> Array:
        lower, upper = self.lower[axis], self.upper[axis]
        inner = np.clip(10.0 ** np.ascontiguousarray(x).reshape(x.shape), lower, upper)
        inner = np.where(x >= self.flat.upper[axis], upper, inner)
        return np.where(x <= self.flat.lower[axis], lower, inner)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def coarsened(self, stride: Array) -> "Grid":
        """The grid whose boxes join ``stride`` of these along each axis."""
        shape = -(-np.array(self.shape) // stride)
        return Grid(self.lower, self.upper, self.radius * stride, tuple(map(int, shape)), self.log)

    def corners(self, indices: Array) -> Array:
        """Lower and upper corners (m, 2, n) of the boxes (m, n)."""
        if self.log:
            return self.points(self.flat.corners(indices))
        corners = np.empty((len(indices), 2, len(self.shape)))
        for j, count in enumerate(self.shape):
            lower, step, index = self.lower[j], 2 * self.radius[j], indices[:, j]
            corners[:, 0, j] = lower + step * index
            corners[:, 1, j] = np.where(
                index == count - 1, self.upper[j], lower + step * (index + 1)
            )
        return corners

    def lines(self, index: Array, axis: Array) -> Array:
        """Where box ``index`` begins along an axis, for pairs of them, as ``corners`` has it."""
        at = self.flat.lower[axis] + 2 * self.radius[axis] * index
        at = np.where(index >= np.take(self.shape, axis), self.flat.upper[axis], at)
        if self.log:
            curved = np.isin(axis, self.log)
            at[curved] = self._powers(at[curved], axis[curved])
        return at

    def nearest_lines(self, u: Array, axis: Array) -> Array:
        """Undo ``lines``, for any numbers."""
        if self.log:
            u = np.where(np.isin(axis, self.log), _logarithms(u[:, None], (0,))[:, 0], u)
        return np.rint((u - self.flat.lower[axis]) / (2 * self.radius[axis])).astype(INDEX)

    def locate(self, u: Array) -> Array:
        """The box that holds each point, or the nearest box."""
        steps = np.floor((self.coordinates(u) - self.flat.lower) / (2 * self.radius))
        return np.clip(steps, 0, np.array(self.shape) - 1).astype(INDEX)

    def span(self, corners: Array) -> tuple[Array, Array]:
        """The first and last box that overlap each region (..., 2, n) in more than a face."""
        flat, corners = self.flat, self.coordinates(corners)
        first = flat.locate(corners[..., 0, :] + 1e-6 * self.radius)
        last = np.maximum(first, flat.locate(corners[..., 1, :] - 1e-6 * self.radius))
        # The last box of an axis may be thinner than that allowance for rounding.
        return first, np.where(
            corners[..., 1, :] >= flat.upper, np.array(self.shape, INDEX) - 1, last
        )

    def keys(self, indices: Array) -> Array:
        """One sortable item for each box, in the lexicographic order of the indices."""
        if self.size < 2**63:
            return np.ravel_multi_index(tuple(indices.T), self.shape)
        return np.ascontiguousarray(indices, ">u4").view(f"S{4 * len(self.shape)}")[:, 0]


def blocks(first: Array, last: Array) -> Array:
    """All indices from each row of ``first`` to the same row of ``last``, both included."""
    indices, extent = first.astype(INDEX), np.maximum(last - first + 1, 0)
    origin = np.arange(len(first))
    for j in range(first.shape[1]):
        counts = extent[:, j].take(origin)
        origin, indices = origin.repeat(counts), indices.repeat(counts, axis=0)
        indices[:, j] += np.arange(len(indices)) - (counts.cumsum() - counts).repeat(counts)
    return indices


def is_wide(lower: Array, upper: Array) -> Array:
    return (lower > 0) & (upper >= WIDE * (1 - 1e-12) * lower)


def _logarithms(u: Array, axes: tuple[int, ...]) -> Array:
    if not axes:
        return u
    x = np.array(u, float)
    x[..., axes] = np.log10(np.maximum(x[..., axes], np.finfo(float).tiny))
    return x


def _given_radii(model: Model, radius: Radius, *, partly: bool) -> Array:
    """NaN where none is given."""
    names = model.parameter_names
    if radius is None:
        return np.full(len(names), np.nan)
    if not (partly and isinstance(radius, Mapping)):
        return per_name(radius, names, "radius")
    radii = per_name(dict.fromkeys(names, 1.0) | dict(radius), names, "radius")
    return np.where([name in radius for name in names], radii, np.nan)


def _logarithmic_axes(model: Model, log: Log, open_to_choice: Array) -> tuple[int, ...]:
    names = model.parameter_names
    if log is None:
        return ()
    if isinstance(log, str) and log == "auto":
        return tuple(np.flatnonzero(open_to_choice & is_wide(model.lower, model.upper)).tolist())
    chosen = [log] if isinstance(log, str) else log
    if not isinstance(chosen, list | tuple | set) or not all(isinstance(a, str) for a in chosen):
        raise ProblemError(f'log must be "auto" or a list of parameters\' names, not {log!r}.')
    for name in chosen:
        if name not in names:
            raise ProblemError(
                f"log: there is no free parameter {name!r}. {suggestion(name, names)}"
            )
        if (least := model.lower[names.index(name)]) <= 0:
            raise ProblemError(
                f"log: the lower bound of {name} is {least:g}, but a logarithmic axis needs a "
                "positive one. Raise it, or leave the axis linear."
            )
    return tuple(j for j, name in enumerate(names) if name in chosen)


def _default_counts(model: Model, decades: Array) -> Array:
    """Boxes along each axis, so that a set that spans the bounds is affordable."""
    n = len(decades)
    dimension = max(1, min(len(model.objective_names) - 1, n))
    boxes = min(_USUAL_BOXES, _USUAL_WORK / model.enclosure_cost)
    affordable = round((boxes / math.comb(n, dimension)) ** (1 / dimension))
    usual, most = (200, 400) if n <= 2 else (64, 300) if n <= 4 else (50, 100)
    wanted = np.ceil(_BOXES_A_DECADE * decades - 1e-9) if dimension == 1 else 0 * decades
    return np.maximum(2, np.minimum(affordable, wanted.clip(usual, most)))
