"""Constraints and bounds as one list of limited quantities: first c(x), then x itself."""

from collections.abc import Sequence

import numpy as np

from nlpsolve.core.program import Point, Program
from nlpsolve.linalg.arrays import Array, Pattern

_NAMES_SHOWN = 5


def stacked_limits(program: Program) -> tuple[Array, Array]:
    lower = np.concatenate((program.constraint_lower, program.lower))
    return lower, np.concatenate((program.constraint_upper, program.upper))


def stacked_values(point: Point) -> Array:
    return np.concatenate((point.constraints, point.x))


class StackedRows:
    """Some of the quantities, with their rows of the Jacobian and of the identity."""

    def __init__(self, program: Program, is_chosen: Array) -> None:
        jacobian, diagonal = program.jacobian_pattern, np.arange(program.variable_count)
        rows = np.concatenate((jacobian.rows, program.constraint_count + diagonal))
        columns = np.concatenate((jacobian.columns, diagonal))
        self.indices = np.flatnonzero(is_chosen)
        self._is_kept = is_chosen[rows]
        self.pattern = Pattern(
            np.searchsorted(self.indices, rows[self._is_kept]),
            columns[self._is_kept],
            (len(self.indices), program.variable_count),
        )

    def slopes(self, point: Point) -> Array:
        """The gradients' entries, on `pattern`."""
        entries: Array = np.concatenate((point.jacobian_values, np.ones(len(point.x))))
        return np.asarray(entries[self._is_kept])


def describe(program: Program, index: int) -> str:
    rows = program.constraint_count
    if index < rows:
        return program.constraint_names[index]
    return f"the bound on {program.variable_names[index - rows]}"


def name_some(program: Program, indices: Array) -> str:
    shown = [describe(program, index) for index in indices[:_NAMES_SHOWN].tolist()]
    return listing(shown, len(indices))


def listing(phrases: Sequence[str], total: int) -> str:
    """'a', 'a and b', or 'a, b, c, d, e and 12 more'."""
    shown = list(phrases[:_NAMES_SHOWN])
    if total > len(shown):
        shown.append(f"{total - len(shown):,} more")
    return " and ".join(filter(None, (", ".join(shown[:-1]), shown[-1])))
