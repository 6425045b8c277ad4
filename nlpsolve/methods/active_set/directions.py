"""What sets the three methods apart: the matrix K and the gradient that go into the basic step.

Each offers a family of steps from a point, with a length as the parameter of step control.
"""

from collections import deque
from math import inf

import numpy as np

from nlpsolve.core.program import Program
from nlpsolve.linalg.arrays import Array, norm
from nlpsolve.linalg.convexify import convex_inverse_factor
from nlpsolve.methods.active_set.basic_step import BasicStep, Step
from nlpsolve.methods.active_set.options import (
    ActiveSetOptions,
    HessianGradientOptions,
    NewtonOptions,
)
from nlpsolve.methods.descent.search import Trial
from nlpsolve.methods.descent.second_derivatives import HessianSource, hessian_product

_LONGEST = 1e30


class GradientSteps:
    """K = ca I (3.7.2). The length is 1 / ca."""

    def __init__(self, options: ActiveSetOptions) -> None:
        self.options = options
        self.length = 1 / options.ca if options.ca else 0.0
        """The length to try first; zero until it is known."""
        self._short_lengths: deque[float] = deque(maxlen=3)

    def start_at(self, basic: BasicStep, multipliers: Array | None) -> None:
        """`multipliers` are those of the previous step, or None if there is no estimate."""
        self.basic = basic
        self.length = _moderate(self.length or self._first_length())

    def step(self, length: float) -> Step | None:
        return self.basic.with_identity(self.basic.point.gradient, 1 / length)

    def parameter(self, length: float) -> float:
        """The step control's value for the log."""
        return 1 / length

    def measure(self, step: Step, length: float) -> float:
        """The least length that gives this step. If it is below `length`, none gives more."""
        return length

    def corrected(self, step: Step, change: Array, length: float) -> Array:
        """The multipliers after a correction that was solved with K = I."""
        return step.multipliers + change / length

    def accept(self, trial: Trial) -> None:
        """The chapter carries ca over to the next iteration."""
        if self.options.step_control != "fixed":
            length = self._natural_length(trial) if self.options.interpolation else trial.length
            self.length = _moderate(length)

    def _natural_length(self, trial: Trial) -> float:
        """Barzilai and Borwein's long step, or a recent short one where the two disagree."""
        step = trial.tangent
        change = (trial.gradient_at(trial.point) - trial.gradient_at(self.basic.point)) * (
            step != 0
        )
        if not (curvature := step @ change) > 0:
            return 2 * trial.length
        long, short = (step @ step) / curvature, curvature / (change @ change)
        self._short_lengths.append(short)
        return float(
            min(long if short >= long / 2 else min(self._short_lengths), 1e3 * trial.length)
        )

    def _first_length(self) -> float:
        """(3.3.9) from a rate of decrease, or (3.3.7) from a step length."""
        point, rate = self.basic.point, self.options.decrease_rate
        unit = self.basic.with_identity(point.gradient, 1.0)
        if unit is None or not 0 < norm(unit.vector) < inf:
            return 1.0
        slope = float(point.gradient @ unit.vector)
        if rate and point.objective and slope < 0:
            return rate * abs(point.objective) / -slope
        return self.options.step_length / norm(unit.vector)


class HessianGradientSteps(GradientSteps):
    """K = ca I, with the gradient plus the Hessian times the previous step (3.5.8, 3.8.3)."""

    options: HessianGradientOptions
    _previous: Array | None = None

    def start_at(self, basic: BasicStep, multipliers: Array | None) -> None:
        super().start_at(basic, multipliers)
        previous, self._product = self._previous, np.zeros(len(basic.point.x))
        if previous is None and (first := super().step(self.length)):
            previous, multipliers = first.vector, first.multipliers
        if previous is not None and multipliers is not None:
            is_exact = self.options.hessian == "exact"
            self._product = hessian_product(basic.point, multipliers, previous, is_exact=is_exact)

    def step(self, length: float) -> Step | None:
        gradient = self.basic.point.gradient
        full = self.basic.with_identity(gradient + self._product, 1 / length)
        if not self.options.damping or full is None or (plain := super().step(length)) is None:
            return full
        # The published step need not go downhill. One this near to the gradient step does.
        allowed, departure = norm(plain.vector) / 2, norm(full.vector - plain.vector)
        if departure <= allowed:
            return full
        return self.basic.with_identity(gradient + allowed / departure * self._product, 1 / length)

    def accept(self, trial: Trial) -> None:
        super().accept(trial)
        self._previous = trial.point.x - self.basic.point.x


class NewtonSteps:
    """K is the Lagrangian's Hessian (3.8.4), made positive definite.

    The length limits the step along the constraints: K is shifted by a multiple of the identity
    until the step fits, so short steps turn towards the gradient.
    """

    def __init__(self, program: Program, options: NewtonOptions) -> None:
        self.options, self.hessians = options, HessianSource(program, options.hessian)
        self.length = 0.0

    def start_at(self, basic: BasicStep, multipliers: Array | None) -> None:
        self.basic, point = basic, basic.point
        if multipliers is None:
            multipliers = _estimate_multipliers(basic)
        self.hessian = self.hessians.at(point, multipliers)
        reach = 1e6 if self.options.step_control == "fixed" else 1.0
        self.length = self._shortest = self.length or reach * max(1.0, norm(point.x))

    def step(self, length: float) -> Step | None:
        basic, gradient = self.basic, self.basic.point.gradient
        self._shortest = min(self._shortest, length)
        normals = basic.region.normals(basic.active)
        solution = basic.solve(
            gradient, convex_inverse_factor(self.hessian, normals, gradient, length)
        )
        if not solution.is_feasible:
            return None
        return Step(solution.step, solution.multipliers, solution.active)

    def parameter(self, length: float) -> float:
        return length

    def measure(self, step: Step, length: float) -> float:
        return length if norm(step.vector) > 0.9 * length else norm(step.vector)

    def corrected(self, step: Step, change: Array, length: float) -> Array:
        return step.multipliers

    def accept(self, trial: Trial) -> None:
        if self.options.step_control == "fixed":
            return
        if self._shortest < self.length:
            self.length = trial.length
        if trial.change < 0.25 * trial.slope:
            self.length = _moderate(max(self.length, 2 * trial.length))


def _moderate(length: float) -> float:
    """Keep a length, and its inverse, far from overflow."""
    return min(max(length, 1 / _LONGEST), _LONGEST)


def _estimate_multipliers(basic: BasicStep) -> Array:
    """Those of a short gradient step, which are nearly the least-squares ones."""
    gradient = basic.point.gradient
    step = basic.with_identity(gradient, max(10 * norm(gradient), 1e-10))
    return step.multipliers if step else np.zeros(len(basic.point.constraints))
