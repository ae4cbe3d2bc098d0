"""The usual test problems of multiobjective optimisation, with gradients and known Pareto sets."""

from functools import partial
from itertools import pairwise, product

import moocore
import numpy as np

import pde_pareto as pp

_STEP = 1e-100  # a complex step, which gives derivatives to rounding


def slopes(function, u):
    """(B, m, n), for a function that maps the rows of ``u.T`` to a list of m arrays."""
    nudged = (u + 1j * _STEP * axis for axis in np.eye(u.shape[1]))
    return np.stack([np.stack(function(*at.T), 1).imag for at in nudged], 2) / _STEP


def layered(shape, term, lower, upper, positions):
    """Objectives ``shape(*positions, s)``, where s sums ``term`` over the other parameters."""

    def inner(u):
        return np.column_stack([u[:, :positions], term(u[:, positions:]).sum(axis=1)])

    def jacobian(u):
        outer, rest = slopes(shape, inner(u)), term(u[:, positions:] + 1j * _STEP).imag / _STEP
        return np.concatenate([outer[..., :-1], outer[..., -1:] * rest[:, None]], axis=2)

    return pp.FunctionModel(lambda u: np.stack(shape(*inner(u).T), 1), jacobian, lower, upper)


def limited(objectives, constraints, lower, upper):
    def pair(function):
        return lambda u: np.stack(function(*u.T), 1), partial(slopes, function)

    return pp.FunctionModel(*pair(objectives), lower, upper, constraints=pair(constraints))


def lattice(model, positions, rest):
    axis = np.linspace(0, 1, 2001 if positions == 1 else 61)
    u = np.full((len(axis) ** positions, len(model.lower)), float(rest))
    u[:, :positions] = list(product(axis, repeat=positions))
    return u


def best(model, u):
    """The feasible points that no other dominates, but for rounding."""
    u = u[(model.constraints(u) <= 1e-9).all(axis=1)]
    return u[moocore.is_nondominated(model.values(u).round(12), keep_weakly=True)]


def zdt(number):
    n = 30 if number < 4 else 10

    def shape(x, s):
        g = 1 + 10 * (n - 1) + s if number == 4 else 1 + 9 * (s / (n - 1)) ** power
        f = 1 - np.exp(-4 * x) * np.sin(6 * np.pi * x) ** 6 if number == 6 else x
        second = g - f**2 / g if number in (2, 6) else g - np.sqrt(f * g)
        return f, second - f * np.sin(10 * np.pi * f) if number == 3 else second

    def term(y):
        return y**2 - 10 * np.cos(4 * np.pi * y) if number == 4 else y

    power, (low, high) = 0.25 if number == 6 else 1, (-5, 5) if number == 4 else (0, 1)
    model = layered(shape, term, [0] + [low] * (n - 1), [1] + [high] * (n - 1), 1)
    return model, best(model, lattice(model, 1, 0))


def dtlz(number):
    def plane(x, y, s):
        half = (1 + 100 * (5 + s)) / 2
        return half * x * y, half * x * (1 - y), half * (1 - x)

    def sphere(x, y, g):
        a, b = np.pi / 2 * x, np.pi / 2 * (y if number == 2 else (1 + 2 * g * y) / (2 + 2 * g))
        return (1 + g) * np.cos(a) * np.cos(b), (1 + g) * np.cos(a) * np.sin(b), (1 + g) * np.sin(a)

    def patches(x, y, s):
        return x, y, 3 * (2 + 9 * s / 20) - sum(f * (1 + np.sin(3 * np.pi * f)) for f in (x, y))

    n, shape, term, rest = {
        1: (7, plane, lambda y: (y - 0.5) ** 2 - np.cos(20 * np.pi * (y - 0.5)), 0.5),
        7: (22, patches, lambda y: y, 0),
    }.get(number, (12, sphere, lambda y: (y - 0.5) ** 2, 0.5))
    model = layered(shape, term, [0] * n, [1] * n, 2)
    return model, best(model, lattice(model, 2, rest))


