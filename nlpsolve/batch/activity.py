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
        return cls._of(program, result, slice(program.constraint_count, None))

    @classmethod
    def of_constraints(cls, program: Program, result: Result) -> "Activity":
        return cls._of(program, result, slice(program.constraint_count))

    @classmethod
    def _of(cls, program: Program, result: Result, part: slice) -> "Activity":
        limits, values = program.limits, np.append(result.constraint_values, result.x)
        with np.errstate(all="ignore"):
            sides = limits.nearer_sides(values)
            slack = limits.slacks(values, sides)
            is_missed = result.status == "infeasible" or result.kkt["feasibility"] > result.tol
            violated = (slack < max(-result.tol, slack.min() / 2)) & (slack < 0)
            violated &= is_missed and not result.success
        active = (limits.is_equality if result.binding is None else result.binding != 0) & ~violated
        return cls(
            slack[part], sides[part] > 0, limits.is_equality[part], active[part], violated[part]
        )

    def side(self, index: int, equality: str) -> str:
        """A word for a table: `lower`, `upper`, `violated`, the given word, or none."""
        if self.violated[index]:
            return "violated"
        if not self.active[index]:
            return ""
        return equality if self.is_equality[index] else "lower" if self.is_lower[index] else "upper"
