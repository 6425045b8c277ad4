"""Settings for our own process: the command or a worker. The library changes none for good."""

import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import LazyLoader
from typing import Any, NoReturn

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
    gc.set_threshold(1_000_000, 20, 20)
    _keep_freed_memory()
    sys.meta_path.insert(0, _LateModules())


class _LateModules:
    """SciPy imports every part of numpy. These are run only when something in them is used."""

    NAMES = ("numpy.f2py", "numpy.fft", "numpy.ma", "numpy.polynomial", "numpy.testing")

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name in self.NAMES else None
        if spec and spec.loader:
            spec.loader = LazyLoader(spec.loader)
        return spec


@contextmanager
def collection_paused() -> Iterator[None]:
    """For imports and parsing in a caller's process, where each full collection walks its heap."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _keep_freed_memory() -> None:
    """glibc hands each large freed array back to the system, and faults the next one in anew."""
    if sys.platform != "linux":
        return
    import ctypes

    trim_threshold, most_mappings = -1, -4  # M_TRIM_THRESHOLD and M_MMAP_MAX of malloc.h
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(trim_threshold, 2**30)
        mallopt(most_mappings, 0)


def leave(status: int) -> NoReturn:
    """Exit without taking sympy's and SciPy's modules apart, which is 4% of a short run.

    Worker processes and some libraries rely on the ordinary way out, so they get it.
    """
    if not {"multiprocessing", "matplotlib", "coverage"} & sys.modules.keys():
        with suppress(OSError, ValueError):
            for stream in filter(None, (sys.stdout, sys.stderr)):  # None if started closed
                stream.flush()
            os._exit(status)
    gc.freeze()
    sys.exit(status)
