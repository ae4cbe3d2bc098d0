"""Limits on a pick, read from text such as ``chip <= 80`` or ``mass / k < 2 and h == 1``."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from pde_pareto.errors import ProblemError, suggestion
from pde_pareto.expressions.parser import parse_condition
from pde_pareto.expressions.tree import Expression, number, symbol
from pde_pareto.model import Array

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_SIGN = r"<=|>=|==|<|>|≤|≥"
_BEFORE = re.compile(rf"\s*({NUMBER})\s*({_SIGN})")
_AFTER = re.compile(rf"({_SIGN})\s*({NUMBER})\s*$")
_QUOTED = re.compile(r"""'[^']+'|"[^"]+\"""")
_SIGNS = {"le": "<=", "lt": "<=", "ge": ">=", "gt": ">=", "eq": "=="}
_MIRRORED = {"<=": ">=", ">=": "<=", "==": "=="}


class Named(Protocol):
    """A model or a covering."""

    @property
    def objective_names(self) -> tuple[str, ...]: ...
    @property
    def output_names(self) -> tuple[str, ...]: ...
    @property
    def parameter_names(self) -> tuple[str, ...]: ...


class Limit(NamedTuple):
    """``left sign right``, where the sign is <=, >= or ==."""

    left: Expression
    sign: str
    right: Expression

    @property
    def excess(self) -> Expression:
        """At most zero where the limit holds; for an equality, zero."""
        return self.right - self.left if self.sign == ">=" else self.left - self.right

    @property
    def subject(self) -> str | None:
        """The name, if the limit compares just that with a number."""
        return self.left.name if self.left.name and self.right.value is not None else None

    def __str__(self) -> str:
        right = self.right if self.right.value is None else f"{self.right.value:.12g}"
        return f"{self.left} {self.sign} {right}"


def symbols_of(source: Named) -> list[str]:
    """One for each objective, output and parameter. Of equal names, the first is meant."""
    symbols: list[str] = []
    for name in (*source.objective_names, *source.output_names, *source.parameter_names):
        while name in symbols:
            name = f"[{name}]"
        symbols.append(name)
    return symbols


def parse_limits(where: str | Iterable[str], names: Sequence[str]) -> list[Limit]:
    """The limits in one text or several.

    >>> [*map(str, parse_limits("1 < fin width <= 2.5 and 3 > 2*mass", ["mass", "fin width"]))]
    ['fin width >= 1', 'fin width <= 2.5', '2*mass <= 3']
    """
    texts = list(where) if isinstance(where, Iterable) and not isinstance(where, str) else [where]
    if not all(isinstance(text, str) for text in texts) or isinstance(where, dict):
        raise ProblemError(f"A limit is a text such as '{names[0]} <= 80', not {where!r}.")
    limits = [limit for text in texts for limit in _parse(str(text), names)]
    return list({str(limit): limit for limit in limits}.values())


def excesses(limits: Sequence[Limit], symbols: Sequence[str], columns: Array) -> Array:
    """(B, limits): by how much each is exceeded, given (B, symbols). Infinity if undefined."""
    values = dict(zip(symbols, columns.T, strict=True))
    result = np.empty((len(columns), len(limits)))
    for column, limit in zip(result.T, limits, strict=True):
        excess = limit.excess.evaluate(values)
        column[:] = np.where(
            np.isnan(excess), np.inf, abs(excess) if limit.sign == "==" else excess
        )
    return result


def find_name(word: str, names: Sequence[str]) -> int | None:
    """The position of a name, which may be in quotes or have its accents composed otherwise."""
    known = [unicodedata.normalize("NFC", name).strip() for name in names]
    word = unicodedata.normalize("NFC", word).strip()
    for spelling in (word, word.strip("'\"")):
        if spelling in known:
            return known.index(spelling)
    return None


def _parse(text: str, names: Sequence[str]) -> list[Limit]:
    if limits := _plain(text, names):
        return limits
    if len(parts := re.split(r"\sand\s", text)) > 1:
        plain = [_plain(part, names) for part in parts]
        if any(plain) and all(part.count("(") == part.count(")") for part in parts):
            return [
                a for b, part in zip(plain, parts, strict=True) for a in b or _parse(part, names)
            ]
    word = _AFTER.sub("", _BEFORE.sub("", text, count=1)).strip()
    if word != text.strip() and re.fullmatch(r"[^\W\d][\w ]*", word):
        raise ProblemError(
            f"The limit {text!r} is on {word!r}, which is no objective, output or parameter. "
            + suggestion(word, names)
        )
    try:
        return _formula(text, names)
    except ProblemError as error:
        raise ProblemError(
            f'{error} A limit compares names or formulas, as in "{names[0]} <= 80.5". Numbers '
            "take a decimal point and no unit. In a shell, keep the quotes."
        ) from None


def _plain(text: str, names: Sequence[str]) -> list[Limit]:
    """A name of any spelling, with a number on one side or both. Empty if it is not that."""
    before, after = _BEFORE.match(text), _AFTER.search(text)
    # A name may itself start with "1 <" or end with "< 1", so each reading is tried.
    for left, right in (None, after), (before, None), (before, after):
        word = text[left.end() if left else 0 : right.start() if right else None]
        if not (left or right) or (column := find_name(word, names)) is None:
            continue
        sides = [(_MIRRORED[_sign(left[2])], float(left[1]))] if left else []
        sides += [(_sign(right[1]), float(right[2]))] if right else []
        if all(math.isfinite(bound) for _, bound in sides):
            return [Limit(symbol(names[column]), sign, number(bound)) for sign, bound in sides]
        raise ProblemError(f"The number in the limit {text!r} is too large. Give a finite one.")
    return []


def _formula(text: str, names: Sequence[str]) -> list[Limit]:
    """Within a formula, a name that is not a single word stands in quotes."""
    quoted: dict[str, Expression] = {}

    def hide(match: re.Match[str]) -> str:
        if (column := find_name(match[0], names)) is None:
            raise ProblemError(f"{match[0]} is not known. {suggestion(match[0][1:-1], names)}")
        quoted[word := f"quoted_name_{column}"] = symbol(names[column])
        return word

    conditions, limits = [parse_condition(_QUOTED.sub(hide, text), [*names, *quoted])], []
    while conditions:
        condition = conditions.pop()
        if condition.operation == "and":
            conditions += condition.operands[::-1]
            continue
        if not condition.symbols:
            raise ProblemError(f"The limit {text!r} names nothing that a design could change.")
        if condition.operation not in _SIGNS:
            raise ProblemError(
                f"The limit {text!r} has `or`, `not` or `!=`. Pick once for each alternative."
            )
        left, right = (side.substitute(quoted) for side in condition.operands)
        sign = _SIGNS[condition.operation]
        limits.append(
            Limit(left, sign, right) if left.symbols else Limit(right, _MIRRORED[sign], left)
        )
    return limits


def _sign(text: str) -> str:
    return "==" if text == "==" else "<=" if text[0] in "<≤" else ">="
