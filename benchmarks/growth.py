"""Strategy 1 on the paper's reduced model, with ten times the boxes in each row.

Each row is a new process, and its times are CPU times, the less of two runs. Bytes are the rise of
the peak resident memory during ``pp.cover``, the result included. The last two columns are labels
that are computed on first use, and that ``pde-pareto run`` always asks for.
"""

import itertools
import tempfile

from harness import RADIUS, apart, cover_paper, peak_bytes, save_reduced_paper, timed

import pde_pareto as pp

#: Radii as fractions of the paper's, for 100,000 boxes to 10 million.
DIVISORS = (2.5, 2.5 * 10**0.5, 25.1)
NONDOMINATED = "then `nondominated`, s"


def measure(quick):
    with tempfile.TemporaryDirectory() as folder:
        apart(save_reduced_paper, path := f"{folder}/reduced.h5")
        apart(row, path, RADIUS)  # a compiler's memory would hide the covering's
        rows = [apart(row, path, RADIUS / divisor) for divisor in DIVISORS[: 2 if quick else None]]
    for small, large in itertools.pairwise(rows):
        large["time for ten times the boxes"] = 10 * large["µs a box"] / small["µs a box"]
    return rows


def conclusions(rows):
    worst, last = max(row["time for ten times the boxes"] for row in rows[1:]), rows[-1]
    return [
        f"Ten times the boxes take at most {worst:.1f} times the time.",
        f"At {last['boxes']:,} boxes, `nondominated` takes "
        f"{last[NONDOMINATED] / last['time, s']:.2f} times as long as the covering.",
    ]


def row(path, radius):
    reduced = pp.ReducedModel.load(path)
    cover_paper(reduced, 4 * RADIUS)
    before, times = peak_bytes(), []
    for turn in range(2):
        covering, time = timed(cover_paper, reduced, radius)
        if not turn:
            boxes, used = len(covering), peak_bytes() - before
        labels = [timed(getattr, covering, name)[1] for name in ("component", "nondominated")]
        times.append([time, *labels])
        del covering
    time, component, nondominated = map(min, zip(*times, strict=True))
    return {
        "boxes": boxes,
        "time, s": time,
        "µs a box": 1e6 * time / boxes,
        "time for ten times the boxes": None,
        "peak bytes a box": used / boxes,
        "then `component`, s": component,
        NONDOMINATED: nondominated,
    }
