"""``pick`` under limits, against SLSQP from many starts on the full model.

Each seed gives a heat conduction problem and four questions: the least of one objective, under
limits on parameters, objectives, outputs and formulas of them.
"""

import tempfile
import warnings
from pathlib import Path

import numpy as np
from harness import timed
from scipy.optimize import minimize

import pde_pareto as pp
from pde_pareto.problem.file import read

QUESTIONS, STARTS = 4, 12
BLOCKS = """
[mesh]
rectangle = [[0, 0], [2, 2]]
cells = 6
[regions]
r0 = "x < 1 and y < 1"
r1 = "x > 1 and y < 1"
r2 = "x < 1 and y > 1"
r3 = "x > 1 and y > 1"
[boundary.left]
value = 0
[boundary.bottom]
value = "0.2*x"
"""


def problem_text(seed):
    """Odd seeds have an output and a constraint of their own, and every third has log axes."""
    random = np.random.default_rng(seed)
    n, k = random.integers(2, 5), random.integers(2, 4)
    tops = np.sqrt(random.choice([4, 30, 1000], n)).round(3)
    conductivities = [f'r{j} = "k{j}"' if j < n else f"r{j} = 1" for j in range(4)]
    powers, prices = random.choice([0.5, 1, 2], n), random.uniform(0.5, 2, n)
    cost = " + ".join(f"{prices[j]:.2f}*(k{j}/{tops[j]})**{powers[j]}" for j in range(n))
    mean = f'mean = "r{random.integers(4)}"'
    objectives = [random.choice(["compliance = true", mean]), f'cost = "{cost}"']
    objectives += [f'mean = "r{random.integers(4)}"\nscale = -1'] * (k - 2)
    lines = [BLOCKS, "[parameters]"]
    lines += [f"k{j} = [{1 / top:.3g}, {top}]" for j, top in enumerate(tops)]
    lines += ["[equation]", f"diffusion = {{ {', '.join(conductivities)} }}", 'source = "1 + x"']
    lines += [f"[objectives.J{i}]\n{text}" for i, text in enumerate(objectives)]
    if seed % 2:
        budget = random.uniform(0.3, 0.7) * (tops[0] + tops[1])
        lines += ['[outputs.far]\nmean = "top"', f'[constraints]\nbudget = "k0 + k1 <= {budget}"']
    if seed % 3 == 0:
        lines += ['[covering]\nlog = "auto"']
    return "\n".join(lines)


def quantities(full):
    """What limits are put on: its text, and a function of ``(u, J, outputs)`` by NumPy alone."""
    n, k = len(full.lower), len(full.objective_names)
    found = {f"k{j}": lambda u, J, out, j=j: u[j] for j in range(n)}
    found |= {f"J{i}": lambda u, J, out, i=i: J[i] for i in range(k)}
    found["k0 * k1"] = lambda u, J, out: u[0] * u[1]
    found["J0 * sqrt(k1)"] = lambda u, J, out: J[0] * np.sqrt(u[1])
    if full.output_names:
        found["far"] = lambda u, J, out: out[0]
        found["far / J1"] = lambda u, J, out: out[0] / J[1]
    return found


def question(full, random):
    """An objective, and limits that one random design meets; or, one time in six, two designs."""
    lower, upper = np.log([full.lower, full.upper])
    designs = np.exp(random.uniform(lower, upper, (2, len(lower))))
    if random.random() > 1 / 6:
        designs[1] = designs[0]
    objective, choices = int(random.integers(len(full.objective_names))), quantities(full)
    del choices[f"J{objective}"]
    limits = []
    for i, text in enumerate(random.choice([*choices], random.integers(1, 4), replace=False)):
        u, function = designs[i % 2], choices[text]
        sign = 1 if random.random() < (0.8 if text[0] == "J" else 0.4) else -1
        bound = float(f"{function(u, full.values(u), full.outputs(u)):.6g}")
        limits.append((f"{text} {'<=' if sign > 0 else '>='} {bound}", function, sign, bound))
    return objective, limits


