"""Counts that need no idle core for each rank, and from them an estimate of where scaling ends.

The paper's stored reduced model is covered and its results are written, as ``pde-pareto run
--no-plots`` does after the reduction, under a real ``mpirun``. Tests, rounds and bytes sent are
those of ``covering.statistics``. Memory is the most that a rank has allocated at one time, as
``tracemalloc`` counts it from the covering's start until the files are written. Libraries come on
top. The first rank also makes the report, whose size is limited.

The limits are an estimate for the covering alone, not measured on a cluster: the most ranks that
would still spend half their time on box tests. The rest is waiting for the busiest rank, a round's
fixed work, messages and the bytes sent. The full model is that of the problem's own mesh.
"""

import tempfile
import tracemalloc
from functools import partial

import numpy as np
from harness import DEMOS, RADIUS, apart, cover_paper, save_reduced_paper, seconds, timed

import pde_pareto as pp
from pde_pareto.runtime.ranks import world

RANKS = (1, 2, 4, 8, 16)
#: A method, and the radius as a fraction of the paper's.
CASES = {"area (Strategy 1)": ("superset", 8), "curve (Strategy 2)": ("boundary", 32)}
#: The case whose results are written.
WRITTEN = "area (Strategy 1)"
#: Assumed of a cluster: seconds a message, and bytes a second to one rank.
LATENCY, BANDWIDTH = 2e-6, 1e9
BALANCE, FIRST, OTHERS = "busiest rank over mean", "peak MB, first rank", "peak MB, any other"


def measure(quick):
    shrink = 4 if quick else 1
    with tempfile.TemporaryDirectory() as folder:
        apart(save_reduced_paper, path := f"{folder}/reduced.h5")
        costs = apart(serial_costs, path, shrink)
        ranks = RANKS[: 2 if quick else None]
        runs = [apart(counts, path, shrink, f"{folder}/results", ranks=n) for n in ranks]
    rows = []
    for name in CASES:
        rows += [{"set": name} | run[name] for run in runs]
        for model, test in costs[name]["test"].items():
            limit = half_efficiency(rows[-1], test, costs[name]["overhead"])
            rows[-1][f"limit, {model} model (estimate)"] = limit
    return rows


def conclusions(rows):
    one, *_, most = (row for row in rows if row["set"] == WRITTEN)
    return [
        f"The busiest rank has at most {max(row[BALANCE] for row in rows):.2f} times the mean of "
        "the tests.",
        f"A rank's peak memory goes from {one[FIRST]:.0f} MB on one rank to "
        f"{max(most[FIRST], most[OTHERS]):.0f} MB on {most['ranks']}.",
    ]


def covering(reduced, name, shrink):
    method, divisor = CASES[name]
    return cover_paper(reduced, RADIUS / divisor * shrink, method=method, gather=False)


def counts(path, shrink, out):
    reduced, rows = pp.ReducedModel.load(path), {}

    def run(name, shrink):
        found = covering(reduced, name, shrink)
        if name == WRITTEN:
            pp.write_results(out, found, model=reduced, plots=False)
        return found.count(), found.statistics

    run(WRITTEN, 32)  # so that imports are not counted
    for name in CASES:
        tracemalloc.start()
        boxes, statistics = run(name, shrink)
        peaks = world().gather(np.array([tracemalloc.get_traced_memory()[1] / 1e6]))
        tracemalloc.stop()
        tests, sent = statistics["tests_per_rank"], statistics["bytes_per_rank"]
        rows[name] = {
            "ranks": len(tests),
            "boxes": boxes,
            "rounds": statistics["rounds"],
            "tests a rank": round(np.mean(tests)),
            BALANCE: max(tests) / np.mean(tests),
            "most kB sent by a rank": round(max(sent) / 1e3),
        }
        if name == WRITTEN:
            rows[name] |= {FIRST: peaks[0], OTHERS: max(peaks[1:], default=None)}
    return rows


def serial_costs(path, shrink):
    """Seconds for a box test, and for a round of few boxes."""
    reduced, full = pp.ReducedModel.load(path), pp.FullModel.from_file(DEMOS / "paper.toml")
    costs = {}
    for name, (method, _) in CASES.items():
        few = partial(cover_paper, reduced, 0.25, method=method, prove=False)
        rounds = few().statistics["rounds"]
        found, time = timed(covering, reduced, name, shrink)
        sample, slow = timed(cover_paper, full, 8 * RADIUS, method=method, epsilon=reduced.epsilon)
        costs[name] = {
            "test": {
                "reduced": time / sum(found.statistics["tests_per_rank"]),
                "full": slow / sum(sample.statistics["tests_per_rank"]),
            },
            "overhead": seconds(few) / rounds,
        }
    return costs


def half_efficiency(row, test, overhead):
    """The most ranks, as a power of two, that are estimated to spend half their time on tests."""
    ranks, rounds = 2 ** np.arange(21), row["rounds"]
    share = row["tests a rank"] * row["ranks"] / ranks
    # Owners are hashed, so a round waits for the largest of as many Poisson counts as ranks.
    waiting = rounds * np.sqrt(2 * share / rounds * np.log(ranks)) * test
    messages = rounds * 2 * ranks * LATENCY  # two all-to-all exchanges a round
    traffic = 1e3 * row["most kB sent by a rank"] * row["ranks"] / ranks / BANDWIDTH
    lost = waiting + rounds * overhead + messages + traffic
    return int(ranks[share * test >= lost].max(initial=1))
