"""One chosen design, with what is needed to defend it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pde_pareto.decision.bars import NO_BARS
from pde_pareto.decision.printing import by_name, listed, printable, quantities, sections, with_bar
from pde_pareto.model import Array


class Condition(NamedTuple):
    """A constraint of the problem, or a limit of the pick, at a design."""

    name: str
    is_limit: bool
    #: At most zero where it holds; for an equality, zero.
    value: float
    #: A bound on the distance of ``value`` from the full model's; None if there is none.
    error: float | None
    #: "met", "broken", or "in doubt" if the model's error could break it.
    state: str
    active: bool
    is_equality: bool = False
    #: (k,): how the objectives of this pick change, to first order, as ``value`` may rise by 1.
    gain: Array | None = None


@dataclass(frozen=True, eq=False)
class Design:
    """The result of ``pick``. Print it for a table."""

    parameter_names: tuple[str, ...]
    objective_names: tuple[str, ...]
    parameters: Array  # (n,)
    values: Array  # (k,)
    #: (k,) bounds on the distance of ``values`` from the full model's; None if there are none.
    errors: Array | None
    multipliers: Array  # (k,)
    #: (k, k): the change in objective i, to first order, when j falls by 1 along the move that
    #: harms the others least. NaN in the column of one that cannot fall; None without a model.
    moves: Array | None
    #: Whether enough parameters are free for the front to have one slope here.
    smooth: bool
    #: "knee", "weights", "reference" or "nearest miss".
    rule: str
    #: "local minimum", "saddle" or "undecided".
    kind: str
    #: The box whose point it is; None if it was polished.
    box: int | None
    notes: tuple[str, ...]
    #: (k,) bool: the objectives that are in conflict with another.
    traded: Array
    in_covering: bool = True
    output_names: tuple[str, ...] = ()
    outputs: Array = field(default_factory=lambda: np.empty(0))
    output_errors: Array | None = None
    conditions: tuple[Condition, ...] = ()
    #: For a nearest miss: constraints and limits that cannot all hold, though any fewer can.
    conflict: tuple[str, ...] = ()
    #: Where in the mesh each peak lies, by the name of its objective or output.
    places: Mapping[str, Array] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)

    @property
    def polished(self) -> bool:
        """Whether it was optimised on the model, and so is finer than the boxes."""
        return self.box is None

    @property
    def feasible(self) -> bool:
        """Whether it meets all constraints and limits, with the whole of their error bars."""
        return all(condition.state == "met" for condition in self.conditions)

    @property
    def misses(self) -> dict[str, float]:
        """By how much each constraint or limit that it breaks is exceeded."""
        return {a.name: abs(a.value) for a in self.conditions if a.state == "broken"}

    @property
    def active(self) -> tuple[str, ...]:
        """The constraints and limits that have no room left."""
        return tuple(condition.name for condition in self.conditions if condition.active)

    @property
    def gains(self) -> dict[str, Array]:
        """For each active one, the change (k,) in this pick's objectives as it is eased by 1."""
        return {a.name: a.gain for a in self.conditions if a.gain is not None}

    @property
    def trade_offs(self) -> Array:
        """(k, k): how much objective i rises, to first order, when j falls by 1.

        NaN in the row of an objective that has no weight here: giving it up buys nothing.
        """
        weights = np.where(self.traded, self.multipliers, np.nan)
        return weights / np.where(weights > 0, weights, np.nan)[:, None]

    def as_dict(self) -> dict[str, Any]:
        """Plain data by name, with None for what is unknown: ready for ``json.dumps``."""
        names, bars = self.objective_names, self.output_errors
        known = [a.name for a in self.conditions if a.error is not None and math.isfinite(a.error)]
        return {
            "rule": self.rule,
            "parameters": by_name(self.parameter_names, self.parameters),
            "objectives": by_name(names, self.values),
            "errors": None if self.errors is None else by_name(names, self.errors),
            "outputs": by_name(self.output_names, self.outputs),
            "output_errors": None if bars is None else by_name(self.output_names, bars),
            "places": {name: place.tolist() for name, place in self.places.items()},
            "units": dict(self.units),
            "constraints": {a.name: a.value for a in self.conditions if not a.is_limit},
            "limits": {a.name: a.value for a in self.conditions if a.is_limit},
            "constraint_errors": {
                a.name: a.error if a.name in known else None for a in self.conditions
            },
            "active": list(self.active),
            "gains": {name: by_name(names, gain) for name, gain in self.gains.items()},
            "multipliers": by_name(names, self.multipliers),
            "trade_offs": _by_names(names, self.trade_offs),
            "moves": None if self.moves is None else _by_names(names, self.moves),
            "smooth": self.smooth,
            "kind": self.kind,
            "polished": self.polished,
            "in_covering": self.in_covering,
            "feasible": self.feasible,
            "misses": self.misses,
            "in_doubt": [a.name for a in self.conditions if a.state == "in doubt"],
            "conflict": list(self.conflict),
            "notes": list(self.notes),
        }

    def __str__(self) -> str:
        single = len(self.values) == 1 and self.rule != "nearest miss"
        kind = _KINDS[self.kind].replace("Pareto ", "") if single else _KINDS[self.kind]
        lines = [("The best design" if single else _HEADINGS[self.rule]) + kind]
        lines += [f"  It misses {printable(a)} by {b:.3g}." for a, b in self.misses.items()]
        if self.conflict:
            lines.append(f"  {conflict_sentence(self.conflict)}")
        labels = self.units, self.places
        lines += sections(
            quantities("Parameters", self.parameter_names, self.parameters, None, self.units, {}),
            quantities("Objectives", self.objective_names, self.values, self.errors, *labels),
            quantities("Outputs", self.output_names, self.outputs, self.output_errors, *labels),
        )
        if self.conditions:
            names, texts = [a.name for a in self.conditions], [*map(self._state, self.conditions)]
            lines += sections(("Constraints and limits", names, texts))
        if rates := self._rates():
            lines += ["Trade-offs, to first order", *map(printable, rates)]
        if self.errors is None:
            lines.append(NO_BARS)
        return "\n".join([*lines, *map(printable, self.notes)])

    def _state(self, condition: Condition) -> str:
        if condition.state == "broken":
            return "broken"
        doubt = ", but in doubt" * (condition.state == "in doubt")
        if not condition.active:
            return f"met by {with_bar(-condition.value, condition.error or 0.0)}{doubt}"
        if condition.gain is None:
            return f"active{doubt}"
        pairs = zip(self.objective_names, condition.gain, strict=True)
        changes = ", ".join(f"{printable(a)} by {b:+.3g}" for a, b in pairs if b)
        easing = "raising its right side" if condition.is_equality else "easing it"
        return f"active{doubt}; {easing} by 1 changes {changes or 'nothing'}"

    def _rates(self) -> list[str]:
        names, weighted = self.objective_names, np.flatnonzero(self.traded & (self.multipliers > 0))
        if not len(weighted):
            return []
        if self.smooth or self.moves is None:
            first, *others = weighted
            rates = self.trade_offs[first]
            return [
                f"  1 less in {names[j]} costs {rates[j]:.4g} more in {names[first]}"
                for j in others
            ]
        return [
            f"  1 less in {names[j]} changes "
            + ", ".join(f"{a} by {move[i]:+.4g}" for i, a in enumerate(names) if i != j)
            for j, move in enumerate(self.moves.T)
            if self.traded[j] and np.isfinite(move).all()
        ]


_HEADINGS = {
    "knee": "The knee of the front",
    "weights": "The best design for these weights",
    "reference": "The design closest to the reference point",
    "nearest miss": "No design was found that meets all constraints and limits. The nearest miss",
}
_KINDS = {"local minimum": " (a local Pareto minimum)", "saddle": " (a saddle)", "undecided": ""}


def conflict_sentence(names: tuple[str, ...] | list[str]) -> str:
    """
    >>> conflict_sentence(["cool", "cheap"])
    'cool and cheap conflict: either can be met, but not both.'
    """
    if len(names) == 1:
        return f"{listed(names)} cannot be met within the bounds, even alone."
    if len(names) == 2:
        return f"{listed(names)} conflict: either can be met, but not both."
    return f"{listed(names)} conflict: without any one of them, the rest of these can be met."


def _by_names(names: tuple[str, ...], matrix: Array) -> dict[str, dict[str, float | None]]:
    return {name: by_name(names, row) for name, row in zip(names, matrix, strict=True)}
