"""Notice from the iterates alone that a run has stalled or is running away."""

from math import inf

import numpy as np

from nlpsolve.analysis.kkt import KktCheck, Measured
from nlpsolve.linalg.arrays import Array, largest
from nlpsolve.program import Point

FAR = 1e20
"""A variable this large, or an objective this many times its first size, has run away."""


class StallWatch:
    """Counts the iterations since the residuals, the violation or the objective last improved."""

    def __init__(self, check: KktCheck, patience: int) -> None:
        self.check, self.patience = check, patience
        self.error = self.feasibility = self.objective = inf
        self.idle = 0

    def has_stalled(self, measured: Measured) -> bool:
        self.idle += 1
        if measured.error < 0.9 * self.error:
            self.error, self.idle = measured.error, 0
        if self.check.tolerance < measured.feasibility < 0.99 * self.feasibility:
            self.feasibility, self.idle = measured.feasibility, 0
        # The objective is compared with the last iterate that moved it, since it rises as often
        # as it falls on the way from an infeasible start or along a barrier's path.
        objective = measured.point.objective
        if not abs(objective - self.objective) <= 1e-9 * abs(objective):
            self.idle = 0 if objective < self.objective and measured.feasibility < 1e-2 else self.idle
            self.objective = objective
        return self.idle >= (self.patience if self.error > 1e3 * self.check.tolerance else min(self.patience, 15))


def is_running_away(start: Point, point: Point, far: float = FAR) -> bool:
    """Whether the objective has fallen and either it or a variable is beyond all reason."""
    size = max(1.0, abs(start.objective))
    if not point.objective < start.objective - size:
        return False
    if point.objective < -(FAR**5) * size:
        return True
    reach = far if point.objective > -far * size else far**0.5
    return largest(point.x) > reach and bool(runaways(start, point, reach).any())


def runaways(start: Point, point: Point, reach: float) -> Array:
    """The variables that have grown past `reach` on a side where they have no bound."""
    program = point.program
    is_open = np.isinf(np.where(point.x > 0, program.upper, program.lower))
    grown: Array = is_open & (np.abs(point.x) > np.maximum(reach, 1e3 * np.abs(start.x)))
    return grown
