"""Validate a problem file, say whether to believe its model, and what a run would take."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", type=Path, help="a problem file")
    effort = parser.add_mutually_exclusive_group()
    effort.add_argument(
        "--quick", action="store_true", help="leave out the balance and the mesh's error"
    )
    effort.add_argument(
        "--thorough", action="store_true", help="estimate the mesh's error however large the mesh"
    )


def main(arguments: argparse.Namespace) -> None:
    import numpy as np

    from pde_pareto.cli.survey import survey
    from pde_pareto.fem.full_model import FullModel
    from pde_pareto.problem.credibility import balance, mesh_error
    from pde_pareto.problem.file import read
    from pde_pareto.results.text import for_terminal

    file = read(arguments.file)
    model = FullModel(file.problem, **file.solver)
    centre = (model.lower + model.upper) / 2
    designs = {"the centre": centre}
    if file.most_distorted is not None and not np.array_equal(file.most_distorted, centre):
        designs["the most distorted shape"] = file.most_distorted
    balances, estimate = [], None
    if not arguments.quick:
        balances = balance.balances(file.form, model, centre)
        most = None if arguments.thorough else mesh_error.AFFORDABLE
        estimate = mesh_error.estimate(arguments.file, file, model, designs, most)
    text = survey(file, model, designs, balances, estimate)
    doubts = estimate.warnings if estimate else []
    if file.geometry.ranks.rank == 0:
        verdict = "is valid, but its mesh is in doubt" if doubts else "is valid"
        print(for_terminal(f"{text}\n\n{arguments.file} {verdict}."), flush=True)
    if estimate:
        estimate.warn()  # last, where it is seen
