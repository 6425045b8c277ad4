"""Tell a minimizer from a saddle or a maximum, and find the way down from those.

Negative curvature of the Lagrangian is only a suspicion, since multipliers need not be unique. A
point is rejected when a feasible point with a lower objective has been found along the direction.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nlpsolve.analysis.kkt import KktCheck, Measured
from nlpsolve.linalg.arrays import Array, Pattern, all_finite, dense, largest
from nlpsolve.linalg.convexify import split_space
from nlpsolve.program import Point, Program

DENSE_VARIABLES = 500
DIFFERENCED_VARIABLES = 50
"""Without a Hessian, up to this many extra gradients are spent on the check."""
NEGLIGIBLE = 1e-9
"""Curvature below this share of the largest is taken for rounding."""
FLAT = 1e-3
"""Below this curvature, in the objective's unit, higher derivatives may decide."""
MOST_FACES = 12


@dataclass(frozen=True)
class Activity:
    """The state of every constraint and bound, constraints first."""

    is_held: Array
    """Equalities, and inequalities whose multiplier matters."""
    side: Array
    """For the others that touch a limit, 1 at the lower and -1 at the upper; else 0."""


def find_descent(check: KktCheck, measured: Measured, is_convex: bool = False) -> Point | None:
    """A better feasible point near a KKT point, or None if curvature shows no way down.

    `is_convex` says that a factorization near this point already showed positive curvature, which
    spares a large model another.
    """
    program, point = check.program, measured.point
    is_large = program.variable_count > DENSE_VARIABLES
    if not has_curvature(program) or (is_large and is_convex):
        return None
    if program.hessian_pattern is None:
        values = _differenced_hessian(check, measured)
    else:
        values = program.hessian_values(point, measured.multipliers)
    if not all_finite(values):
        values = np.nan_to_num(values, nan=0.0, posinf=1e100, neginf=-1e100)
    activity = classify(check, measured)
    search = _sparse_directions if is_large else _dense_directions
    for direction, curvature in search(check, point, values, activity):
        if lower := _descend(check, measured, activity, direction, curvature):
            return lower
    return _descend_steeply(check, measured, activity) if check.degenerate_rows(measured).any() else None


def has_curvature(program: Program) -> bool:
    return program.hessian_pattern is not None or program.variable_count <= DIFFERENCED_VARIABLES


def _differenced_hessian(check: KktCheck, measured: Measured) -> Array:
    """The lower triangle, by differences of the gradient towards the farther bounds."""
    program, point, y = check.program, measured.point, measured.multipliers
    inward = np.where(program.upper - point.x > point.x - program.lower, 1, -1)
    moves = program.clip(point.x + 1e-4 * inward * _sizes(check, point)) - point.x
    slopes = [program.evaluate(program.clip(point.x + move)).lagrangian_gradient(y) for move in np.diag(moves)]
    hessian = (np.array(slopes) - point.lagrangian_gradient(y)) / moves[:, None]
    values: Array = (hessian + hessian.T)[np.tril_indices(len(moves))] / 2
    return values


def classify(check: KktCheck, measured: Measured) -> Activity:
    program, point = check.program, measured.point
    values = np.concatenate((point.constraints, point.x))
    lower = np.concatenate((program.constraint_lower, program.lower))
    upper = np.concatenate((program.constraint_upper, program.upper))
    pattern, sizes = program.jacobian_pattern, _sizes(check, point)
    slopes = pattern.row_maxima(np.abs(point.jacobian_values) * sizes[pattern.columns])
    reach = np.maximum(np.concatenate((slopes, sizes)), 1e-300)
    distance = np.minimum(values - lower, upper - values) / reach
    force = np.abs(np.concatenate((measured.multipliers, measured.bound_multipliers))) * reach
    # An interior method leaves both near the root of the tolerance where both should vanish.
    near = np.sqrt(check.tolerance)
    is_held = (lower == upper) | ((distance <= near) & (force > near * check.objective_unit))
    side = np.where(values - lower <= upper - values, 1, -1) * ((distance <= near) & ~is_held)
    return Activity(is_held, side)


