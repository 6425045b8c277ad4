"""The SQP iteration: solve a subproblem, search along its step, update the Hessian."""

from math import inf, sqrt

import numpy as np

from nlpsolve.linalg.arrays import Array, dense, largest
from nlpsolve.linalg.goldfarb_idnani import Active
from nlpsolve.methods.base import Context, Iterate, Iterates
from nlpsolve.methods.sqp.acceptance import Monotone
from nlpsolve.methods.sqp.hessians import Exact, Hessian
from nlpsolve.methods.sqp.merit import Merit
from nlpsolve.methods.sqp.newton import NewtonShortcut
from nlpsolve.methods.sqp.options import LineSearchOptions
from nlpsolve.methods.sqp.search import Accepted, LineSearch
from nlpsolve.methods.sqp.subproblem import Step, Subproblem
from nlpsolve.program import Point, Program
from nlpsolve.tune import T

LARGEST_PRICE = 1e12


class SqpLoop:
    def __init__(
        self,
        program: Program,
        options: LineSearchOptions,
        context: Context,
        hessian: Hessian,
        rule: Monotone,
    ) -> None:
        self.program, self.options, self.context = program, options, context
        self.hessian, self.rule, self.merit = hessian, rule, Merit(program, options)
        self.active: Active = ()
        self.shortcut = NewtonShortcut(program)
        self.radius = inf
        """How long a step the model has earned. It limits the Hessian's softness, not the QP."""
        self.was_cut = False
        self.price = options.penalty
        """The size of the multipliers in an elastic subproblem."""

    def iterates(self, start: Iterate) -> Iterates:
        return self._published(start) if self.options.stopping == "paper" else self._guarded(start)

    def _published(self, start: Iterate) -> Iterates:
        """As the papers count: each point is tested with its own subproblem's multipliers."""
        point, multipliers, accepted, move = start.point, self._prepare(start), None, 0.0
        while True:
            subproblem, step = self._direction(point, multipliers)
            if step is None:
                return "the linearized constraints are inconsistent"
            multipliers = step.multipliers
            if accepted or self.rule.counts_subproblems:
                yield Iterate(point, multipliers, move, self._columns(step, accepted))
            if self.rule.meets_published_test(point, step, self.context.tolerance):
                return "the published stopping test was met"
            if (accepted := self._advance(subproblem, step)) is None:
                return "the line search found no better point"
            point, move = accepted.point, largest(accepted.point.x - point.x)

    def _guarded(self, start: Iterate) -> Iterates:
        point, multipliers = start.point, self._prepare(start)
        is_retry = False
        while self.price <= LARGEST_PRICE:
            subproblem, step = self._direction(point, multipliers, is_retry)
            if step is None:
                return "the linearized constraints are inconsistent"
            if (accepted := self._advance(subproblem, step)) is None:
                # The point may lack only these multipliers to be a solution.
                yield Iterate(point, step.multipliers, 0.0, self._columns(step, None))
                if not self.hessian.reset() and is_retry:
                    return "the line search found no better point"
                is_retry, multipliers = True, step.multipliers
                self.radius = min(self.radius, 1e-2 * _norm(step.direction)) or self.radius
                continue
            move, point, is_retry = largest(accepted.point.x - point.x), accepted.point, False
            multipliers = multipliers + max(accepted.length, T("ystep", 0.0)) * (step.multipliers - multipliers)
            reported = multipliers if isinstance(self.hessian, Exact) else step.multipliers
            yield Iterate(point, reported, move, self._columns(step, accepted))
        return "the steps no longer reduce the violation"

    def _prepare(self, start: Iterate) -> Array:
        """Set the first radius and active set, and return the first multipliers."""
        program, point, multipliers = self.program, start.point, start.multipliers
        if not self.options.safeguards:
            return multipliers
        self.radius = T("radius", 10.0) * max(1.0, _norm(point.x))
        is_equality = program.constraint_lower == program.constraint_upper
        sides = np.where(is_equality, 1, np.sign(multipliers) * (np.abs(multipliers) > 1e-7))
        if is_equality.any() and not multipliers.any() and isinstance(self.hessian, Exact) and T("lsq", 1):
            fitted = np.linalg.lstsq(dense(point.jacobian)[is_equality].T, point.gradient, 1e-8)[0]
            if largest(fitted) <= 1e3:
                multipliers = multipliers.copy()
                multipliers[is_equality] = fitted
        slope = point.lagrangian_gradient(multipliers)
        at_lower, at_upper = (point.x == program.lower) & (slope > 0), (point.x == program.upper) & (slope < 0)
        sides = np.concatenate((sides, 1 * at_lower - at_upper)).astype(int)
        self.active = [(index, side) for index, side in enumerate(sides.tolist()) if side]
        return multipliers

    def _direction(
        self, point: Point, multipliers: Array, is_retry: bool = False
    ) -> tuple[Subproblem, Step | None]:
        is_guarded = self.options.safeguards
        exact = self.hessian.evaluate(point, multipliers)
        factors = self.hessian.factors(point, self.active, self.radius)
        subproblem, step = Subproblem(point, factors, self.context), None
        if exact is not None and is_guarded and not is_retry and T("short", 1):
            step = self.shortcut.step(point, exact, self.active)
        while (step is None or _norm(step.direction) > self.radius) and subproblem.stiffen():
            step = subproblem.solve(self.active if is_guarded else ())
        if is_guarded and (step is None or is_retry or self._is_wild(point, step)):
            step = self._elastic(subproblem) or step
        if step is not None:
            self.active = step.active
        return subproblem, step

    def _is_wild(self, point: Point, step: Step) -> bool:
        """Whether nearly inconsistent constraints force a step far longer than the model earned."""
        if not _norm(step.direction) > T("wild", 10.0) * self.radius:
            return False
        return self.was_cut or largest(step.multipliers) > T("wildy", 1e2) * max(self.price, largest(point.gradient))

    def _elastic(self, subproblem: Subproblem) -> Step | None:
        """Raise the price of violation until the step removes a fair share of it."""
        point = subproblem.point
        violation = _norm(self.program.violations(point.constraints))
        if not violation > 1e-12:
            return None
        subproblem.box = self.radius
        # A price far below the merit's weights would give back what the last steps gained.
        self.price = max(self.price, largest(point.gradient), min(T("catch", 10) * self.price, largest(self.merit.weights)))
        step = subproblem.solve(self.active, violation / self.price)
        for _ in range(T("raises", 2)):
            if step is None or _norm(step.remaining) <= 0.9 * violation or largest(step.direction) > 0.99 * self.radius:
                break
            self.price *= 10
            step = subproblem.solve(step.active, violation / self.price)
        return step

    def _advance(self, subproblem: Subproblem, step: Step) -> Accepted | None:
        size = _norm(step.direction)
        longest = T("longest", 10.0) * self.radius
        search = LineSearch(subproblem, step, self.merit, self.options)
        accepted = search.run(self.rule, 1.0 if size <= longest else longest / size)
        if accepted is None:
            return None
        self.hessian.update(subproblem.point, accepted.point, step.multipliers, accepted.product)
        if self.options.safeguards:
            taken = accepted.length * size
            if accepted.length == 1 and not step.softness:
                self.price = max(self.options.penalty, min(self.price, 10 * largest(step.multipliers)))
            self.was_cut = accepted.length < T("wascut", 0.02) or bool(step.softness)
            if taken < min(size, 0.99 * longest):
                self.radius = max(T("keep", 1.0) * taken, T("drop", 0.01) * min(self.radius, size))
            elif accepted.quality > T("good", 0.25):
                self.radius = max(self.radius, (T("grow", 2.0) if accepted.quality < 0.9 else T("grow2", 4.0)) * taken)
        return accepted

    def _columns(self, step: Step, accepted: Accepted | None) -> tuple[float, float, int, str]:
        penalty = self.price if step.softness else largest(self.merit.weights)
        length, kind = (accepted.length, accepted.kind) if accepted else (0.0, "")
        return length, penalty, step.additions, kind


def _norm(vector: Array) -> float:
    return sqrt(vector @ vector)
