"""The parts of a summary that take some thought: constraints, infeasibility and advice."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from pde_pareto.continuation.covering import Covering
from pde_pareto.decision.front import wants_log
from pde_pareto.decision.goals import Frame
from pde_pareto.decision.labels import Labels
from pde_pareto.decision.picking import pick
from pde_pareto.decision.printing import condition_names, listed
from pde_pareto.expressions.tree import number
from pde_pareto.model import Array, Model
from pde_pareto.results.text import engineering
from pde_pareto.runtime.ranks import Ranks
from pde_pareto.scene import Scene

Finding = dict[str, Any]


def extent(rows: Array, ranks: Ranks) -> tuple[Array, Array]:
    """The least and the largest in each column, over all ranks."""
    return ranks.min(rows.min(axis=0, initial=np.inf)), ranks.max(rows.max(axis=0, initial=-np.inf))


def median(numbers: Array, ranks: Ranks) -> float:
    """Of finite numbers on all ranks, which stay where they are."""
    numbers, count = np.sort(numbers), int(ranks.sum(len(numbers)))

    def select(place: int) -> float:
        rest = numbers
        while True:  # each pivot is the median of the ranks' medians
            pivots = np.sort(ranks.gather(rest[len(rest) // 2 :][:1]))
            pivot = pivots[len(pivots) // 2]
            first, last = rest.searchsorted(pivot), rest.searchsorted(pivot, "right")
            below, through = ranks.sum([first, last])
            if below <= place < through:
                return float(pivot)
            rest, place = (rest[:first], place) if place < below else (rest[last:], place - through)

    return (select((count - 1) // 2) + select(count // 2)) / 2


def outputs(covering: Covering, labels: Labels) -> list[Finding]:
    """Each output's range over the front, and its largest error bar there."""
    if not covering.output_names:
        return []
    front, ranks = covering.nondominated, covering.sharing
    (least, most), errors = extent(covering.outputs[front], ranks), labels.output_errors
    bars = None if errors is None else extent(errors[front], ranks)[1].clip(min=0)
    return [
        {
            "name": name,
            "least": least[i],
            "most": most[i],
            "error": None if bars is None else bars[i],
        }
        for i, name in enumerate(covering.output_names)
    ]


def constraints(covering: Covering, model: Model | None, labels: Labels) -> list[Finding]:
    """On how much of the front each is active, and the median there of what easing it gains.

    A gain is the fall in one objective, with the others level, as the constraint is eased by 1.
    """
    pairs = dict(() if model is None else model.equalities)
    front, found = covering.nondominated, []
    for row, name in enumerate(
        covering.constraint_names if model is None else condition_names(model)
    ):
        if row in pairs.values():
            continue
        finding: Finding = {
            "name": name,
            **_written(model, row, row in pairs),
            "row": row,
            "equality": row in pairs,
            "active": None,
            "crossed": None,
            "gains": {},
        }
        if labels.crossed is not None:
            finding["crossed"] = covering.count(front & labels.crossed[:, row])
        if labels.active is not None and labels.prices is not None:
            active = front & labels.active[:, row]
            finding["active"] = covering.count(active)
            prices = labels.prices[active, row]
            if row in pairs:
                prices = prices - labels.prices[active, pairs[row]]
            for objective, weights in zip(
                covering.objective_names, covering.multipliers[active].T, strict=True
            ):
                if covering.count(weighted := weights > 0):
                    gains = prices[weighted] / weights[weighted]
                    finding["gains"][objective] = median(gains, covering.sharing)
        found.append(finding)
    return found


def _written(model: Model | None, row: int, equality: bool) -> Finding:
    """A constraint as a comparison, if that is short; its unit; and a step by which to ease it."""
    if (composition := getattr(model, "composition", None)) is None:
        return {"text": None, "unit": "", "step": 1.0}
    excess = [*composition.constraints.values()][row]
    sides = excess.operands if excess.operation == "sub" else (excess, number(0))
    if excess.operation == "neg":
        sides = number(0), *excess.operands
    sign = "=" if equality else "\N{LESS-THAN OR EQUAL TO}"
    if sides[0].value is not None:
        sides, sign = sides[::-1], "=" if equality else "\N{GREATER-THAN OR EQUAL TO}"
    left, right = (composition.written(side, by_name=True) for side in sides)
    unit, step = composition.units.get(left, ""), 1.0
    if (limit := sides[1].value) is not None:
        right = f"{engineering(limit)} {unit}".rstrip()
        if limit and not 1 <= abs(limit) < 1e4:  # then 1 is either no change or a huge one
            step = 10.0 ** (math.floor(math.log10(abs(limit))) - 2)
    text = f"{left} {sign} {right}" if len(left + right) <= 60 else None
    return {"text": text, "unit": unit, "step": step}


def infeasibility(covering: Covering, model: Model | None) -> Finding | None:
    """Why there is no design, if the constraints are the cause. Collective if the model is."""
    if covering.converged.any() or not covering.constraint_names or covering.method == "boundary":
        return None
    finding: Finding = {"proved": covering.complete and not len(covering)}
    if model is None:
        return finding | {"conflict": [], "nearest": None}
    nearest = pick(covering, model).as_dict()
    if not nearest["misses"]:
        return None
    kept = {key: nearest[key] for key in ("parameters", "objectives", "outputs", "misses")}
    return finding | {"conflict": nearest["conflict"], "nearest": kept}


def part_picture(number: int) -> str:
    """The file of the part in its first load case, its second and so on, without the suffix."""
    return f"state-{number + 1}" if number else "state"


def part(scenes: Sequence[Scene]) -> list[Finding]:
    """What each picture of the part shows, and the size and place of its peak."""
    return [
        {"picture": f"{part_picture(i)}.png"}
        | {key: getattr(scene, key) for key in ("name", "unit", "case", "peak", "place", "output")}
        for i, scene in enumerate(scenes)
    ]


def advice(covering: Covering, frame: Frame | None) -> list[str]:
    names, gap = wants_log(covering, frame)
    if not names:
        return []
    return [
        f"The front has a gap of {gap:.0%} of an objective's range, and boxes of equal width are "
        f"coarse where {listed(names).replace(' and ', ' or ')} is small. Use logarithmic axes: "
        'log = "auto" under [covering] or in pp.cover, or --log auto. A radius is then in decades.'
    ]
