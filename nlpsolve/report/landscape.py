"""A model of two variables, sampled on a grid for drawing."""

from collections.abc import Sequence
from dataclasses import dataclass
from time import perf_counter

import numpy as np

from nlpsolve.core.program import Program
from nlpsolve.linalg.arrays import Array

_MOST_CELLS, _FEWEST_CELLS = 140, 20
_SECONDS = 2.0
"""A costly model gets a coarser grid, to keep within about this long."""
_WHOLE_BOX = 8
"""A bounded variable is drawn from bound to bound, unless that is this many times too wide."""
_LARGEST = 1e100


@dataclass(frozen=True)
class Landscape:
    across: Array
    up: Array
    objective: Array
    """The user's objective, by row and column. NaN where undefined or outside the bounds."""
    constraints: Array
    """By constraint, row and column."""


def sample(program: Program, paths: Sequence[Array]) -> Landscape:
    low, high = _view(program, paths)
    with np.errstate(all="ignore"):
        began = perf_counter()
        program.evaluate(program.clip((low + high) / 2))
        affordable = np.sqrt(_SECONDS / max(perf_counter() - began, 1e-9))
        cells = int(np.clip(affordable, _FEWEST_CELLS, _MOST_CELLS))
        across, up = (_ticks(program, axis, low[axis], high[axis], cells) for axis in (0, 1))
        values = np.full((1 + program.constraint_count, len(up), len(across)), np.nan)
        for row, column in np.ndindex(len(up), len(across)):
            x = np.array([across[column], up[row]])
            if (program.clip(x) == x).all():
                point = program.evaluate(x)
                values[0, row, column] = program.sense * point.objective
                values[1:, row, column] = point.constraints
        values[~(np.abs(values) < _LARGEST)] = np.nan
    return Landscape(across, up, values[0], values[1:])


def _view(program: Program, paths: Sequence[Array]) -> tuple[Array, Array]:
    """Every start and end, and the iterates between unless they stray far from those."""
    ends = np.clip([path[end] for path in paths for end in (0, -1)], -_LARGEST, _LARGEST)
    low, high = ends.min(axis=0), ends.max(axis=0)
    size = np.maximum(high - low, 0.25 * np.abs(ends).max(axis=0))
    size = np.where(size > 1e-6 * size.max(), size, size.max() or 1.0)
    points = np.concatenate([*paths, ends])
    near = points[((points >= low - 2 * size) & (points <= high + 2 * size)).all(axis=1)]
    low, high = near.min(axis=0), near.max(axis=0)
    size = np.maximum(size, high - low)
    low, high = low - 0.4 * size, high + 0.4 * size
    width = program.upper - program.lower
    is_boxed = (width > 0) & (width <= _WHOLE_BOX * size)
    low = np.where(is_boxed, program.lower, np.maximum(low, program.lower))
    high = np.where(is_boxed, program.upper, np.minimum(high, program.upper))
    rim = 0.05 * np.maximum(high - low, size)
    return low - rim, high + rim


def _ticks(program: Program, axis: int, low: float, high: float, cells: int) -> Array:
    """Evenly spaced, and the bounds themselves, so that the picture reaches right up to them."""
    bounds = [one for one in (program.lower[axis], program.upper[axis]) if low < one < high]
    return np.union1d(np.linspace(low, high, cells), bounds)
