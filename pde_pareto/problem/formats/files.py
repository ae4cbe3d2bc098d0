"""Which reader a file goes to."""

from collections.abc import Sequence
from pathlib import Path

from pde_pareto.errors import ProblemError
from pde_pareto.problem.formats.abaqus import read_abaqus
from pde_pareto.problem.formats.dolfin import read_dolfin
from pde_pareto.problem.formats.exodus import read_exodus
from pde_pareto.problem.formats.med import read_med
from pde_pareto.problem.formats.msh import read_msh
from pde_pareto.problem.formats.nastran import read_nastran
from pde_pareto.problem.formats.reading import damage_named
from pde_pareto.problem.formats.vtu import read_vtu
from pde_pareto.problem.formats.xdmf import read_xdmf
from pde_pareto.problem.mesh.draft import Draft

#: Formats that may have their facets in further files, and a choice of attributes.
TAGGED = {
    ".xdmf": read_xdmf,
    ".xmf": read_xdmf,
    ".vtu": read_vtu,
    ".xml": read_dolfin,
    ".xml.gz": read_dolfin,
}
_WHOLE = {
    ".msh": read_msh,
    ".inp": read_abaqus,
    **dict.fromkeys((".med", ".rmed", ".mmed"), read_med),
    **dict.fromkeys((".bdf", ".nas", ".fem", ".dat", ".blk"), read_nastran),
    **dict.fromkeys((".e", ".exo", ".ex2", ".exii", ".g", ".gen"), read_exodus),
}


def suffix_of(path: Path) -> str:
    suffix = ".xml.gz" if path.name.lower().endswith(".xml.gz") else path.suffix.lower()
    return ".msh" if suffix.startswith(".msh") else suffix


def read_draft(paths: Sequence[Path], tags: Sequence[str] = ()) -> Draft:
    """The first path is the mesh."""
    path, suffix = paths[0], suffix_of(paths[0])
    if suffix not in TAGGED | _WHOLE:
        solid = suffix in (".step", ".stp", ".iges", ".igs", ".brep", ".geo")
        raise ProblemError(
            "Its ending is none of .msh, .xdmf, .inp, .med, .vtu, .bdf, .exo and .xml. "
            + (
                f"To mesh a geometry: gmsh -3 {path.name} -o {path.stem}.msh"
                if solid
                else f"meshio converts many others: meshio convert {path.name} {path.stem}.vtu"
            )
        )
    with damage_named():
        return TAGGED[suffix](paths, tags) if suffix in TAGGED else _WHOLE[suffix](path)
