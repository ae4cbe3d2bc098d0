"""The few thousand sites that a quadrature rule is chosen from. All is collective.

They are drawn where the integrands and the snapshots are large, so that the cost of choosing does
not grow with the mesh. A hash of each site's position draws it, alike on any partition.
"""

from typing import TYPE_CHECKING

import numpy as np

from pde_pareto.model import Array
from pde_pareto.reduction.nonlinear.equation import Rule
from pde_pareto.reduction.nonlinear.snapshots import Snapshot, Snapshots

if TYPE_CHECKING:
    from pde_pareto.fem.general.sites import Sites

_LEAST = 300  # that a region offers
_GOLDEN = 0x9E3779B97F4A7C15  # a multiplier that mixes bits well


class Candidates:
    def __init__(self, snapshots: Snapshots) -> None:
        self._snapshots, self._ranks = snapshots, snapshots.system.ranks
        self._counts = self._ranks.sum([sites.count for sites in snapshots.sites])
        self._importance = [np.zeros(sites.count) for sites in snapshots.sites]
        self._luck = [np.zeros(sites.count) for sites in snapshots.sites]
        self._weighed = 0

    @property
    def total(self) -> int:
        return int(self._counts.sum())

    def draw(self, count: int) -> list[Rule]:
        """Rules whose functions are the pool's, with weights that roughly integrate."""
        snapshots, ranks = self._snapshots, self._ranks
        for index in range(self._weighed, len(snapshots.taken)):
            self._weigh(snapshots.taken[index], np.random.default_rng(index))
        self._weighed = len(snapshots.taken)
        quota = max(_LEAST, _water_level(self._counts, count))
        chosen, factors, orders = zip(
            *(self._drawn(*pair, quota) for pair in zip(self._importance, self._luck, strict=True)),
            strict=True,
        )

        pairs = [*zip(snapshots.sites, chosen, strict=True)]
        size = len(snapshots.pool) + len(snapshots.lifts)
        tables = [np.empty((size, sites.integrand.fields, len(own))) for sites, own in pairs]
        for m, function in enumerate([*snapshots.pool, *snapshots.lifts]):
            is_lift = m >= len(snapshots.pool)
            entries = function if is_lift else snapshots.system.numbering.local(function)
            for table, (sites, own) in zip(tables, pairs, strict=True):
                if sites.integrand.fields:
                    table[m] = sites.at(entries, own).fields

        rules, zero = [], np.zeros(snapshots.lifts.shape[1])
        for (sites, own), table, factor, order in zip(pairs, tables, factors, orders, strict=True):
            values = sites.at(zero, own)
            arrays = values.weights * factor, values.data, table
            shared = (np.ascontiguousarray(ranks.gather(a.T)[order].T) for a in arrays)
            rules.append(Rule(sites.integrand, *shared))
        return rules

    def _drawn(self, importance: Array, luck: Array, quota: int) -> tuple[Array, Array, Array]:
        """Priority sampling: this rank's sites, their inverse chances, and an order of all."""
        priority = (importance + 1e-300) / np.where(luck > 0, luck, 1.0)
        best = np.sort(self._ranks.gather(np.sort(priority)[-quota - 1 :]))
        threshold = best[-quota - 1] if len(best) > quota else 0.0
        chosen = np.flatnonzero(priority > threshold)
        factors = np.maximum(1.0, threshold / (importance[chosen] + 1e-300))
        return chosen, factors, np.argsort(self._ranks.gather(luck[chosen]), kind="stable")

    def _weigh(self, snapshot: Snapshot, random: np.random.Generator) -> None:
        """Each integrand, and a vector that is new in the pool, counts the same."""
        snapshots, known = self._snapshots, snapshot.states.shape[1]
        state = snapshots.entries(snapshot.states[0], snapshot.thetas[0])
        newest = snapshots.entries(random.standard_normal(known) * np.linspace(0, 1, known) ** 4)
        for i, sites in enumerate(snapshots.sites):
            if self._counts[i] <= _LEAST and self._weighed:
                continue
            sizes = _sizes(sites, state, newest, snapshot.thetas[0], self._luck[i])
            totals = self._ranks.sum(sizes.sum(axis=1))
            shares = (1 / totals[totals > 0]) @ sizes[totals > 0]
            self._importance[i] += shares + 1 / max(self._counts[i], 1)


def _sizes(sites: "Sites", state: Array, other: Array, thetas: Array, luck: Array) -> Array:
    """Rows of what each site adds to some integrals of positive things. Fills in ``luck``."""
    integrand = sites.integrand
    sizes = np.zeros((len(integrand.table(0)) + integrand.fields, sites.count))
    for some, values in sites.scan(state):
        rows = integrand.at(0, values.fields, thetas, values.data).values()
        for size, row in zip(sizes, rows, strict=False):
            size[some] = abs(row * values.weights)
        luck[some] = _hashed(values.places)
    for some, values in sites.scan(other) if integrand.fields else ():
        sizes[-integrand.fields :, some] = values.fields**2 * abs(values.weights)
    return sizes


def _hashed(places: Array) -> Array:
    """Numbers that are even in (0, 1]."""
    keys = np.ones(places.shape[1], np.uint64)
    for row in (places + 0.0).astype(np.float32):
        for _ in range(2):
            keys = (keys + row.view(np.uint32)) * np.uint64(_GOLDEN)
            keys ^= keys >> np.uint64(29)
    return (keys + 1.0) / 2.0**64


def _water_level(counts: Array, total: int) -> int:
    """The most that each region may give, if those with fewer sites give all."""
    for done, count in enumerate(np.sort(counts)):
        if (level := total // (len(counts) - done)) < count:
            return int(level)
        total -= count
    return int(counts.max())
