"""Which limits hold a KKT point in place: the one answer for tables, verdicts and analyses.

A limit is *held* if the point is near it and its multiplier matters, and *weak* if the point is on
it and its multiplier does not. Both are judged in each variable's own size and slopes.
"""

from functools import cached_property

import numpy as np

from nlpsolve.core.naming import name_limits
from nlpsolve.core.program import Point, Program
from nlpsolve.linalg.arrays import (
    TINY,
    Array,
    Matrix,
    Pattern,
    all_finite,
    finite_part,
    irregular,
    largest,
)
from nlpsolve.linalg.factorizations import DenseLdl, Factorization, PivotedSparseLdl
from nlpsolve.linalg.libraries import library
from nlpsolve.optimality.residuals import (
    ACCEPTABLE,
    MODERATE,
    ROUNDING,
    SHORT,
    VANISHING,
    KktCheck,
    Measured,
    bound_slacks,
)
from nlpsolve.subproblems.hessians import differenced_product

DIFFERENCED_VARIABLES = 50  # without a Hessian, up to this many gradients are spent on one
SPACING = 1e-4  # of those differences, as a share of each variable's size
VANISHED = 1e-3  # a row's gradient counts as at least this share of the row's unit
LEAST_WEIGHT = 1e-5  # a variable's weight in the objective counts as this share of the largest
COMPARABLE = 100  # a force and a distance within this factor vanish together
DENSE_SIZE = 1000  # of a KKT matrix that LAPACK factorizes
DISCRETIZED = 0.01  # over the squared row count: the least singular value of a regular mesh
INVERSE_ITERATIONS, INVOLVED = 3, 1e-6  # a limit with this share in a null vector takes part


class StackedRows:
    """Some of the quantities, with their rows of the Jacobian and of the identity."""

    def __init__(self, program: Program, is_chosen: Array) -> None:
        jacobian, diagonal = program.jacobian_pattern, np.arange(program.variable_count)
        rows = np.concatenate((jacobian.rows, program.constraint_count + diagonal))
        columns = np.concatenate((jacobian.columns, diagonal))
        self.indices = np.flatnonzero(is_chosen)
        self._is_kept = is_chosen[rows]
        self.pattern = Pattern(
            np.searchsorted(self.indices, rows[self._is_kept]),
            columns[self._is_kept],
            (len(self.indices), program.variable_count),
        )

    def slopes(self, point: Point) -> Array:
        """The gradients' entries, on `pattern`."""
        entries: Array = np.concatenate((point.jacobian_values, np.ones(len(point.x))))
        return np.asarray(entries[self._is_kept])


def linear_changes(point: Point, step: Array) -> Array:
    """What a step does to all the quantities, to first order."""
    return np.concatenate((point.jacobian @ step, step))


