"""The peaks of a reduced nonlinear model: the nodes that may hold one, with their fields."""

from typing import Any

import numpy as np

from pde_pareto.expressions.coefficients import Coefficients
from pde_pareto.model import Array
from pde_pareto.peaks import packed, pieces
from pde_pareto.reduction.nonlinear.online.kernel import NewtonKernel
from pde_pareto.reduction.nonlinear.snapshots import Snapshots
from pde_pareto.reduction.peaks.reduced import ReducedPeaks, Table
from pde_pareto.reduction.peaks.selection import Gaps, designs, room_for


def reduced_peaks(
    full: Any, snapshots: Snapshots, basis: Array, kernel: NewtonKernel
) -> tuple[ReducedPeaks, list[Array]]:
    """With the nodes that are kept of each. Collective."""
    equation, ranks = kernel.equation, full.ranks
    lift = Coefficients(equation.thetas[: equation.lifts], equation.names)
    functions = np.vstack([*map(snapshots.entries, basis), snapshots.lifts])
    u = designs(full)
    states = np.concatenate([kernel.states(u, 0), packed(lift, u, 0)], axis=2)[:, 0]
    seen = np.array([snapshot.nodes for snapshot in snapshots.taken])
    parts, tables, kept = {}, {}, []
    for (row, peak), leaders in zip(full.peaks.parts.items(), seen.T, strict=True):
        fields, (everything, most) = full.peaks.fields(row, functions), room_for(peak)
        nodes = np.arange(len(peak))
        if len(peak) > everything:
            gaps = Gaps(len(peak))
            for some in pieces(len(u), len(peak) // 32 + 1):
                gaps.take_in(peak.heights(u[some], np.tensordot(states[some], fields, 1)))
            nodes = np.union1d(gaps.nodes(most), leaders)
            nodes = ranks.gather(nodes[: len(nodes) * (ranks.rank == 0)])
        entries = np.ascontiguousarray(fields[:, :, nodes].T)
        parts[row] = peak.take(nodes)
        tables[row] = Table(entries, np.zeros(entries.shape[:2]), len(peak))
        kept.append(nodes)
    return ReducedPeaks(parts, tables, lift, kernel.states), kept
