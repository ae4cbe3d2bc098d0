"""The paper's problem with a million unknowns on two ranks, from its file to a results folder.

It is ``pde-pareto run --no-plots``, with a partitioned mesh. Times are wall times. Memory is the
sum of the two ranks' peaks.
"""

import io
import json
import tempfile
import time
from contextlib import redirect_stdout
from pathlib import Path

from harness import CELLS, apart, peak_bytes, remeshed

from pde_pareto.cli.main import main
from pde_pareto.runtime.ranks import world


def measure(quick):
    with tempfile.TemporaryDirectory() as folder:
        for cells in [CELLS[10_000]] + [CELLS[1_000_000]] * (not quick):  # the first one compiles
            result = apart(row, str(remeshed("paper", cells, folder)), ranks=2)
    return [{"unknowns": (cells[0] + 1) * (cells[1] + 1)} | result]


def conclusions(rows):
    (row,) = rows
    return [f"That is {1e6 * row['peak memory, GB'] / row['unknowns']:.1f} kB an unknown."]


def row(path):
    out, start = Path(path).parent / "results", time.perf_counter()
    with redirect_stdout(io.StringIO()):
        if status := main(["run", path, "--out", str(out), "--no-plots"]):
            raise SystemExit(status)
    wall, peak = time.perf_counter() - start, world().sum(peak_bytes())
    summary = json.loads((out / "summary.json").read_text())
    return {
        "basis functions": summary["basis_size"],
        "boxes": summary["boxes"],
        **{f"{phase}, s": time for phase, time in summary["seconds"].items()},
        "wall time, s": wall,
        "peak memory, GB": peak / 1e9,
    }
