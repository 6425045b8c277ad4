"""The quadratic subproblem at a point: plain, elastic, or corrected to second order."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nlpsolve.core.program import Point
from nlpsolve.linalg.arrays import Array, dense
from nlpsolve.linalg.goldfarb_idnani import Active, solve_qp
from nlpsolve.methods.base import Context

MOST_SOFT_ROWS = 500
"""Each adds a variable to a dense QP. With more, the driver's sparse repair takes over."""


@dataclass(frozen=True, slots=True)
class Step:
    direction: Array
    multipliers: Array
    bound_multipliers: Array
    product: Array
    """B times the direction, from the subproblem's optimality condition."""
    remaining: Array
    """Each constraint's violation after the step, by its linearization."""
    active: Active
    additions: int
    softness: float
    """Zero, or for an elastic step the violation that one unit of multiplier buys."""


@dataclass(frozen=True, slots=True)
class Factor:
    inverse: Array
    """J with J J' = inverse(B)."""
    exact: Array | None = None
    """The true Hessian, if B is a modification of it."""


class Subproblem:
    def __init__(self, point: Point, factors: Iterator[Factor], context: Context) -> None:
        self.point, self.program, self.context = point, point.program, context
        self._factors = factors
        self._factor: Factor | None = None
        self.jacobian = dense(point.jacobian)
        self.box = np.inf
        """How far an elastic step may move each variable."""

    def stiffen(self) -> bool:
        """Go on to the next factor, and say whether there was one."""
        factor = next(self._factors, None)
        self._factor = factor or self._factor
        return factor is not None

    def solve(
        self, guess: Active, softness: float = 0.0, constraints: Array | None = None
    ) -> Step | None:
        """The step, or None if the linearized constraints conflict.

        With `softness` they never do: each row may be missed by v at the cost v^2 / (2 softness).
        `constraints` replaces the values at the point, for a second-order correction.
        """
        if self._factor is None:
            self._factor = next(self._factors)
        program, point, exact = self.program, self.point, self._factor.exact
        values = point.constraints if constraints is None else constraints
        size, rows = len(point.x), len(values)
        factor, gradient, matrix = self._factor.inverse, point.gradient, self.jacobian
        lower, upper = program.lower - point.x, program.upper - point.x
        soft = self._soft_rows() if softness else np.zeros(0, dtype=np.intp)
        if len(soft) > MOST_SOFT_ROWS:
            return None
        if extra := len(soft):
            factor, columns = np.pad(factor, (0, extra)), np.zeros((rows, extra))
            factor[size:, size:] = np.sqrt(softness) * np.eye(extra)
            columns[soft, np.arange(extra)] = 1.0
            gradient, matrix = np.pad(gradient, (0, extra)), np.hstack((matrix, columns))
            lower = np.pad(np.maximum(lower, -self.box), (0, extra), constant_values=-np.inf)
            upper = np.pad(np.minimum(upper, self.box), (0, extra), constant_values=np.inf)
        limits = program.constraint_lower - values, program.constraint_upper - values, lower, upper
        solution = solve_qp(
            factor, gradient, matrix, *limits, guess=guess, check_time=self.context.check_time
        )
        self.context.qp_iterations += solution.additions
        if not solution.is_feasible:
            return None
        direction = solution.step[:size]
        multipliers, bound_multipliers = solution.multipliers, solution.bound_multipliers[:size]
        product = multipliers @ self.jacobian + bound_multipliers - point.gradient
        if exact is not None and not softness and rows:
            # Making the Hessian convex shifted the multipliers; these are Newton's own.
            fitted = solution.fit(point.gradient + exact @ direction)[:rows]
            is_equality = program.constraint_lower == program.constraint_upper
            multipliers = np.where(is_equality | (fitted * multipliers > 0), fitted, 0.0)
        remaining = np.zeros(rows)
        remaining[soft] = np.abs(solution.step[size:])
        return Step(
            direction,
            multipliers,
            bound_multipliers,
            product,
            remaining,
            solution.active,
            solution.additions,
            softness,
        )

    def _soft_rows(self) -> Array:
        """All of them, or among very many just the violated ones."""
        violations = self.program.violations(self.point.constraints)
        return np.flatnonzero((violations > 0) | (len(violations) <= MOST_SOFT_ROWS))
