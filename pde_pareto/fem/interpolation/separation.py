"""Coefficients as sums of ``theta * rest``, with as few parameters in the rests as can be.

A conductivity that multiplies a mapped geometry stays an exact factor. Only the parameters that are
*tied* to position, by an operation that sums and products do not pass through, are interpolated.
"""

from collections.abc import Iterable, Sequence
from functools import partial

from pde_pareto.expressions.tree import Expression, call, fold, number
from pde_pareto.fem import thetas
from pde_pareto.fem.thetas import ONE, Theta

Separated = dict[Theta, Expression]

_MOST_FACTORS = 16  # each gets an interpolation of its own, so more are better interpolated too


class _TiedError(Exception):
    """Its argument is the names of parameters that cannot be factored out."""


def separated(coefficients: Sequence[Expression], parameters: Iterable[str]) -> list[Separated]:
    """
    >>> from pde_pareto.expressions.tree import symbol
    >>> k, p, x = map(symbol, "kpx")
    >>> [(thetas.written(t), rest) for t, rest in separated([p / (k * (x + p))], "kp")[0].items()]
    [(<Expression 1/k>, <Expression p*(1/(x + p))>)]
    """
    free = set(parameters)
    while True:
        try:
            return fold(coefficients, partial(_rule, free))
        except _TiedError as tied:
            free -= tied.args[0]


def _rule(free: set[str], node: Expression, *operands: Separated) -> Separated:
    if node.symbols.isdisjoint(free):
        return {ONE: node}
    if node.symbols <= free and node.operation not in ("mul", "div", "neg"):
        return {thetas.atom(node): number(1)}
    first, last = operands[0], operands[-1]
    exponent = node.operands[-1].value
    match node.operation:
        case "neg":
            return {theta: -rest for theta, rest in first.items()}
        case "add" | "sub":
            return _termwise(node.operation, [], first, last)
        case "where" if first.keys() == {ONE}:
            return _termwise("where", [first[ONE]], operands[1], last)
        case "mul":
            return _product(first, last)
        case "div":
            return _product(first, _power(last, -1.0))
        case "pow" if exponent == 2:
            return _product(first, first)
        case "pow" if exponent is not None and exponent.is_integer():
            return _power(first, exponent)
    raise _TiedError(node.symbols)


def _termwise(operation: str, before: list[Expression], a: Separated, b: Separated) -> Separated:
    return {theta: call(operation, *before, a.get(theta, 0), b.get(theta, 0)) for theta in a | b}


def _product(left: Separated, right: Separated) -> Separated:
    total: Separated = {}
    for one, rest in left.items():
        for other, factor in right.items():
            theta = thetas.product(one, other)
            total[theta] = total.get(theta, number(0)) + rest * factor
    if len(total) > _MOST_FACTORS:
        raise _TiedError(_differing(total))
    return total


def _power(base: Separated, exponent: float) -> Separated:
    if len(base) > 1:
        raise _TiedError(_differing(base))
    ((theta, rest),) = base.items()
    return {thetas.power(theta, exponent): 1 / rest if exponent == -1 else rest**exponent}


def _differing(terms: Separated) -> set[str]:
    """The parameters in the thetas, but for those of a factor that they all share."""
    each = [set(theta) for theta in terms]
    unshared = set.union(*each) - set.intersection(*each)
    return {name for atom, _ in unshared for name in atom.symbols}
