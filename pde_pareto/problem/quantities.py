"""What an objective or an output measures of the state: a mean, a peak, a flow and so on."""

import warnings
from typing import Any

import ufl
from dolfinx import fem

from pde_pareto.expressions.parser import folded
from pde_pareto.fem.probes import maximum, minimum, value_at
from pde_pareto.forms import elasticity, objectives
from pde_pareto.problem.fields import Field
from pde_pareto.problem.flows import flow
from pde_pareto.problem.parameters import COORDINATES
from pde_pareto.problem.table import Entry, refuse
from pde_pareto.problem.weak_form import LoadCase, WeakForm

#: The keys that say what is measured. All but the last two are of the state in some load case.
KINDS = ("track", "mean", "max", "min", "point", "flow", "compliance", "volume", "formula")
#: The keys that go with some of those.
DETAILS = {
    "over": ("track",),
    "component": ("track", "mean", "max", "min", "point", "flow"),
    "of": ("mean", "max", "min", "point"),
    "case": KINDS[:-2],
}
Keys = dict[str, Entry]


class Quantities:
    """Each kind's method gives summands for ``Problem``, times the scale. All are collective."""

    def __init__(self, form: WeakForm) -> None:
        self._form, self._fields, self._shape = form, form.fields, form.shape
        self._find = form.geometry.find
        #: Functions that are to hold the state at given values of the parameters.
        self.targets: dict[Any, dict[str, float]] = {}

    def track(self, keys: Keys, scale: Field) -> list[Any]:
        geometry, track, case = self._form.geometry, keys["track"], self._case(keys)
        part = geometry.region_or_else_face(keys["over"]) if keys["over"] else geometry.domain
        state = _component(case.state, keys["component"])
        if track.is_table:
            function = fem.Function(self._form.space)
            self.targets[function] = self._fields.parameters.point(track)
            target = _component(case.of(function), keys["component"])
        elif state.ufl_shape:
            target = self._fields.vector(track, part)
        else:
            target = self._fields.scalar(track, part).ufl
        return [self._shape.integral(part, scale.ufl * objectives.tracking(state, target))]

    def mean(self, keys: Keys, scale: Field) -> list[Any]:
        part = self._find(keys["mean"], "region", "face")
        if self._shape.is_on_axis(part):
            raise keys["mean"].error(
                f"The {part} lies on the axis, so it has no area. Take its max, or a point on it."
            )
        value = objectives.mean(self._scalar(keys), self._shape.spread(1, part))
        return [self._shape.integral(part, scale.ufl * value)]

    def max(self, keys: Keys, scale: Field) -> list[Any]:
        return [self._peak(keys, keys["max"], scale, maximum, minimum)]

    def min(self, keys: Keys, scale: Field) -> list[Any]:
        return [self._peak(keys, keys["min"], scale, minimum, maximum)]

    def point(self, keys: Keys, scale: Field) -> list[Any]:
        geometry, entry = self._form.geometry, keys["point"]
        if entry.content == 0 and geometry.dimension > 1:
            raise entry.expected(f"a list of {geometry.dimension} coordinates")
        place = [*map(self._fields.parameters.constant, self._fields.components(entry))]
        value = self._shape.pointwise(self._scalar(keys), geometry.domain)
        return [value_at(scale.ufl * value, place)]

    def flow(self, keys: Keys, scale: Field) -> list[Any]:
        face, case, entry = self._find(keys["flow"], "face"), self._case(keys), keys["component"]
        if case.state.ufl_shape and not entry:
            raise entry.expected('the component of the force, such as "y"')
        axis = _axis(case.state, entry) if entry else None
        if forms := flow(self._form, face, case.index, axis):
            return [scale.ufl * form for form in forms]
        if face.inner_count:
            raise keys["flow"].error(
                f"Nothing leaves through the {face}, which lies inside the body. What passes "
                "through it is the flow of the faces beyond it."
            )
        warnings.warn(
            f"{keys['flow'].key}: This is 0 whatever the parameters, since no condition in "
            f"[boundary] lets anything through the {face}.",
            stacklevel=1,
        )
        return [0 * scale.expression]

    def compliance(self, keys: Keys, scale: Field) -> list[Any]:
        if not (case := self._case(keys)).loads:
            raise keys["compliance"].error(
                "It is zero whatever the parameters: there is no source, flux or force to do work."
            )
        against_state = {self._form.test: self._form.state}
        work = [(part, scale.ufl * ufl.replace(load, against_state)) for part, load in case.loads]
        return [self._form.integrated(work)]

    def volume(self, keys: Keys, scale: Field) -> list[Any]:
        return [
            self._shape.integral(self._form.geometry.region_or_else_face(keys["volume"]), scale.ufl)
        ]

    def _peak(self, keys: Keys, where: Entry, scale: Field, same: Any, opposite: Any) -> Any:
        part = self._find(where, "region", "face")
        centre = {name: sum(ends) / 2 for name, ends in self._fields.parameters.free.items()}
        sign = -1 if scale.expression.evaluate(centre) < 0 else 1
        remedy = "The scale of a peak must keep its sign. Use the peak as an output in a formula."
        self._fields.require(scale, lambda values: sign * values >= 0, remedy)
        value = self._shape.pointwise(self._scalar(keys), part)
        scaled = value if scale.expression.value == 1 else scale.ufl * value
        return (same if sign > 0 else opposite)(scaled, part.measures)

    def _case(self, keys: Keys) -> LoadCase:
        cases, entry = {case.name: case for case in self._form.by_case}, keys["case"]
        return cases[entry.name_among(cases, "load case")] if entry else self._form.by_case[0]

    def _scalar(self, keys: Keys) -> Any:
        """The state, a component of it, or what ``of`` names. It is written on the shaped part."""
        case, of, component = self._case(keys), keys["of"], keys["component"]
        if not case.state.ufl_shape:
            if of and folded(of.text()) != folded(self._fields.unknown):
                raise of.error("This is for elasticity. Here the state itself is taken: remove it.")
            return _component(case.state, component)
        if not of:
            if not component:
                raise component.expected(
                    'the component of the displacement, such as "y", or in its place of = '
                    '"magnitude" or "von_mises"'
                )
            return _component(case.state, component)
        if (name := _of(of)) == "displacement":
            return self._scalar(keys | {"of": Entry(None)})
        if name == "stress":
            axes = range(case.state.ufl_shape[0])
            pairs = {COORDINATES[i] + COORDINATES[j]: (i, j) for i in axes for j in axes}
            pairs |= {"hoop" if self._shape.axisymmetric else "zz": (2, 2)}
            return stress(case)[pairs[component.choice(*pairs)]]
        refuse([component], f"The {name} has no components. Remove this.")
        return von_mises(case) if name == "von mises" else objectives.length(case.state)


def is_stress(of: Entry, form: WeakForm) -> bool:
    return bool(of) and form.axes != [None] and _of(of) in ("von mises", "stress")


def stress(case: LoadCase) -> Any:
    return case.fields.piecewise(case.currents)


def von_mises(case: LoadCase) -> Any:
    return objectives.length(elasticity.deviation(stress(case)))


def _of(entry: Entry) -> str:
    return entry.choice("von_mises", "magnitude", "stress", "displacement").replace("_", " ")


def _component(function: Any, entry: Entry) -> Any:
    return function[_axis(function, entry)] if entry else function


def _axis(function: Any, entry: Entry) -> int:
    if not function.ufl_shape:
        raise entry.error("The state is a scalar, so it has no components. Remove this.")
    axes = COORDINATES[: function.ufl_shape[0]]
    return axes.index(entry.choice(*axes))
