"""A model with the limits of a pick as further constraints."""

from collections.abc import Sequence
from copy import copy

import numpy as np

from pde_pareto.composition import Composition
from pde_pareto.decision.bars import joint_bars, output_bars
from pde_pareto.decision.limits import Limit, symbols_of
from pde_pareto.decision.solver import Wall
from pde_pareto.errors import ProblemError
from pde_pareto.expressions.taylor import TaylorArithmetic, between
from pde_pareto.expressions.tree import ordered
from pde_pareto.model import Array, Jet, Model


class Limited(Model):
    """The model's own constraints come first. An equality has two rows, of the same name."""

    def __init__(self, model: Model, limits: Sequence[Limit]) -> None:
        self.model, self.lower, self.upper = model, model.lower, model.upper
        self.parameter_names, self.objective_names = model.parameter_names, model.objective_names
        self.epsilon, self.certified, self.batch = model.epsilon, model.certified, model.batch
        self.constraint_names, self.equalities = model.constraint_names, model.equalities
        self.peaks = model.peaks
        #: The rows that bound one parameter, and those that cap one objective, with its number.
        self.walls, self.caps = dict[int, Wall](), dict[int, int]()

        symbols, k = symbols_of(model), len(model.objective_names)
        results, parameters = symbols[: -len(self.lower)], symbols[-len(self.lower) :]
        rows = {}
        for limit in limits:
            first = len(self.constraint_names)
            signs = {"<=": [1], ">=": [-1], "==": [1, -1]}[limit.sign]
            for row, sign in enumerate(signs, first):
                self.constraint_names += (str(limit),)
                rows[str(limit) + " " * (row - first)] = limit.excess * (1 if row == first else -1)
                if limit.subject in parameters and limit.right.value is not None:
                    self.walls[row] = Wall(parameters.index(limit.subject), sign, limit.right.value)
                elif limit.subject in results[:k] and signs == [1]:
                    self.caps[row] = results.index(limit.subject)
            self.equalities += ((first, first + 1),) * (limit.sign == "==")
        self._uses_outputs = any(row.symbols & {*results[k:]} for row in rows.values())
        used = results if self._uses_outputs else results[:k]
        self._rows = Composition(tuple(parameters), tuple(used), {}, rows)

    def jet(self, u: Array, order: int) -> Jet:
        return self.model.jet(u, order)

    def on_branch(self, nodes: Array) -> "Limited":
        limited = copy(self)
        limited.model = self.model.on_branch(nodes)
        return limited

    def value_error_bound(self, u: Array) -> Array:  # type: ignore[override]
        return self.model.value_error_bound(u)

    def joint_jet(self, u: Array, order: int) -> Jet:
        own = self.model.joint_jet(u, order)
        if not self._rows.constraints:
            return own
        added = self._rows.jet(self._rows.constraints, u, self._results(u, own, order))
        return Jet(*map(np.hstack, zip(own[: order + 1], added, strict=False)))

    def errors(self, u: Array) -> Jet | None:
        """Of the values alone."""
        own = joint_bars(self.model, u)
        outputs = output_bars(self.model, u) if self._uses_outputs else np.empty((len(u), 0))
        if own is None or outputs is None:
            return None
        bars = np.hstack([own[:, : len(self.objective_names)], outputs])
        values = self._results(u, self.model.jet(u, 0), 0).values
        return Jet(np.hstack([own, self._added_bars(u, values, bars)]))

    def _added_bars(self, u: Array, values: Array, bars: Array) -> Array:
        """By interval arithmetic, with each objective and output anywhere within its bar."""
        rows, arithmetic = self._rows, TaylorArithmetic(np.stack([u, u], axis=1))
        expressions = [*rows.constraints.values()]
        symbols = {name: between(u[:, j], u[:, j]) for j, name in enumerate(rows.parameters)}
        symbols |= zip(
            rows.functionals, map(between, (values - bars).T, (values + bars).T), strict=True
        )
        middle = rows.jet(expressions, u, Jet(values)).values
        result = np.zeros(middle.shape)
        for i, enclosed in enumerate(arithmetic.evaluate(expressions, symbols)):
            # A row whose inputs are all exact has no bar, not even one for rounding.
            blurred = bars[:, [a in expressions[i].symbols for a in rows.functionals]].any(axis=1)
            reach = np.maximum(enclosed.high - middle[:, i], middle[:, i] - enclosed.low)
            result[:, i] = np.where(blurred, reach, 0.0)
        return result

    def on_parameters_alone(self) -> Array:
        """(c,) bool: the rows that are known to need no error bar."""
        added = [row.symbols <= {*self._rows.parameters} for row in self._rows.constraints.values()]
        return np.array([False] * len(self.model.constraint_names) + added, bool)

    def check_divisors(self, u: Array) -> None:
        """Refuse a limit that divides by what is zero, or of both signs, at these points."""
        divisors = [
            (name, part.operands[1])
            for name, row in self._rows.constraints.items()
            for part in ordered([row])
            if part.operation == "div" and part.operands[1].symbols
        ]
        if not divisors:
            return
        columns = [*u.T, *self._results(u, self.model.jet(u, 0), 0).values.T]
        at = dict(zip((*self._rows.parameters, *self._rows.functionals), columns, strict=True))
        for name, divisor in divisors:
            values = divisor.evaluate(at)
            if values.min() <= 0 <= values.max():
                raise ProblemError(
                    f"The limit {name!r} divides by {divisor}, which may be zero: it ranges from "
                    f"{values.min():.3g} to {values.max():.3g}. Multiply both sides by it."
                )

    def _results(self, u: Array, own: Jet, order: int) -> Jet:
        """The objectives, and the outputs if a limit needs them."""
        parts = [part[:, : len(self.objective_names)] for part in own[: order + 1]]
        if self._uses_outputs:
            parts = [*map(np.hstack, zip(parts, self.model.output_jet(u, order), strict=False))]
        return Jet(*parts)
