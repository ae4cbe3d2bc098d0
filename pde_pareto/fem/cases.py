"""Load cases: several states of one structure, which are the last axis of one state.

Everything downstream sees a single problem. Its matrix is ``kron(A, I)``, which ``copies`` finds,
so that only A is factorised.
"""

from collections.abc import Sequence
from typing import Any

from pde_pareto.errors import ProblemError


def case_names(given: Sequence[str] | None, space: Any) -> tuple[str, ...]:
    if not given:
        return ()
    listed = isinstance(given, list | tuple) and all(isinstance(name, str) for name in given)
    if not listed or len(set(given)) < len(given):
        raise ProblemError(f"cases must be a list of different names, not {given!r}.")
    shape = tuple(space.value_shape)
    if space.ufl_element().is_mixed or shape[-1:] != (len(given),):
        raise ProblemError(
            f"With {len(given)} cases, the state's last axis must have that length, but its shape "
            f"is {shape}. Give the element the shape (cases,) or (components, cases)."
        )
    return tuple(given)


def of_case(function: Any, case: int) -> Any:
    """One case of a state, a trial function or a test function."""
    return function[..., case]
