"""``terms.taylor_jets`` for thetas among which are families, each taken as one array."""

from collections.abc import Sequence
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from pde_pareto.expressions.families import Family, families
from pde_pareto.expressions.taylor import Taylor, TaylorArithmetic
from pde_pareto.expressions.tree import Expression, ordered
from pde_pareto.reduction.enclosure.terms import Jets, is_zero, taylor_jets, unbounded_where

_OPERATION = 0.04  # the work of one operation on a Taylor model, in the units of ``enclosure_cost``


def family_jets(
    expressions: Sequence[Expression], names: Sequence[str], boxes: TaylorArithmetic
) -> Jets:
    """The terms of a long sum, such as an interpolated volume, may be a family too."""
    sums = [_summands(expression) for expression in expressions]
    jets = iter(_jets([term for terms in sums for term in terms], names, boxes))
    totals = ([next(jets) for _ in terms] for terms in sums)
    return [[_total(parts, boxes) for parts in zip(*each, strict=True)] for each in totals]


def _jets(expressions: Sequence[Expression], names: Sequence[str], boxes: TaylorArithmetic) -> Jets:
    jets: dict[int, list[Taylor]] = {}
    count, axes = boxes.radii.shape[1], {name: boxes.axis(j) for j, name in enumerate(names)}
    for family, parts in _families(tuple(expressions), tuple(names)):
        for some in family.pieces(count):
            columns = {name: column[some] for name, column in family.numbers.items()}
            numbers = {name: Taylor(c, {}, 0.0, c, c) for name, c in columns.items()}
            value, *slopes = boxes.evaluate(parts, axes | numbers)
            for j, name in enumerate(names):
                if name in family.template.symbols:
                    slopes[j] = unbounded_where(value.jumps, slopes[j])
            for row, place in enumerate(family.members[some]):
                jets[place] = [_member(model, row, count) for model in (value, *slopes)]
    others = [place for place in range(len(expressions)) if place not in jets]
    jets.update(
        zip(others, taylor_jets([expressions[t] for t in others], names, boxes), strict=True)
    )
    return [jets[place] for place in range(len(expressions))]


def family_cost(expressions: Sequence[Expression], names: Sequence[str]) -> float:
    """What the families add to the work of one box."""
    found = _families(tuple(term for e in expressions for term in _summands(e)), tuple(names))
    return _OPERATION * sum(len(family.members) * len(ordered(parts)) for family, parts in found)


@lru_cache(maxsize=16)
def _families(
    expressions: tuple[Expression, ...], names: tuple[str, ...]
) -> list[tuple[Family, list[Expression]]]:
    """Each with its template and that one's derivatives."""
    return [(f, [f.template, *map(f.template.derivative, names)]) for f in families(expressions)]


@lru_cache(maxsize=1024)
def _summands(expression: Expression) -> tuple[Expression, ...]:
    """The expression alone, unless its terms have a family."""
    terms, stack = [], [(expression, False)]
    while stack:
        node, negated = stack.pop()
        if node.operation in ("add", "sub"):
            left, right = node.operands
            stack += [(right, negated != (node.operation == "sub")), (left, negated)]
        else:
            terms.append(-node if negated else node)
    return tuple(terms) if families(terms) else (expression,)


def _total(models: Sequence[Taylor], boxes: TaylorArithmetic) -> Taylor:
    return reduce(boxes.add, [model for model in models if not is_zero(model)] or models[:1])


def _member(model: Taylor, row: int, count: int) -> Taylor:
    def own(part: Any) -> Any:
        if np.ndim(part) < 2:
            return part
        # Never a plain number, which would be taken to be the same in the next batch.
        return part[row] if part.shape[1] == count else np.full(count, part[row, 0])

    slopes = {j: own(slope) for j, slope in model.slopes.items()}
    return Taylor(own(model.centre), slopes, *map(own, model[2:]))
