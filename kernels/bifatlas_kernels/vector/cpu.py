"""What the processor offers. The width of vectors and the use of AVX-512 are chosen here alone.

Both follow the features that numba compiles for, so `NUMBA_CPU_FEATURES` can narrow them.
"""

from numba.core import config
from numba.core.codegen import get_host_cpu_features

_CHOSEN = vars(config)["CPU_FEATURES"]
FEATURES = get_host_cpu_features() if _CHOSEN is None else _CHOSEN
#: Whether the instructions in `avx512` may be used.
AVX512 = "+avx512dq" in FEATURES
#: Numbers in one vector register.
REGISTER = 8 if "+avx512f" in FEATURES else 4
#: Cells side by side. Four registers a value hide the latency of a dependent chain; more spill.
LANES = 4 * REGISTER
