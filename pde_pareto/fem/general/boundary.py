"""Dirichlet data as any function of the parameters, with its derivatives."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from pde_pareto.errors import ProblemError
from pde_pareto.expressions.tree import Expression, evaluate_all, number, symbol
from pde_pareto.fem import dirichlet, thetas
from pde_pareto.fem.compat import collapse, dolfinx
from pde_pareto.fem.general.scalars import Translator, parameters_of
from pde_pareto.fem.jit import interpolate
from pde_pareto.fem.problem import Problem
from pde_pareto.fem.split import Splitter, lowered
from pde_pareto.fem.sums import Unsplittable
from pde_pareto.fem.thetas import Bounds
from pde_pareto.model import Array
from pde_pareto.runtime.ranks import Ranks


class Patch(NamedTuple):
    """Some of this rank's unknowns, whose value is an expression of the parameters and the data."""

    unknowns: Array
    value: Expression
    data: dict[str, Array]

    def subset(self, kept: Array) -> "Patch":
        return Patch(self.unknowns[kept], self.value, {n: d[kept] for n, d in self.data.items()})


class Boundary:
    """Where conditions overlap the last one holds, as in dolfinx. All is collective."""

    def __init__(self, problem: Problem, bounds: Bounds, ranks: Ranks) -> None:
        self._problem, self._bounds, self._ranks = problem, bounds, ranks
        self.prescribed = np.zeros(len(problem.state.x.array), bool)
        self.patches: list[Patch] = []
        for value, bc in reversed(problem.bcs):
            for patch in self._patches(value, bc):
                self.patches.append(patch.subset(~self.prescribed[patch.unknowns]))
                self.prescribed[patch.unknowns] = True
        used = {name for patch in self.patches for name in patch.value.symbols}
        #: The parameters that the data depend on.
        self.symbols = used.intersection(bounds.names)

    def values(self, u: Array, *by: int) -> Array:
        """The data or their derivative by some parameters, as a Function's entries."""
        names, entries = self._bounds.names, np.zeros(len(self.prescribed))
        for unknowns, value, data in self.patches:
            for j in by:
                value = value.derivative(names[j])
            entries[unknowns] = evaluate_all([value], dict(zip(names, u, strict=True)) | data)[0]
        if self._ranks.max(not np.isfinite(entries).all()):
            raise ProblemError(
                f"{'The derivative of a' if by else 'A'} Dirichlet value is NaN or infinite at "
                f"{self._bounds.describe(u)}. Check it along its boundary."
            )
        return entries

    def _patches(self, value: Any, bc: Any) -> list[Patch]:
        problem, unknowns = self._problem, bc._cpp_object.dof_indices()[0]
        try:
            if value is None:
                terms = dirichlet._of_condition(problem, bc)
            else:
                splitter = Splitter(problem, self._bounds)
                terms = dirichlet._of_expression(problem, splitter, value, bc, self._ranks)
        except Unsplittable:
            return self._nodal_patches(lowered(value), bc, unknowns)
        data = {f"\tterm {t}": vector[unknowns] for t, vector in enumerate(terms.values())}
        products = (thetas.written(t) * symbol(n) for t, n in zip(terms, data, strict=True))
        return [Patch(unknowns, sum(products, number(0)), data)]

    def _nodal_patches(self, value: Any, bc: Any, unknowns: Array) -> list[Patch]:
        """An unknown of a Lagrange space is the value at a point, however that is computed."""
        space, places = self._problem.space, np.arange(len(self.prescribed))
        if path := bc._cpp_object.function_space.component():
            for index in path:
                space = space.sub(index)
            space, places = collapse(space)
        if not dirichlet.is_nodal(space):
            raise ProblemError(
                "A Dirichlet value is not affine in its parameters, which needs a Lagrange space. "
                "Write it as a sum of products of a function of the parameters and a function of "
                "position, or impose it weakly."
            )
        translate = Translator(parameters_of(self._problem), self._problem.state)
        indices = itertools.product(*map(range, value.ufl_shape))
        components = [translate(value, index) for index in indices]
        element = space.ufl_element()
        nodes = dolfinx.fem.functionspace(space.mesh, (element.sub_elements or [element])[0])
        # The two spaces may number their nodes differently, but list each cell's in one order.
        node_of = np.zeros(len(places) // len(components), int)
        node_of[space.dofmap.list] = nodes.dofmap.list
        fields = {
            name: interpolate(field.scalar(), nodes, self._ranks).x.array[node_of]
            for field, name in translate.fields.items()
        }
        return [
            Patch(own, component, fields).subset(np.isin(own, unknowns))
            for own, component in zip(
                places.reshape(-1, len(components)).T, components, strict=True
            )
        ]
