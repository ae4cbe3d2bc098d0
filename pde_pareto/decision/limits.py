"""Limits on objectives and parameters, read from text such as ``chip <= 80``."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from pde_pareto.errors import ProblemError, suggestion
from pde_pareto.model import Array

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_SIGN = r"<=|>=|<|>|≤|≥"
_BEFORE = re.compile(rf"\s*({NUMBER})\s*({_SIGN})")
_AFTER = re.compile(rf"({_SIGN})\s*({NUMBER})\s*$")


class Limit(NamedTuple):
    """``sign * (x[column] - bound) <= 0``, where x is the objectives and then the parameters."""

    name: str
    column: int
    sign: int
    bound: float

    def __str__(self) -> str:
        return f"{self.name} {'<=' if self.sign > 0 else '>='} {self.bound:.12g}"


def parse_limits(where: str | Iterable[str], names: Sequence[str]) -> list[Limit]:
    """The limits in one text or several. Of two equal names, the first is meant.

    >>> [str(limit) for limit in parse_limits("1 < fin width <= 2.5", ["mass", "fin width"])]
    ['fin width >= 1', 'fin width <= 2.5']
    """
    texts = list(where) if isinstance(where, Iterable) and not isinstance(where, str) else [where]
    if not all(isinstance(text, str) for text in texts) or isinstance(where, dict):
        raise ProblemError(f"A limit is a text such as '{names[0]} <= 80', not {where!r}.")
    return [limit for text in texts for limit in _parse(str(text), names)]


def excesses(values: Array, points: Array, limits: Sequence[Limit]) -> Array:
    """By how much each limit is exceeded, in the user's units, along the last axis."""
    columns = [*values.T, *points.T]
    rows = [limit.sign * (columns[limit.column] - limit.bound) for limit in limits]
    return np.reshape(rows, (len(limits), *values.shape[:-1])).T


def find_name(word: str, names: Sequence[str]) -> int | None:
    """The position of a name, which may be in quotes or have its accents composed otherwise."""
    known = [unicodedata.normalize("NFC", name).strip() for name in names]
    word = unicodedata.normalize("NFC", word).strip()
    for spelling in (word, word.strip("'\"")):
        if spelling in known:
            return known.index(spelling)
    return None


def _parse(text: str, names: Sequence[str]) -> list[Limit]:
    before, after = _BEFORE.match(text), _AFTER.search(text)
    # A name may itself start with "1 <" or end with "< 1", so each reading is tried.
    readings = [(None, after), (before, None), (before, after)]
    word = text
    for left, right in readings:
        if not (left or right):
            continue
        word = text[left.end() if left else 0 : right.start() if right else None]
        if (column := find_name(word, names)) is None:
            continue
        sides = [(-_sign(left[2]), float(left[1]))] if left else []
        sides += [(_sign(right[1]), float(right[2]))] if right else []
        if all(math.isfinite(bound) for _, bound in sides):
            return [Limit(names[column], column, sign, bound) for sign, bound in sides]
        raise ProblemError(f"The number in the limit {text!r} is too large. Give a finite one.")
    if before or after:
        raise ProblemError(
            f"The limit {text!r} is on {word.strip()!r}, which is no objective or parameter. "
            + suggestion(word.strip(), names)
        )
    raise ProblemError(
        f"Cannot read the limit {text!r}. Write a name, <= or >=, and a number with a decimal "
        f'point and no unit, such as "{names[0]} <= 80.5". In a shell, keep the quotes.'
    )


def _sign(symbol: str) -> int:
    return 1 if symbol[0] in "<≤" else -1
