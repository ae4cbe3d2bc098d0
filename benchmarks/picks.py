"""``pick`` under limits, and a covering under constraints, against SLSQP on the full model.

Each seed gives a heat conduction problem and four questions: the least of one objective, under
limits on parameters, objectives, outputs and formulas of them. SLSQP gets twelve starts for each.

The heat sink is then covered with and without a temperature limit and a budget. Its optima are
SLSQP's for random weighted sums. Times are CPU times: the least of three for a run, which is
``pp.reduce`` and ``pp.cover``, and the longest of four questions for a pick.
"""

import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from harness import seconds, timed
from scipy.optimize import minimize

import pde_pareto as pp
from pde_pareto.problem.file import read

QUESTIONS, STARTS = 4, 12
HEAT_SINK = Path(__file__).with_name("heat_sink.toml")
CONSTRAINTS = '[constraints]\ncool = "temperature <= 60"\nbudget = "price <= 3.2"'
PICKS = (
    {},
    {"reference": {"temperature": 50, "fan_power": 0.5}},
    {"weights": {"price": 1}, "where": "fan_power <= 1 and ribs >= 0.2"},
    {"where": "temperature <= 40"},  # which nothing meets
)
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
    with warnings.catch_warnings(action="ignore", category=pp.GuaranteeWarning):
        reduced = pp.reduce(full, **options)
        covering = pp.cover(reduced, **options)
    records = []
    for _ in range(QUESTIONS):
        objective, limits = question(full, random)
        asked = {"weights": {f"J{objective}": 1}, "where": [limit[0] for limit in limits]}
        design, time = timed(pp.pick, covering, reduced, **asked)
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
                "seconds": time,
            }
        )
    return records


def heat_sink(constraints):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "problem.toml")
        text = HEAT_SINK.read_text().replace('"../', f'"{HEAT_SINK.parent.parent}/')
        path.write_text(f"{text}\n{constraints}")
        return pp.FullModel.from_file(path)


def constrained_optima(full, count):
    """SLSQP's minima of random weighted sums, under the model's constraints."""
    random, width, found = np.random.default_rng(0), full.upper - full.lower, []
    k, known = len(full.objective_names), {}

    def at(x):
        if x.tobytes() not in known:
            values, jacobian, _ = full.joint_jet((full.lower + x.clip(0, 1) * width)[None], 1)
            known[x.tobytes()] = values[0], jacobian[0] * width
        return known[x.tobytes()]

    for start in random.random((count, len(width))):
        weights = random.dirichlet(np.full(k, 0.7)) / np.linalg.norm(at(start)[1][:k], axis=1)
        result = minimize(
            lambda x, weights=weights: tuple(weights @ part[:k] for part in at(x)),
            start,
            jac=True,
            method="SLSQP",
            bounds=[(0, 1)] * len(width),
            constraints={
                "type": "ineq",
                "fun": lambda x: -at(x)[0][k:],
                "jac": lambda x: -at(x)[1][k:],
            },
            options={"ftol": 1e-11},
        )
        found += [full.lower + result.x.clip(0, 1) * width] * bool(result.success)
    return np.array(found)


def solved(full):
    reduced = pp.reduce(full)
    return pp.cover(reduced), reduced


def heat_sink_figures(starts, repeats):
    free, full = heat_sink(""), heat_sink(CONSTRAINTS)
    covering, reduced = solved(full)
    optima = constrained_optima(full, starts)
    times = [seconds(partial(solved, model), repeats) for model in (free, full)]
    return {
        "proved complete": "yes" if covering.complete else "no",
        "optima": len(optima),
        "optima on a constraint": int((full.constraints(optima) > -1e-6).any(axis=1).sum()),
        "optima outside the covering": int((~covering.contains(optima)).sum()),
        "run without constraints, s": times[0],
        "run with constraints, s": times[1],
        "longest pick, s": max(
            seconds(partial(pp.pick, covering, reduced, **asked), repeats) for asked in PICKS
        ),
    }


def pair_figures(seeds):
    compare(0)  # compiles
    records = [record for seed in range(seeds) for record in compare(seed)]
    column = {key: np.array([record[key] for record in records]) for key in records[0]}
    return {
        "questions": len(records),
        "solved by SLSQP": int(column["solvable"].sum()),
        "solved by pick": int(column["feasible"].sum()),
        "solved beyond the covering": int((column["outside"] & column["feasible"]).sum()),
        "pick worse by over 0.1%": int((column["loss"] > 1e-3).sum()),
        "pick better by over 0.1%": int((column["loss"] < -1e-3).sum()),
        "wrongly called feasible": int(column["wrongly feasible"].sum()),
        "median pick, s": np.median(column["seconds"]),
        "longest pick, s": column["seconds"].max(),
    }


def measure(quick):
    parts = {
        "random": pair_figures(1 if quick else 25),
        "heat sink": heat_sink_figures(*((4, 1) if quick else (60, 3))),
    }
    return [
        {"problems": name, "figure": figure, "value": value}
        for name, figures in parts.items()
        for figure, value in figures.items()
    ]


def conclusions(rows):
    pairs, sink = (
        {row["figure"]: row["value"] for row in rows if row["problems"] == name}
        for name in ("random", "heat sink")
    )
    ratio = sink["run with constraints, s"] / sink["run without constraints, s"]
    return [
        f"Of {pairs['questions']} picks, {pairs['pick worse by over 0.1%']} are over 0.1% worse "
        f"than SLSQP's best, and {pairs['wrongly called feasible']} are wrongly called feasible.",
        f"With constraints the heat sink takes {ratio:.2f} times as long as without, and "
        f"its covering lacks {sink['optima outside the covering']} of {sink['optima']} optima.",
    ]
