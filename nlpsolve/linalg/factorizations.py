"""LDL' factorizations of a symmetric matrix, each of which counts negative eigenvalues."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from math import sqrt
from typing import Any

import numpy as np

from nlpsolve.linalg.arrays import Array, Matrix, Pattern, all_finite, largest
from nlpsolve.linalg.libraries import library

ACCURATE = 1e-9
USABLE = 1e-6
"""Residuals, relative to the right side, at which refinement stops and below which it must end."""
MOST_REFINEMENTS = 8
BACKWARD_STABLE, MOST_GROWTH = 1e-14, 1e10  # a residual so small beside a solution is rounding
SCALING_PASSES, BALANCED = 4, 1e2  # scaling ends once all rows are within this factor of one
FRESH_PASSES = 2  # of a scaling that starts from ones, each of which costs a product
SMALLEST_PIVOT = 1e-20  # of the scaled matrix; a smaller one is zero but for rounding


class Factorization(ABC):
    """Finds scales that equilibrate the matrix, and refines each solution against it."""

    def __init__(self, pattern: Pattern, positive_count: int) -> None:
        """`pattern` is the lower triangle with its whole diagonal."""
        self.pattern, self.positive_count = pattern, positive_count
        self.size = pattern.shape[0]
        self._scale = np.ones(self.size)
        self.uses = 0
        """How many matrices it has been given."""

    def factorize(self, values: Array) -> int | None:
        """Return the number of negative eigenvalues, or None if the matrix is singular."""
        self._matrix, self.uses = self._symmetric(values), self.uses + 1
        self._equilibrate(self._symmetric(np.abs(values)))
        return self._factorize(values)

    def solve(self, right_side: Array, accuracy: float = ACCURATE) -> Array | None:
        size = largest(self._scale * right_side)
        solution = self._solve(right_side)
        residual = right_side - self._matrix(solution)
        error = largest(self._scale * residual)
        for _ in range(MOST_REFINEMENTS):
            if not error > accuracy * size:
                break
            refined = solution + self._solve(residual)
            residual = right_side - self._matrix(refined)
            previous, error = error, min(error, largest(self._scale * residual))
            if error < previous:
                solution = refined
            if not error < previous / 2:
                break
        if error <= max(USABLE, accuracy) * size:
            return solution
        reach = min(largest(solution / self._scale), MOST_GROWTH * size)
        return solution if error <= BACKWARD_STABLE * reach else None

    def _equilibrate(self, magnitudes: Callable[[Array], Array]) -> None:
        """Ruiz's scaling towards rows of size one, continued from the last matrix's scales."""
        for _ in range(SCALING_PASSES):
            sums = self._scale * magnitudes(self._scale)
            sums[sums == 0] = 1.0
            self._scale = self._scale / np.sqrt(sums)
            if sums.min() > 1 / BALANCED and sums.max() < BALANCED:
                break

    def _symmetric(self, values: Array) -> Callable[[Array], Array]:
        """Multiplication by the whole matrix of which `values` are the lower triangle."""
        diagonal = values[self.pattern.diagonal]
        if self.pattern.is_small:
            triangle = self.pattern.dense(values)
            return lambda vector: triangle @ vector + triangle.T @ vector - diagonal * vector
        lower, upper = self._triangles

        def multiply(vector: Array) -> Array:
            lower.data = upper.data = values
            product: Array = lower @ vector
            product += upper @ vector
            product -= diagonal * vector
            return product

        return multiply

    @cached_property
    def _triangles(self) -> tuple[Matrix, Matrix]:
        """Made once, since SciPy takes as long to make a matrix as to multiply by a large one."""
        lower = self.pattern.sparse(np.empty(len(self.pattern)))
        return lower, lower.T

    def _scaled(self, values: Array) -> Array:
        scaled: Array = self._scale[self.pattern.rows]
        scaled *= values
        scaled *= self._scale[self.pattern.columns]
        return scaled

    @abstractmethod
    def _factorize(self, values: Array) -> int | None: ...

    @abstractmethod
    def _solve(self, right_side: Array) -> Array: ...


class DenseLdl(Factorization):
    """LAPACK's Bunch-Kaufman factorization."""

    def __init__(self, pattern: Pattern, positive_count: int) -> None:
        super().__init__(pattern, positive_count)
        self._lapack, self._whole = library("scipy.linalg").lapack, np.zeros(pattern.shape)
        self._positions = pattern.rows * self.size + pattern.columns

    def _factorize(self, values: Array) -> int | None:
        # The transpose is in Fortran's order, so LAPACK works on it in place.
        self._whole.fill(0.0)
        self._whole.ravel()[self._positions] = self._scaled(values)
        self._factor, self._pivots, info = self._lapack.dsytrf(
            self._whole.T, lwork=32 * self.size, overwrite_a=True
        )
        is_single = self._pivots > 0
        singles = self._factor.diagonal()[is_single]
        if info or not (np.abs(singles) > SMALLEST_PIVOT).all():
            return None
        # Each 2 by 2 pivot has a negative determinant, so one eigenvalue of either sign.
        return int(np.count_nonzero(singles < 0)) + (self.size - len(singles)) // 2

    def _solve(self, right_side: Array) -> Array:
        solution = self._lapack.dsytrs(self._factor, self._pivots, self._scale * right_side)[0]
        return np.asarray(self._scale * solution)


