"""What keeps SQP's steps sane far from a solution: a limit on their length, and elastic ones."""

from math import inf

from nlpsolve.core.program import Point
from nlpsolve.linalg.arrays import largest, norm
from nlpsolve.linalg.goldfarb_idnani import Active
from nlpsolve.methods.sqp.merit import Merit
from nlpsolve.methods.sqp.options import LineSearchOptions
from nlpsolve.methods.sqp.search import Accepted
from nlpsolve.methods.sqp.subproblem import Step, Subproblem

OVERREACH = 10
"""No trial is further away than this many radii."""
LARGEST_PRICE = 1e12


class Safeguards:
    def __init__(self, start: Point, merit: Merit, options: LineSearchOptions) -> None:
        self.merit, self.least_price = merit, options.penalty
        self.radius = 10 * max(1.0, norm(start.x)) if options.safeguards else inf
        """How long a step the model has earned. It stiffens the Hessian; it is no constraint."""
        self.price = options.penalty
        """The size of the multipliers in an elastic subproblem."""
        self.is_in_trouble = False

    @property
    def is_exhausted(self) -> bool:
        return self.price > LARGEST_PRICE

    def first_length(self, step: Step) -> float:
        size, longest = norm(step.direction), OVERREACH * self.radius
        return 1.0 if size <= longest else longest / size

    def is_wild(self, point: Point, step: Step) -> bool:
        """Whether nearly inconsistent constraints force a step far longer than the model earned."""
        if self.first_length(step) == 1:
            return False
        usual = max(self.price, largest(point.gradient))
        return self.is_in_trouble or largest(step.multipliers) > 100 * usual

    def elastic_step(self, subproblem: Subproblem, guess: Active) -> Step | None:
        """Raise the price of violation until the step removes a tenth of it or fills its box."""
        point = subproblem.point
        violation = norm(point.violations)
        if not violation > 1e-12:
            return None
        subproblem.box = self.radius
        # A price far below the merit's weights would give back what the last steps gained.
        weight = min(10 * self.price, largest(self.merit.weights))
        self.price = max(self.price, largest(point.gradient), weight)
        step = subproblem.solve(guess, violation / self.price)
        for _ in range(2):
            if step is None or norm(step.remaining) <= 0.9 * violation:
                break
            if largest(step.direction) > 0.99 * self.radius:
                break
            self.price *= 10
            step = subproblem.solve(step.active, violation / self.price)
        return step

    def learn(self, step: Step, accepted: Accepted) -> None:
        """Shrink the radius to a step that was cut, and widen it after one that went well."""
        if self.radius == inf:
            return
        size = norm(step.direction)
        taken = accepted.length * size
        if accepted.length < 0.99 * self.first_length(step):
            self.radius = max(taken, 0.01 * min(self.radius, size))
        elif accepted.quality > 0.25:
            self.radius = max(self.radius, (2 if accepted.quality < 0.9 else 4) * taken)
        if accepted.length == 1 and not step.softness:
            self.price = max(self.least_price, min(self.price, 10 * largest(step.multipliers)))
        self.is_in_trouble = accepted.length < 0.02 or step.softness > 0

    def distrust(self, step: Step) -> None:
        """After a failed search."""
        if self.radius < inf:
            self.radius = min(self.radius, 1e-2 * norm(step.direction)) or self.radius
