"""The one test of a solution: the KKT residuals of the model as the user wrote it.

Each residual is relative to the size of its own terms where they are large, so that one large
gradient entry cannot hide another variable's error. Where the whole objective or a whole
constraint is small, the test is tightened in proportion.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nlpsolve.core.program import Point, Program
from nlpsolve.linalg.arrays import EPSILON, Array, all_finite, dense, largest
from nlpsolve.linalg.goldfarb_idnani import solve_qp

ACCEPTABLE = 100
"""Residuals within this many tolerances are `acceptable` once no progress is possible."""
ROUNDING = 8 * EPSILON
"""The share of a sum's terms that floating point may leave in a sum that should vanish."""
MOST_NOISE = 1e-5
"""Rounding never excuses more than this share of a slope, as it would at a pole or far away."""
TOUCHING = 1e-13
"""A constraint this near its limit, relative to its slope and to x, is active."""
NEAR = 1e-3
"""Only a bound this near, relative to the variable, can have a multiplier."""
LONG = 100
"""A variable larger than this must be stationary for a relative change, not a unit one."""
REFIT_ENTRIES = 1_000_000


@dataclass(frozen=True, slots=True)
class Measured:
    """A point with its multipliers and residuals."""

    point: Point
    multipliers: Array
    bound_multipliers: Array
    stationarity: float
    feasibility: float
    complementarity: float

    @property
    def error(self) -> float:
        return max(self.stationarity, self.feasibility, self.complementarity)


class _Rows(NamedTuple):
    """The constraints' part of a measurement."""

    multipliers: Array
    error: float
    gaps: Array
    """Multipliers times slacks."""
    pull: Array | float
    """For each variable, the size of the constraints' terms in the Lagrangian's gradient."""
    bought: float
    """Multipliers times violations."""