def _sizes(check: KktCheck, point: Point) -> Array:
    sizes: Array = np.maximum(np.abs(point.x), np.minimum(check.sizes, 1.0))
    return sizes


def _dense_directions(
    check: KktCheck, point: Point, values: Array, activity: Activity
) -> Iterator[tuple[Array, float]]:
    """Least-curved directions in the critical cone, searched face by face.

    The exact question is copositivity, which is NP-hard, so only a few faces are visited.
    """
    pattern, sizes = check.program.hessian_pattern, _sizes(check, point)
    if pattern is None:
        pattern = Pattern.lower_triangle(len(sizes))
    if not len(pattern):
        return
    hessian = dense(pattern.symmetric(values)) * sizes * sizes[:, None]
    normals = np.concatenate((dense(point.jacobian) * sizes, np.eye(len(sizes))))
    faces = [activity.is_held]
    for visited, is_held in enumerate(faces):
        found = _least_curved(hessian, normals[is_held], check.objective_unit)
        if found is None or (visited and not found[1] < 0 and visited > 2):
            continue
        for direction in (found[0], -found[0]):
            rates = activity.side * (normals @ direction)
            is_blocked = (rates < -1e-8 * np.abs(normals).max(axis=1)) & ~is_held
            if not is_blocked.any():
                yield direction * sizes, found[1]
            elif len(faces) < MOST_FACES:
                faces.append(is_held | is_blocked)


def _least_curved(hessian: Array, normals: Array, unit: float) -> tuple[Array, float] | None:
    """A direction of negative curvature, or else a mixture of the flat ones with curvature 0."""
    null = split_space(normals, 1e-8)[1]
    if not null.shape[1]:
        return None
    values, vectors = np.linalg.eigh(null.T @ hessian @ null)
    if values[0] < -NEGLIGIBLE * max(largest(values), unit):
        return null @ vectors[:, 0], float(values[0])
    flat = null @ vectors[:, values < FLAT * unit]
    if not flat.shape[1]:
        return None
    direction = flat @ (irregular(len(flat)) @ flat)
    return direction / np.linalg.norm(direction), 0.0


def irregular(size: int, offset: int = 0) -> Array:
    """Numbers between 1/2 and 1 with no symmetry among them, the same on every run."""
    numbers: Array = 0.5 + 0.5 * ((np.arange(offset, offset + size) + 1) ** 2 * 0.6180339887 % 1)
    return numbers


def _sparse_directions(
    check: KktCheck, point: Point, values: Array, activity: Activity
) -> Iterator[tuple[Array, float]]:
    """Shift the Hessian until the inertia is right; inverse iteration then finds the direction."""
    from nlpsolve.linalg.kkt import Inertia, KktSystem

    program, pattern = check.program, check.program.hessian_pattern
    assert pattern is not None
    rows, size = program.constraint_count, largest(values)
    if not size:
        return
    system = KktSystem(pattern, program.jacobian_pattern)
    is_free, is_row_held = ~activity.is_held[rows:], activity.is_held[:rows]
    jacobian = point.jacobian_values * is_row_held[program.jacobian_pattern.rows]
    stiffness, softness = np.where(is_free, 0.0, 1e12), np.where(is_row_held, 1e-12, 1.0)
    for attempt, shift in enumerate(1e-8 * 4.0 ** np.arange(24)):
        if system.factorize(values / size, jacobian, stiffness + shift, softness) is Inertia.CORRECT:
            if not attempt:
                return
            break
    direction = irregular(program.variable_count) - 0.7
    for _ in range(30):
        solution = system.solve(np.concatenate((direction * is_free, np.zeros(rows))))
        if solution is None:
            return
        direction = solution[: program.variable_count] / largest(solution[: program.variable_count])
    hessian, side = pattern.symmetric(values), activity.side[rows:]
    for candidate in (direction, -direction, side * np.abs(direction) + (side == 0) * direction):
        inward = np.where((side * candidate < 0) | ~is_free, 0.0, candidate)
        if (curvature := float(inward @ (hessian @ inward))) < 0:
            yield inward, curvature


