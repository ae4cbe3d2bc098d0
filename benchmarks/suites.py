"""The usual test problems with default options, beside pymoo's NSGA-II and NSGA-III.

A covering gets values and gradients. The peer gets values, and as much CPU time as the covering
took: NSGA-II with a population of 100 for two objectives, NSGA-III with 91 directions for three.
Its answer is every feasible, nondominated point that it ever evaluated; ours is the nondominated
points of the boxes. Objectives are scaled to the known front's range. The hypervolume, to 1.1 in
each, is a share of that front's, and the inverted generational distance (IGD) is the mean distance
from its points to the answer. Both use a lattice on the known set, so a share can exceed 100%.
"""

import time
import warnings

import moocore
import numpy as np
from harness import timed
from literature import PROBLEMS
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.moo.nsga3 import NSGA3
from pymoo.core.problem import Problem
from pymoo.core.termination import NoTermination
from pymoo.util.ref_dirs import get_reference_directions
from scipy.spatial import KDTree

import pde_pareto as pp

QUICK = ("ZDT1", "BNH")
COVERED, VOLUME, PEERS_VOLUME = "known set covered, %", "hypervolume, %", "peer's hypervolume, %"
#: A word for each warning, by a phrase of it.
WARNINGS = {
    "trade-offs were limited": "limit",
    "the radius was made": "coarser",
    "not saturated": "unsaturated",
    "did not converge": "undecided",
}


def evolved(model, seconds, population=100):
    """The values of all feasible points that the peer evaluates in that time."""
    k, seen = len(model.objective_names), []

    class Objectives(Problem):
        def _evaluate(self, u, out):
            out["F"], excess = model.values(u), model.constraints(u)
            if excess.size:
                out["G"] = excess
            seen.append(out["F"][(excess <= 0).all(axis=1)])

    sizes = {"n_var": len(model.lower), "n_obj": k, "n_ieq_constr": len(model.constraint_names)}
    directions = get_reference_directions("uniform", k, n_partitions=12)
    peer = NSGA2(population) if k == 2 else NSGA3(directions)
    peer.setup(
        Objectives(**sizes, xl=model.lower, xu=model.upper), termination=NoTermination(), seed=0
    )
    deadline = time.process_time() + seconds
    while not seen or time.process_time() < deadline:
        peer.next()
    return np.vstack(seen)


def scores(values, front):
    """The share of the front's hypervolume in per cent, and the IGD."""
    if not len(values):
        return 0.0, None
    values = values[moocore.is_nondominated(values)]
    values, front = ((some - front.min(axis=0)) / np.ptp(front, axis=0) for some in (values, front))
    ours, whole = (moocore.hypervolume(a, ref=[1.1] * front.shape[1]) for a in (values, front))
    return 100 * ours / whole, float(KDTree(values).query(front)[0].mean())


def row(name):
    model, known = PROBLEMS[name]()
    with warnings.catch_warnings(record=True, action="always") as caught:
        covering, seconds = timed(pp.cover, model)
    said = " ".join(str(warning.message) for warning in caught)
    front = model.values(known)
    volume, distance = scores(covering.values[covering.nondominated], front)
    peers_volume, peers_distance = scores(evolved(model, seconds), front)
    return {
        "problem": name,
        "parameters": len(model.lower),
        "boxes": len(covering),
        COVERED: 100 * covering.contains(known).mean(),
        "warnings": ", ".join(word for phrase, word in WARNINGS.items() if phrase in said),
        "time, s": seconds,
        VOLUME: volume,
        PEERS_VOLUME: peers_volume,
        "IGD": distance,
        "peer's IGD": peers_distance,
    }


def measure(quick):
    pp.cover(PROBLEMS["OSY"]()[0], radius=1.0, starts=16)  # loads the kernels
    return [row(name) for name in (QUICK if quick else PROBLEMS)]


def conclusions(rows):
    def names(chosen):
        return ", ".join(row["problem"] for row in rows if chosen(row)) or "none"

    return [
        f"{sum(row[COVERED] == 100 for row in rows)} of the {len(rows)} known sets are covered "
        f"whole. Covered in part, with a warning: "
        f"{names(lambda row: row[COVERED] < 100 and row['warnings'])}; without one: "
        f"{names(lambda row: row[COVERED] < 100 and not row['warnings'])}.",
        f"The peer has the larger hypervolume on: {names(lambda a: a[PEERS_VOLUME] > a[VOLUME])}.",
        "The peer has the smaller IGD on: "
        f"""{names(lambda row: (row["peer's IGD"] or np.inf) < (row["IGD"] or np.inf))}.""",
    ]
