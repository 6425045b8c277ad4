"""Which limits hold a result back. Tables mark them, and a sweep watches them change."""

from dataclasses import dataclass

import numpy as np

from nlpsolve.core.program import Program
from nlpsolve.core.result import Result
from nlpsolve.linalg.arrays import Array


@dataclass(frozen=True)
class Activity:
    slack: Array
    """The distance to the nearer limit; negative outside."""
    is_lower: Array
    """Whether the nearer limit is the lower one."""
    is_equality: Array
    active: Array
    violated: Array

    @classmethod
    def of_bounds(cls, program: Program, result: Result) -> "Activity":
        return cls.measure(result.x, program.lower, program.upper, result.z, result)

    @classmethod
    def of_constraints(cls, program: Program, result: Result) -> "Activity":
        lower, upper = program.constraint_lower, program.constraint_upper
        return cls.measure(result.constraint_values, lower, upper, result.y, result)

    @classmethod
    def measure(
        cls, values: Array, lower: Array, upper: Array, multipliers: Array, result: Result
    ) -> "Activity":
        with np.errstate(all="ignore"):
            is_lower = values - lower <= upper - values
            slack = np.minimum(values - lower, upper - values)
            size = np.maximum(1.0, np.abs(values))
            # An interior method stops short of a limit, with slack times multiplier near zero.
            # The smaller factor is the one that vanishes (Facchinei, Fischer and Kanzow).
            pressed = (slack < np.abs(multipliers)) & (slack <= np.sqrt(result.tol) * size)
            touching = slack <= result.tol * np.minimum(size, upper - lower)
            violated = (slack < -result.tol * size) & (not result.success)
        is_equality = lower == upper
        active = (pressed | touching | is_equality) & ~violated & np.isfinite(slack)
        return cls(slack, is_lower, is_equality, active, violated)

    def side(self, index: int, equality: str) -> str:
        """A word for a table: `lower`, `upper`, `violated`, the given word, or none."""
        if self.violated[index]:
            return "violated"
        if not self.active[index]:
            return ""
        return equality if self.is_equality[index] else "lower" if self.is_lower[index] else "upper"
