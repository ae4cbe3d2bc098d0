"""Users' names and numbers as text that no medium takes for markup."""

import re
import sys
import textwrap
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

from pde_pareto.decision.printing import printable

_ASSIGNED = re.compile(r" = (\S+ [^,=]{1,12}(?=,|$))?")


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


def engineering(number: float) -> str:
    """All digits of a number that the user gave, with a power of ten that is a multiple of three.

    >>> engineering(70), engineering(2.35e8), engineering(-5e-5)
    ('70', '235e6', '-50e-6')
    """
    exponent = int(f"{number:e}".partition("e")[2] or 0)
    power = 0 if -4 <= exponent < 6 else exponent - exponent % 3
    return f"{number / 10.0**power:.12g}" + f"e{power}" * bool(power)


def assignments(numbers: Mapping[str, float], units: Mapping[str, str] | None = None) -> str:
    """
    >>> assignments({"k": 1.23456, "h": 2}, {"h": "m"})
    'k = 1.235, h = 2 m'
    """
    texts = (f"{a} = {quantity(b, (units or {}).get(a, ''))}" for a, b in numbers.items())
    return printable(", ".join(texts))


def filled(text: str, width: int, **options: Any) -> str:
    """``textwrap.fill`` that keeps each ``name = value`` on one line, with a short unit.

    >>> print(filled("k = 1 W/(m K), h = 2 W/(m K)", 24))
    k = 1 W/(m K),
    h = 2 W/(m K)
    """
    glue = "\0"  # which no printable text holds
    glued = _ASSIGNED.sub(lambda found: found[0].replace(" ", glue), text)
    return textwrap.fill(glued, width, break_on_hyphens=False, **options).replace(glue, " ")


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """
    >>> counted(1200, "box", "boxes"), counted(1, "component")
    ('1,200 boxes', '1 component')
    """
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"
