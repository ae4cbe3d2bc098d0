"""What a covering is to hold: the user's options, checked and completed for one model."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from pde_pareto.continuation.grid import Grid, Log, Radius
from pde_pareto.continuation.kinks import with_kinks
from pde_pareto.continuation.membership import BoxTest
from pde_pareto.continuation.shell import BoundaryTest
from pde_pareto.continuation.views import view
from pde_pareto.errors import ProblemError, suggestion
from pde_pareto.function_model import FunctionModel
from pde_pareto.model import Array, Model, PerName, per_name

METHODS = ("exact", "superset", "boundary")


@dataclass(frozen=True, eq=False, kw_only=True)
class Request:
    grid: Grid
    window: Array  # (2, n): the corners of the part of the bounds to search
    method: str
    epsilon: Array  # (k,)
    parameter_scale: Array  # (n,)
    constrained: bool
    #: Whether the model's error bound replaces epsilon where it is larger.
    pointwise: bool
    #: Whether epsilon is set aside for the error of each partial derivative, or for the proof.
    tight: bool = False
    prove: bool | None = None
    starts: int | None = None
    #: The limit on trade-offs, and the matrix (k, k) of the mixed objectives that it amounts to.
    trade_off: float = math.inf
    mixing: Array | None = None

    def settings(self) -> dict[str, Any]:
        """The fields of a request, also of a subclass that has more."""
        return {field.name: getattr(self, field.name) for field in fields(Request)}

    def test(self, model: Model, *, proved: bool = False) -> BoxTest:
        """The box test. One that a proof backs up need not allow for errors, or try twice."""
        seen = view(model, self.grid, self.mixing)
        epsilon = self.epsilon if self.mixing is None else self.mixing @ self.epsilon
        kind: Callable[..., BoxTest] = BoundaryTest if self.method == "boundary" else BoxTest
        if kind is BoxTest and model.peaks is not None:
            kind = with_kinks(model, self.grid, self.mixing)
        return kind(
            model=seen,
            epsilon=0 * epsilon if self.tight else epsilon,
            scale=self.parameter_scale,
            constrained=self.constrained,
            pointwise=self.pointwise and not self.tight and model.certified and not proved,
            # A function's noise is part of no epsilon, and is allowed for by every method.
            allowing=(self.tight and not proved) or isinstance(model, FunctionModel),
            thorough=not proved,
        )

    def allows_for(self, model: Model) -> bool:
        """Whether the model's own tolerance implies this one."""
        if model.epsilon is None:
            return True
        own = model.epsilon * (self.parameter_scale / model.parameter_scale).max()
        return bool((own <= self.epsilon * (1 + 1e-12)).all())


def request_for(
    model: Model,
    *,
    radius: Radius = None,
    method: str | None = None,
    epsilon: PerName | None = None,
    constrained: bool = True,
    prove: bool | None = None,
    log: Log = None,
    trade_off: float | None = None,
    starts: int | None = None,
) -> Request:
    """The arguments are those of ``pp.cover``. The mixing is still to be found."""
    check_options(prove, trade_off, starts)
    if prove and not model.certified:
        raise ProblemError(
            "prove needs an error bound, and this model has none. Cover a reduced model of a "
            "coercive problem (pp.reduce, without --full), or leave prove out."
        )
    if method is not None and method not in METHODS:
        raise ProblemError(f"There is no method {method!r}. {suggestion(str(method), METHODS)}")
    k, n = len(model.objective_names), len(model.lower)
    given = None if epsilon is None else per_name(epsilon, model.objective_names, "epsilon")
    if given is not None and (given < 0).any():
        raise ProblemError(f"epsilon must not be negative, but it is {given.min():g}.")
    tight = method is None and given is None and not model.epsilon_was_given
    tight &= model.errors((model.lower + model.upper)[None][:0]) is not None
    method = method or ("exact" if given is None and model.epsilon is None else "superset")
    if method == "exact" or (given is None and model.epsilon is None):
        tolerance, scale = np.zeros(k), np.ones(n)
    elif given is None:
        tolerance, scale = np.array(model.epsilon, float), np.array(model.parameter_scale, float)
    else:
        tolerance, scale = given, np.ones(n)
    request = Request(
        grid=Grid.of(model, radius, log),
        window=np.array([model.lower, model.upper]),
        method=method,
        epsilon=tolerance,
        parameter_scale=scale,
        constrained=bool(constrained),
        pointwise=False,
        tight=tight,
        prove=None if prove is None else bool(prove),
        starts=None if starts is None else int(starts),
        trade_off=math.inf if trade_off is None else float(trade_off),
    )
    pointwise = model.certified and bool(tolerance.any()) and request.allows_for(model)
    return replace(request, pointwise=pointwise)


def check_options(prove: Any, trade_off: Any, starts: Any = None) -> None:
    if prove is not None and not isinstance(prove, bool | np.bool_):
        raise ProblemError(f"prove must be True, False or None, not {prove!r}.")
    if trade_off is not None and not (isinstance(trade_off, Real) and float(trade_off) > 1):
        raise ProblemError(
            f"trade_off must be a number above 1, or inf for no limit, not {trade_off!r}. "
            "A usual one is 1000."
        )
    if starts is not None and not (isinstance(starts, Integral) and int(starts) > 0):
        raise ProblemError(f"starts must be a whole number above 0, not {starts!r}.")
