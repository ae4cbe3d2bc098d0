"""Where heat enters and leaves, or which forces act, by region and face. All is collective."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import ufl

from pde_pareto.fem.assembly import Assembler
from pde_pareto.fem.full_model import FullModel
from pde_pareto.fem.integrals import integrals
from pde_pareto.model import Array
from pde_pareto.problem.flows import flow
from pde_pareto.problem.parts import NONE, Part, among
from pde_pareto.problem.weak_form import LoadCase, Terms, WeakForm

_ROUNDING = 1e-7  # of the largest entry. Newton's method and multigrid stop short of full accuracy.


class Balance(NamedTuple):
    """Of one load case. What enters the body, or acts on it, is positive."""

    case: str
    #: The components of a force; ``[None]`` for a scalar equation.
    axes: list[int | None]
    titles: list[str]
    amounts: Array  # (titles, axes)

    @property
    def total(self) -> Array:
        return _cleared(self.amounts.sum(axis=0), self.amounts)


def balances(form: WeakForm, model: FullModel, u: Array) -> list[Balance]:
    """One for each load case. A face's entry is what the key ``flow`` gives, negated."""
    # The radial forces on a body of revolution cancel around the axis, whatever they are.
    axes = [axis for axis in form.axes if not (form.shape.axisymmetric and axis == 0)]
    tables = [dict(_rows(case, axes)) for case in form.by_case]
    weights = {
        id(each): integrals(each, "the balance")
        for table in tables
        for row in table.values()
        for forms in row
        for each in forms
    }
    assemble = Assembler(form.geometry.mesh, [key for each in weights.values() for key in each])
    named = {f"face {face.name}" for face in form.conditions}  # listed even if nothing passes
    found = []
    with model.problem.at(u, model.state(u).x.array):
        for case, table in zip(form.by_case, tables, strict=True):
            leaving = [
                [sum(assemble(weights[id(each)], "the balance") for each in forms) for forms in row]
                for row in table.values()
            ]
            amounts = -assemble.ranks.sum(np.array(leaving, float).reshape(-1, len(axes)))
            amounts = _cleared(amounts, amounts)
            shown = amounts.any(axis=1) | [title in named for title in table]
            found.append(Balance(case.name, axes, [*compress(table, shown)], amounts[shown]))
    return found


def _rows(case: LoadCase, axes: list[int | None]) -> Iterator[tuple[str, list[list[Any]]]]:
    """For each title and axis, functionals whose sum is what leaves the body there."""
    form = case.form
    by_axis = [_in_regions(case, axis) for axis in axes]
    for title in {title: None for groups in by_axis for title in groups}:
        sums = (form.integrated(groups[title]) for groups in by_axis)
        yield title, [[each] if _is_form(each) else [] for each in sums]
    for face in _disjoint_faces(form):
        yield f"face {face.name}", [flow(form, face, case.index, axis) for axis in axes]


def _in_regions(case: LoadCase, axis: int | None) -> dict[str, Terms]:
    """Sources and reactions. What advection carries is counted where it crosses the boundary."""
    shape = case.form.state.ufl_shape
    unit = np.eye(int(np.prod(shape)))[case.component(axis)].reshape(shape)
    terms = case.residual(ufl.as_tensor(unit.tolist()) if shape else ufl.as_ufl(1.0))
    operator, loads = terms[: len(case.operator)], terms[len(case.operator) :]
    operator += [(part, -ufl.dot(b, ufl.grad(case.state))) for part, b in case.advection]
    groups = defaultdict(list)
    for ending, each in (("", loads), (", reaction", operator)):
        for part, integrand in each:
            if part.kind == "region":
                groups[f"region {part.name}{ending}"].append((part, integrand))
    return groups


def _disjoint_faces(form: WeakForm) -> Iterator[Part]:
    """The faces with conditions, then the remaining boundary. The smaller keeps a shared facet."""
    taken = NONE
    for face in [*sorted(form.conditions, key=lambda part: part.count), form.geometry.boundary]:
        own = face.subset(~among(face.entities, taken))
        if own.count == face.count:
            yield face
        elif own.count:
            yield replace(own, name=f"rest of {face.name}")
        taken = np.append(taken, own.entities)


def _is_form(given: Any) -> bool:
    return isinstance(given, ufl.Form) and not given.empty()


def _cleared(numbers: Array, beside: Array) -> Array:
    return np.where(abs(numbers) <= _ROUNDING * abs(beside).max(initial=0.0), 0.0, numbers)
