"""What a results folder holds."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pde_pareto.continuation.covering import Covering
from pde_pareto.decision.curvature import KINDS
from pde_pareto.decision.design import Design
from pde_pareto.decision.labels import Labels
from pde_pareto.model import Model
from pde_pareto.results.summary import Summary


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
        errors = np.zeros_like(design.values) if self.summary["exact_values"] else None
        return replace(design, kind=KINDS[self.labels.kind[design.box]], errors=errors)
