"""Choose one design from a results folder: the knee, or by weights or a reference point."""

import argparse
import json
import warnings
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
        help='a limit on objectives, outputs or parameters, such as "chip <= 80" or "k + h <= 3"; '
        "may be repeated",
    )
    parser.add_argument(
        "--verify", action="store_true", help="solve the full model there, and export the state"
    )
    parser.add_argument(
        "--problem",
        type=Path,
        metavar="FILE",
        help="the problem file, if it has moved since the run",
    )
    parser.add_argument("--json", action="store_true", help="print JSON, for scripts")


def main(arguments: argparse.Namespace) -> None:
    from pde_pareto.cli.numbers import read_numbers
    from pde_pareto.decision.limits import parse_limits, symbols_of
    from pde_pareto.decision.picking import pick
    from pde_pareto.results.folder import read_results
    from pde_pareto.results.text import for_terminal
    from pde_pareto.results.verify import full_model_of, verify
    from pde_pareto.runtime.ranks import world

    if arguments.problem and not (arguments.verify or arguments.where):
        raise ProblemError("--problem is only of use with --verify or --where.")
    ranks = world()
    with ranks.together():
        results = read_results(arguments.folder)
    names = results.covering.objective_names
    if results.model is None and (arguments.where or not results.covering.converged.any()):
        # A run on the full model saves none, and the boxes alone cannot answer a new question.
        try:
            full = full_model_of(results, arguments.problem, "Optimising anew")
            results = results._replace(model=full)
        except ProblemError as error:
            if arguments.problem:
                raise
            if results.summary["problem_file"] is not None:
                warnings.warn(str(error), stacklevel=1)
    design = pick(
        results.covering,
        results.model,
        weights=arguments.weights and read_numbers(arguments.weights, names, "--weights"),
        reference=arguments.reference and read_numbers(arguments.reference, names, "--reference"),
        where=arguments.where,
    )
    design = results.completed(design)
    check = None
    if arguments.verify:
        limits = parse_limits(arguments.where, symbols_of(results.covering))
        check = verify(design, results, limits, arguments.problem)
    if ranks.rank > 0:
        return
    if arguments.json:
        data = design.as_dict() | {"verified": None}
        if check is not None:  # the full model has the last word
            data |= {"feasible": not check.broken, "verified": check.as_dict()}
        print(json.dumps(data, indent=2, allow_nan=False))
    else:
        print(for_terminal(str(design) if check is None else f"{design}\n{check}"))
