"""Treat linear constraints in one variable as bounds, where a method needs that.

Boundary conditions such as `x[0] == 1` often put a variable on its bound. That leaves no interior
for an interior point method, whose multipliers then grow without limit. And a row such as `x >= 0`
often guards a root or a logarithm, but methods keep only to bounds at every step.
"""

import numpy as np

from nlpsolve.core.limits import Limits
from nlpsolve.core.program import Point
from nlpsolve.linalg.arrays import Array, Pattern
from nlpsolve.optimality.residuals import natural_sizes
from nlpsolve.solver.reformulations import Reformulation, WithoutFixed

AGREEMENT = 1e-14  # values that differ by this share are the same but for rounding
NEAR = 1e-2  # of its size: a variable farther than this from a row's limit gives it no multiplier


class WithRowsAsBounds(Reformulation):
    """Leaves out some rows in one variable, and narrows the bounds to what they demand."""

    def __init__(self, point: Point, entries: Array, lower: Array, upper: Array) -> None:
        """`entries` are the rows' only positions in the Jacobian, and then come their bounds."""
        super().__init__(inner := point.program)
        pattern = inner.jacobian_pattern
        self.rows, self.columns = pattern.rows[entries], pattern.columns[entries]
        self.slopes, self.row_bounds = point.jacobian_values[entries], Limits(lower, upper)
        self.lower, self.upper = inner.lower.copy(), inner.upper.copy()
        np.maximum.at(self.lower, self.columns, lower)
        np.minimum.at(self.upper, self.columns, upper)
        is_fixed = self.row_bounds.is_equality.all()
        self._sizes = 0.0 if is_fixed else natural_sizes(point)[self.columns]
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

    def enter(self, point: Point) -> Point:
        """The nearest point inside the new bounds."""
        x = self.clip(point.x)
        return self.adopt(point) if (x == point.x).all() else self.evaluate(x)

    def adopt_multipliers(self, multipliers: Array) -> Array:
        kept: Array = multipliers[self.is_kept]
        return kept

    def restore(self, point: Point, multipliers: Array) -> tuple[Point, Array]:
        """The rows that a variable presses on share all that remains of its slope."""
        whole, columns = self._with_zeros(multipliers), self.columns
        remaining = point.source.lagrangian_gradient(whole)[columns]
        slacks = self.row_bounds.slacks(point.x[columns], remaining)
        least = np.where(remaining > 0, point.x[columns] - self.lower[columns], np.inf)
        least = np.where(remaining < 0, self.upper[columns] - point.x[columns], least)
        is_pressed = self.row_bounds.is_equality | (slacks <= np.minimum(least, NEAR * self._sizes))
        sharers = np.maximum(np.bincount(columns, is_pressed)[columns], 1)
        whole[self.rows] = remaining * is_pressed / (self.slopes * sharers)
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
    program = point.program
    entries, columns, demanded = _demanded_bounds(point, program.singleton_entries())
    is_pin = demanded.is_equality
    entries, columns, values = entries[is_pin], columns[is_pin], demanded.lower[is_pin]
    x = point.x.copy()
    x[columns] = values
    x = program.clip(x)
    # A row that conflicts with a bound or with another such row stays, to be reported.
    agrees = np.abs(x[columns] - values) <= AGREEMENT * np.abs(values)
    if not agrees.any() or np.bincount(columns[agrees], minlength=len(x)).all():
        return []
    pinned = WithRowsAsBounds(point, entries[agrees], x[columns[agrees]], x[columns[agrees]])
    if not (moved := pinned.enter(point)).is_differentiable:
        return []
    reduced = WithoutFixed(pinned)
    return [(pinned, moved), (reduced, reduced.adopt(moved))]


def guard_domain(point: Point) -> list[tuple[Reformulation, Point]]:
    """The layer that makes bounds of inequalities at whose limits the model is not smooth."""
    program = point.program
    if not len(entries := program.singleton_entries()):
        return []
    entries, columns, demanded = _demanded_bounds(point, entries)
    is_guard = ~demanded.is_equality & program.nonlinear_variables()[columns]
    if not np.count_nonzero(is_guard):
        return []
    bounds = demanded.lower[is_guard], demanded.upper[is_guard]
    guarded, columns = WithRowsAsBounds(point, entries[is_guard], *bounds), columns[is_guard]
    if not (guarded.lower < guarded.upper)[columns].all():  # Rows in conflict stay, to be reported.
        return []
    ends = np.where(guarded.lower > -np.inf, guarded.lower, guarded.upper)
    edge = point.x.copy()
    edge[columns] = np.where(np.isfinite(ends), ends, point.x)[columns]
    if program.evaluate(edge).is_fit_to_start:
        return []
    moved = guarded.enter(point)
    return [(guarded, moved)] if moved.is_differentiable else []


def _demanded_bounds(point: Point, entries: Array) -> tuple[Array, Array, Limits]:
    """The entries that are not zero, their variables, and the bounds that their rows demand."""
    program, pattern = point.program, point.program.jacobian_pattern
    entries = entries[point.jacobian_values[entries] != 0]
    rows, columns = pattern.rows[entries], pattern.columns[entries]
    slopes = point.jacobian_values[entries]
    constants = point.constraints[rows] - slopes * point.x[columns]
    first = (program.constraint_lower[rows] - constants) / slopes
    second = (program.constraint_upper[rows] - constants) / slopes
    return entries, columns, Limits(np.minimum(first, second), np.maximum(first, second))
