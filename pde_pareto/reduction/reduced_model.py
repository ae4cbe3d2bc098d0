"""The reduced model: a few small arrays that stand in for the finite element model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pde_pareto.errors import ProblemError
from pde_pareto.model import Array, Guarantees, Jet, Model
from pde_pareto.reduction.bounds.error_bound import ErrorBound
from pde_pareto.reduction.kernel import Kernel
from pde_pareto.reduction.projection import Projection
from pde_pareto.runtime import storage
from pde_pareto.runtime.ranks import Ranks, world

FORMAT_VERSION = 1


@dataclass(eq=False, repr=False, kw_only=True)
class ReducedModel(Model):
    """Made by ``pp.reduce`` or ``load``. Evaluating it needs no mesh, and is not collective."""

    projection: Projection
    #: None where coercivity is not shown, or no objective needs a bound.
    bound: ErrorBound | None
    lower: Array
    upper: Array
    objective_names: tuple[str, ...]
    scale: Array
    epsilon: Array
    greedy: str
    #: Pairs of basis size and largest error / epsilon, as the greedy went.
    history: Sequence[tuple[int, float]] = ()
    guarantees: Guarantees = field(default_factory=Guarantees)
    ranks: Ranks | None = None

    def __post_init__(self) -> None:
        self.parameter_names = self.projection.names
        self.certified = self.bound is not None or not self.projection.uses_state.any()
        self.bounded_by_epsilon = self.greedy == "certified"
        self.pointwise = self.greedy == "adaptive" and self.bound is not None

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
        jet, failed = self.kernel.jet(u, order)
        if len(failed):
            raise ProblemError(self._failure(u[failed[0]], order))
        return jet

    def errors(self, u: Array) -> Jet | None:
        if self.bound is None:
            return Jet(*map(np.zeros_like, self.jet(u, 1)[:2])) if self.certified else None
        return Jet(self.bound.values(u), self.bound.gradients(u))

    def jacobian_error_bound(self, u: ArrayLike) -> Array:
        if (bound := self._checked_bound()) is None:
            return np.zeros_like(self.values(u))
        return self._at(u, lambda at: np.linalg.norm(self.scale * bound.gradients(at), axis=2))

    def value_error_bound(self, u: ArrayLike) -> Array:
        if (bound := self._checked_bound()) is None:
            return np.zeros_like(self.values(u))
        return self._at(u, bound.values)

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
            "parameter_scale": self.scale,
            "epsilon": self.epsilon,
            "greedy": self.greedy,
            "history": np.reshape(self.history, (-1, 2)).astype(float),
            "guarantees": self.guarantees._asdict(),
        }

    @classmethod
    def from_content(cls, content: Mapping[str, Any]) -> "ReducedModel":
        projection, bound = Projection.from_content(content["projection"]), content["bound"]
        n, k = len(projection.names), len(projection.constant)
        if len(content["objective_names"]) != k:
            raise ValueError("its objectives and their names differ in number")
        return cls(
            projection=projection,
            bound=None if bound is None else ErrorBound.from_content(bound, projection),
            lower=content["lower"].reshape(n),
            upper=content["upper"].reshape(n),
            objective_names=tuple(content["objective_names"]),
            scale=content["parameter_scale"].reshape(n),
            epsilon=content["epsilon"].reshape(k),
            greedy=content["greedy"],
            history=[(int(size), ratio) for size, ratio in content["history"].tolist()],
            guarantees=Guarantees(**{a: tuple(b) for a, b in content["guarantees"].items()}),
        )

    def _checked_bound(self) -> ErrorBound | None:
        if not self.certified:
            raise ProblemError(
                "This reduced model has no error bounds, since its operator could not be shown to "
                "be coercive. Narrow the parameters' bounds, or compare with the full model."
            )
        return self.bound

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
