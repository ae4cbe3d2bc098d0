"""Comparisons of a reduced model and its covering with the full model."""

import numpy as np
from scipy.optimize import minimize


def fresh(model, count=40):
    """Points that no reduction has seen, a third of their coordinates on a bound."""
    unit = np.random.default_rng(11).uniform(-0.25, 1.25, (count, len(model.lower))).clip(0, 1)
    return model.lower + unit * (model.upper - model.lower)


def gradient_errors(full, reduced, u):
    return np.linalg.norm((full.jacobian(u) - reduced.jacobian(u)) * reduced.scale, axis=2)


def optima(full, weights):
    """SciPy's minima of weighted sums of two objectives, scaled by their slopes at the centre."""
    width, centre = full.upper - full.lower, (full.lower + full.upper) / 2
    slopes = np.linalg.norm(full.jacobian(centre) * width, axis=1)

    def weighted(unit, row):
        jet = full.jet((full.lower + width * unit)[None], 1)
        return row @ jet.values[0], row @ jet.jacobian[0] * width

    unit, found = np.full(len(width), 0.5), []
    for weight in weights:
        row, bounds = np.array([weight, 1 - weight]) / slopes, [(0, 1)] * len(width)
        options = {"ftol": 1e-14, "gtol": 1e-7}
        unit = minimize(weighted, unit, (row,), jac=True, bounds=bounds, options=options).x
        found.append(np.clip(full.lower + width * unit, full.lower, full.upper))
    return np.array(found)
