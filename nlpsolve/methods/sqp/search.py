"""The line search along an SQP step, with its second-order correction."""

from dataclasses import dataclass

import numpy as np

from nlpsolve.core.program import Point
from nlpsolve.linalg.arrays import EPSILON, Array, largest
from nlpsolve.methods.sqp.acceptance import FullStep, Monotone
from nlpsolve.methods.sqp.merit import Merit
from nlpsolve.methods.sqp.options import LineSearchOptions
from nlpsolve.methods.sqp.subproblem import Step, Subproblem

MOST_TRIALS = 40
MOST_CORRECTIONS = 3


@dataclass(frozen=True, slots=True)
class Accepted:
    point: Point
    length: float
    product: Array
    """B times the step that was taken."""
    kind: str
    quality: float
    """The merit's decrease over the predicted one."""


class LineSearch:
    def __init__(
        self, subproblem: Subproblem, step: Step, merit: Merit, options: LineSearchOptions
    ) -> None:
        self.subproblem, self.step, self.merit, self.options = subproblem, step, merit, options
        point = self.point = subproblem.point
        self.predicted = merit.prepare(point, step)
        self.value = merit(point)
        self.noise = 0.0
        if options.safeguards:
            terms = np.abs(point.gradient)
            if len(merit.weights):
                terms += merit.weights @ np.abs(subproblem.jacobian)
            self.noise = 10 * EPSILON * (abs(self.value) + float(terms @ np.abs(point.x)))

    def run(self, rule: Monotone, length: float) -> Accepted | None:
        """Backtrack from `length` until the merit function falls enough."""
        point, step = self.point, self.step
        for attempt in range(MOST_TRIALS):
            trial = self._trial(length * step.direction)
            if trial is None:
                return None
            value = self.merit(trial)
            is_good = is_taken = self._is_enough(value, length)
            if length == 1 and value < np.inf:
                full = FullStep(point, trial, step, self.merit, self.predicted, is_good)
                is_taken = rule.accepts(full) or self._is_lost_in_rounding(value)
            if is_taken and trial.is_differentiable:
                kind = "soft" if step.softness else "" if is_good else "rise"
                return Accepted(
                    trial, length, length * step.product, kind, self._quality(value, length)
                )
            if not attempt and length == 1 and (corrected := self._correct(trial)):
                return corrected
            length *= self._shrink(value, length)
        return None

    def _trial(self, move: Array) -> Point | None:
        program = self.point.program
        x = program.clip(self.point.x + move)
        return program.evaluate(x) if np.count_nonzero(x != self.point.x) else None

    def _is_enough(self, value: float, length: float) -> bool:
        wanted = self.options.sufficient_decrease * length * min(self.predicted, 0.0)
        return value <= self.value + wanted + self.noise

    def _is_lost_in_rounding(self, value: float) -> bool:
        """Cancellation inside f can exceed any estimate, and hide the last steps' gain."""
        blur = 1e-10 * max(abs(self.value), 1e-2) if self.options.safeguards else 0.0
        return abs(self.predicted) < blur and value < self.value + 10 * blur

    def _quality(self, value: float, length: float) -> float:
        expected = length * self.predicted
        return (value - self.value) / expected if expected < -self.noise else 1.0

    def _shrink(self, value: float, length: float) -> float:
        """A half, as published, or the minimizer of the parabola through what is known."""
        if not self.options.safeguards:
            return 0.5
        bend = value - self.value - length * self.predicted
        if not 0 < bend < np.inf:
            return 0.25
        return min(max(-length * self.predicted / (2 * bend), 0.1), 0.5)

    def _correct(self, trial: Point) -> Accepted | None:
        """Solve again with the constraints' values at the trial, against the Maratos effect."""
        program, step, direction = self.point.program, self.step, self.step.direction
        if not (self.options.correction and program.constraint_count and trial.is_finite):
            return None
        for _ in range(MOST_CORRECTIONS):
            value = self.merit(trial)
            bent = trial.constraints - self.subproblem.jacobian @ direction
            # A correction pays only if the constraints' curvature is what spoilt the step.
            restored = step.multipliers @ (bent - self.point.constraints)
            if not step.softness and not self._is_enough(trial.objective - restored, 1.0):
                return None
            corrected = self.subproblem.solve(step.active, step.softness, bent)
            if corrected is None or largest(corrected.direction - direction) > largest(
                step.direction
            ):
                return None
            direction = corrected.direction
            if (onward := self._trial(direction)) is None:
                return None
            trial, reached = onward, self.merit(onward)
            if self._is_enough(reached, 1.0) and trial.is_differentiable:
                return Accepted(trial, 1.0, corrected.product, "soc", self._quality(reached, 1.0))
            if not reached - self.value < 0.5 * (value - self.value):
                return None
        return None
