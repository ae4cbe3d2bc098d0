"""The state at any parameters, from the nearest one that is known. All is collective.

A state is held as a Function's entries. Where Newton's method fails, the way from a start
``(u0, y0)`` to ``u`` is gone in steps, along the solutions of

    F(y, u0 + t (u - u0)) = (1 - t) F(y0, u0).

From a solution, that is continuation in the parameters; from the first guess, in the load.
"""

from contextlib import suppress

import numpy as np

from pde_pareto.errors import ProblemError
from pde_pareto.fem.general.boundary import Boundary
from pde_pareto.fem.general.forms import Forms
from pde_pareto.fem.general.jacobian import Jacobian
from pde_pareto.fem.general.newton import Equation, Newton
from pde_pareto.fem.numbering import Numbering
from pde_pareto.fem.options import Options
from pde_pareto.fem.solvers import Setting, SolveError
from pde_pareto.fem.thetas import Bounds
from pde_pareto.model import Array
from pde_pareto.runtime.ranks import Ranks

_MOST_STATES, _MOST_ENTRIES = 256, 10_000_000  # that are remembered
_SHORTEST_STEP, _LEAST_LOAD = 1 / 300, 1e-3
_MOST_STEPS = 40
_ROUNDING = 1e-12  # of the state that Newton's method started from


class NoSolution(ProblemError):
    """The equation could not be solved at some parameters."""


