"""From a problem file to its covering, on one core: as the mesh grows, in 3D, with nine parameters.

Forms and kernels are compiled beforehand. The unit of cost is one gradient of the full model on
the same mesh: a factorisation, or the set-up of multigrid, and the solves for all objectives.
"""

import re
import tempfile
import tomllib
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
from harness import CELLS, DEMOS, cover_paper, remeshed, timed

import pde_pareto as pp
from pde_pareto.model import Model

#: Cells of a built-in mesh, or the heat sink's mesh size in mm: for a trial run, and the real one.
CASES = [
    ("paper", [6, 6], CELLS[700]),
    ("paper", [80, 70], CELLS[10_000]),
    ("paper", [80, 70], CELLS[100_000]),
    ("heat_sink", 2.2, 0.72),
    ("thermal_block", [6, 6], [45, 45]),
]
EXACT = "exact method (extrapolated), s"


class Run(NamedTuple):
    full: "pp.FullModel"
    reduced: "pp.ReducedModel"
    covering: "pp.Covering"
    seconds: dict[str, float]


class Counting(Model):
    """Stands in for the full model, and counts the points that it is asked for, by order."""

    def __init__(self, full, reduced):
        for name in ("lower", "upper", "parameter_names", "objective_names", "batch", "survey"):
            setattr(self, name, getattr(full, name))
        self.reduced, self.points = reduced, Counter()

    def jet(self, u, order):
        self.points[order] += len(u)
        return self.reduced.jet(u, order)


def measure(quick):
    return [row(case[0], warm_run(*case)) for case in CASES[: 2 if quick else None]]


def conclusions(rows):
    first, *_, last = papers = [row for row in rows if row["problem"] == "paper"]
    largest = [papers[-1], *(row for row in rows if row["problem"] == "heat_sink")]
    return [
        *(
            f"From file to {'a proved' if row['proved'] == 'yes' else 'an unproved'} covering, "
            f"{row['problem']} costs {row['in full gradients']:.0f} full gradients at "
            f"{row['unknowns']:,} unknowns."
            for row in largest
        ),
        f"At {last['unknowns']:,} unknowns that is {last['times as fast']:,.0f} times as fast as "
        f"the exact method. The covering takes {last['covering, s'] / first['covering, s']:.1f} "
        f"times as long as at {first['unknowns']:,}.",
    ]


def warm_run(name, trial, size):
    with tempfile.TemporaryDirectory() as folder:
        make = heat_sink if name == "heat_sink" else remeshed
        # A small mesh has other compiler flags and kernels, so the trial is like the real one.
        path = make(name, trial, folder)
        run(path)
        return run(make(name, size, folder))


def heat_sink(name, size, folder):
    import gmsh

    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.open(str(DEMOS / "meshes" / f"{name}.geo"))
    for option, value in {"MeshSizeMax": size, "Algorithm3D": 10, "Binary": 1}.items():
        gmsh.option.setNumber(f"Mesh.{option}", value)
    gmsh.model.mesh.generate(3)
    gmsh.write(str(Path(folder, f"{name}.msh")))
    gmsh.finalize()
    path = Path(folder, f"{name}.toml")
    text = Path(__file__).with_name(path.name).read_text()
    path.write_text(re.sub(r"file = .*", f'file = "{name}.msh"', text))
    return path


def run(path):
    options = tomllib.loads(path.read_text()).get("covering", {})
    full, assembly = timed(pp.FullModel.from_file, path)
    reduced, reduction = timed(pp.reduce, full, **options)
    covering, online = timed(pp.cover, reduced, **options)
    times = {"reading and assembly, s": assembly, "reduction, s": reduction, "covering, s": online}
    return Run(full, reduced, covering, times)


def row(name, run):
    full, total = run.full, sum(run.seconds.values())
    proved = run.covering.complete and run.reduced.guarantees.proved
    result = {
        "problem": name,
        "unknowns": full.system.unknowns,
        "basis functions": run.reduced.size,
        "factorisations": full.system.factorisations,
        "boxes": len(run.covering),
        "proved": "yes" if proved else "no",
        **run.seconds,
        "in full gradients": total / cost(full, 1),
    }
    if name == "paper":
        counting = Counting(full, run.reduced)
        cover_paper(counting)
        exact = sum(count * cost(full, order) for order, count in counting.points.items())
        result |= {EXACT: exact, "times as fast": exact / total}
    return result


def cost(full, order):
    """Seconds a point for derivatives up to an order, in batches as large as the method's."""
    shape = (5, min(full.batch, 64), len(full.lower))
    batches = np.random.default_rng(0).uniform(full.lower, full.upper, shape)
    return np.median([timed(full.jet, u, order)[1] / len(u) for u in batches])
