"""The [reduction], [covering] and [solver] tables, as keyword arguments."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from pde_pareto.continuation.grid import Radius
from pde_pareto.errors import suggestion
from pde_pareto.expressions.parser import folded, meant
from pde_pareto.problem.parameters import Parameters
from pde_pareto.problem.table import Entry

_SHARED = ("epsilon", "radius", "constrained", "prove", "log", "trade_off")


def covering_options(
    table: Entry, parameters: Parameters, objectives: Sequence[str]
) -> dict[str, Any]:
    logarithmic = meant("log", table.named()) is not None
    return _options(
        table,
        radius=lambda entry: _radius(entry, parameters, partly=logarithmic),
        method=lambda entry: entry.choice("exact", "superset", "boundary"),
        epsilon=lambda entry: _epsilon(entry, objectives),
        constrained=Entry.flag,
        prove=Entry.flag,
        log=lambda entry: _log(entry, parameters),
        trade_off=_trade_off,
        starts=Entry.count,
    )


def reduction_options(table: Entry, covering: dict[str, Any]) -> dict[str, Any]:
    for name, entry in table.named().items():
        if meant(name, _SHARED):
            raise entry.error("Unknown key here. Put it in [covering], which passes it on.")
    shared = {key: covering[key] for key in _SHARED if key in covering}
    return shared | _options(
        table, greedy=lambda entry: entry.choice("strong", "certified", "adaptive")
    )


def solver_options(table: Entry) -> dict[str, Any]:
    return _options(table, partition=Entry.flag, petsc_options=_petsc_options)


def _options(table: Entry, **readers: Callable[[Entry], Any]) -> dict[str, Any]:
    return {key: readers[key](entry) for key, entry in table.table(*readers).items() if entry}


def _radius(entry: Entry, parameters: Parameters, *, partly: bool) -> Radius:
    if entry.is_table:
        by_name = parameters.by_name(entry, partly=partly)
        radii = {name: by_name[name].positive() for name in parameters.free if name in by_name}
        return radii if partly else list(radii.values())
    if entry.is_list:
        what = f"one radius for each of {', '.join(parameters.free)}"
        return [item.positive() for item in entry.items([len(parameters.free)], what)]
    return entry.positive()


def _log(entry: Entry, parameters: Parameters) -> str | list[str]:
    what = '"auto" or a list of parameters, such as ["k"]'
    if not entry.is_list and folded(entry.text(what)) == "auto":
        return "auto"
    names = []
    for item in entry.one_or_more() if entry.content != [] else []:
        word = item.text(what)
        if (name := meant(word, parameters.free)) is None:
            choices = [*parameters.free, *["auto"] * (not entry.is_list)]
            raise entry.error(f"There is no free parameter {word!r}. {suggestion(word, choices)}")
        if (lower := parameters.free[name][0]) <= 0:
            raise entry.error(
                f"The lower bound of {name} is {lower:g}, but a logarithmic axis needs a positive "
                "one. Raise it, or leave the axis linear."
            )
        names.append(name)
    return names


def _trade_off(entry: Entry) -> float:
    if folded(str(entry.content)) in ("inf", "infinity"):
        return math.inf
    if (limit := entry.number()) <= 1:
        raise entry.expected("a number above 1, such as 1000, or inf for no limit")
    return limit


def _epsilon(entry: Entry, objectives: Sequence[str]) -> float | list[float]:
    what = f"one tolerance for each of {', '.join(objectives)}"
    if entry.is_table:
        given = {}
        for word, item in entry.named().items():
            if (name := meant(word, objectives)) is None:
                raise item.error(f"There is no such objective. {suggestion(word, objectives)}")
            given[name] = item
        if not len(given) == len(entry.content) == len(objectives):
            raise entry.expected(what)
        return [_tolerance(given[name]) for name in objectives]
    if entry.is_list:
        return [_tolerance(item) for item in entry.items([len(objectives)], what)]
    return _tolerance(entry)


def _tolerance(entry: Entry) -> float:
    if (value := entry.number()) < 0:
        raise entry.expected("a number that is not negative")
    return value


def _petsc_options(table: Entry) -> dict[str, Any]:
    options = {}
    for name, entry in table.named().items():
        if not isinstance(entry.content, str | int | float):
            raise entry.expected("a word, a number, true or false")
        options[name.lstrip("-").lower()] = entry.content
    return options
