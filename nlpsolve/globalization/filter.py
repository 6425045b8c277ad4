"""The filter line search of Wächter and Biegler. Equation numbers and constants are theirs.

A trial passes if it lowers the violation theta or the barrier function phi enough, and is not
dominated by a pair in the filter.
"""

import numpy as np

from nlpsolve.globalization.line_search import (
    BLIND_CUT,
    LONGEST_CUT,
    SUM_ROUNDING,
    VALUE_ROUNDING,
    backtrack,
)
from nlpsolve.linalg.arrays import Array, largest
from nlpsolve.subproblems.newton_system import NewtonSystem
from nlpsolve.subproblems.primal_dual import Direction, PrimalStep, State, step_to_boundary

VIOLATION_MARGIN, BARRIER_MARGIN, ARMIJO = 1e-5, 1e-8, 1e-8  # in (18) and (20)
VIOLATION_POWER, BARRIER_POWER = 1.1, 2.3  # in the switching condition (19)
VIOLATION_RANGE = 1e4  # theta_min and theta_max lie this factor from the first violation
LENGTH_MARGIN = 0.05  # in (23)
MOST_CORRECTIONS, CORRECTION_FALL = 4, 0.99
LARGEST_RISE, LEAST_HEIGHT = 1e5, 10.0  # phi may rise by this factor, as in Ipopt
HALVINGS = 4  # after so many the cuts deepen, since the step is plainly far too long
BLUR = 10 * VALUE_ROUNDING  # a slope below this share of phi cannot be seen in its values


class FilterSearch:
    def __init__(self, system: NewtonSystem, first: State) -> None:
        self.system, size = system, max(1.0, first.violation)
        self.small_violation = size / VIOLATION_RANGE
        self.largest_violation = size * VIOLATION_RANGE
        self.entries: list[tuple[float, float]] = []
        self.mu = np.nan

    def set_mu(self, mu: float) -> None:
        """A new mu makes a new barrier function, so the filter starts again."""
        if mu != self.mu:
            self.mu, self.entries = mu, []

    def along(
        self, direction: Direction, products: Array | float, fraction: float
    ) -> PrimalStep | None:
        """Search from the system's state. The direction aims gaps * z at `products`."""
        state = self.system.state
        self._measure_from(state, direction)
        longest = step_to_boundary(state.gaps, direction.gaps, fraction)
        is_tiny = largest(direction.unknowns / (1 + np.abs(state.unknowns))) < SUM_ROUNDING

        def attempt(length: float, is_first: bool) -> PrimalStep | float:
            trial = state.moved(direction, length)
            if (is_tiny and trial.point.is_differentiable) or self._accepts(trial, length):
                return PrimalStep(trial, direction, length, "tiny" if is_tiny else "")
            needs_correction = is_first and 0 < self.violation(trial) >= self.theta
            if needs_correction and (found := self._correct(trial, length, products, fraction)):
                return found
            return LONGEST_CUT if length > longest * LONGEST_CUT**HALVINGS else BLIND_CUT

        return backtrack(attempt, longest, self._shortest_length())

    def violation(self, state: State) -> float:
        return float(np.abs(state.excess(self.mu)).sum())

    def barrier_value(self, state: State) -> float:
        return state.point.objective + self.mu * state.barrier_term

    def admits(self, theta: float, phi: float) -> bool:
        is_dominated = any(theta > entry[0] and phi > entry[1] for entry in self.entries)
        return theta <= self.largest_violation and not is_dominated

    def _measure_from(self, state: State, direction: Direction) -> None:
        """Make this state, with its slope along the direction, what trials are compared with."""
        self.theta, self.phi = self.violation(state), self.barrier_value(state)
        self.slope = state.slope(direction, self.mu)
        terms = float(np.abs(state.point.gradient) @ np.abs(state.point.x))
        self.noise = SUM_ROUNDING * (abs(self.phi) + terms)
        if abs(self.slope) < BLUR * abs(self.phi):
            self.noise = max(self.noise, BLUR * abs(self.phi))

    def _accepts(self, trial: State, length: float) -> bool:
        if not trial.point.is_finite:
            return False
        theta, phi = self.violation(trial), self.barrier_value(trial) - self.noise
        allowed_rise = LARGEST_RISE * max(LEAST_HEIGHT, abs(self.phi))
        if not self.admits(theta, phi) or phi - self.phi > allowed_rise:
            return False
        has_strayed = theta > max(self.theta, self.small_violation)
        if has_strayed and self._owes_gain_to_violation(trial, phi):
            return False
        promises_descent = self.slope < 0 and length > self._switching_length()  # (19)
        descends = promises_descent and phi <= self.phi + ARMIJO * length * self.slope  # (20)
        corner = (1 - VIOLATION_MARGIN) * self.theta, self.phi - BARRIER_MARGIN * self.theta
        if promises_descent and self.theta <= self.small_violation:
            is_enough = descends
        else:
            is_enough = theta < corner[0] or phi <= corner[1]  # (18)
        if not (is_enough and trial.point.is_differentiable):
            return False
        if not descends:
            self.entries.append(corner)  # (22)
        return True

    def _owes_gain_to_violation(self, trial: State, phi: float) -> bool:
        """Whether the Lagrangian has risen. The filter alone would let such a step lead far off."""
        state = self.system.state
        return bool(phi - self.phi > state.y @ (trial.residual - state.residual))

    def _switching_length(self) -> float:
        return float(np.power(self.theta, VIOLATION_POWER) / np.power(-self.slope, BARRIER_POWER))

    def _shortest_length(self) -> float:
        """(23): below this length no trial can pass, by the linear models."""
        length = VIOLATION_MARGIN
        if self.slope < 0:
            length = min(length, BARRIER_MARGIN * self.theta / -self.slope)
            if self.theta <= self.small_violation:
                length = min(length, self._switching_length())
        return LENGTH_MARGIN * length

    def _correct(
        self, trial: State, length: float, products: Array | float, fraction: float
    ) -> PrimalStep | None:
        """Second-order corrections, (26) and (27), while each lowers the violation."""
        state = self.system.state
        gradient = state.gradient + self.mu * state.layout.damping_gradient
        residual, corrected_length = state.excess(self.mu), length
        for _ in range(MOST_CORRECTIONS):
            if not trial.point.is_finite:
                break
            residual = corrected_length * residual + trial.excess(self.mu)
            if (direction := self.system.solve(gradient, residual, products)) is None:
                break
            corrected_length = step_to_boundary(state.gaps, direction.gaps, fraction)
            violation, trial = trial.violation, state.moved(direction, corrected_length)
            if self._accepts(trial, length):
                return PrimalStep(trial, direction, corrected_length, "soc")
            if not trial.violation < CORRECTION_FALL * violation:
                break
        return None
