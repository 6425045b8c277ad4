"""Derivatives that are usable although their formula gives NaN or infinity.

The chain rule meets zero times infinity in `x*sqrt(x)` or `(x^2 + y^2)^1.5` at the origin, and in
`sqrt(a*t)` where the datum t is 0. If a function is continuous and its derivative has a limit, the
limit is the derivative. So such entries are evaluated just beside the point, in several directions,
and kept where all agree. At a true kink, such as `sqrt(x^2 + y^2)`, they differ and NaN stays.
Beside the point, a factor that is exactly zero is zero all around, so there zero wins a product.

A cost such as `x^0.6` is least on the bound x = 0, where its slope is infinite. No method could
ever arrive there, so the steep slope just inside the bound stands in.
"""

from collections.abc import Callable

import numpy as np

from nlpsolve.core.program import Point
from nlpsolve.linalg.arrays import GOLDEN_RATIO, Array

_STEP = 2.0**-48  # of a variable: a few units in its last place
_NEAR_ZERO = 1e-20  # the size of a variable that is zero, for the closer probes
_AGREEMENT = 1e-5  # probes that differ by less than this share show a limit


def has_nan(values: Array) -> bool:
    total = values.dot(values)
    return bool(total != total)


def fill_with_limits(
    values: Array, derivative: Callable[[Array], Array], x: Array, lower: Array, upper: Array
) -> int:
    """Replace each NaN by the limit of `derivative` at x, if any, and count the evaluations."""
    missing = np.flatnonzero(np.isnan(values))
    spread = np.arange(1, len(x) + 1) * GOLDEN_RATIO % 1
    close = _STEP * np.maximum(np.abs(x), _NEAR_ZERO) * (1 + spread)
    farther = _STEP * np.maximum(np.abs(x), 1.0) * (4 - 3 * spread)
    steps = (close, -close, farther, -farther)
    probes = np.array([derivative(_beside(x, step, lower, upper))[missing] for step in steps])
    highest, lowest = np.fmax.reduce(probes), np.fmin.reduce(probes)
    agree = highest - lowest <= _AGREEMENT * np.maximum(np.abs(lowest), 1.0)
    agree &= np.isfinite(probes).sum(axis=0) >= 2
    limits = (np.fmax(probes[0], probes[1]) + np.fmin(probes[0], probes[1])) / 2
    values[missing[agree]] = limits[agree]
    return len(steps)


def fill_steep_slopes(values: Array, derivative: Callable[[Array], Array], point: Point) -> bool:
    """Replace infinite slopes on bounds, in the gradient and then the Jacobian; say if any were.

    One along which the objective falls stays infinite, since no solution lies there.
    """
    program, x, size = point.program, point.x, len(point.x)
    inward = _ways_off_bounds(point, values[size:])
    entries = np.flatnonzero(np.isinf(values))
    columns = np.concatenate((np.arange(size), program.jacobian_pattern.columns))[entries]
    is_falling = (entries < size) & (values[entries] * inward[columns] < 0)
    if not len(entries) or is_falling.any() or not inward[columns].all():
        return False
    widths = program.upper - program.lower
    guesses = np.where(program.start != 0, program.start, np.minimum(widths, 1.0))
    step = np.zeros(size)
    step[columns] = (_STEP * inward * np.maximum(np.abs(x), np.abs(guesses)))[columns]
    values[entries] = derivative(program.clip(x + step))[entries]
    return True


def _ways_off_bounds(point: Point, jacobian: Array) -> Array:
    """1 on a lower bound and -1 on an upper one, even if that is written as a constraint."""
    program, limits, values = point.program, point.program.limits, point.values
    sides = np.where(values == limits.lower, 1.0, -1.0 * (values == limits.upper))
    ways, pattern = sides[program.constraint_count :], program.jacobian_pattern
    entries = program.singleton_entries()
    entries = entries[sides[pattern.rows[entries]] != 0]
    ways[pattern.columns[entries]] = sides[pattern.rows[entries]] * np.sign(jacobian[entries])
    return ways


def _beside(x: Array, step: Array, lower: Array, upper: Array) -> Array:
    """A step from x that stays inside the bounds, by turning back where it must."""
    is_inside = (x + step >= lower) & (x + step <= upper)
    return np.clip(np.where(is_inside, x + step, x - step), lower, upper)
