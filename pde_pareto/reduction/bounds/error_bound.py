"""The online half of the error bound. Names and equation numbers follow docs/error-bound.md."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from pde_pareto.model import Array, Jet
from pde_pareto.reduction.bounds.centre_norm import CentreNorm
from pde_pareto.reduction.bounds.constants import Constants
from pde_pareto.reduction.bounds.intervals import norm_bound
from pde_pareto.reduction.bounds.residuals import Residual, Table, Tables, lengths, product_rule
from pde_pareto.reduction.kernel import Kernel
from pde_pareto.reduction.projection import Projection, Sum

_BLOCK = 2048  # points at a time
_PARALLEL = 1e-11  # two functionals at a smaller angle count as multiples of each other


class PaperEstimates(NamedTuple):
    """The paper's estimators, which are linear in the residuals. Norms are the energy norm."""

    state: Array  # (B,)
    adjoints: Array  # (B, k)
    gradients: Array  # (B, k, n)


class State(NamedTuple):
    """Bounds on norms in the state equation, as jets (1 + n, B)."""

    alpha: Array  # (B,); NaN where it is not positive
    y: Array
    f: Array
    r_S: Array
    C: Array  # only its derivatives are bounds; its value is a scale for rounding
    D: Array


class Adjoint(NamedTuple):
    """The same in the adjoint equation of one objective."""

    p: Array
    ell: Array
    r_A: Array
    K: Array
    rho: float  # the objective's own rounding


class _Multiple(NamedTuple):
    """Each term of l is s times that of f, plus a remainder."""

    s: float
    remainders: Array  # their norms


class Functional(NamedTuple):
    q: Array  # this and the next: the rows of its thetas
    ell: Array
    r_A: Residual | _Multiple

    @property
    def multiple(self) -> float | None:
        """s, if the adjoint is taken to be s times the state."""
        return None if isinstance(self.r_A, Residual) else self.r_A.s


