"""The first half of the test of a solution: the KKT residuals of the model as it was written.

Each residual is measured against the size of its own terms. That size is never taken to be above
1, the model's own unit, except that rounding is allowed for. Where the terms vanish, as they do at
a solution of zero, their size at a reference point stands in.
"""

from dataclasses import dataclass
from functools import cached_property
from math import inf

import numpy as np

from nlpsolve.core.program import Point, Program
from nlpsolve.linalg.arrays import EPSILON, TINY, Array, Pattern, finite_part, largest
from nlpsolve.linalg.saddle_point import KktSystem
from nlpsolve.optimality.multipliers import least_squares_multipliers, projected_multipliers

ACCEPTABLE = 100  # residuals within so many tolerances are `acceptable` once progress has ended
ROUNDING = 16 * EPSILON  # the share of a sum's terms that may be left where it should vanish
HIDDEN_ROUNDING = 1e-12  # the same for terms that cancel inside a formula, as at the reference
NEGLIGIBLE = 1e-5  # until it is trusted, rounding excuses no more than this share of a row's size
SHORT, MODERATE = 1e-6, 0.1  # shares of a variable's size, for a look beside a point
VANISHING = 1e-2  # what is below this share of its size may be on its way to zero
MEANT = 1e-4  # a nonlinear row's limit is taken to be at least this share of its size
DISPROPORTION = 1e3  # multipliers this many times the objective's slope may have no limit
OWN_GAP = 1e4  # tolerances: a gap must be small beside its own variables too, if not as small
SIZING_PASSES = 3  # how far a size is handed on through the constraints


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


def natural_sizes(point: Point) -> Array:
    """A size for each variable that changes with its unit.

    It is the variable's magnitude. For one that is zero it is a guess: the shortest move that
    reaches a bound or rivals the other terms of a constraint in which it is linear, or else 1.
    """
    program, pattern, sizes = point.program, point.program.jacobian_pattern, np.abs(point.x)
    if sizes.all():
        return sizes
    rows, is_linear = pattern.shape[0], ~program.nonlinear_variables()
    is_usable = is_linear[pattern.columns] | program.linear_rows()[pattern.rows]
    slopes = np.abs(point.jacobian_values) * is_usable
    distances = np.abs([program.limits.lower - point.values, program.limits.upper - point.values])
    nearest = np.where(distances > 0, distances, np.inf).min(axis=0)
    for _ in range(SIZING_PASSES):
        terms = finite_part(nearest[:rows]) + point.magnitudes @ sizes
        moves, found = terms[pattern.rows] / slopes, nearest[rows:].copy()
        np.minimum.at(found, pattern.columns, np.where(moves > 0, moves, np.inf))
        if (sizes := np.where(sizes > 0, sizes, finite_part(found))).all():
            break
    return np.where(sizes > 0, sizes, 1.0)


def bound_slacks(point: Point, slopes: Array) -> Array:
    """The distance to the bound that each slope presses towards, less the variable's rounding."""
    program, x = point.program, point.x
    slacks = np.where(slopes > 0, x - program.lower, program.upper - x)
    return np.asarray(np.maximum(slacks - ROUNDING * np.abs(x), 0.0))


