"""The import of dolfinx and PETSc, and all that differs between dolfinx 0.9, 0.10 and 0.11."""

import logging
import re
import sys
import warnings
from typing import Any

import numpy as np

from pde_pareto.errors import ProblemError
from pde_pareto.model import Array
from pde_pareto.runtime.launch import reclaim_signals

_REMEDY = (
    "Install dolfinx 0.9 or newer with real PETSc (conda-forge's fenics-dolfinx, or Debian's "
    "python3-dolfinx-real), or on Linux x86-64 this package's [wheels] extra."
)

try:
    # isort: off
    from mpi4py import MPI  # first: some builds find their MPI library through it
    import dolfinx
    from petsc4py import PETSc
    # isort: on
except ImportError as error:
    raise ProblemError(f"Finite element models need dolfinx ({error}). {_REMEDY}") from error

reclaim_signals()

if tuple(map(int, re.findall(r"\d+", dolfinx.__version__)[:2])) < (0, 9):
    raise ProblemError(f"dolfinx {dolfinx.__version__} is too old. {_REMEDY}")
if np.dtype(PETSc.ScalarType) != np.float64:
    raise ProblemError(
        f"This PETSc computes with {np.dtype(PETSc.ScalarType)} numbers, and real double "
        f"precision is needed. {_REMEDY}"
    )

#: Older releases may refuse to solve with a transposed factorisation for many loads at once.
TRANSPOSED_BLOCKS = PETSc.Sys.getVersion() >= (3, 25)

__all__ = ["MPI", "PETSc", "collapse", "dolfinx", "interpolation_points"]


def _keep_warnings_visible() -> None:
    """The import of FFCx 0.9 sends all warnings to ``logging``, which by default drops them."""
    handlers = [*logging.getLogger("py.warnings").handlers, *logging.getLogger().handlers]
    unheard = all(isinstance(handler, logging.NullHandler) for handler in handlers)
    if unheard and getattr(warnings.showwarning, "__module__", None) == "logging":
        logging.captureWarnings(False)


_keep_warnings_visible()


def _let_meshes_go() -> None:
    """Switch off a cache of Python 3.13.0 that keeps each of UFL's traversers alive.

    A traverser holds its mesh, and the mesh communicators, of which MPICH has some 2,000.
    """
    module = sys.modules.get("ufl.corealg.dag_traverser")  # absent from older UFL
    classes = [module.DAGTraverser] if module else []
    for traverser in classes:
        classes += traverser.__subclasses__()
        if hasattr(process := vars(traverser).get("process"), "_method_cache"):
            process._method_cache = None  # type: ignore[union-attr]


_let_meshes_go()


def interpolation_points(space: Any) -> Array:
    points = space.element.interpolation_points
    return points() if callable(points) else points


def evaluate(expression: Any, mesh: Any, entities: Array) -> Array:
    """A ``fem.Expression`` on cells (m,), or on pairs of a cell and its facet (m, 2), flat."""
    entities = np.ascontiguousarray(entities, np.int32)
    flat = dolfinx.__version__.startswith("0.9")
    return np.ravel(expression.eval(mesh, entities.ravel() if flat else entities))


def geometry_dofmap(mesh: Any) -> Array:
    """The nodes of each cell."""
    geometry = mesh.geometry
    return (
        geometry.dofmaps[0]
        if isinstance(getattr(geometry, "dofmaps", None), list)
        else geometry.dofmap
    )


def collapse(subspace: Any) -> tuple[Any, Array]:
    """A subspace on its own, and where its unknowns lie in the parent. Collective."""
    space, unknowns = subspace.collapse()
    return space, np.asarray(unknowns, dtype=np.int32).ravel()  # 0.11: one array a cell type


def ghosting_partitioner() -> Any:
    """Gives each rank the cells across its facets too, which integrals over inner facets need."""
    mode = dolfinx.mesh.GhostMode.shared_facet
    try:
        return dolfinx.mesh.create_cell_partitioner(mode, 2)
    except TypeError:  # before 0.11, it takes no limit on the cells at a facet
        return dolfinx.mesh.create_cell_partitioner(mode)
