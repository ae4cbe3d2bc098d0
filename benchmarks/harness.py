"""What the parts share: the paper's problem, clocks, and calls in a process of their own."""

import inspect
import json
import os
import re
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from importlib import import_module
from pathlib import Path

import pde_pareto as pp
from pde_pareto.runtime.launch import THREAD_VARIABLES
from pde_pareto.runtime.ranks import world

DEMOS = Path(__file__).parent.parent / "demos"
#: The [covering] table of paper.toml.
RADIUS, EPSILON = 2.5 / 2**9, (0.03, 0.03, 0.01, 0.01)
#: Cells of the paper's mesh, by about the number of unknowns.
CELLS = {700: [33, 20], 10_000: [128, 77], 100_000: [408, 244], 1_000_000: [1290, 774]}
ENVIRONMENT = {
    **os.environ,
    **dict.fromkeys(THREAD_VARIABLES, "1"),
    # Open MPI refuses more ranks than cores, unless told otherwise.
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


def apart(function, *arguments, ranks=1):
    """The result of a call in new processes, on one thread each. Both ways, data go as JSON.

    A process that has started MPI, as dolfinx does, cannot call this with several ranks.
    """
    mpirun = shutil.which("mpirun", path=Path(sys.executable).parent) or "mpirun"
    launcher = [mpirun, "-n", str(ranks)] if ranks > 1 else []
    call = [Path(inspect.getfile(function)).stem, function.__name__, json.dumps(arguments)]
    with tempfile.TemporaryDirectory() as folder:
        result = Path(folder, "result.json")
        command = [*launcher, sys.executable, __file__, *call, result]
        subprocess.run(command, env=ENVIRONMENT, stdin=subprocess.DEVNULL, check=True)
        return json.loads(result.read_text())


def remeshed(name, cells, folder):
    """A copy of a demo's problem file, with another mesh."""
    path = Path(folder, f"{name}.toml")
    path.write_text(re.sub(r"cells = .*", f"cells = {cells}", (DEMOS / path.name).read_text()))
    return path


def reduce_paper(full, epsilon=EPSILON):
    return pp.reduce(full, epsilon=epsilon, radius=RADIUS, constrained=False)


def cover_paper(model, radius=RADIUS, **options):
    return pp.cover(model, radius=radius, constrained=False, **options)


def save_reduced_paper(path):
    reduce_paper(pp.FullModel.from_file(DEMOS / "paper.toml")).save(path)


def timed(function, *arguments, **options):
    """The result of a call, and its CPU time."""
    start = time.process_time()
    result = function(*arguments, **options)
    return result, time.process_time() - start


def seconds(function, repeats=7):
    """The least CPU time of several runs, which leaves out compilation."""
    return min(timed(function)[1] for _ in range(repeats))


def peak_bytes(usage=None):
    """The largest resident size so far, of this process by default."""
    usage = usage or resource.getrusage(resource.RUSAGE_SELF)
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


if __name__ == "__main__":
    module, name, given, path = sys.argv[1:]
    answer = getattr(import_module(module), name)(*json.loads(given))
    if world().rank == 0:
        Path(path).write_text(json.dumps(answer, default=lambda number: number.tolist()))
