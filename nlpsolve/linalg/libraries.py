"""Modules that are loaded only when a solve needs them, with a clock that leaves that time out.

SciPy takes longer to import than a small model takes to solve.
"""

import sys
from importlib import import_module
from time import perf_counter
from typing import Any

_seconds_loading = 0.0


def library(name: str) -> Any:
    global _seconds_loading
    began, is_new = perf_counter(), name not in sys.modules
    module = import_module(name)
    _seconds_loading += (perf_counter() - began) * is_new
    return module


def working_seconds() -> float:
    """A clock that stands still while `library` loads a module."""
    return perf_counter() - _seconds_loading
