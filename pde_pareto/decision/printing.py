"""Names and numbers as a design prints them."""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence

import numpy as np

from pde_pareto.model import Array, Model


def printable(name: str) -> str:
    r"""A name on one line, without control characters.

    >>> printable("a\tb")
    'a\\tb'
    """
    return "".join(
        c.encode("unicode_escape").decode() if unicodedata.category(c) in ("Cc", "Cs") else c
        for c in name
    )


def by_name(names: Sequence[str], numbers: Array) -> dict[str, float | None]:
    """Numbers for JSON, which has neither NaN nor infinity."""
    pairs = zip(names, numbers.tolist(), strict=True)
    return {name: number if math.isfinite(number) else None for name, number in pairs}


def with_bar(value: float, error: float) -> str:
    """The bar takes in the rounding of the value and is rounded up, so it holds as printed.

    >>> with_bar(1.23456749, 2.5e-8), with_bar(0.5, 0.0)
    ('1.234567 +/- 5.2e-07', '0.5')
    """
    text = f"{value + 0.0:.7g}"  # no "-0"
    if not error:
        return text
    bar = error + abs(value - float(text))
    if math.isfinite(bar):
        unit = 10.0 ** (math.floor(math.log10(bar)) - 1)
        bar = math.ceil(bar / unit) * unit
    return f"{text} +/- {bar:.2g}"


def cells(values: Array, errors: Array | None = None) -> list[str]:
    return list(map(with_bar, values, np.zeros(len(values)) if errors is None else errors))


def quantities(
    title: str,
    names: Sequence[str],
    values: Array,
    errors: Array | None,
    units: Mapping[str, str],
    places: Mapping[str, Array],
) -> tuple[str, Sequence[str], list[str]]:
    """A part for ``sections``: each value with its bar and unit, and a peak with its place.

    >>> quantities("Outputs", ["chip"], np.ones(1), None, {"chip": "K"}, {"chip": np.ones(2)})
    ('Outputs', ['chip'], ['1 K, at (1, 1)'])
    """
    texts = []
    for name, text in zip(names, cells(values, errors), strict=True):
        text += f" {printable(units[name])}" if units.get(name) else ""
        if name in places:
            place = np.where(abs(places[name]) > 1e-12 * abs(places[name]).max(), places[name], 0)
            text += f", at ({', '.join(f'{x:.4g}' for x in place)})"
        texts.append(text)
    return title, names, texts


def sections(*parts: tuple[str, Sequence[str], Sequence[str]]) -> list[str]:
    """Lines for each title, names and their cells, in two columns. Empty parts are left out.

    >>> sections(("Outputs", ["a", "long"], ["1", "2"]), ("Constraints", [], []))
    ['Outputs', '  a     1', '  long  2']
    """
    width = max(len(printable(name)) for _, names, _ in parts for name in names)
    lines = []
    for title, names, texts in parts:
        rows = zip(map(printable, names), texts, strict=True)
        lines += [title] * bool(names) + [f"  {name:<{width}}  {text}" for name, text in rows]
    return lines


def condition_names(model: Model) -> list[str]:
    """The constraints' names, but for both rows of an equality the one name that it was given."""
    names = list(model.constraint_names)
    for first, second in model.equalities:
        names[first] = names[second] = re.sub(r" \(upper\)$|, upper(?=\)$)", "", names[first])
    return names


def listed(names: Sequence[str]) -> str:
    """
    >>> listed(["a"]), listed(["a", "b", "c"])
    ('a', 'a, b and c')
    """
    return printable(" and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]])))
