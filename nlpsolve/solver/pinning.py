"""Treat equalities such as `x[0] == 1` as fixed variables.

Boundary conditions are usually written so, and often put a variable on its bound. That leaves no
interior for an interior point method, whose multipliers then grow without limit.
"""

import numpy as np

from nlpsolve.core.program import Point
from nlpsolve.linalg.arrays import Array, Pattern
from nlpsolve.solver.reformulations import Reformulation, WithoutFixed

AGREEMENT = 1e-14  # values that differ by this share are the same but for rounding


class Pinned(Reformulation):
    """Leaves out the given rows, and closes their variables' bounds on the values they demand."""

    def __init__(self, point: Point, entries: Array, values: Array) -> None:
        """`entries` are the rows' only positions in the Jacobian."""
        super().__init__(inner := point.program)
        pattern = inner.jacobian_pattern
        self.rows, self.columns = pattern.rows[entries], pattern.columns[entries]
        self.slopes = point.jacobian_values[entries]
        self.lower, self.upper = inner.lower.copy(), inner.upper.copy()
        self.lower[self.columns] = self.upper[self.columns] = values
        is_kept = self.is_kept = np.ones(inner.constraint_count, dtype=bool)
        is_kept[self.rows] = False
        self.constraint_lower = inner.constraint_lower[is_kept]
        self.constraint_upper = inner.constraint_upper[is_kept]
        kept = self._jacobian_kept = is_kept[pattern.rows]
        renumbered, shape = np.cumsum(is_kept) - 1, (self.constraint_count, self.variable_count)
        self.jacobian_pattern = Pattern(
            renumbered[pattern.rows[kept]], pattern.columns[kept], shape
        )

    def adopt(self, point: Point) -> Point:
        return Point(self, point.x, point.objective, point.constraints[self.is_kept], point)

    def adopt_multipliers(self, multipliers: Array) -> Array:
        kept: Array = multipliers[self.is_kept]
        return kept

    def restore(self, point: Point, multipliers: Array) -> tuple[Point, Array]:
        """A row that was left out takes up all that remains of its variable's slope."""
        whole = self._with_zeros(multipliers)
        remaining = point.source.lagrangian_gradient(whole)
        sharers = np.bincount(self.columns)[self.columns]
        whole[self.rows] = remaining[self.columns] / (self.slopes * sharers)
        return point.source, whole

    def differentiate(self, point: Point) -> tuple[Array, Array]:
        gradient, jacobian = super().differentiate(point)
        return gradient, jacobian[self._jacobian_kept]

    def hessian_values(self, point: Point, multipliers: Array, weight: float = 1.0) -> Array:
        return super().hessian_values(point, self._with_zeros(multipliers), weight)

    def linear_rows(self) -> Array:
        kept: Array = self.inner.linear_rows()[self.is_kept]
        return kept

    def _with_zeros(self, multipliers: Array) -> Array:
        whole = np.zeros(len(self.is_kept))
        whole[self.is_kept] = multipliers
        return whole


def pin(point: Point) -> list[tuple[Reformulation, Point]]:
    """The layers that remove pinned variables, each with the point in its terms; or none."""
    program, pattern = point.program, point.program.jacobian_pattern
    is_pin = np.bincount(pattern.rows, minlength=program.constraint_count) == 1
    is_pin &= program.linear_rows() & (program.constraint_lower == program.constraint_upper)
    entries = np.flatnonzero(is_pin[pattern.rows] & (point.jacobian_values != 0))
    rows, columns = pattern.rows[entries], pattern.columns[entries]
    slopes = point.jacobian_values[entries]
    constants = point.constraints[rows] - slopes * point.x[columns]
    values = (program.constraint_lower[rows] - constants) / slopes
    x = point.x.copy()
    x[columns] = values
    x = program.clip(x)
    # A row that conflicts with a bound or with another such row stays, to be reported.
    agrees = np.abs(x[columns] - values) <= AGREEMENT * np.abs(values)
    if not agrees.any() or np.bincount(columns[agrees], minlength=len(x)).all():
        return []
    pinned = Pinned(point, entries[agrees], x[columns[agrees]])
    x = pinned.clip(point.x)
    moved = pinned.adopt(point) if (x == point.x).all() else pinned.evaluate(x)
    if not moved.is_differentiable:
        return []
    reduced = WithoutFixed(pinned)
    return [(pinned, moved), (reduced, reduced.adopt(moved))]