class QuickLdl(Factorization):
    """A sparse factorization whose pivots are fixed beforehand, so that it may prove unstable."""

    @abstractmethod
    def is_doubtful(self, is_singular: bool) -> bool:
        """Whether the wrong inertia just found may be the fault of the pivots."""

    def _equilibrate(self, magnitudes: Callable[[Array], Array]) -> None:
        """Afresh for each matrix. Continued, the scales drift until the Hessian hardly counts."""
        self._scale = np.ones(self.size)
        for _ in range(FRESH_PASSES):
            sums = self._scale * magnitudes(self._scale)
            sums[sums == 0] = 1.0
            self._scale /= np.sqrt(sums, out=sums)
        # Balanced rows still leave the Hessian's size open, since the variables' scales can rise as
        # the constraints' fall. If it stayed small, no residual would show the errors in its rows.
        primal, dual = np.split(self._scale, [self.positive_count])
        if len(dual):
            sums = magnitudes(np.append(primal, np.zeros(len(dual))))[: len(primal)]
            root = sqrt(largest(primal * sums)) or 1.0
            primal /= root
            dual *= root


class StaticSparseLdl(QuickLdl):
    """QDLDL: one ordering for all values and no pivoting, so it is the quickest to repeat.

    Small shifts of opposite sign on the two blocks keep its pivots from vanishing, and refinement
    against the unshifted matrix removes their effect.
    """

    PRIMAL_SHIFT, DUAL_SHIFT = 1e-13, -1e-10

    def __init__(self, pattern: Pattern, positive_count: int) -> None:
        super().__init__(pattern, positive_count)
        is_primal = np.arange(self.size) < positive_count
        self._shifts = np.where(is_primal, self.PRIMAL_SHIFT, self.DUAL_SHIFT)
        # The lower triangle by rows is the upper triangle by columns.
        starts = np.concatenate(([0], self.pattern.diagonal + 1))
        entries = np.ones(len(pattern)), pattern.columns, starts
        self._upper = library("scipy.sparse").csc_matrix(entries, pattern.shape)
        self._solver: Any = None
        self.work = 0.0
        """The operations in one factorization, for each row. Known once a factor has been read."""
        is_within = (pattern.rows < positive_count) == (pattern.columns < positive_count)
        self._has_diagonal_blocks = np.count_nonzero(is_within) == self.size

    def _factorize(self, values: Array) -> int | None:
        self._upper.data[:] = values
        self._upper.data[self.pattern.diagonal] += self._shifts / self._scale**2
        if self._solver is not None:
            self._solver.update(self._upper, upper=True)
        else:
            try:
                self._solver = library("qdldl").Solver(self._upper, upper=True)
            except RuntimeError:
                return None
        # At a zero pivot `update` stops without a word, and only the zero in D shows it. A
        # quasi-definite matrix has its inertia all the same, so that spares copying the factor:
        # should rounding have made a zero there, `solve` sees it in the residual.
        if self._is_quasi_definite(self._upper.data):
            return self.size - self.positive_count
        factor, pivots, _ = self._solver.factors()
        self.work = self.work or float(np.square(np.diff(factor.indptr), dtype=float).mean())
        return int(np.count_nonzero(pivots < 0)) if pivots.all() and all_finite(pivots) else None

    def is_doubtful(self, is_singular: bool) -> bool:
        return is_singular

    def _is_quasi_definite(self, values: Array) -> bool:
        """Whether the blocks are seen at a glance to be diagonal, of opposite signs."""
        diagonal, count = values[self.pattern.diagonal], self.positive_count
        return self._has_diagonal_blocks and bool(
            (diagonal[:count] > 0).all() and (diagonal[count:] < 0).all()
        )

    def _solve(self, right_side: Array) -> Array:
        solution: Array = self._solver.solve(right_side)
        return solution


class Multifrontal:
    """FERAL's factorization of a matrix with one pattern."""

    def __init__(self, pattern: Pattern, scaling: str) -> None:
        self._feral, self._size = library("feral"), pattern.shape[0]
        self._solver = self._feral.Solver(parallel=False, scaling=scaling)
        self._by_column = np.argsort(pattern.columns, kind="stable")
        self._starts = np.searchsorted(pattern.columns[self._by_column], np.arange(self._size + 1))
        self._rows = pattern.rows[self._by_column].astype(np.int64, copy=False)

    def factorize(self, values: Array) -> int | None:
        feral = self._feral
        if not all_finite(values):
            return None
        matrix = feral.CscMatrix(self._size, self._starts, self._rows, values[self._by_column])
        try:
            status, inertia = self._solver.factor(matrix)
        except feral.FeralError:
            return None
        is_regular = status == feral.FactorStatus.SUCCESS and not inertia.n_zero
        return int(inertia.n_neg) if is_regular else None

    def solve(self, right_side: Array) -> Array:
        solution: Array = self._solver.solve(right_side)
        return solution


class PivotedSparseLdl(Factorization):
    """FERAL's multifrontal factorization, which pivots: slower, and stable on any matrix."""

    def __init__(self, pattern: Pattern, positive_count: int) -> None:
        super().__init__(pattern, positive_count)
        self._fronts = Multifrontal(pattern, scaling="auto")

    def _factorize(self, values: Array) -> int | None:
        return self._fronts.factorize(self._scaled(values))

    def _solve(self, right_side: Array) -> Array:
        return self._scale * self._fronts.solve(self._scale * right_side)
