"""The demos that are not affine, not linear or not coercive, at 2,000 and at 50,000 unknowns.

Forms and kernels are compiled beforehand. A full gradient is at a new random point; a nonlinear one
starts from the nearest solved point. NSGA-II runs on the full model, with ten times our time.
"""

import warnings
from importlib import import_module

import moocore
import numpy as np
from harness import timed
from offline import cost
from suites import evolved

import pde_pareto as pp

#: For each demo, its kind and the cells that give about 2,000 and 50,000 unknowns.
DEMOS = {
    "heater": ("not affine", 44, 223),
    "radiating_fin": ("nonlinear", 20, 100),
    "channel": ("saddle point", 6, 30),
}
POPULATION = 40  # its budget buys some hundreds of solves
GRADIENTS, REDUCED, GAIN = "in full gradients", "reduced gradient, µs", "times as fast as full"
VOLUME = "NSGA-II's hypervolume, %"


def solved(name, cells):
    full = pp.FullModel(import_module(f"pde_pareto.demos.{name}").problem(cells))
    reduced = pp.reduce(full)
    return full, reduced, pp.cover(reduced)


def row(name, cells, patience=None):
    (full, reduced, covering), time = timed(solved, name, cells)
    # New points each time, since a model may remember its last batch.
    batches = np.random.default_rng(0).uniform(full.lower, full.upper, (9, 2048, len(full.lower)))
    slow, fast = cost(full, 1), min(timed(reduced.jacobian, u)[1] / len(u) for u in batches)
    result = {
        "demo": f"{name} ({DEMOS[name][0]})",
        "unknowns": full.system.unknowns,
        "basis functions": reduced.size,
        "boxes": len(covering),
        "form to covering, s": time,
        GRADIENTS: time / slow,
        REDUCED: 1e6 * fast,
        GAIN: slow / fast,
    }
    if patience:
        ours = covering.values[covering.nondominated]
        theirs = evolved(full, patience * time, POPULATION)
        own, peers = (
            moocore.hypervolume((a - ours.min(axis=0)) / np.ptp(ours, axis=0), ref=[1.1, 1.1])
            for a in (ours, theirs)
        )
        result |= {"NSGA-II's solves": len(theirs), VOLUME: 100 * peers / own}
    return result


def measure(quick):
    warnings.simplefilter("ignore", pp.GuaranteeWarning)
    rows = []
    for name, (_, small, large) in DEMOS.items():
        # A small mesh has other compiler flags than a large one, so each has its own trial.
        solved(name, small)
        rows.append(row(name, small))
        solved(name, large // 2)
        rows.append(row(name, large // 2, 0.1) if quick else row(name, large, 10))
    return rows


def conclusions(rows):
    return [
        f"{large['demo']}: {large[GRADIENTS]:.0f} full gradients from the form to the covering. "
        f"A reduced gradient takes {large[REDUCED] / small[REDUCED]:.2f} times as long as on the "
        "small mesh."
        for small, large in zip(rows[::2], rows[1::2], strict=True)
    ]
