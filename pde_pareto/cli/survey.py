"""What ``pde-pareto check`` prints: the problem as it was understood, and the run to expect."""

import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import ufl

from pde_pareto.continuation.capacity import check_count
from pde_pareto.continuation.grid import Grid
from pde_pareto.errors import ProblemError
from pde_pareto.fem.assembly import integrate
from pde_pareto.fem.full_model import FullModel
from pde_pareto.fem.kinds import Kind
from pde_pareto.model import Array
from pde_pareto.problem.credibility.balance import Balance
from pde_pareto.problem.credibility.mesh_error import Estimate, percent
from pde_pareto.problem.file import ProblemFile
from pde_pareto.problem.parts import Part, union
from pde_pareto.reduction.bounds.constants import find_constants
from pde_pareto.reduction.bounds.space import NotCoercive
from pde_pareto.reduction.claims import without_bound
from pde_pareto.results.text import counted, filled, printable

_SIZES = ("number", "length", "area", "volume")
_WIDTH = 86  # of the text beside the titles
_POINTS_PER_BOX = 3  # Gauss-Newton steps of a box test


def survey(
    file: ProblemFile,
    model: FullModel,
    designs: Mapping[str, Array],
    balances: Sequence[Balance],
    estimate: Estimate | None,
) -> str:
    """The first design is the one that all but the mesh's error is of. Collective."""
    geometry, parameters, units = file.geometry, file.parameters, file.units
    grid = Grid.of(model, file.covering.get("radius"), file.covering.get("log"))
    # Not the centre, whose factorisation the model may still hold.
    u = model.lower + 0.499 * (model.upper - model.lower)
    started = time.perf_counter()
    model.jacobian(u)
    seconds = time.perf_counter() - started

    centre = next(iter(designs.values()))
    cases = file.form.cases
    axes = [
        counted(count, "box", "boxes") + ", logarithmic" * (axis in grid.log)
        for axis, count in enumerate(grid.shape)
    ]
    free = zip(parameters.free.items(), axes, strict=True)
    sections = {
        "Mesh": [geometry.summary() + ", revolved about y" * file.form.shape.axisymmetric],
        "Regions": _columns([_row(part, file, centre) for part in geometry.parts("region")]),
        "Faces": _columns(
            [[*_row(part, file, centre), _role(part, file)] for part in geometry.parts("face")]
        ),
        "Unknowns": [f"{model.system.unknowns:,} free, of degree {geometry.degree}"],
        "Load cases": [printable(", ".join(cases))] if cases else [],
        "Kind": _kind(model, file.covering.get("prove")),
        "Affine terms": [_terms(model)] if model.kind is Kind.AFFINE else [],
        "Parameters": _columns(
            [
                [name, f"{a:g} to {b:g} {units.get(name, '')}".rstrip(), axis]
                for (name, (a, b)), axis in free
            ]
            + [
                [name, f"{value:g}", "fixed" if name in parameters.used else "fixed, unused"]
                for name, value in parameters.fixed.items()
            ]
        ),
        "Solved at": [model.describe(centre)],
        "State": [*_state(model.state(centre), file)],
        "Objectives": _values(model.objective_names, model.values(centre), units),
        "Outputs": _values(model.output_names, model.outputs(centre), units),
        "Constraints": _columns([*_constraints(model, centre)]),
        "Balance": [line for each in balances for line in _balance(each, bool(cases))],
        "Mesh error": [*_mesh_error(estimate, designs, model, units)] if estimate else [],
        "Run": [*_run(grid, model, seconds)],
    }
    return "\n".join(
        f"{'' if row else title:<14}{line}"
        for title, lines in sections.items()
        for row, line in enumerate(lines)
    )


def _row(part: Part, file: ProblemFile, u: Array) -> list[str]:
    number = "" if part.number is None or str(part.number) == part.name else f" ({part.number})"
    members = counted(part.count, "cell" if part.kind == "region" else "facet")
    inner = f" ({part.inner_count:,} interior)" if part.inner_count else ""
    dimension = part.dimension + file.form.shape.axisymmetric
    size = f"{_SIZES[dimension]} {_size(part, file, u):.6g}" if dimension else ""
    return [part.name + number, members + inner, size]


def _size(part: Part, file: ProblemFile, u: Array) -> float:
    """As it is shaped. Unlike a formula for all shapes, an integral for one always exists."""
    if not part.count:
        return 0.0
    with file.problem.at(u):
        return integrate(file.form.shape.integral(part, ufl.as_ufl(1.0)))


def _role(face: Part, file: ProblemFile) -> str:
    if keys := file.conditions.get(face):
        return ", ".join(keys)
    named = [part for part, keys in file.conditions.items() if keys]
    if bare := face.count - (face.shared(union(named, "")) if named else 0):
        return "no condition" + (f" on {bare:,} of them" if bare < face.count else "")
    return ""


def _columns(rows: Sequence[Sequence[str]]) -> list[str]:
    cells = [[*map(printable, row)] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]


def _values(names: Sequence[str], values: Array, units: Mapping[str, str]) -> list[str]:
    pairs = zip(names, values, strict=True)
    return _columns([[name, f"{value:.6g} {units.get(name, '')}"] for name, value in pairs])


def _sentences(text: str) -> list[str]:
    return filled(printable(text), _WIDTH).splitlines()


def _doubt(model: FullModel) -> str:
    """Why the reduced model will have no error bound; empty if it will. Collective."""
    spectra = model.spectra()
    try:
        find_constants(model, model.system, spectra)
    except NotCoercive as reason:
        return without_bound(str(reason), is_saddle_point=False)
    finally:
        spectra.release()
    return ""


