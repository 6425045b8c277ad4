"""Step control: a fixed step (3.7.2), or the self-adjusting one (3.7.6), with its correction."""

from dataclasses import dataclass, replace

from nlpsolve.linalg.arrays import Array, norm
from nlpsolve.linalg.goldfarb_idnani import Active
from nlpsolve.methods.active_set.basic_step import BasicStep, Step
from nlpsolve.methods.active_set.directions import GradientSteps, NewtonSteps
from nlpsolve.methods.descent.correction import Correction, correct, feasibility_noise
from nlpsolve.methods.descent.region import moved
from nlpsolve.methods.descent.search import Trial, rounding, search

_SIGMA = 0.1
"""The σ of (3.7.25): how much of a change in the objective may be owed to missed constraints."""


@dataclass(kw_only=True)
class Move(Trial):
    multipliers: Array
    active: Active
    corrections: int


class StepControl:
    """Chooses the move from one point. `least_change` is ε0, or None to use each step's gain."""

    def __init__(
        self,
        basic: BasicStep,
        steps: GradientSteps | NewtonSteps,
        multipliers: Array,
        least_change: float | None,
    ) -> None:
        self.basic, self.steps, self.least_change = basic, steps, least_change
        self.options, self.origin = basic.options, basic.point
        # A constraint that has just been released may still be costly to break.
        self._earlier_pull = float(abs(multipliers).sum())
        self._failures = 0
        self._last: tuple[Array, float, Move | None] | None = None

    def choose(self) -> Move | None:
        if self.options.step_control != "fixed":
            return search(self._attempt, self.steps.length, self.options.rule)
        move = self._attempt(self.steps.length)
        return move if move and move.point.is_differentiable else None

    def _attempt(self, length: float) -> Move | None:
        self.basic.context.check_time()
        # Inconsistent constraints are so at any length. A second try rules out rounding.
        if self._failures >= 2 or (step := self.steps.step(length)) is None:
            self._failures += 1
            return None
        if self._last and norm(step.vector - self._last[0]) <= 1e-12 * norm(step.vector):
            # The constraints alone decide this step, so there is nothing new to evaluate.
            _, earlier, move = self._last
            return move and replace(move, is_longest=length >= earlier)
        move = self._evaluate(step, length)
        self._last = step.vector, length, move
        return move

    def _evaluate(self, step: Step, length: float) -> Move | None:
        """Measure the step on the Lagrangian, with the new multipliers at both ends."""
        origin, multipliers = self.origin, step.multipliers
        slope = float(origin.lagrangian_gradient(multipliers) @ step.vector)
        correction = self._correct(step, slope)
        point = correction.point
        if not (point.is_finite and correction.is_complete):
            return None
        pulled = float(multipliers @ (point.constraints - origin.constraints))
        used = self.steps.measure(step, length)
        return Move(
            point,
            used,
            slope=slope,
            measured=point.objective - origin.objective - pulled,
            noise=rounding(
                abs(origin.objective) + float(abs(multipliers) @ abs(origin.constraints))
            ),
            gradient_at=lambda end: end.lagrangian_gradient(multipliers),
            tangent=step.vector,
            is_longest=used < length,
            multipliers=self.steps.corrected(step, correction.multipliers, length),
            active=step.active,
            corrections=correction.count,
        )

    def _correct(self, step: Step, slope: float) -> Correction:
        basic, options = self.basic, self.options
        trial = moved(self.origin, step.vector)
        if not (options.corrects and len(step.multipliers)):
            return Correction(trial, 0 * step.multipliers, 0, is_complete=True)
        tolerance = options.constraint_tolerance
        pull = max(float(abs(step.multipliers).sum()), self._earlier_pull)
        if pull > 0 and options.step_control != "fixed":
            tolerance = min(tolerance, _SIGMA * (self.least_change or -slope) / pull)
        return correct(
            trial,
            basic.region.matrix,
            basic.limits,
            step.active,
            max(tolerance, feasibility_noise(self.origin)),
            basic.context,
            refreshes=options.correction != "frozen",
        )
