"""Exact, BFGS and limited-memory Hessians, each as sparse values plus a term of low rank."""

from abc import ABC, abstractmethod
from collections import deque

import numpy as np

from nlpsolve.core.errors import NotApplicableError
from nlpsolve.core.program import Point, Program
from nlpsolve.linalg.arrays import Array, Pattern, finite_part
from nlpsolve.linalg.quasi_newton import damped_bfgs, damped_target
from nlpsolve.methods.base import DENSE_VARIABLES

BFGS_VARIABLES = 300


class Hessian(ABC):
    pattern: Pattern
    low_rank: tuple[Array, Array] | None = None
    """U and M, when the matrix is its sparse part minus U inverse(M) U'."""

    @abstractmethod
    def values(self, point: Point, multipliers: Array) -> Array: ...

    def update(self, before: Point, after: Point, multipliers: Array) -> None:  # noqa: B027
        """Learn from a step."""


class Exact(Hessian):
    def __init__(self, pattern: Pattern) -> None:
        self.pattern = pattern

    def values(self, point: Point, multipliers: Array) -> Array:
        values = point.program.hessian_values(point, multipliers)
        return finite_part(values)


class Bfgs(Hessian):
    def __init__(self, size: int) -> None:
        self.pattern, self.matrix = Pattern.lower_triangle(size), np.eye(size)

    def values(self, point: Point, multipliers: Array) -> Array:
        values: Array = self.matrix[self.pattern.rows, self.pattern.columns]
        return values

    def update(self, before: Point, after: Point, multipliers: Array) -> None:
        self.matrix = damped_bfgs(self.matrix, *_secant(before, after, multipliers))


class LimitedMemory(Hessian):
    """Damped BFGS over the last few steps, in the compact form of Byrd, Nocedal and Schnabel."""

    def __init__(self, size: int, memory: int) -> None:
        self.pattern = Pattern(np.arange(size), np.arange(size), (size, size))
        self.pairs: deque[tuple[Array, Array]] = deque(maxlen=min(memory, size))
        self.scale = 1.0

    def values(self, point: Point, multipliers: Array) -> Array:
        return np.full(len(point.x), self.scale)

    def times(self, vector: Array) -> Array:
        product = self.scale * vector
        if self.low_rank is not None:
            columns, middle = self.low_rank
            product -= columns @ np.linalg.lstsq(middle, vector @ columns, rcond=1e-14)[0]
        return product

    def update(self, before: Point, after: Point, multipliers: Array) -> None:
        step, change = _secant(before, after, multipliers)
        product = self.times(step)
        if not step @ product > 0:
            self.pairs.clear()
            self.low_rank = None
            return
        target = damped_target(step, change, product)
        size = np.sqrt(step @ target)
        self.pairs.append((step / size, target / size))
        self.scale = float(np.clip((step @ target) / (step @ step), 1e-10, 1e10))
        steps, targets = (np.column_stack(vectors) for vectors in zip(*self.pairs, strict=True))
        products = steps.T @ targets
        below, diagonal = np.tril(products, -1), np.diag(products.diagonal())
        middle = np.block([[self.scale * steps.T @ steps, below], [below.T, -diagonal]])
        self.low_rank = np.hstack((self.scale * steps, targets)), middle


def choose_hessian(program: Program, kind: str, memory: int) -> Hessian:
    size = program.variable_count
    if kind == "exact" and program.hessian_pattern is not None:
        return Exact(program.hessian_pattern)
    if kind == "bfgs" and size > DENSE_VARIABLES:
        raise NotApplicableError(
            f"hessian=bfgs is dense, and {size:,} variables are too many for it",
            fix="Use -o hessian=lbfgs.",
        )
    is_dense = kind == "bfgs" or (kind == "exact" and size <= BFGS_VARIABLES)
    return Bfgs(size) if is_dense else LimitedMemory(size, memory)


def _secant(before: Point, after: Point, multipliers: Array) -> tuple[Array, Array]:
    change = after.lagrangian_gradient(multipliers) - before.lagrangian_gradient(multipliers)
    return after.x - before.x, change
