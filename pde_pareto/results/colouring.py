"""Groups of boxes and their colours, the same in the pictures and in the report."""

import colorsys
from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from pde_pareto.continuation.covering import Covering
from pde_pareto.decision import curvature, dominance
from pde_pareto.decision.labels import Labels
from pde_pareto.model import Array
from pde_pareto.results.text import titles

# After Okabe and Ito, so that colour-blind readers can tell them apart.
BLUE, ORANGE, GREEN, RED, PINK = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7"
GREY, PALE, INK = "#a9b2bd", "#e1e5ea", "#1c2530"
SAND = "#ddd0b3"
CYCLE = (BLUE, ORANGE, GREEN, PINK, "#56b4e9", RED, "#7a5195", "#8c6d31", "#b5c200", INK)
#: Viridis without its yellow end, which could be taken for orange.
RAMP = ("#440154", "#46327e", "#365c8d", "#277f8e", "#1fa187", "#4ac16d", "#a0da39")
UNDECIDED_BOX = "undecided box"


class Shading(NamedTuple):
    """The first ``levels`` groups are one, shaded by an objective from ``low`` to ``high``."""

    name: str
    low: float
    high: float
    levels: int


class Colouring(NamedTuple):
    """A group for each box. Where boxes overlap in a picture, the lower number is on top."""

    groups: Array  # (m,)
    names: Sequence[str]
    colours: Sequence[str]
    shading: Shading | None = None
    #: So many of the first groups are thin, and drawn thicker than they are.
    bold: int = 0

    def present(self) -> list[int]:
        return np.flatnonzero(np.bincount(self.groups)).tolist()


def by_dominance(
    covering: Covering, labels: Labels, levels: int = 48, shaded: int = -1
) -> Colouring:
    """The front, shaded by one objective, and why each other box is not part of it."""
    groups = labels.standing.astype(np.int16)
    front = groups == dominance.NONDOMINATED
    if labels.kind is not None:
        groups[(labels.kind == curvature.SADDLE) & ~front] = 3
    groups[~covering.converged] = 4
    names = (*labels.standing_names(), "saddle", UNDECIDED_BOX)
    colours = (BLUE, ORANGE, GREY, PINK, SAND)
    values = covering.values[front, shaded]
    if not len(values) or np.ptp(values) <= 1e-9 * abs(values).max():
        return Colouring(groups, names, colours)
    name = titles(covering.objective_names, covering.units)[shaded]
    shading = Shading(name, values.min(), values.max(), levels)
    groups += levels - 1
    groups[front] = np.minimum((values - shading.low) / np.ptp(values) * levels, levels - 1)
    return Colouring(groups, names[:1] * levels + names[1:], (*ramp(levels), *colours[1:]), shading)


def ramp(levels: int) -> list[str]:
    stops = np.array([list(bytes.fromhex(colour[1:])) for colour in RAMP])
    places = np.linspace(0, len(RAMP) - 1, levels)
    channels = [np.interp(places, np.arange(len(RAMP)), channel) for channel in stops.T]
    return ["#" + bytes(colour).hex() for colour in np.rint(channels).T.astype(np.uint8)]


def by_kind(kind: Array) -> Colouring:
    return Colouring(kind, curvature.KINDS, (GREEN, PINK, GREY))


def by_component(covering: Covering) -> Colouring:
    names = [f"component {number}" for number in range(len(CYCLE))]
    groups = np.minimum(covering.component, len(CYCLE))
    return Colouring(groups, [*names, "other components"], [*CYCLE, GREY])


def by_edge(covering: Covering, labels: Labels) -> Colouring | None:
    """Each edge under the names of its objectives, and last the boxes inside."""
    edges = labels.edge_names(covering)
    if labels.edge is None or not edges:
        return None
    names = [" & ".join(objectives) for objectives in edges]
    colours = [*CYCLE, *map(_further_colour, range(len(edges) - len(CYCLE)))][: len(edges)]
    groups = np.where(labels.edge < 0, len(edges), labels.edge)
    # Single dots need more contrast than an area of boxes.
    inside = PALE if len(covering.parameter_names) in (2, 3) else GREY
    return Colouring(groups, [*names, "inside"], [*colours, inside], bold=len(edges))


def by_constraint(covering: Covering, labels: Labels) -> Colouring | None:
    """The commonest sets of active constraints, and last the boxes that have none."""
    if labels.active is None or not len(covering):
        return None
    patterns, numbers, counts = np.unique(
        labels.active, axis=0, return_inverse=True, return_counts=True
    )
    held = patterns.any(axis=1)
    # The rarest go on top: they are the corners and edges of the others.
    shown = [a for a in np.argsort(-counts, kind="stable") if held[a]][: len(CYCLE) - 1][::-1]
    places = np.where(held, len(shown), len(shown) + 1)
    places[shown] = np.arange(len(shown))
    names = [" & ".join(compress(covering.constraint_names, patterns[a])) for a in shown]
    colours = [*CYCLE[: len(shown)][::-1], INK, GREY]
    return Colouring(places[numbers.ravel()], [*names, "others", "none active"], colours)


def _further_colour(number: int) -> str:
    """Hues by the golden angle, lighter and darker in turn than those of ``CYCLE``."""
    channels = colorsys.hls_to_rgb(0.381966 * number % 1, (0.72, 0.27)[number % 2], 0.75)
    return "#" + bytes(round(255 * channel) for channel in channels).hex()
