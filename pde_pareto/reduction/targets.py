"""What a greedy makes accurate: the gradients of objectives, constraints and outputs."""

from typing import TYPE_CHECKING

import numpy as np

from pde_pareto.model import Array, Jet
from pde_pareto.reduction.enclosure.encloser import Chain
from pde_pareto.reduction.reduced_model import ReducedModel

if TYPE_CHECKING:
    from pde_pareto.fem.full_model import FullModel


class Targets:
    """R formulas in that order. On a poor basis one may be undefined, which raises nothing here."""

    def __init__(self, full: "FullModel") -> None:
        composition = full.composition
        formulas = (*composition.joint, *composition.outputs.values())
        self._chain = None if composition.is_plain else Chain(composition, formulas)
        solved = [bool(J.quadratic or J.linear) for J in full.system.objectives]
        named = [[name in f.symbols for name in composition.functionals] for f in formulas]
        #: (R, functionals): the adjoints that each needs.
        self.adjoints = np.array(named, bool) & np.array(solved, bool)
        self._peaks = np.isin(np.arange(len(solved)), [*full.peaks.parts] if full.peaks else [])
        #: (R,): whether each holds a peak, which needs the state's derivatives and no adjoint.
        self.sensitivities = (np.array(named, bool) & self._peaks).any(axis=1)
        #: (R,): whether each depends on the state. One that does not is exact.
        self.use_state = self.adjoints.any(axis=1) | self.sensitivities

    def jet(self, u: Array, functionals: Jet) -> Jet:
        if self._chain is None:
            return functionals
        jet = self._chain.jet(u, functionals)
        return Jet(jet[..., 0], jet[..., 1:])

    def reduced(self, model: ReducedModel, u: Array) -> Jet:
        return self.jet(u, model.functional_jet(u, 1)[0])

    def bounds(self, model: ReducedModel, u: Array, *, reducible: bool = False) -> Array:
        """(B, R, n): bounds on the errors of the partial derivatives.

        They are NaN where the PDE's own bound fails, and infinite where a formula's does.
        """
        errors = model.functional_errors(u, reducible=reducible)
        fails = ~np.isfinite(errors.jacobian).all(axis=(1, 2), keepdims=True)
        if self._peaks.any() and fails.any() and model.bound is not None:
            fails &= np.isinf(model.bound.paper(u).state)[:, None, None]  # a peak is a formula
        if self._chain is not None:
            errors = self._chain.errors(u, model.functional_jet(u, 1)[0], errors)
        return np.where(fails, np.nan, errors.jacobian)
