"""Levenberg and Marquardt's method for a sum of squares r'r, in Moré's trust-region form.

It leaves out the residuals' own curvature, which is right where they are small, and keeps
the model convex where they are not. Three additions cover the rest: limits are linearized in the
subproblem, a step that leaves a curved valley gets a second-order correction, and Newton's model
takes over where it would have foretold the last step better, as in Dennis, Gay and Welsch's NL2SOL.
"""

from dataclasses import dataclass
from math import inf

import numpy as np

from nlpsolve.core.iteration import Context, Iterate, Iterates
from nlpsolve.core.options import Options
from nlpsolve.core.program import Point, Program
from nlpsolve.core.progress import Column
from nlpsolve.globalization.line_search import (
    ARMIJO,
    BLIND_CUT,
    GOOD,
    POOR,
    SUM_ROUNDING,
    interpolated_cut,
)
from nlpsolve.linalg.arrays import Array, all_finite, dense, finite_part, largest, norm
from nlpsolve.linalg.goldfarb_idnani import Active
from nlpsolve.methods.base import Method
from nlpsolve.subproblems.damped import DampedModel, DampedStep
from nlpsolve.subproblems.qp import Step

MOST_TRIALS = 40  # each at least halves the radius
LEAST_EFFECT = 0.1  # a variable that moves by its size is taken to change r by this share
MOST_BEND = 0.5  # a correction beyond this share of its step is not of second order
CLEARLY_BETTER = 0.5  # Newton's model costs a Hessian, so it must have this share of the error
CONTRACTION = 0.4  # steps shrink by 1/2 or less quickly towards a singular solution
VANISHED = 1e-6  # a variable that has fallen to this share of its size may be on its way to zero
DISTANCE = 10  # tolerances; a next step of a larger share of a variable is still worth taking


def takes_squares(program: Program) -> str:
    if program.structure.residual_count:
        return ""
    return "it takes only a sum of squares whose Jacobian fits in a dense matrix"


def iterates(program: Program, start: Iterate, options: Options, context: Context) -> Iterates:
    point, multipliers = start.point, start.multipliers
    active: Active = ()
    residuals, jacobian = program.residuals(point), program.residual_jacobian(point)
    region, is_newton = _TrustRegion(point), False
    reached: Iterate | None = None
    last_length = 0.0
    while all_finite(jacobian):
        # Step 1: scale the variables by their effect, and decompose the model in those scales.
        region.rescale(point, residuals, jacobian)
        model = DampedModel(point, residuals, jacobian, region.scales, context)
        if is_newton:
            model.use_hessian(finite_part(dense(program.hessian(point, multipliers))), active)
        damped = model.within(region.radius, active)
        # Step 2: test the point. In a narrow valley the slope is small long before the step is.
        if reached:
            if damped and damped.length < CONTRACTION * last_length:
                distance = largest(damped.step.vector / (region.scales * region.sizes_at(point)))
                reached.is_unfinished = distance > DISTANCE * context.tolerance
            yield reached
        # Step 3: shrink the region until a step achieves some of what the model predicts.
        if isinstance(trial := region.search(model, damped), str):
            return trial
        # Step 4: move, and choose the next model by how each would have foretold this step.
        before, point, last_length = point, trial.point, norm(trial.step.vector)
        multipliers, active = trial.step.multipliers * model.row_scales, trial.step.active
        after = program.residual_jacobian(point)
        kind = "corr" if trial.is_corrected else "newt" if is_newton else ""
        is_newton = _newton_is_better(model, point, after - jacobian, multipliers)
        residuals, jacobian = trial.residuals, after
        columns = trial.damping, trial.ratio, kind
        reached = Iterate(point, multipliers, largest(point.x - before.x), columns)
    if reached:
        yield reached
    return "a residual has no derivative"


def _newton_is_better(model: DampedModel, point: Point, change: Array, multipliers: Array) -> bool:
    """Along the step p, r has bent by e = (change of J) p / 2, which needs no Hessian.

    Of the Lagrangian's change, Newton's model misses (2Jp + e)'e. Gauss and Newton's also misses
    2r'e, and the bend of the constraints.
    """
    before, move = model.point, point.x - model.point.x
    bend = change @ move / 2
    third_order = (2 * model.jacobian @ (move * model.scales) + bend) @ bend
    second_order = 2 * model.residuals @ bend
    second_order -= multipliers @ (point.jacobian @ move - before.jacobian @ move) / 2
    is_better = abs(third_order) < CLEARLY_BETTER * abs(second_order + third_order)
    return bool(is_better) and point.program.hessian_pattern is not None


@dataclass(frozen=True)
class _Trial:
    point: Point
    residuals: Array
    step: Step
    damping: float
    decrease: float
    """That of the merit function."""
    ratio: float
    """Of that decrease to the predicted one."""
    is_corrected: bool


