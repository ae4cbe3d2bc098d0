"""The affine split, with a placeholder theta for each part that must be interpolated."""

from typing import Any

from pde_pareto.expressions.tree import symbol
from pde_pareto.fem import thetas
from pde_pareto.fem.components import summands_of
from pde_pareto.fem.interpolation.coefficients import Polynomial, Reader
from pde_pareto.fem.interpolation.separation import separated
from pde_pareto.fem.problem import Problem
from pde_pareto.fem.split import Splitter
from pde_pareto.fem.sums import Part, Sum, Unsplittable
from pde_pareto.fem.thetas import Bounds, Theta


class PartialSplitter(Splitter):
    """The field of a placeholder's term still holds the Constants of some parameters.

    Terms of one form share a placeholder if they have the same exact factor and the same degree in
    the state. They are interpolated together, so a tensor costs no more terms than a scalar.
    """

    def __init__(self, problem: Problem, bounds: Bounds) -> None:
        super().__init__(problem, bounds)
        self.reader = Reader(problem, self.arithmetic.constant)
        #: For each placeholder, its exact factor, and what messages call its form.
        self.placeholders: dict[Theta, tuple[Theta, str]] = {}
        #: What the fields of their terms were written from.
        self.polynomials: dict[Any, Polynomial] = {}

    def split(self, expression: Any, where: str, component: tuple[int, ...] = ()) -> Sum:
        exact, others = [], []
        for summand in summands_of(expression):
            try:
                exact.append(super().split(summand, where, component))
            except Unsplittable:
                others.append(summand)
        names, whole = self._problem.parameter_names, self.reader.read(others, where, component)
        groups: dict[tuple[Theta, int, bool], Polynomial] = {}
        for monomial, terms in zip(whole, separated([*whole.values()], names), strict=True):
            for factor, rest in terms.items():
                if rest.value != 0:
                    key = factor, len(monomial), rest.symbols.isdisjoint(names)
                    groups.setdefault(key, {})[monomial] = rest
        for (factor, degree, is_exact), polynomial in groups.items():
            self.arithmetic.bounds.check_finite(factor, where)
            theta, field = factor, self.reader.as_ufl(polynomial)
            if not is_exact:
                theta = thetas.product(factor, thetas.atom(symbol(f"<{where}, degree {degree}>")))
                self.placeholders[theta], self.polynomials[field] = (factor, where), polynomial
            exact.append({theta: Part(1.0, field)})
        return self.arithmetic.add(*exact)
