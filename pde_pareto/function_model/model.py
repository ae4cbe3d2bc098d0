"""``pp.FunctionModel``: its arguments, and the ``Model`` that they make."""

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pde_pareto.errors import ProblemError
from pde_pareto.function_model import checks
from pde_pareto.function_model.functions import Function, Functions, count_of
from pde_pareto.model import Array, Jet, Model, PerName, as_numbers, per_name
from pde_pareto.sampling import spread_points

_CHECKED_POINTS = 16
_PARTS = ("values", "jacobian", "hessians")


class FunctionModel(Model):
    """A model from functions of a batch of points. Derivatives left out are differenced.

    Args:
        values: The objectives, (B, n) -> (B, k).
        jacobian: Their gradients, (B, n) -> (B, k, n).
        hessians: (B, n) -> (B, k, n, n).
        constraints: ``(values, jacobian)`` of c functions that must be at most zero.
        batched: False if the functions take one point (n,), and return no axis B.

    >>> toy = FunctionModel(lambda u: u**2, lambda u: 2 * u[:, None], [-1.0], [1.0])
    >>> toy.hessians([0.5]).round(6)
    array([[[2.]]])
    """

    survey = 8192

    def __init__(
        self,
        values: Function,
        jacobian: Function | None = None,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        hessians: Function | None = None,
        *,
        constraints: Function | Sequence[Function | None] | None = None,
        batched: bool = True,
        parameter_names: Sequence[str] | None = None,
        objective_names: Sequence[str] | None = None,
        constraint_names: Sequence[str] | None = None,
    ) -> None:
        if lower is None or upper is None:
            raise ProblemError(
                "FunctionModel needs bounds. Without a Jacobian, name them: "
                "FunctionModel(values, lower=[...], upper=[...])."
            )
        self.lower = np.atleast_1d(as_numbers(lower, "lower")).copy()
        self.upper = np.atleast_1d(as_numbers(upper, "upper")).copy()
        if self.lower.ndim != 1 or self.lower.shape != self.upper.shape or not self.lower.size:
            raise ProblemError("lower and upper must each hold one number per parameter.")
        if not np.all(np.isfinite(self.upper - self.lower) & (self.lower < self.upper)):
            raise ProblemError(
                f"The bounds must be finite with lower < upper, not {self.lower} and {self.upper}."
            )
        self.parameter_names = _names(parameter_names, "u", len(self.lower))
        #: The objectives, then the constraints if there are any.
        self._functions = [self._accept((values, jacobian, hessians), "", batched)]
        self.objective_names = _names(objective_names, "J", self._functions[0].count)
        if constraints is None:
            _names(constraint_names, "g", 0)
            return
        given: Any = (constraints,) if callable(constraints) else constraints
        if not isinstance(given, tuple | list) or not 1 <= len(given) <= 3:
            raise ProblemError("constraints must be a pair of functions: (values, jacobian).")
        limits = self._accept((*given, None, None)[:3], "The constraints' ", batched)
        self._functions.append(limits)
        self.constraint_names = _names(constraint_names, "g", limits.count)
        self.equalities = _mirrored(limits.call(0, self._points))

    def jet(self, u: Array, order: int) -> Jet:
        return self._functions[0].jet(u, order)

    def joint_jet(self, u: Array, order: int) -> Jet:
        return _joined([part.jet(u, order) for part in self._functions])

    def errors(self, u: Array) -> Jet | None:
        """Sampled estimates of the noise, and of the error of differences. None without either."""
        return None if self.exact else _joined([part.errors(u) for part in self._functions])

    @property
    def exact(self) -> bool:
        """Whether the gradients are given, and neither they nor the constraints are noisy."""
        limits = self._functions[1:]
        return all(part.exact for part in self._functions) and all(
            part.value_roughness < 1e-10 for part in limits
        )

    def checked(self, epsilon: PerName | None = None) -> "FunctionModel":
        """This model; or, with a warning, one that differences what contradicts the values.

        The objectives' gradients may be wrong by ``epsilon``, as in ``pp.cover``.
        """
        own = per_name(0.0 if epsilon is None else epsilon, self.objective_names, "epsilon")
        sound: list[Functions] = []
        for part, names in zip(self._functions, self._row_names, strict=False):
            allowed = np.zeros(part.count) if sound else np.abs(own)
            part = checks.with_sound_jacobian(
                part, names, self.parameter_names, self._points, allowed
            )
            sound.append(checks.with_sound_hessians(part, names, self._points))
        return self._with(sound)

    def with_sound_hessians(self, points: Array) -> "FunctionModel":
        """This model; or, if its Hessians contradict its Jacobian, one that differences that."""
        pairs = zip(self._functions, self._row_names, strict=False)
        return self._with([checks.with_sound_hessians(*pair, points) for pair in pairs])

    @cached_property
    def _points(self) -> Array:
        return spread_points(self.lower, self.upper, _CHECKED_POINTS)

    @property
    def _row_names(self) -> tuple[Sequence[str], ...]:
        return self.objective_names, self.constraint_names

    def _with(self, functions: list[Functions]) -> "FunctionModel":
        if all(new is old for new, old in zip(functions, self._functions, strict=True)):
            return self
        other = copy.copy(self)
        other._functions = functions
        return other

    def _accept(self, given: Any, owner: str, batched: bool) -> Functions:
        titles = [owner + part for part in _PARTS]
        for order, function in enumerate(given):
            if not callable(function) and (function is not None or order == 0):
                raise ProblemError(
                    f"{titles[order]} must be a function of a (B, n) array of points."
                )
        return Functions(
            given=tuple(given),
            titles=titles,
            count=count_of(given[0], titles[0], (self.lower + self.upper) / 2, batched),
            lower=self.lower,
            upper=self.upper,
            batched=batched,
            describe=self.describe,
        )


def _joined(jets: list[Jet]) -> Jet:
    if len(jets) == 1:
        return jets[0]
    return Jet(*(np.concatenate(parts, axis=1) for parts in zip(*jets, strict=True)))


def _mirrored(values: Array) -> tuple[tuple[int, int], ...]:
    """The pairs of columns that are h and -h."""
    pairs: list[tuple[int, int]] = []
    size = np.abs(values).max(axis=0)
    for i, j in zip(*np.triu_indices(values.shape[1], 1), strict=True):
        opposite = np.abs(values[:, i] + values[:, j]).max() < 1e-13 * size[i]
        if opposite and not {i, j} & {row for pair in pairs for row in pair}:
            pairs.append((int(i), int(j)))
    return tuple(pairs)


def _names(given: Sequence[str] | None, letter: str, count: int) -> tuple[str, ...]:
    if given is None:
        return tuple(f"{letter}{i + 1}" for i in range(count))
    if len(given) != count or len(set(given)) != count:
        raise ProblemError(f"Give {count} different names, not {list(given)}.")
    return tuple(given)
