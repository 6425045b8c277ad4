"""Choose units in which a program's numbers are of moderate size at a point."""

import numpy as np

from nlpsolve.linalg.arrays import Array, largest
from nlpsolve.program import Point
from nlpsolve.solver.reformulations import Scaled

STEEPEST = 100.0
"""Slopes are brought down to this, as Wächter and Biegler do."""


def scale_at(point: Point) -> Scaled:
    program, pattern = point.program, point.program.jacobian_pattern
    units = _variable_units(point)
    slopes = pattern.row_maxima(np.abs(point.jacobian_values) * units[pattern.columns])
    rows = _factors(slopes, np.abs(point.constraints) + program.violations(point.constraints))
    slope = np.array(largest(point.gradient * units))
    objective = float(_factors(slope, np.array(abs(point.objective))))
    return Scaled(program, objective, rows, units)


def _variable_units(point: Point) -> Array:
    program = point.program
    return _power_of_two(np.minimum(program.upper - program.lower, 1.0) ** (program.upper - program.lower < 1e-2))


def _factors(slopes: Array, values: Array) -> Array:
    """A function is scaled up only if its value is small too: a slope may vanish by chance."""
    sizes = np.maximum(slopes, values)
    raised = np.where((sizes > 0) & (sizes < 0.1), 1 / np.maximum(sizes, 1e-15), 1.0)
    return _power_of_two(np.where(slopes > STEEPEST, STEEPEST / slopes, raised))


def _power_of_two(values: Array) -> Array:
    powers: Array = np.exp2(np.rint(np.log2(values)))
    return powers