class KktCheck:
    """Measures points of one program, with sizes from a reference point such as the start."""

    def __init__(
        self, program: Program, reference: Point, tolerance: float, sizes: Array | None = None
    ) -> None:
        self.program, self.reference, self.tolerance = program, reference, tolerance
        self.guessed_sizes = natural_sizes(reference) if sizes is None else sizes
        self.sizes = np.maximum(np.abs(reference.x), np.minimum(self.guessed_sizes, 1.0))
        """A guess may come from a bound such as 1e20, so here it counts only up to 1."""
        self._is_rescaled = sizes is not None
        self.trusts_rounding = False
        """Far from the reference, rounding can hide a conflict, until one has been ruled out."""
        self.projections: dict[Pattern, KktSystem] = {}
        """The system for steps onto a Jacobian's rows, kept because ordering it is costly."""
        self._has_bounds = bool((np.isfinite(program.lower) | np.isfinite(program.upper)).any())
        self._has_inequalities = bool((program.constraint_lower < program.constraint_upper).any())
        is_steep = largest(reference.gradient * self.sizes) >= 1  # This spares the Hessian.
        self.objective_unit = 1.0 if is_steep else min(self.objective_size, 1.0) or 1.0
        row_sizes = np.maximum(reference.magnitudes @ self.sizes, reference.violations)
        # A row without free variables is a constant, and if that is small it is rounding.
        has_variables = np.bincount(program.jacobian_pattern.rows, minlength=len(row_sizes)) > 0
        row_sizes = np.where(has_variables & (row_sizes > 0), row_sizes, 1.0)
        # A product's limit such as 1e-14 is meant, while a linear row's may be sin(pi).
        limits = np.minimum(np.abs(program.constraint_lower), np.abs(program.constraint_upper))
        is_meant = (limits > 0) & ~program.linear_rows()
        self._size_rows(np.where(is_meant, np.minimum(row_sizes, limits / MEANT), row_sizes))

    @classmethod
    def from_start(cls, point: Point, tolerance: float) -> "KktCheck":
        """For a point from elsewhere. Its sizes come from the model's start, as in a solve."""
        program = point.program
        start = program.evaluate(program.clip(program.start))
        return cls(program, start if start.is_fit_to_start else point, tolerance)

    def rescaled(self, point: Point, sizes: Array) -> "KktCheck":
        """The check for a new reference point, whose rows are rounded no less."""
        check, rows = KktCheck(point.program, point, self.tolerance, sizes), len(point.constraints)
        check.row_rounding, check.trusts_rounding = self.row_rounding[:rows], self.trusts_rounding
        return check

    @cached_property
    def objective_size(self) -> float:
        """How much f changes at the reference, to second order, if a variable moves by its size."""
        program, point, sizes = self.program, self.reference, self.sizes
        if (pattern := program.hessian_pattern) is not None:
            values = program.hessian_values(point, np.zeros(program.constraint_count))
            bend = largest(finite_part(values) * sizes[pattern.rows] * sizes[pattern.columns])
        else:
            other = point.moved(MODERATE * program.inward(point.x) * sizes)
            bend = abs(other.objective - point.objective) / MODERATE**2 if other.is_finite else 0.0
        return max(largest(point.gradient * sizes), bend)

    def remember(self, point: Point) -> None:
        """A variable that ends near zero has shown its size on the way."""
        self.guessed_sizes = np.maximum(self.guessed_sizes, np.abs(point.x))

    def tighten(self, point: Point) -> bool:
        """Give up the size of a row that holds by it but not by its present terms; say if any did.

        A size stays if the variables are on their way to zero, and there the row is on its limit.
        Those that another row keeps away from zero are not.
        """
        if not np.count_nonzero(point.violations):
            return False
        magnitudes, sizes, x = point.magnitudes, self.sizes_at(point), np.abs(point.x)
        terms, limits = point.row_terms, self.program.limits
        rounding = EPSILON * np.minimum(magnitudes @ sizes, 1.0)  # of a limit such as sin(pi)
        allowed = np.maximum(ACCEPTABLE * self.tolerance * terms, rounding)
        present = np.maximum(terms, point.violations)
        is_small = x < VANISHING * sizes
        is_loose = (
            (point.violations > allowed) & (allowed > 0) & (present < VANISHING * self.row_sizes)
        )
        is_all_small = magnitudes @ ~is_small == 0
        if not (is_loose := is_loose & is_all_small).any():
            return False
        for _ in range(SIZING_PASSES + 1):
            zeroed = point.moved(-point.x * is_small)
            is_kept = (is_all_small & (zeroed.violations > allowed)) @ magnitudes > 0
            if not (is_kept & is_small).any():
                break
            is_small &= ~is_kept
        misses = (limits.on_side(limits.nearer_sides(point.values)) - zeroed.values)[: len(terms)]
        is_loose &= ~(np.abs(misses) <= ROUNDING * (magnitudes @ np.abs(zeroed.x)))
        self._size_rows(np.where(is_loose, present, self.row_sizes))
        return bool(is_loose.any())

    def _size_rows(self, sizes: Array) -> None:
        self.row_sizes, self.row_units = sizes, np.minimum(sizes, 1.0)
        self.row_rounding = EPSILON * self.row_units * ~self.program.linear_rows()
        """What a nonlinear row's value may be off by, even where its terms seem to vanish."""

    def sizes_at(self, point: Point) -> Array:
        return np.asarray(np.maximum(np.abs(point.x), self.sizes))

    def extent(self, point: Point) -> Array:
        """Each variable's distance from zero or from the reference, so an offset does not count."""
        return np.asarray(np.minimum(np.abs(point.x), np.abs(point.x - self.reference.x)))

    def height(self, point: Point, slopes: Array | None = None) -> float:
        """The objective's own size at a point, which no added constant changes.

        `slopes` stands in for its gradient.
        """
        value = min(abs(point.objective), abs(point.objective - self.reference.objective))
        return value + float(
            np.abs(point.gradient if slopes is None else slopes) @ self.extent(point)
        )

    def measure(self, point: Point, multipliers: Array, noise: Array | float = 0.0) -> Measured:
        """The residuals with these multipliers. `noise` is the gradient's uncertainty."""
        y, terms, feasibility, gaps, violation_cost = self._measure_rows(point, multipliers)
        slopes, sizes = np.abs(point.gradient), self.sizes_at(point)
        steepest, height = largest(slopes), max(self.height(point), self.objective_unit)
        residual = point.lagrangian_gradient(y)
        # Huge multipliers could balance any gradient, so their terms count only up to its size.
        scales = np.maximum(np.minimum(height / sizes, 1.0), np.minimum(slopes + terms, steepest))
        noise = noise + ROUNDING * np.minimum(terms, steepest / self.tolerance)
        errors = np.maximum(np.abs(residual) - noise, 0.0) / scales
        gap_unit = min(height, max(steepest, 1.0))
        total, worst_gap = float(np.add.reduce(gaps)), largest(gaps) / gap_unit
        gap_units: Array | float = gap_unit
        if gap_unit > OWN_GAP * self.objective_unit:
            # A steep term in other variables must not excuse a gap that is large for these.
            worths = OWN_GAP * np.maximum(scales * sizes, self.objective_unit)
            gap_units = np.minimum(worths, gap_unit)
            if total and worths.min() < gap_unit:
                worst_gap = max(worst_gap, self._worst_row_gap(point, gaps, scales))
        z = np.zeros(len(sizes))
        if self._has_bounds:
            # Near its bound, a residual is a multiplier if it counts for less as a gap.
            slacks = bound_slacks(point, residual)
            is_near = slacks < gap_units / scales
            is_held = (slacks == 0) | (is_near & (errors > self.tolerance))
            errors, z = errors * ~is_held, residual * is_held
            gaps = np.where(is_held, np.abs(residual * slacks), 0.0)
            total += float(np.add.reduce(gaps))
            worst_gap = max(worst_gap, largest(gaps / gap_units))
        # The objective's own error is the sum of the gaps, and of what the violations gain.
        drift = max(total, violation_cost / ACCEPTABLE) / (ACCEPTABLE * height)
        residuals = largest(errors), feasibility, max(worst_gap, drift)
        return Measured(point, y, z, *(value if value == value else inf for value in residuals))

    def measure_closely(self, point: Point, multipliers: Array) -> Measured:
        """The costlier measure for a point where a method has stopped.

        It refits the multipliers, and allows for the rounding in the gradient.
        """
        fitted = projected_multipliers(point, self.sizes_at(point), self.tolerance * self.row_units)
        candidates = [multipliers] if fitted is None else [multipliers, fitted]
        measured = [self.measure(point, y, self._gradient_noise(point, y)) for y in candidates]
        closest = min(measured, key=lambda candidate: candidate.error)
        plain = self.measure(point, closest.multipliers)
        is_excused = closest.error <= ACCEPTABLE * self.tolerance and closest.error < plain.error
        return closest if is_excused and self._slope_turns(plain) else plain

    def measure_alone(self, point: Point) -> Measured:
        """The point with the multipliers that suit it best."""
        return self.measure_closely(point, least_squares_multipliers(point, self.sizes_at(point)))

    def refitted(self, measured: Measured) -> Array | None:
        """Multipliers fitted to the point alone, if these are in doubt and those are far better.

        Dependent rows allow huge ones that cancel, and whose rounding hides slopes. Others fail
        this check, as they press on bounds that were near only by an older check's sizes.
        """
        point, y, sizes = measured.point, measured.multipliers, self.sizes_at(measured.point)
        if not len(y):
            return None
        error = self.measure(point, y).error if self._is_rescaled else 0.0
        has_failed = error > ACCEPTABLE * self.tolerance
        if has_failed and (fitted := self.measure_alone(point)).error < VANISHING * error:
            return fitted.multipliers

        def weight(multipliers: Array) -> float:
            return largest(np.abs(multipliers) @ point.magnitudes * sizes)

        is_huge = weight(y) > DISPROPORTION * largest(point.gradient * sizes)
        if not (is_huge or self.degenerate_rows(measured).any()):
            return None
        modest = projected_multipliers(point, sizes, self.tolerance * self.row_units)
        if modest is None:
            # The fit may take dozens of factorizations, but its first shows whether any cancel.
            if weight(least_squares_multipliers(point, sizes, most_steps=1)) > MODERATE * weight(y):
                return None
            modest = least_squares_multipliers(point, sizes)
        return modest if weight(modest) < VANISHING * weight(y) else None

    def violations(self, point: Point) -> Array:
        """Each constraint's violation, in the measure that the tolerance applies to."""
        rounding = ROUNDING * (point.row_terms + np.abs(point.constraints))
        if not self.trusts_rounding:
            rounding = np.minimum(rounding, NEGLIGIBLE * self.row_sizes)
        units = np.maximum(self.row_units, np.minimum(point.row_terms, 1.0))
        # Rounding is allowed for once, and not again in each of the tolerances of `acceptable`.
        is_missed = point.violations > self.tolerance * units + rounding
        rounding = np.where(is_missed, rounding / ACCEPTABLE, rounding)
        return np.asarray(point.violations / (units + rounding / self.tolerance))

    def degenerate_rows(self, measured: Measured) -> Array:
        """Rows whose multipliers are out of all proportion, a sign that true ones do not exist."""
        point, sizes = measured.point, self.sizes_at(measured.point)
        slope = max(self.objective_unit, largest(point.gradient * sizes), self.height(point))
        is_huge = np.abs(measured.multipliers) * self.row_sizes > DISPROPORTION * slope
        return np.asarray(is_huge & ~self.program.linear_rows())  # Linear rows always have them.

    def _measure_rows(
        self, point: Point, y: Array
    ) -> tuple[Array, Array | float, float, Array, float]:
        """y without wrong signs, its terms in the gradient, feasibility, gaps, and y'violation."""
        if not len(y):
            return y, 0.0, 0.0, y, 0.0
        program, magnitudes, values = self.program, point.magnitudes, point.constraints
        gaps = y[:0]
        if self._has_inequalities:
            lower, upper = program.constraint_lower, program.constraint_upper
            slacks = np.where(y > 0, values - lower, upper - values)
            y = np.where(slacks < np.inf, y, 0.0)
            rounding = ROUNDING * (point.row_terms + magnitudes @ self.sizes)
            is_open = (slacks > rounding) & (y != 0) & (lower < upper)
            gaps = np.where(is_open, np.abs(y) * slacks, 0.0)
        weights = np.abs(y)
        feasibility = largest(self.violations(point)) if largest(point.violations) else 0.0
        cost = float(weights @ (point.violations + self.row_rounding))
        return y, weights @ magnitudes, feasibility, gaps, cost

    def _worst_row_gap(self, point: Point, gaps: Array, scales: Array) -> float:
        """Each against its row's size, times a multiplier that rivals some variable's slope."""
        pattern = self.program.jacobian_pattern
        shares = pattern.row_maxima(np.abs(point.jacobian_values) / scales[pattern.columns])
        worth = point.magnitudes @ self.sizes_at(point) / np.maximum(shares, TINY)
        return largest(gaps / np.maximum(worth, self.objective_unit)) / OWN_GAP

    def _gradient_noise(self, point: Point, multipliers: Array) -> Array:
        """Its change between x and the neighbouring floats, and what cancels inside it."""
        noise = HIDDEN_ROUNDING * self.objective_size / self.sizes_at(point)
        if self.program.hessian_pattern is not None:
            x = np.abs(point.x)
            terms = finite_part(abs(self.program.hessian(point, multipliers)) @ x)
            # Where f itself jumps between neighbouring floats, no slope can be told from zero.
            size = max(abs(point.objective), abs(self.reference.objective), self.objective_size)
            if EPSILON**2 * float(x @ terms) > ACCEPTABLE * self.tolerance * (size or 1.0):
                return np.zeros(len(x))
            # The reference may be far away, so only the terms here can excuse a large slope.
            noise = np.minimum(noise, ACCEPTABLE * self.tolerance)
            noise += ROUNDING * terms
        return noise

    def _slope_turns(self, measured: Measured) -> bool:
        """Rounding excuses a slope at a sharp minimum, but not beside a pole, where it persists."""
        point, y = measured.point, measured.multipliers
        residual = point.lagrangian_gradient(y) - measured.bound_multipliers
        weights = residual * self.sizes_at(point)
        step = -SHORT * self.sizes_at(point) * weights / max(largest(weights), TINY)
        beyond = point.moved(step)
        if not beyond.is_differentiable:
            return False
        # Along a level valley the slope may stay as it is, and beside a pole it fades.
        before, after = float(residual @ step), float(beyond.lagrangian_gradient(y) @ step)
        return after > 0 or after < before / 2
