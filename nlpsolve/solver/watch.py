"""Notice from the iterates alone that a run has stalled or is running away."""

from math import inf

import numpy as np

from nlpsolve.core.program import Point
from nlpsolve.linalg.arrays import Array, largest
from nlpsolve.optimality.residuals import ACCEPTABLE, KktCheck, Measured

MOST_TRIMMED = 20
FAR = 1e20
"""A variable this large, or an objective this many times its first size, has run away."""


class StallWatch:
    """Counts the iterations since the residuals, the violation or the objective last improved."""

    def __init__(self, check: KktCheck, patience: int) -> None:
        self.check, self.patience = check, patience
        self.error = self.feasibility = self.objective = inf
        self.steps = self.idle = 0
        self.level = 0
        """Iterations since the largest residual last fell by a tenth."""
        self.is_settled = False
        """Whether the last iterate was feasible and hardly changed the objective."""

    def observe(self, measured: Measured) -> None:
        self.steps, self.idle, self.level = self.steps + 1, self.idle + 1, self.level + 1
        if measured.error < 0.9 * self.error:
            self.error, self.idle, self.level = measured.error, 0, 0
        if self.check.tolerance < measured.feasibility < 0.95 * self.feasibility:
            self.feasibility, self.idle = measured.feasibility, 0
        # The objective is compared with the last value that differed, not with the lowest, since
        # it must rise on the way from an infeasible start.
        objective = measured.point.objective
        fall, height = self.objective - objective, abs(objective) + 1e-6 * self.check.objective_unit
        self.is_settled = (
            abs(fall) <= 1e-4 * (height + 1e-2 * self.check.objective_unit)
            and measured.feasibility <= self.check.tolerance
        )
        if not abs(fall) <= 1e-8 * height:
            self.objective = objective
            if fall > 0 and measured.feasibility < 1e-2 and self.level < 10 * self.patience:
                self.idle = 0

    @property
    def has_stalled(self) -> bool:
        if self.error <= ACCEPTABLE * self.check.tolerance:
            return self.idle >= self.patience // 4 or self.level >= self.patience
        return self.idle >= self.patience

    @property
    def wants_closer_look(self) -> bool:
        """A settled point may lack only better multipliers, or an allowance for rounding."""
        return (
            self.is_settled and self.level > 0 and self.level % (2 if self.level < 30 else 25) == 0
        )


def is_running_away(start: Point, point: Point, far: float = FAR) -> bool:
    """Whether the objective has fallen and either it or a variable is beyond all reason."""
    if not point.objective < start.objective - max(1.0, abs(start.objective)):
        return False
    size = max(1.0, abs(start.objective), largest(start.gradient))
    if point.objective < -(FAR**5) * size:
        return True
    reach = far if point.objective > -FAR * size else FAR**0.5
    return largest(point.x) > reach and bool(runaways(start, point, reach).any())


def is_at_pole(check: KktCheck, point: Point) -> bool:
    """Whether the point all but touches bounds on which the objective is minus infinity."""
    program = check.program
    pressed = np.where(point.gradient > 0, program.lower, program.upper)
    x = np.where(np.abs(pressed - point.x) <= 1e-14 * check.sizes, pressed, point.x)
    if (x == point.x).all():
        return False
    pole = program.evaluate(x)
    return (
        pole.objective == -inf and largest(program.violations(pole.constraints)) <= check.tolerance
    )


def runaways(start: Point, point: Point, reach: float) -> Array:
    """The variables that have grown past `reach` on a side where they have no bound."""
    program = point.program
    is_open = np.isinf(np.where(point.x > 0, program.upper, program.lower))
    grown: Array = is_open & (np.abs(point.x) > np.maximum(reach, 1e3 * np.abs(start.x)))
    return grown


def trim_runaways(check: KktCheck, start: Point, measured: Measured) -> Measured:
    """Put back at the start each of a few variables that were only carried along."""
    moves = np.abs(measured.point.x - start.x)
    for index in np.argsort(moves)[-MOST_TRIMMED:].tolist():
        x = measured.point.x.copy()
        x[index] = start.x[index]
        point = check.program.evaluate(x)
        fall = start.objective - measured.point.objective
        if point.objective <= measured.point.objective + 1e-3 * fall and point.is_differentiable:
            trimmed = check.measure(point, measured.multipliers)
            if trimmed.feasibility <= max(measured.feasibility, check.tolerance):
                measured = trimmed
    return measured
