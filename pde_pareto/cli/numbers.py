"""Numbers by name on the command line."""

import re

from pde_pareto.decision.limits import NUMBER, find_name
from pde_pareto.errors import ProblemError


def read_numbers(
    words: list[str], names: tuple[str, ...], option: str
) -> list[float] | dict[str, float]:
    """Numbers, or ``name=number`` pairs, parted by commas or blanks. Names may hold either."""
    text = " ".join(words)
    if re.fullmatch(rf"\s*{NUMBER}([\s,]+{NUMBER})*[\s,]*", text):
        numbers = [float(word) for word in re.findall(NUMBER, text)]
        if len(numbers) == len(names):
            return numbers
    # Split into name, number, name, number, and so on, and what is left over.
    *parts, rest = re.split(rf"=\s*({NUMBER})(?:[\s,]+|$)", text)
    if rest or not parts:
        raise ProblemError(
            f"Cannot read {option} {text!r}. Give one number for each of {', '.join(names)}, or "
            f"pairs such as '{names[0]}=2.5'. Numbers take a decimal point."
        )
    table: dict[str, float] = {}
    for word, number in zip(parts[::2], parts[1::2], strict=True):
        found = find_name(word, names)
        name = word.strip() if found is None else names[found]
        if name in table:
            raise ProblemError(f"{option} names {name!r} twice. Give it one number.")
        table[name] = float(number)
    return table
