"""The front's extent and its knee, from a covering and perhaps its model."""

from contextlib import suppress

import numpy as np

from pde_pareto.continuation.covering import Covering
from pde_pareto.continuation.grid import is_wide
from pde_pareto.decision.bars import joint_bars
from pde_pareto.decision.goals import Frame
from pde_pareto.decision.optimiser import Optimiser
from pde_pareto.errors import ProblemError
from pde_pareto.model import Array, Model
from pde_pareto.sampling import spread_points

#: A front whose points leave out this share of an objective's range has a gap.
_GAP = 0.1


def box_frame(covering: Covering, model: Model | None) -> Frame:
    """The ranges of the boxes' points, of which there must be some on the front."""
    boxes, grid = covering.nondominated, covering.grid
    front = covering.values[boxes]
    if model is None:
        return Frame(front, covering.values[covering.converged].max(axis=0) - front.min(axis=0))
    samples = grid.points(spread_points(grid.flat.lower, grid.flat.upper, 32))
    reach = np.median(abs(model.values(samples) - front.min(axis=0)), axis=0)
    return Frame(front, reach, _noise(model, covering.points[boxes][front.argmin(axis=0)]))


def _noise(model: Model, ends: Array) -> Array | float:
    bars = joint_bars(model, ends)
    return 0.0 if bars is None else bars[:, : len(model.objective_names)].max(axis=0)


def true_frame(optimiser: Optimiser) -> Frame:
    """The ranges with the front's ends solved for, so that they do not depend on the radius.

    An objective is best where it alone counts, and as a rule worst where all others do.
    """
    covering, k = optimiser.covering, optimiser.solver.k
    sampled, front = optimiser.sampled[:, :k], covering.values[covering.nondominated]
    reach = np.median(abs(sampled - (front if len(front) else sampled).min(axis=0)), axis=0)
    frame, ends = Frame(front if len(front) else sampled, reach), []
    for subset in np.vstack([np.eye(k), (1 - np.eye(k))[: k * (k > 2)]]):
        if covering.mixing is not None:  # the front ends where the trade-offs reach their limit
            rows = covering.mixing * frame.scale
            subset = subset @ (rows / rows.sum(axis=1, keepdims=True))
        goal = frame.weighted(subset)
        if (end := optimiser.best(goal, frame, starts=1)) is not None:
            held = optimiser.is_held_back(end)
            ends.append(optimiser.retreat(end, goal, frame, steps=12) if held else end)
    if not ends:
        return frame
    for end in optimiser.model.values(np.array(ends)):
        # A point that wins only by rounding may be far worse elsewhere, and stretch the ranges.
        blur = 1e-9 * frame.scale
        if not (front <= end).all(axis=1).any():
            front = np.vstack([front[(front < end - blur).any(axis=1)], end])
    return Frame(front, reach, _noise(optimiser.model, np.array(ends)))


def overview(covering: Covering, model: Model | None) -> Frame | None:
    """The frame for summaries and pictures; None if there is no design.

    The ends are solved for only where a box may hide much of the front.
    """
    if not covering.converged.any():
        return None
    if model is not None and _coarse_axes(covering).any():
        with suppress(ProblemError):  # an end where the model is undefined is not worth a run
            return true_frame(Optimiser(covering, model))
    return box_frame(covering, model)


def knee_box(covering: Covering, frame: Frame | None) -> int | None:
    """The box whose point is nearest to being the knee."""
    if frame is None:
        return None
    boxes = np.flatnonzero(covering.nondominated)
    return int(boxes[frame.knee()(covering.values[boxes]).argmin()])


def shown_knee(covering: Covering, knee: int | None) -> int | None:
    """The box to call the knee. A boundary has none: the knee usually lies inside it."""
    return None if covering.method == "boundary" else knee


def wants_log(covering: Covering, frame: Frame | None) -> tuple[list[str], float]:
    """The parameters whose linear axes leave gaps in the front, and the widest gap's share."""
    if frame is None or covering.method == "boundary" or not frame.varies.any():
        return [], 0.0
    points = np.clip(frame.scaled(covering.values[covering.nondominated])[:, frame.varies], 0, 1)
    gap = float(np.diff(np.sort(points, axis=0), axis=0, prepend=0, append=1).max())
    coarse = _coarse_axes(covering) & (gap > _GAP)
    return [name for name, flag in zip(covering.parameter_names, coarse, strict=True) if flag], gap


def _coarse_axes(covering: Covering) -> Array:
    """(n,) bool: linear axes of wide bounds, on which a box of the front spans a large ratio."""
    grid = covering.grid
    lowest = covering.points[covering.nondominated].min(axis=0)
    coarse = is_wide(grid.lower, grid.upper) & (2 * grid.radius > 0.1 * lowest)
    coarse[list(grid.log)] = False
    return coarse
