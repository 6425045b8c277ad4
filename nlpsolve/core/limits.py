"""Constraints and bounds as one list of limited quantities: first c(x), then x itself."""

from dataclasses import dataclass
from functools import cached_property
from math import inf

import numpy as np

from nlpsolve.linalg.arrays import Array, all_finite, norm
from nlpsolve.linalg.goldfarb_idnani import Active


@dataclass(frozen=True)
class Limits:
    """A side is 1 for a lower limit and -1 for an upper one, like the sign of its multiplier."""

    lower: Array
    upper: Array

    @cached_property
    def is_equality(self) -> Array:
        return np.asarray(self.lower == self.upper)

    def nearest(self, values: Array) -> Array:
        nearest: Array = np.minimum(np.maximum(values, self.lower), self.upper)
        return nearest

    def excess(self, values: Array) -> Array:
        """How far each value lies above its upper limit, or below its lower one."""
        excess: Array = values - self.nearest(values)
        return excess

    def violation(self, values: Array) -> float:
        """The Euclidean distance of the values from their limits; infinite if undefined."""
        return norm(self.excess(values)) if all_finite(values) else inf

    def on_side(self, sides: Array) -> Array:
        return np.where(sides > 0, self.lower, self.upper)

    def slacks(self, values: Array, sides: Array) -> Array:
        """The distances to the limits on these sides; negative beyond them."""
        return np.where(sides > 0, values - self.lower, self.upper - values)

    def nearer_sides(self, values: Array) -> Array:
        return np.where(values - self.lower <= self.upper - values, 1, -1)

    def near(self, values: Array, distance: float = 0.0) -> Active:
        """A working set: the limits that the values break, or come within `distance` of."""
        sides = self.nearer_sides(values)
        return working_set(sides * (self.slacks(values, sides) <= distance))

    def pinned(self, active: Active) -> "Limits":
        """These limits, with the active ones made equalities."""
        lower, upper = self.lower.copy(), self.upper.copy()
        for index, side in active:
            lower[index] = upper[index] = self.lower[index] if side > 0 else self.upper[index]
        return Limits(lower, upper)

    def shifted(self, changes: Array) -> "Limits":
        return Limits(self.lower + changes, self.upper + changes)


def working_set(sides: Array) -> Active:
    """The number and the side of each limit whose entry is not zero."""
    indices = np.flatnonzero(sides)
    return list(zip(indices.tolist(), sides[indices].astype(int).tolist(), strict=True))
