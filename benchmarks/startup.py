"""Whole commands, with empty and warm caches, beside a script that only assembles the forms."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from harness import peak_bytes

from pde_pareto.runtime.compiling import FOREGROUND

BARE, DEMO, HELP = "bare dolfinx script", "`pde-pareto demo --no-plots`", "`pde-pareto --help`"
COMMANDS = {
    BARE: [Path(__file__).with_name("bare_dolfinx.py")],
    DEMO: ["-m", "pde_pareto", "demo", "--no-plots"],
    HELP: ["-m", "pde_pareto", "--help"],
}


def measure(quick):
    for arguments in COMMANDS.values():
        run(arguments)
    warm = table("warm", [BARE, DEMO, HELP], 1 if quick else 5)
    return table("empty", [BARE, DEMO], 1 if quick else 2) + warm


def table(caches, names, repeats):
    # In turns, so that a slow spell hits all alike.
    runs = [[run(COMMANDS[name], caches == "empty") for name in names] for _ in range(repeats)]
    least = [min(each) for each in zip(*runs, strict=True)]
    return [
        {
            "command": name,
            "caches": caches,
            "wall time, s": wall,
            "CPU time, s": cpu,
            "times the script": wall / least[0][0],
            "peak memory, MB": peak / 1e6,
        }
        for name, (wall, cpu, peak) in zip(names, least, strict=True)
    ]


def conclusions(rows):
    first, later = (row for row in rows if row["command"] == DEMO)
    return [
        f"With empty caches the demo takes {first['times the script']:.1f} times the script's "
        "time. The CPU time and memory leave out the process that compiles beside it.",
        f"With warm caches it takes {later['times the script']:.1f} times, and "
        f"{later['peak memory, MB']:.0f} MB.",
    ]


def run(arguments, empty_caches=False):
    """Wall time, CPU time and peak memory of a command, in an empty folder."""
    command = [sys.executable, *arguments]
    # Without its bytecode, a checkout is compiled on each start, and so is never warm.
    env = os.environ | {"PYTHONDONTWRITEBYTECODE": "", FOREGROUND: "" if empty_caches else "1"}
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        if empty_caches:  # of forms and of kernels
            env |= {"XDG_CACHE_HOME": folder, "NUMBA_CACHE_DIR": folder}
        start = time.perf_counter()
        with subprocess.Popen(
            command, cwd=folder, env=env, stdout=subprocess.DEVNULL, process_group=0
        ) as child:
            _, status, usage = os.wait4(child.pid, 0)
            wall = time.perf_counter() - start
            with suppress(ProcessLookupError):  # its compiler, which would slow the next run
                os.killpg(child.pid, signal.SIGKILL)
    if status:
        raise subprocess.CalledProcessError(os.waitstatus_to_exitcode(status), command)
    return wall, usage.ru_utime + usage.ru_stime, peak_bytes(usage)
