"""A part of a model's limits, some of which may be missed at a price."""

import numpy as np

from nlpsolve.core.program import Point, Program
from nlpsolve.linalg.arrays import Array, Pattern
from nlpsolve.optimality.active_set import StackedRows


class ElasticProgram(Program):
    """minimize sum(p + q) subject to lower <= weight * v(x) + p - q <= upper, with p, q >= 0.

    v stacks c(x) and x. Only quantities with a finite limit appear, and only the soft ones have
    p and q. A bound that is not soft stays a bound. The model's objective plays no part.
    """

    def __init__(
        self, whole: Program, limits: tuple[Array, Array], is_soft: Array, weights: Array, x: Array
    ) -> None:
        self._whole, self._size = whole, whole.variable_count
        (lower, upper), count = limits, whole.constraint_count
        is_constraint = np.arange(len(lower)) < count
        is_limited = np.isfinite(lower) | np.isfinite(upper)
        self._rows = StackedRows(whole, is_limited & (is_constraint | is_soft))
        self.indices = indices = self._rows.indices
        self._weights = weights[indices]
        self.constraint_lower = self._weights * lower[indices]
        self.constraint_upper = self._weights * upper[indices]
        short, over = (np.flatnonzero((is_soft & np.isfinite(side))[indices]) for side in limits)
        self._soft_rows = np.concatenate((short, over))
        self._signs = np.repeat([1.0, -1.0], [len(short), len(over)])
        hard = np.where(is_soft, -np.inf, lower), np.where(is_soft, np.inf, upper)
        self._set_variables(hard[0][count:], hard[1][count:], x)
        self._set_patterns()
        self.variable_names = [*whole.variable_names, *["a violation"] * len(self._signs)]
        self.constraint_names = ["a limit"] * len(indices)

    def evaluate(self, x: Array) -> Point:
        source, misses = self._whole.evaluate(x[: self._size].copy()), x[self._size :]
        made_up = np.bincount(self._soft_rows, self._signs * misses, self.constraint_count)
        values = self._weights * source.values[self.indices] + made_up
        return Point(self, x, float(misses.sum()), values, source)

    def differentiate(self, point: Point) -> tuple[Array, Array]:
        slopes = self._rows.slopes(point.source) * self._weights[self._rows.pattern.rows]
        entries = np.bincount(self._slots, np.concatenate((slopes, self._signs)))
        return np.repeat([0.0, 1.0], [self._size, len(self._signs)]), entries.astype(float)

    def hessian_values(self, point: Point, multipliers: Array, weight: float = 1.0) -> Array:
        stacked = np.zeros(self._whole.constraint_count + self._size)
        stacked[self.indices] = self._weights * multipliers
        values = self._whole.hessian_values(point.source, stacked[: -self._size], 0.0)
        # What was left out may be undefined here, and zero times that is NaN.
        return np.where(np.isfinite(values), values, 0.0)

    def linear_rows(self) -> Array:
        is_linear = np.concatenate((self._whole.linear_rows(), np.ones(self._size, dtype=bool)))
        return np.asarray(is_linear[self.indices])

    def _set_variables(self, lower: Array, upper: Array, x: Array) -> None:
        """Variables that no row reads are fixed, which takes them out of the solve."""
        x, extra = np.clip(x, lower, upper), len(self._signs)
        is_read = np.bincount(self._rows.pattern.columns, minlength=self._size) > 0
        self.lower = np.concatenate((np.where(is_read, lower, x), np.zeros(extra)))
        self.upper = np.concatenate((np.where(is_read, upper, x), np.full(extra, np.inf)))
        values = self.evaluate(np.concatenate((x, np.zeros(extra)))).constraints
        needed = np.clip(values, self.constraint_lower, self.constraint_upper) - values
        self.start = np.concatenate((x, np.fmax(self._signs * needed[self._soft_rows], 0.0)))

    def _set_patterns(self) -> None:
        size, rows, hessian = self.variable_count, self._rows.pattern, self._whole.hessian_pattern
        self.jacobian_pattern, self._slots = Pattern.merge(
            np.concatenate((rows.rows, self._soft_rows)),
            np.concatenate((rows.columns, np.arange(self._size, size))),
            (self.constraint_count, size),
        )
        self.hessian_pattern = (
            None if hessian is None else Pattern(hessian.rows, hessian.columns, (size, size))
        )
