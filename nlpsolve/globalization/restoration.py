"""Minimize the violation, |c(x) - s|^2 / 2, over x and slacks s strictly inside their bounds.

This is a barrier method with Levenberg-Marquardt damping, for models of any size. Its Newton
system is the interior point method's own, with no objective, y = s - c(x) and an elasticity of 1.
Damped steps crawl where the equations are ill conditioned. A watchdog then tries Newton's own, and
they are kept for as long as they succeed, which makes the convergence quadratic.
"""

from collections.abc import Generator
from math import inf, sqrt

import numpy as np

from nlpsolve.core.program import Point
from nlpsolve.globalization.barrier_rules import SOLVED_WITHIN
from nlpsolve.globalization.line_search import ARMIJO, SUM_ROUNDING, backtrack
from nlpsolve.globalization.watchdog import Watchdog
from nlpsolve.linalg.arrays import Array, Pattern, finite_part, largest
from nlpsolve.linalg.saddle_point import Inertia
from nlpsolve.subproblems.newton_system import DEPENDENCE, InertiaCorrection, NewtonSystem
from nlpsolve.subproblems.primal_dual import Direction, Layout, State, step_to_boundary

STATIONARY = 1e-8  # the violation's slope, relative to the violation, at its minimum
NEARLY_STATIONARY = 1e-5  # the same, where no step can be found any more
PUSH = 1e-2  # off the bounds, times the violation
FRACTION = 0.995  # of a gap or a multiplier that one step may use up
MU_FALL, LEAST_MU = 0.1, 1e-12  # the second is a share of the squared violation
SLOW_FALL = 0.8  # a step that leaves more of the squared violation is slow
NEWTON_WEIGHT = 1e-8  # on the length of a shortest step; so small, A's condition is not squared
FOLLOWING_STEPS = 3  # undamped steps in which one landing must lead to the next
CUT, MOST_FAILURES = 0.3, 3
FIRST_DAMPING, LEAST_DAMPING, MOST_DAMPING = 1e-4, 1e-16, 1e8
WHOLE_STEP_FACTOR, CUT_FACTOR, FAILURE_FACTOR = 0.1, 4.0, 100  # on the damping, after each


def least_violation(point: Point) -> Generator[State, None, bool]:
    """States of falling violation. Returns True at a local minimum of it, False on a stall."""
    layout = Layout(point.program)
    push = PUSH * min(1.0, largest(point.violations))
    return Restoration(layout).states(layout.interior(point, push), inf)


