"""One chosen design, with what is needed to defend it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pde_pareto.decision.printing import printable
from pde_pareto.model import Array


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
    #: Whether enough parameters are off their bounds for the front to have one slope here.
    smooth: bool
    #: "knee", "weights", "reference" or "nearest miss".
    rule: str
    #: "local minimum", "saddle" or "undecided".
    kind: str
    #: The box whose point it is; None if it was polished.
    box: int | None
    #: By how much each limit that it breaks is exceeded.
    misses: dict[str, float]
    notes: tuple[str, ...]

    @property
    def polished(self) -> bool:
        """Whether it was optimised on the model, and so is finer than the boxes."""
        return self.box is None

    @property
    def feasible(self) -> bool:
        """Whether it meets all limits."""
        return not self.misses

    @property
    def trade_offs(self) -> Array:
        """(k, k): how much objective i rises, to first order, when j falls by 1.

        NaN in the row of an objective that has no weight here: giving it up buys nothing.
        """
        weighted = np.where(self.multipliers > 0, self.multipliers, np.nan)
        return self.multipliers / weighted[:, None]

    def as_dict(self) -> dict[str, Any]:
        """Plain data by name, with None for what is unknown: ready for ``json.dumps``."""
        names = self.objective_names
        return {
            "rule": self.rule,
            "parameters": by_name(self.parameter_names, self.parameters),
            "objectives": by_name(names, self.values),
            "errors": None if self.errors is None else by_name(names, self.errors),
            "multipliers": by_name(names, self.multipliers),
            "trade_offs": _by_names(names, self.trade_offs),
            "moves": None if self.moves is None else _by_names(names, self.moves),
            "smooth": self.smooth,
            "kind": self.kind,
            "polished": self.polished,
            "feasible": self.feasible,
            "misses": self.misses,
            "notes": list(self.notes),
        }

    def __str__(self) -> str:
        names = [printable(name) for name in (*self.parameter_names, *self.objective_names)]
        errors = np.zeros(len(self.values)) if self.errors is None else self.errors
        cells = [f"{value:.7g}" for value in self.parameters] + list(
            map(_with_bar, self.values, errors)
        )
        width = max(map(len, names))
        rows = [f"  {name:<{width}}  {cell}" for name, cell in zip(names, cells, strict=True)]
        n = len(self.parameters)
        lines = [_HEADINGS[self.rule] + _KINDS[self.kind]]
        lines += [f"  It misses {printable(a)} by {b:.3g}." for a, b in self.misses.items()]
        lines += ["Parameters", *rows[:n], "Objectives", *rows[n:]]
        if rates := self._rates(names[n:]):
            lines += ["Trade-offs, to first order", *rates]
        if self.errors is None:
            lines.append("There are no error bars: they take a certified reduced model.")
        return "\n".join([*lines, *map(printable, self.notes)])

    def _rates(self, names: list[str]) -> list[str]:
        first, *others = np.flatnonzero(self.multipliers > 0)
        if self.smooth or self.moves is None:
            rates = self.trade_offs[first]
            return [
                f"  1 less in {names[j]} costs {rates[j]:.4g} more in {names[first]}"
                for j in others
            ]
        return [
            f"  1 less in {names[j]} changes "
            + ", ".join(f"{a} by {move[i]:+.4g}" for i, a in enumerate(names) if i != j)
            for j, move in enumerate(self.moves.T)
            if np.isfinite(move).all()
        ]


_HEADINGS = {
    "knee": "The knee of the front",
    "weights": "The best design for these weights",
    "reference": "The design closest to the reference point",
    "nearest miss": "No design in the covering meets the limits. The nearest miss",
}
_KINDS = {"local minimum": " (a local Pareto minimum)", "saddle": " (a saddle)", "undecided": ""}


def by_name(names: tuple[str, ...], numbers: Array) -> dict[str, float | None]:
    """Numbers for JSON, which has neither NaN nor infinity."""
    pairs = zip(names, numbers.tolist(), strict=True)
    return {name: number if math.isfinite(number) else None for name, number in pairs}


def _by_names(names: tuple[str, ...], matrix: Array) -> dict[str, dict[str, float | None]]:
    return {name: by_name(names, row) for name, row in zip(names, matrix, strict=True)}


def _with_bar(value: float, error: float) -> str:
    """The bar takes in the rounding of the value and is rounded up, so it holds as printed.

    >>> _with_bar(1.23456749, 2.5e-8), _with_bar(0.5, 0.0)
    ('1.234567 +/- 5.2e-07', '0.5')
    """
    text = f"{value:.7g}"
    if not error:
        return text
    bar = error + abs(value - float(text))
    if math.isfinite(bar):
        unit = 10.0 ** (math.floor(math.log10(bar)) - 1)
        bar = math.ceil(bar / unit) * unit
    return f"{text} +/- {bar:.2g}"
