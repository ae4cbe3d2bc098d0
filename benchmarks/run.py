"""Run the benchmarks, and rewrite their tables in docs/performance.md.

A part is a module with ``measure(quick)``, which returns a table's rows as dicts, and
``conclusions(rows)``, which returns sentences. Each runs in a process of its own.
"""

import argparse
import os
import platform
import re
import subprocess
import sys
import time
from datetime import date
from importlib import import_module, metadata
from pathlib import Path

from harness import apart

from pde_pareto.continuation.capacity import memory
from pde_pareto.runtime.storage import atomically

PAGE = Path(__file__).parent.parent / "docs" / "performance.md"
PARTS = (
    "kernel",
    "methods",
    "proof",
    "generated",
    "suites",
    "picks",
    "offline",
    "kinds",
    "peers",
    "startup",
    "growth",
    "large",
    "throughput",
    "scaling",
)
#: The packages whose versions are stated beside a part's table, besides the usual ones.
PEERS = {"kernel": ["pymor"]} | dict.fromkeys(["suites", "kinds", "peers"], ("pymoo", "moocore"))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", metavar="PART", nargs="*", help=f"of {', '.join(PARTS)}; or all")
    parser.add_argument("--quick", action="store_true", help="try small sizes, and only print")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.parts if name not in PARTS]:
        parser.error(f"there is no part {unknown[0]!r}; choose from {', '.join(PARTS)}")
    failed = []
    for name in arguments.parts or PARTS:
        print(f"\n## {name}\n", flush=True)
        started = time.perf_counter()
        try:
            part = import_module(name)
            rows = apart(part.measure, arguments.quick)
        except (ImportError, subprocess.CalledProcessError) as error:
            cause = (
                f"{error}. `make bench` installs the peers"
                if type(error) is ModuleNotFoundError
                else "See above"
            )
            print(f"The part {name} failed, and keeps its old table. {cause}.", file=sys.stderr)
            failed.append(name)
            continue
        bullets = "\n".join(f"- {sentence}" for sentence in part.conclusions(rows))
        text = f"{table(rows)}\n\n{bullets}\n\n<sub>{setting(PEERS.get(name, []))}</sub>"
        print(f"{text}\n\nThis part took {time.perf_counter() - started:.0f} s.", flush=True)
        if not arguments.quick:
            page = replaced(PAGE.read_text(encoding="utf-8"), name, text)
            with atomically(PAGE) as scratch:
                scratch.write_text(page, encoding="utf-8")
    return f"Failed: {', '.join(failed)}" if failed else 0


def replaced(page, name, text):
    """The page with ``text`` between the markers of one part."""
    begin, end = f"<!-- begin {name} -->", f"<!-- end {name} -->"
    before, _, rest = page.partition(begin)
    if end not in rest:
        raise SystemExit(f"{PAGE} has no place for this table. Add the lines {begin} and {end}.")
    return f"{before}{begin}\n\n{text}\n\n{end}{rest.partition(end)[2]}"


def table(rows):
    columns = list(dict.fromkeys(column for row in rows for column in row))
    words = [any(isinstance(row.get(column), str) for row in rows) for column in columns]
    lines = [columns, ["---" if left else "--:" for left in words]]
    lines += [[cell(row.get(column), column) for column in columns] for row in rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def cell(value, column):
    """Counts in full, percentages to two decimals, and other figures to three digits."""
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, int):
        return f"{value:,}"
    if column.endswith("%"):
        return f"{value:.2f}"
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if rounded >= 100 else f"{rounded:#.3g}"


def setting(peers):
    info = Path("/proc/cpuinfo")
    models = re.findall(r"model name\s*: (.*)", info.read_text()) if info.exists() else []
    packages = [f"Python {platform.python_version()}", apart(solver_versions)]
    installed = {name.lower() for name in metadata.packages_distributions()}
    for name in ("numpy", "scipy", "numba", *peers):
        if name in installed:
            packages.append(f"{name} {metadata.version(name)}")
    return (
        f"{date.today()}. {models[0] if models else platform.processor()}, {os.cpu_count()} cores, "
        f"{memory() / 1e9:.0f} GB, {platform.system()}. {', '.join(packages)}."
    )


def solver_versions():
    from pde_pareto.fem.compat import MPI, PETSc, dolfinx

    petsc, (mpi, release) = PETSc.Sys.getVersion(), MPI.get_vendor()
    petsc, release = (".".join(map(str, numbers)) for numbers in (petsc, release))
    return f"dolfinx {dolfinx.__version__}, PETSc {petsc}, {mpi} {release}"


if __name__ == "__main__":
    sys.exit(main())
