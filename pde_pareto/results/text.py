"""Users' names and numbers as text that no medium takes for markup."""

import sys
import textwrap
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

from pde_pareto.decision.printing import printable


def for_terminal(text: str) -> str:
    """Text with the characters that standard output cannot encode spelled as escapes."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def for_spreadsheet(name: str) -> str:
    """A CSV cell that is never run as a formula, whichever separator the reader assumes.

    >>> print(for_spreadsheet("=1+1"), for_spreadsheet("a,b"), for_spreadsheet("mass"))
    '=1+1 "a,b" mass
    """
    parts = printable(name).split(";")
    risky = [unicodedata.normalize("NFKC", part).lstrip(' "')[:1] for part in parts]
    cell = ";".join(
        f"'{part}" if first in ("=", "+", "-", "@") else part
        for part, first in zip(parts, risky, strict=True)
    )
    return '"' + cell.replace('"', '""') + '"' if set(cell) & set(',;"') else cell


def distinct(names: list[str]) -> list[str]:
    """Column names without repeats: an objective may be named as a parameter or a label is.

    >>> distinct(["k", "k", "component"])
    ['k', 'k_', 'component']
    """
    result: list[str] = []
    for name in names:
        while name in result:
            name += "_"
        result.append(name)
    return result


def with_unit(name: str, unit: str | None) -> str:
    """A name as the title of an axis or a column.

    >>> with_unit("mass", "kg"), with_unit("ribs", None)
    ('mass [kg]', 'ribs')
    """
    return f"{name} [{unit}]" if unit else name


def titles(names: Iterable[str], units: Mapping[str, str]) -> list[str]:
    return [with_unit(name, units.get(name)) for name in names]


def quantity(number: float, unit: str) -> str:
    """
    >>> quantity(69.8312, "degC"), quantity(2.35e8, "Pa"), quantity(0.5, "")
    ('69.83 degC', '2.35e+08 Pa', '0.5')
    """
    return f"{number:.4g} {unit}".rstrip()


def assignments(numbers: Mapping[str, float], units: Mapping[str, str] | None = None) -> str:
    """
    >>> assignments({"k": 1.23456, "h": 2}, {"h": "m"})
    'k = 1.235, h = 2 m'
    """
    texts = (f"{a} = {quantity(b, (units or {}).get(a, ''))}" for a, b in numbers.items())
    return printable(", ".join(texts))


def filled(text: str, width: int, **options: Any) -> str:
    """``textwrap.fill`` that keeps each ``name = value`` on one line."""
    glued = "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}"
    lines = textwrap.fill(text.replace(" = ", glued), width, break_on_hyphens=False, **options)
    return lines.replace(glued, " = ")


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """
    >>> counted(1200, "box", "boxes"), counted(1, "component")
    ('1,200 boxes', '1 component')
    """
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"
