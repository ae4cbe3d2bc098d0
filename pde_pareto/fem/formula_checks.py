"""A search for points within the bounds at which a formula is infinite, undefined or not smooth.

What depends on the parameters alone is tried at all the bounds' samples. A functional costs a solve
a point, so it is tried at a few, and only if something could go wrong with it.
"""

import warnings
from collections.abc import Callable
from functools import cache

import numpy as np

from pde_pareto.composition import Composition
from pde_pareto.errors import GuaranteeWarning, ProblemError
from pde_pareto.expressions.tree import Expression, ordered
from pde_pareto.fem.thetas import Bounds
from pde_pareto.model import Array

_CORNERS = 8
_INNER_POINTS = 4
# Operations that are undefined for some operands, apart from divisions and powers.
_PARTIAL = ("sqrt", "log", "asin", "acos", "acosh", "atanh")


def check(composition: Composition, bounds: Bounds, functionals: Callable[[Array], Array]) -> None:
    """``functionals`` gives their values at one point. Collective where that is."""

    @cache
    def solved() -> tuple[Array, Array]:
        corners = bounds.samples[np.linspace(0, bounds.corners - 1, _CORNERS).astype(int)]
        points = np.unique(np.vstack([corners, bounds.samples[-_INNER_POINTS:]]), axis=0)
        points = np.vstack([points, bounds.reference])
        return points, np.hstack([points, [functionals(u) for u in points]])

    def sampled(expression: Expression) -> tuple[Array, Array]:
        if expression.symbols.isdisjoint(composition.functionals):
            return bounds.samples, bounds.values([expression], bounds.samples)[:, 0]
        points, columns = solved()
        names = composition.parameters + composition.functionals
        return points, expression.evaluate(dict(zip(names, columns.T, strict=True)))

    # Inner formulas first, so that a message names the one that is at fault.
    roots = {*composition.outputs.values(), *composition.joint}
    seen: set[Expression] = set()
    for root in ordered([*composition.outputs.values(), *composition.joint]):
        for node in _unguarded(root) if root in roots else ():
            if node not in seen:
                seen.add(node)
                _check_defined(node, root, composition, bounds, sampled)
    for node in ordered(composition.joint):
        if (sides := switch(node)) is not None:
            warn_of_kink(composition.written(node), sampled(sides)[1])


def switch(node: Expression) -> Expression | None:
    """What changes its sign where the operation is not smooth."""
    if node.operation in ("abs", "sign"):
        return node.operands[0]
    if node.operation in ("min", "max", "lt", "le", "gt", "ge"):
        return node.operands[0] - node.operands[1]
    return None


def warn_of_kink(what: str, sides: Array) -> None:
    """Warn if the sampled values of a switch have both signs."""
    if (sides < 0).any() and (sides > 0).any():
        warnings.warn(
            f"{what} has a kink or a jump within the bounds, and optima on it may be missed. "
            "Smooth it, or cover each side with bounds of its own.",
            GuaranteeWarning,
            stacklevel=5,
        )


def _check_defined(
    node: Expression,
    root: Expression,
    composition: Composition,
    bounds: Bounds,
    sampled: Callable[[Expression], tuple[Array, Array]],
) -> None:
    exponent = node.operands[1].value if node.operation == "pow" else 1.0
    if node.operation == "div" or (exponent is not None and exponent < 0):
        for factor in factors(node.operands[node.operation == "div"]):
            points, values = sampled(factor)
            if not values.min() <= 0 <= values.max():
                continue
            low, high, least = (
                bounds.describe(points[i])
                for i in (values.argmin(), values.argmax(), abs(values).argmin())
            )
            evidence = f"changes sign between ({low}) and ({high})"
            raise ProblemError(
                f"The formula of {composition.title(root)} divides by "
                f"{composition.written(factor, by_name=True)}, which "
                f"{evidence if values.all() else f'is zero at {least}'}. Narrow the bounds, or "
                "write it without the division."
            )
    if node.operation in _PARTIAL or exponent is None or not exponent.is_integer():
        points, values = sampled(node)
        if not (finite := np.isfinite(values)).all():
            raise ProblemError(
                f"In {composition.title(root)}, {composition.written(node)} is NaN or infinite at "
                f"{bounds.describe(points[finite.argmin()])}. Narrow the bounds, or rewrite it."
            )


def factors(divisor: Expression) -> list[Expression]:
    """What makes a divisor zero. A square would not show it by its sign."""
    is_power = divisor.operation == "pow" and (divisor.operands[1].value or 0) > 0
    if is_power or divisor.operation in ("abs", "neg", "sqrt", "div"):
        return factors(divisor.operands[0])
    if divisor.operation == "mul":
        return [factor for operand in divisor.operands for factor in factors(operand)]
    return [divisor]


def _unguarded(root: Expression) -> list[Expression]:
    """The parts of an expression from the leaves up, but for those within a ``where``."""
    nodes, reached = ordered([root]), {root}
    for node in reversed(nodes):
        if node in reached and node.operation != "where":
            reached.update(node.operands)
    return [node for node in nodes if node in reached]
