"""From Taylor models of the PDE's functionals to those of objectives and constraints."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from pde_pareto.composition import Composition
from pde_pareto.expressions.taylor import Taylor, TaylorArithmetic, between
from pde_pareto.expressions.tree import Expression, evaluate_all, number, symbol
from pde_pareto.model import Array, Enclosure, Jet
from pde_pareto.reduction.bounds.error_bound import ErrorBound
from pde_pareto.reduction.enclosure.expansion import Expansion, expand
from pde_pareto.reduction.enclosure.families import family_jets
from pde_pareto.reduction.enclosure.recorded import Recorded
from pde_pareto.reduction.enclosure.remainder import remainders
from pde_pareto.reduction.enclosure.terms import Jets, Thetas, is_zero, unbounded_where
from pde_pareto.reduction.peaks.bounds import PeakBounds
from pde_pareto.reduction.peaks.hulls import with_groups

# Where a Taylor model is so much wider than its own bounds, they serve better.
_WIDER = 1.2


class Chain:
    """The chain rule of ``Composition.jet`` on Taylor models, for some of its formulas."""

    def __init__(self, composition: Composition, formulas: Sequence[Expression]) -> None:
        self._names, self._functionals = composition.parameters, composition.functionals
        self._formulas = formulas
        self._parts = [
            part
            for formula in formulas
            for part in (formula, *(self._total(formula, j) for j in range(len(self._names))))
        ]

    def __call__(self, boxes: TaylorArithmetic, functionals: Jets) -> Jets:
        symbols = {name: boxes.axis(j) for j, name in enumerate(self._names)}
        symbols |= self._symbols(functionals)
        models, jets = iter(boxes.evaluate(self._parts, symbols)), []
        for _ in self._formulas:
            value = next(models)
            jets.append([value, *(unbounded_where(value.jumps, next(models)) for _ in self._names)])
        return jets

    def jet(self, u: Array, functionals: Jet) -> Array:
        """(B, r, 1 + n): values and gradients at points, which may be NaN or infinite."""
        symbols = dict(zip(self._names, u.T, strict=True)) | self._symbols(_by_row(functionals))
        parts = [np.broadcast_to(part, len(u)) for part in evaluate_all(self._parts, symbols)]
        return np.array(parts).T.reshape(len(u), len(self._formulas), 1 + u.shape[1])

    @np.errstate(all="ignore")
    def errors(self, u: Array, functionals: Jet, errors: Jet) -> Jet:
        """How far the formulas may be from their jet, given the same of the functionals."""
        jets = _around(_by_row(functionals), _by_row(errors))
        own = self.jet(u, functionals)
        found = np.zeros_like(own)
        for i, jet in enumerate(self(TaylorArithmetic(np.stack([u, u], axis=1)), jets)):
            if not self._formulas[i].symbols.isdisjoint(self._functionals):
                for a, model in enumerate(jet):
                    found[:, i, a] = np.maximum(model.high - own[:, i, a], own[:, i, a] - model.low)
        found[np.isnan(found)] = np.inf
        return Jet(found[..., 0], found[..., 1:])

    def _symbols(self, jets: Iterable[Any]) -> dict[str, Any]:
        symbols: dict[str, Any] = {}
        for name, (value, *slopes) in zip(self._functionals, jets, strict=True):
            symbols |= {name: value} | {f"{name}\0{j}": slope for j, slope in enumerate(slopes)}
        return symbols

    def _total(self, formula: Expression, j: int) -> Expression:
        through = (formula.derivative(name) * symbol(f"{name}\0{j}") for name in self._functionals)
        return sum(through, number(0)) + formula.derivative(self._names[j])


class Encloser:
    """Enclosures of a reduced model's objectives and constraints. Nothing here is collective."""

    def __init__(
        self,
        bound: ErrorBound | None,
        costs: Sequence[Expression],
        composition: Composition,
        *,
        compiled: bool = True,
        margins: Array | None = None,
        peaks: PeakBounds | None = None,
    ) -> None:
        """``margins`` (F, 1 + n) widen each functional's value and partial derivatives."""
        self._margins, self._peaks, self._composition = margins, peaks, composition
        self._bound, self._costs, self._names = bound, costs, composition.parameters
        self._chain = None if composition.is_plain else Chain(composition, composition.joint)
        self._expand: Callable[[Thetas], Expansion] | None = None
        if bound is not None and not compiled:
            self._expand = partial(expand, bound)

    @np.errstate(all="ignore")
    def __call__(self, corners: Array) -> Enclosure:
        boxes = TaylorArithmetic(corners)
        n, count = boxes.radii.shape
        expressions = self._costs if self._bound is None else self._bound.thetas
        jets = family_jets(expressions, self._names, boxes)
        functionals = [list(jets[expressions.index(cost)]) for cost in self._costs]
        floors, bend = np.zeros((len(functionals), 1 + n, count)), _bend(jets, boxes)
        if (bound := self._bound) is not None:
            thetas = Thetas(jets, boxes)
            self._expand = self._expand or Recorded(bound, thetas)
            expansion = self._expand(thetas)
            in_box, at_centre, change = remainders(bound, thetas, expansion)
            bend = np.fmax(bend, change)
            rows = {*bound.a, *bound.f}
            for i, part in expansion.parts.items():
                floors[i] = at_centre[i]
                jumps = np.False_
                for t in (*rows, *bound.functionals[i].q, *bound.functionals[i].ell):
                    jumps = jumps | jets[t][0].jumps
                for a, (centre, *slopes, slack) in enumerate(part.lagrangian):
                    own = boxes.model(centre, dict(enumerate(slopes)), slack + in_box[i][a])
                    own, cost = own._replace(jumps=jumps), functionals[i][a]
                    functionals[i][a] = own if is_zero(cost) else boxes.add(own, cost)
        if self._peaks is None or not self._peaks.rows:
            return self._composed(functionals, boxes, floors, bend)
        rivals = {}
        for row, rivals[row], floors[row] in self._peaks.over(corners, jets):
            functionals[row] = rivals[row].hull

        def with_peaks(peaks: Mapping[int, list[Taylor]]) -> Enclosure:
            own = [peaks.get(row, jet) for row, jet in enumerate(functionals)]
            return self._composed(own, boxes, floors, bend)

        return with_groups(with_peaks({}), self._composition, rivals, with_peaks)

    def _composed(
        self, functionals: Jets, boxes: TaylorArithmetic, floors: Array, bend: Array
    ) -> Enclosure:
        count = boxes.radii.shape[1]
        if self._margins is not None:
            margins = self._margins[..., None] * np.ones(count)
            floors = floors + margins
            pairs = zip(functionals, _around(0 * margins, margins), strict=True)
            functionals = [[*map(boxes.add, *pair)] for pair in pairs]
        if self._chain is None:
            return _tabulated(functionals, boxes, floors[:, 1:], bend)
        jets, centres = self._chain(boxes, functionals), np.stack([boxes.centres.T] * 2, axis=1)
        at_centres = _around(_stacked(functionals, "centre", count), floors) if functionals else []
        floors = _stacked(self._chain(TaylorArithmetic(centres), at_centres), "slack", count)
        return _tabulated(jets, boxes, floors[:, 1:], np.fmax(bend, _bend(jets, boxes).clip(0, 1)))


