"""The exact penalty function that judges SQP steps, and the line search on it."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf

import numpy as np

from nlpsolve.core.iteration import Iterate
from nlpsolve.core.program import Point
from nlpsolve.core.progress import Column
from nlpsolve.globalization.extrapolation import Extrapolation
from nlpsolve.globalization.line_search import (
    LONGEST_CUT,
    SUM_ROUNDING,
    VALUE_ROUNDING,
    backtrack,
    interpolated_cut,
)
from nlpsolve.globalization.sqp_steps import LineSearchOptions, SqpSteps
from nlpsolve.linalg.arrays import Array, largest
from nlpsolve.subproblems.qp import Step

COLUMNS = Column("alpha", ".2g", 7), Column("penalty"), Column("qp", "d", 4), Column("kind", "s", 4)
MARGIN = 1.5  # how far above its multiplier a weight is kept
LEAST_SHARE, LEAST_WEIGHT = 1e-6, 1e-12  # a violated row counts even without a multiplier
RISE_SHARE = 0.9  # the objective may rise by this share of the penalty that a step removes
FASTEST_GROWTH = 1e6  # of the weights in one step, where it rises by more
MOST_CORRECTIONS = 3
MINOR_PENALTY = 0.1  # of the predicted gain; with more, a longer step overshoots the constraints
BLUR, LEAST_BLURRED = 10 * VALUE_ROUNDING, 1e-2  # a gain below this share of the merit is unseen


class Merit:
    """f plus the weighted sum of the violations, or plus a multiple of the largest."""

    def __init__(self, rows: int, options: LineSearchOptions) -> None:
        self.is_adaptive, self.is_sum = options.penalty_rule == "adaptive", options.merit == "sum"
        self.weights = np.full(rows, 0.0 if self.is_adaptive else options.penalty)
        self.elasticity = 0.0

    def __call__(self, point: Point) -> float:
        return point.objective + self._penalty(point.violations) if point.is_finite else inf

    def prepare(self, point: Point, step: Step) -> float:
        """Make the step a descent direction, and return the change predicted for it."""
        slope, self.elasticity = float(point.gradient @ step.vector), step.elasticity
        if self.is_adaptive and not step.elasticity and len(self.weights):
            self._adapt(step, slope, point.violations)
        if self.is_sum or self.is_adaptive or step.elasticity:
            return slope + self._penalty(step.remaining) - self._penalty(point.violations)
        return -float(step.vector @ step.product)  # d'Bd, as in step 3 of factorized SQP

    def _adapt(self, step: Step, slope: float, violations: Array) -> None:
        """Powell's rule, by which a weight rises at once and falls by halves."""
        needed = MARGIN * np.abs(step.multipliers)
        needed = needed if self.is_sum else np.full(len(needed), needed.sum())
        self.weights = np.maximum(needed, (self.weights + needed) / 2)
        self.weights = np.maximum(self.weights, LEAST_SHARE * largest(self.weights) + LEAST_WEIGHT)
        if 0 < RISE_SHARE * (penalty := self._penalty(violations)) < slope:
            self.weights *= min(2 * slope / penalty, FASTEST_GROWTH)

    def _penalty(self, violations: Array) -> float:
        if self.elasticity:  # An elastic step is a Gauss-Newton step for this quadratic penalty.
            return float(violations @ violations) / (2 * self.elasticity)
        weighted = self.weights @ violations if self.is_sum else largest(self.weights * violations)
        return float(weighted)


@dataclass(frozen=True, slots=True)
class Accepted:
    """The end of a search. One that failed has stayed where it was, with a length of zero."""

    point: Point
    length: float
    product: Array
    """B times the step that was taken."""
    kind: str = ""
    quality: float = 1.0
    """The merit's decrease over the predicted one."""


