"""Which limits hold a KKT point in place, and the linear algebra of those limits.

Everything is scaled: each variable by the size of a change that matters, and each gradient to a
largest entry of one. All tests count eigenvalues by a pivoted factorization, so they work alike
for ten variables and, sparsely, for a hundred thousand.
"""

from functools import cached_property

import numpy as np

from nlpsolve.core.naming import name_limits
from nlpsolve.core.program import Point, Program
from nlpsolve.linalg.arrays import Array, Pattern, irregular, largest
from nlpsolve.linalg.factorizations import DenseLdl, Factorization, PivotedSparseLdl
from nlpsolve.optimality.residuals import KktCheck, Measured

_DENSE_SIZE = 1000
_COMPARABLE = 100
_SOFTNESS = 1e-13
"""On the constraints' diagonal, it keeps the KKT matrix regular when gradients are dependent."""


def variable_sizes(point: Point) -> Array:
    widths = point.program.upper - point.program.lower
    return np.asarray(np.maximum(np.abs(point.x), np.where(widths > 0, np.minimum(widths, 1), 1)))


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


class ActiveSet:
    """The state of each constraint and bound, in the order of `Point.values`."""

    def __init__(self, check: KktCheck, measured: Measured, is_held: Array | None = None) -> None:
        self.check, self.measured, self.point = check, measured, measured.point
        self.sizes = variable_sizes(self.point)
        lower, upper = check.program.limits.lower, check.program.limits.upper
        values, pattern = self.point.values, check.program.jacobian_pattern
        slopes = np.abs(self.point.jacobian_values) * self.sizes[pattern.columns]
        # A gradient that has all but vanished must not be blown up to look like any other.
        row_reach = np.maximum(pattern.row_maxima(slopes), 1e-3 * check.row_units)
        self.reach = np.concatenate((row_reach, self.sizes))
        """How much each quantity changes when the variables change by their sizes."""
        self.multipliers = np.concatenate((measured.multipliers, measured.bound_multipliers))
        self.is_equality = lower == upper
        self.side = np.where(values - lower <= upper - values, 1, -1)
        """1 where the lower limit is the nearer, and -1 where the upper is."""
        self.distance = np.maximum(np.minimum(values - lower, upper - values), 0) / self.reach
        self.force = np.abs(self.multipliers) * self.reach / check.objective_unit
        self.is_weak = ~self.is_equality & self._both_vanish()
        """At its limit with a zero multiplier: strict complementarity fails."""
        is_pressed = (self.distance <= np.sqrt(check.tolerance)) & (self.force > self.distance)
        self.is_held = (
            self.is_equality | (is_pressed & ~self.is_weak) if is_held is None else is_held
        )
        self.is_active = self.is_held | self.is_weak

    def _both_vanish(self) -> Array:
        """An interior method leaves both near the root of the tolerance where both should be 0."""
        tolerance = self.check.tolerance
        larger, smaller = (pick(self.force, self.distance) for pick in (np.maximum, np.minimum))
        are_alike = (larger <= np.sqrt(tolerance)) & (larger <= _COMPARABLE * smaller)
        return np.asarray((larger <= tolerance) | are_alike)

    @cached_property
    def hessian(self) -> tuple[Pattern, Array]:
        """The Lagrangian's, without the variables held at a bound, where it may be infinite."""
        program = self.check.program
        pattern = program.hessian_pattern
        assert pattern is not None
        values = program.hessian_values(self.point, self.measured.multipliers)
        sizes = np.where(self.is_held[program.constraint_count :], 0.0, self.sizes)
        scales = sizes[pattern.rows] * sizes[pattern.columns] / self.check.objective_unit
        return pattern, np.where(scales > 0, values * scales, 0.0)

    @cached_property
    def curvature_sizes(self) -> Array:
        """For each variable, the size of its Hessian entries, which bounds their rounding."""
        pattern, values = self.hessian
        ends = np.concatenate((pattern.rows, pattern.columns))
        return np.bincount(ends, np.tile(np.abs(values), 2), len(self.sizes))

    def normals(self, is_chosen: Array) -> tuple[Pattern, Array]:
        chosen = StackedRows(self.check.program, is_chosen)
        pattern = chosen.pattern
        scales = self.sizes[pattern.columns] / self.reach[chosen.indices][pattern.rows]
        return pattern, chosen.slopes(self.point) * scales

    def residuals(self, point: Point, multipliers: Array, limits: Array) -> Array:
        """The KKT equations of the held limits at another point, scaled like `convex_system`."""
        is_free = ~self.is_held[len(multipliers) :]
        gradient = np.where(is_free, point.lagrangian_gradient(multipliers), 0.0)
        gaps = ((point.values - limits) / self.reach)[self.is_held]
        return np.concatenate((gradient * self.sizes / self.check.objective_unit, gaps))

    def convex_system(self, is_chosen: Array, shift: Array) -> Factorization | None:
        """The KKT matrix of the chosen limits, with `shift` added to the Hessian's diagonal.

        None unless that Hessian is positive definite on their tangent space, in which case the
        matrix has exactly one negative eigenvalue for each limit.
        """
        normals = self.normals(is_chosen)
        system, negative = _factorize(self.hessian, normals, shift, -_SOFTNESS)
        return system if negative == normals[0].shape[0] else None

    @cached_property
    def dependence(self) -> tuple[int, Array]:
        """The rank of the active gradients A, and the limits that take part in a dependence."""
        active, size = np.flatnonzero(self.is_active), len(self.sizes)
        if (rank := self.rank()) == len(active):
            return rank, active[:0]
        # Solving with this matrix is inverse iteration on AA', which leaves its null vectors.
        system, combination = self._augmented(1.0, -1.0)[0], irregular(len(active))
        for _ in range(3):
            solution = system.solve(np.concatenate((np.zeros(size), combination)))
            if solution is not None:
                combination = solution[size:] / largest(solution[size:])
        return rank, active[np.abs(combination) > 1e-6]

    def rank(self, margin: float = 1.0) -> int:
        """How many singular values of A exceed s, which is `margin` times the usual threshold.

        [[s I, A'], [A, s I]] has the eigenvalues s +- sigma, so its negative ones count them.
        """
        count = self._augmented(margin, margin)[1]
        return self.rank(10 * margin) if count is None else count  # s was too small to pivot on

    def _augmented(self, top: float, corner: float) -> tuple[Factorization, int | None]:
        # A discretized differential equation has singular values near 1/rows^2, and is regular.
        threshold = min(self.check.tolerance, 0.01 / max(int(self.is_active.sum()), 1) ** 2)
        size = len(self.sizes)
        empty, shift = (Pattern.empty(size), np.zeros(0)), np.full(size, top)
        return _factorize(
            empty, self.normals(self.is_active), threshold * shift, threshold * corner
        )

    def describe_dependence(self) -> str:
        dependent = self.dependence[1]
        names = name_limits(self.check.program, dependent)
        if len(dependent) == 1:
            return f"gradient of {names} vanishes"
        return f"gradients of {names} are dependent"


def _factorize(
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
    system = (DenseLdl if len(diagonal) <= _DENSE_SIZE else PivotedSparseLdl)(pattern, variables)
    return system, system.factorize(np.bincount(slots, entries, len(pattern)))