def _by_row(jet: Jet) -> Array:
    """(r, 1 + n, B)."""
    return np.dstack(jet[:2]).transpose(1, 2, 0)


def _around(centres: Array, margins: Array) -> Jets:
    return [
        [between(c - e, c + e) for c, e in zip(*pair, strict=True)]
        for pair in zip(centres, margins, strict=True)
    ]


def _bend(jets: Jets, boxes: TaylorArithmetic) -> Array:
    """The share of each function's change in a box that a line along each axis misses."""
    bend = np.zeros_like(boxes.radii)
    for _, *slopes in jets:
        used = [j for j, slope in enumerate(slopes) if np.ndim(slope.slack)]
        change = sum(slope.size * boxes.radii[j] for j, slope in enumerate(slopes) if used)
        for j in used:
            share = np.sqrt(slopes[j].slack * boxes.radii[j] / change)
            bend[j] = np.fmax(bend[j], np.where(np.isinf(slopes[j].slack), np.inf, share))
    return bend


def _stacked(jets: Sequence[Sequence[Taylor]], field: str, count: int) -> Array:
    stack = np.empty((len(jets), len(jets[0]) if jets else 0, count))
    for i, jet in enumerate(jets):
        for a, model in enumerate(jet):
            stack[i, a] = getattr(model, field)
    return stack


def _tabulated(jets: Jets, boxes: TaylorArithmetic, floor: Array, bend: Array) -> Enclosure:
    n, count = boxes.radii.shape
    low, high, centre, slack = (
        _stacked(jets, a, count) for a in ("low", "high", "centre", "slack")
    )
    generators = np.zeros((len(jets), n, n, count))
    for i, (_, *slopes) in enumerate(jets):
        for j, model in enumerate(slopes):
            for axis, slope in model.slopes.items():
                generators[i, j, axis] = slope * boxes.radii[axis]
    ends = np.stack([low, high])
    gradient, slack, (low, high) = centre[:, 1:], slack[:, 1:], ends[:, :, 1:]
    wider = 2 * (np.abs(generators).sum(axis=2) + slack) > _WIDER * (high - low)
    if wider.any():
        plain = between(low, high)
        gradient, slack = (
            np.where(wider, plain.centre, gradient),
            np.where(wider, plain.slack, slack),
        )
        generators *= ~wider[:, :, None]
    return Enclosure(ends[:, :, 0], ends[:, :, 1:], gradient, generators, slack, floor, bend)