def _kind(model: FullModel, prove: bool | None) -> list[str]:
    text = f"{model.kind.capitalize()}. {model.kind.promise}"
    if model.kind is Kind.AFFINE:
        if doubt := _doubt(model):
            return _sentences(f"Affine. {doubt}")
        text = "Affine. The operator is coercive, so the reduced model's error is proved."
    if model.kind is not Kind.NONLINEAR and prove is not False:
        budget = "" if prove else ", where that fits a budget of work"
        text += f" On that bound rests a proof that no Pareto optimum is missed{budget}."
    return _sentences(text)


def _balance(balance: Balance, named: bool) -> Iterator[str]:
    scalar = balance.axes == [None]
    what = "What enters the body" if scalar else "Forces on the body"
    yield printable(f"{what} in the case {balance.case}:" if named else f"{what}:")
    titles = [*balance.titles, "sum"]
    rows = [
        [f"  {title}", *(f"{amount:.6g}" for amount in amounts)]
        for title, amounts in zip(titles, [*balance.amounts, balance.total], strict=True)
    ]
    head = [] if scalar else [["", *("xyz"[axis or 0] for axis in balance.axes)]]
    yield from _columns(head + rows)


def _mesh_error(
    estimate: Estimate, designs: Mapping[str, Array], model: FullModel, units: Mapping[str, str]
) -> Iterator[str]:
    if estimate.skipped:
        advice = " --thorough does it anyway." * estimate.too_large
        yield from _sentences(f"Not estimated, as {estimate.skipped}.{advice}")
    for row, (design, changes) in enumerate(estimate.changes.items()):
        if not changes:
            yield "None: no objective or output depends on the state."
            return
        point = f" ({model.describe(designs[design])})" if row else ""
        degrees = f"degree {estimate.degree} to {estimate.degree + 1}"
        yield from _sentences(f"At {design}{point}, from {degrees}:")
        yield from _columns(
            [
                [f"  {name}", percent(share), f"{value:.6g} to {higher:.6g} {units.get(name, '')}"]
                for name, (value, higher, share) in changes.items()
            ]
        )


def _constraints(model: FullModel, u: Array) -> Iterator[list[str]]:
    """Each as it was understood, and how it stands at the point. An equality is shown once."""
    composition, equalities = model.composition, dict(model.equalities)
    rows = zip(composition.constraints.items(), model.constraints(u), strict=True)
    for row, ((name, formula), excess) in enumerate(rows):
        if row in equalities.values():
            continue
        written = composition.written(formula, by_name=True)
        if row in equalities:
            name = name.removesuffix(" (upper)").replace(", upper)", ")")
            yield [name, f"{written} == 0", f"off by {abs(excess):.6g}" if excess else "holds"]
        else:
            verdict = "fails by" if excess > 0 else "holds by"
            yield [name, f"{written} <= 0", f"{verdict} {abs(excess):.6g}"]


def _terms(model: FullModel) -> str:
    system = model.system
    objectives = sum(len(J.quadratic) + len(J.linear) for J in system.objectives)
    return (
        f"{len(system.operator)} in the operator, {len(system.load)} in the load, "
        f"{objectives} in the objectives{' and outputs' * bool(model.output_names)}"
    )


def _state(state: Any, file: ProblemFile) -> Iterator[str]:
    """The range of each component, which shows wrong units at a glance."""
    form = file.form
    nodal = state.x.array.reshape(-1, state.function_space.dofmap.index_map_bs)
    for case in form.by_case:
        for axis in form.axes:
            values = nodal[:, case.component(axis)]
            ends = [np.max(sign * values, initial=-np.inf) for sign in (-1, 1)]
            least, most = file.geometry.ranks.max(ends) * [-1, 1] + 0.0
            words = [case.name] * bool(form.cases) + ([] if axis is None else ["xyz"[axis]])
            title = f"{', '.join(words)}: " if words else ""
            yield printable(f"{title}{least:.6g} to {most:.6g} {file.unit}".rstrip())


def _run(grid: Grid, model: FullModel, seconds: float) -> Iterator[str]:
    dimension = min(len(model.objective_names) - 1, len(grid.shape) - len(model.equalities))
    dimension = max(dimension, 0)
    # A monotone set that spans the bounds meets as many boxes as its shadows on the axes' planes.
    boxes = abs(np.poly(np.array(grid.shape, float))[dimension])
    shape = ("a point", "a curve", "a surface", f"{dimension}-dimensional")[min(dimension, 3)]
    if dimension == len(grid.shape):
        yield f"The Pareto set can fill the bounds: expect up to {_rounded(grid.size)} boxes."
    else:
        yield (
            f"The Pareto set is typically {shape}: expect about {_rounded(boxes)} of the grid's "
            f"{_rounded(grid.size)} boxes if it spans the bounds."
        )
    try:
        check_count(boxes, grid, model, model.ranks)
    except ProblemError:
        yield "So many would not fit in memory: choose a larger radius in [covering]."
    yield (
        f"A full solve with gradients takes {_duration(seconds)}, so --full would take about "
        f"{_duration(_POINTS_PER_BOX * boxes * seconds)} on one core."
    )
    yield "By default, full solves only build and check a reduced model."


def _rounded(count: float) -> str:
    return f"{count:,.0f}" if count < 1e9 else f"{count:.0e}"


def _duration(seconds: float) -> str:
    """
    >>> _duration(0.0123), _duration(5400)
    ('12 ms', '1.5 h')
    """
    units = {"ms": 1e-3, "s": 1, "min": 60, "h": 3600, "days": 86400}
    unit = max(
        (name for name in units if units[name] <= seconds), key=units.__getitem__, default="ms"
    )
    return f"{float(f'{seconds / units[unit]:.2g}'):g} {unit}"
