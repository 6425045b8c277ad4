"""The filter line search of Wächter and Biegler; equation numbers are their paper's.

A trial passes if it lowers the violation theta or the barrier function phi enough, and is not
dominated by a pair in the filter.
"""

from dataclasses import dataclass

import numpy as np

from nlpsolve.linalg.arrays import EPSILON, Array, largest
from nlpsolve.methods.ipm.interior import Direction, State, step_to_boundary
from nlpsolve.methods.ipm.newton import NewtonSystem

VIOLATION_MARGIN, BARRIER_MARGIN, ARMIJO = 1e-5, 1e-8, 1e-8
VIOLATION_POWER, BARRIER_POWER = 1.1, 2.3
MOST_CORRECTIONS, MOST_TRIALS = 4, 40


@dataclass(frozen=True)
class Found:
    state: State
    direction: Direction
    length: float
    kind: str = ""


class FilterSearch:
    def __init__(self, first: State) -> None:
        size = max(1.0, first.violation)
        self.small_violation, self.largest_violation = 1e-4 * size, 1e4 * size
        self.entries: list[tuple[float, float]] = []
        self.mu = np.nan

    def set_mu(self, mu: float) -> None:
        """A new mu makes a new barrier function, so the filter starts again."""
        if mu != self.mu:
            self.mu, self.entries = mu, []

    def run(
        self, system: NewtonSystem, direction: Direction, products: Array | float, fraction: float
    ) -> Found | None:
        state = system.state
        self.measure_from(state, direction)
        length = step_to_boundary(state.gaps, direction.gaps, fraction)
        is_tiny = largest(direction.unknowns / (1 + np.abs(state.unknowns))) < 10 * EPSILON
        shortest = self._shortest_length()
        for attempt in range(MOST_TRIALS):
            trial = state.moved(direction, length)
            if (is_tiny and trial.point.is_differentiable) or self.accepts(trial, length):
                return Found(trial, direction, length, "tiny" if is_tiny else "")
            needs_correction = not attempt and 0 < self.violation(trial) >= self.theta
            if needs_correction and (
                found := self._correct(system, trial, length, products, fraction)
            ):
                return found
            length *= 0.5 if attempt < 4 else 0.25
            if length < shortest:
                break
        return None

    def measure_from(self, state: State, direction: Direction) -> None:
        """Make this state, with its slope along the direction, what trials are compared with."""
        point = state.point
        self.theta, self.phi = self.violation(state), self.barrier_value(state)
        self.slope = state.slope(direction, self.mu)
        self.noise = (
            10 * EPSILON * (abs(self.phi) + float(np.abs(point.gradient) @ np.abs(point.x)))
        )
        if abs(self.slope) < 1e-10 * abs(self.phi):
            self.noise = max(self.noise, 1e-10 * abs(self.phi))

    def violation(self, state: State) -> float:
        return float(np.abs(state.excess(self.mu)).sum())

    def barrier_value(self, state: State) -> float:
        return state.point.objective + self.mu * state.barrier_term

    def accepts(self, trial: State, length: float) -> bool:
        if not trial.point.is_finite:
            return False
        theta, phi = self.violation(trial), self.barrier_value(trial) - self.noise
        if not self.admits(theta, phi) or phi - self.phi > 1e5 * max(10.0, abs(self.phi)):
            return False
        promises_descent = self.slope < 0 and (
            length * np.power(-self.slope, BARRIER_POWER) > np.power(self.theta, VIOLATION_POWER)
        )  # (19)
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

    def admits(self, theta: float, phi: float) -> bool:
        is_dominated = any(theta > entry[0] and phi > entry[1] for entry in self.entries)
        return theta <= self.largest_violation and not is_dominated

    def _shortest_length(self) -> float:
        """(23): below this length no trial can pass, by the linear models."""
        length = VIOLATION_MARGIN
        if self.slope < 0:
            length = min(length, BARRIER_MARGIN * self.theta / -self.slope)
            if self.theta <= self.small_violation:
                switch = np.power(self.theta, VIOLATION_POWER) / np.power(
                    -self.slope, BARRIER_POWER
                )
                length = min(length, switch)
        return 0.05 * length

    def _correct(
        self,
        system: NewtonSystem,
        trial: State,
        length: float,
        products: Array | float,
        fraction: float,
    ) -> Found | None:
        """Second-order corrections, (26) and (27), while each lowers the violation."""
        state = system.state
        residual, corrected_length = state.excess(self.mu), length
        for _ in range(MOST_CORRECTIONS):
            if not trial.point.is_finite:
                break
            residual, violation = (
                corrected_length * residual + trial.excess(self.mu),
                trial.violation,
            )
            direction = system.solve(
                state.gradient + self.mu * state.layout.tilt, residual, products
            )
            if direction is None:
                break
            corrected_length = step_to_boundary(state.gaps, direction.gaps, fraction)
            trial = state.moved(direction, corrected_length)
            if self.accepts(trial, length):
                return Found(trial, direction, corrected_length, "soc")
            if not trial.violation < 0.99 * violation:
                break
        return None
