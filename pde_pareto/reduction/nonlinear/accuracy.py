"""A reduced model's errors at solved points: against their tolerance, and as its sampled error."""

from typing import NamedTuple

import numpy as np

from pde_pareto.continuation.request import Request
from pde_pareto.continuation.views import View
from pde_pareto.model import Array, Jet
from pde_pareto.reduction.enclosure.encloser import Chain
from pde_pareto.reduction.greedy import ratios
from pde_pareto.reduction.nearness import local_ratios
from pde_pareto.reduction.nonlinear.model import NonlinearModel, SampledErrors
from pde_pareto.reduction.nonlinear.snapshots import Snapshot
from pde_pareto.reduction.reduced_model import ReducedModel

#: The largest error in the sample is multiplied by this, for the points that nobody looked at.
MARGIN = 4
#: Of a gradient's length, where no epsilon is given. A value's is a tenth of that.
TOLERANCE = 3e-4
_TYPICAL = 0.3  # a gradient counts as at least this share of a typical one
_OF_VALUE = 1e-4  # and of its value, since a conservation law may leave it no slope at all
_STRICTEST = 30  # how much more the critical set may ask for: at a fold, nothing would be enough


class Comparison(NamedTuple):
    """Of R formulas at B points: the objectives, the constraints, and then the outputs."""

    ratios: Array  # (B, R): errors over tolerances
    shares: Array  # (B, R, 2): the errors of a value and a gradient, over the gradient's size


class Gauge:
    """Nothing here is collective."""

    def __init__(
        self, model: NonlinearModel, request: Request, given: Array | None, nodes: list[Array]
    ) -> None:
        """``nodes`` are those that the model keeps of each peak."""
        self._model, self._request, self._given, self._nodes = model, request, given, nodes
        composition = model.composition
        self._chain = Chain(composition, (*composition.joint, *composition.outputs.values()))
        points = model.projection.anchors.points
        functionals = _table(model, points)
        self._typical = _median(abs(model.along_axes(points, functionals)))
        formulas = model.along_axes(points, self._formulas(points, functionals))
        self._length = _median(np.linalg.norm(formulas[..., 1:], axis=2))

    @np.errstate(all="ignore")
    def compare(self, snapshots: list[Snapshot], *, on_set: bool = False) -> Comparison:
        """``on_set``, errors must also move the critical set by far less than a box."""
        model, k = self._model, len(self._model.objective_names)
        u, *tables = self._tables(snapshots)
        exact, reduced = (self._formulas(u, table) for table in tables)
        # A formula may have no slope at a point, as a root of zero. That is no error of the model.
        errors = np.where(np.isfinite(exact), abs(reduced - exact), 0)
        errors, exact = (
            np.where(np.isnan(errors), np.inf, errors),
            np.nan_to_num(exact, posinf=0, neginf=0),
        )
        wrong, right = (model.along_axes(u, table) for table in (errors, exact))
        sizes = np.maximum(np.linalg.norm(right[..., 1:], axis=2), _TYPICAL * self._length)
        sizes = np.maximum(sizes, _OF_VALUE * abs(right[..., 0]))
        shares = np.dstack([wrong[..., 0], np.linalg.norm(wrong[..., 1:], axis=2)])
        shares = ratios(shares, sizes[..., None])
        excess = (shares * [10, 1]).max(axis=2) / TOLERANCE
        if self._given is not None:
            lengths = np.linalg.norm(errors[:, :k, 1:], axis=2)
            excess[:, :k] = ratios(MARGIN * lengths, self._given)
        elif on_set and np.isfinite(excess).all():
            seen, constrained = View(model, self._request.grid), self._request.constrained
            local = local_ratios(
                seen, u, MARGIN * errors[..., 1:], exact[..., 1:], constrained=constrained
            )
            excess = np.clip(local[:, 1:], excess, _STRICTEST * excess)
        return Comparison(excess, shares)

    def sampled(self, snapshots: list[Snapshot]) -> SampledErrors:
        """With the margin."""
        u, exact, reduced = self._tables(snapshots)
        errors, sizes = (abs(self._model.along_axes(u, a)) for a in (reduced - exact, reduced))
        shares = ratios(errors, sizes + self._typical).max(axis=0)
        shares[~np.isfinite(shares)] = 0
        # In so small a sample, one of a functional's many slopes is nearly right by chance.
        least = shares[:, 1:].max(axis=1, keepdims=True) / 2
        shares[:, 1:] = np.where(shares[:, 1:] > 0, np.maximum(shares[:, 1:], least), 0)
        return SampledErrors(MARGIN * shares, self._typical)

    def largest(self, snapshots: list[Snapshot]) -> Array:
        """The largest error of each objective's gradient, in the user's units."""
        u, *tables = self._tables(snapshots)
        errors = np.linalg.norm(
            np.subtract(*(self._formulas(u, a) for a in tables))[..., 1:], axis=2
        )
        errors = errors[:, : len(self._model.objective_names)]
        return errors.max(axis=0, where=np.isfinite(errors), initial=0.0)

    def _tables(self, snapshots: list[Snapshot]) -> tuple[Array, Array, Array]:
        """The points, and the functionals' values and gradients in both models."""
        u = np.array([snapshot.point for snapshot in snapshots])
        exact = np.array([snapshot.functionals for snapshot in snapshots])
        reduced = _table(self._model, u)
        # Where two nodes almost tie, the models may choose different ones, and both be right.
        for b, snapshot in enumerate(snapshots if self._nodes else []):
            pairs = zip(self._nodes, snapshot.nodes, strict=True)
            places = [np.flatnonzero(kept == node) for kept, node in pairs]
            if all(map(len, places)):
                branch = self._model.on_branch(np.concatenate(places))
                reduced[b, :, 1:] = _table(branch, u[b, None])[0, :, 1:]
        return u, exact, reduced

    def _formulas(self, u: Array, functionals: Array) -> Array:
        return self._chain.jet(u, Jet(functionals[..., 0], functionals[..., 1:]))


def _table(model: ReducedModel, u: Array) -> Array:
    return np.dstack(model.functional_jet(u, 1)[0][:2])


def _median(rows: Array) -> Array:
    return np.median(np.where(np.isfinite(rows), rows, 0), axis=0)
