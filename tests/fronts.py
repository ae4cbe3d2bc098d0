"""Small models whose Pareto sets and fronts are known in closed form."""

import numpy as np

import pde_pareto as pp


def distances(centres, lower=-1.0, upper=2.0, **names):
    """Squared distances from the centres. Within wide bounds, the set is their convex hull."""
    centres = np.array(centres, float)
    k, n = centres.shape
    return pp.FunctionModel(
        lambda u: ((u[:, None] - centres) ** 2).sum(axis=2),
        lambda u: 2 * (u[:, None] - centres),
        np.broadcast_to(lower, n),
        np.broadcast_to(upper, n),
        lambda u: np.broadcast_to(2 * np.eye(n), (len(u), k, n, n)),
        **names,
    )


def segment(**names):
    """The set is u = t (1, 1) for t in [0, 1], and the front is 2 (t^2, (1 - t)^2)."""
    return distances([[0, 0], [1, 1]], **names)


def cut(model, normals, offsets, **options):
    """A model of ``distances``, under the linear constraints ``normals @ u <= offsets``."""
    normals = np.array(normals, float)
    return pp.FunctionModel(
        model.values,
        model.jacobian,
        model.lower,
        model.upper,
        model.hessians,
        constraints=(
            lambda u: u @ normals.T - offsets,
            lambda u: np.broadcast_to(normals, (len(u), *normals.shape)),
        ),
        **options,
    )


def wells(tilt=0.5):
    """J = (x^2, (x - 1)^2) + w(y), with two wells in w, of which the one at y < 0 is deeper.

    The set is three lines, 0 <= x <= 1 at the critical points of w. The middle one is saddles.
    """

    def values(u):
        x, y = u.T
        return np.column_stack([x**2, (x - 1) ** 2]) + ((y**2 - 1) ** 2 + tilt * y)[:, None]

    def jacobian(u):
        x, y = u.T
        slope = 4 * y * (y**2 - 1) + tilt
        return np.array([[2 * x, slope], [2 * (x - 1), slope]]).transpose(2, 0, 1)

    return pp.FunctionModel(values, jacobian, [-0.5, -1.5], [1.5, 1.5])


def in_units(model, parameter_units, objective_units, offsets=0.0):
    """The same problem, with each parameter and objective multiplied by its unit."""
    p, o = np.array(parameter_units), np.array(objective_units)
    return pp.FunctionModel(
        lambda u: (model.values(u / p) + offsets) * o,
        lambda u: model.jacobian(u / p) * o[:, None] / p,
        model.lower * p,
        model.upper * p,
        lambda u: model.hessians(u / p) * o[:, None, None] / np.outer(p, p),
    )


def with_error_bars(model, bars):
    """The model, claiming that its values are within ``bars`` of a full model's."""
    model.certified = True
    model.value_error_bound = lambda u: np.zeros_like(model.values(u)) + bars
    return model
