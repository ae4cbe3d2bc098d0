"""Choose one design from a results folder: the knee, or by weights or a reference point."""

import argparse
import json
import re
from pathlib import Path

from pde_pareto.errors import ProblemError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", type=Path, help="the folder of a run")
    rule = parser.add_mutually_exclusive_group()
    rule.add_argument(
        "--knee", action="store_true", help="the best compromise of all objectives (the default)"
    )
    rule.add_argument(
        "--weights",
        nargs="+",
        metavar="W",
        help="how much each objective's range over the front counts: 2,1 or chip=2,price=1",
    )
    rule.add_argument(
        "--reference",
        nargs="+",
        metavar="VALUE",
        help="objective values to aim for: 75,3 or chip=75,price=3",
    )
    parser.add_argument(
        "--where",
        action="append",
        default=[],
        metavar="LIMIT",
        help='a limit on an objective or parameter, such as "chip <= 80"; may be repeated',
    )
    parser.add_argument(
        "--verify", action="store_true", help="solve the full model there, and export the state"
    )
    parser.add_argument(
        "--problem",
        type=Path,
        metavar="FILE",
        help="the problem file for --verify, if it has moved",
    )
    parser.add_argument("--json", action="store_true", help="print JSON, for scripts")


def main(arguments: argparse.Namespace) -> None:
    from pde_pareto.decision.limits import parse_limits
    from pde_pareto.decision.picking import pick
    from pde_pareto.results.folder import read_results
    from pde_pareto.results.text import for_terminal
    from pde_pareto.results.verify import verify
    from pde_pareto.runtime.ranks import world

    if arguments.problem and not arguments.verify:
        raise ProblemError("--problem is only of use with --verify.")
    ranks = world()
    with ranks.together():
        results = read_results(arguments.folder)
    names = results.covering.objective_names
    design = pick(
        results.covering,
        results.model,
        weights=_numbers(arguments.weights, names, "--weights"),
        reference=_numbers(arguments.reference, names, "--reference"),
        where=arguments.where,
    )
    design = results.completed(design)
    check = None
    if arguments.verify:
        limits = parse_limits(arguments.where, names + design.parameter_names)
        check = verify(design, results, limits, arguments.problem)
    if ranks.rank > 0:
        return
    if arguments.json:
        verified = None if check is None else check.as_dict()
        print(json.dumps(design.as_dict() | {"verified": verified}, indent=2, allow_nan=False))
    else:
        print(for_terminal(str(design) if check is None else f"{design}\n{check}"))


def _numbers(
    words: list[str] | None, names: tuple[str, ...], option: str
) -> list[float] | dict[str, float] | None:
    """Numbers, or ``name=number`` pairs, parted by commas or blanks. Names may hold either."""
    from pde_pareto.decision.limits import NUMBER, find_name

    if words is None:
        return None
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
