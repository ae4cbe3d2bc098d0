"""Write a commented problem file to start from, with a mesh's own region and face names."""

import argparse
from pathlib import Path

from pde_pareto.errors import ProblemError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "mesh", metavar="MESH", type=Path, nargs="?", help="a mesh file (default: a square)"
    )
    parser.add_argument(
        "--out", metavar="FILE", type=Path, help="default: MESH's name with .toml, or problem.toml"
    )
    parser.add_argument(
        "--elasticity", action="store_true", help="for elasticity in place of heat conduction"
    )


def main(arguments: argparse.Namespace) -> None:
    import shlex

    from pde_pareto.problem.file import mesh_ranks
    from pde_pareto.problem.template import template
    from pde_pareto.results.text import for_terminal
    from pde_pareto.runtime.storage import writing

    mesh, ranks = arguments.mesh, mesh_ranks()
    if mesh and mesh.suffix == ".toml":
        raise ProblemError(f"init takes a mesh. To name the file that it writes: --out {mesh}")
    if mesh and not mesh.is_file():
        raise ProblemError(f"There is no mesh file {mesh}. Check the path.")
    out = arguments.out or Path(f"{mesh.stem if mesh else 'problem'}.toml")
    text = template(mesh, out.parent, ranks, elastic=arguments.elasticity)
    with ranks.together():
        if ranks.rank == 0:
            with writing(out):
                if out.exists():
                    raise ProblemError(f"{out} exists already. Choose another name with --out.")
                out.parent.mkdir(parents=True, exist_ok=True)
                out.write_text(text, encoding="utf-8")
            check = f"pde-pareto check {shlex.quote(str(out))}"
            print(for_terminal(f"Wrote {out}. Put in your own data, then: {check}"))
