"""Three LDL' factorizations of a symmetric matrix, each of which counts negative eigenvalues."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from nlpsolve.linalg.arrays import Array, Pattern, largest

from nlpsolve.tune import T
ACCURATE = T("acc", 1e-10)
USABLE = 1e-6
"""Residuals, relative to the right side, at which refinement stops and below which it must end."""
MOST_REFINEMENTS = 8


class Factorization(ABC):
    """Equilibrates the matrix, and refines each solution against it."""

    def __init__(self, pattern: Pattern, positive_count: int) -> None:
        """`pattern` is the lower triangle with its whole diagonal."""
        self.pattern, self.positive_count = pattern, positive_count
        self.size = pattern.shape[0]
        self._diagonal = np.flatnonzero(pattern.rows == pattern.columns)
        self._scale = np.ones(self.size)
        self._passes = 3

    def factorize(self, values: Array) -> int | None:
        """Return the number of negative eigenvalues, or None if the matrix is singular."""
        values = self._equilibrate(values)
        self._triangle = self.pattern.matrix(values)
        self._transpose, self._diagonal_values = self._triangle.T, values[self._diagonal]
        return self._factorize(values)

    def solve(self, right_side: Array) -> Array | None:
        right_side = self._scale * right_side
        size = largest(right_side)
        solution = self._solve(right_side)
        residual = right_side - self._times(solution)
        error = largest(residual)
        for _ in range(MOST_REFINEMENTS):
            if not error > ACCURATE * size:
                break
            refined = solution + self._solve(residual)
            residual = right_side - self._times(refined)
            previous, error = error, min(error, largest(residual))
            if error < previous:
                solution = refined
            if not error < 0.5 * previous:
                break
        is_usable = error <= USABLE * size + 1e-14 * min(largest(solution), 1e10 * size)
        return self._scale * solution if is_usable else None

    def _times(self, vector: Array) -> Array:
        product: Array = self._triangle @ vector + self._transpose @ vector
        product -= self._diagonal_values * vector
        return product

    def _equilibrate(self, values: Array) -> Array:
        """Ruiz's scaling towards rows of size one, continued from the last matrix's factors."""
        rows, columns = self.pattern.rows, self.pattern.columns
        scaled: Array = values * self._scale[rows] * self._scale[columns]
        for _ in range(self._passes):
            magnitudes = np.abs(scaled)
            sums = np.bincount(rows, magnitudes, self.size)
            sums += np.bincount(columns, magnitudes, self.size)
            factors = 1 / np.sqrt(np.where(sums > 0, sums, 1.0))
            self._scale = self._scale * factors
            scaled *= factors[rows] * factors[columns]
            if factors.min() > 0.1 and factors.max() < 10:
                break
        return scaled

    @abstractmethod
    def _factorize(self, values: Array) -> int | None: ...

    @abstractmethod
    def _solve(self, right_side: Array) -> Array: ...


class DenseLdl(Factorization):
    """LAPACK's Bunch-Kaufman factorization."""

    def __init__(self, pattern: Pattern, positive_count: int) -> None:
        from scipy.linalg import lapack

        super().__init__(pattern, positive_count)
        self._lapack = lapack

    def _factorize(self, values: Array) -> int | None:
        self._factor, self._pivots, info = self._lapack.dsytrf(
            self.pattern.dense(values), lower=True, lwork=64 * self.size
        )
        is_single = self._pivots > 0
        singles = self._factor.diagonal()[is_single]
        if info or not (np.abs(singles) > 1e-20).all():
            return None
        # Each 2 by 2 pivot has a negative determinant, so one eigenvalue of either sign.
        return int(np.count_nonzero(singles < 0)) + (self.size - len(singles)) // 2

    def _solve(self, right_side: Array) -> Array:
        solution: Array = self._lapack.dsytrs(self._factor, self._pivots, right_side, lower=True)[0]
        return solution


class StaticSparseLdl(Factorization):
    """QDLDL: one ordering for all values and no pivoting, so it is the quickest to repeat.

    Small shifts of opposite sign on the two blocks keep its pivots from vanishing, and refinement
    against the unshifted matrix removes their effect.
    """

    SHIFT = T("static", 1e-9)

    def __init__(self, pattern: Pattern, positive_count: int) -> None:
        from scipy.sparse import csc_matrix

        super().__init__(pattern, positive_count)
        self._shifts = np.where(np.arange(self.size) < positive_count, 1e-3, -1.0) * self.SHIFT
        # The lower triangle by rows is the upper triangle by columns.
        starts = np.concatenate(([0], self._diagonal + 1))
        self._upper = csc_matrix((np.ones(len(pattern)), pattern.columns, starts), pattern.shape)
        self._solver: Any = None

    def _factorize(self, values: Array) -> int | None:
        import qdldl

        self._upper.data[:] = values
        self._upper.data[self._diagonal] += self._shifts
        try:
            if self._solver is None:
                self._solver = qdldl.Solver(self._upper, upper=True)
            else:
                self._solver.update(self._upper, upper=True)
        except (RuntimeError, ValueError):
            return None
        pivots = self._solver.factors()[1]
        return int(np.count_nonzero(pivots < 0)) if (np.abs(pivots) > 0).all() else None

    def _solve(self, right_side: Array) -> Array:
        solution: Array = self._solver.solve(right_side)
        return solution


class PivotedSparseLdl(Factorization):
    """FERAL's multifrontal factorization, which pivots: slower, and stable on any matrix."""

    def __init__(self, pattern: Pattern, positive_count: int) -> None:
        import feral

        super().__init__(pattern, positive_count)
        self._feral, self._solver = feral, feral.Solver(parallel=False)
        self._by_column = np.argsort(pattern.columns, kind="stable")
        self._starts = np.searchsorted(pattern.columns[self._by_column], np.arange(self.size + 1))
        self._rows = pattern.rows[self._by_column].astype(np.int64)

    def _factorize(self, values: Array) -> int | None:
        feral = self._feral
        matrix = feral.CscMatrix(self.size, self._starts, self._rows, values[self._by_column])
        try:
            status, inertia = self._solver.factor(matrix)
        except feral.FeralError:
            return None
        is_regular = status == feral.FactorStatus.SUCCESS and not inertia.n_zero
        return int(inertia.n_neg) if is_regular else None

    def _solve(self, right_side: Array) -> Array:
        solution: Array = self._solver.solve(right_side)
        return solution
