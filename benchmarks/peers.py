"""NSGA-II, NSGA-III and weighted sums against a covering, on the paper's problem on a large mesh.

A peer's answer is every nondominated point that it ever evaluated, not only its last population.
"""

import itertools
import time
from contextlib import suppress
from functools import partial

import moocore
import numpy as np
from harness import reduce_paper
from offline import CASES, cost, warm_run
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.moo.nsga3 import NSGA3
from pymoo.core.problem import Problem
from pymoo.core.termination import NoTermination
from pymoo.util.ref_dirs import get_reference_directions
from scipy.optimize import minimize

SHARE, VOLUME = "nondominated boxes held, %", "hypervolume, %"
#: Das and Dennis's directions for four objectives: partitions of an axis, by their number.
PARTITIONS = {20: 3, 56: 5, 120: 7, 286: 10, 969: 16}


class Spent(Exception):
    """The budget is used up."""


class Trial:
    """A model that notes the points that a peer asks for, and stops it at the end of a budget."""

    def __init__(self, model, seconds=np.inf, evaluations=np.inf):
        self.model, self.points, self.left = model, [np.empty((0, 2))], evaluations
        self.deadline = time.process_time() + seconds

    def jet(self, u, order):
        """The clock is read once for each batch of the model's: on a large mesh, for each point."""
        jets = []
        for start in range(0, len(u), self.model.batch):
            if time.process_time() > self.deadline or self.left <= 0:
                raise Spent
            part = u[start : start + int(min(self.model.batch, self.left))].copy()
            jets.append(self.model.jet(part, order))
            self.points.append(part)
            self.left -= len(part)
        if self.left <= 0:
            raise Spent
        return [np.concatenate(parts) for parts in zip(*jets, strict=True)][: order + 1]

    def run(self, peer):
        with suppress(Spent):
            peer(self)
        return np.vstack(self.points)


class Judge:
    """The Pareto set by brute force: a lattice of 2 x 2 points a box, on an accurate model."""

    def __init__(self, model, grid):
        self.model, self.grid = model, grid
        axes = [
            grid.lower[j] + grid.radius[j] * (np.arange(2 * count) + 0.5)
            for j, count in enumerate(grid.shape)
        ]
        u = np.minimum(np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2), grid.upper)
        # A lattice point near the set can be nondominated by luck. In it, the gradients surround 0.
        gradients = model.jacobian(u)
        angles = np.sort(np.arctan2(gradients[..., 1], gradients[..., 0]), axis=1)
        u = u[np.diff(angles, append=angles[:, :1] + 2 * np.pi).max(axis=1) <= np.pi]
        u, values = self.front(u)
        self.boxes = np.unique(grid.keys(grid.locate(u)))
        self.ideal, self.span = values.min(axis=0), np.ptp(values, axis=0)
        self.whole = self.volume(values)

    def front(self, u):
        values = self.model.values(u)
        best = moocore.is_nondominated(values)
        return u[best], values[best]

    def volume(self, values):
        return moocore.hypervolume((values - self.ideal) / self.span, ref=[1.1] * len(self.span))

    def share(self, indices):
        return 100 * np.isin(self.boxes, self.grid.keys(indices)).mean()

    def score(self, u):
        best, values = self.front(u)
        return {
            "points": len(u),
            SHARE: self.share(self.grid.locate(best)),
            VOLUME: 100 * self.volume(values) / self.whole,
        }


def measure(quick):
    full, reduced, covering, times = warm_run(*CASES[0 if quick else 2])
    total, online = sum(times.values()), times["covering, s"]
    judge = Judge(reduce_paper(full, 1e-5), covering.grid)
    ours = {"model": "from the file", "setting": "", "time, s": total} | judge.score(
        covering.points
    )
    rows = [
        {"method": "Strategy 1, its boxes"} | ours | {SHARE: judge.share(covering.indices)},
        {"method": "Strategy 1, its points"} | ours,
    ]

    def entry(name, setting, peer, model, **budget):
        score = judge.score(Trial(model, **budget).run(peer))
        kind = "full" if model is full else "reduced"
        labels = {"method": name, "model": kind, "setting": setting}
        return labels | {"time, s": budget.get("seconds")} | score

    def best(name, settings, **budget):
        entries = [entry(name, *setting, reduced, **budget) for setting in settings.items()]
        return max(entries, key=lambda row: row[VOLUME])

    budget = (1 if quick else 10) * total
    for name, settings in peers(judge.span, (20, 56, 120)).items():
        # Settings are tried on the reduced model, with as many points as the budget will buy.
        points = budget // cost(full, int(name == "weighted sums"))
        setting = best(name, settings, evaluations=points)["setting"]
        rows.append(entry(name, setting, settings[setting], full, seconds=budget))
    for budget, populations in [(online, (56, 120, 286, 969)), (total, (286, 969))]:
        rows += [best(*peer, seconds=budget) for peer in peers(judge.span, populations).items()]
    return rows


def conclusions(rows):
    ours, *others = (row for row in rows if row["method"] != "Strategy 1, its points")
    ahead = [
        f"{row['method']} on the {row['model']} model in {row['time, s']:.3g} s"
        for row in others
        if row[VOLUME] > ours[VOLUME]
    ]
    return [
        f"The covering holds {ours[SHARE]:.2f}% of the nondominated boxes.",
        f"Ahead of the covering's points in hypervolume: {'; '.join(ahead) or 'none'}.",
    ]


def peers(span, populations):
    """For each peer, its settings by name."""

    def directions(size):
        return get_reference_directions("das-dennis", 4, n_partitions=PARTITIONS[size])

    return {
        "NSGA-II": {f"population {n}": partial(evolve, NSGA2(n)) for n in populations},
        "NSGA-III": {f"population {n}": partial(evolve, NSGA3(directions(n))) for n in populations},
        "weighted sums": {
            "random starts": partial(weighted_sums, span, False),
            "warm starts": partial(weighted_sums, span, True),
        },
    }


def evolve(algorithm, trial):
    from pymoo.optimize import minimize

    class Objectives(Problem):
        def _evaluate(self, u, out):
            out["F"] = trial.jet(u, 0)[0]

    problem = Objectives(n_var=2, n_obj=4, xl=trial.model.lower, xu=trial.model.upper)
    minimize(problem, algorithm, NoTermination(), seed=0)


def weighted_sums(span, warm, trial):
    """Each objective alone, then random weights. A warm start is the nearest weights' optimum."""
    random, lower, upper = np.random.default_rng(0), trial.model.lower, trial.model.upper
    solved, optima = np.empty((0, 4)), []

    def weighted(u, weights):
        values, jacobian = trial.jet(u[None], 1)
        return weights @ values[0], weights @ jacobian[0]

    for count in itertools.count():
        weights = np.eye(4)[count] if count < 4 else random.dirichlet(np.ones(4))
        start = random.uniform(lower, upper)
        if warm and count >= 4:
            start = optima[np.abs(solved - weights).sum(axis=1).argmin()]
        # The tolerance finds an optimum to about a box, and the weights know the front's extent.
        bounds, options = np.column_stack([lower, upper]), {"ftol": 1e-6}
        found = minimize(
            weighted, start, (weights / span,), jac=True, bounds=bounds, options=options
        )
        if count < 1000:  # more would cost more to search than they save
            solved = np.vstack([solved, weights])
            optima.append(found.x)
