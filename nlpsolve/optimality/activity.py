"""Which constraints and bounds hold a KKT point, and which merely touch it."""

from dataclasses import dataclass

import numpy as np

from nlpsolve.core.program import Point
from nlpsolve.linalg.arrays import Array
from nlpsolve.optimality.residuals import KktCheck, Measured


@dataclass(frozen=True)
class Activity:
    """The state of every constraint and bound, constraints first."""

    is_held: Array
    """Equalities, and inequalities whose multiplier matters."""
    side: Array
    """For the others that touch a limit, 1 at the lower and -1 at the upper; else 0."""


def classify(check: KktCheck, measured: Measured) -> Activity:
    program, point = check.program, measured.point
    values = np.concatenate((point.constraints, point.x))
    lower = np.concatenate((program.constraint_lower, program.lower))
    upper = np.concatenate((program.constraint_upper, program.upper))
    pattern, sizes = program.jacobian_pattern, move_sizes(check, point)
    slopes = pattern.row_maxima(np.abs(point.jacobian_values) * sizes[pattern.columns])
    reach = np.maximum(np.concatenate((slopes, sizes)), 1e-300)
    distance = np.minimum(values - lower, upper - values) / reach
    force = np.abs(np.concatenate((measured.multipliers, measured.bound_multipliers))) * reach
    # An interior method leaves both near the root of the tolerance where both should vanish.
    near = np.sqrt(check.tolerance)
    is_held = (lower == upper) | ((distance <= near) & (force > near * check.objective_unit))
    side = np.where(values - lower <= upper - values, 1, -1) * ((distance <= near) & ~is_held)
    return Activity(is_held, side)


def move_sizes(check: KktCheck, point: Point) -> Array:
    """The unit in which each variable's moves are measured."""
    sizes: Array = np.maximum(np.abs(point.x), np.minimum(check.sizes, 1.0))
    return sizes
