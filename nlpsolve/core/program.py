"""A nonlinear program as the methods see it: numbers only.

    minimize f(x)  subject to  constraint_lower <= c(x) <= constraint_upper,  lower <= x <= upper

The Lagrangian is f(x) - y'c(x) - z'x throughout. A multiplier is therefore positive at an active
lower limit and negative at an active upper one, and is the shadow price of that limit.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import inf, isfinite
from typing import Any

import numpy as np

from nlpsolve.core.limits import Limits
from nlpsolve.linalg.arrays import Array, Matrix, Pattern, all_finite, norm


@dataclass(frozen=True)
class Structure:
    """What is known of a program from its formulas. Of plain functions, nothing is."""

    has_kinks: bool = False
    is_objective_constant: bool = False
    is_objective_nonnegative: bool = False
    """Apart from its constant term, as a sum of squares is."""
    is_quadratic: bool = False
    """f is quadratic and c linear, so that second order tells everything."""
    is_convex: bool = False
    residual_count: int = 0
    """The length of r, if f is r'r and a constant, and r's Jacobian fits in a dense matrix."""


class Program(ABC):
    """Bounds, sparsity patterns and three evaluations.

    An evaluation never raises for a value outside a function's domain: it returns NaN or an
    infinity, which a method treats as a rejected trial. Callers silence numpy's warnings.
    """

    start: Array
    lower: Array
    upper: Array
    constraint_lower: Array
    constraint_upper: Array
    jacobian_pattern: Pattern
    hessian_pattern: Pattern | None
    """The lower triangle of the Lagrangian's Hessian, or None without second derivatives."""

    sense: float = 1.0
    """1 to minimize, -1 to maximize. `f` is already the user's objective times this."""
    variable_names: Sequence[str] = ()
    constraint_names: Sequence[str] = ()
    lacks_start: Array | None = None
    """Which variables the model gives no start. Their `start` is the value nearest to zero."""
    start_multipliers: Array | None = None
    """Estimates of y that came with the model."""
    derivative_error: float = 0.0
    """The relative error of first derivatives: zero unless they are finite differences."""

    @property
    def variable_count(self) -> int:
        return len(self.lower)

    @property
    def constraint_count(self) -> int:
        return len(self.constraint_lower)

    @property
    def structure(self) -> Structure:
        return Structure()

    @cached_property
    def limits(self) -> Limits:
        """Those of the constraints and then of the variables, to go with `Point.values`."""
        lower = np.concatenate((self.constraint_lower, self.lower))
        return Limits(lower, np.concatenate((self.constraint_upper, self.upper)))

    @abstractmethod
    def evaluate(self, x: Array) -> "Point":
        """Compute f and c. The point keeps `x`, so the caller must not change it afterwards."""

    @abstractmethod
    def differentiate(self, point: "Point") -> tuple[Array, Array]:
        """The gradient of f, and the Jacobian's values on `jacobian_pattern`."""

    @abstractmethod
    def hessian_values(self, point: "Point", multipliers: Array, weight: float = 1.0) -> Array:
        """The Hessian of `weight * f - multipliers'c`, on `hessian_pattern`."""

    def hessian(self, point: "Point", multipliers: Array, weight: float = 1.0) -> Matrix:
        assert self.hessian_pattern is not None
        return self.hessian_pattern.symmetric(self.hessian_values(point, multipliers, weight))

    def residuals(self, point: "Point") -> Array:
        """r, for a program whose structure has a `residual_count`."""
        raise NotImplementedError

    def residual_jacobian(self, point: "Point") -> Array:
        """The Jacobian of r, dense."""
        raise NotImplementedError

    def residual_data(self) -> list[Array]:
        """The columns of numbers that the residuals read, as far as they are known."""
        return []

    def linear_rows(self) -> Array:
        """Which constraints are known to be linear."""
        return np.zeros(self.constraint_count, dtype=bool)

    def singleton_entries(self) -> Array:
        """The Jacobian's slots of linear rows in one variable, which say no more than a bound."""
        rows = self.jacobian_pattern.rows
        is_single = np.bincount(rows, minlength=self.constraint_count) == 1
        return np.flatnonzero((is_single & self.linear_rows())[rows])

    def nonlinear_variables(self) -> Array:
        """Which variables may have second derivatives."""
        is_nonlinear = np.full(self.variable_count, self.hessian_pattern is None)
        if (pattern := self.hessian_pattern) is not None:
            is_nonlinear[pattern.rows] = is_nonlinear[pattern.columns] = True
        return is_nonlinear

    def without_constant(self) -> tuple["Program", float]:
        """The program less the constant term of f, whose rounding would hide small gains."""
        return self, 0.0

    def explain_failure(self, x: Array) -> str:
        """Say which formula, operation and values leave a value or derivative undefined at x."""
        return "a function or one of its derivatives is not finite"

    def lifted(self) -> "Program | None":
        """An equivalent program with a sparse Hessian, where this one's would be too dense.

        Long sums inside nonlinear functions become variables, defined by equalities. They come
        after the original variables and constraints.
        """
        return None

    def lift(self, x: Array) -> Array:
        """The point of `lifted()` that corresponds to x."""
        return x

    def clip(self, x: Array) -> Array:
        """The nearest point inside the bounds. No function is ever evaluated outside them."""
        clipped: Array = np.minimum(np.maximum(x, self.lower), self.upper)
        return clipped

    def inward(self, x: Array) -> Array:
        """For each variable, 1 or -1: the way towards its farther bound."""
        return np.where(self.upper - x > x - self.lower, 1.0, -1.0)

    def violations(self, constraints: Array) -> Array:
        """How far each constraint value lies outside its limits."""
        outside = np.maximum(
            self.constraint_lower - constraints, constraints - self.constraint_upper
        )
        violations: Array = np.maximum(outside, 0.0)
        return violations


