"""The one way in which inner loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering sums lets loops use SIMD; NaN and infinity keep their meaning.
_FAST_MATH = ("reassoc", "contract", "nsz", "arcp")
LANES = 16


def compiled(function: Function) -> Function:
    """Compile with Numba on first use, cache the code on disk, and release the GIL."""
    options = {"nogil": True, "fastmath": set(_FAST_MATH), "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # a read-only installation with no cache folder
        return cast(Function, numba.njit(**options)(function))


def _short_dot(_: Any, left: Any, left_start: Any, right: Any, right_start: Any, count: Any) -> Any:
    """The dot product of `count` values, a multiple of LANES, of two contiguous float32 arrays.

    LLVM vectorizes only long loops well, and a filter's few dozen taps ran four times slower.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = ir.VectorType(ir.FloatType(), LANES)
        total = cgutils.alloca_once_value(builder, vector([0.0] * LANES))

        def load(argument: int, offset: Any) -> Any:
            array = context.make_array(signature.args[argument])(context, builder, values[argument])
            address = builder.gep(array.data, [builder.add(values[argument + 1], offset)])
            return builder.load(builder.bitcast(address, vector.as_pointer()), align=4)

        index = values[4].type
        with cgutils.for_range_slice(builder, index(0), values[4], index(LANES)) as (offset, _):
            product = builder.fmul(load(0, offset), load(2, offset), flags=_FAST_MATH)
            builder.store(builder.fadd(builder.load(total), product, flags=_FAST_MATH), total)
        kind = ir.FunctionType(ir.FloatType(), [ir.FloatType(), vector])
        name = f"llvm.vector.reduce.fadd.v{LANES}f32"
        reduce = cgutils.get_or_insert_function(builder.module, kind, name)
        return builder.call(reduce, [ir.FloatType()(0), builder.load(total)], fastmath=_FAST_MATH)

    return numba.float32(left, numba.int64, right, numba.int64, numba.int64), generate


short_dot = intrinsic(_short_dot)
