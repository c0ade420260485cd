"""Memory on the stack, for generated functions that are compiled in parts."""

from typing import Any

from llvmlite import ir
from numba.core import types

from bifatlas_kernels.vector.simd import LANES, intrinsic


@intrinsic
def stack_rows(typing: Any, count: Any) -> Any:
    """A pointer to `count` rows of lanes, which last until the calling function returns."""

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        rows = builder.alloca(ir.VectorType(ir.DoubleType(), LANES), args[0])
        return builder.bitcast(rows, ir.DoubleType().as_pointer())

    return types.CPointer(types.float64)(types.int64), lower
