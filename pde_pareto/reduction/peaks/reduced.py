"""The peaks of a reduced model. Their fields are small tables times the reduced state."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pde_pareto.expressions.coefficients import Coefficients
from pde_pareto.expressions.tree import from_data, to_data
from pde_pareto.model import Array
from pde_pareto.peaks import Peak, Peaks, packed
from pde_pareto.reduction.peaks.states import States


class Table(NamedTuple):
    """For the K nodes that were kept of a peak's ``total``, and its F fields."""

    entries: Array  # (K, F, N + L): by the reduced state, and by the thetas of the lift
    #: (K, F): the most that a field changes with a state of norm one; zero without an error bound.
    gains: Array
    total: int


@dataclass(eq=False)
class ReducedPeaks(Peaks):
    """Nothing here is collective, and no point's result depends on the rest of its batch."""

    parts: Mapping[int, Peak]
    tables: Mapping[int, Table]
    lift: Coefficients
    #: Gives the reduced state's jet (B, J, N) from points and an order.
    solve: Any = field(repr=False)

    def states(self, u: Array, order: int) -> Array:
        return np.concatenate([self.solve(u, order), packed(self.lift, u, order)], axis=2)

    def fields(self, row: int, states: Array) -> Array:
        entries = self.tables[row].entries
        flat = entries.reshape(-1, entries.shape[2]) @ states[:, :, None]
        return flat.reshape(len(states), *entries.shape[:2]).swapaxes(1, 2)

    def fields_at(self, row: int, states: Array, nodes: Array) -> Array:
        return states @ self.tables[row].entries[nodes].swapaxes(1, 2)

    def to_content(self) -> dict[str, Any]:
        parts = {
            str(row): {"peak": peak.to_content(), **self.tables[row]._asdict()}
            for row, peak in self.parts.items()
        }
        return {"parts": parts, "lift": to_data(self.lift.expressions)}

    @classmethod
    def from_content(
        cls, content: Mapping[str, Any], projection: Any, solve: Any = None
    ) -> "ReducedPeaks":
        """Without ``solve``, the states are those of an affine ``Projection``."""
        lift, parts, tables = from_data(content["lift"]), {}, {}
        for row in sorted(map(int, content["parts"])):
            own = content["parts"][str(row)]
            parts[row] = peak = Peak.from_content(own["peak"], projection.names)
            shape = len(peak), len(peak.fields), projection.size + len(lift)
            if row not in range(len(projection.constant)) or not len(peak):
                raise ValueError("a peak does not belong to it")
            entries, gains = own["entries"].reshape(shape), own["gains"].reshape(shape[:2])
            tables[row] = Table(entries, gains, own["total"])
        return cls(parts, tables, Coefficients(lift, projection.names), solve or States(projection))
