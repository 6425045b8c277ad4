"""The basic step: minimize g's + s'Ks / 2 on the working set, (3.7.10) to (3.7.12)."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import inf, sqrt

import numpy as np

from nlpsolve.core.program import Point
from nlpsolve.linalg.arrays import Array
from nlpsolve.linalg.goldfarb_idnani import Active, QpSolution
from nlpsolve.methods.active_set.options import ActiveSetOptions
from nlpsolve.methods.base import Context
from nlpsolve.methods.descent.region import Limits, Region


@dataclass(frozen=True)
class Step:
    vector: Array
    multipliers: Array
    active: Active


class BasicStep:
    """Solves for steps from one point, each solve starting from the last one's working set."""

    def __init__(
        self,
        point: Point,
        limits: Limits,
        active: Active,
        options: ActiveSetOptions,
        context: Context,
    ) -> None:
        self.point, self.limits, self.active = point, limits, active
        self.options, self.context = options, context

    @cached_property
    def region(self) -> Region:
        return self.limits.region(self.point)

    def with_identity(self, gradient: Array, ca: float) -> Step | None:
        """K = ca I. With bounds alone this is a projection, at any size."""
        point, program = self.point, self.point.program
        if program.constraint_count:
            return self.with_factor(gradient, np.eye(len(gradient)) / sqrt(ca))
        vector = (gradient / -ca).clip(program.lower - point.x, program.upper - point.x)
        return Step(vector, np.zeros(0), ())

    def with_factor(self, gradient: Array, inverse_factor: Array) -> Step | None:
        """K is the inverse of J J'. None if the linearized constraints are inconsistent."""
        solution = self.solve(gradient, inverse_factor)
        if not solution.is_feasible:
            return None
        return Step(solution.step, solution.multipliers, solution.active)

    def solve(self, gradient: Array, inverse_factor: Array) -> QpSolution:
        if self.options.working_set == "near" and (
            (solution := self._drop_wrong_signs(gradient, inverse_factor)).is_feasible
            and not self._needs_more(solution)
        ):
            self.active = solution.active
            return solution
        solution = self.region.minimize(inverse_factor, gradient, self.context, self.active)
        self.active = solution.active if solution.is_feasible else self.active
        return solution

    def _drop_wrong_signs(self, gradient: Array, inverse_factor: Array) -> QpSolution:
        """The chapter's way: hold the near constraints, and release all that pull the wrong way."""
        region = self.region
        working = region.near(0.0, self.options.constraint_tolerance)
        is_equality, free = region.lower == region.upper, np.full(len(region.lower), inf)
        while True:
            lower, upper = -free, free.copy()
            for index, side in working:
                lower[index] = upper[index] = (region.lower if side > 0 else region.upper)[index]
            held = Region(lower, upper, region.matrix)
            solution = held.minimize(inverse_factor, gradient, self.context)
            duals = np.concatenate((solution.multipliers, solution.bound_multipliers))
            kept = [
                pair for pair in working if is_equality[pair[0]] or duals[pair[0]] * pair[1] >= 0
            ]
            if len(kept) == len(working):
                return replace(solution, active=working)
            working = kept

    def _needs_more(self, solution: QpSolution) -> bool:
        """A step may never cross a bound. Only a fixed step may cross a constraint unseen."""
        excess = self.region.excess(solution.step)
        excess[[index for index, _ in solution.active]] = 0.0
        unseen = len(self.region.matrix) if self.options.step_control == "fixed" else 0
        return bool(excess[unseen:].any())
