"""Run Python in other processes, alone or under a real mpirun."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

CLI = ["-m", "pde_pareto"]
ENVIRONMENT = {
    **os.environ,
    # Or a run with an empty cache would round otherwise, and leave a compiler running.
    "PDE_PARETO_COMPILE_FIRST": "1",
    # Open MPI refuses root, and more ranks than cores, unless told otherwise.
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


def command(*arguments, ranks=1):
    beside_python = shutil.which("mpirun", path=Path(sys.executable).parent)
    launcher = [beside_python or "mpirun", "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, sys.executable, *map(str, arguments)]


def python(*arguments, ranks=1, cwd=None, env=None, timeout=300):
    """A variable that is None in ``env`` is unset."""
    variables = ENVIRONMENT | (env or {})
    return subprocess.run(
        command(*arguments, ranks=ranks),
        cwd=cwd,
        env={name: value for name, value in variables.items() if value is not None},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=timeout,
    )
