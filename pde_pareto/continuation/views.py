"""A model as the continuation sees it: on the grid's axes, and with bounded trade-offs."""

from typing import Any

import numpy as np

from pde_pareto.continuation.grid import Grid
from pde_pareto.model import Array, Jet, Model

_SHARED = (
    "parameter_names",
    "objective_names",
    "constraint_names",
    "output_names",
    "equalities",
    "certified",
    "sampled_error",
    "collective",
    "batch",
    "survey",
    "guarantees",
)


class View(Model):
    """A model in the coordinates of a grid, with ``mixing @ objectives`` for its objectives.

    The critical set is the same in all coordinates. A mixing (k, k), with no negative entry,
    leaves the part of it whose multipliers are sums of its rows.
    """

    def __init__(self, model: Model, grid: Grid, mixing: Array | None = None) -> None:
        self.model, self.grid, self.mixing = model, grid, mixing
        self.lower, self.upper = grid.flat.lower, grid.flat.upper
        for name in _SHARED:
            setattr(self, name, getattr(model, name))
        self.epsilon = None if model.epsilon is None else self.mixed(model.epsilon[None])[0]

    @property
    def parameter_scale(self) -> Array:
        """It weighs gradients in the user's units, which are these over ``stretch``."""
        return self.model.parameter_scale

    def jet(self, u: Array, order: int) -> Jet:
        return self._mixed_jet(self._on_axes(self.model.jet, u, order))

    def joint_jet(self, u: Array, order: int) -> Jet:
        return self._mixed_jet(self._on_axes(self.model.joint_jet, u, order))

    def output_jet(self, u: Array, order: int) -> Jet:
        return self._on_axes(self.model.output_jet, u, order)

    def errors(self, u: Array) -> Jet | None:
        if (errors := self.model.errors(self.grid.points(u))) is None:
            return None
        return self._mixed_jet(Jet(errors.values, errors.jacobian * self.stretch(u)[:, None]))

    def stretch(self, u: Array) -> Array:
        stretch = np.ones_like(u)
        stretch[:, self.grid.log] = np.log(10) * self.grid.points(u)[:, self.grid.log]
        return stretch

    def describe(self, point: Array) -> str:
        return self.model.describe(self.grid.points(point))

    def mixed(self, rows: Array) -> Array:
        """(B, k + c, ...) with the first k rows mixed, each point rounded on its own."""
        if self.mixing is None or not rows.size:
            return rows
        k, mixed = len(self.mixing), rows.copy()
        for i in range(k):
            mixed[:, i] = sum(self.mixing[i, j] * rows[:, j] for j in range(k))
        return mixed

    def _mixed_jet(self, jet: Jet) -> Jet:
        return Jet(*map(self.mixed, jet))

    def _on_axes(self, function: Any, x: Array, order: int) -> Jet:
        jet: Jet = function(self.grid.points(x), order)
        if not self.grid.log or not order:
            return jet
        stretch = self.stretch(x)[:, None]
        jacobian = jet.jacobian * stretch
        if order == 1:
            return Jet(jet.values, jacobian)
        hessians = jet.hessians * stretch[..., None] * stretch[..., None, :]
        for j in self.grid.log:
            hessians[..., j, j] += np.log(10) * jacobian[..., j]
        return Jet(jet.values, jacobian, hessians)


def view(model: Model, grid: Grid, mixing: Array | None = None) -> Model:
    """The model itself where there is nothing to change."""
    return View(model, grid, mixing) if grid.log or mixing is not None else model
