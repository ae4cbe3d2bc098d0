"""Print the objectives, outputs and constraints of one design."""

import argparse
import json
import warnings
from pathlib import Path

from pde_pareto.errors import ProblemError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source",
        metavar="FILE|DIR",
        type=Path,
        help="a problem file, for the full model; or the folder of a run, for the reduced model "
        "with error bounds",
    )
    parser.add_argument(
        "--at",
        nargs="+",
        action="extend",
        required=True,
        metavar="VALUE",
        help="a value for each free parameter: k=1,h=2 or 1,2",
    )
    parser.add_argument("--json", action="store_true", help="print JSON, for scripts")


def main(arguments: argparse.Namespace) -> None:
    from pde_pareto.cli.numbers import read_numbers
    from pde_pareto.decision.evaluation import Evaluation
    from pde_pareto.model import per_name
    from pde_pareto.results.folder import read_results
    from pde_pareto.results.text import for_terminal
    from pde_pareto.results.verify import full_model, full_model_of
    from pde_pareto.runtime.ranks import world

    reduced, purpose = None, "This evaluation"
    if not arguments.source.exists():
        raise ProblemError(
            f"There is no {arguments.source}. Give a problem file, or the folder of a run."
        )
    if arguments.source.is_dir():
        with world().together():
            results = read_results(arguments.source)
        reduced = results.model
        model = reduced or full_model_of(results, None, purpose)
    else:
        model = full_model(arguments.source, purpose)
    names = model.parameter_names
    point = per_name(read_numbers(arguments.at, names, "--at"), names, "--at")
    for name, value, lower, upper in zip(names, point, model.lower, model.upper, strict=True):
        if not lower <= value <= upper:
            outside = f"{name} = {value:g} is outside its bounds, {lower:g} to {upper:g}."
            if reduced is not None:
                raise ProblemError(
                    f"{outside} The reduced model holds within them only: give the problem file "
                    "in place of the folder."
                )
            warnings.warn(outside, stacklevel=1)
    evaluation = Evaluation.of(model, point)
    if world().rank > 0:
        return
    kind = "full" if reduced is None else "reduced"
    if arguments.json:
        print(json.dumps(evaluation.as_dict() | {"model": kind}, indent=2, allow_nan=False))
    else:
        print(for_terminal(f"On the {kind} model\n{evaluation}"))
