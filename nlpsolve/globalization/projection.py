"""Newton-Raphson steps onto the constraints, for the methods that keep near them.

Equation numbers are those of the chapter on gradient and Newton methods.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf

import numpy as np

from nlpsolve.core.iteration import Context
from nlpsolve.core.limits import Limits
from nlpsolve.core.program import Point
from nlpsolve.globalization.line_search import ARMIJO, BLIND_CUT, POOR
from nlpsolve.globalization.stall import StallWatch
from nlpsolve.globalization.watchdog import FAST, Watchdog
from nlpsolve.linalg.arrays import EPSILON, Array, dense, largest, norm
from nlpsolve.linalg.goldfarb_idnani import Active
from nlpsolve.subproblems.qp import Region

MOST_CORRECTIONS = 12
FIRST_RADIUS = 10  # times the size of the start
LEVEL = 1e-10  # a step that promises less than this share of the violation is not worth taking
CONSTRAINT_ROUNDING = 1e-14  # the share of the constraints' terms that rounding may leave
SHORTEST_STEP = 1e-30  # where x is zero, and so sets no limit itself


def violation(point: Point, limits: Limits) -> float:
    return limits.violation(point.values) if point.is_finite else inf


def feasibility_noise(point: Point) -> float:
    """A violation that rounding alone may cause near this point."""
    terms = point.row_terms + np.abs(point.constraints)
    return CONSTRAINT_ROUNDING * (1 + norm(terms))


def shortest_step(point: Point) -> float:
    return EPSILON * largest(point.x) + SHORTEST_STEP


@dataclass(frozen=True)
class Correction:
    point: Point
    multipliers: Array
    """The sum of the solutions of (3.7.21), for K = I."""
    count: int
    is_complete: bool


def correct(
    trial: Point,
    origin: Region,
    limits: Limits,
    active: Active,
    tolerance: float,
    *,
    refreshes: bool = True,
) -> Correction:
    """Return to the active limits, breaking no other, by the shortest steps (3.7.21).

    The gradients are those at the step's `origin`. With `refreshes`, those at the trial point
    replace them when convergence is slow. It gives up when the distance no longer falls.
    """
    target, matrix = limits.pinned(active), origin.matrix
    distance, total = violation(trial, target), np.zeros(len(matrix))
    count, is_slow = 0, False
    while tolerance < distance < inf and count < MOST_CORRECTIONS:
        if is_slow and not trial.is_differentiable:
            break
        matrix = dense(trial.jacobian) if is_slow else matrix
        step = Region(target.shifted(-trial.values), matrix, origin.context).shortest()
        if step is None:
            if target is limits:
                break
            target, distance = limits, violation(trial, limits)
            continue
        closer = trial.moved(step.vector)
        remaining = violation(closer, target)
        if not remaining < (distance / 2 if is_slow else distance):
            break
        is_slow = refreshes and (is_slow or remaining > FAST * distance)
        trial, distance, total, count = closer, remaining, total + step.multipliers, count + 1
    return Correction(trial, total, count, distance <= tolerance)


def watchdog_for(limits: Limits, context: Context) -> Watchdog[Point]:
    def newton_step(point: Point) -> Point | None:
        step = Region.around(point, context, limits).shortest()
        return trial if step and (trial := point.moved(step.vector)).is_differentiable else None

    return Watchdog(newton_step, lambda point: violation(point, limits), lambda point: point.x)


def first_phase(point: Point, limits: Limits, context: Context) -> Iterator[Point]:
    """The chapter's basic steps without an objective, until the violation stops falling.

    The step is the shortest that meets the linearized constraints. Where there is none within a
    trust region, it is the one of least violation.
    """
    radius, present = FIRST_RADIUS * max(1.0, largest(point.x)), violation(point, limits)
    watch, watchdog = StallWatch(), watchdog_for(limits, context)
    guess = limits.near(point.values)
    while present > 0 and radius > shortest_step(point):
        region = Region.around(point, context, limits)
        shortest = region.shortest(guess)
        guess = shortest.active if shortest else guess
        fits = shortest is not None and largest(shortest.vector) <= radius
        step = shortest.vector if shortest and fits else region.least_violation(radius)
        if not (predicted := present - norm(region.excess(step))) > LEVEL * present:
            return
        trial = point.moved(step)
        ratio = (present - violation(trial, limits)) / predicted
        if not (ratio > ARMIJO and trial.is_differentiable):
            radius = BLIND_CUT * largest(step)
            continue
        radius = largest(step) / 2 if ratio < POOR else max(radius, 2 * largest(step))
        point = watchdog.beyond(trial, present)
        yield point
        if watch.has_stalled(present := violation(point, limits)):
            return
