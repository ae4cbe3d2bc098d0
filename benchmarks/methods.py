"""The three methods on the paper's problem, and one SLSQP solve a box in place of Strategy 1."""

from functools import partial

import numpy as np
from harness import DEMOS, RADIUS, cover_paper, reduce_paper, seconds, timed
from kernel import arrays, by_solves
from scipy.optimize import minimize

import pde_pareto as pp

PLAIN = "SLSQP a box, plain (extrapolated)"
TUNED = "SLSQP a box, tuned (extrapolated)"
SAMPLE = 300


class Inside(Exception):
    """A point of the superset has been found."""


def measure(quick):
    radius = RADIUS * (8 if quick else 1)
    full = pp.FullModel.from_file(DEMOS / "paper.toml")
    reduced = reduce_paper(full)
    rows = {}
    for name, method in [("Strategy 1", "superset"), ("Strategy 2", "boundary")]:
        cover = partial(cover_paper, reduced, radius, method=method)
        rows[name] = row("reduced", cover(), seconds(cover))
    cover_paper(full, 0.2)
    rows["exact method"] = row("full", *timed(cover_paper, full, radius))

    boxes = cover_paper(reduced, radius).boxes
    sample = np.random.default_rng(0).permutation(boxes)[: 20 if quick else SAMPLE]
    for name, model, test in [
        (PLAIN, "reduced, in NumPy", partial(plain, partial(by_solves, *arrays(reduced)))),
        (TUNED, "reduced", partial(tuned, reduced)),
    ]:
        found, time = timed(list, (test(reduced.epsilon, box) for box in sample))
        rows[name] = {
            "model": model,
            "boxes": round(np.mean(found) * len(boxes)),
            "box tests": len(boxes),
            "time, s": time / len(sample) * len(boxes),
        }
    unit = rows["Strategy 1"]["time, s"]
    return [
        {"method": name} | entry | {"times Strategy 1": entry["time, s"] / unit}
        for name, entry in rows.items()
    ]


def conclusions(rows):
    time = {entry["method"]: entry["time, s"] for entry in rows}
    gain = time["exact method"] / time["Strategy 2"]
    return [f"Strategy 2 is {gain:.0f} times as fast as the exact method on the full model."]


def row(model, covering, time):
    tests = covering.statistics["tests"] + covering.statistics["seed_tests"]
    return {"model": model, "boxes": len(covering), "box tests": tests, "time, s": time}


def plain(jacobian, epsilon, box):
    """The paper's subproblem as one would first write it: differenced, and solved to the end."""

    def phi(x):
        residual = x[2:] @ jacobian(x[None, :2])[0]
        return residual @ residual - (x[2:] @ epsilon) ** 2

    return slsqp(phi, box, jac=False) <= 0


def tuned(reduced, epsilon, box):
    """With our compiled kernel, exact derivatives, and a stop at the first point of the set."""

    def phi(x):
        alpha, jet = x[2:], reduced.jet(x[None, :2], 2)
        residual, slack = alpha @ jet.jacobian[0], alpha @ epsilon
        value = residual @ residual - slack**2
        if value <= 0 and abs(alpha.sum() - 1) < 1e-9:
            raise Inside
        by_u, by_alpha = alpha @ (jet.hessians[0] @ residual), jet.jacobian[0] @ residual
        return value, 2 * np.concatenate([by_u, by_alpha - slack * epsilon])

    try:
        return slsqp(phi, box, jac=True) <= 0
    except Inside:
        return True


def slsqp(phi, box, jac):
    """The least phi(u, alpha) over a box and the simplex, from their centres."""
    normal = np.array([0.0, 0, 1, 1, 1, 1])
    return minimize(
        phi,
        np.concatenate([box.mean(axis=0), normal[2:] / 4]),
        method="SLSQP",
        jac=jac,
        bounds=[*box.T, *[(0, 1)] * 4],
        constraints={"type": "eq", "fun": lambda x: normal @ x - 1, "jac": lambda x: normal},
    ).fun