def _descend(
    check: KktCheck, measured: Measured, activity: Activity, direction: Array, curvature: float
) -> Point | None:
    """Follow the direction, bent back onto the constraints, to a clearly lower objective."""
    program, point = check.program, measured.point
    # The objective may already be this far off at a point that meets the tolerance.
    height = max(abs(point.objective), check.objective_unit)
    doubt = (1e-12 + 10 * measured.complementarity) * height + measured.error * check.objective_unit
    if not curvature:
        doubt = 10 * check.tolerance * height
    for length in 0.5 * 0.3 ** np.arange(7) if curvature < 0 else (0.1,):
        promised = -curvature * length**2 / 2
        if curvature < 0 and promised < doubt:
            break
        trial = program.evaluate(program.clip(point.x + length * direction))
        shift = measured.multipliers @ (trial.constraints - point.constraints)
        wanted = point.objective - max(doubt, promised / 10)
        if not trial.objective - shift < wanted:
            continue
        feasible = _project(check, trial, activity.is_held)
        if feasible is not None:
            bought = np.abs(measured.multipliers) @ program.violations(feasible.constraints)
            if feasible.objective + 2 * bought < wanted:
                return feasible
    return None


def _descend_steeply(check: KktCheck, measured: Measured, activity: Activity) -> Point | None:
    """Huge multipliers can balance any gradient, as at a corner of x*y == 0. Try the axes."""
    program, point = check.program, measured.point
    sizes = _sizes(check, point)
    moves = program.clip(point.x - 0.01 * sizes * np.sign(point.gradient)) - point.x
    gains = -point.gradient * moves
    is_held = activity.is_held & (np.arange(len(activity.is_held)) < program.constraint_count)
    for index in np.argsort(-gains)[:MOST_FACES].tolist():
        if not gains[index] > 1e3 * check.tolerance * max(abs(point.objective), check.objective_unit):
            break
        x = point.x.copy()
        x[index] += moves[index]
        feasible = _project(check, program.evaluate(program.clip(x)), is_held)
        if feasible is not None and feasible.objective < point.objective - gains[index] / 2:
            return feasible
    return None


def _project(check: KktCheck, point: Point, is_held: Array) -> Point | None:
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
        step = _shortest_step(point, is_row_held, is_fixed, np.where(is_row_held, nearest - values, 0))
        if step is None or not all_finite(step):
            return None
        x = program.clip(point.x + step)
        is_fixed |= x != point.x + step
        point = program.evaluate(x)
    return None


def _shortest_step(point: Point, is_row_held: Array, is_fixed: Array, changes: Array) -> Array | None:
    pattern, size = point.program.jacobian_pattern, len(point.x)
    values = point.jacobian_values * is_row_held[pattern.rows] * ~is_fixed[pattern.columns]
    if size <= DENSE_VARIABLES:
        step: Array = np.linalg.lstsq(pattern.dense(values), changes, rcond=1e-12)[0]
        return step
    from nlpsolve.linalg.kkt import Inertia, KktSystem

    nothing = np.zeros(0, dtype=np.intp)
    system = KktSystem(Pattern(nothing, nothing, (size, size)), pattern)
    softness = np.where(is_row_held, 1e-12, 1.0)
    if system.factorize(np.zeros(0), values, np.ones(size), softness) is not Inertia.CORRECT:
        return None
    solution = system.solve(np.concatenate((np.zeros(size), changes)))
    return None if solution is None else solution[:size]
