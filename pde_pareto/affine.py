"""What the reduction sees of a finite element model: NumPy arrays, no dolfinx and no PETSc.

Dirichlet data are lifted into the load and the objectives, so that on the homogeneous space

    A(u) y = f(u),        J_i(u) = 1/2 y . Q_i(u) y + l_i(u) . y + c_i(u),

where A, f, the symmetric Q_i and l_i are sums of terms ``theta(u) * part``. A vector holds this
rank's share of the free unknowns. Blocks of vectors have one vector a row.

The J_i are the functionals of a ``Composition``, which makes the user's objectives, constraints and
outputs of them. Without formulas they are the objectives themselves.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, NamedTuple, Protocol, TypeVar

from pde_pareto.expressions.tree import Expression
from pde_pareto.model import Array, Jet
from pde_pareto.runtime.ranks import Ranks

Part_co = TypeVar("Part_co", covariant=True)


class Matrix(Protocol):
    """A square matrix on the free unknowns. Products are collective on a partitioned mesh."""

    @property
    def symmetric(self) -> bool: ...

    def apply(self, block: Array, *, transpose: bool = False) -> Array: ...


@dataclass(frozen=True)
class Term(Generic[Part_co]):
    theta: Expression
    part: Part_co


@dataclass(frozen=True)
class Objective:
    quadratic: tuple[Term[Matrix], ...]
    linear: tuple[Term[Array], ...]
    constant: Expression


class Snapshot(NamedTuple):
    """All that one factorisation of A(u) yields."""

    state: Array  # (size,)
    adjoints: Array  # (k, size), of A^T p_i = Q_i y + l_i; zero where J_i ignores the state
    sensitivities: Array  # (n, size): dy/du_j; empty unless asked for
    jet: Jet  # values and Jacobian, as a batch of one


class Blocks(NamedTuple):
    """The fields of the unknowns, for an operator that is not coercive."""

    fields: Array  # (size,): the field of each unknown
    multipliers: Array  # for each field, whether it is one: a pressure, say
    scale: Array  # (size,): a positive stand-in for the operator's diagonal
    #: Of a block and ``transpose``: solves with the operator at the last snapshot.
    solve: Callable[..., Array]


class AffineSystem(Protocol):
    """The assembled terms of a problem, and solves with them."""

    load: tuple[Term[Array], ...]
    objectives: tuple[Objective, ...]
    #: The ranks that share one copy of the unknowns. Sum dot products over them.
    owners: Ranks
    #: Free unknowns on this rank, and in all.
    size: int
    unknowns: int
    #: Factorisations (or preconditioner set-ups) of full-size matrices so far, on this rank.
    factorisations: int

    @property
    def operator(self) -> tuple[Term[Matrix], ...]: ...

    def snapshot(self, u: Array, *, sensitivities: bool = False) -> Snapshot: ...
