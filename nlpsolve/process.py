"""Settings for a process of our own: the command or a worker. The library never touches them."""

import gc
import os

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def tune_process() -> None:
    """Call this before numpy is imported."""
    # On matrices of our sizes BLAS threads cost more than they gain, and they fight with --jobs.
    if not any(name in os.environ for name in _THREAD_VARIABLES):
        os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    # Imports and parsing make many lasting objects and few cycles.
    gc.set_threshold(100_000, 20, 20)
