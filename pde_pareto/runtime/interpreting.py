"""A kernel as plain Python: a hundred times slower, but a small problem ends before Numba does."""

import ast
import inspect
import math
import threading
import time
from collections.abc import Callable
from types import CodeType, FunctionType
from typing import Any, NoReturn

import numpy as np

from pde_pareto.runtime.kernel_cache import names_in

#: Seconds for all calls of one kernel. A problem that needs more had better wait for the compiler.
PATIENCE = 15.0


class StandIn:
    """Serves for a kernel until its patience ends, or it fails where machine code need not."""

    def __init__(self, plain: Callable[..., Any]) -> None:
        self._plain, self._left = plain, PATIENCE

    def __call__(self, compile_now: Callable[[], Any], *arguments: Any) -> Any:
        if self._left > 0:
            start = time.perf_counter()
            alarm = threading.Timer(self._left, getattr(self._plain, "stop", lambda: None))
            alarm.start()
            try:
                with np.errstate(all="ignore"):
                    return self._plain(*arguments)
            except (TimeoutError, ArithmeticError, LookupError, TypeError, ValueError):
                self._left = 0
            finally:
                alarm.cancel()
                self._left -= time.perf_counter() - start
        return compile_now()(*arguments)


class Interpreted:
    """A kernel's own source. It works on copies, so a call that fails has changed nothing.

    The copies hold Python's floats, whose arithmetic is several times as fast as that of NumPy's.
    """

    def __init__(self, kernel: Any) -> None:
        self._scopes: dict[str, dict[str, Any]] = {}
        self._copies: dict[Any, Any] = {}
        self._function = self._copy(kernel)

    def __call__(self, *arguments: Any) -> Any:
        pairs: dict[int, tuple[Any, Any]] = {}

        def boxed(array: Any) -> Any:
            copy = array.astype(object if array.dtype == float else array.dtype)
            return pairs.setdefault(id(array), (array, copy))[1]

        result = self._function(*_each_array(arguments, boxed))
        for array, copy in [(array, _unboxed(copy)) for array, copy in pairs.values()]:
            if array.flags.writeable:
                array[...] = copy
        return _each_array(result, _unboxed)

    def stop(self) -> None:
        """End a call from another thread: the next loop that it starts raises."""

        def refuse(*_: Any) -> NoReturn:
            raise TimeoutError

        for scope in self._scopes.values():
            scope["range"] = refuse

    def _copy(self, function: Any) -> Any:
        """The function in a scope of its own, where its subroutines are plain Python too."""
        if function not in self._copies:
            scope = self._scopes.setdefault(function.__module__, function.__globals__ | _NUMPY)
            code = _with_quiet_division(function)
            self._copies[function] = FunctionType(code, scope, argdefs=function.__defaults__)
            for name in names_in(function.__code__):
                if part := getattr(function.__globals__.get(name), "py_func", None):
                    scope[name] = self._copy(part)
        return self._copies[function]


class _NumPy:
    """NumPy, but its new arrays and its roots are of Python's floats."""

    def __init__(self) -> None:
        vars(self).update(vars(np), sqrt=self._sqrt, empty=self._zeros, zeros=self._zeros)

    @staticmethod
    def _sqrt(x: float) -> float:
        return math.sqrt(x) if x >= 0 else math.nan

    @staticmethod
    def _zeros(shape: Any, dtype: Any = float) -> Any:
        return np.full(shape, 0.0, object) if np.dtype(dtype) == float else np.zeros(shape, dtype)


_NUMPY = {"np": _NumPy(), "_ZERO": np.float64(0)}


class _QuietDivision(ast.NodeTransformer):
    """Turns ``a / b`` into ``a / (b or _ZERO)``, as Python's own zero would raise."""

    def visit_BinOp(self, node: Any) -> Any:
        self.generic_visit(node)
        if isinstance(node.op, ast.Div):
            side = "right" if isinstance(node, ast.BinOp) else "value"
            setattr(
                node,
                side,
                ast.BoolOp(ast.Or(), [getattr(node, side), ast.Name("_ZERO", ast.Load())]),
            )
        return node

    visit_AugAssign = visit_BinOp


def _with_quiet_division(function: Any) -> CodeType:
    tree = ast.fix_missing_locations(_QuietDivision().visit(ast.parse(inspect.getsource(function))))
    module = compile(
        ast.increment_lineno(tree, function.__code__.co_firstlineno - 1),
        inspect.getfile(function),
        "exec",
    )
    return next(
        part for part in module.co_consts if getattr(part, "co_name", "") == function.__name__
    )


def _unboxed(array: Any) -> Any:
    return array.astype(float) if array.dtype == object else array


def _each_array(item: Any, change: Callable[[Any], Any]) -> Any:
    if isinstance(item, tuple):
        return getattr(item, "_make", tuple)(_each_array(part, change) for part in item)
    return change(item) if isinstance(item, np.ndarray) else item
