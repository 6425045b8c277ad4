"""Ways down from a corner of the feasible set: x*y == 0, a cusp, or the tip of a cone.

The constraints' slopes vanish there, so huge multipliers balance any gradient and the KKT
conditions say nothing. Instead some variables move downhill, and the others find the constraints.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from nlpsolve.core.program import Point
from nlpsolve.linalg.arrays import TINY, Array, irregular, largest
from nlpsolve.optimality.active_set import ActiveSet
from nlpsolve.optimality.curvature import is_large
from nlpsolve.optimality.directions import MOST_AXES
from nlpsolve.optimality.feasible_points import project
from nlpsolve.optimality.residuals import DISPROPORTION, MODERATE

LENGTHS = MODERATE, MODERATE / 30  # as shares of the sizes; the longer may run into other limits


def leave_corner(active: ActiveSet) -> Point | None:
    """A clearly better feasible point, if this is such a corner and one is found."""
    point, check, rows = active.point, active.check, active.program.constraint_count
    if not (is_degenerate := active.is_degenerate).any():
        return None
    sizes = check.sizes_at(point)
    least = DISPROPORTION * check.tolerance * max(check.height(point), check.objective_unit)
    is_blocked = (active.is_active * active.side)[rows:] * point.gradient > 0
    is_free = (point.gradient != 0) & ~is_blocked
    # The other variables start on either side, since the constraints have no slope in them yet.
    aside = sizes * irregular(len(sizes)) * ~is_free
    for length, direction in product(LENGTHS, _downhill(active, sizes, is_free)):
        step = length * direction / max(largest(direction / sizes), TINY)
        step = point.program.clip(point.x + step) - point.x
        if not -float(point.gradient @ step) > least:
            continue
        is_held = np.concatenate((is_degenerate, step != 0))
        for others in (aside, -aside)[: 1 + aside.any()]:
            trial = point.moved(step + length * others)
            feasible = project(check, trial, is_held, sizes, is_onto=True)
            if feasible and feasible.objective < point.objective - least:
                return feasible
    return None


def _downhill(active: ActiveSet, sizes: Array, is_free: Array) -> Iterator[Array]:
    """Single variables, the steepest first, and then all together."""
    descent = -active.point.gradient * is_free
    for index in np.argsort(-np.abs(descent) * sizes)[:MOST_AXES]:
        yield descent * (np.arange(len(sizes)) == index)
    yield descent * sizes**2
    if active.hessian is not None and not is_large(active.program):
        # The way that the point would move if the constraints gave way, as along a cone's side.
        scales = sizes * is_free
        hessian = np.outer(scales, scales) * (active.hessian_matrix @ np.eye(len(sizes)))
        if np.isfinite(hessian).all():
            yield scales * np.linalg.lstsq(hessian, scales * descent)[0]
