"""The exact penalty function that judges SQP steps, and its weights."""

import numpy as np

from nlpsolve.core.program import Point, Program
from nlpsolve.linalg.arrays import Array, largest
from nlpsolve.methods.sqp.options import LineSearchOptions
from nlpsolve.methods.sqp.subproblem import Step

MARGIN = 1.5
"""How far above its multiplier a weight is kept."""


class Merit:
    """f plus the weighted sum of the violations, or plus a multiple of the largest."""

    def __init__(self, program: Program, options: LineSearchOptions) -> None:
        self.program = program
        self.is_adaptive, self.is_sum = options.penalty_rule == "adaptive", options.merit == "sum"
        self.weights = np.full(
            program.constraint_count, 0 if self.is_adaptive else options.penalty, float
        )
        self.softness = 0.0

    def __call__(self, point: Point) -> float:
        if not point.is_finite:
            return np.inf
        return point.objective + self._cost(point.violations)

    def prepare(self, point: Point, step: Step) -> float:
        """Make the step a descent direction, and return the change predicted for it."""
        slope = float(point.gradient @ step.direction)
        violations = point.violations
        self.softness = step.softness
        if self.is_adaptive and not step.softness and len(violations):
            self._adapt(step, slope, violations)
        if self.is_sum or self.is_adaptive or step.softness:
            return slope + self._cost(step.remaining) - self._cost(violations)
        # The factorized SQP paper asks for a share of d'Bd, in its step 3.
        return -float(step.direction @ step.product)

    def _adapt(self, step: Step, slope: float, violations: Array) -> None:
        """Powell's rule, by which a weight rises at once and falls by halves."""
        needed = MARGIN * np.abs(step.multipliers)
        needed = needed if self.is_sum else np.full(len(needed), needed.sum())
        self.weights = np.maximum(needed, (self.weights + needed) / 2)
        # A violated row always counts, even where no objective gives it a multiplier.
        self.weights = np.maximum(self.weights, 1e-6 * largest(self.weights) + 1e-12)
        cost = self._cost(violations)
        if cost > 0 and slope > 0.9 * cost:
            self.weights *= min(slope / (0.5 * cost), 1e6)

    def _cost(self, violations: Array) -> float:
        if self.softness:
            # An elastic step is a Gauss-Newton step for this quadratic penalty.
            return float(violations @ violations) / (2 * self.softness)
        return (
            float(self.weights @ violations) if self.is_sum else largest(self.weights * violations)
        )
