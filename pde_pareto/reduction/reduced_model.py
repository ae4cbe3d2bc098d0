"""The reduced model: a few small arrays that stand in for the finite element model."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pde_pareto.composition import Composition
from pde_pareto.errors import ProblemError
from pde_pareto.expressions.tree import Expression
from pde_pareto.model import Array, Enclosure, Guarantees, Jet, Model
from pde_pareto.reduction.bounds.error_bound import ErrorBound
from pde_pareto.reduction.enclosure.encloser import Chain, Encloser
from pde_pareto.reduction.enclosure.families import family_cost
from pde_pareto.reduction.enclosure.pieces import as_boxes, bounds_over
from pde_pareto.reduction.interpolated import InterpolationError
from pde_pareto.reduction.kernel import Kernel
from pde_pareto.reduction.peaks.bounds import PeakBounds
from pde_pareto.reduction.peaks.reduced import ReducedPeaks
from pde_pareto.reduction.projection import Projection
from pde_pareto.reduction.stable.indicator import Indicator
from pde_pareto.runtime import storage
from pde_pareto.runtime.ranks import Ranks, world

FORMAT_VERSION = 2
_NO_BOUND = (
    "This reduced model has no error bounds, since its operator could not be shown to be coercive. "
    "Narrow the parameters' bounds, or compare with the full model."
)


@dataclass(eq=False, repr=False, kw_only=True)
class ReducedModel(Model):
    """Made by ``pp.reduce`` or ``load``. Evaluating it needs no mesh, and is not collective."""

    projection: Projection
    #: None where coercivity is not shown, or no objective needs a bound.
    bound: ErrorBound | None
    lower: Array
    upper: Array
    composition: Composition
    scale: Array
    epsilon: Array
    epsilon_was_given: bool = False
    sampled_error: float | None = None
    greedy: str
    #: Pairs of basis size and largest error / epsilon, as the greedy went.
    history: Sequence[tuple[int, float]] = ()
    guarantees: Guarantees = field(default_factory=Guarantees)
    ranks: Ranks | None = None
    #: In place of a bound, where the operator is not coercive: an estimate of the errors.
    indicator: Indicator | None = None
    #: If coefficients were interpolated, what that adds to every error.
    interpolation: InterpolationError | None = None
    peaks: ReducedPeaks | None = None

    def __post_init__(self) -> None:
        self.parameter_names = self.projection.names
        self.objective_names = tuple(self.composition.objectives)
        self.constraint_names = tuple(self.composition.constraints)
        self.output_names = tuple(self.composition.outputs)
        self.equalities = self.composition.equalities
        self.certified = self.bound is not None or not (
            self.peaks or self.projection.uses_state.any()
        )
        if self.interpolation is not None:
            self.reference = "the interpolated model"
        # Each functional costs a jet of images by each term, and as many rows of the residuals.
        n, terms = len(self.lower), len(self.projection.operator.thetas)
        images = (1 + self.projection.uses_state.sum()) * (1 + n) * terms
        self.enclosure_cost = float(2 + n + images * (self.size + n) ** 2 / 8000)
        if self.interpolation is not None:
            self.enclosure_cost += family_cost(self.kernel.thetas.expressions, self.parameter_names)
        if self._peak_bounds is not None:
            self.enclosure_cost += self._peak_bounds.cost

    def __repr__(self) -> str:
        return f"<ReducedModel of size {self.size}, {self.greedy}, epsilon {self.epsilon}>"

    @property
    def size(self) -> int:
        """The number of basis functions."""
        return self.projection.size

    @property
    def parameter_scale(self) -> Array:
        return self.scale

    @cached_property
    def kernel(self) -> Kernel:
        return Kernel(self.projection)

    def jet(self, u: Array, order: int) -> Jet:
        return self.composition.jet(self.composition.objectives, u, self._functionals(u, order))

    def joint_jet(self, u: Array, order: int) -> Jet:
        return self.composition.jet(self.composition.joint, u, self._functionals(u, order))

    def output_jet(self, u: Array, order: int) -> Jet:
        if not self.output_names:
            return super().output_jet(u, order)
        return self.composition.jet(self.composition.outputs, u, self._functionals(u, order))

    def errors(self, u: Array) -> Jet | None:
        return self._errors(self.composition.joint, u)

    def output_errors(self, u: Array) -> Jet | None:
        return self._errors(tuple(self.composition.outputs.values()), u)

    def on_branch(self, nodes: Array) -> "ReducedModel":
        model = copy.copy(self)
        model.peaks, model.certified = self.peaks and self.peaks.on_branch(nodes), False
        model.kernel = self.kernel
        return model

    def functional_jet(self, u: Array, order: int) -> tuple[Jet, Array]:
        """That of the PDE's functionals, and the points at which its integrals are not finite."""
        jet, failed = self.kernel.jet(u, order)
        return jet if self.peaks is None else self.peaks.added_to(jet, u, order), failed

    def functional_errors(self, u: Array, *, reducible: bool = False) -> Jet:
        """Those of the PDE's functionals. The ``reducible`` part is worth a larger basis."""
        if (source := self.bound or self.indicator) is None:
            shape = (len(u), len(self.projection.constant))
            errors = Jet(np.zeros(shape), np.zeros(shape + u.shape[1:]))
        else:
            errors = source.jet(u, reducible=reducible)
        if self._peak_bounds is not None:
            errors = self._peak_bounds.added_to(errors, u, reducible=reducible)
        return errors if self.interpolation is None else self.interpolation.with_(errors, reducible)

    def enclosure(self, corners: Array) -> Enclosure:
        return self._encloser(corners)

    def enclose(self, boxes: ArrayLike) -> tuple[Array, Array]:
        """Bounds on the finite element model's objectives and their Jacobian, over whole boxes.

        Lower and upper corners (B, 2, n) give lower and upper bounds (B, 2, k) and (B, 2, k, n).
        They are infinite where nothing finite can be shown.
        """
        corners, k = as_boxes(boxes, len(self.lower)), len(self.objective_names)
        ends = bounds_over(corners.reshape(-1, *corners.shape[-2:]), self._encloser, k)
        ends = ends if corners.ndim == 3 else ends[0]
        return ends[..., 0].copy(), ends[..., 1:].copy()

    def jacobian_error_bound(self, u: ArrayLike) -> Array:
        return self._at(u, lambda at: np.linalg.norm(self.scale * self._bounds(at)[1], axis=2))

    def value_error_bound(self, u: ArrayLike) -> Array:
        return self._at(u, lambda at: self._bounds(at).values)

    def save(self, path: storage.PathLike) -> None:
        """Write an HDF5 file, whole or not at all. Collective."""
        ranks = self.ranks or world()
        with ranks.together():
            if ranks.rank == 0:
                self.write(path)

    def write(self, path: storage.PathLike) -> None:
        """``save`` for one rank alone."""
        storage.save(path, "reduced model", FORMAT_VERSION, self.to_content())

    @classmethod
    def load(cls, path: storage.PathLike) -> "ReducedModel":
        """Read what ``save`` wrote. This needs neither dolfinx nor MPI."""
        with storage.load(path, "reduced model", FORMAT_VERSION) as content:
            return cls.from_content(content)

    def to_content(self) -> dict[str, Any]:
        return {
            "projection": self.projection.to_content(),
            "bound": None if self.bound is None else self.bound.to_content(),
            "lower": self.lower,
            "upper": self.upper,
            "objective_names": self.objective_names,
            "composition": self.composition.to_content(),
            "parameter_scale": self.scale,
            "epsilon_was_given": self.epsilon_was_given,
            "sampled_error": self.sampled_error,
            "epsilon": self.epsilon,
            "greedy": self.greedy,
            "history": np.reshape(self.history, (-1, 2)).astype(float),
            "guarantees": self.guarantees._asdict(),
            "indicator": self.indicator and self.indicator.to_content(),
            "interpolation": self.interpolation and self.interpolation._asdict(),
            "peaks": self.peaks and self.peaks.to_content(),
        }

    @classmethod
    def from_content(cls, content: Mapping[str, Any]) -> "ReducedModel":
        if "sampled" in content:
            from pde_pareto.reduction.nonlinear.model import NonlinearModel

            return NonlinearModel.from_content(content)
        projection, bound = Projection.from_content(content["projection"]), content["bound"]
        n, k = len(projection.names), len(content["objective_names"])
        if "composition" in content:
            composition = Composition.from_content(content["composition"])
            given = content["epsilon_was_given"]
        else:  # version 1, in which only a given epsilon has a scale of one
            composition = Composition.plain(projection.names, content["objective_names"])
            given = bool((content["parameter_scale"] == 1).all())
        sizes = len(composition.objectives), len(composition.functionals)
        if sizes != (k, len(projection.constant)) or composition.parameters != projection.names:
            raise ValueError("its objectives and their names differ in number")
        interpolation, peaks = content.get("interpolation"), content.get("peaks")
        indicator = content.get("indicator")
        return cls(
            projection=projection,
            bound=None if bound is None else ErrorBound.from_content(bound, projection),
            lower=content["lower"].reshape(n),
            upper=content["upper"].reshape(n),
            composition=composition,
            epsilon_was_given=given,
            sampled_error=content.get("sampled_error"),
            scale=content["parameter_scale"].reshape(n),
            epsilon=content["epsilon"].reshape(k),
            greedy=content["greedy"],
            history=[(int(size), ratio) for size, ratio in content["history"].tolist()],
            guarantees=Guarantees(**{a: tuple(b) for a, b in content["guarantees"].items()}),
            indicator=indicator and Indicator.from_content(indicator, projection),
            interpolation=interpolation and InterpolationError.from_content(interpolation, n),
            peaks=ReducedPeaks.from_content(peaks, projection) if peaks else None,
        )

    def _functionals(self, u: Array, order: int) -> Jet:
        if not self.composition.functionals:
            return super().output_jet(u, order)  # which has no rows
        jet, failed = self.functional_jet(u, order)
        if len(failed):
            raise ProblemError(self._failure(u[failed[0]], order))
        if self.peaks is not None:
            self.peaks.check_finite(jet, u)
        return jet

    def _errors(self, formulas: tuple[Expression, ...], u: Array) -> Jet | None:
        if not self.certified and self.indicator is None:
            return None
        if not (self.bound or self.indicator or self.interpolation) or not formulas or not len(u):
            shape = (len(u), len(formulas))
            return Jet(np.zeros(shape), np.zeros(shape + u.shape[1:]))
        if self.composition.is_plain:
            return self.functional_errors(u)
        if formulas not in self._chains:
            self._chains[formulas] = Chain(self.composition, formulas)
        jet = self.functional_jet(u, 1)[0]
        return self._chains[formulas].errors(u, jet, self.functional_errors(u))

    def _bounds(self, u: Array) -> Jet:
        errors = self._errors(tuple(self.composition.objectives.values()), u)
        if errors is None or not self.certified:
            raise ProblemError(_NO_BOUND)
        return errors

    @cached_property
    def _chains(self) -> dict[tuple[Expression, ...], Chain]:
        return {}

    @cached_property
    def _peak_bounds(self) -> PeakBounds | None:
        if self.peaks is None or self.bound is None:
            return None
        return PeakBounds(self.peaks, self.bound, self.composition)

    @cached_property
    def _encloser(self) -> Encloser:
        if not self.certified:
            raise ProblemError(_NO_BOUND)
        margins = None if self.interpolation is None else self.interpolation.functionals
        return Encloser(
            self.bound,
            self.projection.constant,
            self.composition,
            margins=margins,
            peaks=self._peak_bounds,
        )

    def _failure(self, point: Array, order: int) -> str:
        thetas, where = self.kernel.thetas, self.describe(point)
        for level, array in enumerate(thetas.derivatives(point[None], order)):
            for t in np.argwhere(~np.isfinite(array))[:1, 1]:
                what = ("", "The derivative of ", "The second derivative of ")[level]
                return (
                    f"{what}{thetas.expressions[t]} is NaN or infinite at {where}. "
                    "Make it finite there, or narrow the bounds."
                )
        return (
            f"The reduced operator is singular at {where}. Keep the parameters within bounds "
            "where the equation has one solution."
        )
