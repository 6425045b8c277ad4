"""SQP's subproblem at successive points, kept sane far from a solution.

As published it is one quadratic program. The safeguards first try Newton's step on the last
active set, make the Hessian convex, limit the step's length, and turn to the elastic form where
the linearized constraints conflict.
"""

from dataclasses import dataclass
from math import inf

import numpy as np

from nlpsolve.core.iteration import Context, Iterate
from nlpsolve.core.limits import working_set
from nlpsolve.core.options import Options, option
from nlpsolve.core.program import Point
from nlpsolve.globalization.line_search import ARMIJO, NO_BETTER_POINT, POOR
from nlpsolve.linalg.arrays import Array, largest, norm
from nlpsolve.linalg.convexify import convex_inverse_factor
from nlpsolve.linalg.goldfarb_idnani import Active
from nlpsolve.subproblems.estimates import equality_multipliers
from nlpsolve.subproblems.hessians import Exact, Hessian
from nlpsolve.subproblems.qp import Region, Step

FIRST_RADIUS = 10  # times the size of the start
OVERREACH = 10  # no trial is further away than this many radii
FASTEST_SHRINK = 0.01  # of the radius, in one step
NEARLY = 0.99  # a length this near to its limit has reached it
EXCELLENT = 0.9  # an agreement with the model that earns a radius of four steps, and not two
SHORT_STEP = 0.02  # a search that ends below this length shows that the model is poor
INFLATED = 100  # multipliers this many times the usual show nearly inconsistent constraints
PRICE_GROWTH, LARGEST_PRICE = 10, 1e12  # beyond that, the objective is lost in the penalty
USEFUL_STEP = 0.9  # an elastic step should leave no more than this share of the violation
NEGLIGIBLE_VIOLATION, NEGLIGIBLE_MULTIPLIER = 1e-12, 1e-7  # in a scaled program


@dataclass(frozen=True)
class LineSearchOptions(Options):
    penalty: float = option(
        1.0, "The merit function's weight on violation: fixed, or the first elastic one.", above=0
    )
    penalty_rule: str = option(
        "adaptive", "Whether the weights follow the multipliers.", choices=("adaptive", "fixed")
    )
    merit: str = option(
        "sum", "Penalize the sum of the violations, or the largest.", choices=("sum", "max")
    )
    sufficient_decrease: float = option(
        ARMIJO, "The share of the predicted decrease that a step must achieve.", above=0, below=0.5
    )
    correction: bool = option(True, "Try a second-order correction before shortening a step.")
    safeguards: bool = option(
        True, "Elastic and warm-started subproblems, a step limit, interpolation and resets."
    )


HESSIAN_HELP = "The Lagrangian's Hessian. Without second derivatives, exact means bfgs."
UNGUARDED = {"penalty": 10, "penalty_rule": "fixed", "sufficient_decrease": 0.1}
UNGUARDED |= {"safeguards": False, "correction": False}
"""The values that both papers on line-search SQP work with."""


