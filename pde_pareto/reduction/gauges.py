"""What each greedy takes for the error at a point. All is collective, and alike on all ranks."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from pde_pareto.model import Array
from pde_pareto.reduction.bounds.estimator import NotCoercive
from pde_pareto.reduction.reduced_model import ReducedModel
from pde_pareto.reduction.targets import Targets
from pde_pareto.runtime.progress import progress
from pde_pareto.runtime.ranks import Ranks

if TYPE_CHECKING:
    from pde_pareto.fem.full_model import FullModel

_PIECE = 512  # points: pieces of a fixed size round alike on any number of ranks
_UNKNOWNS_BETWEEN_POLLS = 100_000


class TrueErrors:
    """It solves the full model once at each point that it is given."""

    def __init__(self, full: "FullModel", targets: Targets, poll: Callable[[], None]) -> None:
        self.full, self.targets, self.poll = full, targets, poll
        self.known: dict[bytes, Array] = {}

    def __call__(self, model: ReducedModel, points: Array) -> Array:
        return np.linalg.norm(model.scale * self.partials(model, points), axis=2)

    def partials(self, model: ReducedModel, points: Array) -> Array:
        """(B, R, n): the error of each partial derivative."""
        self._solve(points)
        exact = np.array([self.known[point.tobytes()] for point in points])
        errors = np.abs(exact - self.targets.reduced(model, points).jacobian)
        errors[np.isnan(errors)] = np.inf  # without coercivity, a small basis may be singular
        return self.full.ranks.broadcast(np.where(self.targets.use_state[:, None], errors, 0))

    def to_content(self) -> dict[str, Array]:
        points = np.frombuffer(b"".join(self.known)).reshape(-1, len(self.full.lower))
        return {"points": points, "gradients": np.array(list(self.known.values()))}

    def remember(self, points: Array, gradients: Array) -> None:
        self.known.update(zip((point.tobytes() for point in points), gradients, strict=True))

    def _solve(self, points: Array) -> None:
        def solve(u: Array) -> Array:
            return self.targets.jet(u, full.system.jet(u, 1)).jacobian

        full, ranks = self.full, self.full.ranks
        new = np.unique(points[[point.tobytes() not in self.known for point in points]], axis=0)
        step = max(1, _UNKNOWNS_BETWEEN_POLLS // max(full.system.unknowns, 1000))
        step *= 1 if full.collective else ranks.size
        with progress("full solves", "points", ranks) as show:
            for start in range(0, len(new), step):
                some = new[start : start + step]
                self.remember(some, solve(some) if full.collective else ranks.spread(solve, some))
                show(start + len(some), len(new))
                self.poll()


def bounds(
    model: ReducedModel, targets: Targets, points: Array, ranks: Ranks, *, reducible: bool = False
) -> Array:
    """(B, R, n): the error bound of each partial derivative; or the part that is not rounding."""
    count, n = len(targets.use_state), points.shape[1]

    def flat(u: Array) -> Array:
        return targets.bounds(model, u, reducible=reducible).reshape(len(u), -1)

    errors = in_pieces(flat, points, count * n, ranks)
    for row, _ in np.argwhere(np.isnan(errors))[:1]:
        raise NotCoercive(f"the error bound is infinite at {model.describe(points[row])}")
    return errors.reshape(len(points), count, n)


def in_pieces(function: Callable[[Array], Array], rows: Array, width: int, ranks: Ranks) -> Array:
    def share(starts: Array) -> Array:
        return np.vstack([np.empty((0, width))] + [function(rows[s : s + _PIECE]) for s in starts])

    return ranks.spread(share, np.arange(0, len(rows), _PIECE))
