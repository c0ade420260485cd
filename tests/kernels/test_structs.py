"""State that Python and the kernels share."""

import copy

import numpy as np
import pytest

from bifatlas_kernels.jit import entry
from bifatlas_kernels.vector.structs import Struct, array, nth


class Inner(Struct):
    total: float
    table = array(float, "2 n", "m")


class Middle(Struct):
    inner: Inner
    fixed = array(int, 3)


class Outer(Struct):
    number: int
    done: bool
    middle: Middle
    inner: Inner


@entry
def fill(copies, count):
    for k in range(count):
        outer = nth(copies, k)
        table = outer.middle.inner.table
        for i in range(table.shape[0]):
            for j in range(table.shape[1]):
                table[i, j] = 100 * outer.number + 10 * i + j
        outer.inner.total += table.size
        outer.middle.fixed[2], outer.done = k, True


@pytest.mark.parametrize(("n", "m"), [(1, 1), (3, 5), (4, 0)])
def test_one_kernel_serves_every_size_and_copy(n, m):
    outer = Outer(copies=3, number=[7, 8, 9], n=n, m=m)
    fill(outer, 3)
    k, i, j = np.ogrid[7:10, : 2 * n, :m]
    np.testing.assert_array_equal(outer.inner.table, 100 * k + 10 * i + j)
    np.testing.assert_array_equal(outer.inner.total, 2 * n * m)
    np.testing.assert_array_equal(outer.middle.fixed, [[0, 0, 0], [0, 0, 1], [0, 0, 2]])
    assert outer.done.all()
    assert len(fill.overloads) == 1


def test_a_struct_that_is_given_is_shared_by_all_copies():
    inner = Inner(table=np.zeros((2, 2)))
    fill(Outer(copies=3, inner=inner), 3)
    assert inner.total == 12


@pytest.mark.parametrize(
    "table", [np.zeros((2, 2), int), np.zeros((2, 4))[:, ::2], np.zeros(2), np.zeros((1, 2, 2))]
)
def test_an_array_that_a_kernel_would_misread_is_refused(table):
    with pytest.raises(TypeError, match="table"):
        Inner(table=table)


def test_a_misspelt_name_is_refused():
    with pytest.raises(TypeError, match="numbr"):
        Outer(numbr=1, n=1, m=1)
    with pytest.raises(AttributeError):
        Outer(n=1, m=1).numbr = 1


def test_a_copy_that_would_write_to_the_original_is_refused():
    with pytest.raises(TypeError, match="addresses"):
        copy.deepcopy(Inner(n=1, m=1))
