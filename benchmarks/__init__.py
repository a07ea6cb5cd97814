"""The measurements in docs/benchmarks.md. Run each module alone: python -m benchmarks.NAME

Importing this package holds every library to one thread, and lets OpenBLAS choose its own kernels.
"""

import os

for _name in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):
    os.environ.pop(_name, None)
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS")
os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
