"""Compiling a tree of kernels as one program.

numba optimises each function together with everything that it calls, and generates machine code
for it, so a leaf is compiled once for each of its ancestors. Here inner functions stay as
intermediate code, and only the function that Python calls is optimised.

LLVM is also told to leave loops of unknown length alone. They run over a model's few variables, and
their bodies are vector code already, so copies of them would only crowd the instruction cache.

Indices do not count from the end in kernels. Allowing for that would take more instructions than
most accesses do.
"""

from typing import Any

from llvmlite import ir
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _NoEngine:
    def set_env(self, name: str, environment: Any) -> None:
        """Kernels use no Python objects, so they need no environment."""


def _wraps_index(instruction: Any) -> bool:
    """Whether this is numba's `index + length if index < 0 else index`."""
    if not isinstance(instruction, ir.SelectInstr):
        return False
    test, wrapped, index = instruction.operands
    return (
        isinstance(test, ir.ICMPInstr)
        and test.op == "slt"
        and test.operands[0] is index
        and getattr(test.operands[1], "constant", None) == 0
        and getattr(wrapped, "opname", "") == "add"
        and any(operand is index for operand in wrapped.operands)
    )


class _Program(JITCodeLibrary):
    def add_ir_module(self, module: Any) -> None:
        hints = [
            module.add_metadata(["llvm.loop.unroll.runtime.disable"]),
            module.add_metadata(["llvm.loop.vectorize.enable", ir.IntType(1)(0)]),
        ]
        for function in module.functions:
            passed = set()
            for block in function.blocks:
                passed.add(id(block))
                for select in filter(_wraps_index, block.instructions):
                    select.replace_usage(select.cond, ir.IntType(1)(0))
                jump = block.terminator
                if isinstance(jump, ir.Branch) and id(jump.operands[0]) in passed:
                    loop = ir.MDValue(module, [], name=str(len(module.metadata)))
                    loop.operands = (loop, *hints)
                    jump.set_metadata("llvm.loop", loop)
        super().add_ir_module(module)


class _Fragment(_Program):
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


class EntryCompiler(Compiler):
    """The pipeline for a function that Python calls."""

    library: type[_Program] = _Program

    def compile_extra(self, func: Any) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(func)


class FragmentCompiler(EntryCompiler):
    """The pipeline for a function that only other kernels call."""

    library = _Fragment
