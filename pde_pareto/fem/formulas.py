"""From the objectives, outputs and constraints that a user names to a ``Composition``."""

import graphlib
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from pde_pareto.composition import Composition, functional_names
from pde_pareto.errors import ProblemError, suggestion
from pde_pareto.expressions.parser import parse, parse_condition
from pde_pareto.expressions.tree import Expression, number, symbol
from pde_pareto.fem.probes import Probe

Formula = str | Expression
Summands = Mapping[str, Sequence[Any]]


class Functional(NamedTuple):
    """The summands of an objective or output that are written in UFL."""

    where: str  # for messages
    summands: list[Any]


class _Link(NamedTuple):
    """One comparison: ``small <= large``, or ``small == large``."""

    small: Expression
    large: Expression
    equal: bool


def compose(
    parameters: Mapping[str, float | None],
    objectives: Summands,
    outputs: Summands,
    constraints: Mapping[str, Formula],
) -> tuple[Composition, dict[str, Functional], dict[str, tuple[str, Probe]]]:
    """The composition, and what its functionals stand for. A fixed parameter has a value.

    A probe is a functional of its own, with no summand. The third result names and holds those.
    """
    names = _Names(parameters, objectives, outputs)
    given = {("objective", name): summands for name, summands in objectives.items()}
    given |= {("output", name): summands for name, summands in outputs.items()}
    symbols = functional_names([name for _, name in given], names.known)
    formulas: dict[str, dict[str, Expression]] = {"objective": {}, "output": {}}
    functionals: dict[str, Functional] = {}
    probes: dict[str, tuple[str, Probe]] = {}
    for ((kind, name), summands), own in zip(given.items(), symbols, strict=True):
        where = f"the {kind} {name!r}"
        parts = [names.value(item, where) for item in summands if isinstance(item, Formula)]
        forms = [item for item in summands if not isinstance(item, Formula | Probe)]
        for i, probe in enumerate(item for item in summands if isinstance(item, Probe)):
            title = f"{name} ({i + 1})" if i else name
            (peak,) = functional_names([f"peak of {title}"], [*names.known, *symbols, *probes])
            functionals[peak], probes[peak] = Functional(where, []), (title, probe)
            parts.append(symbol(peak))
        if forms or not parts:
            functionals[own] = Functional(where, forms)
            parts.insert(0, symbol(own))
        formulas[kind][name] = sum(parts, number(0))

    for name in outputs:
        if name in parameters:
            raise _clash(name, "a parameter and an output")
        if formulas["objective"].get(name, symbol(name)) is not symbol(name):
            raise _clash(name, "an output and an objective")
    meanings = {name: number(value) for name, value in parameters.items() if value is not None}
    for name in _in_order_of_use(formulas["output"]):
        meanings[name] = formulas["output"][name].substitute(meanings)
    minimised = {name: e.substitute(meanings) for name, e in formulas["objective"].items()}
    # An objective may have a parameter's name, unless that leaves a constraint in doubt.
    doubtful = {n for n in parameters if formulas["objective"].get(n, symbol(n)) is not symbol(n)}
    meanings |= {name: e for name, e in minimised.items() if name not in parameters}

    rows: list[tuple[str, Expression]] = []
    equalities = []
    for name, formula in constraints.items():
        where = f"the constraint {name!r}"
        condition = names.condition(formula, where)
        if clashes := sorted(condition.symbols & doubtful):
            raise _clash(clashes[0], f"a parameter and an objective, and {where} uses it")
        links = list(_links(condition, where))
        for link, labels in zip(links, _labels(links), strict=True):
            excess = (link.small - link.large).substitute(meanings)
            if not excess.symbols:
                raise depends_on_nothing(where)
            if link.equal:
                equalities.append((len(rows), len(rows) + 1))
            for label, row in zip(labels, (excess, -excess), strict=False):
                rows.append((f"{name} ({label})" if label else name, row))
    if twice := [name for name, count in Counter(name for name, _ in rows).items() if count > 1]:
        raise _clash(twice[0], "a constraint and a part of another")

    free = tuple(name for name, value in parameters.items() if value is None)
    reported = {name: meanings[name] for name in outputs}
    composition = Composition(
        free, tuple(functionals), minimised, dict(rows), reported, tuple(equalities)
    )
    return composition, functionals, probes