def excesses(full, limits, u, k):
    """Objectives, and the relative excess of each limit and constraint."""
    joint, out = full.joint_jet(u[None], 0).values[0], full.outputs(u)
    rows = [sign * (f(u, joint[:k], out) - bound) / abs(bound) for _, f, sign, bound in limits]
    return joint[:k], np.append(rows, joint[k:])


def least(full, objective, limits, random):
    """The best feasible value that SLSQP finds with differenced gradients; None without any."""
    lower, upper = np.log([full.lower, full.upper])
    known, best, k = {}, np.inf, len(full.objective_names)

    def at(x):
        if x.tobytes() not in known:
            u = np.clip(np.exp(x), full.lower, full.upper)
            known[x.tobytes()] = excesses(full, limits, u, k)
        return known[x.tobytes()]

    for start in random.uniform(lower, upper, (STARTS, len(lower))):
        size = abs(at(start)[0][objective])
        with warnings.catch_warnings(action="ignore"):
            x = minimize(
                lambda x, size=size: at(x)[0][objective] / size,
                start,
                method="SLSQP",
                bounds=[*zip(lower, upper, strict=True)],
                constraints={"type": "ineq", "fun": lambda x: -at(x)[1]},
                options={"ftol": 1e-10, "maxiter": 60},
            ).x
        if at(x)[1].max() <= 1e-8:
            best = min(best, at(x)[0][objective])
    return best if np.isfinite(best) else None


def compare(seed):
    """A record for each of this seed's questions."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "problem.toml")
        path.write_text(problem_text(seed))
        file = read(path)
    full, random = pp.FullModel(file.problem), np.random.default_rng([seed, 1])
    # Coarse boxes and no proof: the hardest start for a pick, and a quick one.
    options = {"log": file.covering.get("log"), "prove": False}
    reduced = pp.reduce(full, **options)
    covering = pp.cover(reduced, **options)
    records = []
    for _ in range(QUESTIONS):
        objective, limits = question(full, random)
        asked = {"weights": {f"J{objective}": 1}, "where": [limit[0] for limit in limits]}
        design, seconds = timed(pp.pick, covering, reduced, **asked)
        values, excess = excesses(full, limits, design.parameters, len(design.values))
        best = least(full, objective, limits, random)
        loss = 0.0 if best is None else (values[objective] - best) / abs(best)
        records.append(
            {
                "question": asked,
                "solvable": best is not None,
                "feasible": design.feasible,
                "wrongly feasible": bool(design.feasible and excess.max() > 0),
                "loss": loss if design.feasible or best is None else np.inf,
                "outside": not design.in_covering,
                "seconds": seconds,
            }
        )
    return records


def measure(quick):
    compare(0)  # compiles
    records = [record for seed in range(2 if quick else 25) for record in compare(seed)]
    column = {key: np.array([record[key] for record in records]) for key in records[0]}
    return [
        {
            "pairs": len(records),
            "solved by SLSQP": int(column["solvable"].sum()),
            "solved by pick": int(column["feasible"].sum()),
            "beyond the covering": int((column["outside"] & column["feasible"]).sum()),
            "pick worse by over 0.1%": int((column["loss"] > 1e-3).sum()),
            "pick better by over 0.1%": int((column["loss"] < -1e-3).sum()),
            "wrongly called feasible": int(column["wrongly feasible"].sum()),
            "median time, s": np.median(column["seconds"]),
            "longest, s": column["seconds"].max(),
        }
    ]


def conclusions(rows):
    (row,) = rows
    return [
        f"Of {row['pairs']} picks, {row['pick worse by over 0.1%']} are over 0.1% worse than "
        f"SLSQP's best, and {row['wrongly called feasible']} are wrongly called feasible.",
        f"A pick takes {row['median time, s']:.2g} s in the median, and at most "
        f"{row['longest, s']:.2g} s.",
    ]
