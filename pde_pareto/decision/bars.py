"""How far a model's values may be from the finite element model's: by a bound, or by samples."""

import numpy as np

from pde_pareto.model import Array, Model

SAMPLED = "The error bars are not proved: they rest on a sample of full solves."
NO_BARS = "There are no error bars: they take a certified reduced model."


def is_exact(model: Model | None) -> bool:
    """Whether a model is known to be no approximation, so that its values need no error bars."""
    return model is not None and model.epsilon is None and not model.certified


def are_sampled(model: Model, bars: Array | None) -> bool:
    return bars is not None and not model.certified and not is_exact(model)


def joint_bars(model: Model, points: Array) -> Array | None:
    """(B, k + c), for the objectives and then the constraints; None if they are not known."""
    if is_exact(model):
        return np.zeros((len(points), len(model.objective_names) + len(model.constraint_names)))
    if model.certified and not model.constraint_names:
        return model.value_error_bound(points)
    errors = model.errors(points)
    return None if errors is None else errors.values


def output_bars(model: Model, points: Array) -> Array | None:
    """The same for the outputs."""
    if is_exact(model) or not model.output_names:
        return np.zeros((len(points), len(model.output_names)))
    errors = model.output_errors(points)
    return None if errors is None else errors.values
