"""Compiled kernels on disk, where ranks can share them and a read-only install can keep them."""

import hashlib
import inspect
import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from pickle import UnpicklingError
from types import CodeType, FunctionType
from typing import Any

import numba
from llvmlite import binding
from numba.core.caching import CompileResultCacheImpl, IndexDataCacheFile
from numba.core.runtime import rtsys

_LONGEST_WAIT = 300  # seconds for another process, which may have been suspended
_DAMAGED = (OSError, EOFError, UnpicklingError)


class KernelCache:
    """What a Numba dispatcher asks of its cache. A full disk or a cut file only costs a compile.

    Numba's own goes by the path and the date of one file. This goes by the text of all the files
    that the kernel draws on, so it notices a changed subroutine and outlasts a new install.
    """

    def __init__(self, function: Any) -> None:
        self.cache_path = cache_folder()
        self.is_usable = bool(self.cache_path)
        self._name = f"{function.__module__}.{function.__name__}-{_digest(function)}"
        self._files = IndexDataCacheFile(self.cache_path, self._name, None)
        self._format = object.__new__(CompileResultCacheImpl)  # which would seek its own folder
        self._format._lineno = function.__code__.co_firstlineno

    def holds(self, signature: Any) -> bool:
        name = (self._attempt(self._files._load_index) or {}).get(signature)
        return name is not None and Path(self.cache_path, name).exists()

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba's own cache loads all that the compiler knows, which takes half a second.
        rtsys.initialize(context)
        data = self._attempt(self._files.load, signature)
        return data and self._format.rebuild(context, data)

    def save_overload(self, signature: Any, result: Any) -> None:
        if self._format.check_cachable(result):
            self._attempt(self._files.save, signature, self._format.reduce(result))

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Wait until no other process compiles this kernel. Without file locks, do not wait."""
        with ExitStack() as stack:
            if self.is_usable and sys.platform != "win32":
                with suppress(OSError):
                    path = Path(self.cache_path, f"{self._name}.lock")
                    _lock(stack.enter_context(path.open("w")))
            yield

    def _attempt(self, action: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return action(*arguments) if self.is_usable else None
        except _DAMAGED:
            with suppress(OSError):  # the index may name code that was never written
                Path(self._files._index_path).unlink()
            return None


def names_in(code: CodeType) -> list[str]:
    """The global names, and attributes, that a function may use."""
    inner = (names_in(part) for part in code.co_consts if isinstance(part, CodeType))
    return [*code.co_names, *(name for names in inner for name in names)]


def _digest(kernel: Any) -> str:
    """Of the files that hold the kernel and what it calls, and of the constants that they use."""
    package = kernel.__module__.partition(".")[0]
    modules, constants, functions = {"pde_pareto.runtime.jit"}, [], [kernel]
    for function in functions:
        modules.add(function.__module__)
        for name in names_in(function.__code__):
            item = function.__globals__.get(name)
            item = getattr(item, "py_func", None) or getattr(item, "_defn", item)  # an intrinsic
            home = item.__name__ if inspect.ismodule(item) else getattr(item, "__module__", "")
            if str(home).partition(".")[0] != package:
                constants += [] if inspect.ismodule(item) or inspect.isroutine(item) else [item]
            elif not isinstance(item, FunctionType):
                modules.add(home)
            elif item not in functions:
                functions.append(item)
    plain = [item for item in constants if " at 0x" not in repr(item)]
    digest = hashlib.sha256(repr(plain).encode())
    for module in sorted(modules):
        digest.update(Path(inspect.getfile(sys.modules[module])).read_bytes())
    return digest.hexdigest()[:12]


def _lock(file: Any) -> None:
    """The lock ends with its process, however that ends."""
    import fcntl

    deadline = time.monotonic() + _LONGEST_WAIT
    while time.monotonic() < deadline:
        with suppress(BlockingIOError, PermissionError):
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return
        time.sleep(0.05)


@cache
def cache_folder() -> str:
    """A writable folder, or "" if there is none.

    Each kind of processor has its own, as the nodes of a cluster may differ and yet share a home.
    """
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    user = os.getuid() if hasattr(os, "getuid") else 0  # Windows has a temporary folder a user
    private = Path(tempfile.gettempdir(), f"pde-pareto-{user}")
    name = f"kernels-{hashlib.sha256(_target().encode()).hexdigest()[:12]}"
    for base in (numba.config.CACHE_DIR, Path(home, "pde-pareto"), private):
        with suppress(OSError):
            if base and not str(base).startswith("~"):
                Path(base).mkdir(mode=0o700, parents=True, exist_ok=True)
                if base == private and private.lstat().st_uid != user:
                    continue  # the cache holds code, so another user's folder is no place for it
                Path(base, name).mkdir(exist_ok=True)
                if os.access(Path(base, name), os.W_OK):
                    return str(Path(base, name))
    return ""


def _target() -> str:
    """The processor, whose features set the kernels' vector width, and what Numba compiles for."""
    host = binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    settings = ("CPU_NAME", "CPU_FEATURES", "ENABLE_AVX", "OPT", "BOUNDSCHECK")
    chosen = [str(getattr(numba.config, name)) for name in settings]
    return repr((host, chosen, numba.__version__, sys.implementation.cache_tag))
