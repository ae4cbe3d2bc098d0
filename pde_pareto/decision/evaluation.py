"""All that a model says of one design, with error bars."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pde_pareto.decision.bars import NO_BARS, SAMPLED, are_sampled, joint_bars, output_bars
from pde_pareto.decision.printing import by_name, cells, quantities, sections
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
    places: Mapping[str, Array]
    units: Mapping[str, str]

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
            model.places(point),
            model.composition.units if hasattr(model, "composition") else {},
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
        places = {name: place.tolist() for name, place in self.places.items()}
        return result | {"places": places, "units": dict(self.units), "feasible": self.feasible}

    def __str__(self) -> str:
        model, labels = self.model, (self.units, self.places)
        pairs = zip(cells(self.constraints, self.constraint_errors), self.states, strict=True)
        lines = sections(
            quantities("Parameters", model.parameter_names, self.parameters, None, self.units, {}),
            quantities("Objectives", model.objective_names, self.objectives, self.errors, *labels),
            quantities("Outputs", model.output_names, self.outputs, self.output_errors, *labels),
            (
                "Constraints, which hold at or below 0",
                model.constraint_names,
                [f"{cell}  ({state})" for cell, state in pairs],
            ),
        )
        if self.errors is None:
            lines.append(NO_BARS)
        lines += [SAMPLED] * are_sampled(model, self.errors)
        return "\n".join(lines)
