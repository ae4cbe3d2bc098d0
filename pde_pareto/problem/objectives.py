"""The tables [objectives], [outputs] and [constraints]."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from pde_pareto.errors import ProblemError
from pde_pareto.expressions.parser import folded, parse, parse_condition
from pde_pareto.expressions.tree import Expression
from pde_pareto.problem.cases import DEFAULT
from pde_pareto.problem.fields import Field
from pde_pareto.problem.quantities import DETAILS, KINDS, Quantities, is_stress
from pde_pareto.problem.table import Entry, refuse
from pde_pareto.problem.weak_form import WeakForm

MAX_OBJECTIVES = 50
MAX_OUTPUTS = MAX_CONSTRAINTS = 200
_KEYS = (*KINDS, *DETAILS, "scale", "cost", "unit")


def of_own_loads(objectives: Entry, outputs: Entry) -> list[Entry]:
    """The tables that measure the state under the file's own loads, and not in a named case."""
    tables = [*objectives.named().values(), *outputs.named().values()]
    return [
        table
        for table, keys in ((table, table.table(*_KEYS)) for table in tables if table.is_table)
        if any(keys[kind] and keys[kind].content is not False for kind in DETAILS["case"])
        and (not keys["case"] or folded(keys["case"].text()) == DEFAULT)
    ]


class Objectives:
    """The three tables as ``Problem`` takes them. Building them is collective."""

    def __init__(self, table: Entry, outputs: Entry, constraints: Entry, form: WeakForm) -> None:
        self._form, self._fields = form, form.fields
        self._quantities = Quantities(form)
        #: Functions that are to hold the state at given values of the parameters.
        self.targets = self._quantities.targets
        #: By name, the key that says what is measured, or "cost". A peak of a stress is "stress".
        self.kinds: dict[str, str] = {}
        #: By name, the scale, as an expression of the free parameters.
        self.scales: dict[str, Expression] = {}
        #: By name, the key ``unit``.
        self.units: dict[str, Entry] = {}
        #: The names of the stresses that no scale takes out of the unit of Young's modulus.
        self.stresses: list[str] = []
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
        self.by_name = {name: self._quantity(name, entry) for name, entry in entries.items()}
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
        summands = self._quantity(name, table)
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
        formula = entry.parsed(self._names, reader)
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

    def _quantity(self, name: str, table: Entry) -> list[Any]:
        """The summands of an objective or output."""
        if not table.is_table:
            raise table.expected('a table, with a key such as mean = "chip" or formula = "2*k"')
        keys = table.table(*_KEYS)
        kinds = [k for k in KINDS if (keys[k].flag() if k == "compliance" else keys[k])]
        if len(kinds) > 1:
            raise table.error(f"Give one of {', '.join(KINDS)}, not {' and '.join(kinds)}.")
        if not kinds and not keys["cost"]:
            raise table.error(f"Give one of {', '.join(KINDS)}, or a cost.")
        self.kinds[name] = kind = kinds[0] if kinds else "cost"
        self.units[name] = keys["unit"] or self.units.get(name, keys["unit"])
        for key, partners in DETAILS.items():
            if kind not in partners:
                hint = ' The others name their place: mean = "chip".' * (key == "over")
                refuse([keys[key]], f"This goes with {', '.join(partners)} only.{hint}")
        costs = [self._factor(keys["cost"])] if keys["cost"] else []
        scale = self._factor(keys["scale"] or Entry(1))
        self.scales[name] = scale.expression
        if not kinds:
            refuse([keys["scale"]], "There is nothing to scale but the cost. Put it into that.")
            return [costs[0].ufl]
        if keys["formula"]:
            formula = scale.expression * self._formula(keys["formula"])
            return [formula, *(cost.expression for cost in costs)]
        summands = getattr(self._quantities, kind)(keys, scale)
        if is_stress(keys["of"], self._form):
            self.kinds[name] = "stress" if kind in ("max", "min") else kind
            self.stresses += [name] * (scale.expression.value == 1)
        return [*summands, *(cost.ufl for cost in costs)]
