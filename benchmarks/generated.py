"""Random problems with default options, against optima that SciPy finds on the full model."""

import tempfile
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from harness import apart, timed
from problems import largest_gap, optima, problem_text

import pde_pareto as pp

PROBLEMS, STARTS, AT_ONCE = 200, 12, 10


def outcome(seed):
    def run(full, log):
        return pp.cover(pp.reduce(full, log=log), log=log)

    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        path = Path(folder, "problem.toml")
        path.write_text(problem_text(seed))
        full = pp.FullModel.from_file(path)
        covering, time = timed(run, full, None if seed % 2 else "auto")
    found = optima(full, STARTS, seed)
    return {
        "seed": seed,
        "parameters": len(full.lower),
        "optima": len(found),
        "lost": int((~covering.contains(found)).sum()),
        "complete": covering.complete,
        "gap": largest_gap(covering) if covering.grid.log else None,
        "time": time,
    }


def outcomes(first):
    return [outcome(seed) for seed in range(first, first + AT_ONCE)]


def measure(quick):
    firsts = range(0, AT_ONCE if quick else PROBLEMS, AT_ONCE)
    with ThreadPoolExecutor(2) as pool:
        found = [one for some in pool.map(lambda a: apart(outcomes, a), firsts) for one in some]
    groups = {str(n): [one for one in found if one["parameters"] == n] for n in range(1, 5)}
    return [row(name, group) for name, group in (groups | {"all": found}).items() if group]


def row(name, group):
    times = [one["time"] for one in group]
    gaps = [100 * one["gap"] for one in group if one["gap"] is not None]
    return {
        "parameters": name,
        "problems": len(group),
        "complete": sum(one["complete"] for one in group),
        "optima": sum(one["optima"] for one in group),
        "lost": sum(one["lost"] for one in group),
        "median gap on log axes, %": float(np.median(gaps)) if gaps else None,
        "median time, s": float(np.median(times)),
        "longest time, s": max(times),
        "seeds not complete": ", ".join(
            str(one["seed"]) for one in group if not one["complete"] and name != "all"
        ),
    }


def conclusions(rows):
    total = rows[-1]
    return [
        f"{total['complete'] / total['problems']:.1%} of the coverings are proved complete, and "
        f"{total['lost']} of the {total['optima']:,} optima lie outside their covering."
    ]
