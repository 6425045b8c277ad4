"""The first phase, for infeasible starts: basic steps with the objective set to zero."""

from collections.abc import Iterator

from nlpsolve.linalg.arrays import EPSILON, largest
from nlpsolve.methods.base import Context
from nlpsolve.methods.descent.region import Limits, moved, norm, values_at
from nlpsolve.methods.descent.stall import StallWatch
from nlpsolve.program import Point

NO_FEASIBLE_POINT = "the first phase could not reduce the violation any further"


def first_phase(point: Point, limits: Limits, context: Context) -> Iterator[Point]:
    """Yield points of falling violation, until it is zero or stops falling.

    The step is the shortest that meets the linearized constraints. Where there is none within a
    trust region, it is the one of least violation.
    """
    radius, violation = 10 * max(1.0, largest(point.x)), limits.violation(point)
    watch, guess = StallWatch(patience=30), limits.near(values_at(point), 0.0)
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
        point, violation = trial, limits.violation(trial)
        yield point
        if watch.has_stalled(violation):
            return