class SqpSteps:
    def __init__(
        self, start: Iterate, hessian: Hessian, options: LineSearchOptions, context: Context
    ) -> None:
        self.hessian, self.options, self.context = hessian, options, context
        self.is_exact = isinstance(hessian, Exact)
        self.multipliers = start.multipliers
        """The estimates for the next Hessian."""
        if self.is_exact and options.safeguards and not self.multipliers.any():
            self.multipliers = equality_multipliers(start.point)
        hessian.update(start.point, self.multipliers)
        self.active = _pressed_limits(start.point, self.multipliers)
        self.radius = FIRST_RADIUS * max(1.0, norm(start.point.x)) if options.safeguards else inf
        """How long a step the model has earned. It stiffens the Hessian; it is no constraint."""
        self.price = options.penalty
        """The size of the multipliers in an elastic subproblem."""
        self.failure = ""
        """Why no further step is worth trying."""
        self._is_in_trouble = self._is_retry = False
        self._weight = 0.0

    def at(self, point: Point) -> Step | None:
        """The step from a point, or None with the reason in `failure`."""
        if self.price > LARGEST_PRICE:
            self.failure = self.failure or "the steps no longer reduce the violation"
        if self.failure:
            return None
        self.point, self.region = point, Region.around(point, self.context)
        self._factor: tuple[Array, Array | None] | None = None
        step = self._safeguarded_step() if self.options.safeguards else self._solve(self.region, ())
        if step is None:
            self.failure = "the linearized constraints are inconsistent"
        elif self.options.safeguards:
            self.active = step.active
        return step

    def corrected(self, step: Step, constraints: Array) -> Step | None:
        """The step again, as if the constraints had these values at the point."""
        limits = self.point.program.limits.shifted(-np.concatenate((constraints, self.point.x)))
        return self._solve(self.region.within(limits), step.active, step.elasticity)

    def first_length(self, step: Step) -> float:
        size, longest = norm(step.vector), OVERREACH * self.radius
        return 1.0 if size <= longest else longest / size

    def learn(self, step: Step, length: float, quality: float, weight: float) -> None:
        """From a search that ended at `length`, where the merit's largest weight was `weight`."""
        was_retry, self._is_retry, self._weight = self._is_retry, not length, weight
        # An exact Hessian would magnify the error in the multipliers of a step that was cut.
        share = length if length and self.is_exact and not self.options.is_published else 1.0
        blend = self.multipliers + share * (step.multipliers - self.multipliers)
        self.multipliers = blend if self.is_exact else step.multipliers
        if not length and (self.options.is_published or (not self.hessian.reset() and was_retry)):
            self.failure = NO_BETTER_POINT
        if self.options.safeguards:
            self._resize(step, length, quality)

    def _resize(self, step: Step, length: float, quality: float) -> None:
        """Shrink the radius to a step that was cut, and widen it after one that went well."""
        size = norm(step.vector)
        if not length:
            self.radius = min(self.radius, FASTEST_SHRINK * size) or self.radius
            return
        if length < NEARLY * self.first_length(step):
            self.radius = max(length * size, FASTEST_SHRINK * min(self.radius, size))
        elif quality > POOR:
            self.radius = max(self.radius, (2 if quality < EXCELLENT else 4) * (length * size))
        if length == 1 and not step.elasticity:
            needed = PRICE_GROWTH * largest(step.multipliers)
            self.price = max(self.options.penalty, min(self.price, needed))
        self._is_in_trouble = length < SHORT_STEP or step.elasticity > 0

    def _safeguarded_step(self) -> Step | None:
        step, gradient = None, self.point.gradient
        if self.is_exact and not self._is_retry:
            step = self.region.newton_step(self.hessian.matrix(), gradient, self.active)
        if self._is_unusable(step):
            step = self._solve(self.region, self.active)
        if self._is_unusable(step) and self.is_exact and self._factors()[1] is None:
            self._factor = self._convexified()
            step = self._solve(self.region, self.active)
        if step is None or self._is_retry or self._is_forced_too_far(step):
            return self._elastic_step() or step
        return step

    def _is_unusable(self, step: Step | None) -> bool:
        return step is None or norm(step.vector) > self.radius

    def _is_forced_too_far(self, step: Step) -> bool:
        """Whether nearly inconsistent constraints force a step far longer than the model earned."""
        if self.first_length(step) == 1:
            return False
        usual = max(self.price, largest(self.point.gradient))
        return self._is_in_trouble or largest(step.multipliers) > INFLATED * usual

    def _elastic_step(self) -> Step | None:
        """Raise the price of violation until the step is useful, or fills its box."""
        if not (violation := self.point.violation) > NEGLIGIBLE_VIOLATION:
            return None
        # A price far below the merit's weights would give back what the last steps gained.
        weight = min(PRICE_GROWTH * self.price, self._weight)
        self.price = max(self.price, largest(self.point.gradient), weight)
        step = self._solve(self.region, self.active, violation / self.price)
        for _ in range(2):
            if step is None or norm(step.remaining) <= USEFUL_STEP * violation:
                break
            if largest(step.vector) > NEARLY * self.radius:
                break
            self.price *= PRICE_GROWTH
            step = self._solve(self.region, step.active, violation / self.price)
        return step

    def _solve(self, region: Region, guess: Active, elasticity: float = 0.0) -> Step | None:
        (factor, exact), gradient = self._factors(), self.point.gradient
        region = region.boxed(self.radius) if elasticity else region
        return region.minimize(factor, gradient, guess, elasticity=elasticity, hessian=exact)

    def _factors(self) -> tuple[Array, Array | None]:
        """J with J J' = inverse(B), and the true Hessian if B is a modification of it."""
        if self._factor is None:
            factor = self.hessian.inverse_factor()
            self._factor = self._convexified() if factor is None else (factor, None)
        return self._factor

    def _convexified(self) -> tuple[Array, Array]:
        exact, normals = self.hessian.matrix(), self.region.normals(self.active)
        return convex_inverse_factor(exact, normals, self.point.gradient, self.radius), exact


def _pressed_limits(point: Point, multipliers: Array) -> Active:
    """Equalities, rows with a multiplier, and bounds that the slope presses on."""
    limits, slopes = point.program.limits, point.lagrangian_gradient(multipliers)
    sides = np.sign(np.concatenate((multipliers, slopes)))
    is_pressed = point.values == limits.on_side(sides)
    is_pressed[: len(multipliers)] = np.abs(multipliers) > NEGLIGIBLE_MULTIPLIER
    return working_set(np.where(limits.is_equality, 1, sides * is_pressed))
