"""The one interface between models and the continuation."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pde_pareto.errors import ProblemError, suggestion

Array = NDArray[Any]
PerName = ArrayLike | Mapping[str, float]


class Jet(NamedTuple):
    """Derivatives at B points. Those above the order asked for are empty arrays."""

    values: Array  # (B, k)
    jacobian: Array = np.empty((0, 0, 0))  # (B, k, n)
    hessians: Array = np.empty((0, 0, 0, 0))  # (B, k, n, n)


class Enclosure(NamedTuple):
    """What r objectives and constraints can be in each of B boxes, which are the last axis.

    At the point ``centre + radius * d`` of a box, where each ``|d_l| <= 1``, the partial derivative
    (i, j) is within ``slack[i, j]`` of ``gradient[i, j] + generators[i, j] . d``.
    """

    values: Array  # (2, r, B): lower and upper bounds
    jacobian: Array  # (2, r, n, B): the same
    gradient: Array  # (r, n, B)
    generators: Array  # (r, n, n, B)
    slack: Array  # (r, n, B); infinite where a slope may be, or the function may jump
    #: The last two only guide a subdivision. This is the slack that no smaller box would lose.
    floor: Array  # (r, n, B)
    #: How far from linear the model is along each axis of the box; 1 is very far.
    bend: Array  # (n, B)
    #: The last rows may each hold further gradients of one of these, which has a kink. Such a row
    #: has the values -1 and 1 where it applies, and else -1 twice. ``jacobian`` holds them all.
    pieces: tuple[int, ...] = ()


class Guarantees(NamedTuple):
    """What stands behind a result, as sentences for its user."""

    proved: tuple[str, ...] = ()
    sampled: tuple[str, ...] = ()


class Model(ABC):
    """k objectives and c constraints of n bounded parameters, evaluated a batch at a time."""

    lower: Array
    upper: Array
    parameter_names: tuple[str, ...]
    objective_names: tuple[str, ...]
    constraint_names: tuple[str, ...] = ()
    #: Pairs of constraints, h <= 0 and -h <= 0, that together are an equality.
    equalities: tuple[tuple[int, int], ...] = ()
    #: Quantities that are reported, whether or not anything minimises or limits them.
    output_names: tuple[str, ...] = ()

    #: Tolerances for ``|parameter_scale * gradient error|_2``; None where gradients are exact.
    epsilon: Array | None = None
    #: Whether the user chose ``epsilon``, and so asks for the superset that it defines.
    epsilon_was_given = False
    #: Whether ``errors`` are proved bounds, and there is an ``enclosure``.
    certified = False
    #: Where a proof is out of reach and the bound loose, full solves have shown gradients near the
    #: set to be right within this share. The search then allows for no more.
    sampled_error: float | None = None
    #: The work of one box's enclosure, in microseconds of a nominal machine.
    enclosure_cost = 1.0
    #: Whether all ranks must evaluate the same points together.
    collective = False
    #: Boxes to test between two looks at the clock: up to about a second's work.
    batch = 8192
    #: Boxes on the coarsest grid, where all are tested: more for a model that may have fine detail.
    survey = 1024
    guarantees = Guarantees()
    #: What the error bound and a proof refer to.
    reference = "the finite element model"
    #: A covering that was begun while the model was trained, and need not be begun again.
    begun: Any = None
    #: The largest values over nodes that its formulas hold, as ``peaks.Peaks``; None without any.
    peaks: Any = None

    @abstractmethod
    def jet(self, u: Array, order: int) -> Jet:
        """Finite derivatives up to ``order`` at points (B, n), which are not checked."""

    def joint_jet(self, u: Array, order: int) -> Jet:
        """The same with k + c rows: the objectives, then the constraints."""
        return self.jet(u, order)

    def output_jet(self, u: Array, order: int) -> Jet:
        """The same for the outputs."""
        return Jet(*(np.empty((len(u), 0) + u.shape[1:] * level) for level in range(order + 1)))

    def errors(self, u: Array) -> Jet | None:
        """How wrong each value and partial derivative of ``joint_jet`` may be, if that is known."""
        return None

    def enclosure(self, corners: Array) -> Enclosure:
        """Bounds over boxes (B, 2, n), which are not checked. Only a certified model has them."""
        raise ProblemError("This model has no error bounds. Those of pp.reduce do.")

    def output_errors(self, u: Array) -> Jet | None:
        """The same for ``output_jet``."""
        return None

    def branches(self, u: Array) -> Array:
        """(B, p): the node at which each peak lies. Where one changes, the model has a kink."""
        return np.empty((len(u), 0), np.int64) if self.peaks is None else self.peaks.leaders(u)

    def on_branch(self, nodes: Array) -> "Model":
        """The smooth model that reads each peak at one node (p,), for all parameters."""
        return self

    def places(self, u: ArrayLike) -> dict[str, Array]:
        """Where in the mesh each peak lies at one point, by its objective's or output's name."""
        point = as_points(u, self.parameter_names)
        if point.ndim != 1:
            raise ProblemError(f"Give one point, of shape {self.lower.shape}, not a batch.")
        return {} if self.peaks is None else self.peaks.places(point)

    @property
    def parameter_scale(self) -> Array:
        """Weights (n,) of the norm in which gradient errors are measured."""
        return np.ones(len(self.lower))

    def stretch(self, u: Array) -> Array:
        """(B, n): the user's units to one of this model's, along each axis."""
        return np.ones_like(u)

    def values(self, u: ArrayLike) -> Array:
        """Objectives: (B, n) -> (B, k), or (n,) -> (k,)."""
        return self._at(u, lambda points: self.jet(points, 0).values)

    def jacobian(self, u: ArrayLike) -> Array:
        """Gradients: (B, n) -> (B, k, n), or (n,) -> (k, n)."""
        return self._at(u, lambda points: self.jet(points, 1).jacobian)

    def hessians(self, u: ArrayLike) -> Array:
        """Hessians: (B, n) -> (B, k, n, n), or (n,) -> (k, n, n)."""
        return self._at(u, lambda points: self.jet(points, 2).hessians)

    def constraints(self, u: ArrayLike) -> Array:
        """Constraints, which hold where they are at most zero: (B, n) -> (B, c)."""
        k = len(self.objective_names)
        return self._at(u, lambda points: self.joint_jet(points, 0).values[:, k:])

    def outputs(self, u: ArrayLike) -> Array:
        """Outputs: (B, n) -> (B, m)."""
        return self._at(u, lambda points: self.output_jet(points, 0).values)

    def jacobian_error_bound(self, u: ArrayLike) -> Array:
        """Bounds on ``|parameter_scale * gradient error|_2``: (B, n) -> (B, k)."""
        raise ProblemError("This model has no error bounds. Those of pp.reduce do.")

    def value_error_bound(self, u: ArrayLike) -> Array:
        """Bounds on the errors of the objectives: (B, n) -> (B, k)."""
        raise ProblemError("This model has no error bounds. Those of pp.reduce do.")

    def describe(self, point: Array) -> str:
        """A point as ``name = value`` pairs, for messages."""
        return ", ".join(f"{a} = {b:.6g}" for a, b in zip(self.parameter_names, point, strict=True))

    def _at(self, u: ArrayLike, function: Callable[[Array], Array]) -> Array:
        points = as_points(u, self.parameter_names)
        return function(points) if points.ndim == 2 else function(points[None])[0]


def as_points(u: ArrayLike, names: Sequence[str]) -> Array:
    """One point (n,) or a batch (B, n), checked and contiguous."""
    points = np.ascontiguousarray(as_numbers(u, "A point"))
    if points.ndim > 2 or points.shape[-1] != len(names):
        raise ProblemError(
            f"Points must have shape ({len(names)},) or (B, {len(names)}), for "
            f"{', '.join(names)}; these have shape {points.shape}."
        )
    if not np.isfinite(points).all():
        raise ProblemError("A point holds NaN or infinity. Give finite parameter values.")
    return points


def per_name(given: PerName, names: Sequence[str], what: str) -> Array:
    """One finite number for each name, from a number, a sequence or a table by name."""
    if isinstance(given, Mapping):
        for name in given:
            if name not in names:
                raise ProblemError(f"{what} has no use for {name!r}. {suggestion(name, names)}")
        if missing := [name for name in names if name not in given]:
            raise ProblemError(f"{what} needs a number for {', '.join(missing)} too.")
        given = [given[name] for name in names]
    numbers = as_numbers(given, what)
    if numbers.shape not in ((), (len(names),)) or not np.isfinite(numbers).all():
        raise ProblemError(
            f"{what} must be a finite number, or one for each of {', '.join(names)}, not {given}."
        )
    return np.broadcast_to(numbers, len(names)).copy()


def as_numbers(given: Any, what: str) -> Array:
    try:
        return np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise ProblemError(f"{what} must be made of numbers, not {given!r}.") from None
