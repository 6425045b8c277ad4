"""The matrix B of a quadratic model: the Lagrangian's Hessian, or an estimate of it.

Equation numbers are those of Yabe, Takahashi and Yamaki's paper on factorized quasi-Newton SQP.
"""

from abc import ABC, abstractmethod
from collections import deque
from functools import cached_property
from math import sqrt

import numpy as np

from nlpsolve.core.errors import NotApplicableError
from nlpsolve.core.program import Point, Program
from nlpsolve.linalg import quasi_newton
from nlpsolve.linalg.arrays import EPSILON, Array, Pattern, all_finite, dense, finite_part, largest
from nlpsolve.linalg.convexify import convex_inverse_factor, inverse_cholesky
from nlpsolve.linalg.libraries import library

DENSE_VARIABLES = 3000  # beyond this, one dense factorization takes seconds
BFGS_VARIABLES = 300  # beyond this, a dense estimate spoils an otherwise sparse method
LARGEST_SCALE = 1e10  # on the multiple of the identity from which an estimate starts
SINGULAR = 1e-14  # the share of the largest singular value below which others are rounding


class Hessian:
    """B at the latest point. This base is the identity, which learns nothing."""

    low_rank: tuple[Array, Array] | None = None
    """U and M, if B is the matrix of `values` minus U inverse(M) U'."""

    def __init__(self, size: int) -> None:
        self.size = size

    def update(self, point: Point, multipliers: Array, product: Array | None = None) -> None:
        """Move on to a point. `product` is B times the step to it, if that is at hand."""

    def reset(self) -> bool:
        """Forget what was learnt, and say whether there was anything."""
        return False

    def matrix(self) -> Array:
        return np.eye(self.size)

    def inverse_factor(self) -> Array | None:
        """J with J J' = inverse(B), or None unless B is positive definite."""
        return inverse_cholesky(self.matrix())

    @cached_property
    def pattern(self) -> Pattern:
        return Pattern.lower_triangle(self.size)

    def values(self) -> Array:
        """The lower triangle, on `pattern`."""
        return np.asarray(self.matrix()[self.pattern.rows, self.pattern.columns])


class Exact(Hessian):
    """The model's second derivatives, evaluated when first asked for."""

    def __init__(self, pattern: Pattern, is_objective_only: bool = False) -> None:
        super().__init__(pattern.shape[0])
        self.pattern, self.is_objective_only = pattern, is_objective_only

    def update(self, point: Point, multipliers: Array, product: Array | None = None) -> None:
        self._point, self._multipliers = point, multipliers * (not self.is_objective_only)
        self._values: Array | None = None

    def values(self) -> Array:
        if self._values is None:
            # An entry such as that of x^1.5 at 0 says nothing usable; step control covers for it.
            point = self._point
            self._values = finite_part(point.program.hessian_values(point, self._multipliers))
        return self._values

    def matrix(self) -> Array:
        return dense(self.pattern.symmetric(self.values()))


class QuasiNewton(Hessian, ABC):
    """Damped updates from the identity, in Broyden's family: phi is 0 for BFGS and 1 for DFP."""

    def __init__(self, size: int, phi: float = 0.0) -> None:
        super().__init__(size)
        self.phi, self.has_learnt = phi, False
        self._last: Point | None = None

    @cached_property
    def stored(self) -> Array:
        """B, or a factor from which it follows."""
        return np.eye(self.size)

    def update(self, point: Point, multipliers: Array, product: Array | None = None) -> None:
        last, self._last = self._last, point
        if last is not None and last is not point:
            change = point.lagrangian_gradient(multipliers) - last.lagrangian_gradient(multipliers)
            self._learn(point.x - last.x, change, product)

    def reset(self) -> bool:
        had_learnt, self.has_learnt, self.stored = self.has_learnt, False, np.eye(self.size)
        return had_learnt

    def _learn(self, step: Array, change: Array, product: Array | None) -> None:
        product = self.matrix() @ step if product is None else product
        if step @ product > 0:
            target = quasi_newton.damped_target(step, change, product)  # (3.5)
            if all_finite(updated := self._updated(step, target, product)):
                self.stored, self.has_learnt = updated, True

    @abstractmethod
    def _updated(self, step: Array, target: Array, product: Array) -> Array:
        """What to store so that B times the step is the target."""


class WholeMatrix(QuasiNewton):
    """B itself, by (3.6). Each subproblem factorizes it afresh in O(n^3)."""

    def matrix(self) -> Array:
        return self.stored

    def inverse_factor(self) -> Array:
        factor = inverse_cholesky(self.stored)
        if factor is None:  # Rounding has spoilt it.
            return convex_inverse_factor(self.stored, self.stored[:0], np.zeros(self.size))
        return factor

    def _updated(self, step: Array, target: Array, product: Array) -> Array:
        terms = quasi_newton.broyden_terms(step, target, self.stored @ step, self.phi)
        return np.asarray(self.stored + sum(np.outer(sigma * w, w) for w, sigma in terms))


class SelfScaled(WholeMatrix):
    """Before its first update it takes the curvature of the first step, after Shanno and Phua."""

    def _learn(self, step: Array, change: Array, product: Array | None) -> None:
        if not self.has_learnt and step @ change > 0:
            self.stored = self.stored * min((step @ change) / (step @ step), LARGEST_SCALE)
        super()._learn(step, change, None)


