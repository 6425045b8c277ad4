"""Finite differences of second order that never leave the bounds."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nlpsolve.interfaces.noise import Line, scatter, stair_noise, variation
from nlpsolve.linalg.arrays import EPSILON, Array, Pattern, all_finite, irregular, largest

RELATIVE_STEP = EPSILON ** (1 / 3)
"""Balances the truncation error, of order h^2, against the rounding error, of order eps/h."""
DIFFERENCE_ERROR = 1e-8
"""What to expect: eps^(2/3), times the few hundred that third derivatives and rounding add."""
_SMALL_START = 0.1
_WIDENINGS = (1.0, 30.0, 900.0)
"""Longer steps, for a function whose changes drown in the rounding of a large constant."""
_ROUNDINGS = 4  # two values that differ by no more than so many roundings show no slope
_BEYOND_ROUNDING = 100  # less scatter than so many roundings is what any formula has
_FAINT_NOISE = 1e-12  # of a function's variation: the usual step resolves 1e-7 in spite of it
_LONGEST_STEP = 0.1  # of a variable's size
_USELESS = 1e-3  # a given step below this share of the right one sees only noise


@dataclass(frozen=True)
class GivenStep:
    """A caller's step: in the variables' own units, or as a share of their sizes."""

    length: Array
    is_relative: bool


class Differences:
    """Estimates the Jacobian of a vector function on a pattern."""

    def __init__(
        self,
        function: Callable[[Array], Array],
        pattern: Pattern,
        lower: Array,
        upper: Array,
        given: GivenStep | None = None,
    ) -> None:
        self._function, self._pattern, self.given = function, pattern, given
        self._lower, self._upper = lower, upper
        self._groups = _independent_groups(pattern)
        self._typical: Array | None = None
        self.unresolved = 0.0
        """The largest slope that rounding may have hidden in the last estimate, at any step."""
        self.was_widened = False
        self.noise = np.zeros(pattern.shape[0])
        """Each row's, where `adapt` found it to matter."""
        self.relative_step = RELATIVE_STEP
        self._has_changed = np.zeros(len(lower), dtype=bool)
        """The variables whose moves in the last estimate changed any value."""
        self._was_level = np.zeros(len(lower), dtype=bool)
        """Those that have changed none at some point, and so may climb a staircase."""
        self._latest: tuple[Array, Array] | None = None

    def adapt(self, x: Array, value: Array) -> None:
        """Fit the step to the noise at x: its cube root, as for rounding."""
        slopes = self.jacobian(x, value)
        if not all_finite(slopes):
            return
        is_free = self._lower < self._upper
        self._was_level |= is_free & ~self._has_changed
        terms = np.abs(value) + abs(self._pattern.matrix(slopes)) @ np.abs(x)
        line, rounding = self._line(x, is_free), _BEYOND_ROUNDING * EPSILON * terms
        noise = scatter(line)
        if (is_level := self._was_level if noise.any() else is_free).any():
            noise = np.maximum(noise, stair_noise(self._line(x, is_level), value, rounding))
        if not noise.any() and self.noise.any():  # This stair is too wide to see the next.
            return
        noise = noise * (noise > rounding)
        shares = noise / np.maximum(variation(line, value), noise) if noise.any() else noise
        noise = np.where(shares > _FAINT_NOISE, noise, 0.0)
        if noise.any() or self.noise.any():
            share = largest(shares[noise > 0]) or EPSILON
            self.noise, self.relative_step = noise, min(share ** (1 / 3), _LONGEST_STEP)
            self._latest = None

    def outgrow_given(self, x: Array) -> bool:
        """Give up a given step that is shorter than the noise calls for. Say if there was one."""
        is_short = self.noise.any() and (self.steps(x) < self.relative_step * self.sizes(x)).any()
        if is_short:
            self.given = self._latest = None
        return bool(is_short)

    def variation(self, x: Array, value: Array) -> Array:
        return variation(self._line(x, self._lower < self._upper), value)

    def jacobian(self, x: Array, value: Array, stretch: float = 1.0) -> Array:
        """The values on the pattern, given the function's value at x.

        A fixed variable cannot be moved, so its column is left at zero.
        """
        if stretch == 1 and self._latest and (self._latest[0] == x).all():
            return self._latest[1]
        if self._typical is None:
            self._typical = self._typical_sizes(x, value)
        steps = stretch * self.steps(x)
        slopes, self.unresolved, self.was_widened = np.zeros(len(self._pattern)), 0.0, False
        self._has_changed[:] = False
        for entries in self._groups:
            for widening in _WIDENINGS:
                slopes[entries], hidden = self._estimate(x, value, widening * steps, entries)
                if hidden <= 10 * DIFFERENCE_ERROR:
                    break
                self.was_widened = True
            self.unresolved = max(self.unresolved, hidden)
        self._latest = (x.copy(), slopes) if stretch == 1 else None
        return slopes

    def steps(self, x: Array) -> Array:
        steps: Array = self.relative_step * self.sizes(x)
        if self.given is None:
            return steps
        given = self.given.length * (self.sizes(x) if self.given.is_relative else 1.0)
        return np.where(given < _USELESS * steps, steps, given)

    def sizes(self, x: Array) -> Array:
        return np.asarray(np.maximum(np.abs(x), 1.0 if self._typical is None else self._typical))

    def _line(self, x: Array, is_moved: Array) -> Line:
        """Through x, with each variable heading for its farther bound."""
        inward = np.where(self._upper - x >= x - self._lower, 1.0, -1.0)
        direction = inward * is_moved * self.sizes(x) * irregular(len(x))
        return lambda share: self._function(
            np.clip(x + share * direction, self._lower, self._upper)
        )

    def _estimate(
        self, x: Array, value: Array, steps: Array, entries: Array
    ) -> tuple[Array, float]:
        for stencil in self._stencils(x, steps, self._pattern.columns[entries]):
            slopes, hidden = self._slopes(x, value, stencil, entries)
            if all_finite(slopes):
                break
        return slopes, hidden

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

    def _slopes(
        self, x: Array, value: Array, stencil: tuple[Array, Array], entries: Array
    ) -> tuple[Array, float]:
        """The slope at x of the parabola through x and two offsets, and what rounding may hide."""
        rows, columns = self._pattern.rows[entries], self._pattern.columns[entries]
        if not stencil[0].any():
            return np.zeros(len(entries)), 0.0
        points = [self._moved(x, columns, offsets) for offsets in stencil]
        a, b = ((point - x)[columns] for point in points)  # what rounding and the bounds left
        rise_a, rise_b = ((self._function(point) - value)[rows] for point in points)
        slopes = np.where(a == b, rise_a / a, (rise_a / a * b - rise_b / b * a) / (b - a))
        rounding = EPSILON * np.abs(value[rows])
        self._has_changed[columns[(rise_a != 0) | (rise_b != 0)]] = True
        # A slope that is only rounding would send a variable that has no effect far away.
        is_level = np.maximum(np.abs(rise_a), np.abs(rise_b)) <= _ROUNDINGS * rounding
        is_drowned = (np.maximum(np.abs(rise_a), np.abs(rise_b)) < 1e3 * rounding).all()
        hidden = largest(rounding[a != 0] / a[a != 0]) if is_drowned else 0.0
        return np.where((a == 0) | is_level, 0.0, slopes), hidden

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
