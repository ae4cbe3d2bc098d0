"""The former name of shelf.py, for the scripts that import it. The demo is now bracket.toml."""

from pathlib import Path

from pde_pareto.demos.shelf import *  # noqa: F403
from pde_pareto.demos.shelf import main

if __name__ == "__main__":
    main(Path("bracket-results"))