class ActiveSet:
    """The state of each constraint and bound, in the order of `Point.values`."""

    def __init__(self, check: KktCheck, measured: Measured, is_held: Array | None = None) -> None:
        self.check, self.measured, self.point = check, measured, measured.point
        self.program = check.program
        limits, pattern = self.program.limits, self.program.jacobian_pattern
        values = self.point.values
        slopes = np.abs(self.point.jacobian_values) * self.sizes[pattern.columns]
        row_reach = np.maximum(pattern.row_maxima(slopes), VANISHED * check.row_units)
        self.reach = np.concatenate((row_reach, self.sizes))
        """How much each quantity changes when the variables change by their sizes."""
        self.multipliers = np.concatenate((measured.multipliers, measured.bound_multipliers))
        self.is_equality, self.side = limits.is_equality, limits.nearer_sides(values)
        self.slack = limits.slacks(values, self.side)
        self.distance = np.maximum(self.slack, 0.0) / self.reach
        shares = pattern.row_maxima(slopes / self.weights[pattern.columns])
        self.force = np.abs(self.multipliers) * np.concatenate((shares, self.sizes / self.weights))
        """Each multiplier's largest share in the balance of a variable's slopes."""
        self.is_weak = ~self.is_equality & self._both_vanish()
        self.is_weak[self.program.constraint_count :] &= ~self._has_stopped_run()
        # The smaller of the two is the one that vanishes (Facchinei, Fischer and Kanzow).
        is_pressed = (self.distance <= np.sqrt(check.tolerance)) & (self.force > self.distance)
        if is_held is None:
            is_held = self.is_equality | (is_pressed & ~self.is_weak)
        self.is_held, self.is_active = is_held, is_held | self.is_weak

    @classmethod
    def with_curvature(cls, check: KktCheck, measured: Measured) -> "ActiveSet":
        """In the lifted program, if the model's own Hessian is too dense to form."""
        program, sparse = check.program, "scipy.sparse"
        if program.hessian_pattern is not None or (lifted := program.lifted()) is None:
            return cls(check, measured)
        point = lifted.evaluate(program.lift(measured.point.x))
        size, rows = program.variable_count, program.constraint_count
        y = np.pad(measured.multipliers, (0, lifted.constraint_count - rows))
        # The definitions' multipliers are those that make the new variables stationary.
        definitions = library(sparse).csr_array(point.jacobian)[rows:, size:].T
        slopes = point.lagrangian_gradient(y)[size:]
        y[rows:] = library(f"{sparse}.linalg").spsolve(definitions, slopes)
        check = KktCheck(lifted, lifted.evaluate(program.lift(check.reference.x)), check.tolerance)
        return cls(check, check.measure(point, y))

    @cached_property
    def hessian(self) -> tuple[Pattern, Array] | None:
        """The Lagrangian's, or for a small model without one an estimate by differences."""
        program, point, y = self.program, self.point, self.measured.multipliers
        if (pattern := program.hessian_pattern) is not None:
            values = self._exact_hessian
            if len(self.steep_entries):
                (values := values.copy())[self.steep_entries] = 0.0
            return pattern, values
        if program.variable_count > DIFFERENCED_VARIABLES:
            return None
        sizes = self.check.sizes_at(point)
        columns = [differenced_product(point, y, axis, SPACING) for axis in np.diag(sizes)]
        matrix, pattern = np.array(columns) / sizes[:, None], Pattern.lower_triangle(len(columns))
        return pattern, (matrix + matrix.T)[pattern.rows, pattern.columns] / 2

    @cached_property
    def steep_entries(self) -> Array:
        """Beside its bound, x^0.6 has a curvature of -0.4 times its slope over the slack.

        That only presses x harder on the bound, but would make any slack seem wide, so `hessian`
        leaves such entries out.
        """
        z, pattern = self.measured.bound_multipliers, self.program.hessian_pattern
        if pattern is None or not np.count_nonzero(z):
            return np.zeros(0, dtype=np.intp)
        slots, variables = pattern.diagonal, pattern.rows[pattern.diagonal]
        shares = -self._exact_hessian[slots] * (bound_slacks(self.point, z) / np.abs(z))[variables]
        return np.asarray(slots[(shares > VANISHING) & (shares <= 1)])

    @cached_property
    def _exact_hessian(self) -> Array:
        return self.program.hessian_values(self.point, self.measured.multipliers)

    @cached_property
    def hessian_matrix(self) -> Matrix:
        """The whole matrix, with zeros for what is missing or infinite."""
        pattern, values = self.hessian or (Pattern.empty(len(self.point.x)), np.zeros(0))
        return pattern.symmetric(finite_part(values))

    @cached_property
    def hessian_magnitudes(self) -> Matrix:
        return abs(self.hessian_matrix)

    @cached_property
    def is_degenerate(self) -> Array:
        return self.check.degenerate_rows(self.measured)

    @cached_property
    def terms(self) -> Array:
        """For each variable, the size of the slopes that the multipliers balance."""
        point, y = self.point, self.measured.multipliers
        return np.asarray(np.abs(point.gradient) + np.abs(y) @ point.magnitudes)

    @cached_property
    def sizes(self) -> Array:
        """Each variable's magnitude, or near zero a move that is worth the objective's size."""
        check, program, x = self.check, self.program, np.abs(self.point.x)
        curvatures = self.hessian_magnitudes.diagonal()
        height = max(check.height(self.point), check.objective_unit, largest(curvatures * x * x))
        moves = np.minimum(height / self.terms, np.sqrt(height / curvatures))
        # Where a bound has a multiplier, the start says nothing of how near to it is near.
        is_pressed = self.measured.bound_multipliers != 0
        widths = program.upper - program.lower
        longest = np.where(is_pressed, widths, check.guessed_sizes)
        sizes = np.maximum(x, np.minimum(moves, longest))
        # An offset is no size: a variable between 49,999 and 50,001 moves by 2 at most.
        sizes = np.where(widths < MODERATE * x, np.maximum(widths, SHORT * x), sizes)
        return np.where((sizes > 0) & (sizes < np.inf), sizes, check.sizes)

    @cached_property
    def weights(self) -> Array:
        """For each variable, what its slopes and curvatures are worth over a move of its size."""
        weights = self._weights(self.sizes)
        return weights + max(self.check.objective_unit, LEAST_WEIGHT * largest(weights))

    def is_as_good_as_zero(self, x: Array) -> Array:
        """Variables whose values are no size: held near zero, or lost in the others' rounding.

        A gap to the bound that is worth the objective's leading digits is a size after all.
        """
        rows, size = self.program.constraint_count, len(x)
        gaps = np.abs(self.multipliers * self.slack)[rows:]
        digits = ACCEPTABLE * self.check.tolerance * abs(self.point.objective)
        is_held = self.is_held[rows:] & (gaps <= digits)
        magnitudes = np.append(np.abs(x), np.abs(self.point.x[size:]))  # with any lifted ones
        weights = self._weights(magnitudes)
        is_lost = (weights <= ROUNDING * largest(weights)) | (magnitudes == 0)
        return np.asarray(is_lost | (is_held & (magnitudes < self.check.guessed_sizes)))[:size]

    def has_share(self) -> Array:
        """Limits whose share in some variable's slopes exceeds their slack, by its own size.

        Beside a huge term, a move that is worth the objective's size makes any limit seem near.
        """
        point, pattern = self.point, self.program.jacobian_pattern
        sizes, terms = self.check.sizes_at(point), np.maximum(self.terms, TINY)
        shares = pattern.row_maxima(np.abs(point.jacobian_values) / terms[pattern.columns])
        worth = np.concatenate((shares * (point.magnitudes @ sizes), sizes / terms))
        return np.asarray(np.abs(self.multipliers) * worth >= self.slack)

    def _weights(self, sizes: Array) -> Array:
        return np.asarray((self.terms + self.hessian_magnitudes @ sizes) * sizes)

    def scaled_hessian(self, scales: Array) -> tuple[Pattern, Array] | None:
        """In the variables x / scales, without those that are held; None unless it is finite."""
        if self.hessian is None:
            return None
        pattern, values = self.hessian
        scales = scales * ~self.is_held[self.program.constraint_count :]
        factors = scales[pattern.rows] * scales[pattern.columns]
        values = np.where(factors > 0, values * factors, 0.0)
        return (pattern, values) if all_finite(values) else None

    def normals(self, is_chosen: Array) -> tuple[Pattern, Array]:
        """The chosen limits' gradients in the variables' sizes, each with a largest entry of 1."""
        chosen = StackedRows(self.program, is_chosen)
        pattern = chosen.pattern
        scales = self.sizes[pattern.columns] / self.reach[chosen.indices][pattern.rows]
        return pattern, chosen.slopes(self.point) * scales

    def _has_stopped_run(self) -> Array:
        """Bounds whose multipliers matter over the way travelled, if not over a variable's size."""
        check, point = self.check, self.point
        worth = np.abs(self.measured.bound_multipliers) * check.extent(point)
        return np.asarray(worth > VANISHING * max(check.height(point), check.objective_unit))

    def _both_vanish(self) -> Array:
        """An interior method leaves both near the root of the tolerance where both should be 0."""
        tolerance = self.check.tolerance
        larger, smaller = (pick(self.force, self.distance) for pick in (np.maximum, np.minimum))
        are_alike = (larger <= np.sqrt(tolerance)) & (larger <= COMPARABLE * smaller)
        return np.asarray((larger <= tolerance) | are_alike)

    @cached_property
    def dependence(self) -> tuple[int, Array]:
        """The rank of the active gradients A, and the limits that take part in a dependence."""
        active, size = np.flatnonzero(self.is_active), len(self.sizes)
        if (rank := self.rank()) == len(active):
            return rank, active[:0]
        # Solving with this matrix is inverse iteration on AA', which leaves its null vectors.
        system, combination = self._augmented(1.0, -1.0)[0], irregular(len(active))
        for _ in range(INVERSE_ITERATIONS):
            solution = system.solve(np.concatenate((np.zeros(size), combination)))
            if solution is not None:
                combination = solution[size:] / largest(solution[size:])
        return rank, active[np.abs(combination) > INVOLVED]

    def rank(self, margin: float = 1.0) -> int:
        """How many singular values of A exceed s, which is `margin` times the usual threshold.

        [[s I, A'], [A, s I]] has the eigenvalues s +- sigma, so its negative ones count them.
        """
        count = self._augmented(margin, margin)[1]
        return self.rank(10 * margin) if count is None else count  # s was too small to pivot on

    def _augmented(self, top: float, corner: float) -> tuple[Factorization, int | None]:
        threshold = min(self.check.tolerance, DISCRETIZED / max(int(self.is_active.sum()), 1) ** 2)
        size = len(self.sizes)
        empty, shift = (Pattern.empty(size), np.zeros(0)), np.full(size, top)
        return factorize_kkt(
            empty, self.normals(self.is_active), threshold * shift, threshold * corner
        )

    def describe_dependence(self) -> str:
        dependent = self.dependence[1]
        names = name_limits(self.program, dependent)
        if len(dependent) == 1:
            return f"gradient of {names} vanishes"
        return f"gradients of {names} are dependent"


