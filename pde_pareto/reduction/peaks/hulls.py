"""From Taylor models at each node to those of the peak. The B boxes are the last axis.

Where several nodes may hold the peak in a box, its gradient may be that of any, or lie between.
One model holds them all. For two distant hot spots that is a poor one, so the nodes are also put
in groups with like gradients, and each group becomes a row of the enclosure.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pde_pareto.composition import Composition
from pde_pareto.expressions.taylor import Taylor, TaylorArithmetic
from pde_pareto.model import Array, Enclosure
from pde_pareto.peaks import Peak
from pde_pareto.reduction.enclosure.terms import Jets

_GROUPS = 3
_APART = 0.5  # a gradient begins a group if it is so many of its model's widths from the others


def contenders(heights: Taylor, peak: Peak, boxes: TaylorArithmetic) -> tuple[Taylor, Array, Array]:
    """The model of the peak over all nodes (K, B); and the nodes that may hold it, with boxes.

    Those are sorted by box, and each box's leader is first. A box without a bound has only that.
    """
    sign, (n, count) = peak.sign, boxes.radii.shape
    shape, box = (len(peak), count), np.arange(count)
    centre, slack, low, high, jumps = (
        np.broadcast_to(part, shape)
        for part in (
            sign * heights.centre,
            heights.slack,
            sign * heights.low,
            sign * heights.high,
            heights.jumps,
        )
    )
    low, high = (low, high)[::sign]
    leader = centre.argmax(axis=0)
    slopes = {j: np.broadcast_to(heights.slopes.get(j, 0.0), shape) for j in range(n)}
    line = {j: slope[leader, box] for j, slope in slopes.items()}
    turns = {j: slope - line[j] for j, slope in slopes.items()}
    rise = centre - centre[leader, box] + boxes.reach(turns) + slack
    fall, top = slack[leader, box], rise.max(axis=0)
    middle = sign * (centre[leader, box] + (top - fall) / 2)
    least, most = (sign * low.max(axis=0), sign * high.max(axis=0))[::sign]
    unknown = jumps.any(axis=0) | ~np.isfinite(top)
    model = boxes.model(middle, line, (top + fall) / 2, least, most, unknown)
    rivals = (rise + fall >= 0) & (high >= low.max(axis=0)) & ~unknown
    rivals[leader, box] = False
    nodes, others = np.nonzero(rivals)
    nodes, box = np.append(leader, nodes), np.append(box, others)
    order = np.argsort(box, kind="stable")
    return model, nodes[order], box[order]


class Slopes(NamedTuple):
    """Taylor models of the n partial derivatives, at P pairs of a node and a box."""

    centre: Array  # (n, P)
    slopes: Array  # (n, n, P)
    slack: Array
    low: Array
    high: Array

    @classmethod
    def of(cls, jet: Sequence[Taylor], count: int) -> "Slopes":
        n = len(jet) - 1
        parts = np.empty((4 + n, n, count))
        for j, (centre, slopes, slack, low, high, _) in enumerate(jet[1:]):
            given = centre, slack, low, high, *(slopes.get(axis, 0.0) for axis in range(n))
            for part, own in zip(parts, given, strict=True):
                part[j] = own
        return cls(parts[0], parts[4:].swapaxes(0, 1), *parts[1:4])

    @classmethod
    def joined(cls, parts: Sequence["Slopes"]) -> "Slopes":
        return cls(*(np.concatenate(own, axis=-1) for own in zip(*parts, strict=True)))


class Rivals(NamedTuple):
    """Jets of a peak. One holds all nodes. Of the groups', each node is in one that is present."""

    hull: list[Taylor]
    groups: Jets
    present: Array  # (groups, B)

    @classmethod
    def of(cls, value: Taylor, nodes: Slopes, box: Array, boxes: TaylorArithmetic) -> "Rivals":
        """``box`` (P,) is sorted, and has every box."""
        starts, radii = np.flatnonzero(np.diff(box, prepend=-1)), boxes.radii[:, box]
        pairs = np.arange(len(box))

        def largest(numbers: Array, members: Array) -> Array:
            return np.maximum.reduceat(np.where(members, numbers, -np.inf), starts, axis=-1)

        def jet(head: Array, members: Array) -> list[Taylor]:
            members = members | (pairs == head[box])
            turns = np.abs(nodes.slopes - nodes.slopes[..., head[box]])
            reach = (turns * radii).sum(axis=1) + nodes.slack
            reach = np.where(value.jumps[box], np.inf, reach)
            above, below = (largest(reach + s * nodes.centre, members) for s in (1, -1))
            ends = (
                np.where(value.jumps, np.inf, largest(a, members)) for a in (-nodes.low, nodes.high)
            )
            parts = (above - below) / 2, nodes.slopes[..., head], (above + below) / 2, *ends
            return [value] + [
                boxes.model(centre, dict(enumerate(slopes)), slack, -depth, high)
                for centre, slopes, slack, depth, high in zip(*parts, strict=True)
            ]

        everyone = np.ones(len(box), bool)
        widths = ((np.abs(nodes.slopes) * radii).sum(axis=1) + nodes.slack)[:, starts[box]]
        sizes = largest(np.abs(nodes.centre), everyone)[:, box] + 1e-300
        heads, present = [starts], [np.ones(len(starts), bool)]
        group, nearest = 0 * box, np.full(len(box), np.inf)
        while True:
            gaps = np.abs(nodes.centre - nodes.centre[:, heads[-1][box]])
            distance = np.where(gaps > _APART * widths, gaps / sizes, 0).sum(axis=0)
            group[distance < nearest], nearest = len(heads) - 1, np.minimum(distance, nearest)
            farthest = largest(nearest, everyone)
            if len(heads) == _GROUPS or not farthest.any():
                break
            heads.append(-largest(-pairs, nearest == farthest[box]).astype(int))
            present.append(farthest > 0)
        hull = jet(starts, everyone)
        groups = [jet(head, group == i) for i, head in enumerate(heads)] if heads[1:] else [hull]
        return cls(hull, groups, np.array(present))


