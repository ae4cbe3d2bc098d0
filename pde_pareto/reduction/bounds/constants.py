"""The energy norm, and the coercivity and continuity constants in it."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from pde_pareto.affine import AffineSystem, Matrix, Term
from pde_pareto.expressions.coefficients import Coefficients
from pde_pareto.model import Array, Model
from pde_pareto.reduction.bounds.anchors import place_anchors
from pde_pareto.reduction.bounds.coercivity import Coercivity
from pde_pareto.reduction.bounds.intervals import interval, norm_estimate, operator_intervals
from pde_pareto.reduction.bounds.space import NotCoercive, Space, Spectra
from pde_pareto.sampling import spread_points

_SAMPLES = 64  # for each parameter of the operator, inside the bounds and again on their faces
_MOST_CORNERS = 512


@dataclass(frozen=True)
class Constants:
    """Intervals (T, 2) are for ``norm_bound``, with a row for each term."""

    sign: float  # -1 for an equation that was written with a negative definite operator
    coercivity: Coercivity  # of sign * theta
    operator: Array  # may be an estimate for a term with a constant theta, which no C_j needs
    quadratic: tuple[Array, ...]  # one for each objective
    rounding: float  # of the equation: see Space
    objective_rounding: Array  # (k,)

    def to_content(self) -> dict[str, Any]:
        return {
            "sign": self.sign,
            "coercivity": asdict(self.coercivity),
            "operator": self.operator,
            "quadratic": {str(i): intervals for i, intervals in enumerate(self.quadratic)},
            "rounding": self.rounding,
            "objective_rounding": self.objective_rounding,
        }

    @classmethod
    def from_content(cls, content: Mapping[str, Any]) -> "Constants":
        quadratic = tuple(content["quadratic"][str(i)] for i in range(len(content["quadratic"])))
        coercivity = Coercivity(**content["coercivity"])
        rounding = content["rounding"]
        each = content.get("objective_rounding", np.full(len(quadratic), rounding))
        each = each.reshape(len(quadratic))
        return cls(content["sign"], coercivity, content["operator"], quadratic, rounding, each)


def find_constants(model: Model, system: AffineSystem, spectra: Spectra) -> tuple[Space, Constants]:
    """Choose the norm and prove the constants. Collective; raises ``NotCoercive``."""
    matrices = [term.part for term in system.operator]
    points = _samples(model, system.operator)
    coefficients = Coefficients([term.theta for term in system.operator], model.parameter_names)

    def thetas(u: Array) -> Array:
        (theta,) = coefficients.derivatives(u, 0)
        if not (finite := np.isfinite(theta).all(axis=1)).all():
            where = model.describe(u[finite.argmin()])
            raise NotCoercive(f"a coefficient of the operator is not finite at {where}")
        return theta

    theta = thetas(points)
    middle = _middle(theta)
    probe = spectra.noise
    energies = system.owners.sum([np.vdot(probe, matrix.apply(probe)) for matrix in matrices])
    sign = -1.0 if theta[middle] @ energies < 0 else 1.0
    theta *= sign
    reference = theta[middle]
    if not spectra.choose_product(list(zip(reference, matrices, strict=True))):
        raise NotCoercive(f"the operator is not coercive at {model.describe(points[middle])}")
    space = Space(system, spectra)
    if spectra.assumed:
        space.lanczos(np.copy)  # the lowest modes of X: one of negative energy would show here

    intervals = operator_intervals(space, matrices, reference, np.abs(theta).max(axis=0))
    coercivity = Coercivity(intervals, reference[None], np.ones(1))
    coercivity = place_anchors(
        coercivity, space, matrices, model, points, lambda u: sign * thetas(u)
    )

    known = {id(m): row for m, row in zip(matrices, intervals, strict=True) if m.symmetric}

    def enclosure(matrix: Matrix) -> Array:
        if id(matrix) not in known:
            known[id(matrix)] = np.array(interval(space, matrix))
        return known[id(matrix)]

    quadratic = tuple(
        np.reshape([enclosure(term.part) for term in objective.quadratic], (-1, 2))
        for objective in system.objectives
    )
    operator = [
        enclosure(term.part)
        if term.theta.symbols or term.part.symmetric
        else norm_estimate(space, term.part) * np.array([-1, 1])  # only a scale for rounding
        for term in system.operator
    ]
    rounding = space.rounding((spectra.product, 1.0))
    each = [
        space.rounding(*((t.part, np.abs(enclosure(t.part)).max()) for t in objective.quadratic))
        for objective in system.objectives
    ]
    return space, Constants(
        sign, coercivity, np.array(operator), quadratic, rounding, np.array(each)
    )


def _samples(model: Model, terms: Sequence[Term[Any]]) -> Array:
    """Centres, corners, and points on the faces and inside, along the axes that the terms use."""
    lower, upper = model.lower, model.upper
    used = [any(name in term.theta.symbols for term in terms) for name in model.parameter_names]
    n, random = sum(used), np.random.default_rng(0)
    if 2**n <= _MOST_CORNERS:
        corners = np.array(list(itertools.product([0.0, 1.0], repeat=n))).reshape(2**n, n)
    else:
        corners = random.integers(2, size=(_MOST_CORNERS, n)).astype(float)
    inside = spread_points(np.zeros(n), np.ones(n), 1 + _SAMPLES * n)
    inside[0] = 0.5
    faces = np.where(random.random(inside.shape) < 0.5, inside, inside.round())
    unit = np.full((len(corners) + 2 * len(inside), len(used)), 0.5)
    unit[:, used] = np.vstack([inside, corners, faces])
    even = lower + unit * (upper - lower)
    # A range of several decades has its middle, and most of its variety, on a logarithmic axis.
    positive = lower > 0
    logarithmic = even[: len(inside)].copy()
    ratio = upper[positive] / lower[positive]
    logarithmic[:, positive] = lower[positive] * ratio ** unit[: len(inside), positive]
    return np.clip(np.vstack([logarithmic, even]), lower, upper)


def _middle(theta: Array) -> int:
    """The sample whose operator is, by the ratios of its thetas, nearest to all the others."""
    one_signed = (theta > 0).all(axis=0) | (theta < 0).all(axis=0)
    spread = theta / np.maximum(np.abs(theta).max(axis=0), np.finfo(float).tiny)
    spread[:, one_signed] = np.log(np.abs(theta[:, one_signed]))
    centre = (spread.min(axis=0) + spread.max(axis=0)) / 2
    return int(np.square(spread - centre).sum(axis=1).argmin())