class ErrorBound:
    """Bounds on the distance of a reduced model from its finite element model, at points (B, n).

    They are infinite where the operator is not shown to be coercive. Nothing here is collective.
    """

    def __init__(self, projection: Projection, constants: Constants, tables: Tables) -> None:
        self.projection, self.constants, self.tables = projection, constants, tables
        self._kernel = Kernel(projection)
        #: The distinct thetas. ``a``, ``f`` and the functionals hold their terms' rows in it.
        self.thetas = self._kernel.thetas.expressions
        rows = {theta: row for row, theta in enumerate(self.thetas)}

        def paired(terms: Sum, table: Table) -> tuple[Array, Table]:
            if table.coordinates.shape[:-1] != terms.parts.shape[:-1]:
                raise ValueError("its error bound belongs to another basis")
            return np.array([rows[theta] for theta in terms.thetas], int), table

        minus_a = paired(projection.operator, tables.operator.negated())
        transposed = paired(projection.operator, (tables.transposed or tables.operator).negated())
        f = paired(projection.load, tables.load)
        self.a, self.f, self._r_S = minus_a[0], f[0], Residual(f, minus_a)
        self.functionals: dict[int, Functional] = {}
        for i in np.flatnonzero(projection.uses_state).tolist():
            q = paired(projection.quadratic[i], tables.quadratic[i])
            ell = paired(projection.linear[i], tables.linear[i])
            like_f = tables.transposed is None and not len(q[0]) and np.array_equal(ell[0], f[0])
            multiple = _multiple(ell[1], tables.load) if like_f else None
            self.functionals[i] = Functional(q[0], ell[0], multiple or Residual(ell, q, transposed))

    def values(self, u: Array) -> Array:
        """(B, k): bounds on the errors of the objectives."""
        return self._evaluate(self.sharp, u, order=0)[1][..., 0]

    def gradients(self, u: Array) -> Array:
        """(B, k, n): bounds on the error of each partial derivative."""
        return self._evaluate(self.sharp, u, order=1)[1][..., 1:]

    def jet(self, u: Array, *, reducible: bool = False) -> Jet:
        """Both at once. The ``reducible`` part is what stands out above rounding, and no bound."""

        def above_rounding(state: State, adjoint: Adjoint) -> Array:
            return np.maximum(self.sharp(state, adjoint) - 2 * self._allowance(state, adjoint), 0)

        bounds = self._evaluate(above_rounding if reducible else self.sharp, u, order=1)[1]
        return Jet(bounds[..., 0], bounds[..., 1:])

    def paper(self, u: Array) -> PaperEstimates:
        """The estimators that the sharp bound replaces, with the adjoint's corrected."""
        state, rest = self._evaluate(self._first_order, u, order=1)
        return PaperEstimates(state, rest[..., 0], rest[..., 1:])

    def to_content(self) -> dict[str, Any]:
        return {"constants": self.constants.to_content(), "tables": self.tables.to_content()}

    @classmethod
    def from_content(cls, content: Mapping[str, Any], projection: Projection) -> "ErrorBound":
        constants = Constants.from_content(content["constants"])
        return cls(projection, constants, Tables.from_content(content["tables"]))

    def sharp(self, state: State, adjoint: Adjoint) -> Array:
        """The bound on the value, then that on each derivative."""
        (D, D_j), (r_A, r_A_j), (K, K_j) = map(_parts, (state.D, adjoint.r_A, adjoint.K))
        value = r_A * D + K * D**2 / 2  # (4)
        gradient = r_A_j * D + r_A * D_j + K * D * D_j + K_j * D**2 / 2  # (5)
        return np.vstack([value, gradient]) + self._allowance(state, adjoint)

    def _first_order(self, state: State, adjoint: Adjoint) -> Array:
        """The paper's bound on the adjoint, then that on each derivative."""
        y, p, D, (K, K_j) = state.y[0], adjoint.p[0], state.D[0], _parts(adjoint.K)
        C_j, f_j, ell_j = state.C[1:], state.f[1:], adjoint.ell[1:]
        D_A = (adjoint.r_A[0] + K * D) / state.alpha  # (6)
        gradient = C_j * (D * p + D * D_A + y * D_A)  # (7)
        gradient += f_j * D_A + (ell_j + K_j * y + K_j * D / 2) * D
        return np.vstack([D_A, gradient + self._allowance(state, adjoint)[1:]])

    def _allowance(self, state: State, adjoint: Adjoint) -> Array:
        """For rounding, which is relative to the terms that cancel: (10)."""
        equation = product_rule(adjoint.p, state.f + product_rule(state.C, state.y))
        objective = product_rule(state.y, adjoint.ell + product_rule(adjoint.K, state.y))
        return self.constants.rounding * equation + adjoint.rho * objective

    @np.errstate(all="ignore")
    def _evaluate(
        self, formula: Callable[[State, Adjoint], Array], u: Array, order: int
    ) -> tuple[Array, Array]:
        """D (B,), and a formula (B, k, 1 + n) that is zero where an objective ignores the state."""
        errors = np.empty(len(u))
        bounds = np.zeros((len(u), len(self.tables.linear), 1 + order * u.shape[1]))
        for start in range(0, len(u), _BLOCK):
            some = slice(start, start + _BLOCK)
            state, adjoints = self._at_points(u[some], order)
            errors[some] = state.D[0]
            for i, adjoint in adjoints.items():
                bounds[some, i] = formula(state, adjoint).T
        errors[np.isnan(errors)] = bounds[np.isnan(bounds)] = np.inf
        return errors, bounds

    def _at_points(self, u: Array, order: int) -> tuple[State, dict[int, Adjoint]]:
        def jet(value: Array, slopes: Array) -> Array:
            """(B, m) and (B, n, m) -> (1 + n, m, B)."""
            result = np.empty((1 + order * u.shape[1], *value.T.shape))
            result[0], result[1:] = value.T, slopes.transpose(1, 2, 0)[: len(result) - 1]
            return result

        values, slopes = self._kernel.thetas.derivatives(u, 1)
        thetas, solutions = jet(values, slopes.swapaxes(1, 2)), self._kernel.solutions(u)
        adjoints = {
            i: jet(solutions.adjoints[:, i], solutions.adjoint_sensitivities[:, i])
            for i, functional in self.functionals.items()
            if functional.multiple is None
        }
        norm = CentreNorm(self.constants, thetas[0, self.a])
        return self.norms(norm, thetas, jet(solutions.state, solutions.sensitivities), adjoints)

    def norms(
        self, norm: CentreNorm, thetas: Array, y: Array, adjoints: Mapping[int, Array]
    ) -> tuple[State, dict[int, Adjoint]]:
        """From jets of all thetas, and of any reduced state and adjoints, at B points."""
        constants, a, alpha = self.constants, thetas[:, self.a], norm.alpha
        r_S = self._r_S.norms(thetas, y)
        C = norm_bound(constants.operator, a)
        D = state_errors(r_S, np.minimum(C[1:], norm.continuity(np.abs(a[1:]))), alpha)
        state = State(alpha, lengths(y), self._r_S.source(thetas), r_S, C, D)

        result = {}
        for i, (q, ell, r_A) in self.functionals.items():
            K = norm_bound(constants.quadratic[i], thetas[:, q])
            rho = constants.objective_rounding[i]
            if isinstance(r_A, Residual):
                p = adjoints[i]
                result[i] = Adjoint(lengths(p), r_A.source(thetas), r_A.norms(thetas, y, p), K, rho)
            else:  # a compliance: (8)
                s, rest = abs(r_A.s), r_A.remainders @ np.abs(thetas[:, ell])
                result[i] = Adjoint(s * state.y, s * state.f + rest, s * r_S + rest, K, rho)
        return state, result


def state_errors(r_S: Array, C_j: Array, alpha: Array) -> Array:
    """The jet D, from that of the residual."""
    D = r_S / alpha  # (1)
    D[1:] += C_j * D[0] / alpha  # (2)
    return D


def _parts(jet: Array) -> tuple[Array, Array]:
    return jet[0], jet[1:]


def _multiple(linear: Table, load: Table) -> _Multiple | None:
    ell, f = linear.coordinates, load.coordinates
    if not f.any():
        return None
    s = np.vdot(ell, f) / np.vdot(f, f)
    remainders = np.linalg.norm(ell - s * f, axis=1)
    if np.any(remainders > _PARALLEL * np.linalg.norm(ell, axis=1) + linear.missed):
        return None
    return _Multiple(float(s), remainders + linear.missed + abs(s) * load.missed)
