"""Tell a minimizer from a saddle or a maximum, and find the way down from those.

Negative curvature of the Lagrangian is only a suspicion, since multipliers need not be unique. A
point is rejected when a feasible point with a lower objective has been found along the direction.
"""

from collections.abc import Iterator

import numpy as np

from nlpsolve.core.program import Point, Program
from nlpsolve.linalg.arrays import Array, Pattern, all_finite, dense, irregular, largest
from nlpsolve.linalg.convexify import split_space
from nlpsolve.optimality.activity import Activity, classify, move_sizes
from nlpsolve.optimality.escape import Suspect, descend, descend_steeply, is_large
from nlpsolve.optimality.residuals import KktCheck, Measured

DIFFERENCED_VARIABLES = 50
"""Without a Hessian, up to this many extra gradients are spent on the check."""
NEGLIGIBLE = 1e-9
"""Curvature below this share of the largest is taken for rounding."""
FLAT = 1e-3
"""Below this curvature, in the objective's unit, higher derivatives may decide."""
MOST_FACES = 12


def find_descent(check: KktCheck, measured: Measured, is_convex: bool = False) -> Point | None:
    """A better feasible point near a KKT point, or None if curvature shows no way down.

    `is_convex` says that a factorization near this point already showed positive curvature, which
    spares a large model another.
    """
    program, point = check.program, measured.point
    is_sparse = is_large(program) and program.hessian_pattern is not None
    if not has_curvature(program) or (is_sparse and is_convex):
        return None
    if program.hessian_pattern is None:
        values = _differenced_hessian(check, measured)
    else:
        values = program.hessian_values(point, measured.multipliers)
    if not all_finite(values):
        values = np.nan_to_num(values, nan=0.0, posinf=1e100, neginf=-1e100)
    activity = classify(check, measured)
    search = _sparse_directions if is_sparse else _dense_directions
    for suspect in search(check, point, values, activity):
        if lower := descend(check, measured, activity, suspect):
            return lower
    is_degenerate = check.degenerate_rows(measured).any()
    return descend_steeply(check, measured, activity) if is_degenerate else None


def is_plateau(check: KktCheck, measured: Measured) -> bool:
    """Whether a minimizer of a small model lies in a level stretch, as where an exp underflows."""
    program, point = check.program, measured.point
    if program.hessian_pattern is None:
        return False
    sizes = move_sizes(check, point)
    hessian = dense(program.hessian(point, measured.multipliers)) * sizes * sizes[:, None]
    normals = np.concatenate((dense(point.jacobian) * sizes, np.eye(len(sizes))))
    null = split_space(normals[classify(check, measured).is_held], 1e-8)[1]
    if not (null.shape[1] and all_finite(hessian)):
        return False
    return bool(np.linalg.eigvalsh(null.T @ hessian @ null)[0] < 1e-5 * abs(point.objective))


def has_curvature(program: Program) -> bool:
    return program.hessian_pattern is not None or program.variable_count <= DIFFERENCED_VARIABLES


def _differenced_hessian(check: KktCheck, measured: Measured) -> Array:
    """The lower triangle, by differences of the gradient towards the farther bounds."""
    program, point, y = check.program, measured.point, measured.multipliers
    inward = program.inward(point.x)
    moves = program.clip(point.x + 1e-4 * inward * move_sizes(check, point)) - point.x
    slopes = [
        program.evaluate(program.clip(point.x + move)).lagrangian_gradient(y)
        for move in np.diag(moves)
    ]
    hessian = (np.array(slopes) - point.lagrangian_gradient(y)) / moves[:, None]
    values: Array = (hessian + hessian.T)[np.tril_indices(len(moves))] / 2
    return values


def _dense_directions(
    check: KktCheck, point: Point, values: Array, activity: Activity
) -> Iterator[Suspect]:
    """Least-curved directions in the critical cone, searched face by face.

    The exact question is copositivity, which is NP-hard, so only a few faces are visited.
    """
    pattern, sizes = check.program.hessian_pattern, move_sizes(check, point)
    if pattern is None:
        pattern = Pattern.lower_triangle(len(sizes))
    if not len(pattern):
        return
    hessian = dense(pattern.symmetric(values)) * sizes * sizes[:, None]
    normals = np.concatenate((dense(point.jacobian) * sizes, np.eye(len(sizes))))
    faces = [activity.is_held]
    for visited, is_held in enumerate(faces):
        found = _least_curved(hessian, normals[is_held], check.objective_unit)
        if found is None or (visited > 2 and not found.curvature):
            continue
        valley = None if found.valley is None else sizes[:, None] * found.valley
        for direction in (found.direction, -found.direction):
            rates = activity.side * (normals @ direction)
            is_blocked = (rates < -1e-8 * np.abs(normals).max(axis=1)) & ~is_held
            if not is_blocked.any():
                yield Suspect(direction * sizes, found.curvature, valley)
            elif len(faces) < MOST_FACES:
                faces.append(is_held | is_blocked)


def _least_curved(hessian: Array, normals: Array, unit: float) -> Suspect | None:
    """A direction of negative curvature, or else a mixture of the flat ones."""
    null = split_space(normals, 1e-8)[1]
    if not null.shape[1]:
        return None
    values, vectors = np.linalg.eigh(null.T @ hessian @ null)
    if values[0] < -NEGLIGIBLE * max(largest(values), unit):
        return Suspect(null @ vectors[:, 0], float(values[0]))
    is_flat = values < FLAT * unit
    if not is_flat[0]:
        return None
    flat, curved = null @ vectors[:, is_flat], null @ vectors[:, ~is_flat]
    direction = flat @ (irregular(len(flat)) @ flat)
    valley = None if is_flat[-1] else curved / np.sqrt(values[~is_flat])
    return Suspect(direction / np.linalg.norm(direction), 0.0, valley)


def _sparse_directions(
    check: KktCheck, point: Point, values: Array, activity: Activity
) -> Iterator[Suspect]:
    """Shift the Hessian until the inertia is right; inverse iteration then finds the direction."""
    from nlpsolve.linalg.saddle_point import Inertia, KktSystem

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
        inertia = system.factorize(values / size, jacobian, stiffness + shift, softness)
        if inertia is Inertia.CORRECT:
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
            yield Suspect(inward, curvature)
