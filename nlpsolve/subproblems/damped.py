"""Levenberg and Marquardt's subproblem: a quadratic model of r'r, damped to fit a trust region.

    minimize  g'u + u'(B + damping I)u / 2   over the linearized limits

The step is u = D p, in the scales D. B is 2 J'J, which is never formed since that would square its
condition, or the Lagrangian's Hessian. The damping is the least for which u fits the region.
"""

from dataclasses import dataclass
from math import inf, sqrt

import numpy as np

from nlpsolve.core.iteration import Context
from nlpsolve.core.limits import Limits
from nlpsolve.core.program import Point
from nlpsolve.linalg.arrays import EPSILON, TINY, Array, dense, largest, norm
from nlpsolve.linalg.goldfarb_idnani import Active
from nlpsolve.subproblems.qp import Region, Step

RANK = 50 * EPSILON  # a singular value below this share of the largest is rounding
QP_CONDITION = 1e13  # the QP method multiplies the gradient's rounding by the condition of B
SLACK = 1.1  # a step may be this many radii long, as in Moré's method
PAST_SINGULAR = 1.001  # times the damping that makes an indefinite B singular
MOST_DAMPINGS, DAMPING_GROWTH = 40, 10
NORMAL_SHARE = 0.8  # of the radius, for reaching the constraints, after Byrd and Omojokun
STIFFENINGS = (1e-2, 1.0, 1e2)  # multiples of B's size, to be tried across the active limits


@dataclass(frozen=True)
class DampedStep:
    step: Step
    """In the scaled variables."""
    damping: float
    share: float
    """Of the violation, how much the step is meant to remove."""

    @property
    def length(self) -> float:
        return norm(self.step.vector)


class DampedModel:
    """Gauss and Newton's model at a point, as eigenvalues and eigenvectors."""

    def __init__(
        self, point: Point, residuals: Array, jacobian: Array, scales: Array, context: Context
    ) -> None:
        self.point, self.residuals, self.scales, self.context = point, residuals, scales, context
        self.jacobian = jacobian / scales
        rows, size = jacobian.shape
        padded = np.pad(self.jacobian, ((0, size - rows), (0, 0))) if rows < size else self.jacobian
        left, singular, right = np.linalg.svd(padded, full_matrices=False)
        self._projection = left[:rows] * (2 * singular * (singular > RANK * singular[0]))
        self._curvatures, self._axes = 2 * singular**2, right.T
        self._least_damping = max(RANK**2 * self._curvatures[0], TINY)
        self._slopes = residuals @ self._projection
        self.hessian: Array | None = None
        # Rows of unit length, since the QP method's tolerances are not told of the scales.
        normals = dense(point.jacobian) / scales
        lengths = np.linalg.norm(normals, axis=1)
        self.row_scales = 1 / np.where(lengths > 0, lengths, 1.0)
        self._normals = normals * self.row_scales[:, None]

    def use_hessian(self, hessian: Array, active: Active) -> None:
        """Make it Newton's model. Curvature across the active limits does not change the step."""
        self.hessian = hessian / np.outer(self.scales, self.scales)
        curvatures, axes = np.linalg.eigh(self.hessian)
        normals = self._region(self.point.constraints, 1.0).normals(active)
        size = largest(curvatures)
        for stiffening in STIFFENINGS if len(normals) else ():
            if curvatures[0] > 0:
                break
            curvatures, axes = np.linalg.eigh(
                self.hessian + stiffening * size * normals.T @ normals
            )
        self._projection = self._projection @ (self._axes.T @ axes)
        self._curvatures, self._axes = curvatures, axes
        self._slopes = self.residuals @ self._projection
        self._least_damping = max(-curvatures[0] * PAST_SINGULAR, 0.0) + max(RANK * size, TINY)

    def violation(self, point: Point) -> float:
        """With each row in the units of the scaled step."""
        return norm(point.violations * self.row_scales)

    def decrease(self, vector: Array) -> float:
        """That of the objective, as the model predicts it."""
        change = self.jacobian @ vector
        bend = change @ change if self.hessian is None else vector @ self.hessian @ vector / 2
        return -float(2 * self.residuals @ change + bend)

    def within(self, radius: float, guess: Active) -> DampedStep | None:
        """None if the linearized constraints conflict."""
        share, constraints = 1.0, self.point.constraints
        if self.point.violation > 0:
            if (shortest := self._region(constraints, 1.0).shortest(guess)) is None:
                return None
            share = min(1.0, NORMAL_SHARE * radius / max(norm(shortest.vector), TINY))
        region, damping = self._region(constraints, share), self._least_damping
        too_little, too_much = 0.0, inf
        for _ in range(MOST_DAMPINGS):
            if (step := self._solve(region, self._slopes, damping, guess)) is None:
                return None
            found, guess = DampedStep(step, damping if too_little else 0.0, share), step.active
            if (length := found.length) > SLACK * radius:
                too_little = damping
            elif SLACK * length < radius and too_little:
                too_much = damping
            else:
                break
            # Hebden's step, for 1/length is nearly linear in the damping. Limits can mislead it.
            rate = np.sum((step.vector @ self._axes) ** 2 / (self._curvatures + damping))
            damping += (length / radius - 1) * length**2 / rate
            if step.active and too_much == inf:
                damping = max(damping, DAMPING_GROWTH * too_little)
            elif too_much < inf and (step.active or not too_little < damping < too_much):
                damping = sqrt(too_little * too_much)
        return found

    def corrected(self, first: DampedStep, residuals: Array, constraints: Array) -> Step | None:
        """The step again, as if the residuals and the constraints had these values at the point."""
        slopes = residuals @ self._projection if self.hessian is None else self._slopes
        damping = max(first.damping, self._least_damping)
        return self._solve(
            self._region(constraints, first.share), slopes, damping, first.step.active
        )

    def _region(self, constraints: Array, share: float) -> Region:
        point, limits = self.point, self.point.program.limits
        values = np.concatenate((constraints, point.x)) - (1 - share) * limits.excess(point.values)
        units = np.concatenate((self.row_scales, self.scales))
        moves = Limits((limits.lower - values) * units, (limits.upper - values) * units)
        return Region(moves, self._normals, self.context)

    def _solve(self, region: Region, slopes: Array, damping: float, guess: Active) -> Step | None:
        curvatures = self._curvatures + damping
        vector = -self._axes @ (slopes / curvatures)
        if not region.excess(vector).any():
            return Step.along(vector, np.zeros(len(self._normals)))
        curvatures = np.maximum(curvatures, curvatures.max() / QP_CONDITION)
        factor = self._axes / np.sqrt(curvatures)
        return region.minimize(factor, self._axes @ slopes, guess, hessian=self.hessian)
