"""Pareto sets of elliptic PDE problems, by certified reduced bases and box continuation."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pde_pareto.errors import GuaranteeWarning, ProblemError
from pde_pareto.runtime import launch as _launch

if TYPE_CHECKING:
    from pde_pareto import plot
    from pde_pareto.continuation.cover import cover
    from pde_pareto.continuation.covering import Covering
    from pde_pareto.decision.picking import pick
    from pde_pareto.decision.steering import steer
    from pde_pareto.fem.full_model import FullModel
    from pde_pareto.fem.probes import maximum, minimum, value_at
    from pde_pareto.fem.problem import Problem
    from pde_pareto.function_model import FunctionModel
    from pde_pareto.reduction.reduce import reduce
    from pde_pareto.reduction.reduced_model import ReducedModel
    from pde_pareto.results.folder import write_results

__version__ = "0.1.0"

__all__ = [
    "Covering",
    "FullModel",
    "FunctionModel",
    "GuaranteeWarning",
    "Problem",
    "ProblemError",
    "ReducedModel",
    "cover",
    "maximum",
    "minimum",
    "pick",
    "plot",
    "reduce",
    "steer",
    "value_at",
    "write_results",
]

# Imported on first use, so that saved results open where dolfinx and MPI are absent.
_HOMES = {
    "Covering": "continuation.covering",
    "FullModel": "fem.full_model",
    "FunctionModel": "function_model",
    "Problem": "fem.problem",
    "ReducedModel": "reduction.reduced_model",
    "cover": "continuation.cover",
    "maximum": "fem.probes",
    "minimum": "fem.probes",
    "pick": "decision.picking",
    "reduce": "reduction.reduce",
    "steer": "decision.steering",
    "value_at": "fem.probes",
    "write_results": "results.folder",
}


def __getattr__(name: str) -> Any:
    if name == "plot":
        return import_module(f"{__name__}.plot")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__


_launch.prepare()
