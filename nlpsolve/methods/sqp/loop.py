"""The SQP iteration: solve a subproblem, search along its step, update the Hessian."""

import numpy as np

from nlpsolve.core.program import Point, Program
from nlpsolve.linalg.arrays import Array, dense, largest, norm
from nlpsolve.linalg.goldfarb_idnani import Active
from nlpsolve.methods.base import Context, Iterate, Iterates
from nlpsolve.methods.sqp.acceptance import Monotone
from nlpsolve.methods.sqp.hessians import Exact, Hessian
from nlpsolve.methods.sqp.merit import Merit
from nlpsolve.methods.sqp.newton import NewtonShortcut
from nlpsolve.methods.sqp.options import LineSearchOptions
from nlpsolve.methods.sqp.safeguards import Safeguards
from nlpsolve.methods.sqp.search import Accepted, LineSearch
from nlpsolve.methods.sqp.subproblem import Step, Subproblem

INCONSISTENT = "the linearized constraints are inconsistent"
NO_BETTER_POINT = "the line search found no better point"


class SqpLoop:
    def __init__(
        self,
        program: Program,
        options: LineSearchOptions,
        context: Context,
        hessian: Hessian,
        rule: Monotone,
    ) -> None:
        self.options, self.context = options, context
        self.hessian, self.rule, self.merit = hessian, rule, Merit(program, options)
        self.shortcut = NewtonShortcut(program)

    def iterates(self, start: Iterate) -> Iterates:
        point, multipliers = start.point, start.multipliers
        if isinstance(self.hessian, Exact) and self.options.safeguards and not multipliers.any():
            multipliers = _fit_equalities(point)
        self.guards = Safeguards(point, self.merit, self.options)
        self.active = _guess_active(point, multipliers)
        loop = self._testing_subproblems if self.options.stopping == "paper" else self._stepping
        return loop(point, multipliers)

    def _testing_subproblems(self, point: Point, multipliers: Array) -> Iterates:
        """As the papers count: each point is tested with its own subproblem's multipliers."""
        accepted, move = None, 0.0
        while True:
            subproblem, step = self._direction(point, multipliers)
            if step is None:
                return INCONSISTENT
            multipliers = step.multipliers
            if accepted or self.rule.counts_subproblems:
                yield Iterate(point, multipliers, move, self._columns(step, accepted))
            if self.rule.meets_published_test(point, step, self.context.tolerance):
                return "the published stopping test was met"
            if (accepted := self._advance(subproblem, step)) is None:
                return NO_BETTER_POINT
            point, move = accepted.point, largest(accepted.point.x - point.x)

    def _stepping(self, point: Point, multipliers: Array) -> Iterates:
        """Each new point comes with the multipliers of the step to it, which saves a subproblem."""
        is_retry = False
        while not self.guards.is_exhausted:
            subproblem, step = self._direction(point, multipliers, is_retry)
            if step is None:
                return INCONSISTENT
            if (accepted := self._advance(subproblem, step)) is None:
                # The point may lack only these multipliers to be a solution.
                yield Iterate(point, step.multipliers, 0.0, self._columns(step, None))
                if not self.hessian.reset() and is_retry:
                    return NO_BETTER_POINT
                is_retry, multipliers = True, step.multipliers
                self.guards.distrust(step)
                continue
            move, point, is_retry = largest(accepted.point.x - point.x), accepted.point, False
            multipliers = multipliers + accepted.length * (step.multipliers - multipliers)
            reported = multipliers if isinstance(self.hessian, Exact) else step.multipliers
            yield Iterate(point, reported, move, self._columns(step, accepted))
        return "the steps no longer reduce the violation"

    def _direction(
        self, point: Point, multipliers: Array, is_retry: bool = False
    ) -> tuple[Subproblem, Step | None]:
        exact, radius = self.hessian.evaluate(point, multipliers), self.guards.radius
        factors = self.hessian.factors(point, self.active, radius)
        subproblem, step = Subproblem(point, factors, self.context), None
        if not self.options.safeguards:
            return subproblem, subproblem.solve(guess=())
        if exact is not None and not is_retry:
            step = self.shortcut.step(point, exact, self.active)
        while (step is None or norm(step.direction) > radius) and subproblem.stiffen():
            step = subproblem.solve(self.active)
        if step is None or is_retry or self.guards.is_wild(point, step):
            step = self.guards.elastic_step(subproblem, self.active) or step
        self.active = self.active if step is None else step.active
        return subproblem, step

    def _advance(self, subproblem: Subproblem, step: Step) -> Accepted | None:
        search = LineSearch(subproblem, step, self.merit, self.options)
        accepted = search.run(self.rule, self.guards.first_length(step))
        if accepted is not None:
            self.hessian.update(
                subproblem.point, accepted.point, step.multipliers, accepted.product
            )
            self.guards.learn(step, accepted)
        return accepted

    def _columns(self, step: Step, accepted: Accepted | None) -> tuple[float, float, int, str]:
        penalty = self.guards.price if step.softness else largest(self.merit.weights)
        length, kind = (accepted.length, accepted.kind) if accepted else (0.0, "")
        return length, penalty, step.additions, kind


def _fit_equalities(point: Point) -> Array:
    """Least-squares multipliers, so that the first Hessian sees the constraints' curvature."""
    is_equality = point.program.constraint_lower == point.program.constraint_upper
    multipliers = np.zeros(len(is_equality))
    if is_equality.any():
        fitted = np.linalg.lstsq(dense(point.jacobian)[is_equality].T, point.gradient, 1e-8)[0]
        multipliers[is_equality] = fitted if largest(fitted) <= 1e3 else 0.0
    return multipliers


def _guess_active(point: Point, multipliers: Array) -> Active:
    """Equalities, rows with a multiplier, and bounds that the slope presses on."""
    program, slope = point.program, point.lagrangian_gradient(multipliers)
    signs = np.sign(multipliers) * (np.abs(multipliers) > 1e-7)
    rows = np.where(program.constraint_lower == program.constraint_upper, 1, signs)
    bounds = np.sign(slope) * (point.x == np.where(slope > 0, program.lower, program.upper))
    sides = np.concatenate((rows, bounds)).astype(int).tolist()
    return [(index, side) for index, side in enumerate(sides) if side]
