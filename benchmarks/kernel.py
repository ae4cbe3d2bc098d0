"""Reduced Jacobians of the paper's problem on one core: ours, batched NumPy, pyMOR and dgemm.

NumPy gets the best of several block sizes and two formulations. pyMOR evaluates one point at a
time, and only the linear parts of the objectives. The last column is the time that the kernel's
arithmetic would take at the rate of a large matrix product. Leave OPENBLAS_CORETYPE unset.
"""

from functools import partial
from importlib.util import find_spec

import numpy as np
from harness import DEMOS, seconds

import pde_pareto as pp
from pde_pareto.reduction.snapshots import Snapshots

SIZES = (8, 16, 32, 64)
POINTS = 8192


def measure(quick):
    full = pp.FullModel.from_file(DEMOS / "paper.toml")
    u = np.random.default_rng(0).uniform(full.lower, full.upper, (POINTS, 2))
    square = np.ones((1000, 1000))
    rate = 2e9 / seconds(lambda: square @ square)
    return [
        compare(reduced_model(full, size), u[: POINTS * 16 // max(size, 16)], rate)
        for size in ([16] if quick else SIZES)
    ]


def conclusions(rows):
    (row,) = (row for row in rows if row["basis functions"] == 16)
    return [
        f"With 16 basis functions the kernel is {row['times NumPy']:.0f} times as fast as NumPy."
    ]


def compare(reduced, u, rate):
    def each(function, points=u):
        return 1e6 * seconds(lambda: function(points)) / len(points)

    expected, rivals = reduced.jacobian(u), []
    for formulation in (by_inverse, by_solves):
        for block in (64, 256, 1024):
            rivals.append(partial(in_blocks, partial(formulation, *arrays(reduced)), block))
            np.testing.assert_allclose(rivals[-1](u), expected, atol=1e-9 * abs(expected).max())
    # In turns, since a shared machine's speed drifts within the time that the rivals take.
    turns = [(each(reduced.jacobian), each(rival)) for rival in rivals]
    ours, numpy = np.min(turns, axis=0)
    return {
        "basis functions": reduced.size,
        "ours, µs": ours,
        "NumPy, µs": numpy,
        "times NumPy": numpy / ours,
        "pyMOR, µs": each(by_pymor(reduced), u[:20]) if find_spec("pymor") else None,
        "with Hessians, µs": each(reduced.hessians),
        "one point alone, µs": each(reduced.jacobian, u[:1]),
        "at dgemm's rate, µs": 1e6 * flops(reduced.size) / rate,
    }


def reduced_model(full, size):
    """Snapshots run out near 60 functions, so noise fills the basis. Speed is the same."""
    snapshots, random = Snapshots(full, None, np.ones(2), "strong"), np.random.default_rng(0)
    for pick in range(min(size, 32) // 2):
        snapshots.add(random.uniform(full.lower, full.upper), pick % 3)
    missing = size - len(snapshots.basis.rows)
    snapshots.basis.extend(random.normal(size=(missing, full.system.size)))
    return snapshots.model()


def arrays(reduced):
    """A = constant + kappa slopes[0] + c slopes[1], the load, the mass matrix and the targets."""
    projection = reduced.projection

    def at(terms, kappa=0.0, c=0.0):
        thetas = [theta.evaluate({"kappa": kappa, "c": c}) for theta in terms.thetas]
        return np.tensordot(thetas, terms.parts, 1)

    constant = at(projection.operator)
    slopes = np.array([at(projection.operator, *unit) - constant for unit in np.eye(2)])
    linear = np.array([at(terms) for terms in projection.linear[:3]])
    return constant, slopes, at(projection.load), at(projection.quadratic[0]), linear


def by_inverse(constant, slopes, load, mass, linear, u):
    inverse = np.linalg.inv(assembled(constant, slopes, u))
    y = (inverse.reshape(-1, len(load)) @ load).reshape(len(u), -1)
    return chained(y, inverse @ images(slopes, y), mass, linear, u)


def by_solves(constant, slopes, load, mass, linear, u):
    matrices = assembled(constant, slopes, u)
    y = np.linalg.solve(matrices, load[None, :, None])[..., 0]
    return chained(y, np.linalg.solve(matrices, images(slopes, y)), mass, linear, u)


def assembled(constant, slopes, u):
    parts = np.vstack([slopes.reshape(2, -1), constant.ravel()])
    return (np.column_stack([u, np.ones(len(u))]) @ parts).reshape(len(u), *constant.shape)


def images(slopes, y):
    return -(y @ slopes.reshape(-1, y.shape[1]).T).reshape(len(y), 2, -1).swapaxes(1, 2)


def chained(y, sensitivities, mass, linear, u):
    tracking = ((y @ mass)[:, None] + linear) @ sensitivities
    return np.concatenate([tracking, u[:, None]], axis=1)


def in_blocks(function, block, u):
    return np.concatenate([function(u[start : start + block]) for start in range(0, len(u), block)])


def by_pymor(reduced):
    from pymor.core.logger import set_log_levels
    from pymor.models.basic import StationaryModel
    from pymor.operators.constructions import LincombOperator
    from pymor.operators.numpy import NumpyMatrixOperator as Matrix
    from pymor.parameters.functionals import ProjectionParameterFunctional

    set_log_levels({"pymor": "ERROR"})
    constant, slopes, load, _, linear = arrays(reduced)
    thetas = [1.0, *(ProjectionParameterFunctional("u", 2, j) for j in range(2))]
    operator = LincombOperator([Matrix(part) for part in (constant, *slopes)], thetas)
    model = StationaryModel(operator, Matrix(load[:, None]), output_functional=Matrix(linear))
    return lambda u: [model.output_d_mu(model.parameters.parse(point)) for point in u]


def flops(size):
    """Assembly of three terms, LU, three solves, three products with a matrix, and dots."""
    return 2 * size**3 / 3 + (6 + 6 + 6) * size**2 + 26 * size