class States:
    def __init__(
        self,
        forms: Forms,
        boundary: Boundary,
        numbering: Numbering,
        bounds: Bounds,
        *,
        guess: Array | None,
        setting: Setting,
        options: Options,
    ) -> None:
        """A linear equation has no ``guess``. The ``options`` are those of SNES."""
        self._forms, self._boundary = forms, boundary
        self._numbering, self._bounds, self.guess = numbering, bounds, guess
        self._ranks: Ranks = forms.assemble.ranks
        self.jacobian = Jacobian(forms, numbering, setting, self._ranks)
        self._newton = Newton(self.jacobian, numbering, options)
        self._known: list[tuple[Array, Array]] = []
        self._room = int(np.clip(_MOST_ENTRIES // numbering.unknowns, 4, _MOST_STATES))
        self._linearised: tuple[Array, Array] | None = None

    def at(self, u: Array, hint: Array | None = None) -> Array:
        """A ``hint`` is thought to be close to the solution, and is tried first."""
        for point, entries in self._known:
            if np.array_equal(point, u):
                return entries
        entries = self._solved(u, hint)
        self._known = [*self._known[1 - self._room :], (u.copy(), entries)]
        return entries

    def from_guess(self, u: Array) -> Array:
        """By Newton's method alone, from the first guess. A failure is a ``SolveError``."""
        assert self.guess is not None
        return self._step(u, self.guess, self._prescribed(u))

    def residual(self, u: Array, entries: Array) -> Array:
        self._forms.point.set(u, entries)
        contribution = self._forms.assemble.vector(self._forms.residual, len(entries))
        return self._numbering.vector(contribution)

    def linearise(self, u: Array, entries: Array) -> None:
        """Move the forms and the Jacobian to a point. The factors stay if it is the last one."""
        self._forms.point.set(u, entries)
        last = self._linearised
        if last is not None and np.array_equal(last[0], u):
            moved = self.guess is not None and not np.array_equal(last[1], entries)
            if not self._ranks.max(moved):
                return
        self._linearised = None
        self.jacobian.assemble()
        self._linearised = u.copy(), entries

    def singular(self, u: Array, error: SolveError) -> NoSolution:
        return NoSolution(
            f"At {self._bounds.describe(u)}, {error}. The "
            f"{'operator' if self.guess is None else 'Jacobian'} may be singular there: narrow the "
            "bounds. If it is regular, choose another solver through petsc_options."
        )

    def _solved(self, u: Array, hint: Array | None) -> Array:
        if self.guess is None:
            return self._linear(u)
        if hint is not None:
            with suppress(SolveError):
                lift = self._prescribed(u)
                return self._step(u, self._with(hint, lift), lift)
        if not self._known:
            return self._continued(u, u, self.guess)
        points = np.array([point for point, _ in self._known])
        lower, upper = self._bounds.lower, self._bounds.upper
        size = np.where(lower > 0, np.minimum(abs(u) + lower, upper - lower), upper - lower)
        return self._continued(u, *self._known[np.square((points - u) / size).sum(axis=1).argmin()])

    def _linear(self, u: Array) -> Array:
        lift = self._prescribed(u)
        load = -self.residual(u, lift)
        if self._ranks.max(not np.isfinite(load).all()):
            raise ProblemError(
                f"Assembling the equation at {self._bounds.describe(u)} gives NaN or infinity. "
                "Look for a division by zero, or a root or logarithm of a negative number."
            )
        try:
            self.linearise(u, lift)
            return lift + self._numbering.local(self.jacobian.solve(load[None])[0])
        except SolveError as error:
            raise self.singular(u, error) from None

    def _continued(self, u: Array, start: Array, entries: Array) -> Array:
        excess = self.residual(start, entries)
        gap = entries - self._with(entries, self._prescribed(start))
        done, stride, first = 0.0, 1.0, None
        for _ in range(_MOST_STEPS):
            t = min(1.0, done + stride)
            point = u if t == 1 else start + t * (u - start)
            load = 0.0 if t == 1 else (1 - t) * excess
            try:
                entries = self._step(point, entries, self._prescribed(point) + (1 - t) * gap, load)
            except SolveError as error:
                first, stride = first or error, (t - done) / 4
                # A load may be decades beyond the range in which the equation is nearly linear.
                if stride < _SHORTEST_STEP * (1 if self._known else max(done, _LEAST_LOAD)):
                    break
            else:
                if t == 1:
                    return entries
                done, stride = t, 2 * stride
        raise self._failure(u, start, done, first)

    def _step(self, u: Array, start: Array, lift: Array, load: Array | float = 0.0) -> Array:
        """Solve ``F = load`` with the prescribed entries of ``lift``."""
        numbering = self._numbering
        y = numbering.restricted(start)
        change = self._with(start, lift) - start
        size, moved = self._ranks.max([abs(v).max(initial=0.0) for v in (start, change)])
        if moved > 1e-14 * size:  # or a layer of cells would take up the whole change
            with suppress(SolveError):
                self.linearise(u, start)
                y -= self.jacobian.solve(self.jacobian.product(change)[None])[0]

        equation = Equation(
            lambda y: self.residual(u, lift + numbering.local(y)) - load,
            lambda y: self.linearise(u, lift + numbering.local(y)),
            max(1e-3 * size, float(self._ranks.max(abs(lift).max(initial=0.0)))),
        )
        y = self._newton.solve(equation, y)
        # Without a load only rounding is left, which a reduced basis would take for a state.
        if self._ranks.max(abs(y).max(initial=0.0)) <= _ROUNDING * size:
            y = y if self._ranks.max(equation.residual(0 * y).any()) else 0 * y
        return lift + numbering.local(y)

    def _prescribed(self, u: Array) -> Array:
        return self._numbering.with_ghosts(self._boundary.values(u))

    def _with(self, entries: Array, lift: Array) -> Array:
        """The entries, with those of the lift where they are prescribed."""
        return np.where(self._numbering._numbers < 0, lift, entries)

    def _failure(self, u: Array, start: Array, done: float, cause: Exception | None) -> NoSolution:
        describe = self._bounds.describe
        if self._known:
            return NoSolution(
                f"Newton's method fails at {describe(u)}: {cause}. In small steps from the "
                f"solution at {describe(start)}, it gets as far as "
                f"{describe(start + done * (u - start))}. The Jacobian may turn singular there, as "
                "where a solution folds back or a coefficient reaches zero. Narrow the bounds to "
                "this side of that point."
            )
        return NoSolution(
            f"Newton's method fails at {describe(u)}: {cause}. Raising the load in small steps "
            f"gets {done:.0%} of the way. Put a better first guess in the state: one at which the "
            "Jacobian is not singular, such as the ambient temperature and not zero. If there is "
            "no solution at these parameters, narrow the bounds or lower the load."
        )
