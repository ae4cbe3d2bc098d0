"""The rows of the criticality conditions: the objectives, then the constraints.

A model states an equality as two inequalities. Here it is one row, whose multiplier has any sign.
"""

import numpy as np

from pde_pareto.model import Array, Jet, Model

#: Flags for each axis and each constraint. Its multiplier may be positive (LOWER, as on a lower
#: bound, and for any constraint) or negative (UPPER). A HELD constraint has to be active.
LOWER, UPPER, HELD = 1, 2, 4


def constraint_rows(model: Model) -> list[int]:
    """The model's constraints that have a row of their own."""
    mirrored = {second for _, second in model.equalities}
    return [i for i in range(len(model.constraint_names)) if i not in mirrored]


def row_jet(model: Model, u: Array, order: int) -> Jet:
    """Contiguous derivatives of the rows."""
    jet = model.joint_jet(u, order) if model.constraint_names else model.jet(u, order)
    return Jet(*(_own_rows(model, part) for part in jet[: order + 1]))


def row_errors(model: Model, u: Array) -> Array | None:
    """(B, m, n + 1): how wrong each row's gradient and value may be, if the model says."""
    if (errors := model.errors(u)) is None:
        return None
    if (share := getattr(model, "sampled_error", None)) is not None:
        slopes = np.abs(model.joint_jet(u, 1).jacobian)
        errors = errors._replace(jacobian=np.fmin(errors.jacobian, share * slopes))
    table = np.concatenate([errors.jacobian, errors.values[..., None]], axis=2)
    return _own_rows(model, np.where(np.isnan(table), np.inf, table))


def active_sides(model: Model, lower: Array, upper: Array, constrained: bool) -> Array:
    """Flags (B, n + c) for the bounds that each box (or point) touches, then the constraints."""
    (count, n), rows = lower.shape, constraint_rows(model)
    sides = np.zeros((count, n + len(rows)), np.int64)
    if constrained:
        sides[:, :n] = LOWER * (lower <= model.lower) + UPPER * (upper >= model.upper)
    if rows:
        equal = {first for first, _ in model.equalities}
        sides[:, n:] = [LOWER | UPPER | HELD if i in equal else LOWER for i in rows]
    return sides


def _own_rows(model: Model, table: Array) -> Array:
    if model.equalities:
        table = np.delete(table, [len(model.objective_names) + i for _, i in model.equalities], 1)
    return np.ascontiguousarray(table)
