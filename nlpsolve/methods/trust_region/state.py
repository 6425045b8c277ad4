"""What the two phases share: the point, its multipliers, the radii and the pass's limits."""

from math import inf

from nlpsolve.core.program import Point
from nlpsolve.linalg.arrays import EPSILON, largest, norm
from nlpsolve.methods.base import Context, Iterate
from nlpsolve.methods.descent.correction import correct, feasibility_noise
from nlpsolve.methods.descent.region import Limits, values_at
from nlpsolve.methods.descent.second_derivatives import HessianSource
from nlpsolve.methods.trust_region.options import TrustRegionOptions
from nlpsolve.methods.trust_region.subproblems import Step, Subproblems

_WIDEST_TUBE = 1.0


class State:
    def __init__(self, start: Iterate, options: TrustRegionOptions, context: Context) -> None:
        self.point, self.multipliers = start.point, start.multipliers
        self.options, self.context = options, context
        self.limits = Limits.of(start.point.program)
        self.hessians = HessianSource(start.point.program, options.hessian)
        self.active = self.limits.near(values_at(start.point), 0.0)
        self.radius = self.tangential_radius = options.radius
        self.passes = 0
        self.target = inf
        """The paper's δ: the residual that ends this pass."""
        self.tube = inf
        """The violation to stay below. It is δ, or less with the guard."""

    @property
    def residual(self) -> float:
        return self.limits.residual(self.point, self.multipliers)

    @property
    def violation(self) -> float:
        return self.limits.violation(self.point)

    @property
    def shortest_step(self) -> float:
        return EPSILON * largest(self.point.x) + 1e-30

    def begin_pass(self, target: float) -> None:
        self.passes, self.target, self.tube = self.passes + 1, target, target
        if self.options.guard:
            # A steep objective is no reason to stray far from the constraints.
            self.narrow_tube(max(self.options.reduction * self.violation, _WIDEST_TUBE))

    def narrow_tube(self, width: float) -> None:
        self.tube = max(min(self.tube, width), feasibility_noise(self.point))

    def is_inside(self, trial: Point) -> bool:
        return self.limits.violation(trial) < self.tube

    def subproblems(self) -> Subproblems:
        point, limits = self.point, self.limits
        hessian = self.hessians.at(point, self.multipliers)
        return Subproblems(point, hessian, limits, self.active, self.options, self.context)

    def move(self, trial: Point, step: Step) -> float:
        """Go to the trial point, and say how far that is."""
        length = largest(trial.x - self.point.x)
        self.point, self.active = trial, step.active
        self.multipliers = self.multipliers if step.multipliers is None else step.multipliers
        if self.options.guard and self.limits.is_wild(trial, self.multipliers):
            self.multipliers = 0 * self.multipliers
        return length

    def report(self, length: float, phase: int) -> Iterate:
        radius = self.radius if phase == 1 else self.tangential_radius
        columns = self.passes, phase, self.target, radius
        return Iterate(self.point, self.multipliers, length, columns)

    def corrected(self, problems: Subproblems, trial: Point, step: Step) -> Point:
        """The trial point, moved to where the constraints have their predicted values."""
        if not (self.options.correction and len(self.multipliers) and trial.is_finite):
            return trial
        region, excess = problems.region, problems.region.excess(step.vector)
        predicted = Limits(self.limits.lower + excess, self.limits.upper + excess)
        reached = region.near(region.changes(step.vector), 1e-9 * largest(step.vector))
        active = sorted(set(step.active) & set(reached))
        tolerance, room = predicted.pinned(active).violation(trial) / 100, self.tube - norm(excess)
        tolerance = min(tolerance, room / 10) if room > 0 else tolerance
        tolerance = max(tolerance, feasibility_noise(self.point))
        return correct(trial, region.matrix, predicted, active, tolerance, self.context).point
