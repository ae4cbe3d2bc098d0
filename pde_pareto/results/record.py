"""What a results folder holds."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from pde_pareto.continuation.covering import Covering
from pde_pareto.decision.curvature import KINDS
from pde_pareto.decision.design import Design
from pde_pareto.decision.labels import Labels
from pde_pareto.model import Model
from pde_pareto.results.summary import Summary

#: The state that ``pick --verify`` exports.
STATE = "pick.vtu"


class Results(NamedTuple):
    folder: Path
    covering: Covering
    model: Model | None
    labels: Labels
    #: The box at the knee; None if there are no boxes.
    knee: int | None
    summary: Summary

    def completed(self, design: Design) -> Design:
        """A design with what the run found out about its box on a model that was not saved."""
        if self.model is not None or self.labels.kind is None:
            return design
        if self.labels.active is not None:
            active = [*self.labels.active[design.box].tolist()]
            active += [condition.active for condition in design.conditions[len(active) :]]
            pairs = zip(design.conditions, active, strict=True)
            design = replace(design, conditions=tuple(a._replace(active=b) for a, b in pairs))
        if self.summary["exact_values"]:
            design = replace(design, errors=0 * design.values, output_errors=0 * design.outputs)
        return replace(design, kind=KINDS[self.labels.kind[design.box]])
