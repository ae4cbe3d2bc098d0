"""Which PETSc solver suits a problem, and how the user's options override that choice."""

import hashlib
from collections.abc import Mapping
from typing import Any, NamedTuple

from pde_pareto.errors import ProblemError
from pde_pareto.fem.compat import PETSc

Options = dict[str, str | None]

# In unknowns, by the mesh's dimension.
_BANDED_BELOW = {1: 10**9, 2: 2_000, 3: 0}
_MUMPS_FROM = {1: 10**9, 2: 8_000, 3: 900}
_MULTIGRID_FROM = {1: 10**9, 2: 1_500_000, 3: 60_000}
_REPEATED_MULTIGRID_FROM = {**_MULTIGRID_FROM, 3: 200_000}
PARTITION_FROM = {1: 10**9, 2: 200_000, 3: 40_000}
# A failed iteration is followed by a factorisation up to this multiple of _MULTIGRID_FROM.
_RESCUE = 5

_PREFIX = "pde_pareto_"
_OF_SOLVERS = ("ksp_", "pc_", "mg_", "mat_mumps_", "mat_superlu", "sub_", "redundant_")
_NAMING = {"ksp_type", "pc_type", "pc_factor_mat_solver_type"}
_FACTORISATIONS = ("lu", "cholesky")


class Traits(NamedTuple):
    """What the choice of a solver depends on, apart from symmetry."""

    unknowns: int
    dimension: int
    partitioned: bool
    #: Whether the space is a scalar or vector Lagrange space, which multigrid expects.
    nodal: bool
    #: Whether one matrix serves a great many solves, so that a dear factorisation pays.
    repeated: bool = False


def user_options(given: Mapping[str, Any] | None) -> Options:
    """PETSc's global solver options, then those with our prefix, then ``given``."""
    if not (given is None or isinstance(given, Mapping)):
        raise ProblemError("petsc_options must be a dict, such as {'ksp_type': 'cg'}.")
    options: Options = {}
    for prefix, wanted in ((None, _OF_SOLVERS), (_PREFIX, "")):
        database = PETSc.Options(prefix)
        for key, value in database.getAll().items():
            if key.startswith(wanted) and database.hasName(key):  # asking marks it as used
                options[key] = value
    for key, value in (given or {}).items():
        text = str(value).lower() if isinstance(value, bool) else str(value)
        options[str(key).lstrip("-")] = None if value is None else text
    return options


def methods(traits: Traits, symmetric: bool, user: Options) -> list[Options]:
    """Solvers to try in turn. Once the user names one, no other is tried."""
    pivoting = factorisation(symmetric)
    multigrid: Options = {
        "ksp_type": "cg" if symmetric else "gmres",
        "ksp_rtol": "1e-11",
        "ksp_max_it": "1000",
        "ksp_gmres_restart": "100",
        "pc_type": "gamg",
        # Or a result would depend on the points that came before.
        "pc_gamg_reuse_interpolation": "false",
    }
    banded = traits.unknowns < _BANDED_BELOW[traits.dimension]
    plain = pivoting | {
        "pc_type": "cholesky" if symmetric else "lu",
        "pc_factor_mat_solver_type": "petsc",
        "pc_factor_mat_ordering_type": "rcm" if banded else "nd",
    }
    small = not traits.partitioned and traits.unknowns < _MUMPS_FROM[traits.dimension]
    limits = _REPEATED_MULTIGRID_FROM if traits.repeated else _MULTIGRID_FROM
    large = traits.unknowns / limits[traits.dimension]
    if traits.repeated and traits.dimension < 3:
        pivoting["mat_mumps_icntl_7"] = "2"  # nested dissection takes longer than it saves
    if user.keys() & _NAMING:
        factors = user.get("ksp_type", "preonly") == "preonly"
        factors = user["pc_type"] in _FACTORISATIONS if "pc_type" in user else factors
        if "pc_factor_mat_solver_type" in user:
            plain["pc_type"] = pivoting["pc_type"] = "lu"  # which every package has
            del plain["pc_factor_mat_ordering_type"]
        chosen = [multigrid if not factors else plain if small and traits.nodal else pivoting]
    elif traits.nodal and large >= 1:
        chosen = [multigrid, pivoting][
            : 1 + (traits.unknowns < _RESCUE * _MULTIGRID_FROM[traits.dimension])
        ]
    else:
        chosen = [plain, pivoting] if small and traits.nodal else [pivoting]
    if not traits.nodal and chosen[-1].get("pc_factor_mat_solver_type") == "mumps":
        chosen.append(pivoting | {"mat_mumps_icntl_14": "1000"})  # a saddle point may pivot widely
    complete = [method | user for method in chosen]
    possible = [method for method in complete if not (traits.partitioned and _is_serial(method))]
    if possible:
        return possible
    if traits.nodal and not user.keys() & _NAMING:
        return [multigrid | user]
    raise ProblemError(
        "The mesh is partitioned, and PETSc's own factorisation works on one rank only. Use MUMPS "
        "or SuperLU_DIST, from a PETSc that has them; or name an iterative solver in "
        "petsc_options; or pass partition=False, which gives each rank a copy."
    )


def factorisation(symmetric: bool) -> Options:
    """The best direct solver that this PETSc has."""
    package = next(filter(has_package, ("mumps", "superlu_dist")), "petsc")
    return {
        "ksp_type": "preonly",
        "pc_type": "cholesky" if symmetric and package == "mumps" else "lu",
        "pc_factor_mat_solver_type": package,
        "pc_factor_zeropivot": "1e-300",  # the default is absolute, so it depends on the units
        "mat_mumps_icntl_13": "1",  # count all negative pivots
        "mat_mumps_icntl_14": "60",  # room for the pivoting that other parameters need
    }


def has_package(name: str) -> bool:
    return bool(PETSc.Sys.hasExternalPackage(name))


def solves_transposed(options: Options, user: Options) -> bool:
    """Whether the method is known to solve with the transpose of its matrix when asked to.

    Many refuse, and SuperLU_DIST solves with the matrix itself.
    """
    if is_direct(options):
        known = options["pc_factor_mat_solver_type"] in ("petsc", "mumps")
        return known and options["ksp_type"] == "preonly"
    return user.keys() <= {"ksp_rtol", "ksp_max_it"}


def _is_serial(options: Options) -> bool:
    return is_direct(options) and options["pc_factor_mat_solver_type"] == "petsc"


def is_direct(options: Options) -> bool:
    return options["pc_type"] in _FACTORISATIONS


def registered(options: Options, user: Options) -> str:
    """A prefix under which the options stay in PETSc's database, which reads some of them late."""
    prefix = f"pp{hashlib.sha256(str(sorted(options.items())).encode()).hexdigest()[:8]}_"
    database = PETSc.Options(prefix)
    for key, value in options.items():
        database[key] = value
        if key not in user:
            database.hasName(key)  # at exit, PETSc lists the options that nobody asked for
    return prefix
