"""Kernels: functions that Numba compiles on their first call, unless the cache has them."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, TypeVar, cast

from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher

from pde_pareto.runtime import compiling
from pde_pareto.runtime.interpreting import Interpreted, StandIn
from pde_pareto.runtime.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nopython": True, "error_model": "numpy"}
_OF_PARTS = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}


def compiled(
    *, interpretable: bool = False, plain: Callable[..., Any] | None = None, **options: Any
) -> Callable[[Function], Function]:
    """``numba.njit`` for a kernel that Python calls, cached on disk.

    While it is being compiled, a command may call a ``plain`` function that does the same. An
    ``interpretable`` kernel is its own: it and its subroutines work on single numbers, and give the
    same as Python. Mind that NumPy adds two booleans by ``or``, and does not widen small integers.
    """

    def decorate(function: Function) -> Function:
        kernel = Kernel(function, targetoptions=_OPTIONS | {"no_cfunc_wrapper": True} | options)
        kernel.interpretable, kernel.plain = interpretable, plain
        return cast(Function, kernel)

    return decorate


def subroutine(function: Function, **options: Any) -> Function:
    """A part of kernels that allocates nothing, and so skips reference counting."""
    options = _OPTIONS | _OF_PARTS | options
    return cast(Function, _Subroutine(function, targetoptions=options, pipeline_class=_Deferred))


class Kernel(CPUDispatcher):
    """Of all the processes that share a cache, one compiles a kernel and the others wait for it."""

    interpretable = False
    plain: Callable[..., Any] | None = None

    def compile(self, signature: Any) -> Any:
        if known := self.overloads.get(signature):
            return known.entry_point
        self._cache = self._stored
        if self._stored.holds(signature):
            return super().compile(signature)
        with compiling.waiting(), self._stored.claimed():
            return super().compile(signature)

    def _compile_for_args(self, *arguments: Any) -> Any:
        """Numba's hook for a call that no compiled code fits. It calls what this returns."""
        compile_now = partial(super()._compile_for_args, *arguments)
        if (self.plain or self.interpretable) and compiling.is_aside() and self._stored.is_usable:
            signature = tuple(map(self.typeof_pyval, arguments))
            if not self._stored.holds(signature) and compiling.order(self.py_func, signature):
                return compiling.waiting()(partial(self._stand_in, compile_now))
        return compile_now()

    @cached_property
    def _stored(self) -> KernelCache:
        return KernelCache(self.py_func)

    @cached_property
    def _stand_in(self) -> StandIn:
        return StandIn(self.plain or Interpreted(self.py_func))


class _Subroutine(CPUDispatcher):
    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        """Numba would compile it once more for each constant that it is called with."""
        keywords = {name: types.unliteral(kind) for name, kind in keywords.items()}
        return super().get_call_template(tuple(map(types.unliteral, arguments)), keywords)

    def add_overload(self, result: Any) -> None:
        self.overloads[tuple(result.signature.args)] = result


class _Deferred(Compiler):
    """Leaves optimisation and machine code to the kernel.

    Numba would produce both for each subroutine, with all that this calls in turn.
    """

    def compile_extra(self, function: Any) -> Any:
        state = self.state
        state.library = _Unoptimised(state.targetctx.codegen(), function.__qualname__)
        state.flags.no_compile = True
        result = super().compile_extra(function)
        # Callers look it up by its entry point, which need not be machine code.
        result = result._replace(entry_point=partial(function))
        state.targetctx.insert_user_function(result.entry_point, result.fndesc, [state.library])
        return result


class _Unoptimised(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
