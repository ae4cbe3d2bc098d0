"""The tables [objectives], [outputs] and [constraints]."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import ufl
from dolfinx import fem

from pde_pareto.errors import ProblemError
from pde_pareto.expressions.parser import parse, parse_condition
from pde_pareto.expressions.tree import Expression
from pde_pareto.forms import objectives
from pde_pareto.problem.fields import Field
from pde_pareto.problem.parameters import COORDINATES
from pde_pareto.problem.parts import Part
from pde_pareto.problem.table import Entry, refuse
from pde_pareto.problem.weak_form import WeakForm, integrated

MAX_OBJECTIVES = 50
MAX_OUTPUTS = MAX_CONSTRAINTS = 200
_KEYS = ("track", "mean", "compliance", "formula", "over", "component", "scale", "cost")


class Objectives:
    """The three tables as ``Problem`` takes them. Building them is collective."""

    def __init__(self, table: Entry, outputs: Entry, constraints: Entry, form: WeakForm) -> None:
        self._form, self._fields = form, form.fields
        self.state = fem.Function(form.space)
        #: Functions that are to hold the state at given values of the parameters.
        self.targets: dict[Any, dict[str, float]] = {}
        entries = table.named()
        if not 0 < len(entries) <= MAX_OBJECTIVES:
            raise table.error(
                f"Give from 1 to {MAX_OBJECTIVES} objectives, as tables such as [objectives.price]."
            )
        self._entries = {
            "objective": entries,
            "output": outputs.named(),
            "constraint": constraints.named(),
        }
        for limited, most in ((outputs, MAX_OUTPUTS), (constraints, MAX_CONSTRAINTS)):
            if len(limited.named()) > most:
                raise limited.error(f"There are more entries than the limit of {most}.")
        parameters = self._fields.parameters.entries
        self._names = list(dict.fromkeys([*parameters, *outputs.named(), *entries]))
        self.by_name = {name: self._quantity(entry) for name, entry in entries.items()}
        self.outputs = {name: self._output(name, entry) for name, entry in outputs.named().items()}
        self.constraints = {
            name: self._constraint(entry) for name, entry in constraints.named().items()
        }

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Put the key in front of an error that names an objective, output or constraint."""
        try:
            yield
        except ProblemError as error:
            named = [
                (place, entry.key)
                for kind, entries in self._entries.items()
                for name, entry in entries.items()
                if (place := str(error).find(f"{kind} {name!r}")) >= 0
            ]
            raise Entry(None, min(named)[1] if named else "").error(str(error)) from None

    def _output(self, name: str, table: Entry) -> list[Any]:
        if name in self._fields.parameters.entries:
            raise table.error("A parameter has this name too. Rename one of them.")
        summands = self._quantity(table)
        twin = self.by_name.get(name)
        if twin and not (
            len(twin) == 1 and isinstance(twin[0], Expression) and twin[0].name == name
        ):
            raise table.error("An objective has this name too. Rename one of them.")
        return summands

    def _constraint(self, entry: Entry) -> Expression:
        what = 'a comparison in quotes, such as "k + h <= 3"'
        if not isinstance(entry.content, str) or re.search(r"(?<![<>=!])=(?!=)", entry.content):
            raise entry.expected(f"{what}, by <=, >= or ==")
        return self._formula(entry, parse_condition)

    def _formula(self, entry: Entry, reader: Callable[..., Expression] = parse) -> Expression:
        parameters = self._fields.parameters
        if not isinstance(entry.content, str):
            raise entry.expected("a formula of parameters and outputs, in quotes")
        with entry.blamed():
            formula = reader(entry.content, self._names)
        doubtful = formula.symbols & parameters.fixed.keys() & self._entries["objective"].keys()
        if doubtful and reader is parse_condition:
            raise entry.error(f"{min(doubtful)} is a parameter and an objective. Rename one.")
        return parameters.substituted(formula)

    def _factor(self, entry: Entry) -> Field:
        """A scale or a cost, which are functions of the parameters alone."""
        try:
            return self._fields.scalar(entry)
        except ProblemError:
            words = re.findall(r"\w+", str(entry.content))
            if used := [word for word in words if word in self._entries["output"]]:
                raise entry.error(
                    f"This takes parameters only. To use the output {used[0]}, write a formula."
                ) from None
            raise

    def _quantity(self, table: Entry) -> list[Any]:
        """The summands of an objective or output."""
        if not table.is_table:
            raise table.expected('a table, with a key such as mean = "chip" or formula = "2*k"')
        keys = table.table(*_KEYS)
        kinds = [key for key in ("track", "mean", "formula") if keys[key]]
        kinds += ["compliance"] * keys["compliance"].flag()
        if len(kinds) > 1:
            raise table.error(
                f"Give one of track, mean, compliance and formula, not {' and '.join(kinds)}."
            )
        if not kinds and not keys["cost"]:
            raise table.error("Give track, mean, compliance = true, formula or cost.")
        if not keys["track"]:
            refuse([keys["over"]], 'This goes with track. A mean names its place: mean = "chip".')
        if not (keys["track"] or keys["mean"]):
            refuse([keys["component"]], "This goes with track or mean.")
        costs = [self._factor(keys["cost"])] if keys["cost"] else []
        if not kinds:
            refuse([keys["scale"]], "There is nothing to scale but the cost. Put it into that.")
            return [costs[0].ufl]
        scale = self._factor(keys["scale"] or Entry(1))
        if keys["formula"]:
            formula = scale.expression * self._formula(keys["formula"])
            return [formula, *(cost.expression for cost in costs)]
        read = {"track": self._track, "mean": self._mean, "compliance": self._compliance}[kinds[0]]
        integrands = [(part, scale.ufl * integrand) for part, integrand in read(keys)]
        return [integrated(integrands), *(cost.ufl for cost in costs)]

    def _track(self, keys: dict[str, Entry]) -> list[tuple[Part, Any]]:
        geometry, track = self._form.geometry, keys["track"]
        part = geometry.region_or_else_face(keys["over"]) if keys["over"] else geometry.domain
        state = self._component(self.state, keys["component"])
        if track.is_table:
            function = fem.Function(self._form.space)
            self.targets[function] = self._fields.parameters.point(track)
            target = self._component(function, keys["component"])
        elif state.ufl_shape:
            target = self._fields.vector(track, part)
        else:
            target = self._fields.scalar(track, part).ufl
        return [(part, objectives.tracking(state, target))]

    def _mean(self, keys: dict[str, Entry]) -> list[tuple[Part, Any]]:
        part = self._form.geometry.find(keys["mean"], "region", "face")
        state = self._component(self.state, keys["component"])
        if state.ufl_shape:
            raise keys["component"].expected('the component to average, such as "y"')
        return [(part, objectives.mean(state, self._fields.constant(1 / part.size)))]

    def _compliance(self, keys: dict[str, Entry]) -> list[tuple[Part, Any]]:
        if not self._form.loads:
            raise keys["compliance"].error(
                "It is zero whatever the parameters: there is no source, flux or force to do work."
            )
        against_state = {self._form.v: self.state}
        return [(part, ufl.replace(load, against_state)) for part, load in self._form.loads]

    def _component(self, function: Any, entry: Entry) -> Any:
        if not entry:
            return function
        if not function.ufl_shape:
            raise entry.error("The state is a scalar, so it has no components. Remove this.")
        axes = COORDINATES[: function.ufl_shape[0]]
        return function[axes.index(entry.choice(*axes))]
