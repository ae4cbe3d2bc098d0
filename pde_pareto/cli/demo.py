"""Run a bundled problem; the paper's by default."""

import argparse
from importlib import import_module
from pathlib import Path

from pde_pareto import demos
from pde_pareto.cli import run
from pde_pareto.errors import ProblemError, suggestion


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "name", metavar="NAME", nargs="?", default="paper", help=", ".join(_sources())
    )
    run.add_options(parser)


def main(arguments: argparse.Namespace) -> None:
    sources, name = _sources(), arguments.name.lower().replace("-", "_")
    if name not in sources:
        raise ProblemError(f"There is no demo {arguments.name!r}. {suggestion(name, sources)}")
    if sources[name].suffix == ".toml":
        arguments.file = sources[name]
        run.main(arguments)
        return
    if run.overrides(arguments) or arguments.full or arguments.resume:
        raise ProblemError(
            f"The demo {name} is a script, which takes --out and --no-plots only. For other "
            f"settings, copy and edit {sources[name]}"
        )
    out = arguments.out or Path(f"{name}-results")
    _run_script(name, out, plots=not arguments.no_plots)


def _run_script(name: str, out: Path, *, plots: bool) -> None:
    from pde_pareto.runtime.locks import holding
    from pde_pareto.runtime.ranks import world

    script = import_module(f"pde_pareto.demos.{name}")
    with holding(out, world()):
        script.main(out, plots=plots)


def _sources() -> dict[str, Path]:
    """Of a script and a problem file with one name, the file sorts last and is taken."""
    paths = sorted(Path(demos.__file__).parent.glob("[a-z]*"))
    return {path.stem: path for path in paths if path.suffix in (".toml", ".py")}
