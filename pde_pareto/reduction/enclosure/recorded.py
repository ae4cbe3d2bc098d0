"""``expansion.expand`` as a plan for the compiled machine, which skips all that is zero."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from pde_pareto.expressions.taylor import Taylor
from pde_pareto.model import Array
from pde_pareto.reduction.bounds.error_bound import ErrorBound
from pde_pareto.reduction.enclosure.expansion import Expansion, Gauges, Part
from pde_pareto.reduction.enclosure.terms import Thetas
from pde_pareto.reduction.plan import Address, Plan

Monomial = tuple[int, ...]  # the axes of its factors, sorted
Polynomial = dict[Monomial, Address]
Pairs = list[tuple[Address, Address]]
Terms = list[tuple[int, Address]]  # the row of a theta, and its matrix or vector
Key = tuple[int, int, int]  # a theta; 0 or 1 + the axis of its derivative; an entry of that model


class Recorded:
    """Recorded for one basis. The example shows which entries of the thetas' models are zero."""

    def __init__(self, bound: ErrorBound, example: Thetas) -> None:
        self._bound, self._n = bound, len(example.radii)
        projection = bound.projection
        # The table starts with the operator's coefficients, as the machine expects.
        given = {key: value for key, value in _entries(example) if np.ndim(value) or value}
        ones = {key for key, value in given.items() if not np.ndim(value) and value == 1}
        self._keys = [(t, 0, 0) for t in bound.a.tolist()] + [a for a in given if a not in ones]
        self._numbers = [-1.0, *(f.multiple or 0.0 for f in bound.functionals.values())]
        self.plan = plan = Plan(
            projection.operator.parts,
            len(self._keys) + self._n + len(self._numbers),
            (part for terms in (projection.load, *projection.linear) for part in terms.parts),
        )
        self._at: dict[Key, Address] = {a: plan.table + row for row, a in enumerate(self._keys)}
        self._at |= dict.fromkeys(ones, plan.one)
        start = plan.table + len(self._keys)
        self._radii = range(start, start + self._n)
        self._minus, *multiples = range(start + self._n, start + self._n + len(self._numbers))

        gauges, A = Gauges.of(bound), projection.operator.parts
        self._A = self._matrices(bound.a, -A)
        self._f = self._vectors(bound.f, projection.load.parts)
        y = self._solve(self._A, [self._sum(self._f, a) for a in range(1 + self._n)], False)
        blocks = [self._jet(y), self._energies(bound.a, gauges.operator, y)]
        for (i, functional), s in zip(bound.functionals.items(), multiples, strict=True):
            Q = self._matrices(functional.q, projection.quadratic[i].parts)
            ell = self._vectors(functional.ell, projection.linear[i].parts)
            own: list[list[list[Address]]] = [[], []]
            if functional.multiple is None:
                right = [self._sum(ell, a) + self._product(Q, y, a) for a in range(1 + self._n)]
                p = self._solve(self._matrices(bound.a, -A.swapaxes(1, 2)), right, True)
                own = [self._jet(p), self._energies(bound.a, gauges.transposed, p)]
            else:
                p = y if functional.multiple == 1 else [plan.combine([(s, x)]) for x in y]
            in_q = self._energies(functional.q, gauges.quadratic[i], y)
            blocks += [self._lagrangian(self._forms(y, p, Q, ell)), *own, in_q]
        self._shapes = [(len(block), len(block[0]) if block else 0) for block in blocks]
        self._program = plan.finish([[at] for block in blocks for row in block for at in row])

    def __call__(self, thetas: Thetas) -> Expansion:
        entries, count = dict(_entries(thetas)), thetas.radii.shape[1]
        rows = [*(entries[key] for key in self._keys), *thetas.radii, *self._numbers]
        table = np.empty((len(rows), count))
        for target, row in zip(table, rows, strict=True):
            target[:] = row
        cuts = np.cumsum([a * b for a, b in self._shapes])[:-1]
        parts = np.split(self._program.rows(table), cuts)
        state, energies, *rest = (
            part.reshape(*shape, count) for part, shape in zip(parts, self._shapes, strict=True)
        )
        each = {i: Part(*rest[4 * at : 4 * at + 4]) for at, i in enumerate(self._bound.functionals)}
        return Expansion(state, energies, each)

    def _solve(self, minus_A: Terms, right: list[Pairs], transposed: bool) -> list[Address]:
        plan = self.plan
        x = [plan.solve(plan.combine(right[0]), transposed=transposed)]
        for a in range(1, 1 + self._n):
            change = right[a] + self._images(minus_A, a, x[0])
            x.append(plan.solve(plan.combine(change), transposed=transposed))
        return x

    def _forms(
        self, y: list[Address], p: list[Address], Q: Terms, ell: Terms
    ) -> dict[int, Polynomial]:
        """(15): the polynomial that each theta multiplies."""
        plan, axes = self.plan, [(), *((j,) for j in range(self._n))]
        sums: dict[int, dict[Monomial, Pairs]] = defaultdict(lambda: defaultdict(list))
        for terms, left, factor in ((self._A, p, plan.one), (Q, y, plan.half)):
            for t, matrix in terms:
                for a, c in np.ndindex(len(axes), len(axes)):
                    # Between equal vectors the matrix is symmetric, so each product serves twice.
                    i, j = sorted((a, c)) if left is y else (a, c)
                    dot = plan.dot(left[i], plan.apply(matrix, y[j]))
                    sums[t][tuple(sorted(axes[a] + axes[c]))].append((factor, dot))
        for terms, x in ((self._f, p), (ell, y)):
            for t, vector in terms:
                for monomial, part in zip(axes, x, strict=True):
                    sums[t][monomial].append((plan.one, plan.dot(vector, part)))
        return {t: {m: plan.total(pairs) for m, pairs in w.items()} for t, w in sums.items()}

    def _lagrangian(self, forms: dict[int, Polynomial]) -> list[list[Address]]:
        rows = [self._model((t, 0, w) for t, w in forms.items())]
        for j in range(self._n):
            explicit = [(t, 1 + j, w) for t, w in forms.items()]
            rows.append(
                self._model(explicit + [(t, 0, self._derivative(w, j)) for t, w in forms.items()])
            )
        return rows

    def _derivative(self, w: Polynomial, j: int) -> Polynomial:
        return {
            m[: m.index(j)] + m[m.index(j) + 1 :]: self.plan.total(
                [(self.plan.one, at)] * m.count(j)
            )
            for m, at in w.items()
            if j in m
        }

    def _model(self, products: Iterable[tuple[int, int, Polynomial]]) -> list[Address]:
        """(16): centre, slopes and slack of a sum of Taylor models times polynomials."""
        plan, n = self.plan, self._n
        sums: dict[Monomial, Pairs] = defaultdict(list)
        slack: Pairs = []
        for t, a, w in products:
            for entry in range(1 + n):
                if factor := self._at.get((t, a, entry)):
                    for m, at in w.items():
                        sums[tuple(sorted((*m, entry - 1))) if entry else m].append((factor, at))
            if factor := self._at.get((t, a, 1 + n)):
                slack.append((factor, plan.total_size((at, self._peak(m)) for m, at in w.items())))
        total = {m: plan.total(pairs) for m, pairs in sums.items()}
        centre: Pairs = [(plan.one, total.get(()))]
        for m, at in total.items():
            if len(m) == 2 and m[0] == m[1]:
                centre.append((at, plan.total([(plan.half, self._peak(m))])))
                slack.append(centre[-1])
            elif len(m) > 1:
                slack.append((at, self._peak(m)))
        return [plan.total(centre), *(total.get((j,)) for j in range(n)), plan.total_size(slack)]

    def _energies(self, rows: Array, matrices: Array, x: list[Address]) -> list[list[Address]]:
        plan, columns = self.plan, []
        for t, matrix in self._matrices(rows, -matrices):  # the sign of the images that exist
            images = [plan.apply(matrix, v) if self._bound.thetas[t].symbols else None for v in x]
            own = [plan.total_size([(plan.one, plan.dot(*v))]) for v in zip(x, images, strict=True)]
            change = plan.total_size(
                (plan.dot(x[1 + min(pair)], images[1 + max(pair)]), self._peak(tuple(sorted(pair))))
                for pair in np.ndindex(self._n, self._n)
            )
            columns.append([*own, change])
        return [[column[a] for column in columns] for a in range(2 + self._n)]

    def _peak(self, monomial: Monomial) -> Address:
        """Its largest value in the box."""
        if not monomial:
            return self.plan.one
        return self.plan.total([(self._peak(monomial[:-1]), self._radii[monomial[-1]])])

    def _product(self, matrices: Terms, x: list[Address], a: int) -> Pairs:
        return self._images(matrices, a, x[0]) + (self._images(matrices, 0, x[a]) if a else [])

    def _images(self, matrices: Terms, a: int, x: Address) -> Pairs:
        return [(theta, self.plan.apply(matrix, x)) for theta, matrix in self._sum(matrices, a)]

    def _sum(self, terms: Terms, a: int) -> Pairs:
        """The terms with the centre of their theta, or with one of its slopes."""
        return [(self._at[t, 0, a], at) for t, at in terms if (t, 0, a) in self._at]

    def _jet(self, x: list[Address]) -> list[list[Address]]:
        return [self.plan.entries(vector) for vector in x]

    def _matrices(self, rows: Array, parts: Array) -> Terms:
        return list(zip(rows.tolist(), map(self.plan.matrix, parts), strict=True))

    def _vectors(self, rows: Array, parts: Array) -> Terms:
        return list(zip(rows.tolist(), map(self.plan.vector, parts), strict=True))


def _entries(thetas: Thetas) -> Iterator[tuple[Key, Any]]:
    def parts(model: Taylor) -> Iterator[tuple[int, Any]]:
        yield 0, model.centre
        yield from ((1 + j, slope) for j, slope in model.slopes.items())
        yield 1 + len(thetas.radii), model.slack

    for t, jet in enumerate(thetas.jets):
        for a, model in enumerate(jet):
            yield from (((t, a, entry), value) for entry, value in parts(model))
