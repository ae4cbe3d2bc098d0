"""The functionals of a reduced nonlinear equation, with their derivatives, at a batch of points."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pde_pareto.expressions.coefficients import Coefficients
from pde_pareto.model import Array, Jet
from pde_pareto.peaks import packed
from pde_pareto.reduction.nonlinear.equation import Axes, ReducedEquation
from pde_pareto.reduction.nonlinear.online import machine
from pde_pareto.reduction.nonlinear.online.program import compile_program

_STEPS = (4, 32)  # from an anchor to a point at which Newton's method alone has failed
# Training makes many kernels, all with the same thetas.
_coefficients = lru_cache(maxsize=8)(Coefficients)


class Solved(NamedTuple):
    """Jets are packed as in ``peaks.py``. They are NaN where no solution was found."""

    signs: Array  # (B,): of the Jacobian's determinant, or zero
    states: Array  # (B, J, size): the coordinates
    functionals: Array  # (B, J, k)


class NewtonKernel:
    """A point's result does not depend on the rest of its batch, to the last bit."""

    def __init__(self, equation: ReducedEquation, axes: Axes) -> None:
        self.equation, self._axes = equation, axes
        self.thetas = _coefficients(equation.thetas + equation.constant, equation.names)
        self._programs: dict[bool, machine.Program] = {}
        points, jets = equation.anchors
        self._places = axes.coordinates(points)
        self._tangents = jets * np.insert(axes.units(points), 0, 1.0, axis=1)[:, :, None]
        self._last: tuple[tuple[bytes, int], Solved] | None = None

    def jet(self, u: Array, order: int) -> tuple[Jet, Array]:
        """The jet, and the indices of the points at which it is not finite."""
        table, n = self.solve(u, order).functionals.swapaxes(1, 2), u.shape[1]
        places = np.zeros((n, n), int)
        places[np.triu_indices(n)] = 1 + n + np.arange(n * (n + 1) // 2)
        columns = 0, 1 + np.arange(n), np.maximum(places, places.T)
        jet = Jet(*(table.take(column, axis=2) for column in columns[: order + 1]))
        return jet, np.flatnonzero(~np.isfinite(table).all(axis=(1, 2)))

    def states(self, u: Array, order: int) -> Array:
        return self.solve(u, order).states

    def solve(self, u: Array, order: int) -> Solved:
        """The last result is kept, since peaks ask for the states that the integrals came from."""
        key, last = (u.tobytes(), order), self._last
        if last is not None and last[0] == key:
            return last[1]
        starts, rows = np.empty((len(u), self.equation.size)), np.empty(len(u), np.int64)
        places = np.ascontiguousarray(self._axes.coordinates(u))
        machine.nearest(places, self._places, self._tangents, starts, rows)
        solved = self._from(starts, u, order)
        for steps in _STEPS:
            if len(failed := np.flatnonzero(solved.signs == 0)):
                again = self._continued(rows[failed], u[failed], steps, order)
                for whole, part in zip(solved, again, strict=True):
                    whole[failed] = part
        self._last = key, solved
        return solved

    def _continued(self, rows: Array, u: Array, steps: int, order: int) -> Solved:
        points, jets = self.equation.anchors
        starts = jets[rows, 0]
        for t in np.arange(1, steps) / steps:
            starts = self._from(starts, (1 - t) * points[rows] + t * u, 0).states[:, 0]
        return self._from(starts, u, order)

    def _from(self, starts: Array, u: Array, order: int) -> Solved:
        if (order == 2) not in self._programs:
            self._programs[order == 2] = compile_program(self.equation, order)
        program, size = self._programs[order == 2], self.equation.size
        thetas, costs = (
            np.array(part, order="C")
            for part in np.dsplit(packed(self.thetas, u, order), [len(self.equation.thetas)])
        )
        channels = program.functions.shape[1] + len(program.sources)
        shapes = (3, program.tested), (3, size), (u.shape[1] + 1, channels)
        work = machine.Work(
            program.memory.copy(),
            np.empty((size, size)),
            np.empty(size, np.int64),
            *map(np.empty, (*shapes, (costs.shape[2], channels))),
        )
        solved = Solved(np.empty(len(u), np.int64), np.zeros((*costs.shape[:2], size)), costs)
        solved.states[:, 0] = starts
        machine.run(program, work, thetas, solved.states, costs, solved.signs)
        solved.states[solved.signs == 0] = costs[solved.signs == 0] = np.nan
        return solved