class CholeskyFactor(QuasiNewton):
    """GSQP: the Cholesky factor, updated in O(n^2) but inverted in O(n^3) for each subproblem."""

    def matrix(self) -> Array:
        return np.asarray(self.stored @ self.stored.T)

    def inverse_factor(self) -> Array:
        return np.asarray(library("scipy.linalg").lapack.dtrtri(self.stored.T, lower=False)[0])

    def _updated(self, step: Array, target: Array, product: Array) -> Array:
        factor = self.stored
        terms = quasi_newton.broyden_terms(step, target, factor @ (step @ factor), self.phi)
        for vector, sigma in terms:
            factor = quasi_newton.cholesky_update(factor, vector, sigma)
        return factor


class InverseFactor(QuasiNewton):
    """FSQP: J alone, by (4.1) or (4.2) in O(n^2). Given Bs, it never has to form B."""

    def matrix(self) -> Array:
        return np.linalg.inv(self.stored @ self.stored.T)

    def inverse_factor(self) -> Array:
        return self.stored

    def _updated(self, step: Array, target: Array, product: Array) -> Array:
        if self.phi == 0:
            return quasi_newton.bfgs(step, target, product).of_inverse_factor(self.stored)
        inverse_product = self.stored @ (target @ self.stored)
        if self.phi == 1:
            return quasi_newton.dfp(step, target, inverse_product).of_inverse_factor(self.stored)
        update = quasi_newton.broyden(step, target, product, inverse_product, self.phi)
        return update.of_inverse_factor(self.stored)


class LimitedMemory(QuasiNewton):
    """BFGS over the last few steps, in the compact form of Byrd, Nocedal and Schnabel."""

    def __init__(self, size: int, memory: int) -> None:
        super().__init__(size)
        self.pattern = Pattern(np.arange(size), np.arange(size), (size, size))
        self.stored = np.ones(size)  # the diagonal from which the low rank is taken
        self.pairs: deque[tuple[Array, Array]] = deque(maxlen=min(memory, size))

    def values(self) -> Array:
        return self.stored

    def _learn(self, step: Array, change: Array, product: Array | None) -> None:
        product = self.stored * step
        if self.low_rank is not None:
            columns, middle = self.low_rank
            product -= columns @ np.linalg.lstsq(middle, step @ columns, rcond=SINGULAR)[0]
        if not step @ product > 0:
            self.pairs.clear()
            self.low_rank = None
        super()._learn(step, change, product)

    def _updated(self, step: Array, target: Array, product: Array) -> Array:
        length = np.sqrt(step @ target)
        self.pairs.append((step / length, target / length))
        scale = np.clip((step @ target) / (step @ step), 1 / LARGEST_SCALE, LARGEST_SCALE)
        steps, targets = (np.column_stack(vectors) for vectors in zip(*self.pairs, strict=True))
        products = steps.T @ targets
        below, diagonal = np.tril(products, -1), np.diag(products.diagonal())
        middle = np.block([[scale * steps.T @ steps, below], [below.T, -diagonal]])
        self.low_rank = np.hstack((scale * steps, targets)), middle
        return np.full(self.size, scale)


def choose_hessian(
    program: Program, kind: str, estimate: type[WholeMatrix] = WholeMatrix, memory: int = 0
) -> Hessian:
    """The Hessian that an option names. An estimate stands in for one that the model lacks.

    A method that can use limited memory says how much.
    """
    size, pattern = program.variable_count, program.hessian_pattern
    if kind == "identity":
        return Hessian(size)
    if kind in ("exact", "objective") and pattern is not None:
        return Exact(pattern, is_objective_only=kind == "objective")
    if memory and (kind == "lbfgs" or (kind == "exact" and size > BFGS_VARIABLES)):
        return LimitedMemory(size, memory)
    if size > DENSE_VARIABLES:
        raise NotApplicableError(
            f"hessian=bfgs is dense, and {size:,} variables are too many for it",
            fix="Use -o hessian=lbfgs.",
        )
    return estimate(size)


def differenced_product(
    point: Point, multipliers: Array, vector: Array, spacing: float | None = None
) -> Array:
    """The Lagrangian's Hessian times a vector, from the gradient `spacing` vectors away.

    Each variable moves forwards or backwards, whichever its bounds allow. What cannot be computed
    is zero.
    """
    program, product = point.program, np.zeros(len(vector))
    if not vector.any():
        return product
    if spacing is None:  # This one balances truncation against the gradient's own error.
        accuracy = sqrt(max(EPSILON, program.derivative_error))
        spacing = accuracy * max(1.0, largest(point.x)) / largest(vector)
    ahead, gradient = point.x + spacing * vector, point.lagrangian_gradient(multipliers)
    fits = program.clip(ahead) == ahead
    for part, signed in ((vector * fits, spacing), (vector * ~fits, -spacing)):
        if part.any() and (nearby := point.moved(signed * part)).is_differentiable:
            product += (nearby.lagrangian_gradient(multipliers) - gradient) / signed
    return finite_part(product)
