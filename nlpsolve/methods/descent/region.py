"""The limits on constraints and variables, and the region of steps that meets them to first order.

Constraints and variables are numbered together, constraints first, as in the QP solver.
"""

from dataclasses import dataclass, replace
from math import inf

import numpy as np

from nlpsolve.core.program import Point, Program
from nlpsolve.linalg.arrays import Array, dense, largest, norm
from nlpsolve.linalg.goldfarb_idnani import Active, QpSolution, solve_qp
from nlpsolve.methods.base import Context


def values_at(point: Point) -> Array:
    return np.concatenate((point.constraints, point.x))


def moved(point: Point, step: Array) -> Point:
    """Evaluate at the end of a step. A step that overflowed gives an undefined point."""
    x = point.program.clip(point.x + step)
    if not np.isfinite(x).all():
        return Point(point.program, point.x, inf, point.constraints)
    return point.program.evaluate(x)


@dataclass(frozen=True)
class Limits:
    lower: Array
    upper: Array

    @classmethod
    def of(cls, program: Program) -> "Limits":
        return cls(
            np.concatenate((program.constraint_lower, program.lower)),
            np.concatenate((program.constraint_upper, program.upper)),
        )

    def nearest(self, values: Array) -> Array:
        nearest: Array = np.minimum(np.maximum(values, self.lower), self.upper)
        return nearest

    def violation(self, point: Point) -> float:
        """The Euclidean distance of the values from their limits; infinite if undefined."""
        values = values_at(point)
        return norm(values - self.nearest(values)) if point.is_finite else inf

    def residual(self, point: Point, multipliers: Array) -> float:
        """The greater norm of violation and of multiplier times distance to its limit.

        The Lagrangian's gradient stands for the bounds' multipliers. Distances count up to 1, so
        far from the bounds this is the usual stationarity.
        """
        values = values_at(point)
        duals = np.concatenate((multipliers, point.lagrangian_gradient(multipliers)))
        distances = np.where(duals > 0, values - self.lower, self.upper - values)
        return max(norm(duals * distances.clip(0.0, 1.0)), norm(values - self.nearest(values)))

    def is_wild(self, point: Point, multipliers: Array) -> bool:
        """Whether the multipliers fit far worse than none at all.

        Nearly dependent constraints give such values, and through the Hessian they would grow.
        """
        scale = max(1.0, norm(point.gradient), self.violation(point))
        return not self.residual(point, multipliers) <= 1e4 * scale

    def region(self, point: Point) -> "Region":
        """The steps s for which c + A s and x + s lie within the limits."""
        values = values_at(point)
        return Region(self.lower - values, self.upper - values, dense(point.jacobian))

    def tangent_region(self, point: Point) -> "Region":
        """The steps that leave every violation as it is: A s = 0 with a slack for each row."""
        nearest = self.nearest(values_at(point))
        return Region(self.lower - nearest, self.upper - nearest, dense(point.jacobian))

    def pinned(self, active: Active) -> "Limits":
        """These limits, with the active ones made equalities."""
        lower, upper = self.lower.copy(), self.upper.copy()
        for index, side in active:
            lower[index] = upper[index] = self.lower[index] if side > 0 else self.upper[index]
        return replace(self, lower=lower, upper=upper)

    def near(self, values: Array | float, distance: Array | float) -> Active:
        """The limits that the values break or come within `distance` of, each with its side."""
        above, below = values - self.lower, self.upper - values
        indices = np.flatnonzero(np.minimum(above, below) <= distance)
        sides = np.where(above <= below, 1, -1)[indices]
        return list(zip(indices.tolist(), sides.tolist(), strict=True))


@dataclass(frozen=True)
class Region(Limits):
    """Limits on (A s, s)."""

    matrix: Array

    def changes(self, step: Array) -> Array:
        return np.concatenate((self.matrix @ step, step))

    def excess(self, step: Array) -> Array:
        changes = self.changes(step)
        excess: Array = changes - self.nearest(changes)
        return excess

    def normals(self, active: Active) -> Array:
        """The gradients of the equalities and of the active limits."""
        chosen = self.lower == self.upper
        chosen[[index for index, _ in active]] = True
        normals: Array = np.concatenate((self.matrix, np.eye(self.matrix.shape[1])))[chosen]
        return normals

    def boxed(self, radius: float) -> "Region":
        reach = np.repeat((inf, radius), self.matrix.shape)
        lower, upper = np.maximum(self.lower, -reach), np.minimum(self.upper, reach)
        return Region(np.minimum(lower, upper), np.maximum(lower, upper), self.matrix)

    def admitting(self, step: Array) -> "Region":
        """This region with each limit that `step` breaks moved just far enough to admit it."""
        excess = self.excess(step)
        return Region(self.lower + excess, self.upper + excess, self.matrix)

    def minimize(
        self, inverse_factor: Array, gradient: Array, context: Context, guess: Active = ()
    ) -> QpSolution:
        """Minimize g's + s'Bs / 2, where J J' is the inverse of B."""
        rows = len(self.matrix)
        solution = solve_qp(
            inverse_factor,
            gradient,
            self.matrix,
            self.lower[:rows],
            self.upper[:rows],
            self.lower[rows:],
            self.upper[rows:],
            guess=guess,
            check_time=context.check_time,
        )
        context.qp_iterations += solution.additions
        return solution

    def shortest(self, context: Context, guess: Active = ()) -> QpSolution:
        size = self.matrix.shape[1]
        return self.minimize(np.eye(size), np.zeros(size), context, guess)

    def least_violation(self, radius: float, context: Context) -> Array:
        """The step within a box that minimizes the rows' violation, lightly damped.

        Each row gets a variable of its own that absorbs its violation.
        """
        rows, size = self.matrix.shape
        excess = self.excess(np.zeros(size))[:rows]
        slope = norm(excess @ self.matrix)
        if not slope > 0:
            return np.zeros(size)
        damping = min(np.square(0.3 * norm(excess) / radius), slope / radius)
        damping = max(damping, np.square(1e-9 * largest(self.matrix)))
        box, free = self.boxed(radius), np.full(rows, inf)
        elastic = Region(
            np.concatenate((box.lower, -free)),
            np.concatenate((box.upper, free)),
            np.concatenate((self.matrix, np.eye(rows)), axis=1),
        )
        factor = np.diag(np.repeat((1 / np.sqrt(damping), 1.0), (size, rows)))
        step = elastic.minimize(factor, np.zeros(size + rows), context, self.near(0.0, 0.0)).step
        return np.nan_to_num(step[:size]).clip(box.lower[rows:], box.upper[rows:])
