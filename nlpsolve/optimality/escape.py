"""Confirm a way down from a KKT point by finding a feasible point with a lower objective."""

from dataclasses import dataclass

import numpy as np

from nlpsolve.core.program import Point, Program
from nlpsolve.linalg.arrays import Array, Pattern, all_finite, largest
from nlpsolve.optimality.activity import Activity, move_sizes
from nlpsolve.optimality.residuals import KktCheck, Measured

DENSE_VARIABLES, DENSE_ENTRIES = 500, 5_000_000
MOST_AXES = 12


def is_large(program: Program) -> bool:
    variables = program.variable_count
    return variables > DENSE_VARIABLES or variables * program.constraint_count > DENSE_ENTRIES


@dataclass(frozen=True)
class Suspect:
    """A direction along which the objective may fall."""

    direction: Array
    curvature: float
    """Negative, or zero where the direction is flat."""
    valley: Array | None = None
    """For a flat direction, V with V V' the inverse Hessian across it, in case the valley bends."""


def descend(
    check: KktCheck, measured: Measured, activity: Activity, suspect: Suspect
) -> Point | None:
    """Follow the direction, bent back onto the constraints, to a clearly lower objective."""
    program, point, y = check.program, measured.point, measured.multipliers
    for length, gain in _trials(check, measured, suspect.curvature):
        wanted = point.objective - gain
        trial = program.evaluate(program.clip(point.x + length * suspect.direction))
        excess = trial.objective - y @ (trial.constraints - point.constraints) - wanted
        if not excess < 0:
            if suspect.valley is None or not trial.is_finite:
                continue
            across = trial.lagrangian_gradient(y) @ suspect.valley
            if not across @ across / 2 > excess:
                continue
            trial = program.evaluate(program.clip(trial.x - suspect.valley @ across))
        if feasible := project(check, trial, activity.is_held):
            bought = np.abs(y) @ program.violations(feasible.constraints)
            if feasible.objective + 2 * bought < wanted:
                return feasible
    return None


def _trials(check: KktCheck, measured: Measured, curvature: float) -> list[tuple[float, float]]:
    """Step lengths, each with a fall of the objective that the point's own error cannot explain."""
    height = max(abs(measured.point.objective), check.objective_unit)
    if not curvature:
        return [(0.1, 10 * check.tolerance * height)]
    doubt = (1e-12 + 10 * measured.complementarity) * height + measured.error * check.objective_unit
    promises = ((length, -curvature * length**2 / 2) for length in 0.5 * 0.3 ** np.arange(7))
    return [(length, max(doubt, fall / 10)) for length, fall in promises if fall >= doubt]


def descend_steeply(check: KktCheck, measured: Measured, activity: Activity) -> Point | None:
    """Huge multipliers can balance any gradient, as at a corner of x*y == 0. Try the axes."""
    program, point = check.program, measured.point
    sizes = move_sizes(check, point)
    moves = program.clip(point.x - 0.01 * sizes * np.sign(point.gradient)) - point.x
    gains = -point.gradient * moves
    is_held = activity.is_held & (np.arange(len(activity.is_held)) < program.constraint_count)
    for index in np.argsort(-gains)[:MOST_AXES].tolist():
        if not gains[index] > 1e3 * check.tolerance * max(
            abs(point.objective), check.objective_unit
        ):
            break
        x = point.x.copy()
        x[index] += moves[index]
        feasible = project(check, program.evaluate(program.clip(x)), is_held)
        if feasible is not None and feasible.objective < point.objective - gains[index] / 2:
            return feasible
    return None


def project(check: KktCheck, point: Point, is_held: Array) -> Point | None:
    """Gauss-Newton steps onto the held and the violated constraints."""
    program, rows = check.program, check.program.constraint_count
    lower, upper = program.constraint_lower, program.constraint_upper
    is_row_held, is_fixed = is_held[:rows].copy(), is_held[rows:].copy()
    for attempt in range(10):
        if not point.is_differentiable:
            return None
        is_near = attempt > 0 or not is_row_held.any()
        if is_near and largest(check.violations(point)) <= check.tolerance / 100:
            return point
        values = point.constraints
        is_row_held |= program.violations(values) > 0
        nearest = np.where(values - lower <= upper - values, lower, upper)
        step = _shortest_step(
            point, is_row_held, is_fixed, np.where(is_row_held, nearest - values, 0)
        )
        if step is None or not all_finite(step):
            return None
        x = program.clip(point.x + step)
        is_fixed |= x != point.x + step
        point = program.evaluate(x)
    return None


def _shortest_step(
    point: Point, is_row_held: Array, is_fixed: Array, changes: Array
) -> Array | None:
    pattern, size = point.program.jacobian_pattern, len(point.x)
    values = point.jacobian_values * is_row_held[pattern.rows] * ~is_fixed[pattern.columns]
    if not is_large(point.program):
        step: Array = np.linalg.lstsq(pattern.dense(values), changes, rcond=1e-12)[0]
        return step
    from nlpsolve.linalg.saddle_point import Inertia, KktSystem

    system = KktSystem(Pattern.empty(size), pattern)
    softness = np.where(is_row_held, 1e-12, 1.0)
    if system.factorize(np.zeros(0), values, np.ones(size), softness) is not Inertia.CORRECT:
        return None
    solution = system.solve(np.concatenate((np.zeros(size), changes)))
    return None if solution is None else solution[:size]
