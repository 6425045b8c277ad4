"""The loop that the gradient, Newton and Hessian-gradient methods share."""

from collections.abc import Generator, Iterable

from nlpsolve.linalg.arrays import largest
from nlpsolve.methods.active_set.basic_step import BasicStep
from nlpsolve.methods.active_set.control import StepControl
from nlpsolve.methods.active_set.directions import GradientSteps, NewtonSteps
from nlpsolve.methods.active_set.options import ActiveSetOptions
from nlpsolve.methods.base import Context, Iterate, Iterates
from nlpsolve.methods.descent.correction import feasibility_noise
from nlpsolve.methods.descent.first_phase import NO_FEASIBLE_POINT, first_phase
from nlpsolve.methods.descent.region import Limits, values_at
from nlpsolve.methods.descent.stall import NO_PROGRESS, StallWatch
from nlpsolve.methods.descent.stopping import SMALL_CHANGE


class ActiveSetRun:
    def __init__(self, start: Iterate, options: ActiveSetOptions, context: Context) -> None:
        self.options, self.context = options, context
        self.start = self.point = start.point
        self.multipliers, self.has_estimate = start.multipliers, bool(start.multipliers.any())
        self.limits = Limits.of(start.point.program)
        self.active = self.limits.near(values_at(start.point), 0.0)

    def iterates(self, schedule: Iterable[GradientSteps | NewtonSteps], patience: int) -> Iterates:
        """`schedule` gives the kind of step for each iteration in turn."""
        options, watch = self.options, StallWatch(patience)
        if not (yield from self._become_feasible(options.constraint_tolerance)):
            return NO_FEASIBLE_POINT
        least_change = options.least_change(self.start) if options.stopping == "paper" else None
        for steps in schedule:
            before = self.point
            basic = BasicStep(before, self.limits, self.active, options, self.context)
            steps.start_at(basic, self.multipliers if self.has_estimate else None)
            move = StepControl(basic, steps, self.multipliers, least_change).choose()
            if move is None:
                if reason := (yield from self._recover()):
                    return reason
                continue
            steps.accept(move)
            self.point, self.multipliers, self.active = move.point, move.multipliers, move.active
            self.has_estimate = not self.limits.is_wild(self.point, self.multipliers)
            columns = 2, steps.parameter(move.length), len(move.active), move.corrections
            yield Iterate(self.point, self.multipliers, largest(self.point.x - before.x), columns)
            if options.stops(self.start, before, self.point):
                return SMALL_CHANGE
            residual = self.limits.residual(self.point, self.multipliers)
            if watch.has_stalled(residual, self.point.objective):
                break
        return NO_PROGRESS

    def _become_feasible(self, tolerance: float) -> Generator[Iterate, None, bool]:
        points = first_phase(self.point, self.limits, self.context)
        while self.limits.violation(self.point) > tolerance:
            if (point := next(points, None)) is None:
                return False
            step, self.point = largest(point.x - self.point.x), point
            yield Iterate(point, self.multipliers, step, (1, "", "", ""))
        return True

    def _recover(self) -> Iterates:
        """Shortening a step does not shorten its return to the constraints, so make that first."""
        violation = self.limits.violation(self.point)
        if violation > feasibility_noise(self.point):
            yield from self._become_feasible(max(1e-4 * violation, feasibility_noise(self.point)))
        if self.limits.violation(self.point) < violation / 2:
            return ""
        if self.options.step_control == "fixed":
            return "the fixed step does not exist, or ends where the model is undefined"
        return "no step lowers the Lagrangian and can be brought back to the constraints"
