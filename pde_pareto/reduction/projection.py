"""An affine problem on a reduced basis of N functions, as NumPy arrays.

A(u) y = f(u),        J_i(u) = 1/2 y . Q_i(u) y + l_i(u) . y + c_i(u).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pde_pareto.expressions.tree import Expression, from_data, to_data
from pde_pareto.model import Array


class Sum(NamedTuple):
    """The sum of ``thetas[t] * parts[t]``, in the order of the full model's terms."""

    thetas: tuple[Expression, ...]
    parts: Array  # (T, N, N), (T, N) or (T,)


@dataclass(frozen=True)
class Projection:
    names: tuple[str, ...]  # of the parameters
    operator: Sum
    load: Sum
    quadratic: tuple[Sum, ...]  # this and the next two: one for each objective
    linear: tuple[Sum, ...]
    constant: tuple[Expression, ...]

    @property
    def size(self) -> int:
        return self.operator.parts.shape[-1]

    @property
    def uses_state(self) -> Array:
        """(k,): whether an objective depends on the state. One that does not is exact."""
        pairs = zip(self.quadratic, self.linear, strict=True)
        return np.array([bool(q.thetas or ell.thetas) for q, ell in pairs], bool)

    def to_content(self) -> dict[str, Any]:
        def stored(terms: Sum) -> dict[str, Any]:
            return {"thetas": to_data(terms.thetas), "parts": terms.parts}

        return {
            "names": self.names,
            "operator": stored(self.operator),
            "load": stored(self.load),
            "quadratic": {str(i): stored(terms) for i, terms in enumerate(self.quadratic)},
            "linear": {str(i): stored(terms) for i, terms in enumerate(self.linear)},
            "constant": to_data(self.constant),
        }

    @classmethod
    def from_content(cls, content: Mapping[str, Any]) -> "Projection":
        """Undo ``to_content``. Shapes are checked here, since the compiled kernel trusts them."""
        size = content["operator"]["parts"].shape[-1]

        def restored(stored: Mapping[str, Any], axes: int) -> Sum:
            thetas = tuple(from_data(stored["thetas"]))
            if stored["parts"].shape != (len(thetas),) + (size,) * axes:
                raise ValueError("its projected arrays do not fit together")
            return Sum(thetas, stored["parts"].astype(float))

        constant = tuple(from_data(content["constant"]))
        objectives = [str(i) for i in range(len(constant))]
        return cls(
            tuple(content["names"]),
            restored(content["operator"], 2),
            restored(content["load"], 1),
            tuple(restored(content["quadratic"][i], 2) for i in objectives),
            tuple(restored(content["linear"][i], 1) for i in objectives),
            constant,
        )
