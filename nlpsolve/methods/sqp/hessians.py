"""The ways to hold the subproblem's matrix B. Each hands the QP solver J with J J' = inverse(B)."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from nlpsolve.linalg import quasi_newton
from nlpsolve.linalg.arrays import Array, all_finite
from nlpsolve.linalg.convexify import convex_inverse_factor, inverse_cholesky
from nlpsolve.linalg.goldfarb_idnani import Active
from nlpsolve.methods.sqp.options import LineSearchOptions
from nlpsolve.program import Point, Program


class Hessian(ABC):
    exact: Array | None = None
    """The true Hessian, when the factor last given belongs to a modification of it."""

    @abstractmethod
    def inverse_factors(
        self, point: Point, multipliers: Array, active: Active, radius: float
    ) -> Iterator[Array]:
        """One factor, and a more cautious one in case the first's step is longer than `radius`."""

    def update(self, before: Point, after: Point, multipliers: Array, product: Array) -> None:  # noqa: B027
        """Learn from a step s, for which `product` is Bs."""

    def reset(self) -> bool:
        """Forget what was learnt, and say whether there was anything."""
        return False


class Identity(Hessian):
    def inverse_factors(
        self, point: Point, multipliers: Array, active: Active, radius: float
    ) -> Iterator[Array]:
        yield np.eye(len(point.x))


class Exact(Hessian):
    def inverse_factors(
        self, point: Point, multipliers: Array, active: Active, radius: float
    ) -> Iterator[Array]:
        program = point.program
        assert program.hessian_pattern is not None
        values = program.hessian_values(point, multipliers)
        if not all_finite(values):
            values = np.where(np.isfinite(values), values, 0.0)
        hessian = program.hessian_pattern.dense(values)
        hessian[program.hessian_pattern.columns, program.hessian_pattern.rows] = values
        self.exact = None
        if (factor := inverse_cholesky(hessian)) is not None:
            yield factor
        self.exact = hessian
        jacobian = program.jacobian_pattern.dense(point.jacobian_values)
        normals = np.concatenate((jacobian, np.eye(len(hessian))))[[index for index, _ in active]]
        yield convex_inverse_factor(hessian, normals, point.gradient, radius)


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

    def inverse_factors(
        self, point: Point, multipliers: Array, active: Active, radius: float
    ) -> Iterator[Array]:
        factor = inverse_cholesky(self.matrix)
        if factor is None:
            factor = convex_inverse_factor(self.matrix, self.matrix[:0], point.gradient)
        yield factor

    def _updated(self, step: Array, target: Array, product: Array) -> Array:
        terms = quasi_newton.broyden_terms(step, target, self.matrix @ step, self.phi)
        updated: Array = self.matrix + sum(np.outer(sigma * w, w) for w, sigma in terms)
        return updated


class CholeskyFactor(QuasiNewton):
    """GSQP: the Cholesky factor, updated in O(n^2) but inverted in O(n^3) for each subproblem."""

    def inverse_factors(
        self, point: Point, multipliers: Array, active: Active, radius: float
    ) -> Iterator[Array]:
        from scipy.linalg.lapack import dtrtri

        yield dtrtri(self.matrix.T, lower=False)[0]

    def _updated(self, step: Array, target: Array, product: Array) -> Array:
        factor = self.matrix
        terms = quasi_newton.broyden_terms(step, target, factor @ (step @ factor), self.phi)
        for vector, sigma in terms:
            factor = quasi_newton.cholesky_update(factor, vector, sigma)
        return factor


class InverseFactor(QuasiNewton):
    """FSQP: J alone, updated in O(n^2). B is never formed; Bs comes from the subproblem."""

    def inverse_factors(
        self, point: Point, multipliers: Array, active: Active, radius: float
    ) -> Iterator[Array]:
        yield self.matrix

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
