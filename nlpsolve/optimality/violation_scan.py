"""Scan far along several rays from a minimum of the violation, for a point that misses by less."""

from collections.abc import Iterator

import numpy as np

from nlpsolve.core.program import Point
from nlpsolve.linalg.arrays import TINY, Array, irregular, largest
from nlpsolve.optimality.curvature import is_large
from nlpsolve.optimality.residuals import SHORT, KktCheck

EVEN_STEPS = 100  # along a ray that ends on a bound
RATIO = 1.5  # between lengths; a bell-shaped constraint can be seen over a wider span than this
SPAN, WIDE_SPAN = (1e-2, 1e4), (1e-16, 1e16)  # of the lengths; the second if a size is a guess
FINE_RATIO = 1.1  # with few variables, where the rays cover much of the space
LARGE_RATIO = 10  # for a large model, whose evaluations are costly
MOST_AXES = 4


def scan_violation(check: KktCheck, point: Point, weights: Array) -> tuple[Point | None, bool]:
    """The best point found, if any, and whether some violated row was flat on every ray.

    A row that never changes is no evidence of a conflict. Changes are taken from the rows' values,
    since those of a row that is nearly flat are lost in rounding against its limit.
    """
    program, sizes, rows = point.program, check.sizes_at(point), len(weights)
    excess = program.limits.excess(point.values)[:rows]
    shortest, longest = WIDE_SPAN if ((point.x == 0) & (check.reference.x == 0)).any() else SPAN
    ratio = LARGE_RATIO if is_large(program) else FINE_RATIO if len(sizes) <= MOST_AXES else RATIO
    lengths = shortest * ratio ** np.arange(np.log(longest / shortest) / np.log(ratio))
    is_flat = (check.violations(point) > check.tolerance) & ~program.linear_rows()
    resolved = np.minimum(np.abs(point.constraints), np.abs(excess))
    doubt = SHORT * float(np.abs(weights**2 * excess) @ resolved)
    best, least = None, 0.0
    for direction in _rays(point, excess * weights**2, sizes):
        found, gain, last = None, 0.0, point
        for length in np.union1d(lengths, _even_lengths(point, direction)):
            trial = point.moved(length * direction)
            if not trial.is_finite or (trial.x == last.x).all():
                continue
            last, other = trial, program.limits.excess(trial.values)[:rows]
            is_same_side = other * excess > 0
            changes = np.where(is_same_side, trial.constraints - point.constraints, other - excess)
            is_flat &= changes == 0
            change = float((weights**2 * changes) @ (other + excess))
            if change < min(gain, -doubt) and trial.is_differentiable:
                found, gain = trial, change
        # A gain too small to see, which never turns, is that of an asymptote.
        is_seen = -gain > SHORT * float((weights * excess) @ (weights * excess))
        if gain < least and (is_seen or (found and (found.constraints != last.constraints).any())):
            best, least = found, gain
    return best, bool(is_flat.any())


def _even_lengths(point: Point, direction: Array) -> Array:
    """Where bounds end the ray, a narrow band is as likely to lie in any part of it."""
    program = point.program
    room = np.where(direction > 0, program.upper, program.lower) - point.x
    longest = float((room / direction)[direction != 0].min(initial=np.inf))
    count = EVEN_STEPS if np.isfinite(longest) and not is_large(program) else 0
    return np.linspace(longest, 0, count, endpoint=False)


def _rays(point: Point, forces: Array, sizes: Array) -> Iterator[Array]:
    slopes = (forces @ point.jacobian) * sizes
    directions = [-slopes / max(largest(slopes), TINY**3), irregular(len(sizes))]
    if len(sizes) > 1 and not is_large(point.program):
        pattern = point.program.jacobian_pattern
        involved = np.unique(pattern.columns[forces[pattern.rows] != 0])[:MOST_AXES]
        directions += [np.arange(len(sizes)) == index for index in involved]
        signs = np.sign(irregular(len(sizes)) - irregular(len(sizes), 1))
        directions.append(signs * irregular(len(sizes), 2))
    for direction in directions[len(sizes) == 1 :]:
        yield from (sizes * direction, -sizes * direction)
