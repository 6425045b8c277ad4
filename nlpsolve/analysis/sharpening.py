"""Moves a solution exactly onto its active limits, so that there is no doubt which they are.

An interior method ends with every slack times its multiplier small but positive. Where both are
small, that does not tell an active limit from an idle one, and a wrong guess changes the
solution's derivatives entirely. This is the primal-dual active-set method: a Newton step on the
guess, after which violated limits join it and those with multipliers of the wrong sign leave.
"""

import numpy as np

from nlpsolve.core.program import Point
from nlpsolve.linalg.arrays import Array, largest
from nlpsolve.linalg.factorizations import Factorization
from nlpsolve.optimality.active_set import ActiveSet, factorize_kkt
from nlpsolve.optimality.residuals import MODERATE

_MOST_STEPS = 12
_NEGLIGIBLE = 1e-12  # a violation or a multiplier of this share is rounding
_ELASTICITY = 1e-13  # on the limits' diagonal, it keeps the matrix regular if they are dependent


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
        signed = active.side * np.concatenate((y, point.lagrangian_gradient(y)))
        has_wrong_sign = signed * active.reach < -_NEGLIGIBLE * check.objective_unit
        is_held = np.where(active.is_held, active.is_equality | ~has_wrong_sign, is_violated)
        measured = check.measure(point, y * is_held[:rows])
        if (is_held == active.is_held).all() and measured.error <= check.tolerance:
            return ActiveSet(check, measured)
        active = ActiveSet(check, measured, is_held)
    return first


def _newton_step(active: ActiveSet) -> tuple[Array, Array] | None:
    """New x and y. Held variables are put on their bounds, and the rest respond to that."""
    program, is_held, size = active.check.program, active.is_held, len(active.sizes)
    rows, unit = program.constraint_count, active.check.objective_unit
    if not (system := held_system(active)):
        return None
    limits = program.limits.on_side(active.side)
    point = program.evaluate(np.where(is_held[rows:], limits[rows:], active.point.x))
    y = active.measured.multipliers * is_held[:rows]
    solution = system.solve(-held_residuals(active, point, y, limits))
    if solution is None or largest(solution[:size]) > MODERATE:
        return None
    changes = np.zeros(len(is_held))
    changes[is_held] = -solution[size:] * unit / active.reach[is_held]
    return point.x + solution[:size] * active.sizes * ~is_held[rows:], y + changes[:rows]


def held_system(active: ActiveSet, margin: float = 0.0) -> Factorization | None:
    """The KKT matrix of the held limits, in the variables' sizes and the objective's unit.

    None unless the Hessian, less a `margin` of its entries, is positive definite along them.
    """
    hessian = active.scaled_hessian(active.sizes / np.sqrt(active.check.objective_unit))
    if hessian is None:
        return None
    (pattern, values), normals = hessian, active.normals(active.is_held)
    shift = -margin * (pattern.symmetric(np.abs(values)) @ np.ones(len(active.sizes)))
    system, negative = factorize_kkt(hessian, normals, shift, -_ELASTICITY)
    return system if negative == normals[0].shape[0] else None


def held_residuals(active: ActiveSet, point: Point, multipliers: Array, limits: Array) -> Array:
    """The KKT equations of the held limits at another point, scaled like `held_system`."""
    is_free = ~active.is_held[len(multipliers) :]
    gradient = np.where(is_free, point.lagrangian_gradient(multipliers), 0.0)
    gaps = ((point.values - limits) / active.reach)[active.is_held]
    return np.concatenate((gradient * active.sizes / active.check.objective_unit, gaps))
