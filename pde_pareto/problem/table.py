"""Entries of a problem file, which know their place in it and so can say what is wrong where."""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from pde_pareto.errors import ProblemError, suggestion
from pde_pareto.expressions.parser import meant, parse
from pde_pareto.expressions.tree import Expression, number
from pde_pareto.problem import advice

DECIMAL_POINT = "Decimals take a point, not a comma."


@dataclass(frozen=True)
class Entry:
    """A TOML value under a dotted key. It is false where the file leaves the key out."""

    content: Any
    key: str = ""

    def __bool__(self) -> bool:
        return self.content is not None

    def error(self, reason: str) -> ProblemError:
        return ProblemError(f"{self.key}: {reason}" if self.key else reason)

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Put this key in front of the errors of the block."""
        try:
            yield
        except ProblemError as error:
            raise self.error(str(error)) from None

    def expected(self, what: str) -> ProblemError:
        if not self:
            return self.error(f"This key is missing. Give {what}.")
        shown = repr(self.content)
        return self.error(f"Give {what}, not {shown if len(shown) < 60 else shown[:57] + '...'}.")

    @property
    def is_table(self) -> bool:
        return isinstance(self.content, dict)

    @property
    def is_list(self) -> bool:
        return isinstance(self.content, list)

    def named(self) -> dict[str, Entry]:
        """A table whose keys are the user's names. One that is left out is empty."""
        if self and not self.is_table:
            raise self.expected("a table")
        entries = {}
        for key, item in (self.content or {}).items():
            name = unicodedata.normalize("NFC", key).strip()
            if not name or name in entries:
                raise self.error(f"The name {key!r} is empty or appears twice.")
            entries[name] = self._child(name, item)
        return entries

    def table(self, *keys: str) -> dict[str, Entry]:
        """An entry for each of the keys, which the file may write in any letter case."""
        entries = {key: self._child(key, None) for key in keys}
        for name, entry in self.named().items():
            key = meant(name, keys) or meant(name.replace("-", "_"), keys)
            if key is None:
                raise entry.error(f"Unknown key. {advice.for_key(name) or suggestion(name, keys)}")
            if entries[key]:
                raise entry.error(f"This repeats {entries[key].key}. Keep one of them.")
            entries[key] = entry
        return entries

    def items(self, counts: Sequence[int], what: str) -> list[Entry]:
        """The items of a list that has one of the given lengths."""
        if not self.is_list:
            raise self.expected(what)
        if len(self.content) not in counts:
            commas = sum(type(item) is int for item in self.content) > 1
            hint = f" {DECIMAL_POINT}" if commas and len(self.content) > min(counts) else ""
            raise ProblemError(f"{self.expected(what)}{hint}")
        return [Entry(item, self.key) for item in self.content]

    def one_or_more(self) -> list[Entry]:
        if self.is_list and self.content:
            return [Entry(item, self.key) for item in self.content]
        return [self]

    def expression(
        self, names: Iterable[str], what: str = "a number or an expression"
    ) -> Expression:
        if isinstance(self.content, str):
            return self.parsed(names)
        if type(self.content) not in (int, float):
            raise self.expected(what)
        if not abs(self.content) < 1e308 or math.isnan(self.content):
            raise self.expected("a finite number")
        return number(self.content)

    def parsed(self, names: Iterable[str], reader: Callable[..., Expression] = parse) -> Expression:
        """A string, by ``parse`` or ``parse_condition``."""
        names = list(names)
        try:
            return reader(self.content, names)
        except ProblemError as error:
            raise self.error(advice.for_expression(self.content, names, str(error))) from None

    def number(self) -> float:
        """A number, which may be written as an expression such as "2*pi"."""
        return float(self.expression((), "a number").evaluate({}))

    def positive(self) -> float:
        if (value := self.number()) <= 0:
            raise self.expected("a positive number")
        return value

    def count(self) -> int:
        if (value := self.number()) < 1 or not value.is_integer():
            raise self.expected("a positive whole number")
        return int(value)

    def flag(self) -> bool:
        """True or false; false if left out."""
        if self and not isinstance(self.content, bool):
            raise self.expected("true or false, without quotes")
        return bool(self.content)

    def text(self, what: str = "a name in quotes") -> str:
        """A string. A whole number is the name of the group that has that number."""
        if type(self.content) not in (str, int) or not str(self.content).strip():
            raise self.expected(what)
        return str(self.content).strip()

    def name(self) -> str:
        """A string, spelt as the keys of ``named`` are."""
        return unicodedata.normalize("NFC", self.text())

    def name_among(self, names: Iterable[str], what: str) -> str:
        names, word = list(dict.fromkeys(names)), self.name()
        if (name := meant(word, names)) is None:
            raise self.error(f"There is no {what} {word!r}. {suggestion(word, names)}")
        return name

    def choice(self, *choices: str) -> str:
        word = self.text(" or ".join(map(repr, choices)))
        if (found := meant(word.replace(" ", "_").replace("-", "_"), choices)) is None:
            raise self.error(f"{word!r} is not a choice. {suggestion(word, choices)}")
        return found

    def _child(self, name: str, content: Any) -> Entry:
        if isinstance(content, Entry):  # that of a load case, which keeps its own key
            return content
        shown = name if name.isprintable() and len(name) < 60 else repr(name[:57])
        return Entry(content, f"{self.key}.{shown}" if self.key else shown)


def refuse(entries: Iterable[Entry], reason: str) -> None:
    """Raise for the first of these keys that the file has."""
    for entry in entries:
        if entry:
            raise entry.error(reason)
