"""Tell apart limits that pass closer to each other than the tolerance.

Any of them can carry the multiplier within the tolerance, but only those that the exact solution
lies on have a shadow price. A short projected gradient step magnifies their slacks and finds them.
"""

import numpy as np

from nlpsolve.optimality.active_set import ActiveSet
from nlpsolve.optimality.curvature import is_large
from nlpsolve.optimality.feasible_points import EXACT
from nlpsolve.optimality.multipliers import projected_gradient
from nlpsolve.optimality.residuals import KktCheck, Measured

STEPS = 2  # the first reaches the limits, and the second has their multipliers


def cross_over(check: KktCheck, active: ActiveSet) -> Measured | None:
    """The solution exactly on its limits, if that leaves one of the active limits slack."""
    point, limits, rounding = active.point, active.program.limits, EXACT * active.reach
    is_inequality = active.is_active & ~active.is_equality
    is_inexact = is_inequality & (np.abs(active.slack) > rounding)
    if active.program is not check.program or is_large(check.program) or not is_inexact.any():
        return None
    pattern, slopes = active.normals(active.is_active)
    rows, size = pattern.shape  # `active.rank` would import SciPy, which takes longer than a solve.
    if rows <= size and np.linalg.matrix_rank(pattern.dense(slopes), check.tolerance) == rows:
        return None
    lengths = np.sqrt(check.tolerance) * active.sizes
    for _ in range(STEPS):
        if (found := projected_gradient(point, lengths, limits.shifted(-point.values))) is None:
            return None
        step, multipliers = found
        if not (point := point.moved(step)).is_differentiable:
            return None
    was_on = is_inequality & (active.is_held | (active.slack <= rounding))
    is_released = was_on & (limits.slacks(point.values, active.side) > rounding)
    crossed = check.measure(point, multipliers)
    return crossed if is_released.any() and crossed.error <= check.tolerance else None
