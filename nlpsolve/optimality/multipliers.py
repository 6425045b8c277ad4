"""Multipliers from a point alone, for a model of any size."""

import numpy as np

from nlpsolve.core.program import Point, Program
from nlpsolve.linalg.arrays import Array, Pattern, largest
from nlpsolve.linalg.saddle_point import KktSystem
from nlpsolve.optimality.active_set import ActiveSet, variable_sizes
from nlpsolve.optimality.residuals import KktCheck, Measured

_MOST_STEPS = 40
_LEAST_WEIGHT = 1e-8
_NO_LIMIT = 1e4
"""The weight on a multiplier whose sign belongs to a limit that does not exist."""


def check_for(program: Program, point: Point, tolerance: float) -> KktCheck:
    """The shared check, with its units taken from the model's start, as in a solve."""
    start = program.evaluate(program.clip(program.start))
    return KktCheck(program, start if start.is_differentiable else point, tolerance)


def refit(check: KktCheck, point: Point) -> Measured:
    """The point with the multipliers that suit it best."""
    multipliers = np.zeros(check.program.constraint_count)
    if len(multipliers):
        multipliers = _Fit(point).minimize()
    return check.measure_closely(point, multipliers)


def with_second_derivatives(check: KktCheck, measured: Measured) -> ActiveSet:
    """The active set, in the lifted program if the model's own Hessian is too dense to form."""
    program = check.program
    if program.hessian_pattern is None and (lifted := program.lifted()):
        point = lifted.evaluate(program.lift(measured.point.x))
        check = check_for(lifted, point, check.tolerance)
        measured = refit(check, point)
    return ActiveSet(check, measured)


class _Fit:
    """Least squares on the complementarity products, with z = gradient - J'y.

    Each of y and z is weighted by the slack of the limit that its sign points to. So the sum is
    convex and piecewise quadratic, zero exactly at KKT multipliers, and needs no guess of the
    active set, which the points of interior methods would not allow. Newton's method on the
    pieces minimizes it with one sparse factorization a step.
    """

    def __init__(self, point: Point) -> None:
        program, pattern = point.program, point.program.jacobian_pattern
        sizes = variable_sizes(point)
        entries = point.jacobian_values * sizes[pattern.columns]
        reach = pattern.row_maxima(np.abs(entries))
        self._reach = np.where(reach > 0, reach, 1.0)
        self._entries = entries / self._reach[pattern.rows]
        self._jacobian, self._gradient = pattern.matrix(self._entries), point.gradient * sizes
        values = point.constraints
        row_slacks = np.array(
            [values - program.constraint_lower, program.constraint_upper - values]
        )
        bound_slacks = np.array([point.x - program.lower, program.upper - point.x])
        weights = np.hstack(
            (np.minimum(bound_slacks / sizes, 1.0), np.minimum(row_slacks / self._reach, _NO_LIMIT))
        )
        self._weights = np.maximum(weights, _LEAST_WEIGHT) ** 2
        self._system = KktSystem(Pattern.empty(len(sizes)), pattern)

    def minimize(self) -> Array:
        y, size = np.zeros(len(self._reach)), len(self._gradient)
        weights = self._weights.min(axis=0)
        for steps in range(_MOST_STEPS):
            self._system.factorize(np.zeros(0), self._entries, 1 / weights[:size], weights[size:])
            residual = self._gradient - y @ self._jacobian
            solution = self._system.solve(np.concatenate((residual, weights[size:] * y)))
            if solution is None:
                break
            step = solution[size:] * (self._step_length(y, solution[size:]) if steps else 1.0)
            y = y + step
            weights = self._weights_at(self._duals(y))
            if largest(step) <= 1e-12 * largest(y):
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
        for _ in range(40 if slope(1.0) > 0 else 0):
            middle = (short + long) / 2
            short, long = (short, middle) if slope(middle) > 0 else (middle, long)
        return long
