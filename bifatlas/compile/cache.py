"""The on-disk cache of machine code: one folder per version of the kernels and type of CPU.

numba's own cache misses an edit to an imported helper, and concurrent saves can swap its
entries. Hence the hash in the folder's name, and a lock round every compilation.
"""

import functools
import hashlib
import importlib.util
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
import platformdirs
from filelock import FileLock
from numba.core.registry import cpu_target

import bifatlas_kernels
from bifatlas.errors import BifatlasError
from bifatlas_kernels.vector.frame import MODEL_SIGNATURE

#: This process's totals: CPU time in the kernels, and steps of all lanes and of the busy ones.
work = {"kernel_seconds": 0.0, "lane_steps": 0.0, "busy_lane_steps": 0.0}


def digest(*parts: str) -> str:
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()[:20]


def source_digest(*folders: Path) -> str:
    files = [file for folder in folders for file in sorted(folder.rglob("*.py"))]
    return digest(*(file.read_text(encoding="utf-8") for file in files))


# Read on import, since the files may be upgraded under a running process.
_KERNELS = source_digest(Path(bifatlas_kernels.__file__).parent)


@functools.cache
def _folder() -> Path:
    root = Path(os.environ.get("BIFATLAS_CACHE") or platformdirs.user_cache_dir("bifatlas"))
    processor = str(cpu_target.target_context.codegen().magic_tuple())

    folder = root.absolute() / digest(_KERNELS, processor, numba.__version__, sys.version)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise BifatlasError(
            f"cannot keep compiled code in {root}: {error.strerror}. "
            "Set BIFATLAS_CACHE to a folder that you can write."
        ) from None
    return folder


@contextmanager
def _compiling(name: str) -> Iterator[None]:
    config: Any = numba.config
    with FileLock(_folder() / f"{name}.lock"):
        previous, config.CACHE_DIR = config.CACHE_DIR, str(_folder())
        try:
            yield
        finally:
            config.CACHE_DIR = previous


def _load(kernel: Any, *arguments: Any) -> None:
    """Make a kernel ready for these arguments, compiling it only if no process has done so."""
    if not kernel.overloads:
        with _compiling(kernel.__name__):
            kernel.enable_caching()
            kernel.compile(tuple(numba.typeof(argument) for argument in arguments))
        kernel.disable_compile()


def run(kernel: Any, *arguments: Any) -> Any:
    """Call a kernel, and add its CPU time to `work`."""
    _load(kernel, *arguments)
    start = time.thread_time()
    result = kernel(*arguments)
    work["kernel_seconds"] += time.thread_time() - start
    return result


def _import(name: str, source: str) -> ModuleType:
    path = _folder() / f"{name}.py"
    if not path.exists() or path.read_text(encoding="utf-8") != source:
        path.write_text(source, encoding="utf-8")
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec and spec.loader
    # numba finds a cached function's module by name.
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@functools.cache
def model_function(source: str) -> Any:
    """The compiled `function` of generated source. Its `address` is what the kernels call."""
    name = f"bifatlas_model_{digest(source)}"
    with _compiling(name):
        options: Any = {"cache": True, "error_model": "numpy", "_nrt": False}
        compiler = numba.cfunc(MODEL_SIGNATURE, **options)
        return compiler(_import(name, source).function)
