"""One covering shared by two ranks, against two serial coverings that run at the same time.

The serial ones compete for memory and caches as the ranks do. Each covering is made as in
``pde-pareto run``: with its proof, if the model has a bound, and without gathering the boxes.
The two ways take turns, and the times are the least wall times of each. This needs two idle cores.
"""

import time
from pathlib import Path

import numpy as np
from harness import DEMOS, RADIUS, apart, cover_paper, reduce_paper

import pde_pareto as pp
from pde_pareto.runtime.ranks import world

HEAT_SINK = Path(__file__).with_name("heat_sink.toml")
#: A name, whether it is the paper's problem, whether that is reduced, and the boxes on an axis.
CASES = [
    ("paper, full model", True, False, 160),
    ("heat sink, reduced model", False, True, 400),
    ("paper, reduced model", True, True, 4500),
]
TURNS = 3
THROUGHPUT = "throughput, %"


def measure(quick):
    turns, shrink = (1, 6) if quick else (TURNS, 1)
    return [
        {"covering": name} | apart(row, paper, reduced, boxes // shrink, turns, ranks=2)
        for name, paper, reduced, boxes in CASES
    ]


def conclusions(rows):
    shares = ", ".join(f"{row[THROUGHPUT]:.0f}% ({row['covering']})" for row in rows)
    return [f"Of the throughput of two serial runs, two ranks reach {shares}."]


def row(paper, reduced, boxes, turns):
    from mpi4py import MPI

    model, ranks = pp.FullModel.from_file(DEMOS / "paper.toml" if paper else HEAT_SINK), world()
    if paper:
        cover, radius = cover_paper, RADIUS * 256 / boxes
        model = reduce_paper(model) if reduced else model
    else:
        cover, radius = pp.cover, (model.upper - model.lower) / (2 * boxes)
        model = pp.reduce(model, radius=radius)
        model.begun = None  # the covering that the greedy began would spare one run its work

    def wall_time(radius, comm):
        ranks.comm.Barrier()
        start = time.perf_counter()
        count = cover(model, radius=radius, comm=comm, gather=False).count()
        return count, ranks.gather(np.array([time.perf_counter() - start]))

    ways = MPI.COMM_SELF, MPI.COMM_WORLD
    for comm in ways:
        wall_time(8 * radius, comm)  # which compiles
    counts, times = zip(*(wall_time(radius, a) for _ in range(turns) for a in ways), strict=True)
    if len(set(counts)) > 1:
        raise RuntimeError(f"One rank found {counts[0]} boxes, and two found {counts[1]}.")
    serial, shared = min(times[::2], key=np.mean), min(times[1::2], key=np.mean)
    return {
        "boxes": counts[0],
        "two serial runs at once, s": serial.mean(),
        "slower over faster": serial.max() / serial.min(),
        "one run on two ranks, s": shared.mean(),
        THROUGHPUT: 100 * serial.mean() / (2 * shared.mean()),
    }
