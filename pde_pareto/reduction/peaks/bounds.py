"""Bounds on the finite element model's peaks and their gradients, at points and over boxes.

A field is within its gain times the state's error of its reduced value: (21) of docs/peaks.md.
Taylor arithmetic carries that through each node's formula. The B boxes are the last axis.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from pde_pareto.composition import Composition
from pde_pareto.expressions.coefficients import Coefficients
from pde_pareto.expressions.taylor import ROUNDING, Taylor, TaylorArithmetic, between
from pde_pareto.expressions.tree import Expression, call, fold, number, ordered, symbol
from pde_pareto.model import Array, Jet
from pde_pareto.peaks import Peak, along, packed, pieces
from pde_pareto.reduction.bounds.error_bound import ErrorBound
from pde_pareto.reduction.enclosure.terms import Jets, taylor_jets, unbounded_where
from pde_pareto.reduction.kernel import Kernel
from pde_pareto.reduction.peaks.hulls import Rivals, Slopes, contenders
from pde_pareto.reduction.peaks.reduced import ReducedPeaks, Table
from pde_pareto.reduction.peaks.remainder import Remainder, Strays, half_squares, tangent_rows


class Tangents(NamedTuple):
    """The state in some boxes, and how far it and its derivatives get from their polynomials."""

    corners: Array  # (B, 2, n)
    states: Array  # (J, N + L, B), at the centres; without second derivatives at points
    errors: Array  # (1 + n, B)
    lift: Array  # (1 + n, L, B)

    def take(self, chosen: Any) -> "Tangents":
        return Tangents(self.corners[chosen], *(part[..., chosen] for part in self[1:]))


class PeakBounds:
    """Nothing here is collective."""

    def __init__(self, peaks: ReducedPeaks, bound: ErrorBound, composition: Composition) -> None:
        self.peaks, self._remainder = peaks, Remainder(bound)
        #: The rows of the peaks that an enclosure of objectives and constraints needs.
        self.rows = np.compress(peaks.deciding(composition), [*peaks.parts]).tolist()
        self._thetas: Coefficients = Kernel(bound.projection).thetas
        self._table_size = bound.tables.operator.coordinates.size

    @property
    def cost(self) -> float:
        """Of one box, in the units of ``Model.enclosure_cost``."""
        n = len(self._thetas.names)
        cost = (20 + (1 + n) * (2 + n) * self._table_size / 40_000) * bool(self.rows)
        for peak in (self.peaks.parts[row] for row in self.rows):
            operations = sum(bool(node.operands) for node in ordered([peak.formula]))
            cost += (len(peak) + 8 * n) * (len(peak.fields) + operations) * (2 + n) / 100
        return 3 * cost

    @np.errstate(all="ignore")
    def added_to(self, errors: Jet, u: Array, *, reducible: bool = False) -> Jet:
        """The functionals' errors at points, with the peaks' rows filled in.

        The gradient is that of the node which holds the reduced model's peak.
        """
        both = np.dstack(errors[:2])
        for some in pieces(len(u), 16):
            for row, own in self._at_points(u[some], reducible):
                both[some, row] = own.T
        both[np.isnan(both)] = np.inf
        return Jet(both[..., 0], both[..., 1:])

    @np.errstate(all="ignore")
    def over(self, corners: Array, thetas: Jets) -> Iterator[tuple[int, Rivals, Array]]:
        """Each peak's row, its Taylor models, and about its errors (1 + n, B) at the centres."""
        peaks, boxes = self.peaks, TaylorArithmetic(corners)
        u, lift = np.ascontiguousarray(boxes.centres.T), peaks.lift
        states = np.ascontiguousarray(np.moveaxis(peaks.states(u, 2), 0, -1))
        y, lifted = np.hsplit(states, [states.shape[1] - len(lift.expressions)])
        at_centres = np.moveaxis(packed(self._thetas, u, 2), 0, -1)
        strays = Strays.of(thetas, at_centres, boxes)
        errors, floor = self._remainder.over_boxes(at_centres, strays, y, boxes.radii)
        own = Strays.of(taylor_jets(lift.expressions, lift.names, boxes), lifted, boxes)
        own.from_tangent[0] = (own.from_tangent[1:] * boxes.radii[:, None]).sum(axis=0)
        tangents = Tangents(corners, states, errors, own.from_tangent + _rounding(lifted, len(u.T)))
        for row in self.rows:
            peak, table = peaks.parts[row], peaks.tables[row]
            value, nodes, box = self._value(peak, table, tangents)
            slopes = [
                Slopes.of(
                    _models(peak, table, tangents.take(box[some]), nodes[some]), len(box[some])
                )
                for some in pieces(len(box), 8)
            ]
            leaders = nodes[np.flatnonzero(np.diff(box, prepend=-1))]
            fields = peaks.fields_at(row, states[0].T[:, None], leaders)
            gain = _gain(peak, u, leaders, fields, table.gains[leaders])
            yield row, Rivals.of(value, Slopes.joined(slopes), box, boxes), gain * floor

    def _value(self, peak: Peak, table: Table, tangents: Tangents) -> tuple[Taylor, Array, Array]:
        """The peak's model; and each node that may hold it with its box, the likeliest first."""
        models, nodes, boxes = [], [], []
        for some in pieces(len(tangents.corners), 2 * len(peak)):
            part = tangents.take(some)
            heights = _models(peak, table, part, None)[0]
            model, own, box = contenders(heights, peak, TaylorArithmetic(part.corners))
            models.append(model), nodes.append(own), boxes.append(box + some.start)  # type: ignore[func-returns-value]
        centre, slopes, *rest = zip(*models, strict=True)
        joined = {j: np.concatenate([own[j] for own in slopes]) for j in slopes[0]}
        value = Taylor(np.concatenate(centre), joined, *map(np.concatenate, rest))
        return value, np.concatenate(nodes), np.concatenate(boxes)

    def _at_points(self, u: Array, reducible: bool) -> Iterator[tuple[int, Array]]:
        """Errors (1 + n, B). That of the value allows for all nodes, unless it is only a guide."""
        peaks, states = self.peaks, self.peaks.states(u, 1)
        jet = np.ascontiguousarray(np.moveaxis(states, 0, -1))
        lift = _rounding(jet[:, jet.shape[1] - len(peaks.lift.expressions) :], len(u.T))
        errors = self._remainder.at_points(u, reducible=reducible)
        tangents = Tangents(np.stack([u, u], axis=1), jet, errors, lift)
        for (row, peak), nodes in zip(peaks.parts.items(), peaks.leaders(u, states).T, strict=True):
            table = peaks.tables[row]
            value, slopes = peak.jet(u, nodes, peaks.fields_at(row, states, nodes))
            models = _models(peak, table, tangents, nodes)
            if len(peak) > 1 and not reducible:
                models[0] = self._value(peak, table, tangents)[0]
            pairs = zip(models, (value, *slopes.T), strict=True)
            found = np.array(
                [np.maximum(model.high - own, own - model.low) for model, own in pairs]
            )
            yield row, np.where(np.isnan(found), np.inf, found)


