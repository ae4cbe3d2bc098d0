"""From a problem file to a Problem and the options of its run."""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pde_pareto.errors import ProblemError
from pde_pareto.fem.compat import MPI
from pde_pareto.fem.problem import Problem
from pde_pareto.problem import options, text
from pde_pareto.problem.elasticity import read_elasticity
from pde_pareto.problem.equation import read_equation
from pde_pareto.problem.fields import Fields
from pde_pareto.problem.geometry import Geometry
from pde_pareto.problem.objectives import Objectives
from pde_pareto.problem.parameters import Parameters
from pde_pareto.problem.parts import Part
from pde_pareto.problem.table import Entry
from pde_pareto.problem.weak_form import integrated
from pde_pareto.runtime.ranks import Ranks, world
from pde_pareto.runtime.storage import PathLike

_TABLES = (
    *("mesh", "regions", "faces", "parameters", "equation", "elasticity", "boundary"),
    *("objectives", "outputs", "constraints", "reduction", "covering", "solver"),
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


def read(path: PathLike, comm: Any = None) -> ProblemFile:
    """Read a problem file and its mesh, by default on all ranks. Collective."""
    path, ranks = Path(path), mesh_ranks(comm)
    with ranks.together():
        content = text.read_bytes(path, text.MAX_BYTES + 1) if ranks.rank == 0 else b""
    content = ranks.gather_bytes(content)
    try:
        return _interpreted(content, path.parent, ranks)
    except ProblemError as error:
        message = f"{path}: {error}"
        if text.encoding_of(content) == "cp1252" and not str(error).isascii():
            message += "\nThe file was read as Windows-1252. If names look wrong, save it as UTF-8."
        raise ProblemError(message) from None


def mesh_ranks(comm: Any = None) -> Ranks:
    """Like ``world``, but always with a communicator: dolfinx needs one on a single rank too."""
    return Ranks(world(comm).comm or MPI.COMM_WORLD)


def _interpreted(content: bytes, folder: Path, ranks: Ranks) -> ProblemFile:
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
    geometry.define("region", tables["regions"], parameters)
    geometry.define("face", tables["faces"], parameters)
    fields = Fields(geometry, parameters)
    if tables["equation"]:
        form = read_equation(tables["equation"], tables["boundary"], fields)
    else:
        form = read_elasticity(tables["elasticity"], tables["boundary"], fields)
    objectives = Objectives(tables["objectives"], tables["outputs"], tables["constraints"], form)
    for name in parameters.free:
        if name not in parameters.used:
            raise parameters.entries[name].error(
                "Nothing uses this parameter, so it has no best value. Use it, fix it or remove it."
            )
    with objectives.blamed():
        problem = Problem(
            a=integrated(form.operator),
            L=integrated(form.loads + form.ambient),
            bcs=form.bcs,
            state=objectives.state,
            parameters={
                name: (fields.constants[name], *ends) for name, ends in parameters.free.items()
            },
            objectives=objectives.by_name,
            outputs=objectives.outputs,
            constraints=objectives.constraints,
            targets=objectives.targets,
        )
    fields.check_affine(problem)
    fingerprint = hashlib.sha256(
        json.dumps([document, geometry.digest], default=str).encode()
    ).hexdigest()
    return ProblemFile(
        problem, reduction, covering, solver, fingerprint, geometry, parameters, form.conditions
    )
