"""Instructions that only AVX-512 has, on packs."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils

from bifatlas_kernels.simd import FEATURES, intrinsic

AVAILABLE = "+avx512dq" in FEATURES

_I8, _I32 = ir.IntType(8), ir.IntType(32)
_REGISTER = ir.VectorType(ir.DoubleType(), 8)
#: The last arguments of a masked instruction: what masked lanes get, no lanes, the usual rounding.
_UNMASKED = _REGISTER(None), _I8(-1), _I32(4)


def _pick(builder: Any, first: Any, second: Any, lanes: range) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_I32, len(lanes))(list(lanes)))


def _each_register(builder: Any, name: str, width: int, *operands: Any) -> Any:
    """Apply an instruction to each register of the operands that are `width` lanes wide."""
    parts = []
    for first in range(0, width, 8):
        own = [
            _pick(builder, x, x, range(first, first + 8))
            if getattr(x.type, "count", 0) == width
            else x
            for x in operands
        ]
        kind = ir.FunctionType(_REGISTER, [x.type for x in own])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.avx512.{name}")
        parts.append(builder.call(function, own))
    while len(parts) > 1:
        lanes = range(2 * parts[0].type.count)
        parts = [_pick(builder, *pair, lanes) for pair in zip(parts[::2], parts[1::2], strict=True)]
    return parts[0]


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