def depends_on_nothing(where: str, how: str = "") -> ProblemError:
    return ProblemError(
        f"{where[0].upper()}{where[1:]} does not depend on the free parameters{how}, so it holds "
        "for every design or for none. Remove it, or check what it names."
    )


class _Names:
    """Reads formulas, and knows which names each may use."""

    def __init__(self, parameters: Mapping[str, Any], objectives: Summands, outputs: Summands):
        self._values = {*parameters, *outputs}
        self.known = list(dict.fromkeys([*parameters, *outputs, *objectives]))

    def value(self, formula: Formula, where: str) -> Expression:
        expression = self._read(formula, where, parse)
        if others := sorted(expression.symbols - self._values):
            raise ProblemError(
                f"The formula of {where} uses the objective {others[0]!r}, which only a "
                "constraint may. Define that quantity as an output, and use it in both."
            )
        return expression

    def condition(self, formula: Formula, where: str) -> Expression:
        if not isinstance(formula, Formula):
            raise ProblemError(
                f"{where[0].upper()}{where[1:]} must be a comparison in a string, such as "
                f"'mass <= 2', not {type(formula).__name__}. To limit a form, name it in outputs."
            )
        if isinstance(formula, str) and re.search(r"(?<![<>=!])=(?!=)", formula):
            raise _no_comparison(where)
        return self._read(formula, where, parse_condition)

    def _read(self, formula: Formula, where: str, reader: Callable[..., Expression]) -> Expression:
        try:
            expression = reader(formula, self.known) if isinstance(formula, str) else formula
        except ProblemError as error:
            raise ProblemError(f"In {where}: {error}") from None
        if unknown := sorted(expression.symbols.difference(self.known)):
            raise ProblemError(
                f"In {where}, {unknown[0]!r} is not known. {suggestion(unknown[0], self.known)}"
            )
        return expression


def _in_order_of_use(outputs: Mapping[str, Expression]) -> list[str]:
    uses = {name: sorted(e.symbols & outputs.keys()) for name, e in outputs.items()}
    try:
        return list(graphlib.TopologicalSorter(uses).static_order())
    except graphlib.CycleError as error:
        first, *rest = map(repr, reversed(error.args[1]))
        raise ProblemError(
            f"The output {first} has a circular formula: it uses {', which uses '.join(rest)}. "
            "Write it in terms of parameters and other outputs."
        ) from None


def _links(condition: Expression, where: str) -> Iterator[_Link]:
    match condition.operation, condition.operands:
        case "and", operands:
            for operand in operands:
                yield from _links(operand, where)
        case "lt" | "le" | "eq", (left, right):
            yield _Link(left, right, condition.operation == "eq")
        case "gt" | "ge", (left, right):
            yield _Link(right, left, False)
        case "number", _:
            raise depends_on_nothing(where)
        case _:
            raise _no_comparison(where)


def _labels(links: list[_Link]) -> list[list[str]]:
    """For each link, what tells its rows from the constraint's others."""
    if len(links) == 1:
        return [["upper", "lower"] if links[0].equal else [""]]
    if len(links) == 2 and not any(link.equal for link in links):
        if links[0].large is links[1].small and links[0].large.symbols:
            return [["lower"], ["upper"]]
        if links[0].small is links[1].large and links[0].small.symbols:
            return [["upper"], ["lower"]]
    return [
        [f"{i}, upper", f"{i}, lower"] if link.equal else [str(i)]
        for i, link in enumerate(links, 1)
    ]


def _no_comparison(where: str) -> ProblemError:
    return ProblemError(
        f"{where[0].upper()}{where[1:]} must be a comparison by <=, >= or ==, such as "
        "'mass <= 2', or a chain of them, such as '1 <= k/h <= 4'."
    )


def _clash(name: str, meanings: str) -> ProblemError:
    return ProblemError(f"{name!r} is the name of both {meanings}. Rename one of them.")
