"""The [parameters] table."""

import graphlib
from collections.abc import Iterable, Set

import numpy as np

from pde_pareto.errors import suggestion
from pde_pareto.expressions.parser import FUNCTIONS, KEYWORDS, meant
from pde_pareto.expressions.tree import Expression
from pde_pareto.model import Array
from pde_pareto.problem import advice
from pde_pareto.problem.table import Entry
from pde_pareto.sampling import spread_points

COORDINATES = ("x", "y", "z")
MAX_PARAMETERS = 100


class Parameters:
    """The bounds of the free parameters, the values of the fixed ones, and who uses them."""

    def __init__(self, table: Entry) -> None:
        self.free: dict[str, tuple[float, float]] = {}
        self.fixed: dict[str, float] = {}
        self.used: set[str] = set()
        self.entries = table.named()
        ends = {name: _ends(name, entry, self.entries) for name, entry in self.entries.items()}
        for name in self._in_order_of_use(ends):
            lower, upper = (self._value(end, self.entries[name]) for end in ends[name])
            if lower > upper:
                raise self.entries[name].error(
                    f"The bounds are reversed. Put the lower first: [{upper:g}, {lower:g}]."
                )
            if lower == upper:
                self.fixed[name] = lower
            else:
                self.free[name] = lower, upper
        self.free = {name: self.free[name] for name in self.entries if name in self.free}
        self.fixed = {name: self.fixed[name] for name in self.entries if name in self.fixed}
        if not self.free:
            raise table.error("No parameter is free. Give one of them bounds: k = [0.5, 3.0].")
        if len(self.free) > MAX_PARAMETERS:
            raise table.error(f"There are more free parameters than the limit, {MAX_PARAMETERS}.")

    def expression(self, entry: Entry, dimension: int) -> Expression:
        """An expression of the free parameters and of so many coordinates."""
        return self.resolved(entry.expression([*self.entries, *COORDINATES]), entry, dimension)

    def constant(self, entry: Entry) -> float:
        """A number, or a formula of fixed parameters."""
        formula = self.expression(entry, 0)
        if formula.symbols:
            raise entry.error(f"This must be fixed, and {min(formula.symbols)} is free.")
        return self._value(formula, entry)

    def resolved(self, expression: Expression, entry: Entry, dimension: int) -> Expression:
        """The expression with the values of the fixed parameters put in."""
        if stray := sorted(expression.symbols & set(COORDINATES[dimension:])):
            reason = f"the mesh is {dimension}D" if dimension else "it is a function of parameters"
            raise entry.error(f"This cannot hold the coordinate {stray[0]}: {reason}.")
        return self.substituted(expression)

    def substituted(self, expression: Expression) -> Expression:
        """The same for a formula, whose other symbols are no coordinates."""
        result = expression.substitute(self.fixed)
        self.used |= result.symbols | (expression.symbols & self.fixed.keys())
        return result

    def by_name(self, table: Entry, *, partly: bool = False) -> dict[str, Entry]:
        """A table by parameter, which must have all the free ones unless it may be given partly."""
        entries: dict[str, Entry] = {}
        for word, entry in table.named().items():
            if (name := meant(word, self.entries)) is None:
                raise entry.error(f"There is no such parameter. {suggestion(word, self.free)}")
            if name in entries:
                raise entry.error(f"This repeats {entries[name].key}. Keep one of them.")
            entries[name] = entry
        if not partly and (missing := [name for name in self.free if name not in entries]):
            raise table.error(f"Give a number for {', '.join(missing)} too.")
        return entries

    def point(self, table: Entry) -> dict[str, float]:
        values = {name: entry.number() for name, entry in self.by_name(table).items()}
        for name in self.fixed.keys() & values.keys():
            if values[name] != self.fixed[name]:
                raise table.error(f"{name} is fixed at {self.fixed[name]:g}. Leave it out here.")
        return {name: values[name] for name in self.free}

    def samples(self, symbols: Set[str], count: int) -> dict[str, Array]:
        """Values of the free ones among the symbols: the centre, corners and inner points."""
        if not (names := [name for name in self.free if name in symbols]):
            return {}
        lower, upper = np.array([self.free[name] for name in names]).T
        spread = spread_points(lower, upper, count)
        centre = (lower + upper) / 2
        corners = np.unique(np.where(spread < centre, lower, upper), axis=0)
        return dict(zip(names, np.vstack([centre, lower, upper, corners, spread]).T, strict=True))

    def designs(self, symbols: Set[str], count: int) -> list[dict[str, float]]:
        """The same samples one by one. Without a free parameter there is one, which is empty."""
        columns = self.samples(symbols, count)
        rows = zip(*columns.values(), strict=True)
        return [dict(zip(columns, row, strict=True)) for row in rows] or [{}]

    def _in_order_of_use(self, ends: dict[str, list[Expression]]) -> list[str]:
        uses = {
            name: sorted(lower.symbols | upper.symbols) for name, (lower, upper) in ends.items()
        }
        try:
            return list(graphlib.TopologicalSorter(uses).static_order())
        except graphlib.CycleError as error:
            first, *rest = reversed(error.args[1])
            raise self.entries[first].error(
                f"The formula is circular: {first} uses {', which uses '.join(rest)}. Give one of "
                "them a number."
            ) from None

    def _value(self, formula: Expression, entry: Entry) -> float:
        if free := sorted(formula.symbols & self.free.keys()):
            raise entry.error(
                f"A formula here can use fixed parameters only, and {free[0]} is free. Write it "
                "out where it is needed. To limit one parameter by another, use [constraints]."
            )
        value = self.substituted(formula).value
        if value is None or not np.isfinite(value):
            raise entry.error("It overflows, divides by zero or is undefined. Check its parts.")
        return float(value)


def check_name(name: str, entry: Entry) -> None:
    """Refuse what cannot stand in an expression."""
    if name in (*COORDINATES, "pi", *FUNCTIONS, *KEYWORDS):
        raise entry.error(f"In expressions, {name} has a meaning already. Choose another name.")
    if not name.isidentifier():
        raise entry.error("A name has letters, digits and _, and does not start with a digit.")


def _ends(name: str, entry: Entry, names: Iterable[str]) -> list[Expression]:
    """The lower and upper bound, as formulas of other parameters."""
    check_name(name, entry)
    if entry.is_list and advice.is_choice(entry.content, names):
        raise entry.error(advice.CHOICE)
    if entry.is_table:
        for key, item in entry.named().items():
            if reason := advice.for_key(key):
                raise item.error(reason)
        raise entry.expected("a number, or bounds as [lower, upper]")
    items = entry.items([2], "bounds as [lower, upper]") if entry.is_list else [entry, entry]
    return [item.expression(names, "a number") for item in items]
