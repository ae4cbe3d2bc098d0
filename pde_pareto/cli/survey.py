"""What ``pde-pareto check`` prints: the problem as it was understood, and the run to expect."""

import time
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pde_pareto.continuation.capacity import check_count
from pde_pareto.continuation.grid import Grid
from pde_pareto.errors import ProblemError
from pde_pareto.fem.full_model import FullModel
from pde_pareto.model import Array
from pde_pareto.problem.file import ProblemFile
from pde_pareto.problem.parts import Part, union
from pde_pareto.results.text import counted, printable

_SIZES = ("number", "length", "area", "volume")
_POINTS_PER_BOX = 3  # Gauss-Newton steps of a box test


def survey(file: ProblemFile, model: FullModel) -> str:
    """Collective."""
    geometry, parameters = file.geometry, file.parameters
    grid = Grid.of(model, file.covering.get("radius"), file.covering.get("log"))
    # Not the centre, whose factorisation the model may still hold.
    u = model.lower + 0.499 * (model.upper - model.lower)
    started = time.perf_counter()
    model.jacobian(u)
    seconds = time.perf_counter() - started

    centre = (model.lower + model.upper) / 2
    axes = [
        counted(count, "box", "boxes") + ", logarithmic" * (axis in grid.log)
        for axis, count in enumerate(grid.shape)
    ]
    free = zip(parameters.free.items(), axes, strict=True)
    sections = {
        "Mesh": [geometry.summary()],
        "Regions": _columns([_row(part) for part in geometry.parts("region")]),
        "Faces": _columns([[*_row(part), _role(part, file)] for part in geometry.parts("face")]),
        "Unknowns": [f"{model.system.unknowns:,} free, of degree {geometry.degree}"],
        "Affine terms": [_terms(model)],
        "Parameters": _columns(
            [[name, f"{a:g} to {b:g}", axis] for (name, (a, b)), axis in free]
            + [
                [name, f"{value:g}", "fixed" if name in parameters.used else "fixed, unused"]
                for name, value in parameters.fixed.items()
            ]
        ),
        "Solved at": [model.describe(centre)],
        "State": [*_state(model.state(centre), file)],
        "Objectives": _values(model.objective_names, model.values(centre)),
        "Outputs": _values(model.output_names, model.outputs(centre)),
        "Constraints": _columns([*_constraints(model, centre)]),
        "Run": [*_run(grid, model, seconds)],
    }
    return "\n".join(
        f"{'' if row else title:<14}{line}"
        for title, lines in sections.items()
        for row, line in enumerate(lines)
    )


def _row(part: Part) -> list[str]:
    number = "" if part.number is None or str(part.number) == part.name else f" ({part.number})"
    members = counted(part.count, "cell" if part.kind == "region" else "facet")
    inner = f" ({part.inner_count:,} interior)" if part.inner_count else ""
    size = f"{_SIZES[part.dimension]} {part.size:.6g}" if part.dimension else ""
    return [part.name + number, members + inner, size]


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


def _values(names: Sequence[str], values: Array) -> list[str]:
    return _columns([[name, f"{value:.6g}"] for name, value in zip(names, values, strict=True)])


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
    components = state.x.array.reshape(-1, state.function_space.dofmap.index_map_bs).T
    for axis, values in zip("xyz", components, strict=False):
        ends = [np.max(sign * values, initial=-np.inf) for sign in (-1, 1)]
        least, most = file.geometry.ranks.max(ends) * [-1, 1] + 0.0
        yield f"{f'{axis}: ' if len(components) > 1 else ''}{least:.6g} to {most:.6g}"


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
