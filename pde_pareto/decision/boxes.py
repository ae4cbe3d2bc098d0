"""What a covering's own table says: which points are designs, and which of those are best."""

from dataclasses import replace

from pde_pareto.continuation.covering import Covering
from pde_pareto.model import Array

_PER_BOX = ("indices", "points", "multipliers", "values", "converged")


def constraints_of(covering: Covering) -> Array:
    """(m, c), also where there are none."""
    return covering.constraints.reshape(len(covering), len(covering.constraint_names))


def outputs_of(covering: Covering) -> Array:
    return covering.outputs.reshape(len(covering), len(covering.output_names))


def designs(covering: Covering) -> Array:
    """(m,) bool: the boxes whose points may be offered as optima.

    An undecided box has no critical point to show. If all are so, as where the optimum is on a
    kink, their feasible points are the best that is known.
    """
    if covering.converged.any():
        return covering.converged.astype(bool)
    return (constraints_of(covering) <= 0).all(axis=1)


def only(covering: Covering, chosen: Array) -> Covering:
    """The covering with just the boxes of a mask (m,)."""
    if chosen.all():
        return covering
    return replace(
        covering,
        constraints=constraints_of(covering)[chosen],
        outputs=outputs_of(covering)[chosen],
        **{name: getattr(covering, name)[chosen] for name in _PER_BOX},
    )


def on_front(covering: Covering) -> Array:
    """(m,) bool: the designs that no other design dominates."""
    front = designs(covering)
    front[front] = only(covering, front).nondominated
    return front
