"""Moves a solution exactly onto its active limits, so that there is no doubt which they are.

An interior method ends with every slack times its multiplier small but positive. Where both are
small, that does not tell an active limit from an idle one, and a wrong guess changes the
solution's derivatives entirely. This is the primal-dual active-set method: a Newton step on the
guess, after which violated limits join it and those with multipliers of the wrong sign leave.
"""

import numpy as np

from nlpsolve.linalg.arrays import Array, all_finite, largest
from nlpsolve.optimality.active_set import ActiveSet

_MOST_STEPS = 12
_NEGLIGIBLE = 1e-12


def sharpened(first: ActiveSet) -> ActiveSet:
    """The same solution with a clear active set, or `first` if the method does not settle."""
    check, program, active = first.check, first.check.program, first
    rows = program.constraint_count
    for _ in range(_MOST_STEPS):
        if (stepped := _newton_step(active)) is None:
            break
        x, y = stepped
        point = program.evaluate(program.clip(x))
        if not point.is_differentiable:
            break
        values = np.concatenate((point.constraints, x))
        is_violated = np.abs(program.limits.excess(values)) > _NEGLIGIBLE * active.reach
        pressure = active.side * np.concatenate((y, point.lagrangian_gradient(y)))
        pulls_away = pressure * active.reach < -_NEGLIGIBLE * check.objective_unit
        is_held = np.where(active.is_held, active.is_equality | ~pulls_away, is_violated)
        measured = check.measure(point, y * is_held[:rows])
        if (is_held == active.is_held).all() and measured.error <= check.tolerance:
            return ActiveSet(check, measured)
        active = ActiveSet(check, measured, is_held)
    return first


def _newton_step(active: ActiveSet) -> tuple[Array, Array] | None:
    """New x and y. Held variables are put on their bounds, and the rest respond to that."""
    program, is_held, size = active.check.program, active.is_held, len(active.sizes)
    rows, unit = program.constraint_count, active.check.objective_unit
    if program.hessian_pattern is None or not all_finite(active.hessian[1]):
        return None
    if not (system := active.convex_system(is_held, np.zeros(size))):
        return None
    limits = program.limits.on_side(active.side)
    point = program.evaluate(np.where(is_held[rows:], limits[rows:], active.point.x))
    y = active.measured.multipliers * is_held[:rows]
    solution = system.solve(-active.residuals(point, y, limits))
    if solution is None or largest(solution[:size]) > 0.1:
        return None
    changes = np.zeros(len(is_held))
    changes[is_held] = -solution[size:] * unit / active.reach[is_held]
    return point.x + solution[:size] * active.sizes * ~is_held[rows:], y + changes[:rows]
