"""``pp.cover``: from options to a box test, and from its result to what is guaranteed."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from pde_pareto.continuation.covering import Covering
from pde_pareto.continuation.gather import gather
from pde_pareto.continuation.grid import Grid
from pde_pareto.continuation.loop import Job
from pde_pareto.continuation.membership import BoxTest
from pde_pareto.continuation.search import search
from pde_pareto.continuation.shell import BoundaryTest
from pde_pareto.errors import GuaranteeWarning, ProblemError, suggestion
from pde_pareto.function_model import FunctionModel
from pde_pareto.model import Array, Guarantees, Model, PerName, per_name
from pde_pareto.runtime.checkpoints import Checkpoints
from pde_pareto.runtime.ranks import Ranks, world
from pde_pareto.sampling import spread_points

METHODS = ("exact", "superset", "boundary")
_RIM_POINTS = 64
_SUPERSET = (
    "Wherever the gradient errors are within epsilon, the superset holds every Pareto critical "
    "point."
)
_EMPTY = (
    "No critical point was found, although each objective has a minimum within the bounds. It may "
    "lie on a kink: the method needs continuous gradients."
)
_WIDENED = "The error bound exceeded epsilon at the covering's rim, so it was used in its place."
_UNALLOWED = (
    "The reduced model's error is not allowed for, so points of the full model's set may be missed."
)


def cover(
    model: Model,
    *,
    radius: PerName | None = None,
    method: str | None = None,
    epsilon: PerName | None = None,
    constrained: bool = True,
    comm: Any = None,
    checkpoints: Checkpoints | None = None,
) -> Covering:
    """Cover a model's Pareto critical set with boxes. Collective; each rank gets all of them.

    Args:
        radius: Half a box's width: a number or one per parameter.
        method: ``"exact"`` takes the gradients as they are. ``"superset"`` covers every point that
            gradients within ``epsilon`` of them could make critical. ``"boundary"`` covers that
            set's boundary. The default is ``"superset"`` where there is an epsilon.
        epsilon: A number or one per objective, in the user's units; else the model's own.
        constrained: Whether points where a bound stops all descent count as critical.
        comm: The mpi4py communicator that shares the work; else all ranks.
        checkpoints: Where ``pde-pareto run`` keeps its progress.
    """
    if not isinstance(model, Model):
        raise ProblemError(
            f"cover needs a model, not a {type(model).__name__}. Make one with pp.FullModel, "
            "pp.reduce or pp.FunctionModel."
        )
    if method is None:
        method = "exact" if epsilon is None and model.epsilon is None else "superset"
    if method not in METHODS:
        raise ProblemError(f"There is no method {method!r}. {suggestion(str(method), METHODS)}")
    grid, ranks = Grid.of(model, radius), world(comm)
    if isinstance(model, FunctionModel):
        with ranks.together():
            model = model.with_sound_hessians(spread_points(model.lower, model.upper, 5))
    test, guarantees = box_test(model, method, epsilon, constrained)

    def run(test: BoxTest, stage: str, *notes: str) -> Covering:
        job = Job(model, ranks, checkpoints)
        found, how = search(grid, test, job, stage)
        claims = guarantees._replace(sampled=(*guarantees.sampled, *notes, how))
        return gather(found, grid, test, job, method, claims)

    covering = run(test, "boxes")
    if model.bounded_by_epsilon and _within_epsilon(test):
        wider = replace(test, pointwise=True)
        if _bound_exceeds_epsilon(wider, covering.rim(_RIM_POINTS), ranks):
            covering = run(wider, "wider", _WIDENED)
    if constrained and method != "boundary" and not len(covering) and ranks.rank == 0:
        warnings.warn(_EMPTY, GuaranteeWarning, stacklevel=2)
    return covering


def box_test(
    model: Model, method: str, epsilon: PerName | None, constrained: bool
) -> tuple[BoxTest, Guarantees]:
    """The test of a method, and what its covering guarantees."""
    k, n = len(model.objective_names), len(model.lower)
    given = None if epsilon is None else per_name(epsilon, model.objective_names, "epsilon")
    if given is not None and (given < 0).any():
        raise ProblemError(f"epsilon must not be negative, but it is {given.min():g}.")
    if method == "exact" or (given is None and model.epsilon is None):
        tolerance, scale = np.zeros(k), np.ones(n)
    elif given is None:
        tolerance, scale = np.array(model.epsilon, float), np.array(model.parameter_scale, float)
    else:
        tolerance, scale = given, np.ones(n)
    kind = BoundaryTest if method == "boundary" else BoxTest
    test = kind(model=model, epsilon=tolerance, scale=scale, constrained=bool(constrained))

    proved, sampled = model.guarantees
    if not _within_epsilon(test):
        proved, sampled = (), (_UNALLOWED,)
        if method != "exact":
            warnings.warn(
                f"epsilon = {tolerance.tolist()} is below the reduced model's own error, so the "
                "covering may miss part of the set. Pass this epsilon to pp.reduce as well.",
                GuaranteeWarning,
                stacklevel=3,
            )
    elif tolerance.any():
        test = replace(test, pointwise=model.pointwise)
        proved += (_SUPERSET,)
    if not constrained:
        sampled += ("The bounds' multipliers were left out, so optima on a bound are missed.",)
    return test, Guarantees(proved, sampled)


def _within_epsilon(test: BoxTest) -> bool:
    """Whether the model's own tolerance implies the test's."""
    model = test.model
    if model.epsilon is None:
        return True
    own = model.epsilon * (test.scale / model.parameter_scale).max()
    return bool((own <= test.epsilon * (1 + 1e-12)).all())


def _bound_exceeds_epsilon(test: BoxTest, points: Array, ranks: Ranks) -> bool:
    return bool(ranks.spread(lambda part: test.epsilon_at(part) > test.epsilon, points).any())
