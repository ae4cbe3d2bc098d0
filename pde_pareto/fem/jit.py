"""FFCx compilation with a cache that survives kills, races and read-only homes.

FFCx claims a cache entry before it fills it, so others wait for a compiler that may be dead. Here
each module is built in a folder of its own, which gets its final name only when it is whole.
"""

import shutil
import sys
import sysconfig
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from pde_pareto.errors import ProblemError
from pde_pareto.fem.compat import MPI, dolfinx, interpolation_points
from pde_pareto.runtime.ranks import Ranks

# isort: split
import basix
import ffcx.codegeneration.jit
import ffcx.naming
import ufl

Result = TypeVar("Result")

# Each integral is assembled once, so on fewer cells optimising costs more time than it saves.
_OPTIMISE_FROM = 5_000
_ABANDONED = 86_400  # seconds after which an unfinished folder cannot be a running compiler's


def compile_forms(forms: Sequence[Any], mesh: Any, ranks: Ranks) -> list[Any]:
    """A ``CompiledForm`` for each form, from one run of the C compiler. Collective."""
    distinct = dict(sorted({form.signature(): form for form in forms}.items()))

    def build(options: dict[str, Any], jit_options: dict[str, Any]) -> Any:
        return ffcx.codegeneration.jit.compile_forms([*distinct.values()], options, **jit_options)

    compiled, module, code = _shared([*distinct.values()], build, mesh, ranks)
    by_signature = dict(zip(distinct, compiled, strict=True))
    return [
        dolfinx.fem.forms.CompiledForm(
            form, by_signature[form.signature()], module, code, np.float64
        )
        for form in forms
    ]


def interpolate(expression: Any, space: Any, ranks: Ranks) -> Any:
    """A UFL expression as a Function. Collective."""
    function = dolfinx.fem.Function(space)
    function.interpolate(
        compile_expression(expression, interpolation_points(space), space.mesh, ranks)
    )
    function.x.scatter_forward()
    return function


def compile_expression(expression: Any, points: Any, mesh: Any, ranks: Ranks) -> Any:
    """A ``fem.Expression`` at points of the reference cell. Collective."""

    def build(options: dict[str, Any], jit_options: dict[str, Any]) -> Any:
        return dolfinx.fem.Expression(expression, points, MPI.COMM_SELF, options, jit_options)

    return _shared([(expression, points)], build, mesh, ranks)


def _shared(objects: list[Any], build: Callable[..., Result], mesh: Any, ranks: Ranks) -> Result:
    """The first rank compiles. The others follow, and compile too if they see another disk."""
    options = ffcx.get_options({"scalar_type": np.float64})
    jit_options = dolfinx.jit.get_options()
    cache = Path(jit_options.pop("cache_dir")) / "pde-pareto"
    small = mesh.topology.index_map(mesh.topology.dim).size_global < _OPTIMISE_FROM
    flags = ["-O0" if small and f == "-O2" else f for f in jit_options["cffi_extra_compile_args"]]
    jit_options["cffi_extra_compile_args"] = [*flags, "-w"]  # no user can act on its warnings
    setting = [options, jit_options, sys.version, basix.__version__, ufl.__version__]
    setting += sysconfig.get_config_vars("CFLAGS", "SOABI")
    folder = cache / ffcx.naming.compute_signature(objects, str(setting))
    for first in (True, False):
        with ranks.together():
            if first == (ranks.rank == 0):
                result = _cached(folder, lambda at: build(options, jit_options | {"cache_dir": at}))
    return result


def _cached(folder: Path, build: Callable[[Path], Result]) -> Result:
    with suppress(OSError):
        if folder.is_dir():
            if all(any(folder.glob(name)) for name in ("*.c", "*.cached")):
                with suppress(ImportError):
                    return build(folder)
            shutil.rmtree(folder)  # damaged, as by a purge of old files
    scratch = _scratch(folder.parent)
    try:
        result = build(scratch)
        with suppress(OSError):  # the cache is read-only, or another job was faster
            scratch.chmod(0o755)
            scratch.rename(folder)
        return result
    except Exception as error:
        raise ProblemError(
            f"FFCx cannot compile the forms ({type(error).__name__}: {error}). Check that "
            f"fem.form takes them, which needs a C compiler, and that {scratch.parent} has room."
        ) from error
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _scratch(cache: Path) -> Path:
    """A new folder, within the cache if that can be written."""
    with suppress(OSError):
        for left in cache.glob(".partial-*"):
            if time.time() - left.stat().st_mtime > _ABANDONED:
                shutil.rmtree(left, ignore_errors=True)
    try:
        cache.mkdir(parents=True, exist_ok=True)
        return Path(tempfile.mkdtemp(prefix=".partial-", dir=cache))
    except OSError:
        return Path(tempfile.mkdtemp())
