"""The two phases: reach a tube around the constraints, then lower the objective inside it."""

from collections.abc import Generator
from math import inf

import numpy as np

from nlpsolve.linalg.arrays import EPSILON, Array, largest
from nlpsolve.methods.base import Context, Iterate, Iterates
from nlpsolve.methods.descent.correction import correct, feasibility_noise
from nlpsolve.methods.descent.region import Limits, moved, norm, values_at
from nlpsolve.methods.descent.search import rounding
from nlpsolve.methods.descent.second_derivatives import HessianSource
from nlpsolve.methods.descent.stall import NO_PROGRESS, StallWatch
from nlpsolve.methods.trust_region.options import TrustRegionOptions
from nlpsolve.methods.trust_region.subproblems import (
    LARGEST_RADIUS,
    Step,
    Subproblems,
    blend,
    linear_multipliers,
)
from nlpsolve.program import Point


class TwoPhases:
    """Each phase yields its iterates, and returns why it failed or else an empty string."""

    def __init__(self, start: Iterate, options: TrustRegionOptions, context: Context) -> None:
        self.point, self.multipliers = start.point, start.multipliers
        self.options, self.context = options, context
        self.limits = Limits.of(start.point.program)
        self.hessians = HessianSource(start.point.program, options.hessian)
        self.active = self._linear_active = self.limits.near(values_at(start.point), 0.0)
        self.radius = self.tangential_radius = options.radius
        self.passes, self.target, self.tube = 0, inf, inf
        """`target` is the paper's δ. `tube` limits the violation, and is δ unless guarded."""

    @property
    def residual(self) -> float:
        return self.limits.residual(self.point, self.multipliers)

    @property
    def violation(self) -> float:
        return self.limits.violation(self.point)

    def iterates(self) -> Iterates:
        is_published = self.options.stopping == "paper"
        while (residual := self.residual) > (self.context.tolerance if is_published else 0.0):
            self.begin_pass(self.options.reduction * residual)
            if reason := (yield from self.first_phase()):
                return reason
            if self.residual > self.target and (reason := (yield from self.second_phase())):
                return reason
        return "its residual is within the tolerance, which is the paper's test"

    def begin_pass(self, target: float) -> None:
        self.passes, self.target, self.tube = self.passes + 1, target, target
        if self.options.guard:
            # A steep objective is no reason to stray far from the constraints.
            self.tube = min(target, max(self.options.reduction * self.violation, 1.0))
            self.tube = max(self.tube, feasibility_noise(self.point))

    def first_phase(self) -> Iterates:
        """It tests feasibility only after a step: that one SQP step is the source of its speed."""
        watch = StallWatch(patience=30)
        while True:
            problems = self._subproblems()
            step = problems.newton(self.radius)
            if step is None:
                return "the linearized constraints are inconsistent in a trust region of any size"
            is_inside = self.options.guard and self.violation < self.tube
            trial = (
                self._try_whole(problems, step) if is_inside else self._backtrack(problems, step)
            )
            if trial is None:
                return "" if is_inside else "phase 1 cannot reduce the violation any further"
            yield self._move(trial, step, 1, self.radius)
            if self.violation < self.tube:
                return ""
            if watch.has_stalled(self.violation):
                return "phase 1 is no longer reducing the violation"

    def second_phase(self) -> Iterates:
        watch, step, trial = StallWatch(patience=30), Step(np.zeros(0)), self.point
        while True:
            iterate = self._move(trial, step, 2, self.tangential_radius)
            iterate.multipliers = self._choose_multipliers()
            if iterate.step or self.residual <= self.target:
                yield iterate
            if self.residual <= self.target:
                return ""
            if watch.has_stalled(self.residual, self.point.objective):
                return NO_PROGRESS
            found = self._descend(self._subproblems())
            if found is None:
                return (yield from self._narrow_tube())
            step, trial = found

    def _narrow_tube(self) -> Iterates:
        """Phase 2 may be stuck only because the violation holds the residual up."""
        if not (self.options.guard and self.violation > feasibility_noise(self.point)):
            return "phase 2's trust region has shrunk to nothing"
        self.tube = max(self.violation / 10, feasibility_noise(self.point))
        self.tangential_radius = self.radius
        return (yield from self.first_phase()) or (yield from self.second_phase())

    def _subproblems(self) -> Subproblems:
        hessian = self.hessians.at(self.point, self.multipliers)
        return Subproblems(
            self.point, hessian, self.limits, self.active, self.options, self.context
        )

    def _move(self, trial: Point, step: Step, phase: int, radius: float) -> Iterate:
        length, self.point = largest(trial.x - self.point.x), trial
        self.active = step.active if len(step.vector) else self.active
        self.multipliers = self.multipliers if step.multipliers is None else step.multipliers
        return Iterate(trial, self.multipliers, length, (self.passes, phase, self.target, radius))

    def _choose_multipliers(self) -> Array:
        """The LP's. With the guard the last QP's are kept if they fit better."""
        is_guarded = self.options.guard
        if len(self.multipliers) and not (is_guarded and self.residual <= self.target):
            point, limits = self.point, self.limits
            fit = linear_multipliers(point, limits, self.target, self._linear_active, self.context)
            self._linear_active = fit.active
            residual = limits.residual(point, fit.multipliers)
            if fit.is_feasible and (
                not is_guarded or residual < self.residual / 2 or residual <= self.target
            ):
                self.multipliers = fit.multipliers
        return self.multipliers

    def _backtrack(self, problems: Subproblems, step: Step) -> Point | None:
        """Phase 1's search, on the violation alone."""
        options, violation, share = self.options, self.violation, 1.0
        promised = violation - norm(problems.region.excess(step.vector))
        while share * largest(step.vector) > EPSILON * largest(self.point.x) and share > 1e-12:
            trial = moved(self.point, share * step.vector)
            wanted = max(self.tube, violation - options.decrease * share * max(promised, 0.0))
            if share == 1 and not self.limits.violation(trial) < wanted:
                trial = self._corrected(problems, trial, step, step.vector)
            if self.limits.violation(trial) < wanted and trial.is_differentiable:
                if options.guard:
                    gain = violation - self.limits.violation(trial)
                    length = share * largest(step.vector)
                    is_good = gain > 0.5 * promised
                    self.radius = (
                        max(self.radius, 2 * length)
                        if share == 1 and is_good
                        else (self.radius if share == 1 else max(length, self.radius / 10))
                    )
                return trial
            share *= options.backtrack
        return None

    def _try_whole(self, problems: Subproblems, step: Step) -> Point | None:
        """From inside the tube, take phase 1's step only if the Lagrangian bears the model out."""
        multipliers = self.multipliers if step.multipliers is None else step.multipliers
        vector, origin = step.vector, self.point
        trial = moved(origin, vector)
        if not self.limits.violation(trial) < self.tube:
            trial = self._corrected(problems, trial, step, vector)
        predicted = problems.model(vector)
        bend = trial.constraints - origin.constraints - problems.region.matrix @ vector
        actual = trial.objective - origin.objective - multipliers @ bend
        expected = -min(predicted, predicted - multipliers @ problems.region.matrix @ vector)
        is_sound = actual - predicted <= 0.9 * expected + rounding(origin.objective)
        if is_sound and self.limits.violation(trial) < self.tube and trial.is_differentiable:
            if actual - predicted <= 0.25 * expected:
                self.radius = min(max(self.radius, 2 * largest(vector)), LARGEST_RADIUS)
            return trial
        self.tangential_radius = min(
            self.tangential_radius, max(largest(vector) / 2, self.tangential_radius / 100)
        )
        return None

    def _descend(self, problems: Subproblems) -> tuple[Step, Point] | None:
        """Phase 2's steps 3 to 6, repeated until a trial is accepted."""
        origin = self.point
        while self.tangential_radius > EPSILON * largest(origin.x) + 1e-30:
            self.context.check_time()
            radius = self.tangential_radius
            tangential = problems.tangential(radius)
            if tangential is None:
                self.tangential_radius /= 4
                continue
            step, vector = tangential, tangential.vector
            if self.violation > 0 and (
                newton := problems.newton(
                    max(radius, self.radius) if not self.options.guard else radius
                )
            ):
                vector, _ = blend(problems, vector, newton.vector)
            predicted = problems.model(vector)
            if not (vector.any() and predicted < rounding(origin.objective)):
                return None
            trial = moved(origin, vector)
            if self._agreement(trial, predicted) < 0.25:
                trial = self._corrected(problems, trial, step, vector)
            ratio = self._agreement(trial, predicted)
            is_accepted = ratio >= 0 and trial.is_differentiable
            self._resize(ratio if is_accepted else -inf, largest(vector))
            if is_accepted:
                return step, trial
        return None

    def _agreement(self, trial: Point, predicted: float) -> float:
        """The actual decrease over the predicted one, which tends to 1 as both near rounding."""
        if not self.limits.violation(trial) < self.tube:
            return -inf
        noise = rounding(self.point.objective) * 1e-2 if self.options.guard else 1e-300
        return (self.point.objective - trial.objective + noise) / (abs(predicted) + noise)

    def _resize(self, ratio: float, length: float) -> None:
        radius = self.tangential_radius
        used = length if self.options.guard else radius
        if ratio < 0.25:
            radius = min(radius, used) / 2
        elif ratio >= 0.75:
            radius = min(max(radius, 2 * used), LARGEST_RADIUS)
        self.tangential_radius = radius
        if self.options.guard:
            self.radius = max(self.radius, radius)

    def _corrected(self, problems: Subproblems, trial: Point, step: Step, vector: Array) -> Point:
        """The trial point, moved to where the constraints have their predicted values."""
        if not (self.options.correction and len(self.multipliers) and trial.is_finite):
            return trial
        limits, region = self.limits, problems.region
        excess = region.excess(vector)
        shifted = Limits(limits.lower + excess, limits.upper + excess)
        reached = region.near(region.changes(vector), 1e-9 * largest(vector))
        active = sorted(set(step.active) & set(reached))
        room = self.tube - norm(excess)
        tolerance = max(
            min(1e-2 * shifted.pinned(active).violation(trial), room / 10 if room > 0 else inf),
            feasibility_noise(self.point),
        )
        return correct(trial, region.matrix, shifted, active, tolerance, self.context).point