def with_groups(
    whole: Enclosure,
    composition: Composition,
    rivals: Mapping[int, Rivals],
    enclose: Callable[[Mapping[int, list[Taylor]]], Enclosure],
) -> Enclosure:
    """The enclosure with a zonotope for each group, in each row that holds just one peak.

    ``enclose`` gives another enclosure, in which the peaks have these jets.
    """
    k, names = len(composition.objectives), composition.functionals
    equal = {k + row for pair in composition.equalities for row in pair}
    split: dict[int, Rivals] = {}
    for row, formula in enumerate(composition.joint):
        held = [own for i, own in rivals.items() if names[i] in formula.symbols]
        if len(held) == 1 and len(held[0].groups) > 1 and row not in equal:
            split[row] = held[0]
    if not split:
        return whole
    zonotopes = "gradient", "generators", "slack"
    rows = {name: list(getattr(whole, name)) for name in zonotopes}
    values, owners = list(whole.values.swapaxes(0, 1)), []
    for g in range(max(len(own.groups) for own in split.values())):
        part = enclose({i: own.groups[min(g, len(own.groups) - 1)] for i, own in rivals.items()})
        for row, own in split.items():
            if g == 0:
                for name in zonotopes:
                    rows[name][row] = getattr(part, name)[row]
            elif g < len(own.groups):
                for name in zonotopes:
                    rows[name].append(getattr(part, name)[row])
                needed = own.present[g] & ((row < k) | ~(whole.values[1, row] < 0))
                values.append(np.array([np.full(len(needed), -1.0), 2.0 * needed - 1]))
                owners.append(row)
    everything = [*range(len(composition.joint)), *owners]
    return whole._replace(
        values=np.stack(values, axis=1),
        jacobian=whole.jacobian[:, everything],
        floor=whole.floor[everything],
        pieces=tuple(owners),
        **{name: np.array(own) for name, own in rows.items()},
    )
