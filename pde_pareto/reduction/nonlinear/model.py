"""The reduced model of a nonlinear problem. Its error is sampled, and has no bound."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, NoReturn

import numpy as np

from pde_pareto.composition import Composition
from pde_pareto.errors import ProblemError
from pde_pareto.expressions.tree import Expression
from pde_pareto.model import Array, Guarantees, Jet
from pde_pareto.reduction.enclosure.encloser import Chain
from pde_pareto.reduction.nonlinear.equation import Axes, ReducedEquation
from pde_pareto.reduction.nonlinear.online.kernel import NewtonKernel
from pde_pareto.reduction.peaks.reduced import ReducedPeaks
from pde_pareto.reduction.reduced_model import ReducedModel

_PIECE = 2048  # points at a time, since each has a jet of states


class SampledErrors(NamedTuple):
    """Of the functionals, as tables (k, 1 + n) of a value and its slopes along the ``Axes``.

    An entry's error is taken to be its share of the sum of its own size and its typical one.
    """

    shares: Array
    typical: Array


@dataclass(eq=False, repr=False, kw_only=True)
class NonlinearModel(ReducedModel):
    """What ``pp.reduce`` makes of a nonlinear problem, and ``ReducedModel.load`` of its file."""

    projection: ReducedEquation  # type: ignore[assignment]
    bound: None = None
    greedy: str = "strong"
    sampled: SampledErrors

    def __post_init__(self) -> None:
        composition = self.composition
        self.parameter_names, self.equalities = composition.parameters, composition.equalities
        groups = composition.objectives, composition.constraints, composition.outputs
        self.objective_names, self.constraint_names, self.output_names = map(tuple, groups)
        self.axes = Axes(self.lower, self.upper)
        work = sum(rule.functions.size for rule in self.projection.rules) * (10 + self.size)
        self.batch = int(np.clip(1e9 / (1 + work), 64, self.batch))

    def __repr__(self) -> str:
        return f"<ReducedModel of size {self.size}, nonlinear, on {self.projection.sites} sites>"

    @cached_property
    def kernel(self) -> NewtonKernel:  # type: ignore[override]
        return NewtonKernel(self.projection, self.axes)

    def functional_jet(self, u: Array, order: int) -> tuple[Jet, Array]:
        starts = range(0, len(u) or 1, _PIECE)
        pieces = [ReducedModel.functional_jet(self, u[i : i + _PIECE], order) for i in starts]
        jet = Jet(*map(np.concatenate, zip(*(jet for jet, _ in pieces), strict=True)))
        return jet, np.concatenate([i + rows for i, (_, rows) in zip(starts, pieces, strict=True)])

    def along_axes(self, u: Array, table: Array) -> Array:
        """Values and gradients (B, r, 1 + n), with the slopes along the ``Axes`` for the latter."""
        return table * np.insert(self.axes.units(u), 0, 1.0, axis=1)[:, None]

    def to_content(self) -> dict[str, Any]:
        return super().to_content() | {"sampled": self.sampled._asdict()}

    @classmethod
    def from_content(cls, content: Mapping[str, Any]) -> "NonlinearModel":
        equation = ReducedEquation.from_content(content["projection"])
        composition = Composition.from_content(content["composition"])
        n, count = len(equation.names), len(equation.constant)
        if (composition.parameters, len(composition.functionals)) != (equation.names, count):
            raise ValueError("its formulas and its equation do not fit together")
        tables = (content["sampled"][key].reshape(count, 1 + n) for key in SampledErrors._fields)
        model = cls(
            projection=equation,
            composition=composition,
            sampled=SampledErrors(*tables),
            lower=content["lower"].reshape(n),
            upper=content["upper"].reshape(n),
            scale=content["parameter_scale"].reshape(n),
            epsilon=content["epsilon"].reshape(len(composition.objectives)),
            epsilon_was_given=content["epsilon_was_given"],
            history=[(int(size), ratio) for size, ratio in content["history"].tolist()],
            guarantees=Guarantees((), tuple(content["guarantees"]["sampled"])),
        )
        if peaks := content["peaks"]:
            model.peaks = ReducedPeaks.from_content(peaks, equation, model.kernel.states)
        return model

    def _errors(self, formulas: tuple[Expression, ...], u: Array) -> Jet:
        if not formulas or not len(u):
            shape = (len(u), len(formulas))
            return Jet(np.zeros(shape), np.zeros(shape + u.shape[1:]))
        jet, (shares, typical) = self._functionals(u, 1), self.sampled
        table = shares * (abs(np.dstack(jet[:2])) + typical / self.along_axes(u, np.ones(1)))
        errors = Jet(table[..., 0], table[..., 1:])
        if self.composition.is_plain:
            return errors
        if formulas not in self._chains:
            self._chains[formulas] = Chain(self.composition, formulas)
        return self._chains[formulas].errors(u, jet, errors)

    def _bounds(self, u: Array) -> NoReturn:
        raise _no_bound()

    @property
    def _encloser(self) -> NoReturn:  # type: ignore[override]
        raise _no_bound()

    def _failure(self, point: Array, order: int) -> str:
        if self.kernel.solve(point[None], 0).signs[0]:
            return (
                f"An objective or output, or a derivative of it, is NaN or infinite at "
                f"{self.describe(point)}. Look for a division by zero, or a root or logarithm of "
                "what is not positive there, or narrow the bounds."
            )
        return (
            f"Newton's method fails on the reduced model at {self.describe(point)}. Solve the full "
            "model there. If that fails too, narrow the bounds. If not, reduce with a smaller "
            "epsilon."
        )


def _no_bound() -> ProblemError:
    return ProblemError(
        "The reduced model of a nonlinear problem has no error bounds. Its errors(u) are "
        "estimates, from a sample of full solves."
    )
