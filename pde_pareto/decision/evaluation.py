"""All that a model says of one design, with error bars."""

from typing import Any, NamedTuple

import numpy as np

from pde_pareto.decision.bars import joint_bars, output_bars
from pde_pareto.decision.printing import by_name, cells, sections
from pde_pareto.model import Array, Model

#: An equality holds if a step of this share of the bounds would mend it.
_PLAY = 1e-7


class Evaluation(NamedTuple):
    model: Model
    parameters: Array
    objectives: Array
    outputs: Array
    constraints: Array
    #: Bounds on the distances from the finite element model's values; None if there are none.
    errors: Array | None
    output_errors: Array | None
    constraint_errors: Array | None
    #: For each constraint: "met", "broken", or "in doubt" if the error bar reaches across.
    states: list[str]

    @classmethod
    def of(cls, model: Model, point: Array) -> "Evaluation":
        k, batch = len(model.objective_names), point[None]
        jet = model.joint_jet(batch, int(bool(model.equalities)))
        values, bars, others = jet.values[0], joint_bars(model, batch), output_bars(model, batch)
        blur = np.full(len(values) - k, np.inf) if bars is None else bars[0, k:]
        room = np.zeros(len(blur))
        for row in np.ravel(model.equalities).astype(int):
            slope = np.linalg.norm(jet.jacobian[0, k + row] * (model.upper - model.lower))
            room[row] = _PLAY * slope + 2 * np.nan_to_num(blur[row], posinf=0)
        verdicts = [values[k:] + blur <= room, values[k:] - np.nan_to_num(blur, posinf=0) > room]
        return cls(
            model,
            point,
            values[:k],
            model.outputs(point),
            values[k:],
            None if bars is None else bars[0, :k],
            None if others is None else others[0],
            None if bars is None else blur,
            np.select(verdicts, ["met", "broken"], "in doubt").tolist(),
        )

    @property
    def feasible(self) -> bool:
        return all(state == "met" for state in self.states)

    def as_dict(self) -> dict[str, Any]:
        model = self.model
        tables = {
            "parameters": (model.parameter_names, self.parameters),
            "objectives": (model.objective_names, self.objectives),
            "outputs": (model.output_names, self.outputs),
            "constraints": (model.constraint_names, self.constraints),
            "errors": (model.objective_names, self.errors),
            "output_errors": (model.output_names, self.output_errors),
            "constraint_errors": (model.constraint_names, self.constraint_errors),
        }
        result = {key: None if b is None else by_name(a, b) for key, (a, b) in tables.items()}
        return result | {"feasible": self.feasible}

    def __str__(self) -> str:
        model = self.model
        pairs = zip(cells(self.constraints, self.constraint_errors), self.states, strict=True)
        lines = sections(
            ("Parameters", model.parameter_names, cells(self.parameters)),
            ("Objectives", model.objective_names, cells(self.objectives, self.errors)),
            ("Outputs", model.output_names, cells(self.outputs, self.output_errors)),
            (
                "Constraints, which hold at or below 0",
                model.constraint_names,
                [f"{cell}  ({state})" for cell, state in pairs],
            ),
        )
        if self.errors is None:
            lines.append("There are no error bars: they take a certified reduced model.")
        return "\n".join(lines)
