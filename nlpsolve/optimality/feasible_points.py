"""The feasible point nearest to a trial, so that objectives are compared on feasible points."""

import numpy as np

from nlpsolve.core.program import Point
from nlpsolve.linalg.arrays import TINY, Array, Pattern, largest
from nlpsolve.linalg.saddle_point import Inertia, KktSystem
from nlpsolve.optimality.curvature import RIGID, is_large
from nlpsolve.optimality.residuals import KktCheck

MOST_STEPS = 12
FIRST_STEPS, CONTRACTION = 4, 0.4  # after these, steps that shrink more slowly will not arrive
DENSE_ENTRIES = 20_000  # of the held rows, beyond which a sparse factorization is far quicker
EXACT = 1e-13  # the share of a row's terms that a feasible point may miss it by


def project(
    check: KktCheck, point: Point, is_held: Array, sizes: Array, *, is_onto: bool = False
) -> Point | None:
    """Gauss-Newton steps onto the held and the violated limits, shortest in these sizes.

    After one step any feasible point will do, unless it has to lie on the held limits (`is_onto`).
    """
    program, rows = point.program, point.program.constraint_count
    is_row_held, is_fixed, limits = is_held[:rows].copy(), is_held[rows:].copy(), program.limits
    distance = np.inf
    for steps in range(MOST_STEPS):
        if not point.is_differentiable:
            return None
        sizes = np.maximum(sizes, np.abs(point.x))
        allowed = np.minimum(EXACT * (point.magnitudes @ sizes), check.tolerance * check.row_units)
        allowed = np.maximum(allowed, EXACT * point.row_terms)
        is_row_held |= point.violations > allowed
        changes = (limits.on_side(limits.nearer_sides(point.values)) - point.values)[:rows]
        changes = np.where(is_row_held, changes, 0.0)
        if ((point.violations if steps and not is_onto else np.abs(changes)) <= allowed).all():
            return point
        step = shortest_step_onto(check, point, is_row_held, sizes * ~is_fixed, changes)
        if step is None or not step.any():
            return None
        previous, distance = distance, largest(step / sizes)
        if steps >= FIRST_STEPS and distance > CONTRACTION * previous:
            return None
        is_fixed |= program.clip(point.x + step) != point.x + step
        point = point.moved(step)
    return None


def shortest_step_onto(
    check: KktCheck, point: Point, is_row_held: Array, sizes: Array, changes: Array
) -> Array | None:
    """The step that changes the held rows by these amounts, to first order."""
    pattern, size = point.program.jacobian_pattern, len(sizes)
    slopes = point.jacobian_values * is_row_held[pattern.rows] * sizes[pattern.columns]
    lengths = pattern.row_maxima(np.abs(slopes))
    factors = np.where(lengths > 0, 1 / lengths, 0.0)
    slopes, changes = slopes * factors[pattern.rows], changes * factors
    if not largest(changes) < 1 / TINY:
        return None
    if not is_large(point.program) and np.count_nonzero(lengths) * size <= DENSE_ENTRIES:
        matrix, changes = pattern.dense(slopes)[lengths > 0], changes[lengths > 0]
        return np.asarray(sizes * np.linalg.lstsq(matrix, changes, rcond=RIGID)[0])
    if pattern not in check.projections:
        check.projections[pattern] = KktSystem(Pattern.empty(size), pattern)
    system, dual = check.projections[pattern], np.where(lengths > 0, RIGID, 1.0)
    if system.factorize(0.0, slopes, np.ones(size), dual) is not Inertia.CORRECT:
        return None
    solution = system.solve(np.concatenate((np.zeros(size), changes)))
    return None if solution is None else sizes * solution[:size]
