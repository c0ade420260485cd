"""Compiling a tree of kernels as one program.

numba optimises each function together with everything that it calls, and generates machine code
for it, so a leaf is compiled once for each of its ancestors. Here inner functions stay as
intermediate code, and only the function that Python calls is optimised.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _NoEngine:
    def set_env(self, name: str, environment: Any) -> None:
        """Kernels use no Python objects, so they need no environment."""


class _Fragment(JITCodeLibrary):
    def finalize(self) -> None:
        for library in dict.fromkeys(self._linking_libraries):
            self._final_module.link_in(library._get_module_for_linking(), preserve=True)
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        return _NoEngine() if self._finalized else self._codegen


class FragmentCompiler(Compiler):
    """The pipeline for a function that only other kernels call."""

    def compile_extra(self, func: Any) -> Any:
        self.state.library = _Fragment(self.state.targetctx.codegen(), func.__qualname__)
        return super().compile_extra(func)
