"""Notice from the iterates alone that a run has stalled or is running away."""

from math import inf

import numpy as np

from nlpsolve.core.program import Point
from nlpsolve.linalg.arrays import Array, largest
from nlpsolve.optimality.residuals import KktCheck, Measured

MOST_TRIMMED = 20
FAR = 1e20
"""A variable this large, or an objective this many times its first size, has run away."""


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
