"""After the greedy: remove false resonances, and test the indicator by fresh full solves."""

import numpy as np

from pde_pareto.continuation.seeds import critical_points
from pde_pareto.model import Array
from pde_pareto.reduction.greedy import Greedy
from pde_pareto.reduction.stable.poles import pole
from pde_pareto.reduction.stable.snapshots import StableSnapshots
from pde_pareto.reduction.training import corners, sample
from pde_pareto.sampling import spread_points

_TESTS = 3  # of a round: so many critical points, and as many all over the bounds
_MOST_ROUNDS = 4
_MOST_POLES = 20


def validate(search: Greedy) -> list[str]:
    """Train on until both checks pass. Returns what is left in doubt. Collective."""
    snapshots = search.snapshots
    assert isinstance(snapshots, StableSnapshots)
    while not len(left := _remove_poles(search)):
        if snapshots.greedy == "strong" or (snapshots.rounds and not snapshots.surprised):
            return []
        if (rounds := snapshots.rounds) == _MOST_ROUNDS:
            return [
                f"After {rounds} rounds of tests, full solves still found the residuals' estimate "
                'of the error too low. Check the designs on the full model, or use greedy="strong".'
            ]
        for point in _fresh(search):
            snapshots.add(point, -1 - rounds)
        _train_again(search)
    return [
        f"The reduced operator is singular at {search.model.describe(left[0])}, so results near "
        "there are wrong. The equation may be near a resonance. Narrow the bounds."
    ]


def _remove_poles(search: Greedy) -> Array:
    target = int(search.targets.use_state.argmax())
    for _ in range(_MOST_POLES):
        if not len(found := _poles(search)) or not search._add(found[0], target):
            return found
        _train_again(search)
    return _poles(search)


def _poles(search: Greedy) -> Array:
    model, ranks = search.model, search.ranks
    points = np.vstack([corners(model, 64), sample(model, 64 * search.n, 0)])
    return ranks.gather(pole(model, points) if ranks.rank == 0 else points[:0])


def _fresh(search: Greedy) -> Array:
    model, seed = search.model, len(search.snapshots.points)
    constrained, ranks = search.request.constrained, search.ranks
    critical = critical_points(model, 32, constrained=constrained, ranks=ranks, seed=seed)[0]
    # Many of them are one corner, or a point that was picked.
    places = ((critical - model.lower) / (model.upper - model.lower)).round(2)
    critical = critical[np.unique(places, axis=0, return_index=True)[1]]
    solved = (critical[:, None] == search.snapshots.points).all(axis=2).any(axis=1)
    critical = critical[~solved]
    critical = critical[:: max(1, len(critical) // _TESTS)][:_TESTS]
    if search.snapshots.greedy == "adaptive" and len(critical):
        return critical
    return np.vstack([critical, spread_points(model.lower, model.upper, _TESTS, seed)])


def _train_again(search: Greedy) -> None:
    search.standing.checked = 0
    search._train_on()
    search._refresh()
    search.train()
