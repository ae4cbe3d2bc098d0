"""Which nodes a reduced model keeps for each peak, and their fields on its basis."""

from dataclasses import replace
from typing import Any

import numpy as np

from pde_pareto.model import Array, Model
from pde_pareto.peaks import Peak, first_highest, packed, pieces
from pde_pareto.reduction.peaks.reduced import ReducedPeaks, Table
from pde_pareto.reduction.peaks.states import States, plain_states
from pde_pareto.reduction.projection import Projection
from pde_pareto.reduction.training import corners, sample

#: All nodes are kept up to these numbers: for a field itself, and for a formula of fields.
_ALL = 1024, 32
_MOST = 256, 96  # nodes otherwise, unless still more hold the peak somewhere
_SOLVES = 5e7  # unknowns times the fields' solves, beyond which not all nodes are kept
#: A node is kept if its gap to the peak gets below this share of how much that gap varies.
_NEAR = 0.1
_GROWTH = 1.3  # of the basis, between two sweeps over all nodes
_ENTRIES = 2**22  # of the functionals that are solved for together


def designs(model: Model) -> Array:
    """Where all nodes are compared."""
    return np.vstack([corners(model, 256), sample(model, 192 + 64 * len(model.lower), 0)])


class Selection:
    """Follows a basis as it grows. ``space`` has the error bound's norm. All is collective."""

    def __init__(self, full: Any, space: Any = None) -> None:
        self._full, self._peaks, self._space = full, full.peaks, space
        self._designs = designs(full)
        self._swept: tuple[int, dict[int, Array]] = -1, {}
        self._seen: dict[int, list[int]] = {row: [] for row in self._peaks.parts}
        self._gains: dict[tuple[int, int], Array] = {}

    def note(self, point: Array, state: Array) -> None:
        """Keep the nodes that hold the peaks of one of the full model's states."""
        u = point[None]
        nodes = self._peaks.leaders(u, self._lifted(u, state[None])[:, None])[0]
        for seen, node in zip(self._seen.values(), nodes, strict=True):
            seen.append(node)

    def on(self, basis: Array, projection: Projection) -> ReducedPeaks:
        """The peaks on a basis (N, size), on which the problem is ``projection``."""
        # Sweeps use the leading part of the basis, so a resumed run keeps the same nodes.
        rungs = np.ceil(_GROWTH ** np.arange(40)).astype(int)
        if self._swept[0] != (used := int(rungs[rungs <= len(basis)].max(initial=0))):
            self._swept = used, self._sweep(basis[:used], _leading(projection, used))
        peaks, ranks, parts, tables = self._peaks, self._full.ranks, {}, {}
        for row, peak in peaks.parts.items():
            nodes = np.union1d(self._swept[1][row], self._seen[row]).astype(np.int64)
            nodes = ranks.gather(nodes[: len(nodes) * (ranks.rank == 0)])
            rows = peaks.rows(row, nodes)
            own, lifted = rows[:, : basis.shape[1]], rows[:, basis.shape[1] :]
            entries = peaks.owners.sum(np.hstack([own @ basis.T, lifted.toarray()]))
            entries = entries.reshape(len(nodes), len(peak.fields), -1)
            parts[row] = peak.take(nodes)
            tables[row] = Table(entries, self._gains_of(row, nodes), len(peak))
        return ReducedPeaks(parts, tables, peaks.lift, States(projection))

    def _sweep(self, basis: Array, projection: Projection) -> dict[int, Array]:
        peaks, unknowns = self._peaks, self._full.system.unknowns
        chosen, gaps = {}, {}
        for row, peak in peaks.parts.items():
            solves = len(peak) * len(peak.fields) * unknowns * (self._space is not None)
            if len(peak) <= (room_for(peak)[0] if solves <= _SOLVES else 8):
                chosen[row] = np.arange(len(peak))
            else:
                gaps[row] = Gaps(len(peak))
        states = plain_states(projection, self._designs[: len(self._designs) * bool(gaps)], 0)
        longest = max(unknowns, *map(len, peaks.parts.values()))
        for some in pieces(len(states), longest // 8 + 1):
            u = self._designs[some]
            x = self._lifted(u, states[some, 0] @ basis)
            for row, own in gaps.items():
                own.take_in(peaks.parts[row].heights(u, peaks.fields(row, x)))
        return chosen | {r: own.nodes(room_for(peaks.parts[r])[1]) for r, own in gaps.items()}

    def _lifted(self, u: Array, states: Array) -> Array:
        return np.hstack([states, packed(self._peaks.lift, u, 0)[:, 0]])

    def _gains_of(self, row: int, nodes: Array) -> Array:
        """The dual norms of the fields, at one solve each."""
        peaks, space, system = self._peaks, self._space, self._full.system
        count = len(peaks.parts[row].fields)
        if space is None:
            return np.zeros((len(nodes), count))
        new = np.array([node for node in nodes if (row, node) not in self._gains], np.int64)
        step = max(1, _ENTRIES // (count * system.unknowns))
        for start in range(0, len(new), step):
            some = new[start : start + step]
            block = peaks.rows(row, some)[:, : system.size].toarray()
            squares = peaks.owners.sum(np.einsum("ij,ij->i", block, space.spectra.riesz(block)))
            norms = np.sqrt(np.abs(squares)) * (1.001 + space.accuracy)
            self._gains.update(zip(((row, a) for a in some), norms.reshape(-1, count), strict=True))
        return np.array([self._gains[row, node] for node in nodes])


class Gaps:
    """How far each node stays below the peak, as a share of the spread over the nodes."""

    def __init__(self, count: int) -> None:
        self._least, self._most = np.full(count, np.inf), np.zeros(count)
        self._leads = np.zeros(count, bool)

    def take_in(self, heights: Array) -> None:
        heights = heights[np.isfinite(heights).all(axis=1)]  # a small basis may be singular
        if len(heights):
            self._leads[first_highest(heights)] = True
            gaps = heights.max(axis=1, keepdims=True) - heights
            gaps /= gaps.max(axis=1, keepdims=True) + 1e-300
            self._least = np.minimum(self._least, gaps.min(axis=0))
            self._most = np.maximum(self._most, gaps.max(axis=0))

    @np.errstate(all="ignore")
    def nodes(self, most: int) -> Array:
        # Coarse steps, so that rounding does not choose between mirror images.
        nearness = (self._least / (self._most - self._least + 1e-3)).round(5)
        nearest = np.argsort(nearness, kind="stable")[:most]
        return np.union1d(np.flatnonzero(self._leads), nearest[nearness[nearest] <= _NEAR])


def _leading(projection: Projection, size: int) -> Projection:
    """The equation on the first functions of the basis."""
    operator, load = projection.operator, projection.load
    return replace(
        projection,
        operator=operator._replace(parts=operator.parts[:, :size, :size]),
        load=load._replace(parts=load.parts[:, :size]),
    )


def room_for(peak: Peak) -> tuple[int, int]:
    """Up to how many nodes all are kept, and how many are kept of more."""
    is_formula = len(peak.fields) > 1
    return _ALL[is_formula], _MOST[is_formula]
