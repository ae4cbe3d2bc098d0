"""A Numba type for one number at each of ``WIDTH`` points, held in SIMD registers.

Left to itself LLVM vectorises short loops badly, and gives their last points to scalar code that
rounds differently. Here every point takes the same instructions, the widest that the CPU has.
"""

import operator
from functools import partial
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from pde_pareto.model import Array
from pde_pareto.runtime.jit import subroutine

# Four running sums and their factors must fit the registers, and a small matrix the first cache.
WIDTH = 16 if binding.get_host_cpu_features().get("avx512f") else 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class Lanes(types.Type):
    pass


LANES = Lanes("Lanes")
#: A subroutine whose results stay in registers.
inlined = partial(subroutine, forceinline=True)


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, _VECTOR)


@subroutine
def misalignment(array: Array) -> int:
    """How many doubles to skip, fewer than ``WIDTH``, before the array can hold lanes."""
    return int(-(np.int64(array.ctypes.data) // 8) % WIDTH)


@intrinsic
def pointer(typing: Any, array: Any, like: Any) -> Any:
    """A contiguous array's data as numbers of the type of ``like``, with unchecked indices."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        return builder.bitcast(data, context.get_value_type(signature.return_type))

    return types.CPointer(like)(array, like), build


@intrinsic
def splat(typing: Any, number: Any) -> Any:
    """The same number at every point."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        index = ir.IntType(32)
        first = builder.insert_element(_VECTOR(None), arguments[0], index(0))
        return builder.shuffle_vector(first, first, ir.VectorType(index, WIDTH)(None))

    return LANES(types.float64), build


@intrinsic
def absolute(typing: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = ir.VectorType(ir.IntType(64), WIDTH)
        unsigned = builder.and_(builder.bitcast(arguments[0], bits), bits([2**63 - 1] * WIDTH))
        return builder.bitcast(unsigned, _VECTOR)

    return LANES(LANES), build


def _define(operation: Any, instruction: str) -> None:
    @type_callable(operation)
    def typing(context: Any) -> Any:
        return lambda a, b: LANES if a == b == LANES else None

    @lower_builtin(operation, LANES, LANES)
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments, flags=("contract",))


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