class Restoration:
    def __init__(self, layout: Layout) -> None:
        self.layout, self.program = layout, layout.program
        pattern = self.program.hessian_pattern
        self.pattern = Pattern.empty(layout.variables) if pattern is None else pattern
        self.system = NewtonSystem(layout, self.pattern)
        self.inertia = InertiaCorrection(self.system)
        self.bound_count = max(len(layout.bounded), 1)
        self.damping = FIRST_DAMPING

    def states(self, state: State, mu: float) -> Generator[State, None, bool]:
        """`mu` is the most that the barrier may weigh at first."""
        self.mu = min(mu, MU_FALL * _square(state) / self.bound_count)
        state = state.with_duals(-state.residual, self.mu / state.gaps)
        slow_steps = failures = 0
        watchdog = Watchdog(self._newton_step, _length, lambda state: state.point.x)
        while failures < MOST_FAILURES and _square(state) > 0:
            if self._is_minimal(state, STATIONARY):
                return True
            self._adapt_mu(state, is_forced=failures > 0)
            # Gauss-Newton is the quicker towards a zero; elsewhere curvature matters.
            uses_curvature = (slow_steps >= 2) != (failures == 1)
            if (onward := self._step(state, uses_curvature)) is None:
                failures, self.damping = failures + 1, FAILURE_FACTOR * self.damping
                continue
            slow_steps = slow_steps + 1 if _square(onward) > SLOW_FALL * _square(state) else 0
            yield onward
            landing, state, failures = watchdog.beyond(onward, _length(state)), onward, 0
            while landing is not state:
                self.mu = min(self.mu, MU_FALL * _square(landing) / self.bound_count)
                state, slow_steps = landing.with_duals(-landing.residual, self.mu / landing.gaps), 0
                yield state
                landing = watchdog.landing(state, FOLLOWING_STEPS) or state
        return _square(state) > 0 and self._is_minimal(state, NEARLY_STATIONARY)

    def _is_minimal(self, state: State, tolerance: float) -> bool:
        square, gap = _square(state), self.bound_count * state.mean_gap
        return self._slope(state) <= tolerance * sqrt(square) and gap <= tolerance * square

    def _adapt_mu(self, state: State, is_forced: bool) -> None:
        """Lower mu once its problem is solved, or the barrier rivals the violation."""
        square, gap = _square(state), self.bound_count * state.mean_gap
        is_solved = self._slope(state) * sqrt(square) <= SOLVED_WITHIN * max(gap, self.mu)
        if is_forced or is_solved or gap > square / 2:
            share = square / self.bound_count
            self.mu = max(MU_FALL * min(self.mu, share), LEAST_MU * share)

    def _gradient(self, state: State) -> Array:
        return np.concatenate((-(state.y @ state.point.jacobian), state.y[self.layout.slack_rows]))

    def _slope(self, state: State) -> float:
        return largest(self._gradient(state) - self.layout.gather(self.layout.signs * state.z))

    def _value(self, state: State) -> float:
        return _square(state) / 2 + self.mu * state.barrier_term if state.point.is_finite else inf

    def _step(self, state: State, uses_curvature: bool) -> State | None:
        hessian = np.zeros(len(self.pattern))
        if uses_curvature and len(hessian):
            hessian = finite_part(self.program.hessian_values(state.point, state.y, 0.0))
        shift = self.damping * min(1.0, sqrt(_square(state)))
        if not self.inertia.factorize(state, hessian, self.mu, shift, elasticity=1.0):
            return None
        gradient = self._gradient(state) + self.mu * self.layout.damping_gradient
        direction = self.system.solve(gradient, np.zeros(len(state.y)), self.mu)
        return None if direction is None else self._search(state, direction)

    def _newton_step(self, state: State) -> State | None:
        """The shortest step to the linearized constraints, where one near a bound counts more."""
        weighted = state.with_duals(state.y, NEWTON_WEIGHT / state.gaps)
        is_regular = any(
            self.system.factorize(weighted, 0.0, NEWTON_WEIGHT, elasticity) is Inertia.CORRECT
            for elasticity in (0.0, DEPENDENCE * NEWTON_WEIGHT)  # The second is for dependent rows.
        )
        nothing = np.zeros(self.layout.size)
        if not (is_regular and (direction := self.system.solve(nothing, state.residual, 0.0))):
            return None
        trial = state.projected(direction, FRACTION)
        return trial if trial.point.is_differentiable else None

    def _search(self, state: State, direction: Direction) -> State | None:
        """Armijo's rule. Each cut raises the damping, and a whole step lowers it."""
        value, slope = self._value(state), float(self._gradient(state) @ direction.unknowns)
        slope, factor = min(slope + self.mu * state.barrier_slope(direction), 0.0), 1.0

        def attempt(length: float, is_first: bool) -> State | float:
            nonlocal factor
            trial = state.moved(direction, length)
            if (trial.unknowns == state.unknowns).all():
                return 0.0
            wanted = value + ARMIJO * length * slope + SUM_ROUNDING * abs(value)
            if not (self._value(trial) <= wanted and trial.point.is_differentiable):
                factor *= CUT_FACTOR
                return CUT
            damping = self.damping * (WHOLE_STEP_FACTOR if is_first else factor)
            self.damping = min(max(damping, LEAST_DAMPING), MOST_DAMPING)
            z = state.z + step_to_boundary(state.z, direction.z, FRACTION) * direction.z
            return trial.with_duals(-trial.residual, z).near_central(self.mu)

        return backtrack(attempt, step_to_boundary(state.gaps, direction.gaps, FRACTION))


def _square(state: State) -> float:
    return float(state.residual @ state.residual)


def _length(state: State) -> float:
    return sqrt(_square(state))
