"""A multiobjective problem, as the weak form that a dolfinx user already has."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from pde_pareto.errors import ProblemError, suggestion
from pde_pareto.fem.cases import case_names
from pde_pareto.fem.compat import dolfinx
from pde_pareto.fem.formulas import Formula, compose
from pde_pareto.fem.probes import Probe
from pde_pareto.model import Array, per_name

# isort: split
import ufl

_ABSENT: Any = object()  # None is a load of zero


class Parameter(NamedTuple):
    constant: Any
    lower: float
    upper: float


class Picture(NamedTuple):
    """A scalar UFL expression of the state that results draw, on the displaced part if any."""

    name: str
    value: Any
    unit: str = ""
    case: str = ""
    displacement: Any = None


class Problem:
    """Minimise the objectives over the parameters, where ``a(state, v) = L(v)`` for all v.

    In place of ``a`` and ``L``, give the residual ``F`` of an equation that may be nonlinear, as to
    dolfinx's ``NonlinearProblem``. The values in ``state`` are then the first guess.

    ``parameters`` maps each name to ``(fem.Constant, lower, upper)``; equal bounds fix it.
    An objective or output is a functional of ``state``, a UFL expression of the parameters, a
    formula of parameters and outputs such as ``"sqrt(misfit) / k"``, a ``maximum``, ``minimum``
    or ``value_at``, or a list of these and numbers, which is summed. Outputs are reported, but not
    minimised. A constraint compares formulas, which may also name objectives: ``"1 <= mass <= 2"``.

    An entry of ``bcs`` is a ``DirichletBC``, or a pair of a UFL expression, which gives the values,
    and a ``DirichletBC``, which says where.
    ``targets`` maps Functions to parameter values: ``FullModel`` fills each with the state there.
    ``cases`` names load cases, which are the state's last axis. They share one factorisation.

    The rest only labels and draws results. ``unknown`` is the state's name. ``units`` has a label
    for any parameter, objective or output, for the unknown, and for lengths under ``"x"``.
    ``position`` is a UFL vector: where a point of the mesh lies in the part as it is shaped.
    ``pictures`` are drawn in place of the state.
    """

    def __init__(
        self,
        *,
        a: Any = None,
        L: Any = _ABSENT,
        F: Any = None,
        state: Any,
        parameters: Mapping[str, tuple[Any, float, float]],
        objectives: Mapping[str, Any],
        outputs: Mapping[str, Any] | None = None,
        constraints: Mapping[str, Formula] | None = None,
        bcs: Sequence[Any] | None = None,
        targets: Mapping[Any, Mapping[str, float]] | None = None,
        cases: Sequence[str] = (),
        unknown: str = "state",
        units: Mapping[str, str] | None = None,
        position: Any = None,
        pictures: Sequence[Picture] = (),
    ) -> None:
        if not isinstance(state, dolfinx.fem.Function):
            raise ProblemError("state must be a fem.Function, which the objectives are written in.")
        if state.dtype != np.float64 or state.function_space.mesh.geometry.x.dtype != np.float64:
            raise ProblemError("The state and its mesh must have the type float64.")
        self.state = state
        self.space = state.function_space
        self.cases = case_names(cases, self.space)
        self.unknown, self.position, self.pictures = unknown, position, tuple(pictures)
        if (a is None, L is _ABSENT or (a is None and L is None)) != (F is not None,) * 2:
            raise ProblemError(
                "Give the equation either as a and L (which may be 0), or as its residual F."
            )
        self.F = None if F is None else self._equation_form(F, "F", 1)
        self.a = ufl.Form([]) if a is None else self._equation_form(a, "a", 2)
        self.L = ufl.Form([]) if a is None or _is_zero(L) else self._equation_form(L, "L", 1)
        self.bcs = [self._condition(bc) for bc in _listed([] if bcs is None else bcs)]
        self.parameters = _parameters(parameters)
        free = {name: item for name, item in self.parameters.items() if item.lower < item.upper}
        if not free:
            raise ProblemError("There is no free parameter. Give one bounds with lower < upper.")
        self.parameter_names = tuple(free)
        self.lower = np.array([item.lower for item in free.values()])
        self.upper = np.array([item.upper for item in free.values()])
        self.objectives = self._sums(_named(objectives, "objectives", "forms"), "objective")
        self.outputs = self._sums(_optional(outputs, "outputs", "forms"), "output")
        self.constraints = _optional(constraints, "constraints", "comparisons")
        values = {n: None if n in free else item.lower for n, item in self.parameters.items()}
        composition, self.functionals, self.probes = compose(
            values, self.objectives, self.outputs, self.constraints
        )
        labelled = [*self.parameters, *self.objectives, *self.outputs, unknown, "x"]
        self.units = _units(units, labelled)
        self.composition = replace(composition, units=self.units)
        self.targets = {
            self._target(function): per_name(point, self.parameter_names, "A target")
            for function, point in (targets or {}).items()
        }

    @contextmanager
    def at(self, u: Array, state: Array | None = None) -> Iterator[None]:
        """Set the parameters' Constants, and the state's entries, for the length of the block."""
        free = dict(zip(self.parameter_names, u, strict=True))
        changes = [
            (item.constant.value, free.get(name, item.lower))
            for name, item in self.parameters.items()
        ]
        if state is not None:
            changes.append((self.state.x.array, state))
        before = [array.copy() for array, _ in changes]
        try:
            for array, value in changes:
                array[...] = value
            yield
        finally:
            for (array, _), value in zip(changes, before, strict=True):
                array[...] = value

    def _equation_form(self, form: Any, name: str, arity: int) -> Any:
        needs = "a TestFunction" + (" and a TrialFunction" if arity == 2 else " alone")
        if name != "F" and isinstance(form, ufl.Form) and self.state in form.coefficients():
            form = ufl.algorithms.expand_derivatives(form)  # that of an energy may be free of it
            if self.state in form.coefficients():
                raise ProblemError(
                    f"{name} holds the state, but with a and L the equation must be linear. Give a "
                    "nonlinear one as F=residual, with the state in place of the TrialFunction."
                )
        if not isinstance(form, ufl.Form) or len(form.arguments()) != arity:
            remedy = "ufl.lhs and ufl.rhs take a residual apart."
            if name == "F":
                remedy = "Put the state in place of a TrialFunction, and leave out '== 0'."
            raise ProblemError(
                f"{name} must be a UFL form with {needs}, not yet compiled by fem.form. {remedy}"
            )
        if name == "F" and self.state not in form.coefficients():
            raise ProblemError("F does not hold the state. Pass the Function that F is written in.")
        if any(argument.ufl_function_space() != self.space for argument in form.arguments()):
            raise ProblemError(f"The arguments of {name} must be from the state's function space.")
        return self._on_the_mesh(form, name)

    def _on_the_mesh(self, form: Any, name: str) -> Any:
        others = [item.ufl_function_space().ufl_domain() for item in form.coefficients()]
        self._check_mesh((*form.ufl_domains(), *others), name)
        return form

    def _check_mesh(self, domains: Iterable[Any], name: str) -> None:
        if any(domain != self.space.mesh.ufl_domain() for domain in domains):
            raise ProblemError(
                f"{name} has a measure or a Function on another mesh than the state's. "
                "Interpolate the data onto that mesh, and select parts of it by mesh tags."
            )

    def _condition(self, entry: Any) -> tuple[Any, Any]:
        value, bc = entry if isinstance(entry, tuple) and len(entry) == 2 else (None, entry)
        if not isinstance(bc, dolfinx.fem.DirichletBC):
            raise ProblemError(
                "Each entry of bcs must come from fem.dirichletbc, or be a pair of a UFL "
                f"expression and such a condition, not {entry!r}."
            )
        if not self.space._cpp_object.contains(bc._cpp_object.function_space):
            raise ProblemError("A Dirichlet condition is not on the state's space or a part of it.")
        if not (value is None or isinstance(value, Real | ufl.core.expr.Expr)):
            raise ProblemError(f"A Dirichlet value must be a UFL expression, not {value!r}.")
        return None if value is None else ufl.as_ufl(value), bc

    def _sums(self, given: Mapping[str, Any], kind: str) -> dict[str, list[Any]]:
        return {
            name: [self._summand(f"The {kind} {name!r}", summand) for summand in _listed(summands)]
            for name, summands in given.items()
        }

    def _summand(self, where: str, summand: Any) -> Any:
        if isinstance(summand, Formula):
            return summand
        if isinstance(summand, Probe):
            meshes = {m.ufl_domain() for m in summand.measures}
            meshes.update(ufl.domain.extract_domains(summand.expression))
            self._check_mesh(meshes - {None}, where)
            return summand
        if isinstance(summand, Real):
            return ufl.as_ufl(float(summand))
        if isinstance(summand, ufl.core.expr.Expr) and not summand.ufl_shape:
            return summand
        if not isinstance(summand, ufl.Form):
            raise ProblemError(
                f"{where} must be a UFL form, a scalar expression of the parameters, a formula "
                f"in a string, or a list of these, not {type(summand).__name__}."
            )
        if summand.arguments():
            raise ProblemError(
                f"{where} holds a test or trial function. Put the state in its "
                "place: compliance is ufl.action(L, state)."
            )
        return self._on_the_mesh(summand, where)

    def _target(self, function: Any) -> Any:
        if not isinstance(function, dolfinx.fem.Function) or function.function_space != self.space:
            raise ProblemError("Each key of targets must be a fem.Function on the state's space.")
        forms = (self.a, self.L) if self.F is None else (self.F,)
        if function in (self.state, *(item for form in forms for item in form.coefficients())):
            raise ProblemError("A target cannot be the state or a part of the equation.")
        return function


def _is_zero(form: Any) -> bool:
    if isinstance(form, ufl.Form):
        return form.empty()
    return form is None or isinstance(form, ufl.ZeroBaseForm) or (form == 0) is True


def _listed(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple) else [given]


def _named(given: Any, what: str, entries: str) -> Mapping[str, Any]:
    if not (isinstance(given, Mapping) and given and all(isinstance(n, str) for n in given)):
        raise ProblemError(f"{what} must be a dict from names to {entries}, with at least one.")
    return given


def _optional(given: Any, what: str, entries: str) -> dict[str, Any]:
    absent = given is None or (isinstance(given, Mapping) and not given)
    return {} if absent else dict(_named(given, what, entries))


def _units(given: Any, names: Sequence[str]) -> dict[str, str]:
    units = _optional(given, "units", "labels")
    for name, label in units.items():
        if name not in names:
            raise ProblemError(f"units has no use for {name!r}. {suggestion(name, names)}")
        if not isinstance(label, str):
            raise ProblemError(f"The unit of {name!r} must be a text such as 'kg', not {label!r}.")
    return units


def _parameters(given: Any) -> dict[str, Parameter]:
    parameters: dict[str, Parameter] = {}
    for name, entry in _named(given, "parameters", "(Constant, lower, upper)").items():
        try:
            constant, lower, upper = _listed(entry)
            lower, upper = float(lower), float(upper)
        except (TypeError, ValueError):
            raise ProblemError(
                f"The parameter {name!r} must be given as (Constant, lower, upper)."
            ) from None
        if not isinstance(constant, dolfinx.fem.Constant) or constant.dtype != np.float64:
            raise ProblemError(f"The parameter {name!r} must be a fem.Constant of type float64.")
        if constant.ufl_shape:
            raise ProblemError(
                f"The parameter {name!r} must be a scalar, not of shape {constant.ufl_shape}. "
                "Make a Constant for each component, and join them with ufl.as_vector."
            )
        if not math.isfinite(upper - lower):
            raise ProblemError(f"The bounds of {name!r} must be finite, not {lower} and {upper}.")
        if lower > upper:
            raise ProblemError(f"The bounds of {name!r} are reversed: write {upper}, {lower}.")
        for other, item in parameters.items():
            if item.constant is constant:
                raise ProblemError(
                    f"The parameters {other!r} and {name!r} are the same Constant. Make one each."
                )
        parameters[name] = Parameter(constant, lower, upper)
    return parameters
