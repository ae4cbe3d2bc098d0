"""The functionals of a reduced nonlinear equation, with their derivatives, at a batch of points."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pde_pareto.expressions.coefficients import Coefficients
from pde_pareto.model import Array, Jet
from pde_pareto.reduction.nonlinear.equation import Axes, ReducedEquation
from pde_pareto.reduction.nonlinear.online import machine
from pde_pareto.reduction.nonlinear.online.program import compile_program

_PIECE = 2048  # points at a time
_STEPS = (4, 32)  # from an anchor to a point at which Newton's method alone has failed
# Training makes many kernels, all with the same thetas.
_coefficients = lru_cache(maxsize=8)(Coefficients)


class Solved(NamedTuple):
    signs: Array  # (B,): of the Jacobian's determinant; zero where no solution was found
    states: Array  # (B, 1 + n, size): the coordinates, and from order 1 on their derivatives
    jet: Jet  # NaN where there is no solution


class NewtonKernel:
    """A point's result does not depend on the rest of its batch, to the last bit."""

    def __init__(self, equation: ReducedEquation, axes: Axes) -> None:
        self.equation, self._axes = equation, axes
        self.thetas = _coefficients(equation.thetas + equation.constant, equation.names)
        self._programs: dict[bool, machine.Program] = {}
        points, jets = equation.anchors
        self._places = axes.coordinates(points)
        self._tangents = jets * np.insert(axes.units(points), 0, 1.0, axis=1)[:, :, None]

    def jet(self, u: Array, order: int) -> tuple[Jet, Array]:
        """The jet, and the indices of the points at which it is not finite."""
        pieces = [self.solve(u[i : i + _PIECE], order).jet for i in range(0, len(u) or 1, _PIECE)]
        parts = [np.concatenate(part) for part in zip(*pieces, strict=True)][: order + 1]
        finite = [np.isfinite(part).all(axis=tuple(range(1, part.ndim))) for part in parts]
        return Jet(*parts), np.flatnonzero(~np.all(finite, axis=0))

    def solve(self, u: Array, order: int) -> Solved:
        starts, rows = np.empty((len(u), self.equation.size)), np.empty(len(u), np.int64)
        places = np.ascontiguousarray(self._axes.coordinates(u))
        machine.nearest(places, self._places, self._tangents, starts, rows)
        solved = self._from(starts, u, order)
        for steps in _STEPS:
            if len(failed := np.flatnonzero(solved.signs == 0)):
                again = self._continued(rows[failed], u[failed], steps, order)
                wholes, parts = ((*a[:2], *a.jet[: order + 1]) for a in (solved, again))
                for whole, part in zip(wholes, parts, strict=True):
                    whole[failed] = part
        return solved

    def _continued(self, rows: Array, u: Array, steps: int, order: int) -> Solved:
        points, jets = self.equation.anchors
        starts = jets[rows, 0]
        for t in np.arange(1, steps) / steps:
            signs, states, _ = self._from(starts, (1 - t) * points[rows] + t * u, 0)
            starts = np.where(signs[:, None], states[:, 0], np.nan)
        return self._from(starts, u, order)

    def _from(self, starts: Array, u: Array, order: int) -> Solved:
        if (order == 2) not in self._programs:
            self._programs[order == 2] = compile_program(self.equation, order)
        program, (count, n), size = self._programs[order == 2], u.shape, self.equation.size
        k, T = len(self.equation.constant), len(self.equation.thetas)
        channels = program.functions.shape[1] + len(program.sources)
        shapes = (3, program.tested), (3, size), (n, channels), (n, channels), (k, channels)
        factors = np.empty((size, size)), np.empty(size, np.int64)
        work = machine.Work(program.memory.copy(), *factors, *map(np.empty, shapes))

        given = self.thetas.derivatives(u, order)
        thetas, states = np.zeros((count, 1 + n, T)), np.zeros((count, 1 + n, size))
        thetas[:, 0], states[:, 0] = given[0][:, :T], starts
        if order:
            thetas[:, 1:] = given[1][:, :T].swapaxes(1, 2)
        signs, jets = np.empty(count, np.int64), np.zeros((count, 1 + n, k))
        hessians, reactions = (np.zeros((count * (order == 2), k, *a)) for a in ((n, n), (T,)))
        machine.run(program, work, order, thetas, states, signs, jets, hessians, reactions)

        jets[signs == 0] = np.nan
        with np.errstate(all="ignore"):
            for t in range(T * (order == 2)):
                hessians += reactions[:, :, t, None, None] * given[2][:, None, t]
            integrals = jets[:, 0], jets[:, 1:].swapaxes(1, 2), hessians
            parts = [cost[:, T:] + part for cost, part in zip(given, integrals, strict=False)]
        return Solved(signs, states, Jet(*map(np.ascontiguousarray, parts)))
