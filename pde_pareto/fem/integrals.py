"""Forms as weighted integrals without parameters, each with its quadrature rule pinned."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import ufl
from ufl.algorithms import estimate_total_polynomial_degree, extract_elements
from ufl.algorithms.apply_integral_scaling import compute_integrand_scaling_factor

from pde_pareto.errors import ProblemError
from pde_pareto.expressions.tree import Expression
from pde_pareto.fem import sums
from pde_pareto.fem.problem import Problem
from pde_pareto.fem.split import Splitter, degree, lowered, not_quadratic
from pde_pareto.fem.thetas import Theta


@dataclass(frozen=True)
class Region:
    """Where and by which rule to integrate. Without ``ids``, everywhere."""

    kind: str
    rule: str  # the metadata as text, by which they are compared
    metadata: dict[str, Any] = field(compare=False)
    ids: tuple[int, ...] = ()
    tags: Any = field(default=None, compare=False)
    tags_id: int = 0

    def parts(self) -> "list[Region]":
        """The region one subdomain at a time."""
        return [replace(self, ids=(one,)) for one in self.ids] or [self]


class Integral(NamedTuple):
    integrand: Any
    region: Region


Weights = dict[Integral, float]
#: For each theta, the weights of the integrals that make up its part.
Terms = dict[Theta, Weights]


class SplitObjective(NamedTuple):
    """A functional's value and its first two derivatives by the state."""

    where: str  # for messages
    whole: Weights
    cost: Expression  # the summands that are no integrals
    value: Terms
    slope: Terms
    curvature: Terms


class SplitProblem(NamedTuple):
    whole_a: Weights
    whole_L: Weights
    a: Terms
    L: Terms
    functionals: list[SplitObjective]

    def needed(self) -> list[Integral]:
        """All integrals, split and unsplit."""
        groups = [self.whole_a, self.whole_L, *self.a.values(), *self.L.values()]
        for J in self.functionals:
            groups += [J.whole, *J.value.values(), *J.slope.values(), *J.curvature.values()]
        return [integral for weights in groups for integral in weights]


def split_problem(problem: Problem, splitter: Splitter) -> SplitProblem:
    a, L = integrals(problem.a, "the form a"), integrals(problem.L, "the form L")
    return SplitProblem(
        a,
        L,
        _split_form(splitter, a, "the form a"),
        _split_form(splitter, L, "the form L"),
        [
            _split_objective(splitter, summands, problem.state, where)
            for where, summands in problem.functionals.values()
        ],
    )


def integrals(form: Any, where: str) -> Weights:
    """The form's integrals, lowered, with the quadrature rules that FFCx gives the whole form.

    UFL merges the integrals that have the same subdomain and metadata, and FFCx chooses one rule
    for the sum. A term on its own would get another, and the terms would not add up to the form.
    """
    integrands = {given: lowered(given) for given in {i.integrand() for i in form.integrals()}}
    kinds = {integral.integral_type(): integral for integral in form.integrals()}
    scaling = {kind: _degree_of_scaling(integral) for kind, integral in kinds.items()}
    degrees = {integrand: _degree(integrand) for integrand in integrands.values()}
    merged: dict[Region, list[Any]] = {}
    for integral in form.integrals():
        if not isinstance(integrand := integrands[integral.integrand()], ufl.classes.Zero):
            for region in _region(integral, where).parts():
                merged.setdefault(region, []).append(integrand)

    ids: dict[Integral, list[tuple[int, ...]]] = {}
    for region, summands in merged.items():
        metadata = _rule_of_elements(summands, where) or region.metadata
        if metadata is region.metadata and metadata.get("quadrature_degree", -1) < 0:
            highest = max(degrees[integrand] for integrand in summands) + scaling[region.kind]
            metadata = metadata | {"quadrature_degree": highest}
        pinned = replace(region, rule=_text(metadata), metadata=metadata, ids=())
        for integrand in summands:
            ids.setdefault(Integral(integrand, pinned), []).append(region.ids)
    return {
        Integral(integrand, replace(region, ids=sum(each, ()))): 1.0 if each[0] else len(each)
        for (integrand, region), each in ids.items()
    }


