import subprocess
import sys

from bifatlas_kernels.codes import AttractorKind, Regime


def test_the_codes_and_the_arrays_that_hold_them_load_no_numerics():
    script = (
        "import sys, bifatlas.fields\n"
        "sys.exit(', '.join({'numba', 'numpy', 'sympy'} & set(sys.modules)) or None)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_kind_of_attractor_has_the_code_of_its_regime():
    assert all(Regime[kind.name] == kind for kind in AttractorKind)
