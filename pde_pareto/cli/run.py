"""Compute the Pareto critical set of a problem file."""

import argparse
from contextlib import suppress
from pathlib import Path
from typing import Any

#: The keys of [covering] that have a flag.
_KEYS = ("method", "radius", "prove", "log", "trade_off", "starts")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", type=Path, help="a problem file")
    add_options(parser)


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", metavar="DIR", type=Path, help="the results folder (default: NAME-results)"
    )
    parser.add_argument(
        "--method",
        type=str.lower,
        choices=("exact", "superset", "boundary"),
        help="cover the critical set, a superset that allows for the model's error, or that "
        "one's boundary",
    )
    parser.add_argument(
        "--radius",
        metavar="R",
        type=_radius,
        help="half a box's width: 0.01, or by parameter, k=0.01,h=0.02",
    )
    parser.add_argument(
        "--log",
        metavar="NAMES",
        type=_log,
        help="parameters whose boxes are equal in log10, with a radius in decades: k,h or auto "
        "or none",
    )
    parser.add_argument(
        "--prove",
        action=argparse.BooleanOptionalAction,
        help="prove that no critical point is missed, whatever it takes, or never (default: "
        "where that is affordable)",
    )
    parser.add_argument(
        "--trade-off",
        metavar="T",
        type=_trade_off,
        help="the steepest trade-off between scaled objectives that is of interest, or inf",
    )
    parser.add_argument(
        "--starts",
        metavar="N",
        type=_count,
        help="how many local solves seek components (default: until they find no new ones)",
    )
    parser.add_argument("--full", action="store_true", help="skip the reduction")
    parser.add_argument("--resume", action="store_true", help="go on from DIR's checkpoint, if any")
    parser.add_argument("--no-plots", action="store_true", help="draw no pictures")


def main(arguments: argparse.Namespace) -> None:
    from pde_pareto.cli.pipeline import run_file

    run_file(
        arguments.file,
        arguments.out or Path(f"{arguments.file.stem}-results"),
        overrides(arguments),
        reduced=not arguments.full,
        resume=arguments.resume,
        plots=not arguments.no_plots,
    )


def overrides(arguments: argparse.Namespace) -> dict[str, Any]:
    """The entries of [covering] that the flags replace. None removes an entry."""
    given = {key: value for key in _KEYS if (value := getattr(arguments, key, None)) is not None}
    return given | ({"log": None} if given.get("log") == "none" else {})


def _log(text: str) -> str | list[str]:
    """
    >>> _log("Auto"), _log("k"), _log("k, h")
    ('auto', ['k'], ['k', 'h'])
    """
    if text.lower() in ("auto", "none"):
        return text.lower()
    if names := text.replace(",", " ").split():
        return names
    raise argparse.ArgumentTypeError("give auto, none, or parameters' names, as in k,h")


def _trade_off(text: str) -> float:
    with suppress(ValueError):
        if float(text) > 0:
            return float(text)
    raise argparse.ArgumentTypeError(f"give a positive number, as in 1000, or inf, not {text!r}")


def _count(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"give a whole number, as in 200, not {text!r}")
    return int(text)


def _radius(text: str) -> float | list[float] | dict[str, float]:
    """
    >>> _radius("0.1"), _radius("0.1,0.2"), _radius("k=0.1, h=0.2")
    (0.1, [0.1, 0.2], {'k': 0.1, 'h': 0.2})
    """
    pairs = [item.rpartition("=") for item in text.split(",")]
    try:
        numbers = [float(number) for _, _, number in pairs]
    except ValueError:
        numbers = [0.0]
    if not all(number > 0 for number in numbers):
        raise argparse.ArgumentTypeError(
            f"give positive numbers with a decimal point, as in 0.01 or k=0.01,h=0.02, not {text!r}"
        )
    if "=" in text:
        names = [name.strip() for name, _, _ in pairs]
        if "" in names or len(set(names)) < len(names):
            raise argparse.ArgumentTypeError(f"name each number, and none twice, unlike {text!r}")
        return dict(zip(names, numbers, strict=True))
    return numbers if len(numbers) > 1 else numbers[0]