class Point:
    """A point with its function values. Derivatives are computed when first read, and once."""

    def __init__(
        self, program: Program, x: Array, objective: float, constraints: Array, source: Any = None
    ) -> None:
        self.program, self.x = program, x
        self.objective, self.constraints = objective, constraints
        self.source = source
        """Whatever the program wants back when it is asked for derivatives here."""
        self.probes = 0
        """How often a derivative was evaluated beside this point, to find its limit here."""
        self.is_steep = False
        """Once derivatives are known: whether a finite slope stands in for an infinite one."""
        self._first: tuple[Array, Array] | None = None
        self._jacobian: Matrix = None
        self._magnitudes: Matrix = None
        self._row_terms: Array | None = None
        self._violations: Array | None = None
        self._is_finite: bool | None = None
        self._is_differentiable: bool | None = None

    @property
    def values(self) -> Array:
        """All that has limits: c(x), and then x."""
        return np.concatenate((self.constraints, self.x))

    @property
    def gradient(self) -> Array:
        return self._derivatives()[0]

    @property
    def jacobian_values(self) -> Array:
        return self._derivatives()[1]

    @property
    def jacobian(self) -> Matrix:
        if self._jacobian is None:
            self._jacobian = self.program.jacobian_pattern.matrix(self.jacobian_values)
        return self._jacobian

    @property
    def magnitudes(self) -> Matrix:
        """Those of the Jacobian's entries. A large matrix is not kept, as several points are."""
        if self._magnitudes is not None:
            return self._magnitudes
        pattern = self.program.jacobian_pattern
        magnitudes = pattern.matrix(np.abs(self.jacobian_values))
        self._magnitudes = magnitudes if pattern.is_small else None
        return magnitudes

    @property
    def row_terms(self) -> Array:
        """|J| |x|: the size of the terms in each constraint, to which its rounding is relative."""
        if self._row_terms is None:
            self._row_terms = self.magnitudes @ np.abs(self.x)
        return self._row_terms

    @property
    def is_finite(self) -> bool:
        if self._is_finite is None:
            self._is_finite = isfinite(self.objective) and all_finite(self.constraints)
        return self._is_finite

    @property
    def violations(self) -> Array:
        if self._violations is None:
            self._violations = self.program.violations(self.constraints)
        return self._violations

    @property
    def violation(self) -> float:
        """The Euclidean norm of the violations; infinite where the model is undefined."""
        return norm(self.violations) if self.is_finite else inf

    @property
    def is_differentiable(self) -> bool:
        if self._is_differentiable is None:
            self._is_differentiable = self.is_finite and all(map(all_finite, self._derivatives()))
        return self._is_differentiable

    @property
    def is_fit_to_start(self) -> bool:
        """Sizes and scales are taken from the slopes at a start, so those must be true ones."""
        return self.is_differentiable and not self.is_steep

    def lagrangian_gradient(self, multipliers: Array) -> Array:
        """The gradient of f - y'c. At a KKT point it equals the bound multipliers z."""
        if not len(multipliers):
            return self.gradient.copy()
        gradient: Array = self.gradient - multipliers @ self.jacobian
        return gradient

    def moved(self, step: Array) -> "Point":
        """The end of a step, kept inside the bounds. One that overflowed is undefined."""
        x = self.program.clip(self.x + step)
        if not all_finite(x):
            return Point(self.program, self.x, inf, self.constraints)
        return self.program.evaluate(x)

    def _derivatives(self) -> tuple[Array, Array]:
        if self._first is None:
            self._first = self.program.differentiate(self)
        return self._first
