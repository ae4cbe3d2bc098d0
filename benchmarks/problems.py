"""Random problem files, and Pareto optima of their full models by another route: SciPy's."""

import numpy as np
from scipy.optimize import minimize

STRIPS = 4
_REGIONS = "\n".join(f'r{i + 1} = "{i / STRIPS} < x < {(i + 1) / STRIPS}"' for i in range(STRIPS))


def problem_text(seed, most_parameters=4):
    """A thermal or elastic problem with 2 or 3 objectives, and ranges from 2 to 10,000.

    Even seeds ask for logarithmic axes.
    """
    random = np.random.default_rng(seed)
    elastic = random.random() < 0.35
    count = int(random.integers(1, most_parameters + 1))
    usual = {f"m{i + 1}": 1e10 if elastic else 1.0 for i in range(STRIPS)}
    usual |= {"spring": 1e9, "load": 1e6} if elastic else {"h": 1.0, "load": 10.0}
    bounds = {}
    for name, middle in usual.items():
        ratio = 10 ** random.uniform(np.log10(2), 4)
        middle *= 10 ** random.uniform(-0.5, 0.5)
        bounds[name] = [float(f"{middle * ratio**power:.3g}") for power in (-0.5, 0.5)]
    others = (
        {"nu": [0.1, 0.45], "phi": [-0.5, 1.2]} if elastic else {"wall": [-1, 2], "c": [0, 0.5]}
    )
    usual |= {"nu": 0.3, "phi": 0.3} if elastic else {"wall": 0.5, "c": 0.1}
    bounds |= others
    # At least one is a material's, or the problem would hardly need a PDE.
    material = f"m{random.integers(1, STRIPS + 1)}"
    rest = random.permutation([name for name in bounds if name != material])
    free = {name: bounds[name] for name in sorted([material, *rest[: count - 1]])}
    fixed = {name: value for name, value in usual.items() if name not in free}

    def target():
        at = {
            name: low * (high / low) ** share if low > 0 else low + share * (high - low)
            for (name, (low, high)), share in zip(free.items(), random.random(count), strict=True)
        }
        return f"track = {{ {', '.join(f'{name} = {value:.4g}' for name, value in at.items())} }}"

    def cost():
        def term(name, low, high):
            if low <= 0:
                return f"(({name} - {random.uniform(low, high):.3g})/{high - low:.3g})**2"
            share = f"{high if name == 'load' else name}/{name if name == 'load' else high}"
            power = 0.25 if name == "load" else random.choice([0.5, 1, 2])
            return f"({share})**{power}"

        terms = (f"{random.uniform(0.5, 2):.2f}*{term(name, *ends)}" for name, ends in free.items())
        return f'cost = "{" + ".join(terms)}"'

    mean = 'mean = "right"' + ('\ncomponent = "x"' if elastic else "")
    chosen = random.choice(3, random.integers(1, 3), replace=False)
    objectives = [["compliance = true", target(), mean][i] for i in chosen] + [cost()]
    materials = ", ".join(f'r{i + 1} = "m{i + 1}"' for i in range(STRIPS))
    return "\n".join(
        [
            f"[mesh]\nrectangle = [[0, 0], [1, 0.4]]\ncells = [16, 6]\n[regions]\n{_REGIONS}",
            "[parameters]",
            *(f"{name} = {value}" for name, value in (free | fixed).items()),
            (_ELASTIC if elastic else _THERMAL).replace("MATERIALS", materials),
            *(f"[objectives.J{i}]\n{objective}" for i, objective in enumerate(objectives)),
            '[covering]\nlog = "auto"' if seed % 2 == 0 else "",
        ]
    )


_THERMAL = """[equation]
diffusion = { MATERIALS }
reaction = "c"
source = "load*(1 + x - y)"
[boundary.left]
value = "wall"
[boundary.top]
transfer = "h"
ambient = 0"""

_ELASTIC = """[elasticity]
plane = "strain"
young = { MATERIALS }
poisson = "nu"
[boundary.left]
clamped = true
[boundary.top]
traction = ["load*sin(phi)", "-load*cos(phi)"]
[boundary.right]
spring = "spring\""""


def optima(full, starts, seed=0):
    """Local minima of random weighted sums, each polished by Newton's method and then checked."""
    random, positive = np.random.default_rng(seed), full.lower > 0
    low, high = (
        np.where(positive, np.log(np.abs(end) + 1e-300), end) for end in (full.lower, full.upper)
    )

    def point(x):
        along = low + x * (high - low)
        inner = np.where(positive, np.exp(np.where(positive, along, 0)), along)
        return np.where(x <= 0, full.lower, np.where(x >= 1, full.upper, inner))

    def slopes(x):
        u = point(x)
        values, jacobian, _ = full.jet(u[None], 1)
        return values[0], jacobian[0] * np.where(positive, u, 1) * (high - low)

    found = []
    for _ in range(starts):
        x = random.random(len(low))
        # Balanced at the start, so that the minima spread along the whole front.
        weights = random.dirichlet(np.full(len(full.objective_names), 0.7))
        weights /= np.linalg.norm(slopes(x)[1], axis=1) + 1e-300

        def total(x, weights=weights):
            return tuple(weights @ part for part in slopes(x))

        options = {"ftol": 1e-15, "gtol": 1e-9, "maxfun": 80}
        x = minimize(total, x, jac=True, bounds=[(0, 1)] * len(x), options=options).x
        free, step = (x > 0) & (x < 1), np.zeros(1)
        for _ in range(4 if free.any() else 0):
            gradient, nudges = total(x)[1], 1e-6 * np.where(x < 0.5, 1, -1) * np.eye(len(x))
            hessian = np.array([(total(x + d)[1] - gradient) / d.sum() for d in nudges[free]])
            step = np.linalg.lstsq(hessian[:, free], -gradient[free], rcond=0)[0]
            x[free] += np.clip(step, -0.01, 0.01)
            if np.abs(step).max() < 1e-8 or ((x < 0) | (x > 1)).any():
                break
        gradient = total(x)[1]
        held = np.where(x == 0, gradient >= 0, np.where(x == 1, gradient <= 0, (x > 0) & (x < 1)))
        if held.all() and np.abs(step).max() < 1e-8:
            found.append(point(x))
    return np.reshape(found, (-1, len(low)))


def largest_gap(covering):
    """The longest link that the front's points need to be joined, in shares of their range.

    It is that of a minimum spanning tree in the maximum norm, by Prim's method.
    """
    values = covering.values[covering.nondominated]
    values = values / np.where(np.ptp(values, axis=0) > 0, np.ptp(values, axis=0), 1)
    values = np.unique(values.round(2), axis=0) if len(values) > 2000 else values
    distances, gap = np.abs(values - values[0]).max(axis=1), 0.0
    while len(values):
        nearest = distances.argmin()
        gap, joined = max(gap, distances[nearest]), values[nearest]
        values, distances = np.delete(values, nearest, axis=0), np.delete(distances, nearest)
        distances = np.minimum(distances, np.abs(values - joined).max(axis=1))
    return float(gap)
