"""Programs that wrap another: counted, without fixed variables, lifted, scaled, or eased."""

from functools import cached_property

import numpy as np

from nlpsolve.core.iteration import Context, Iterate
from nlpsolve.core.program import Point, Program, Structure
from nlpsolve.linalg.arrays import Array, Pattern, largest


class Reformulation(Program):
    """Starts as a copy of the inner program. Each point keeps the inner point as its source."""

    def __init__(self, inner: Program) -> None:
        self.inner = inner
        self.start, self.lower, self.upper = inner.start, inner.lower, inner.upper
        self.constraint_lower = inner.constraint_lower
        self.constraint_upper = inner.constraint_upper
        self.jacobian_pattern, self.hessian_pattern = inner.jacobian_pattern, inner.hessian_pattern
        self.derivative_error = inner.derivative_error

    @property
    def structure(self) -> Structure:
        return self.inner.structure

    def adopt(self, point: Point) -> Point:
        """The inner program's point as one of this program."""
        return Point(self, point.x, point.objective, point.constraints, point)

    def restore(self, point: Point, multipliers: Array) -> tuple[Point, Array]:
        """A point and multipliers of this program as the inner program's."""
        return point.source, multipliers

    def adopt_multipliers(self, multipliers: Array) -> Array:
        return multipliers

    def evaluate(self, x: Array) -> Point:
        return self.adopt(self.inner.evaluate(x))

    def differentiate(self, point: Point) -> tuple[Array, Array]:
        derivatives = point.source.gradient, point.source.jacobian_values
        point.is_steep = point.source.is_steep
        return derivatives

    def hessian_values(self, point: Point, multipliers: Array, weight: float = 1.0) -> Array:
        return self.inner.hessian_values(point.source, multipliers, weight)

    def residuals(self, point: Point) -> Array:
        return self.inner.residuals(point.source)

    def residual_jacobian(self, point: Point) -> Array:
        return self.inner.residual_jacobian(point.source)

    def linear_rows(self) -> Array:
        return self.inner.linear_rows()


class Layers:
    """The reformulations between a model and a method, applied and undone together."""

    def __init__(self, point: Point, multipliers: Array) -> None:
        self.layers: list[Reformulation] = []
        self.start = Iterate(point, multipliers)
        """The start, in the outermost layer's terms."""

    def push(self, layer: Reformulation, point: Point | None = None) -> None:
        """`point` is the start in the layer's terms, where that takes more than `adopt`."""
        self.layers.append(layer)
        point = point or layer.adopt(self.start.point)
        self.start = Iterate(point, layer.adopt_multipliers(self.start.multipliers))

    def restore(self, iterate: Iterate) -> tuple[Point, Array]:
        point, multipliers = iterate.point, iterate.multipliers
        for layer in reversed(self.layers):
            point, multipliers = layer.restore(point, multipliers)
        return point, multipliers


class Metered(Reformulation):
    """Counts evaluations, and ends the run at the first one past the deadline."""

    def __init__(self, inner: Program, context: Context, counts: dict[str, int]) -> None:
        super().__init__(inner)
        self.context, self.counts = context, counts
        self._kept: tuple[Point, Array] | None = None

    def evaluate(self, x: Array) -> Point:
        self.context.check_time()
        self.counts["objective"] += 1
        return super().evaluate(x)

    def differentiate(self, point: Point) -> tuple[Array, Array]:
        derivatives = super().differentiate(point)
        self._count("gradient", point)
        return derivatives

    def hessian_values(self, point: Point, multipliers: Array, weight: float = 1.0) -> Array:
        """The objective's own Hessian is kept, since scaling and the first step both want it."""
        self.context.check_time()
        is_objective_only = not np.count_nonzero(multipliers)
        if is_objective_only and self._kept is not None and self._kept[0] is point:
            return weight * self._kept[1]
        values = super().hessian_values(point, multipliers, 1.0 if is_objective_only else weight)
        self._count("hessian", point)
        if not is_objective_only:
            return values
        self._kept = point, values
        return weight * values

    def lifted(self) -> Program | None:
        lifted = self.inner.lifted()
        return lifted and Metered(lifted, self.context, self.counts)

    def lift(self, x: Array) -> Array:
        return self.inner.lift(x)

    def _count(self, kind: str, point: Point) -> None:
        self.counts[kind] += 1 + point.source.probes
        point.source.probes = 0


