"""Minimize the violation, |c(x) - s|^2 / 2, over x and slacks s strictly inside their bounds.

This is a barrier method with Levenberg-Marquardt damping. Its Newton system is the interior point
method's own, with no objective, y = s - c(x), and rows that give way by one unit for each of y.
"""

from collections.abc import Generator
from math import sqrt

import numpy as np

from nlpsolve.linalg.arrays import EPSILON, Pattern, largest
from nlpsolve.methods.ipm.interior import Direction, Layout, State, first_state, step_to_boundary
from nlpsolve.methods.ipm.newton import NewtonSystem
from nlpsolve.program import Point, Program
from nlpsolve.tune import T

STATIONARY = 1e-8
"""The violation's slope, relative to the violation, at which it counts as minimized."""


def least_violation(program: Program, point: Point) -> Generator[Point, None, bool]:
    """Points of falling violation. Returns True at a local minimum of it, False on a stall."""
    layout = Layout(program)
    push = min(1e-2, 1e-2 * largest(program.violations(point.constraints)))
    states = Restoration(layout).states(first_state(layout, point, push), np.inf)
    while True:
        try:
            yield next(states).point
        except StopIteration as stop:
            return bool(stop.value)


class Restoration:
    def __init__(self, layout: Layout) -> None:
        self.layout, self.program = layout, layout.program
        nothing, size = np.zeros(0, dtype=np.intp), layout.variables
        pattern = self.program.hessian_pattern
        self.pattern = Pattern(nothing, nothing, (size, size)) if pattern is None else pattern
        self.system = NewtonSystem(layout, self.pattern)
        self.damping = 1e-4

    def states(self, state: State, mu: float) -> Generator[State, None, bool]:
        """`mu` is the most that the barrier may weigh at first."""
        square = float(state.residual @ state.residual)
        self.mu = min(mu, T("rmu", 0.1) * square / max(len(state.z), 1))
        state = state.with_duals(-state.residual, self.mu / state.gaps)
        is_slow, failures = False, 0
        while failures < 3 and state.violation > 0:
            before, square = square, float(state.residual @ state.residual)
            slope, gap = self._slope(state), len(state.z) * state.mean_gap
            if slope <= STATIONARY * sqrt(square) and gap <= STATIONARY * square:
                return True
            if failures or slope * sqrt(square) <= 10 * max(gap, self.mu) or gap > 0.5 * square:
                self.mu = max(0.1 * min(self.mu, square / max(len(state.z), 1)), 1e-12 * square / max(len(state.z), 1))
            # Gauss-Newton is the quicker towards a zero; elsewhere curvature matters.
            if (onward := self._step(state, is_slow != (failures == 1))) is None:
                failures += 1
                self.damping *= 100
                continue
            state, failures = onward, 0
            is_slow = float(state.residual @ state.residual) > 0.8 * square and square > 0.8 * before
            yield state
        return state.violation > 0 and self._slope(state) <= 1e3 * STATIONARY * sqrt(square)

    def _gradient(self, state: State) -> np.ndarray:
        return np.concatenate((-(state.y @ state.point.jacobian), state.y[self.layout.slack_rows]))

    def _slope(self, state: State) -> float:
        return largest(self._gradient(state) - self.layout.gather(self.layout.signs * state.z))

    def _value(self, state: State) -> float:
        value = float(state.residual @ state.residual) / 2 + self.mu * state.barrier_term
        return value if state.point.is_finite else np.inf

    def _step(self, state: State, uses_curvature: bool) -> State | None:
        hessian = np.zeros(len(self.pattern))
        if uses_curvature and len(hessian):
            hessian = np.nan_to_num(self.program.hessian_values(state.point, state.y, 0.0), posinf=0, neginf=0)
        shift = self.damping * min(1.0, float(np.linalg.norm(state.residual)))
        if not self.system.factorize_convex(state, hessian, self.mu, shift, 1.0):
            return None
        gradient = self._gradient(state) + self.mu * self.layout.tilt
        direction = self.system.solve(gradient, np.zeros(len(state.y)), self.mu)
        return None if direction is None else self._search(state, direction)

    def _search(self, state: State, direction: Direction) -> State | None:
        value = self._value(state)
        slope = float(self._gradient(state) @ direction.unknowns) + self.mu * state.barrier_slope(direction)
        length = step_to_boundary(state.gaps, direction.gaps, 0.995)
        for attempt in range(25):
            trial = state.moved(direction, length)
            if (trial.unknowns == state.unknowns).all():
                break
            wanted = value + 1e-4 * length * min(slope, 0.0) + 10 * EPSILON * abs(value)
            if self._value(trial) <= wanted and trial.point.is_differentiable:
                self.damping = min(max(self.damping * (4.0**attempt if attempt else 0.1), 1e-16), 1e8)
                z = state.z + step_to_boundary(state.z, direction.z, 0.995) * direction.z
                trial = trial.with_duals(-trial.residual, z)
                return trial.with_duals(trial.y, trial.near_central(self.mu))
            length *= 0.3
        return None
