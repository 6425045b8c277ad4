"""Minimize the violation, |c(x) - s|^2 / 2, over x and slacks s strictly inside their bounds.

This is a barrier method with Levenberg-Marquardt damping. Its Newton system is the interior point
method's own, with no objective, y = s - c(x), and rows that give way by one unit for each of y.
"""

from collections.abc import Generator
from math import sqrt

import numpy as np

from nlpsolve.core.program import Point
from nlpsolve.linalg.arrays import EPSILON, Array, Pattern, finite_part, largest
from nlpsolve.methods.ipm.inertia import InertiaCorrection
from nlpsolve.methods.ipm.interior import Direction, Layout, State, step_to_boundary
from nlpsolve.methods.ipm.newton import NewtonSystem
from nlpsolve.methods.ipm.starting import first_state

STATIONARY = 1e-8
"""The violation's slope, relative to the violation, at which it counts as minimized."""
FRACTION = 0.995
MOST_TRIALS, MOST_FAILURES = 25, 3


def least_violation(point: Point) -> Generator[State, None, bool]:
    """States of falling violation. Returns True at a local minimum of it, False on a stall."""
    layout = Layout(point.program)
    push = 1e-2 * min(1.0, largest(point.violations))
    return Restoration(layout).states(first_state(layout, point, push), np.inf)


class Restoration:
    def __init__(self, layout: Layout) -> None:
        self.layout, self.program = layout, layout.program
        pattern = self.program.hessian_pattern
        self.pattern = Pattern.empty(layout.variables) if pattern is None else pattern
        self.system = NewtonSystem(layout, self.pattern)
        self.inertia = InertiaCorrection(self.system)
        self.bound_count = max(len(layout.bounded), 1)
        self.damping = 1e-4

    def states(self, state: State, mu: float) -> Generator[State, None, bool]:
        """`mu` is the most that the barrier may weigh at first."""
        self.mu = min(mu, 0.1 * _square(state) / self.bound_count)
        state = state.with_duals(-state.residual, self.mu / state.gaps)
        slow_steps = failures = 0
        while failures < MOST_FAILURES and _square(state) > 0:
            if self._is_minimal(state, STATIONARY):
                return True
            self._adapt_mu(state, is_forced=failures > 0)
            # Gauss-Newton is the quicker towards a zero; elsewhere curvature matters.
            uses_curvature = (slow_steps >= 2) != (failures == 1)
            if (onward := self._step(state, uses_curvature)) is None:
                failures, self.damping = failures + 1, 100 * self.damping
                continue
            slow_steps = slow_steps + 1 if _square(onward) > 0.8 * _square(state) else 0
            state, failures = onward, 0
            yield state
        return _square(state) > 0 and self._is_minimal(state, 1e3 * STATIONARY)

    def _is_minimal(self, state: State, tolerance: float) -> bool:
        square, gap = _square(state), self.bound_count * state.mean_gap
        return self._slope(state) <= tolerance * sqrt(square) and gap <= tolerance * square

    def _adapt_mu(self, state: State, is_forced: bool) -> None:
        """Lower mu once its problem is solved, or the barrier rivals the violation."""
        square, gap = _square(state), self.bound_count * state.mean_gap
        is_solved = self._slope(state) * sqrt(square) <= 10 * max(gap, self.mu)
        if is_forced or is_solved or gap > 0.5 * square:
            share = square / self.bound_count
            self.mu = max(0.1 * min(self.mu, share), 1e-12 * share)

    def _gradient(self, state: State) -> Array:
        return np.concatenate((-(state.y @ state.point.jacobian), state.y[self.layout.slack_rows]))

    def _slope(self, state: State) -> float:
        return largest(self._gradient(state) - self.layout.gather(self.layout.signs * state.z))

    def _value(self, state: State) -> float:
        value = _square(state) / 2 + self.mu * state.barrier_term
        return value if state.point.is_finite else np.inf

    def _step(self, state: State, uses_curvature: bool) -> State | None:
        hessian = np.zeros(len(self.pattern))
        if uses_curvature and len(hessian):
            hessian = self.program.hessian_values(state.point, state.y, 0.0)
            hessian = finite_part(hessian)
        shift = self.damping * min(1.0, sqrt(_square(state)))
        if not self.inertia.factorize(state, hessian, self.mu, shift, softness=1.0):
            return None
        gradient = self._gradient(state) + self.mu * self.layout.tilt
        direction = self.system.solve(gradient, np.zeros(len(state.y)), self.mu)
        return None if direction is None else self._search(state, direction)

    def _search(self, state: State, direction: Direction) -> State | None:
        """Armijo's rule. Each cut raises the damping, and a whole step lowers it."""
        value, slope = self._value(state), float(self._gradient(state) @ direction.unknowns)
        slope = min(slope + self.mu * state.barrier_slope(direction), 0.0)
        length = step_to_boundary(state.gaps, direction.gaps, FRACTION)
        for cuts in range(MOST_TRIALS):
            trial = state.moved(direction, length)
            if (trial.unknowns == state.unknowns).all():
                break
            wanted = value + 1e-4 * length * slope + 10 * EPSILON * abs(value)
            if self._value(trial) <= wanted and trial.point.is_differentiable:
                self.damping = min(max(self.damping * (4.0**cuts if cuts else 0.1), 1e-16), 1e8)
                z = state.z + step_to_boundary(state.z, direction.z, FRACTION) * direction.z
                return trial.with_duals(-trial.residual, z).near_central(self.mu)
            length *= 0.3
        return None


def _square(state: State) -> float:
    return float(state.residual @ state.residual)