def omni_test(n=5):
    model = pp.FunctionModel(
        lambda u: np.stack([np.sin(np.pi * u).sum(1), np.cos(np.pi * u).sum(1)], 1),
        lambda u: np.pi * np.stack([np.cos(np.pi * u), -np.sin(np.pi * u)], 1),
        [0] * n,
        [6] * n,
    )
    ends = np.array(list(product([1, 3, 5], repeat=n)))
    return model, (ends[:, None] + np.linspace(0, 0.5, 101)[:, None]).reshape(-1, n)


def path(*corners):
    return np.vstack([np.linspace(a, b, 400) for a, b in pairwise(corners)])


def bnh():
    model = limited(
        lambda x, y: (4 * x**2 + 4 * y**2, (x - 5) ** 2 + (y - 5) ** 2),
        lambda x, y: ((x - 5) ** 2 + y**2 - 25, 7.7 - (x - 8) ** 2 - (y + 3) ** 2),
        [0, 0],
        [5, 3],
    )
    return model, path([0, 0], [3, 3], [5, 3])


def srn():
    model = limited(
        lambda x, y: (2 + (x - 2) ** 2 + (y - 1) ** 2, 9 * x - (y - 1) ** 2),
        lambda x, y: (x**2 + y**2 - 225, x - 3 * y + 10),
        [-20, -20],
        [20, 20],
    )
    x = np.linspace(-2.5, -4.84, 200)
    arc = np.column_stack([x, np.sqrt(225 - x**2)])
    return model, np.vstack([path([1.1, 3.7], [-2.5, 2.5], arc[0]), arc])


def tnk():
    model = limited(
        lambda x, y: (x, y),
        lambda x, y: (
            1 + 0.1 * np.cos(16 * np.arctan(x / y)) - x**2 - y**2,
            (x - 0.5) ** 2 + (y - 0.5) ** 2 - 0.5,
        ),
        [0, 1e-30],
        [np.pi, np.pi],
    )
    angle = np.linspace(0.01, np.pi / 2 - 0.01, 4000)
    rim = np.sqrt(1 + 0.1 * np.cos(16 * angle)) * [np.sin(angle), np.cos(angle)]
    return model, best(model, rim.T)


def osy():
    def objectives(a, b, c, d, e, f):
        gain = 25 * (a - 2) ** 2 + (b - 2) ** 2 + (c - 1) ** 2 + (d - 4) ** 2 + (e - 1) ** 2
        return -gain, a**2 + b**2 + c**2 + d**2 + e**2 + f**2

    def constraints(a, b, c, d, e, f):
        linear = 2 - a - b, a + b - 6, b - a - 2, a - 3 * b - 2
        return *linear, (c - 3) ** 2 + d - 4, 4 - f - (e - 3) ** 2

    pieces = [
        path([5, 1, 5, 0, 5, 0], [5, 1, 1, 0, 5, 0]),
        path([5, 1, 5, 0, 1, 0], [5, 1, 1, 0, 1, 0], [4.06, 2.06 / 3, 1, 0, 1, 0]),
        path([0, 2, 3.73, 0, 1, 0], [0, 2, 1, 0, 1, 0], [1, 1, 1, 0, 1, 0]),
    ]
    model = limited(objectives, constraints, [0, 0, 1, 0, 1, 0], [10, 10, 5, 6, 5, 10])
    return model, np.vstack(pieces)


#: By name, a function that returns the model and points of its Pareto set.
PROBLEMS = {
    **{f"ZDT{number}": partial(zdt, number) for number in (1, 2, 3, 4, 6)},
    **{f"DTLZ{number}": partial(dtlz, number) for number in (1, 2, 5, 7)},
    "OmniTest": omni_test,
    **{"BNH": bnh, "SRN": srn, "TNK": tnk, "OSY": osy},
}
