"""Newton-Raphson correction of a trial point that curvature has carried off the constraints."""

from dataclasses import dataclass

import numpy as np

from nlpsolve.core.program import Point
from nlpsolve.linalg.arrays import Array, norm
from nlpsolve.linalg.goldfarb_idnani import Active
from nlpsolve.methods.base import Context
from nlpsolve.methods.descent.region import Limits, Region, moved, values_at

_MOST_CORRECTIONS = 12
_FAST = 0.1
"""The contraction below which the gradients of the step's origin are good enough."""


@dataclass(frozen=True)
class Correction:
    point: Point
    multipliers: Array
    """The sum of the solutions of (3.7.21), for K = I."""
    count: int
    is_complete: bool


def correct(
    trial: Point,
    matrix: Array,
    limits: Limits,
    active: Active,
    tolerance: float,
    context: Context,
    *,
    refreshes: bool = True,
) -> Correction:
    """Return to the active limits, breaking no other, by the shortest steps (3.7.21).

    `matrix` is the Jacobian at the step's origin. With `refreshes`, the one at the trial point
    replaces it when convergence is slow. It gives up when the distance no longer falls.
    """
    target = limits.pinned(active)
    distance, total = target.violation(trial), np.zeros(len(matrix))
    count, is_slow = 0, False
    while tolerance < distance < np.inf and count < _MOST_CORRECTIONS:
        if is_slow and not trial.is_differentiable:
            break
        matrix = limits.region(trial).matrix if is_slow else matrix
        values = values_at(trial)
        solution = Region(target.lower - values, target.upper - values, matrix).shortest(context)
        if not solution.is_feasible:
            if target is limits:
                break
            target, distance = limits, limits.violation(trial)
            continue
        closer = moved(trial, solution.step)
        remaining = target.violation(closer)
        if not remaining < (0.5 if is_slow else 1.0) * distance:
            break
        is_slow = refreshes and (is_slow or remaining > _FAST * distance)
        trial, distance, total, count = closer, remaining, total + solution.multipliers, count + 1
    return Correction(trial, total, count, distance <= tolerance)


def feasibility_noise(point: Point) -> float:
    """A violation that rounding alone may cause near this point."""
    terms = abs(point.jacobian) @ np.abs(point.x) + np.abs(point.constraints)
    return 1e-14 * (1 + norm(terms))
