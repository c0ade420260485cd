"""How kernels are compiled, and the records and aligned arrays that they take.

Kernels allocate nothing, so numba's reference counting is switched off: it would cost more than
the arithmetic. Only `entry` functions may be called from Python. An index is never negative.
"""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from bifatlas_kernels.linking import EntryCompiler, FragmentCompiler

#: A row of an array of `record`s: one pointer, with every field at a constant offset from it.
Record = Any
Array = Any

_OPTIONS: Any = {
    "error_model": "numpy",
    "_nrt": False,
    "no_rewrites": True,
    "no_cfunc_wrapper": True,
}
_INNER: Any = {**_OPTIONS, "no_cpython_wrapper": True, "pipeline_class": FragmentCompiler}

entry: Callable[[Callable[..., Any]], Any] = numba.njit(
    nogil=True, pipeline_class=EntryCompiler, **_OPTIONS
)
kernel: Callable[[Callable[..., Any]], Any] = numba.njit(**_INNER)
inline: Callable[[Callable[..., Any]], Any] = numba.njit(forceinline=True, **_INNER)

CACHE_LINE = 64


def record(**fields: Any) -> np.dtype:
    """A record type from `name=type` and `name=(type, *shape)`; arrays start on cache lines."""
    formats, offsets, size = [], [], 0
    for spec in fields.values():
        kind = np.dtype((spec[0], spec[1:])) if isinstance(spec, tuple) else np.dtype(spec)
        size += -size % (CACHE_LINE if kind.itemsize >= CACHE_LINE else 8)
        formats.append(kind)
        offsets.append(size)
        size += kind.itemsize
    layout = {"names": list(fields), "formats": formats, "offsets": offsets}
    return np.dtype({**layout, "itemsize": size + -size % 8}, align=True)  # type: ignore[call-overload]


def zeros(shape: tuple[int, ...], dtype: Any = float) -> Array:
    """Like `numpy.zeros`, but starting on a cache line."""
    size = int(math.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(shape)
