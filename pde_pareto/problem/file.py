"""From a problem file to a Problem and the options of its run."""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pde_pareto.errors import ProblemError
from pde_pareto.expressions.tree import Expression
from pde_pareto.fem.compat import MPI
from pde_pareto.fem.problem import Problem
from pde_pareto.model import Array
from pde_pareto.problem import labels, options, text
from pde_pareto.problem.cases import Tables, read_cases
from pde_pareto.problem.elasticity import ELASTICITY, read_elasticity
from pde_pareto.problem.equation import EQUATION, read_equation
from pde_pareto.problem.fields import Fields
from pde_pareto.problem.geometry import Geometry
from pde_pareto.problem.objectives import Objectives, of_own_loads
from pde_pareto.problem.parameters import Parameters
from pde_pareto.problem.parts import Part
from pde_pareto.problem.shape.shape import Shape
from pde_pareto.problem.table import Entry
from pde_pareto.problem.weak_form import WeakForm
from pde_pareto.runtime.ranks import Ranks, world
from pde_pareto.runtime.storage import PathLike

_TABLES = (
    *("mesh", "regions", "faces", "stretch", "parameters", "equation", "elasticity", "boundary"),
    *("cases", "objectives", "outputs", "constraints", "units", "reduction", "covering", "solver"),
)


@dataclass(frozen=True)
class ProblemFile:
    problem: Problem
    #: Keyword arguments of ``reduce``, ``cover`` and ``FullModel``.
    reduction: dict[str, Any]
    covering: dict[str, Any]
    solver: dict[str, Any]
    #: Changes with the file's values and with the mesh, but not with comments or layout.
    fingerprint: str
    geometry: Geometry
    parameters: Parameters
    conditions: dict[Part, list[str]]
    form: WeakForm
    #: What each objective and output measures: see ``Objectives.kinds``.
    kinds: dict[str, str]
    scales: dict[str, Expression]

    @property
    def units(self) -> dict[str, str]:
        return self.problem.units

    @property
    def unknown(self) -> str:
        return self.problem.unknown

    @property
    def unit(self) -> str:
        return self.units.get(self.unknown, "")

    @property
    def most_distorted(self) -> Array | None:
        """The free parameters at which a cell is most distorted. None if the shape has none."""
        return self.form.shape.most_distorted


def read(path: PathLike, comm: Any = None, *, raised: int = 0) -> ProblemFile:
    """Read a problem file and its mesh, by default on all ranks. Collective.

    ``raised`` is added to the degree of the elements.
    """
    path, ranks = Path(path), mesh_ranks(comm)
    with ranks.together():
        content = text.read_bytes(path, text.MAX_BYTES + 1) if ranks.rank == 0 else b""
    content = ranks.gather_bytes(content)
    try:
        return _interpreted(content, path.parent, ranks, raised)
    except ProblemError as error:
        message = f"{path}: {error}"
        if text.encoding_of(content) == "cp1252" and not str(error).isascii():
            message += "\nThe file was read as Windows-1252. If names look wrong, save it as UTF-8."
        raise ProblemError(message) from None


def mesh_ranks(comm: Any = None) -> Ranks:
    """Like ``world``, but always with a communicator: dolfinx needs one on a single rank too."""
    return Ranks(world(comm).comm or MPI.COMM_WORLD)


def _interpreted(content: bytes, folder: Path, ranks: Ranks, raised: int) -> ProblemFile:
    document = text.parse_toml(content)
    tables = Entry(document).table(*_TABLES)
    if not document:
        raise Entry(None).error("The file is empty. `pde-pareto init` writes one to start from.")
    if bool(tables["equation"]) == bool(tables["elasticity"]):
        raise Entry(None).error("Give exactly one of the tables [equation] and [elasticity].")
    parameters = Parameters(tables["parameters"])
    names = list(tables["objectives"].named())
    covering = options.covering_options(tables["covering"], parameters, names)
    reduction = options.reduction_options(tables["reduction"], covering)
    solver = options.solver_options(tables["solver"])

    geometry = Geometry(tables["mesh"], folder, ranks)
    geometry.degree += raised
    geometry.define("region", tables["regions"], parameters)
    geometry.define("face", tables["faces"], parameters)
    form, unit = _weak_form(tables, Fields(geometry, parameters))
    objectives = Objectives(tables["objectives"], tables["outputs"], tables["constraints"], form)
    for name in parameters.free:
        if name not in parameters.used:
            raise parameters.entries[name].error(
                "Nothing uses this parameter, so it has no best value. Use it, fix it or remove it."
            )
    unknown = form.fields.unknown or "state"
    own = objectives.units | {unknown: unit or objectives.units.get(unknown, unit)}
    units = labels.read_units(tables["units"], own, parameters.entries)
    units = {name: label for name, label in units.items() if name not in parameters.fixed}
    stress_unit = next((units[name] for name in objectives.stresses if name in units), "")
    equation, constants = form.equation(), form.fields.constants
    with objectives.blamed():
        problem = Problem(
            **equation,
            bcs=form.bcs,
            state=form.state,
            parameters={name: (constants[name], *ends) for name, ends in parameters.free.items()},
            objectives=objectives.by_name,
            outputs=objectives.outputs,
            constraints=objectives.constraints,
            targets=objectives.targets,
            cases=form.cases,
            unknown=unknown,
            units=units,
            position=form.shape.position,
            pictures=labels.pictures(form, unknown, units.get(unknown, ""), stress_unit),
        )
    fingerprint = hashlib.sha256(
        json.dumps([document, geometry.digest], default=str).encode()
    ).hexdigest()
    return ProblemFile(
        *(problem, reduction, covering, solver, fingerprint, geometry, parameters),
        *(form.conditions, form, objectives.kinds, objectives.scales),
    )


def _weak_form(tables: dict[str, Entry], fields: Fields) -> tuple[WeakForm, Entry]:
    """The equation in all its load cases, and the key that gives the state's unit."""
    is_scalar = bool(tables["equation"])
    family, read_case = (EQUATION, read_equation) if is_scalar else (ELASTICITY, read_elasticity)
    own = Tables(tables[family.name], tables["boundary"])
    keys = own.physics.table(*family.keys)
    fields.unknown = labels.read_unknown(keys["unknown"], fields.parameters.entries)
    shape = Shape(tables["stretch"], fields)
    uncased = of_own_loads(tables["objectives"], tables["outputs"])
    cases = read_cases(tables["cases"], own, family, fields.geometry, with_own=bool(uncased))
    form = WeakForm(fields, shape, () if is_scalar else (fields.geometry.dimension,), [*cases])
    for case in form.by_case:
        read_case(cases[case.name], case)
    if uncased and form.cases and form.by_case[0].is_idle:
        raise uncased[0].error(
            f"The file has no loads outside [cases], so say which case is meant: case = "
            f'"{form.cases[1]}".'
        )
    return form, keys["unit"]
