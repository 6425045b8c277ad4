"""Finite differences of second order that never leave the bounds."""

from collections.abc import Callable

import numpy as np

from nlpsolve.linalg.arrays import EPSILON, Array, Pattern, all_finite

RELATIVE_STEP = EPSILON ** (1 / 3)
"""Balances the truncation error, of order h^2, against the rounding error, of order eps/h."""
DIFFERENCE_ERROR = 1e-8
"""What to expect: eps^(2/3), times the few hundred that third derivatives and rounding add."""
_SMALL_START = 0.1


class Differences:
    """Estimates the Jacobian of a vector function on a pattern."""

    def __init__(
        self, function: Callable[[Array], Array], pattern: Pattern, lower: Array, upper: Array
    ) -> None:
        self._function, self._pattern = function, pattern
        self._lower, self._upper = lower, upper
        self._groups = _independent_groups(pattern)
        self._typical: Array | None = None

    def jacobian(self, x: Array, value: Array, stretch: float = 1.0) -> Array:
        """The values on the pattern, given the function's value at x.

        A fixed variable cannot be moved, so its column is left at zero.
        """
        if self._typical is None:
            self._typical = self._typical_sizes(x, value)
        steps = stretch * self.steps(x)
        slopes = np.zeros(len(self._pattern))
        for entries in self._groups:
            for near, far in self._stencils(x, steps, self._pattern.columns[entries]):
                slopes[entries] = self._slopes(x, value, near, far, entries)
                if all_finite(slopes[entries]):
                    break
        return slopes

    def steps(self, x: Array) -> Array:
        typical = 1.0 if self._typical is None else self._typical
        steps: Array = RELATIVE_STEP * np.maximum(np.abs(x), typical)
        return steps

    def _stencils(self, x: Array, steps: Array, columns: Array) -> list[tuple[Array, Array]]:
        """Pairs of offsets: the most accurate first, then one-sided ones for a domain's edge."""
        step = steps[columns]
        above, below = self._upper[columns] - x[columns], x[columns] - self._lower[columns]
        forward, backward = np.minimum(step, above / 2), -np.minimum(step, below / 2)
        roomier = np.where(above >= below, forward, backward)
        is_central = np.minimum(above, below) >= step
        best = np.where(is_central, step, roomier), np.where(is_central, -step, 2 * roomier)
        sides = [np.where(side == 0, roomier, side) for side in (forward, backward)]
        return [best, *((side, 2 * side) for side in sides)]

    def _slopes(self, x: Array, value: Array, near: Array, far: Array, entries: Array) -> Array:
        """The slope at x of the parabola through x and two offsets from it."""
        rows, columns = self._pattern.rows[entries], self._pattern.columns[entries]
        if not near.any():
            return np.zeros(len(entries))
        offsets, secants = [], []
        for offset in (near, far):
            moved = self._moved(x, columns, offset)
            offsets.append((moved - x)[columns])  # what rounding and the bounds left of it
            secants.append((self._function(moved) - value)[rows] / offsets[-1])
        (a, b), (secant_a, secant_b) = offsets, secants
        slopes = np.where(a == b, secant_a, (secant_a * b - secant_b * a) / (b - a))
        return np.where(a == 0, 0.0, slopes)

    def _moved(self, x: Array, columns: Array, offsets: Array) -> Array:
        moved = x.copy()
        moved[columns] += offsets
        return np.clip(moved, self._lower, self._upper)

    def _typical_sizes(self, x: Array, value: Array) -> Array:
        """The size below which a variable's step stops shrinking with it.

        A start of 1e-9 may be a capacitance, or only a way to avoid zero. The two differ in
        whether moving it by a tenth changes the function noticeably.
        """
        widths = self._upper - self._lower
        typical = np.minimum(1.0, widths)
        tenths = np.where(self._upper - x >= x - self._lower, 0.1, -0.1) * np.abs(x)
        is_small = (x != 0) & (np.abs(x) < _SMALL_START * typical)
        for entries in self._groups:
            chosen = entries[is_small[self._pattern.columns[entries]]]
            if len(chosen):
                rows, columns = self._pattern.rows[chosen], self._pattern.columns[chosen]
                after = self._function(self._moved(x, columns, tenths[columns]))[rows]
                change = np.abs(after - value[rows]) / np.fmax(np.abs(after), np.abs(value[rows]))
                reach = np.abs(tenths[columns]) / change
                np.fmin.at(typical, columns, np.maximum(reach, np.abs(x[columns])))
        return np.asarray(typical)


def _independent_groups(pattern: Pattern) -> list[Array]:
    """The pattern's entries, grouped so that columns of a group share no row and move together.

    This is the greedy grouping of Curtis, Powell and Reid.
    """
    height, width = pattern.shape
    if len(pattern) == height * width:
        return list(np.arange(len(pattern)).reshape(height, width).T)
    by_column = np.argsort(pattern.columns, kind="stable")
    starts = np.searchsorted(pattern.columns[by_column], np.arange(1, width))
    groups_in_row = [0] * height  # bit k says that group k already has an entry in the row
    groups: dict[int, list[Array]] = {}
    for entries in filter(len, np.split(by_column, starts)):
        rows = pattern.rows[entries].tolist()
        taken = 0
        for row in rows:
            taken |= groups_in_row[row]
        first_free = ~taken & (taken + 1)
        for row in rows:
            groups_in_row[row] |= first_free
        groups.setdefault(first_free, []).append(entries)
    return [np.concatenate(members) for members in groups.values()]
