"""How far an interpolated model is from the exact one, as a sample of full solves found it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pde_pareto.model import Array, Jet

#: The largest error in the sample is multiplied by this, for the points that nobody looked at.
MARGIN = 4
_FUTILE = 0.1  # a basis whose error is below this share of the interpolation's need not grow


class InterpolationError(NamedTuple):
    """Both arrays hold the margin."""

    functionals: Array  # (F, 1 + n): of each value, then of each partial derivative
    objectives: Array  # (k, 1 + n): the same
    #: The largest error of a value, and of a gradient, over a typical one's size.
    shares: tuple[float, float]
    terms: int
    points: int

    def epsilon(self, scale: Array) -> Array:
        return np.linalg.norm(scale * self.objectives[:, 1:], axis=1)

    def with_(self, errors: Jet, reducible: bool) -> Jet:
        """A basis' errors with this one added; or the part of them that stands out above it."""
        own = self.functionals * (-_FUTILE if reducible else 1)
        return Jet((errors.values + own[:, 0]).clip(0), (errors.jacobian + own[:, 1:]).clip(0))

    def in_words(self) -> str:
        values, gradients = self.shares
        return f"{values:.0e} of the values and {gradients:.0e} of the gradients"

    @classmethod
    def from_content(cls, content: Mapping[str, Any], n: int) -> "InterpolationError":
        """From what ``_asdict`` gave."""
        values, gradients = content["shares"]
        own, objectives = (content[a].reshape(-1, 1 + n) for a in ("functionals", "objectives"))
        return cls(own, objectives, (values, gradients), content["terms"], content["points"])
