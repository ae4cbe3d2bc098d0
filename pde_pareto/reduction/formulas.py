"""The reduced objectives and their derivatives, written as a plan for the compiled machine."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from pde_pareto.expressions.coefficients import Coefficients
from pde_pareto.expressions.tree import Expression, number
from pde_pareto.model import Array
from pde_pareto.reduction.plan import Address, Plan, Program
from pde_pareto.reduction.projection import Projection, Sum

By = tuple[int, ...]  # the parameters to differentiate by
Terms = list[tuple[Expression, Address]]
Pairs = list[tuple[Address, Address]]


class Formulas:
    """Derivatives of the Lagrangian ``J_i + p_i . (f - A y)``, recorded in a plan.

    ``by`` asks for a derivative of the thetas alone, with y and p_i held fixed.
    """

    def __init__(self, projection: Projection, thetas: Coefficients, order: int) -> None:
        self.projection = projection
        self.objectives = range(len(projection.constant))
        self.parameters = range(len(projection.names))
        rows = {
            (thetas.expressions[t], tuple(by)): row
            for entries in thetas.entries[: order + 1]
            for row, t, *by in entries.tolist()
        }
        # The table starts with the operator's distinct thetas.
        merged: dict[Expression, Array] = {}
        for theta, part in zip(*projection.operator, strict=True):
            merged[theta] = merged.get(theta, 0) + part
        operator = Sum(tuple(merged), np.array(list(merged.values())))
        self.plan = plan = Plan(
            operator.parts,
            max(rows.values()) + 1,
            (part for terms in (projection.load, *projection.linear) for part in terms.parts),
        )
        self.thetas = {key: plan.table + row for key, row in rows.items()}
        self.thetas[number(1), ()] = plan.one
        self.thetas.pop((number(0), ()), None)
        self.minus_a = self._matrices(operator.thetas, -operator.parts)
        self.minus_a_transposed = self._matrices(operator.thetas, -operator.parts.swapaxes(1, 2))
        self.q = [self._matrices(*terms) for terms in projection.quadratic]
        self.f = self._vectors(projection.load)
        self.ell = [self._vectors(terms) for terms in projection.linear]
        self.y = plan.solve(plan.combine(self._terms(self.f, ())))

    def jet(self, order: int) -> Program:
        forward = order == 1 and len(self.parameters) < self.projection.uses_state.sum()
        formulas = [self._explicit, self._forward if forward else self._lagrangian, self._hessian]
        return self.plan.finish(
            [
                [
                    formula(i, tuple(sorted(by)))
                    for i in self.objectives
                    for by in product(self.parameters, repeat=level)
                ]
                for level, formula in enumerate(formulas[: order + 1])
            ]
        )

    def solutions(self) -> Program:
        def adjoint_sensitivity(i: int, j: int) -> Address:
            change = self._images(self.q[i], (), self._sensitivity(j))
            change.append((self.plan.one, self._mixed(i, j)))
            return self.plan.solve(self.plan.combine(change), transposed=True)

        results = [
            [self.y],
            [self._adjoint(i) for i in self.objectives],
            [self._sensitivity(j) for j in self.parameters],
            [adjoint_sensitivity(i, j) for i in self.objectives for j in self.parameters],
        ]
        return self.plan.finish(results, vectors=True)

    def _explicit(self, i: int, by: By) -> Address:
        """Of J_i."""
        plan, y = self.plan, self.y
        squares = [(theta, plan.dot(qy, y)) for theta, qy in self._images(self.q[i], by, y)]
        linear = [(theta, plan.dot(ell, y)) for theta, ell in self._terms(self.ell[i], by)]
        cost = self.thetas.get((self.projection.constant[i], by))
        return plan.total([(plan.one, cost), (plan.half, plan.total(squares)), *linear])

    def _lagrangian(self, i: int, by: By) -> Address:
        return self._sum(self._explicit(i, by), self.plan.dot(self._adjoint(i), self._residual(by)))

    def _forward(self, i: int, by: By) -> Address:
        """The gradient by sensitivities, which with few parameters takes fewer solves."""
        slope = self.plan.combine(self._slope(i, ()))
        return self._sum(self._explicit(i, by), self.plan.dot(slope, self._sensitivity(*by)))

    def _hessian(self, i: int, by: By) -> Address:
        plan, (a, b) = self.plan, by
        along_a, along_b = self._sensitivity(a), self._sensitivity(b)
        images = self._images(self.q[i], (), along_a)
        return self._sum(
            self._lagrangian(i, by),
            plan.dot(self._mixed(i, a), along_b),
            plan.dot(self._mixed(i, b), along_a),
            plan.total((theta, plan.dot(image, along_b)) for theta, image in images),
        )

    def _adjoint(self, i: int) -> Address:
        return self.plan.solve(self.plan.combine(self._slope(i, ())), transposed=True)

    def _sensitivity(self, j: int) -> Address:
        return self.plan.solve(self._residual((j,)))

    def _residual(self, by: By) -> Address:
        return self.plan.combine(self._terms(self.f, by) + self._images(self.minus_a, by, self.y))

    def _mixed(self, i: int, j: int) -> Address:
        """The Lagrangian's derivative by the state and by u_j."""
        through_a = self._images(self.minus_a_transposed, (j,), self._adjoint(i))
        return self.plan.combine(self._slope(i, (j,)) + through_a)

    def _slope(self, i: int, by: By) -> Pairs:
        """The terms of Q_i y + l_i."""
        return self._images(self.q[i], by, self.y) + self._terms(self.ell[i], by)

    def _images(self, matrices: Terms, by: By, x: Address) -> Pairs:
        return [(theta, self.plan.apply(matrix, x)) for theta, matrix in self._terms(matrices, by)]

    def _terms(self, terms: Terms, by: By) -> Pairs:
        return [(self.thetas[theta, by], at) for theta, at in terms if (theta, by) in self.thetas]

    def _sum(self, *numbers: Address) -> Address:
        return self.plan.total((self.plan.one, address) for address in numbers)

    def _matrices(self, thetas: Sequence[Expression], parts: Array) -> Terms:
        return list(zip(thetas, map(self.plan.matrix, parts), strict=True))

    def _vectors(self, terms: Sum) -> Terms:
        return list(zip(terms.thetas, map(self.plan.vector, terms.parts), strict=True))
