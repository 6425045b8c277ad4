"""The ways to hold the subproblem's matrix B. Each hands the QP solver J with J J' = inverse(B)."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from nlpsolve.core.program import Point, Program
from nlpsolve.linalg import quasi_newton
from nlpsolve.linalg.arrays import Array, all_finite, dense, finite_part
from nlpsolve.linalg.convexify import convex_inverse_factor, inverse_cholesky
from nlpsolve.linalg.goldfarb_idnani import Active
from nlpsolve.methods.sqp.options import LineSearchOptions
from nlpsolve.methods.sqp.subproblem import Factor


class Hessian(ABC):
    def evaluate(self, point: Point, multipliers: Array) -> Array | None:
        """Move to a new point, and return the true Hessian there if this class uses it."""
        return None

    @abstractmethod
    def factors(self, point: Point, active: Active, radius: float) -> Iterator[Factor]:
        """One factor, and perhaps a stiffer one in case the first's step is beyond `radius`."""

    def update(self, before: Point, after: Point, multipliers: Array, product: Array) -> None:  # noqa: B027
        """Learn from a step s, for which `product` is Bs."""

    def reset(self) -> bool:
        """Forget what was learnt, and say whether there was anything."""
        return False


class Identity(Hessian):
    def factors(self, point: Point, active: Active, radius: float) -> Iterator[Factor]:
        yield Factor(np.eye(len(point.x)))


class Exact(Hessian):
    def evaluate(self, point: Point, multipliers: Array) -> Array:
        self.matrix = finite_part(dense(point.program.hessian(point, multipliers)))
        return self.matrix

    def factors(self, point: Point, active: Active, radius: float) -> Iterator[Factor]:
        if (inverse := inverse_cholesky(self.matrix)) is not None:
            yield Factor(inverse)
        normals = np.concatenate((dense(point.jacobian), np.eye(len(point.x))))
        held = normals[[index for index, _ in active]]
        yield Factor(convex_inverse_factor(self.matrix, held, point.gradient, radius), self.matrix)


class QuasiNewton(Hessian):
    """Damped updates from the Broyden family, starting from the identity."""

    def __init__(self, size: int, options: LineSearchOptions, phi: float = 0.0) -> None:
        self.size, self.phi, self.is_guarded = size, phi, options.safeguards
        self.matrix, self.updates = np.eye(size), 0

    def reset(self) -> bool:
        had_learnt = self.updates > 0
        self.matrix, self.updates = np.eye(self.size), 0
        return had_learnt

    def update(self, before: Point, after: Point, multipliers: Array, product: Array) -> None:
        step = after.x - before.x
        change = after.lagrangian_gradient(multipliers) - before.lagrangian_gradient(multipliers)
        if not step @ product > 0:
            return
        updated = self._updated(step, quasi_newton.damped_target(step, change, product), product)
        if all_finite(updated):
            self.matrix = updated
            self.updates += 1

    @abstractmethod
    def _updated(self, step: Array, target: Array, product: Array) -> Array: ...


class WholeMatrix(QuasiNewton):
    """SQP of the paper: B itself, factorized afresh in O(n^3) for each subproblem."""

    def factors(self, point: Point, active: Active, radius: float) -> Iterator[Factor]:
        factor = inverse_cholesky(self.matrix)
        if factor is None:
            factor = convex_inverse_factor(self.matrix, self.matrix[:0], point.gradient)
        yield Factor(factor)

    def _updated(self, step: Array, target: Array, product: Array) -> Array:
        terms = quasi_newton.broyden_terms(step, target, self.matrix @ step, self.phi)
        updated: Array = self.matrix + sum(np.outer(sigma * w, w) for w, sigma in terms)
        return updated


class CholeskyFactor(QuasiNewton):
    """GSQP: the Cholesky factor, updated in O(n^2) but inverted in O(n^3) for each subproblem."""

    def factors(self, point: Point, active: Active, radius: float) -> Iterator[Factor]:
        from scipy.linalg.lapack import dtrtri

        yield Factor(dtrtri(self.matrix.T, lower=False)[0])

    def _updated(self, step: Array, target: Array, product: Array) -> Array:
        factor = self.matrix
        terms = quasi_newton.broyden_terms(step, target, factor @ (step @ factor), self.phi)
        for vector, sigma in terms:
            factor = quasi_newton.cholesky_update(factor, vector, sigma)
        return factor


class InverseFactor(QuasiNewton):
    """FSQP: J alone, updated in O(n^2). B is never formed; Bs comes from the subproblem."""

    def factors(self, point: Point, active: Active, radius: float) -> Iterator[Factor]:
        yield Factor(self.matrix)

    def _updated(self, step: Array, target: Array, product: Array) -> Array:
        if self.phi == 0:
            return quasi_newton.bfgs(step, target, product).of_inverse_factor(self.matrix)
        inverse_product = self.matrix @ (target @ self.matrix)
        if self.phi == 1:
            return quasi_newton.dfp(step, target, inverse_product).of_inverse_factor(self.matrix)
        update = quasi_newton.broyden(step, target, product, inverse_product, self.phi)
        return update.of_inverse_factor(self.matrix)


def choose_hessian(program: Program, kind: str, options: LineSearchOptions) -> Hessian:
    if kind == "identity":
        return Identity()
    if kind == "exact" and program.hessian_pattern is not None:
        return Exact()
    return WholeMatrix(program.variable_count, options)
