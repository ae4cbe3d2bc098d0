"""What only names and draws results: the unknown, units and pictures. Nothing is converted."""

from collections.abc import Iterable

from pde_pareto.fem.problem import Picture
from pde_pareto.problem import quantities
from pde_pareto.problem.parameters import check_name
from pde_pareto.problem.table import Entry
from pde_pareto.problem.weak_form import WeakForm

_MAX_LABEL = 40


def read_unknown(entry: Entry, parameters: Iterable[str]) -> str:
    """The name of the state, or "" if the file gives none."""
    if not entry:
        return ""
    check_name(name := entry.name(), entry)
    if name in parameters:
        raise entry.error(f"A parameter is named {name} too. Rename one of them.")
    return name


def read_units(table: Entry, own: dict[str, Entry], others: Iterable[str]) -> dict[str, str]:
    """The labels by name: from the [units] table, and from the ``unit`` keys in ``own``."""
    entries = {name: entry for name, entry in own.items() if entry}
    for word, entry in table.named().items():
        what = "parameter, objective, output or unknown"
        name = Entry(word, entry.key).name_among([*own, *others, "x"], what)
        if name in entries and _label(entries[name]) != _label(entry):
            raise entry.error(f"{entries[name].key} gives another unit. Keep one of them.")
        entries[name] = entry
    return {name: _label(entry) for name, entry in entries.items()}


def pictures(form: WeakForm, unknown: str, unit: str, stress_unit: str) -> list[Picture]:
    """One for each load case: the state, or in elasticity the stress on the displaced part."""
    drawn = []
    for case in form.by_case:
        name = case.name if form.cases else ""
        if case.state.ufl_shape:
            stress = form.shape.pointwise(quantities.von_mises(case), form.geometry.domain)
            drawn.append(Picture("von Mises stress", stress, stress_unit, name, case.state))
        else:
            drawn.append(Picture(unknown, case.state, unit, name))
    return drawn


def _label(entry: Entry) -> str:
    text = entry.content
    if not isinstance(text, str) or len(text) > _MAX_LABEL or not text.isprintable():
        raise entry.expected(f'a label of at most {_MAX_LABEL} characters in quotes, such as "kg"')
    return text.strip()