class KktCheck:
    """Measures points of one program, in units taken from a reference point such as the start."""

    def __init__(self, program: Program, reference: Point, tolerance: float) -> None:
        self.program, self.tolerance = program, tolerance
        self._is_inequality = program.constraint_lower < program.constraint_upper
        self.has_bounds = bool((np.isfinite(program.lower) | np.isfinite(program.upper)).any())
        self.widths = np.minimum(program.upper - program.lower, 1.0)
        self.sizes = np.maximum(np.abs(reference.x), self.widths)
        """The size of a change that matters, for each variable."""
        self.objective_unit = self._objective_unit(reference)
        self.row_units = self._row_units(reference)
        self._hidden_rounding = EPSILON * self.row_units * ~program.linear_rows()
        """What a nonlinear row's value may be off by even where its slopes vanish."""
        self.noise_at_start = 1e3 * ROUNDING * largest(reference.gradient)

    def measure(self, point: Point, multipliers: Array, noise: Array | float = 0.0) -> Measured:
        """The residuals with these multipliers. `noise` is the gradient's uncertainty."""
        rows = self._measure_rows(point, multipliers)
        slopes = np.abs(point.gradient)
        steepest, height = largest(slopes), max(abs(point.objective), self.objective_unit)
        unit, gap_unit = min(height, 1.0), min(height, max(steepest, 1.0))
        residual = point.lagrangian_gradient(rows.multipliers)
        most_noise = max(MOST_NOISE * max(unit, steepest), self.noise_at_start)
        excess = np.abs(residual) - np.minimum(noise + ROUNDING * rows.pull, most_noise)
        floor = np.minimum(unit, LONG * height / np.maximum(np.abs(point.x), 1.0))
        scale = np.maximum(floor, np.minimum(np.maximum(slopes, rows.pull), steepest))
        errors = np.maximum(excess, 0.0) / scale
        is_held, bound_gaps = self._held_by_bounds(point, residual, errors, gap_unit / scale)
        gaps = np.concatenate((rows.gaps, bound_gaps))
        # The objective's error is the sum of all the gaps, and of what the violations buy.
        drift = max(float(np.add.reduce(gaps)), rows.bought / ACCEPTABLE) / (ACCEPTABLE * height)
        residuals = largest(errors * ~is_held), rows.error, max(largest(gaps) / gap_unit, drift)
        finite = (value if value == value else np.inf for value in residuals)
        return Measured(point, rows.multipliers, residual * is_held, *finite)

    def _measure_rows(self, point: Point, multipliers: Array) -> _Rows:
        if not len(multipliers):
            return _Rows(multipliers, 0.0, multipliers, 0.0, 0.0)
        magnitudes = abs(point.jacobian)
        terms, missed = magnitudes @ np.abs(point.x), point.violations
        slopes = self._slopes(point)
        error = largest(self._relative_violations(point, missed, terms, slopes))
        touching = TOUCHING * np.minimum(slopes * min(largest(point.x), 1.0), 1.0)
        multipliers, gaps = self._row_gaps(point, multipliers, touching + ROUNDING * terms)
        weights = np.abs(multipliers)
        bought = float(weights @ (missed + self._hidden_rounding))
        return _Rows(multipliers, error, gaps, weights @ magnitudes, bought)

    def _held_by_bounds(
        self, point: Point, residual: Array, errors: Array, reach: Array
    ) -> tuple[Array, Array]:
        """Which residuals are bound multipliers, and each of those times its slack.

        Within `reach` of its bound, a residual counts for less as a gap than as a slope.
        """
        if not self.has_bounds:
            return np.zeros(len(residual), dtype=bool), residual[:0]
        program, size = self.program, np.abs(point.x)
        slacks = np.where(residual > 0, point.x - program.lower, program.upper - point.x)
        slacks = np.maximum(slacks - ROUNDING * size, 0.0)
        is_near = slacks < np.minimum(NEAR * np.maximum(size, self.widths), reach)
        is_held = (slacks == 0) | (is_near & (errors > self.tolerance))
        return is_held, np.abs(residual[is_held]) * slacks[is_held]

    def measure_closely(self, point: Point, multipliers: Array) -> Measured:
        """The costlier measure for a point where a method has stopped.

        It refits the multipliers, and allows for the change of the gradient between x and the
        neighbouring floating-point numbers, which no method can remove.
        """
        candidates = [y for y in (multipliers, self.fit_multipliers(point)) if y is not None]
        measured = (self.measure(point, y, self._gradient_noise(point, y)) for y in candidates)
        return min(measured, key=lambda candidate: candidate.error)

    def fit_multipliers(self, point: Point) -> Array | None:
        """Multipliers of the right signs from the point alone, or None if it is too large.

        They are those of the projection of the negative gradient on the linearized constraints.
        """
        program, size = self.program, self.program.variable_count
        if not program.constraint_count or size * (size + program.constraint_count) > REFIT_ENTRIES:
            return None
        jacobian = dense(point.jacobian)
        lengths = np.maximum(np.abs(jacobian).max(axis=1), 1e-300)
        near = self.tolerance * self.row_units
        below, above = self._slacks(point)
        solution = solve_qp(
            np.eye(size),
            point.gradient,
            jacobian / lengths[:, None],
            -np.where(below > near, below, 0.0) / lengths,
            np.where(above > near, above, 0.0) / lengths,
            program.lower - point.x,
            program.upper - point.x,
        )
        fitted = solution.multipliers / lengths
        # One refinement, since nearly dependent normals cost the first fit half its digits.
        missed = point.lagrangian_gradient(fitted) - solution.bound_multipliers + solution.step
        multipliers: Array = fitted + solution.fit(missed)[: len(fitted)] / lengths
        return multipliers if all_finite(multipliers) else None

    def degenerate_rows(self, measured: Measured) -> Array:
        """Rows whose multipliers are out of all proportion, a sign that true ones do not exist."""
        size = max(self.objective_unit, largest(measured.point.gradient))
        is_huge: Array = np.abs(measured.multipliers) * self.row_units > 1e3 * size
        return is_huge

    def violations(self, point: Point) -> Array:
        """Each constraint's violation, in the measure that the tolerance applies to."""
        terms = abs(point.jacobian) @ np.abs(point.x)
        missed = point.violations
        return self._relative_violations(point, missed, terms, self._slopes(point))

    def _slopes(self, point: Point) -> Array:
        return self.program.jacobian_pattern.row_maxima(np.abs(point.jacobian_values))

    def _relative_violations(
        self, point: Point, missed: Array, terms: Array, slopes: Array
    ) -> Array:
        program, values = self.program, point.constraints
        nearest = np.minimum(np.maximum(values, program.constraint_lower), program.constraint_upper)
        # A row that was small at the reference only by chance grows back to the usual unit.
        units = np.maximum(np.maximum(self.row_units, np.minimum(terms, 1.0)), np.abs(nearest))
        rounding = np.minimum(ROUNDING * terms, MOST_NOISE * slopes)
        relative: Array = np.maximum(missed - rounding, 0.0) / units
        return relative

    def _slacks(self, point: Point) -> tuple[Array, Array]:
        program, values = self.program, point.constraints
        return values - program.constraint_lower, program.constraint_upper - values

    def _row_gaps(self, point: Point, multipliers: Array, touching: Array) -> tuple[Array, Array]:
        """The multipliers without those of the wrong sign, and each times its slack."""
        slacks = np.where(multipliers > 0, *self._slacks(point))
        has_limit = slacks < np.inf
        multipliers = np.where(has_limit, multipliers, 0.0)
        is_open = has_limit & (slacks > touching) & self._is_inequality
        return multipliers, np.abs(multipliers[is_open]) * slacks[is_open]

    def _gradient_noise(self, point: Point, multipliers: Array) -> Array | float:
        if self.program.hessian_pattern is None:
            return 0.0
        noise = ROUNDING * (abs(self.program.hessian(point, multipliers)) @ np.abs(point.x))
        # The allowance is for a sharp minimum. Beside a pole the Hessian excuses anything.
        is_sharp = ROUNDING * (noise @ np.abs(point.x)) <= self.tolerance * max(
            abs(point.objective), self.objective_unit
        )
        return noise if is_sharp else 0.0

    def _objective_unit(self, point: Point) -> float:
        """One, unless the objective, its slope and its curvature are all smaller than that."""
        unit = max(abs(point.objective), largest(point.gradient * self.sizes))
        pattern = self.program.hessian_pattern
        if 0 < unit < 1 and pattern is not None:
            values = self.program.hessian_values(point, np.zeros(self.program.constraint_count))
            bend = largest(values * self.sizes[pattern.rows] * self.sizes[pattern.columns])
            unit = max(unit, bend if bend < np.inf else 1.0)
        elif 0 < unit < 1:
            # Without a Hessian, a second point tells a small objective from a start near a zero.
            inward = self.program.inward(point.x)
            other = self.program.evaluate(self.program.clip(point.x + 0.1 * inward * self.sizes))
            unit = (
                max(unit, 100 * abs(other.objective - point.objective)) if other.is_finite else 1.0
            )
        return unit if 0 < unit < 1 else 1.0

    def _row_units(self, point: Point) -> Array:
        program, pattern = self.program, self.program.jacobian_pattern
        slopes = pattern.row_maxima(np.abs(point.jacobian_values) * self.sizes[pattern.columns])
        units = np.maximum(slopes, point.violations)
        units = np.maximum(units, np.abs(point.constraints))
        # A row without free variables is a constant, and if that is small it is rounding.
        has_variables = np.bincount(pattern.rows, minlength=len(units)) > 0
        units = np.where(has_variables & (units > 0) & (units < 1), units, 1.0)
        # A product's limit such as 1e-14 is meant. Linear rows are met exactly in any case, and
        # their tiny limits, such as sin(pi), must not come to conflict.
        limits = np.minimum(np.abs(program.constraint_lower), np.abs(program.constraint_upper))
        return np.where(
            (limits > 0) & ~program.linear_rows(), np.minimum(units, 1e4 * limits), units
        )
