"""Multipliers from a point alone, without trusting those that a method gave."""

import numpy as np

from nlpsolve.core.iteration import Context
from nlpsolve.core.limits import Limits
from nlpsolve.core.program import Point
from nlpsolve.linalg.arrays import TINY, Array, Pattern, all_finite, dense, largest
from nlpsolve.linalg.saddle_point import KktSystem
from nlpsolve.subproblems.qp import Region

MOST_ENTRIES = (
    200_000  # of the dense projection, each of whose active limits costs a pass over them
)
MOST_STEPS, SETTLED = 40, 1e-12  # the fit ends after so many steps, or one this small
LEAST_WEIGHT = 1e-8  # on a multiplier whose limit is reached, to keep the system regular
NO_LIMIT = 1e4  # the weight on a multiplier whose sign belongs to a limit that does not exist


def projected_multipliers(point: Point, sizes: Array, touching: Array) -> Array | None:
    """Those of the gradient's projection on the linearized limits; None if that is too large.

    A constraint within `touching` of a limit counts as on it.
    """
    limits, near = point.program.limits.shifted(-point.values), np.pad(touching, (0, len(sizes)))
    room = Limits(
        np.where(limits.lower < -near, limits.lower, 0.0),
        np.where(limits.upper > near, limits.upper, 0.0),
    )
    # The step is as long as the gradient, but no longer than the variables' sizes.
    length = min(max(largest(point.gradient * sizes), TINY), 1.0)
    found = projected_gradient(point, length * sizes, room)
    return None if found is None else found[1]


def projected_gradient(point: Point, lengths: Array, room: Limits) -> tuple[Array, Array] | None:
    """A step downhill of at most these lengths, projected into the room; and its multipliers."""
    rows, size = point.program.jacobian_pattern.shape
    if not rows or size * (size + rows) > MOST_ENTRIES:
        return None
    matrix, gradient = dense(point.jacobian) * lengths, point.gradient * lengths
    reach, slope = np.maximum(np.abs(matrix).max(axis=1), TINY), max(largest(gradient), TINY)
    scales = np.concatenate((reach, lengths))
    limits, identity = Limits(room.lower / scales, room.upper / scales), np.eye(size)
    region = Region(limits, matrix / reach[:, None], Context(0.0))
    if (step := region.minimize(identity, gradient / slope, hessian=identity)) is None:
        return None
    multipliers: Array = step.multipliers * slope / reach
    return (lengths * step.vector, multipliers) if all_finite(multipliers) else None


def least_squares_multipliers(point: Point, sizes: Array, most_steps: int = MOST_STEPS) -> Array:
    """Those that make the complementarity products least, for a model of any size."""
    return _Fit(point, sizes).minimize(most_steps) if len(point.constraints) else np.zeros(0)


class _Fit:
    """Least squares on the complementarity products, with z = gradient - J'y.

    Each of y and z is weighted by the slack of the limit that its sign points to. So the sum is
    convex and piecewise quadratic, zero exactly at KKT multipliers, and needs no guess of the
    active set, which the points of interior methods would not allow. Newton's method on the
    pieces minimizes it with one sparse factorization a step.
    """

    def __init__(self, point: Point, sizes: Array) -> None:
        program, pattern = point.program, point.program.jacobian_pattern
        entries = point.jacobian_values * sizes[pattern.columns]
        reach = pattern.row_maxima(np.abs(entries))
        self._reach = np.where(reach > 0, reach, 1.0)
        self._entries = entries / self._reach[pattern.rows]
        self._jacobian, self._gradient = pattern.matrix(self._entries), point.gradient * sizes
        limits, rows = program.limits, program.constraint_count
        slacks = np.array([point.values - limits.lower, limits.upper - point.values])
        of_rows = np.minimum(slacks[:, :rows] / self._reach, NO_LIMIT)
        weights = np.hstack((np.minimum(slacks[:, rows:] / sizes, 1.0), of_rows))
        self._weights = np.maximum(weights, LEAST_WEIGHT) ** 2
        self._system = KktSystem(Pattern.empty(len(sizes)), pattern)

    def minimize(self, most_steps: int) -> Array:
        y, size = np.zeros(len(self._reach)), len(self._gradient)
        weights = self._weights.min(axis=0)
        for steps in range(most_steps):
            self._system.factorize(np.zeros(0), self._entries, 1 / weights[:size], weights[size:])
            residual = self._gradient - y @ self._jacobian
            solution = self._system.solve(np.concatenate((residual, weights[size:] * y)))
            if solution is None:
                break
            step = solution[size:] * (self._step_length(y, solution[size:]) if steps else 1.0)
            y = y + step
            weights = self._weights_at(self._duals(y))
            if largest(step) <= SETTLED * largest(y):
                break
        return np.asarray(y / self._reach)

    def _duals(self, y: Array) -> Array:
        duals: Array = np.concatenate((self._gradient - y @ self._jacobian, y))
        return duals

    def _weights_at(self, duals: Array) -> Array:
        weights: Array = np.where(duals > 0, *self._weights)
        return weights

    def _step_length(self, y: Array, step: Array) -> float:
        """Bisection on the slope, ending just past the minimum, where the next piece begins."""
        duals, change = self._duals(y), np.concatenate((-(step @ self._jacobian), step))

        def slope(length: float) -> float:
            moved = duals + length * change
            return float(change @ (self._weights_at(moved) * moved))

        short, long = 0.0, 1.0
        for _ in range(MOST_STEPS if slope(1.0) > 0 else 0):
            middle = (short + long) / 2
            short, long = (short, middle) if slope(middle) > 0 else (middle, long)
        return long
