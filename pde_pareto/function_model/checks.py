"""Given derivatives against differences. One that contradicts them is dropped, with a warning."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pde_pareto.errors import GuaranteeWarning
from pde_pareto.function_model.functions import Functions
from pde_pareto.model import Array

_SHARE = 0.01  # of an entry, by which it may differ


def with_sound_jacobian(
    functions: Functions,
    names: Sequence[str],
    parameters: Sequence[str],
    points: Array,
    epsilon: Array,
) -> Functions:
    """``epsilon`` is how wrong the user allows each gradient to be."""
    if not functions.given[1]:
        return functions
    values, given, _ = functions.jet(points, 1)
    expected, width = functions.slopes(points, values), functions.upper - functions.lower
    noise = functions.jacobian_noise.at(given)
    # Rounding hides in an entry that is constant, so the gradient's other entries speak for it.
    floor = ((1e-6 * np.abs(expected) + noise) * width).max(axis=2, keepdims=True) / width
    allowed = _SHARE * np.abs(expected) + floor + epsilon[:, None]
    allowed += 3 * functions.slope_errors(points, values, expected)
    wrong = np.abs(given - expected) > allowed
    votes = wrong.sum(axis=0)  # one point alone may lie on a kink
    if votes.max() < 2:
        return functions
    i, j = np.unravel_index(votes.argmax(), votes.shape)
    at, others = wrong[:, i, j].argmax(), int((votes >= 2).sum()) - 1
    more = f"Other entries that disagree: {others}. " if others else ""
    _warn(
        f"The Jacobian contradicts the values: it gives {given[at, i, j]:.6g} for the derivative "
        f"of {names[i]} by {parameters[j]} at {functions.describe(points[at])}, but differences "
        f"give {expected[at, i, j]:.6g}. {more}"
        "Differences of the values are used in its place. Correct it or leave it out; its entry "
        "[b, i, j] is the derivative of function i by parameter j."
    )
    return replace(functions, given=(functions.given[0], None, None))


def with_sound_hessians(functions: Functions, names: Sequence[str], points: Array) -> Functions:
    if not functions.given[2]:
        return functions
    _, jacobian, given = functions.jet(points, 2)
    width = functions.upper - functions.lower
    area = np.outer(width, width)
    given, expected = given * area, functions.curvatures(points, jacobian) * area
    noise = 2 * functions.jacobian_noise.at(jacobian) / functions.jacobian_step
    floor = ((1e-6 * np.abs(jacobian) + noise) * width).max(axis=2)
    error = np.abs(given - expected).max(axis=(2, 3))
    wrong = (error > _SHARE * np.abs(expected).max(axis=(2, 3)) + floor).mean(axis=0) > 0.5
    if not wrong.any():
        return functions
    _warn(
        f"The Hessian of {names[wrong.argmax()]} is not the derivative of its gradient, so "
        "differences of the Jacobian are used. Correct it or leave it out."
    )
    return replace(functions, given=(*functions.given[:2], None))


def _warn(message: str) -> None:
    warnings.warn(message, GuaranteeWarning, stacklevel=5)