def _rule_of_elements(integrands: list[Any], where: str) -> dict[str, Any]:
    """The metadata that a quadrature element among the integrands imposes on them all, if any."""
    elements = dict.fromkeys(e for integrand in integrands for e in extract_elements(integrand))
    rules = [element.custom_quadrature() for element in elements if element.has_custom_quadrature]
    if not rules:
        return {}
    for rule in rules[1:]:
        if not all(
            a.shape == b.shape and np.allclose(a, b) for a, b in zip(rule, rules[0], strict=True)
        ):
            raise ProblemError(
                f"In {where}, one integral holds quadrature elements with different points. Give "
                "them the same degree and scheme."
            )
    points, weights = rules[0]
    return {"quadrature_rule": "custom", "quadrature_points": points, "quadrature_weights": weights}


def _degree(integrand: Any) -> int:
    return int(np.max(estimate_total_polynomial_degree(integrand)))


def _degree_of_scaling(integral: Any) -> int:
    """That of the cell's or facet's Jacobian determinant."""
    if integral.ufl_domain().is_piecewise_linear_simplex_domain():
        return 0
    return int(np.max(compute_integrand_scaling_factor(integral)[1]))


def _split_form(splitter: Splitter, whole: Weights, where: str) -> Terms:
    terms: Terms = {}
    for (integrand, region), count in whole.items():
        for theta, (weight, part) in splitter.split(integrand, where).items():
            integral = Integral(ufl.as_ufl(1.0) if part is None else part, region)
            _add(terms, theta, integral, count * weight)
    sums.check_length(terms)
    return terms


def _split_objective(
    splitter: Splitter, summands: list[Any], state: Any, where: str
) -> SplitObjective:
    whole: Weights = {}
    uniform = [summand for summand in summands if not isinstance(summand, ufl.Form)]
    for form in (summand for summand in summands if isinstance(summand, ufl.Form)):
        for integral, count in integrals(form, where).items():
            whole[integral] = whole.get(integral, 0.0) + count
    rest = splitter.arithmetic.add(*(splitter.split(lowered(item), where) for item in uniform))
    if not sums.is_uniform(rest):
        raise ProblemError(
            f"A part of {where} varies in space but is not integrated. Multiply it by dx or ds."
        )
    objective = SplitObjective(
        where, whole, sums.as_expression(rest), _split_form(splitter, whole, where), {}, {}
    )
    arguments = ufl.TestFunction(state.function_space), ufl.TrialFunction(state.function_space)
    for theta, weights in objective.value.items():
        for (integrand, region), weight in weights.items():
            if (order := degree(integrand, state)) > 2:
                raise not_quadratic(where)
            for terms, argument in zip(objective[-2:], arguments[: int(order)], strict=False):
                integrand = lowered(ufl.derivative(integrand, state, argument))
                _add(terms, theta, Integral(integrand, region), weight)
    return objective


def _add(terms: Terms, theta: Theta, integral: Integral, weight: float) -> None:
    weights = terms.setdefault(theta, {})
    weights[integral] = weights.get(integral, 0.0) + weight


def _region(integral: Any, where: str) -> Region:
    metadata = dict(integral.metadata())
    region = Region(integral.integral_type(), _text(metadata), metadata)
    if (ids := integral.subdomain_id()) == "everywhere":
        return region
    if (tags := integral.subdomain_data()) is None:
        raise ProblemError(
            f"An integral in {where} is over the subdomain {ids}, but its measure has no mesh "
            "tags. Make it with ufl.Measure(..., subdomain_data=tags)."
        )
    return replace(region, ids=tuple(map(int, np.atleast_1d(ids))), tags=tags, tags_id=id(tags))


def _text(metadata: dict[str, Any]) -> str:
    return str(sorted((key, np.asarray(value).tolist()) for key, value in metadata.items()))