class WithoutFixed(Reformulation):
    """Leaves out the variables whose bounds coincide."""

    def __init__(self, inner: Program) -> None:
        super().__init__(inner)
        is_free = self.is_free = inner.lower < inner.upper
        self.start = inner.start[is_free]
        self.lower, self.upper = inner.lower[is_free], inner.upper[is_free]
        renumbered, size = np.cumsum(is_free) - 1, len(self.lower)
        jacobian = inner.jacobian_pattern
        kept = self._jacobian_kept = is_free[jacobian.columns]
        self.jacobian_pattern = Pattern(
            jacobian.rows[kept], renumbered[jacobian.columns[kept]], (jacobian.shape[0], size)
        )
        if (hessian := inner.hessian_pattern) is not None:
            kept = self._hessian_kept = is_free[hessian.rows] & is_free[hessian.columns]
            self.hessian_pattern = Pattern(
                renumbered[hessian.rows[kept]], renumbered[hessian.columns[kept]], (size, size)
            )

    def adopt(self, point: Point) -> Point:
        return Point(self, point.x[self.is_free], point.objective, point.constraints, point)

    def evaluate(self, x: Array) -> Point:
        return self.adopt(self.inner.evaluate(self.expand(x)))

    def expand(self, x: Array) -> Array:
        """All the variables, from the free ones."""
        whole = self.inner.lower.copy()
        whole[self.is_free] = x
        return whole

    def differentiate(self, point: Point) -> tuple[Array, Array]:
        gradient, jacobian = super().differentiate(point)
        return gradient[self.is_free], jacobian[self._jacobian_kept]

    def hessian_values(self, point: Point, multipliers: Array, weight: float = 1.0) -> Array:
        values: Array = super().hessian_values(point, multipliers, weight)[self._hessian_kept]
        return values

    def residual_jacobian(self, point: Point) -> Array:
        return super().residual_jacobian(point)[:, self.is_free]

    def lifted(self) -> Program | None:
        lifted = self.inner.lifted()
        return lifted and WithoutFixed(lifted)

    def lift(self, x: Array) -> Array:
        return np.concatenate((x, self.inner.lift(self.expand(x))[len(self.is_free) :]))


class Lifted(Reformulation):
    """Presents `Program.lifted` as a reformulation of the program that it came from."""

    def __init__(self, original: Program, lifted: Program) -> None:
        super().__init__(lifted)
        self.original = original

    def adopt(self, point: Point) -> Point:
        return self.evaluate(self.original.lift(point.x))

    def evaluate(self, x: Array) -> Point:
        return super().adopt(self.inner.evaluate(x))

    def adopt_multipliers(self, multipliers: Array) -> Array:
        return np.pad(multipliers, (0, self.constraint_count - len(multipliers)))

    def restore(self, point: Point, multipliers: Array) -> tuple[Point, Array]:
        variables, rows = self.original.variable_count, self.original.constraint_count
        return self.original.evaluate(point.x[:variables]), multipliers[:rows]


class Scaled(Reformulation):
    """Multiplies f by `objective` and c by `rows`, and measures x in `units`.

    With powers of two nothing is rounded, so a point inside these bounds is inside the inner ones.
    """

    def __init__(self, inner: Program, objective: float, rows: Array, units: Array) -> None:
        super().__init__(inner)
        self.objective, self.rows, self.units = objective, rows, units
        self.is_identity = objective == 1 and not (largest(rows - 1) or largest(units - 1))
        self.start = inner.start / units
        self.lower, self.upper = inner.lower / units, inner.upper / units
        self.constraint_lower = inner.constraint_lower * rows
        self.constraint_upper = inner.constraint_upper * rows

    @cached_property
    def _jacobian_factors(self) -> Array:
        pattern = self.jacobian_pattern
        return np.asarray(self.rows[pattern.rows] * self.units[pattern.columns])

    @cached_property
    def _hessian_factors(self) -> Array | float:
        if (pattern := self.hessian_pattern) is None or not largest(self.units - 1):
            return 1.0
        return np.asarray(self.units[pattern.rows] * self.units[pattern.columns])

    def adopt(self, point: Point) -> Point:
        objective, constraints = point.objective * self.objective, point.constraints * self.rows
        return Point(self, point.x / self.units, objective, constraints, point)

    def adopt_multipliers(self, multipliers: Array) -> Array:
        return multipliers * self.objective / self.rows

    def restore(self, point: Point, multipliers: Array) -> tuple[Point, Array]:
        return point.source, multipliers * self.rows / self.objective

    def evaluate(self, x: Array) -> Point:
        return self.adopt(self.inner.evaluate(x * self.units))

    def differentiate(self, point: Point) -> tuple[Array, Array]:
        gradient, jacobian = super().differentiate(point)
        return gradient * (self.objective * self.units), jacobian * self._jacobian_factors

    def hessian_values(self, point: Point, multipliers: Array, weight: float = 1.0) -> Array:
        values = super().hessian_values(point, multipliers * self.rows, weight * self.objective)
        return values * self._hessian_factors

    def residuals(self, point: Point) -> Array:
        return np.asarray(super().residuals(point) * np.sqrt(self.objective))

    def residual_jacobian(self, point: Point) -> Array:
        return np.asarray(super().residual_jacobian(point) * (np.sqrt(self.objective) * self.units))


class Relaxed(Reformulation):
    """Widens the constraints' limits, by far less than the tolerance.

    A solution without multipliers, such as the tip of a cusp, then has a neighbour with them.
    """

    def __init__(self, inner: Program, margins: Array) -> None:
        super().__init__(inner)
        margins = np.pad(margins, (0, inner.constraint_count - len(margins)))
        self.constraint_lower = inner.constraint_lower - margins
        self.constraint_upper = inner.constraint_upper + margins