class MeritSearch:
    """Armijo's rule: take the first length at which the merit has a share of its predicted fall."""

    def __init__(self, steps: SqpSteps) -> None:
        self.steps, self.options = steps, steps.options
        self.merit = Merit(len(steps.multipliers), steps.options)
        self.last: Accepted | None = None
        self.distance, self.extrapolation = 0.0, Extrapolation()

    def along(self, step: Step, tolerates: Callable[[Point, bool], bool] | None = None) -> Accepted:
        """A nonmonotone rule `tolerates` some full steps, told whether they pass Armijo's test."""
        point = self.point = self.steps.point
        self.step, self._tolerates = step, tolerates
        self.predicted = self.merit.prepare(point, step)
        self.value, self.noise = self.merit(point), 0.0
        if self.options.safeguards:
            terms = np.abs(point.gradient) @ np.abs(point.x) + self.merit.weights @ point.row_terms
            self.noise = SUM_ROUNDING * (abs(self.value) + float(terms))
        found = self._extrapolate() or backtrack(self._attempt, self.steps.first_length(step))
        self.last = found or Accepted(point, 0.0, step.product)
        if self.last.length != 1 or self.last.kind:
            self.extrapolation.forget_step()
        self.distance = largest(self.last.point.x - point.x)
        self.steps.learn(
            step, min(self.last.length, 1.0), self.last.quality, largest(self.merit.weights)
        )
        return self.last

    def iterate(self, point: Point, multipliers: Array, step: Step) -> Iterate:
        """The log's row for a point, with the search that led to it."""
        penalty = self.steps.price if step.elasticity else largest(self.merit.weights)
        length, kind = (self.last.length, self.last.kind) if self.last else (0.0, "")
        columns = length, penalty, step.additions, kind
        return Iterate(point, multipliers, self.distance, columns, is_extrapolated=length > 1)

    def _extrapolate(self) -> Accepted | None:
        """A step longer than Newton's, if that gains at least what Newton's own should."""
        step, steps = self.step, self.steps
        if not (self.options.safeguards and steps.is_exact) or step.elasticity:
            return None
        length, penalty = self.extrapolation.length(step.vector), self.value - self.point.objective
        if length == 1 or steps.first_length(step) < 1 or penalty > -MINOR_PENALTY * self.predicted:
            return None
        crosses_bound = steps.region.excess(length * step.vector)[len(step.multipliers) :].any()
        if crosses_bound or (trial := self._trial(length * step.vector)) is None:
            return None
        value = self.merit(trial)
        if not (value <= self.value + self.predicted / 2 and trial.is_differentiable):
            return None
        return Accepted(trial, length, length * step.product, "long", self._quality(value, 1.0))

    def _attempt(self, length: float, is_first: bool) -> Accepted | float:
        step = self.step
        if (trial := self._trial(length * step.vector)) is None:
            return 0.0
        value = self.merit(trial)
        is_good = is_taken = self._is_enough(value, length)
        if length == 1 and value < inf:
            is_tolerated = self._tolerates is not None and self._tolerates(trial, is_good)
            is_taken = is_good or is_tolerated or self._is_lost_in_rounding(value)
        if is_taken and trial.is_differentiable:
            kind = "soft" if step.elasticity else "" if is_good else "rise"
            return Accepted(
                trial, length, length * step.product, kind, self._quality(value, length)
            )
        if length == 1 and (corrected := self._correct(trial)):
            return corrected
        if not self.options.safeguards:
            return LONGEST_CUT
        return interpolated_cut(length * self.predicted, value - self.value)

    def _trial(self, move: Array) -> Point | None:
        program = self.point.program
        x = program.clip(self.point.x + move)
        return program.evaluate(x) if np.count_nonzero(x != self.point.x) else None

    def _is_enough(self, value: float, length: float) -> bool:
        wanted = self.options.sufficient_decrease * length * min(self.predicted, 0.0)
        return value <= self.value + wanted + self.noise

    def _is_lost_in_rounding(self, value: float) -> bool:
        """Cancellation inside f can exceed any estimate, and hide the last steps' gain."""
        blur = BLUR * max(abs(self.value), LEAST_BLURRED) * self.options.safeguards
        return abs(self.predicted) < blur and value < self.value + 10 * blur

    def _quality(self, value: float, length: float) -> float:
        expected = length * self.predicted
        return (value - self.value) / expected if expected < -self.noise else 1.0

    def _correct(self, trial: Point) -> Accepted | None:
        """Solve again with the constraints' values at the trial, against the Maratos effect."""
        point, step, vector = self.point, self.step, self.step.vector
        if not (self.options.correction and len(point.constraints) and trial.is_finite):
            return None
        for _ in range(MOST_CORRECTIONS):
            value = self.merit(trial)
            bent = trial.constraints - self.steps.region.matrix @ vector
            # A correction pays only if the constraints' curvature is what spoilt the step.
            restored = step.multipliers @ (bent - point.constraints)
            if not step.elasticity and not self._is_enough(trial.objective - restored, 1.0):
                return None
            corrected = self.steps.corrected(step, bent)
            if corrected is None or largest(corrected.vector - vector) > largest(step.vector):
                return None
            if (onward := self._trial(vector := corrected.vector)) is None:
                return None
            trial, reached = onward, self.merit(onward)
            if self._is_enough(reached, 1.0) and trial.is_differentiable:
                return Accepted(trial, 1.0, corrected.product, "soc", self._quality(reached, 1.0))
            if not reached - self.value < (value - self.value) / 2:
                return None
        return None