def _models(peak: Peak, table: Table, tangents: Tangents, nodes: Array | None) -> list[Taylor]:
    """Of the formula at all nodes (K, B); or of it and its derivatives, at one node a box (B,)."""
    boxes, (_, states, errors, lift) = TaylorArithmetic(tangents.corners), tangents
    n, start = len(peak.parameters), states.shape[1] - lift.shape[1]
    if nodes is None:
        entries, gains = table.entries.swapaxes(0, 1), table.gains.T[..., None]
        fields = entries[:, None] @ states
        slack = (gains * errors[0] + np.abs(entries[..., start:]) @ lift[0])[:, None]
        data = {name: column[:, None] for name, column in peak.data.items()}
    else:
        entries, gains = table.entries[nodes], table.gains[nodes].T[:, None]
        fields = np.ascontiguousarray((entries @ states.T).transpose(1, 2, 0))
        slack = gains * errors + (np.abs(entries[..., start:]) @ lift.T).transpose(1, 2, 0)
        data = {name: column[nodes] for name, column in peak.data.items()}
    if len(states) > 1 + n:
        squares = np.abs(fields[:, 1 + n :])
        slack[:, 0] += np.einsum("fj...b,jb->f...b", squares, half_squares(boxes.radii))
    symbols = {name: boxes.axis(j) for j, name in enumerate(peak.parameters)}
    symbols |= {name: Taylor(column, {}, 0.0, column, column) for name, column in data.items()}
    for a, rows in enumerate(tangent_rows(n)[: slack.shape[1]]):
        for name, jet, own in zip(peak.fields, fields, slack[:, a], strict=True):
            if len(states) == 1 + n:
                model = between(jet[a] - own, jet[a] + own)
            else:
                model = boxes.model(jet[rows[0]], dict(enumerate(jet[rows[1:]])), own)
            symbols[f"{name}\t{a}" if a else name] = model
    formulas = _with_derivatives(peak.formula, peak.parameters, peak.fields)
    value, *slopes = boxes.evaluate(formulas[: slack.shape[1]], symbols)
    return [value, *(unbounded_where(value.jumps, slope) for slope in slopes)]


def _gain(peak: Peak, u: Array, nodes: Array, fields: Array, gains: Array) -> Array:
    """(B,): about the most that the formula changes with a state of norm one."""
    count, steps = len(peak.fields), 1e-6 * np.abs(fields).max(axis=2, keepdims=True) + 1e-300
    moved = (fields + steps * np.eye(1 + count, count, -1)).reshape(-1, 1, count)
    values = peak.jet(u.repeat(1 + count, axis=0), nodes.repeat(1 + count), moved)[0]
    values = values.reshape(len(u), 1 + count)
    return (np.abs(values[:, 1:] - values[:, :1]) / steps[:, 0] * gains).sum(axis=1)


def _rounding(lift: Array, n: int) -> Array:
    return 8 * ROUNDING * np.abs(lift[: 1 + n])


@lru_cache(maxsize=64)
def _with_derivatives(
    formula: Expression, parameters: Sequence[str], fields: Sequence[str]
) -> list[Expression]:
    def rule(node: Expression, *operands: Expression) -> Expression:
        if node.operation == "div":  # so that all divisions by one thing share its reciprocal
            return operands[0] * operands[1] ** -1
        return call(node.operation, *operands) if operands else node

    formulas = [formula] + [
        along(formula, {name: number(1)} | {own: symbol(f"{own}\t{a}") for own in fields})
        for a, name in enumerate(parameters, 1)
    ]
    return fold(formulas, rule)
