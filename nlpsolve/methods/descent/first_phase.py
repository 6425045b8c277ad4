"""The first phase, for infeasible starts: basic steps with the objective set to zero."""

from collections.abc import Iterator

from nlpsolve.core.program import Point
from nlpsolve.linalg.arrays import EPSILON, largest, norm
from nlpsolve.methods.base import Context
from nlpsolve.methods.descent.region import Limits, moved, values_at
from nlpsolve.methods.descent.stall import StallWatch

NO_FEASIBLE_POINT = "the first phase could not reduce the violation any further"
_MOST_LEAPS = 15
_FARTHEST = 1e3
"""A landing farther than this many times the size of x has more likely found an asymptote."""


class Leaps:
    """Undamped Newton-Raphson steps, tried ever more rarely while the violation falls slowly.

    They may climb out of a curved valley and land far along it. Only such a landing is kept.
    """

    def __init__(self, limits: Limits, context: Context) -> None:
        self.limits, self.context = limits, context
        self._slow_steps, self._due = 0, 4

    def beyond(self, point: Point, earlier_violation: float) -> Point:
        """The point just reached, or one with a tenth of its violation."""
        violation = self.limits.violation(point)
        self._slow_steps += violation > 0.75 * earlier_violation
        if self._slow_steps < self._due:
            return point
        self._due *= 2
        trial = point
        for _ in range(_MOST_LEAPS):
            shortest = self.limits.region(trial).shortest(self.context)
            if not (
                shortest.is_feasible and (trial := moved(trial, shortest.step)).is_differentiable
            ):
                break
            if self.limits.violation(trial) < violation / 10:
                is_near = largest(trial.x - point.x) <= _FARTHEST * max(1.0, largest(point.x))
                return trial if is_near else point
        return point


def first_phase(point: Point, limits: Limits, context: Context) -> Iterator[Point]:
    """Yield points of falling violation, until it is zero or stops falling.

    The step is the shortest that meets the linearized constraints. Where there is none within a
    trust region, it is the one of least violation.
    """
    radius, violation = 10 * max(1.0, largest(point.x)), limits.violation(point)
    watch, guess = StallWatch(patience=30), limits.near(values_at(point), 0.0)
    leaps = Leaps(limits, context)
    while violation > 0 and radius > EPSILON * largest(point.x) + 1e-30:
        region = limits.region(point)
        shortest = region.shortest(context, guess)
        step, guess = shortest.step, shortest.active
        if not (shortest.is_feasible and largest(step) <= radius):
            step = region.least_violation(radius, context)
        predicted = violation - norm(region.excess(step))
        if not predicted > 1e-10 * violation:
            return
        trial = moved(point, step)
        ratio = (violation - limits.violation(trial)) / predicted
        if not (ratio > 1e-4 and trial.is_differentiable):
            radius = largest(step) / 4
            continue
        radius = largest(step) / 2 if ratio < 0.25 else max(radius, 2 * largest(step))
        point = leaps.beyond(trial, violation)
        violation = limits.violation(point)
        yield point
        if watch.has_stalled(violation):
            return
