from enum import IntEnum

from bifatlas import fields
from bifatlas_kernels import codes, limits


def categories(module):
    return {
        kind.__name__: {member.name: member.value for member in kind}
        for kind in IntEnum.__subclasses__()
        if kind.__module__ == module.__name__
    }


def test_kernels_write_the_codes_that_cubes_store():
    assert categories(codes) == categories(fields) != {}


def test_kernels_list_as_many_attractors_as_cubes_store():
    assert fields.SLOT_LIMITS["attractor"] == limits.ATTRACTORS
