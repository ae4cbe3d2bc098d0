"""Values, Jacobians and Hessians of an affine system, from one factorisation a point.

With ``g = Q y + l`` the derivative of an objective by the state, ``A^T p = g`` its adjoint,
``r_j = d_j f - d_j A y`` and ``A s_j = r_j``, where ``d_j`` acts on the thetas alone:

    dJ/du_j        = d_j J + p . r_j = d_j J + g . s_j
    d2J/du_j du_l  = d_jl J + p . (d_jl f - d_jl A y) + s_j . Q s_l + M_jl + M_lj,
    M_jl           = (d_j g - d_j A^T p) . s_l.
"""

from collections.abc import Sequence

import numpy as np

from pde_pareto.affine import Objective, Snapshot, Term
from pde_pareto.errors import ProblemError
from pde_pareto.expressions.coefficients import Coefficients
from pde_pareto.fem.matrices import Stack
from pde_pareto.fem.operator import Operator
from pde_pareto.fem.solvers import SolveError, Solver
from pde_pareto.fem.thetas import Bounds
from pde_pareto.model import Array, Jet

_CHUNK = 256  # points whose thetas are evaluated together


class System:
    """An ``affine.AffineSystem`` in PETSc. With several owners, all methods are collective."""

    def __init__(
        self,
        operator: Operator,
        load: Sequence[Term[Array]],
        objectives: Sequence[Objective],
        bounds: Bounds,
    ) -> None:
        self.operator, self.load, self.objectives = operator.terms, tuple(load), tuple(objectives)
        self.owners, self.direct = operator.owners, operator.direct
        self.size, self.unknowns = operator.matrices[0].rows.shape
        self._operator, self._bounds, self.setting = operator, bounds, operator.setting

        quadratic = [(i, term) for i, J in enumerate(objectives) for term in J.quadratic]
        linear = [(i, term) for i, J in enumerate(objectives) for term in J.linear]
        distinct = list(dict.fromkeys(term.part for _, term in quadratic))
        self._curvatures = Stack(distinct)  # type: ignore[arg-type]
        self._curvature_of = np.array([distinct.index(term.part) for _, term in quadratic], int)
        self._loads = self._rows([term.part for term in load])
        self._slopes = self._rows([term.part for _, term in linear])
        self._halves = np.repeat([0.5, 1.0], [len(quadratic), len(linear)])
        owner = np.array([i for i, _ in (*quadratic, *linear)], int)
        #: The objectives that depend on the state, and which of their terms belongs to which.
        self._stateful = np.unique(owner)
        self._belongs = (self._stateful[:, None] == owner).astype(float)

        groups = [
            [term.theta for term in (*self.operator, *load)],
            [term.theta for _, term in (*quadratic, *linear)],
            [objective.constant for objective in objectives],
        ]
        self._thetas = Coefficients([theta for group in groups for theta in group], bounds.names)
        self._equation = slice(len(groups[0]))
        self._objective = slice(len(groups[0]), len(groups[0]) + len(groups[1]))
        self._constant = slice(self._objective.stop, None)

    @property
    def factorisations(self) -> int:
        return self._operator.setting.factorisations

    @factorisations.setter
    def factorisations(self, count: int) -> None:
        self._operator.setting.factorisations = count

    def release(self) -> None:
        """Give back the memory of the operator's factors, until the next solve."""
        self._operator.solver.release()

    def state(self, u: Array) -> Array:
        return self._evaluate(u, self._checked_thetas(u[None], 0)[0], False, False)[0]

    def snapshot(self, u: Array, *, sensitivities: bool = False) -> Snapshot:
        thetas = self._checked_thetas(u[None], 1)
        y, p, s, parts = self._evaluate(u, [theta[0] for theta in thetas], True, sensitivities)
        adjoints = np.zeros((len(self.objectives), self.size))
        adjoints[self._stateful] = p
        return Snapshot(y, adjoints, s, Jet(*self._completed(u[None], thetas, [parts])))

    def jet(self, u: Array, order: int) -> Jet:
        fewer_parameters = u.shape[1] < len(self._stateful)
        adjoints = order == 2 or (order == 1 and not fewer_parameters)
        sensitivities = order == 2 or (order == 1 and fewer_parameters)
        chunks = []
        for points in np.split(u, range(_CHUNK, len(u), _CHUNK)):
            thetas = self._checked_thetas(points, order)
            parts = [
                self._evaluate(point, theta, adjoints, sensitivities)[3]
                for point, *theta in zip(points, *thetas, strict=True)
                if len(self._stateful)
            ]
            chunks.append(self._completed(points, thetas, parts))
        return Jet(*map(np.concatenate, zip(*chunks, strict=True)))

    def _evaluate(
        self, u: Array, thetas: Sequence[Array] | Array, adjoints: bool, sensitivities: bool
    ) -> tuple[Array, Array, Array, list[Array]]:
        """State, adjoints, sensitivities, and this rank's share of the objectives' derivatives."""
        try:
            return self._derivatives(thetas, adjoints, sensitivities)
        except SolveError as error:
            raise self._failure(u, error) from None

    def _derivatives(
        self, thetas: Sequence[Array] | Array, adjoints: bool, sensitivities: bool
    ) -> tuple[Array, Array, Array, list[Array]]:
        count, squares = len(self.operator), len(self._curvature_of)
        weights = thetas[0][self._equation]
        solver = self._operator.at(weights[:count])
        f = weights[count:] @ self._loads
        y = solver.solve(f[None])[0]
        # The derivative of each of the objectives' terms by the state, and that term's value.
        slopes = np.concatenate([self._curvatures.apply(y)[self._curvature_of], self._slopes])
        values = self._belongs * (self._halves * (slopes @ y))
        parts = [values @ theta[self._objective] for theta in thetas[:2]]
        p = s = slopes[:0]
        if len(thetas) == 1:
            return y, p, s, parts

        weighted = self._belongs * thetas[0][self._objective]
        g = weighted @ slopes
        residuals = np.concatenate([-self._operator.stack.apply(y), self._loads])
        equation_slopes = thetas[1][self._equation]
        r = equation_slopes.T @ residuals
        if sensitivities:
            s = solver.solve(r)
        if adjoints:
            p = self._adjoints(solver, g, f, y)
        parts[1] += p @ r.T if adjoints else g @ s.T
        if len(thetas) == 2:
            return y, p, s, parts

        n = len(s)
        explicit = values @ thetas[2][self._objective].reshape(-1, n * n)
        explicit += (p @ residuals.T) @ thetas[2][self._equation].reshape(-1, n * n)
        mixed = thetas[1][self._objective].T @ (self._belongs[:, :, None] * (slopes @ s.T))
        mixed -= equation_slopes[:count].T @ (self._operator.stack.apply(s) @ p.T).T
        curved = (self._curvatures.apply(s) @ s.T).transpose(1, 0, 2)[self._curvature_of]
        explicit += weighted[:, :squares] @ curved.reshape(squares, n * n)
        half = mixed + explicit.reshape(-1, n, n) / 2
        return y, p, s, [*parts, half + half.transpose(0, 2, 1)]

    def _adjoints(self, solver: Solver, g: Array, f: Array, y: Array) -> Array:
        """That of a compliance is a multiple of the state: exactly so, and without a solve."""
        if not self._operator.symmetric:
            return solver.solve(g, transpose=True)
        *along, length = self.owners.sum(np.append(g @ f, f @ f))
        ratios = np.array(along) / (length or 1.0)
        across = self.owners.sum(np.square(g - ratios[:, None] * f).sum(axis=1))
        p = ratios[:, None] * y
        others = ~(across <= 1e-28 * ratios**2 * length)
        p[others] = solver.solve(g[others])
        return p

    def _completed(self, u: Array, thetas: list[Array], parts: list[list[Array]]) -> list[Array]:
        """The jet at some points, from each rank's parts at each point."""
        jet = [theta[:, self._constant].copy() for theta in thetas]
        for whole, shares in zip(jet, zip(*parts, strict=True), strict=False):
            whole[:, self._stateful] += self.owners.sum(np.array(shares))
        self._check_finite(u, jet, "An objective or output")
        return jet

    def _checked_thetas(self, u: Array, order: int) -> list[Array]:
        thetas = self._thetas.derivatives(u, order)
        self._check_finite(u, thetas, "A coefficient")
        return thetas

    def _check_finite(self, u: Array, derivatives: list[Array], what: str) -> None:
        for array, kind in zip(derivatives, ("", "'s gradient", "'s Hessian"), strict=False):
            if not np.isfinite(array).all():
                point = self._bounds.describe(u[np.argwhere(~np.isfinite(array))[0, 0]])
                raise ProblemError(f"{what}{kind} is NaN or infinite at {point}. Avoid that point.")

    def _failure(self, u: Array, error: SolveError) -> ProblemError:
        return ProblemError(
            f"At {self._bounds.describe(u)}, {error}. The operator may be singular there; "
            "if not, choose another solver through petsc_options."
        )

    def _rows(self, vectors: list[Array]) -> Array:
        return np.array(vectors).reshape(len(vectors), self.size)
