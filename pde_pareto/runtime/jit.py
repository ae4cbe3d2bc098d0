"""Numba compilation, with a cache that ranks can share and a read-only install can use."""

import hashlib
import inspect
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from pickle import UnpicklingError
from typing import Any, TypeVar

import numba
from llvmlite import binding
from numba.core import event
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(**options: Any) -> Callable[[Function], Function]:
    """``numba.njit`` for a kernel that Python calls, cached on disk.

    Call it with one signature only: Numba's cache files are written atomically, but ranks that
    add different signatures at the same time can mix them up.
    """

    def decorate(function: Function) -> Function:
        kernel = numba.njit(**{"error_model": "numpy"} | options)(function)
        if folder := _cache_folder(Path(inspect.getfile(function)).parent):
            before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder
            try:
                kernel._cache = _Cache(function)  # as cache=True does
            finally:
                numba.config.CACHE_DIR = before
        return kernel

    return decorate


class _Cache(FunctionCache):
    """A full disk or a cut file costs a compile. With Numba's own cache it ends the run."""

    def load_overload(self, *arguments: Any) -> Any:
        return self._or_forget(super().load_overload, *arguments)

    def save_overload(self, *arguments: Any) -> None:
        self._or_forget(super().save_overload, *arguments)

    def _or_forget(self, action: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return action(*arguments)
        except (OSError, EOFError, UnpicklingError):
            with suppress(OSError):  # the index may name code that was never written
                Path(self._cache_file._index_path).unlink()
            return None


def subroutine(function: Function) -> Function:
    """A part of kernels that allocates nothing, and so skips reference counting."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return numba.njit(error_model="numpy", **options)(function)


@contextmanager
def announcing_compilation(wanted: bool) -> Iterator[None]:
    """Tell a waiting user, once, why the first run is slow."""

    class Notice(event.Listener):
        due = wanted and sys.stderr.isatty()

        def on_start(self, _: event.Event) -> None:
            if self.due:
                print("Compiling kernels; later runs skip this.", file=sys.stderr)
            self.due = False

        def on_end(self, _: event.Event) -> None:
            pass

    with event.install_listener("numba:compile", Notice()):
        yield


@cache
def _cache_folder(package: Path) -> str:
    """A writable folder that is named after the package's kernels, or "" if there is none.

    Numba alone would not notice that a subroutine in another file has changed. Each kind of
    processor has its own folder, as the nodes of a cluster may differ and yet share a home.
    """
    paths = sorted([*package.glob("*.py"), *package.parent.glob("*.py")])
    sources = (path.read_bytes() for path in paths)
    digest = hashlib.sha256(b"".join(text for text in sources if b"runtime.jit" in text))
    digest.update(_target().encode())
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    user = os.getuid() if hasattr(os, "getuid") else 0  # Windows has a temporary folder a user
    private = Path(tempfile.gettempdir(), f"pde-pareto-{user}")
    for base in (numba.config.CACHE_DIR, Path(home, "pde-pareto"), private):
        with suppress(OSError):
            if base and not str(base).startswith("~"):
                Path(base).mkdir(mode=0o700, parents=True, exist_ok=True)
                if base == private and private.lstat().st_uid != user:
                    continue  # the cache holds code, so another user's folder is no place for it
                folder = Path(base, f"kernels-{digest.hexdigest()[:12]}")
                folder.mkdir(exist_ok=True)
                if os.access(folder, os.W_OK):
                    return str(folder)
    return ""


def _target() -> str:
    """The processor, whose features set the kernels' vector width, and what Numba compiles for.

    The two differ under NUMBA_CPU_NAME, and Numba's own key holds only the second.
    """
    host = binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    chosen = numba.config.CPU_NAME, numba.config.CPU_FEATURES, bool(numba.config.ENABLE_AVX)
    return repr((host, chosen, numba.__version__))
