"""Limits that refuse a runaway file at once. All are far above what real models need."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from threading import RLock

from nlpsolve.core.errors import InputError

FILE_BYTES = 200_000_000
FORMULA_DEPTH = 200
DOCUMENT_DEPTH = 40
ALIASED_VALUES = 1_000_000
"""What YAML aliases, or lists shared within a mapping, may add to a document."""
ALIASED_CHARACTERS = 5_000_000
FAMILY_ENTRIES = 30_000_000
"""Of one declaration, or of one sum together with the indices around it."""
MODEL_ENTRIES = 200_000_000
RECURSIVE_ENTRIES = 2_000_000
"""Of a parameter that refers to itself, and so is computed one entry at a time."""
CHAIN_DEPTH = 20_000
"""Of intermediate values that each need the one before."""

_FRAMES_PER_LEVEL = 25
_MANY_OBJECTS = 2000
_interpreter_settings = RLock()


@contextmanager
def room_for_trees() -> Iterator[None]:
    """Allow recursion to the depth limit, and pause the cycle collector. Both are put back.

    The collector would rescan every node made so far, again and again, and find nothing.
    """
    with _interpreter_settings:
        depth, was_collecting = sys.getrecursionlimit(), gc.isenabled()
        sys.setrecursionlimit(depth + _FRAMES_PER_LEVEL * FORMULA_DEPTH)
        gc.disable()
        try:
            yield
        except RecursionError:
            fix = "Declare each parameter and `define` before the ones that use it."
            raise InputError("the model's formulas are nested too deeply", fix=fix) from None
        finally:
            sys.setrecursionlimit(depth)
            if was_collecting:
                if gc.get_count()[0] > max(_MANY_OBJECTS, gc.get_threshold()[0]):
                    # One pass now, not two during the solve.
                    gc.collect(1)
                gc.enable()
