"""Instructions that only AVX-512 has, on packs."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils

from bifatlas_kernels.vector.simd import intrinsic, join, split

_I8, _I32 = ir.IntType(8), ir.IntType(32)
_REGISTER = ir.VectorType(ir.DoubleType(), 8)
#: The last arguments of a masked instruction: what masked lanes get, no lanes, the usual rounding.
_UNMASKED = _REGISTER(None), _I8(-1), _I32(4)


def _each_register(builder: Any, name: str, width: int, *operands: Any) -> Any:
    """Apply an instruction to each register of the operands that are `width` lanes wide."""
    columns = [
        split(builder, x) if getattr(x.type, "count", 0) == width else [x] * (width // 8)
        for x in operands
    ]
    kind = ir.FunctionType(_REGISTER, [column[0].type for column in columns])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.avx512.{name}")
    return join(builder, [builder.call(function, own) for own in zip(*columns, strict=True)])


@intrinsic
def scale(typing: Any, x: Any, exponent: Any) -> Any:
    """x·2^floor(exponent)."""
    return x(x, x), lambda c, builder, s, args: _each_register(
        builder, "mask.scalef.pd.512", x.width, *args, *_UNMASKED
    )


def table(values: list[float]) -> Any:
    """A function that picks one of 16 values by the lowest four bits of each lane."""

    @intrinsic
    def look_up(typing: Any, x: Any) -> Any:
        def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
            index = builder.bitcast(args[0], ir.VectorType(ir.IntType(64), x.width))
            low, high = _REGISTER(values[:8]), _REGISTER(values[8:])
            return _each_register(builder, "vpermi2var.pd.512", x.width, low, index, high)

        return x(x), lower

    return look_up
