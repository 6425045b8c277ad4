"""The method's LP and its two QPs at one point."""

from dataclasses import dataclass
from functools import cached_property
from math import sqrt

import numpy as np

from nlpsolve.core.program import Point
from nlpsolve.linalg.arrays import Array, largest, norm
from nlpsolve.linalg.convexify import convex_inverse_factor
from nlpsolve.linalg.goldfarb_idnani import Active, QpSolution
from nlpsolve.methods.base import Context
from nlpsolve.methods.descent.region import Limits, Region
from nlpsolve.methods.trust_region.options import TrustRegionOptions

_LARGEST_RADIUS = 1e25


@dataclass(frozen=True)
class Step:
    vector: Array
    multipliers: Array | None = None
    """None where the constraints had to be relaxed, as the multipliers then mean little."""
    active: Active = ()
    """The model's own limits that the step lies on, without the trust region's."""


@dataclass
class Subproblems:
    point: Point
    hessian: Array
    limits: Limits
    active: Active
    options: TrustRegionOptions
    context: Context

    def __post_init__(self) -> None:
        self._factors: dict[float, Array] = {}

    @cached_property
    def region(self) -> Region:
        return self.limits.region(self.point)

    def model(self, step: Array) -> float:
        """q(s), the predicted change of the objective."""
        return float(step @ (self.point.gradient + self.hessian @ step / 2))

    def tangential(self, radius: float) -> Step | None:
        """Minimize q in the trust region, leaving the linearized violation as it is."""
        return self._minimize(self.limits.tangent_region(self.point), radius)

    def newton(self, radius: float) -> Step | None:
        """Minimize q on the linearized constraints. None if no radius makes them consistent."""
        step = self._minimize(self.region, radius)
        if step is not None:
            return step
        if self.options.inconsistent == "relax":
            # The rest of the radius is left for the objective.
            normal = self.region.least_violation(0.8 * radius, self.context)
            step = self._minimize(self.region.admitting(normal), radius)
            return Step(normal) if step is None else Step(step.vector, None, step.active)
        shortest = self.region.shortest(self.context, self.active)
        while shortest.is_feasible and step is None and radius < _LARGEST_RADIUS:
            radius *= 2
            step = self._minimize(self.region, radius)
        return step

    def _minimize(self, region: Region, radius: float) -> Step | None:
        gradient = self.point.gradient
        if radius not in self._factors:
            # Without the guard the matrix is changed only for convexity, and the box does the rest.
            reach = radius * (sqrt(len(gradient)) if self.options.guard else 1e4)
            normals = region.normals(self.active)
            self._factors[radius] = convex_inverse_factor(self.hessian, normals, gradient, reach)
        box = region.boxed(radius)
        solution = box.minimize(self._factors[radius], gradient, self.context, self.active)
        if not solution.is_feasible:
            return None
        return Step(solution.step, solution.multipliers, _own_limits(solution, region, box))


def _own_limits(solution: QpSolution, region: Region, box: Region) -> Active:
    is_own = {1: box.lower == region.lower, -1: box.upper == region.upper}
    return [(index, side) for index, side in solution.active if is_own[side][index]]


def linear_multipliers(
    point: Point, limits: Limits, target: float, guess: Active, context: Context
) -> QpSolution:
    """Solve the LP: minimize g'd over the tangent steps in the unit box.

    It is solved as a QP with the term ε |d|² / 2, which leaves the multipliers within ε |d| of
    stationarity for the LP (Mangasarian and Meyer). ε is far below the residual's `target`.
    """
    size = len(point.x)
    weight = max(1e-3 * target / sqrt(size), 1e-13 * norm(point.gradient), 1e-100)
    box = limits.tangent_region(point).boxed(1.0)
    return box.minimize(np.eye(size) / sqrt(weight), point.gradient, context, guess)


def blend(problems: Subproblems, tangential: Array, newton: Array) -> Array:
    """Step 4: the most of Newton's step that keeps half the tangential step's predicted gain."""
    scale = min(1.0, largest(tangential) / largest(newton)) if newton.any() else 1.0
    wanted, share = problems.model(tangential) / 2, 1.0
    while share > 1e-6:
        step = (1 - share) * tangential + share * scale * newton
        if problems.model(step) <= wanted:
            return step
        share *= problems.options.backtrack
    return tangential


def widened(radius: float, length: float) -> float:
    """The radius after a step of this length has gone well."""
    return min(max(radius, 2 * length), _LARGEST_RADIUS)
