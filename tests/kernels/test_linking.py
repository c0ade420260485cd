"""What the kernels ask of numba's internals, so that a new numba cannot change it unseen."""

import re

import numpy as np
import pytest
from llvmlite import ir

from bifatlas_kernels import linking
from bifatlas_kernels.jit import entry, inline, kernel


@inline
def _square(x):
    return x * x


@kernel
def _sum_of_squares(values, count):
    total = 0.0
    for i in range(count):
        total += _square(values[i])
    return total


@entry
def _mean_square(values):
    return _sum_of_squares(values, values.size) / values.size


@entry
def _root_sum_square(values):
    return _sum_of_squares(values, values.size) ** 0.5


@entry
def _element(values, index):
    return values[index]


@entry
def _wrapped_by_hand(index, length):
    return index + length if index < 0 else index


def test_two_entries_share_an_inner_function_that_has_no_machine_code_of_its_own():
    values = np.arange(100.0)
    assert _mean_square(values) == np.mean(values**2)
    assert _root_sum_square(values) == pytest.approx(np.linalg.norm(values))
    for inner in (_square, _sum_of_squares):
        (compiled,) = inner.overloads.values()
        assert isinstance(compiled.library, linking._Fragment)
        assert compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name) == 0


def test_loops_carry_the_hints_and_stay_rolled():
    _mean_square(np.ones(3))
    (code,) = _mean_square.inspect_llvm().values()
    assert "llvm.loop.unroll.runtime.disable" in code
    assert not re.search(r"fmul[^\n]*<\d+ x double>", code)


def test_an_index_does_not_count_from_the_end_but_a_written_wrap_stays():
    whole = np.arange(10.0)
    assert _element(whole[5:], 2) == 7
    assert _element(whole[5:], -1) == 4
    assert _wrapped_by_hand(-1, 5) == 4


@pytest.mark.parametrize(
    ("test", "bound", "combine", "wraps"),
    [
        ("<", 0, "add", True),
        ("<=", 0, "add", False),
        ("<", 1, "add", False),
        ("<", 0, "sub", False),
    ],
)
def test_only_numbas_own_wrap_is_recognised(test, bound, combine, wraps):
    integer = ir.IntType(64)
    function = ir.Function(ir.Module(), ir.FunctionType(integer, [integer] * 2), "f")
    builder, (index, length) = ir.IRBuilder(function.append_basic_block()), function.args
    negative = builder.icmp_signed(test, index, integer(bound))
    chosen = builder.select(negative, getattr(builder, combine)(index, length), index)
    assert linking._wraps_index(chosen) is wraps