def binding_sides(measured: Measured, active: ActiveSet | None) -> Array:
    """The side of each limit that is held or exactly reached, as tables show it; else zero."""
    point = measured.point
    limits, values, x = point.program.limits, point.values, np.abs(point.x)
    sides = limits.nearer_sides(values)
    is_binding = limits.slacks(values, sides) <= ROUNDING * np.append(point.row_terms, x)
    if active is not None:
        lifted_rows = slice(len(point.constraints), active.program.constraint_count)
        is_binding |= np.delete(active.is_held & active.has_share(), lifted_rows)[: len(values)]
    return np.asarray(sides * (is_binding | limits.is_equality))


def factorize_kkt(
    hessian: tuple[Pattern, Array], normals: tuple[Pattern, Array], shift: Array, corner: float
) -> tuple[Factorization, int | None]:
    """[[H + diag(shift), A'], [A, corner I]], and its number of negative eigenvalues."""
    (top, top_values), (bottom, bottom_values) = hessian, normals
    rows, variables = bottom.shape
    diagonal = np.arange(variables + rows)
    pattern, slots = Pattern.merge(
        np.concatenate((top.rows, variables + bottom.rows, diagonal)),
        np.concatenate((top.columns, bottom.columns, diagonal)),
        (len(diagonal), len(diagonal)),
    )
    entries = np.concatenate((top_values, bottom_values, shift, np.full(rows, corner)))
    system = (DenseLdl if len(diagonal) <= DENSE_SIZE else PivotedSparseLdl)(pattern, variables)
    return system, system.factorize(np.bincount(slots, entries, len(pattern)))
