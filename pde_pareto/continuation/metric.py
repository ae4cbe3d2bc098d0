"""How gradients, constraints and their errors are made free of units.

The kernels see m rows: the k objectives, then the constraints. A scaled row has n + 1 entries,
the gradient and then, for a constraint, its value.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pde_pareto.continuation.quadratic import inlined
from pde_pareto.model import Array

#: What a constraint's scaled value changes by over a unit step. Scaled gradients have size one,
#: and typically change by as little as this.
CONSTRAINT_SLOPE = 0.1
_VAST = 1e3  # a scaled error that admits every point, as an infinite one would


class Metric(NamedTuple):
    """The scales and tolerances of each of B points or boxes."""

    unit: Array  # (n,): the length of a step of one along each axis
    epsilon: Array  # (B, k): the radius of a ball round each objective's gradient
    errors: Array  # (B, m, n + 1): a tolerance for each entry of a row; (B, 0, n + 1) for none
    axes: Array  # (B, n): multiplies a gradient's components
    gradients: Array  # (B, m): multiplies each gradient
    values: Array  # (B, m - k): multiplies each constraint's value

    @classmethod
    def allocate(
        cls, unit: Array, weights: Array, epsilon: ArrayLike, k: int, m: int, errors: Array | None
    ) -> "Metric":
        """``weights`` (B, n) define the norm that epsilon refers to."""
        count, n = weights.shape
        return cls(
            unit,
            np.full((count, k), epsilon, float),
            np.empty((count, 0, n + 1)) if errors is None else np.ascontiguousarray(errors),
            np.array(weights, float, order="C"),
            np.ones((count, m)),
            np.ones((count, m - k)),
        )

    def take(self, chosen: Array) -> "Metric":
        return Metric(self.unit, *(part.take(chosen, axis=0) for part in self[1:]))

    def put(self, chosen: Array, other: "Metric") -> None:
        for part, new in zip(self[3:], other[3:], strict=True):
            part[chosen] = new

    def size_of(self, errors: Array) -> Array:
        """(B,): by about how much, at most, such errors can lower psi once they are scaled."""
        k = self.epsilon.shape[1]
        with np.errstate(over="ignore", invalid="ignore"):
            slopes = (errors[..., :-1] * self.axes[:, None]).sum(axis=2) * self.gradients
            # A constraint's multiplier can exceed one.
            others = 10 * slopes[:, k:] + errors[:, k:, -1] * self.values
            return slopes[:, :k].max(axis=1) + others.sum(axis=1)


@inlined
def equilibrate(size: Array, values: Array, metric: Metric, b: int) -> None:
    """Set the metric of box ``b`` from the size (m, n) that the gradients reach in it.

    The exact set is the same in every norm, so each component is brought to size one too. With an
    epsilon, the norm is the one that it refers to.
    """
    axes, epsilon = metric.axes[b], metric.epsilon[b]
    m, n, k = len(size), len(axes), len(epsilon)
    exact = True
    for i in range(k):
        exact &= epsilon[i] == 0
    if exact:
        for j in range(n):
            axes[j] = 1e-3  # a component that is all rounding error must not be blown up
        for i in range(m):
            largest = 1e-300
            for j in range(n):
                largest = max(largest, size[i, j] * metric.unit[j])
            for j in range(n):
                axes[j] = max(axes[j], size[i, j] * metric.unit[j] / largest)
        for j in range(n):
            axes[j] = metric.unit[j] / axes[j]
    for i in range(m):
        largest = epsilon[i] if i < k else 0.0
        for j in range(n):
            largest = max(largest, size[i, j] * axes[j])
        metric.gradients[b, i] = 1 / largest if largest > 1e-150 else 1.0
    for i in range(k, m):
        change = 0.0
        for j in range(n):
            change += size[i, j] * metric.unit[j]
        metric.values[b, i - k] = CONSTRAINT_SLOPE / max(change, 1e-3 * abs(values[i]), 1e-150)


@inlined
def scale(jacobian: Array, metric: Metric, b: int, g: Array, epsilon: Array) -> None:
    """The gradients and epsilon in the metric of box ``b``."""
    for i in range(len(jacobian)):
        factor = metric.gradients[b, i]
        if i < len(epsilon):
            # An infinite error bound admits every point, as does any epsilon beyond the gradient.
            epsilon[i] = metric.epsilon[b, i] * factor if factor > 0 else 1.0
        for j in range(jacobian.shape[1]):
            g[i, j] = jacobian[i, j] * metric.axes[b, j] * factor


@inlined
def scale_the_rest(values: Array, metric: Metric, b: int, g: Array, errors: Array) -> None:
    """The same for the constraints' values, and for the tolerances of single entries."""
    k, n = metric.epsilon.shape[1], len(metric.unit)
    for i in range(k, len(g)):
        g[i, n] = values[i] * metric.values[b, i - k]
    for i in range(len(errors)):
        for j in range(n):
            scaled = metric.errors[b, i, j] * metric.axes[b, j] * metric.gradients[b, i]
            errors[i, j] = scaled if scaled < _VAST else _VAST
        if i >= k:
            errors[i, n] = min(metric.errors[b, i, n] * metric.values[b, i - k], _VAST)


@inlined
def to_user_units(weights: Array, factors: Array, alpha: Array) -> None:
    """The objectives' weights for the gradients as they were before scaling."""
    total = 0.0
    for i in range(len(alpha)):
        alpha[i] = weights[i] * max(factors[i], 1e-300)
        total += alpha[i]
    for i in range(len(alpha)):
        alpha[i] /= total