class _TrustRegion:
    """The steps p with |D p| <= radius, judged by the merit r'r + penalty * |violation|."""

    def __init__(self, start: Point) -> None:
        self.scales, self.radius, self.penalty = np.zeros(len(start.x)), 0.0, 0.0
        if start.program.structure.is_quadratic:  # The model is then exact.
            self.radius = inf
        self._sizes = np.where(start.x != 0, np.abs(start.x), 1.0)

    def sizes_at(self, point: Point) -> Array:
        """Each variable's magnitude, or for one that has all but vanished, its earlier size."""
        return np.where(np.abs(point.x) > VANISHED * self._sizes, np.abs(point.x), self._sizes)

    def rescale(self, point: Point, residuals: Array, jacobian: Array) -> None:
        """D holds the largest norm that each column has had, so the units of x do not matter.

        Its floor keeps a variable that has no effect yet from being thrown far away.
        """
        self._sizes = np.maximum(self._sizes, np.abs(point.x))
        floor = LEAST_EFFECT * (norm(residuals) or float(not self.scales.any())) / self._sizes
        self.scales = np.maximum.reduce([self.scales, np.linalg.norm(jacobian, axis=0), floor])
        self.radius = self.radius or max(norm(self.scales * point.x), norm(residuals)) or 1.0

    def search(self, model: DampedModel, damped: DampedStep | None) -> _Trial | str:
        """The trial that was accepted, or why none was."""
        for _ in range(MOST_TRIALS):
            if damped is None:
                return "the linearized constraints are inconsistent"
            step, gain = damped.step, damped.share * model.violation(model.point)
            if (model.point.x + step.vector / self.scales == model.point.x).all():
                break
            # The penalty exceeds the multipliers, and makes the step one of descent.
            needed = -model.decrease(step.vector) / gain if gain > 0 else 0.0
            self.penalty = max(self.penalty / 2, 2 * norm(step.multipliers), 2 * needed)
            trial = self._try(model, damped, step)
            if trial.ratio < POOR and (second := self._correction(model, damped, trial)):
                trial = max(trial, self._try(model, damped, second), key=lambda one: one.ratio)
            is_accepted = trial.ratio > ARMIJO and trial.point.is_differentiable
            if not is_accepted or trial.ratio < POOR:
                slope = 2 * model.residuals @ (model.jacobian @ step.vector) - self.penalty * gain
                cut = max(interpolated_cut(slope, -trial.decrease), BLIND_CUT)
                self.radius = cut * min(self.radius, damped.length)
            elif trial.ratio > GOOD:
                self.radius = max(self.radius, 2 * damped.length)
            if is_accepted:
                return trial
            damped = model.within(self.radius, step.active)
        return "no step lowers the sum of squares"

    def _try(self, model: DampedModel, first: DampedStep, step: Step) -> _Trial:
        start, before, is_corrected = model.point, model.residuals, step is not first.step
        point = start.moved(step.vector / self.scales)
        if not point.is_finite:
            return _Trial(point, before, step, first.damping, -inf, -inf, is_corrected)
        after, violation = point.program.residuals(point), model.violation(start)
        decrease = float((before - after) @ (before + after))
        decrease += self.penalty * (violation - model.violation(point))
        predicted = model.decrease(first.step.vector) + self.penalty * first.share * violation
        # Where both are lost in rounding, the model knows better than the values.
        terms = np.abs(before) + np.abs(model.jacobian) @ np.abs(start.x * self.scales)
        row_terms = model.row_scales * start.row_terms
        noise = SUM_ROUNDING * (float(np.abs(before) @ terms) + self.penalty * norm(row_terms))
        ratio = (decrease + noise) / (abs(predicted) + noise)
        return _Trial(point, after, step, first.damping, decrease, ratio, is_corrected)

    def _correction(self, model: DampedModel, first: DampedStep, trial: _Trial) -> Step | None:
        """The step that allows for the bend that the trial has shown, if it promises enough."""
        if not trial.point.is_finite:
            return None
        vector, start, before = first.step.vector, model.point, model.residuals
        bent = trial.residuals - model.jacobian @ vector
        constraints = trial.point.constraints - start.jacobian @ (vector / self.scales)
        second = model.corrected(first, bent, constraints)
        if second is None or not 0 < norm(second.vector - vector) <= MOST_BEND * first.length:
            return None
        after = bent + model.jacobian @ second.vector
        gain = self.penalty * first.share * model.violation(start)
        promised = (before - after) @ (before + after) + gain
        return second if promised > POOR * (model.decrease(vector) + gain) else None


LEVENBERG_MARQUARDT = Method(
    "levenberg-marquardt",
    "Damped Gauss-Newton steps for a sum of squares, and Newton's where its residuals are large.",
    iterates,
    Options,
    (Column("damping"), Column("ratio", ".2f", 7), Column("kind", "s", 4)),
    objection=takes_squares,
)
