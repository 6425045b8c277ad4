"""LDL' factorizations of a symmetric matrix, each of which counts negative eigenvalues."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator
from itertools import islice
from math import inf, sqrt
from typing import Any

import numpy as np

from nlpsolve.linalg.arrays import Array, Pattern, all_finite, largest, norm
from nlpsolve.linalg.libraries import library
from nlpsolve.linalg.symmetric import Symmetric, scaled

ACCURATE = 1e-9
USABLE = 1e-6
"""Residuals, relative to the right side, at which refinement stops and below which it must end."""
MOST_CONJUGATE_STEPS = 16  # Changing to another factorization costs as much as a hundred.
REMEMBERED_STEPS = 3  # The matrix is symmetric, so older ones hardly help.
BACKWARD_STABLE, MOST_GROWTH = 1e-14, 1e10  # a residual so small beside a solution is rounding
SCALING_PASSES, BALANCED = 4, 1e2  # scaling ends once all rows are within this factor of one
FRESH_PASSES = 2  # of a scaling that starts from ones, each of which costs a product
SMALLEST_PIVOT = 1e-20  # of the scaled matrix; a smaller one is zero but for rounding


class Factorization(ABC):
    """Finds scales that equilibrate the matrix, and refines each solution against it."""

    most_refinements = 8
    persists = False
    """Whether to refine by conjugate residuals, and past poor steps until a solution is usable."""

    def __init__(self, pattern: Pattern, positive_count: int) -> None:
        """`pattern` is the lower triangle with its whole diagonal."""
        self.pattern, self.positive_count = pattern, positive_count
        self.size = pattern.shape[0]
        self._symmetric, self._scale = Symmetric(pattern), np.ones(self.size)
        self.uses = 0
        """How many matrices it has been given."""

    def factorize(self, values: Array) -> int | None:
        """Return the number of negative eigenvalues, or None if the matrix is singular."""
        self._matrix, self.uses = self._symmetric.product(values), self.uses + 1
        self._equilibrate(np.abs(values))
        return self._factorize(values)

    def solve(self, right_side: Array, accuracy: float = ACCURATE) -> Array | None:
        solution = self._solve(right_side)
        if accuracy == inf:
            return solution if all_finite(solution) else None
        size, residual = largest(self._scale * right_side), right_side - self._matrix(solution)
        error = largest(self._scale * residual)

        def is_usable() -> bool:
            if error <= max(USABLE, accuracy) * size:
                return True
            reach = min(largest(solution / self._scale), MOST_GROWTH * size)
            return error <= BACKWARD_STABLE * reach

        if error > accuracy * size:
            method = self._conjugate_residuals if self.persists else self._refinements
            most = MOST_CONJUGATE_STEPS if self.persists else self.most_refinements
            refinements = islice(method(right_side, solution, residual), most)
            for refined, residual in refinements:
                previous, error = error, min(error, largest(self._scale * residual))
                if error < previous:
                    solution = refined
                is_worth_more = error < previous / 2 or (self.persists and not is_usable())
                if error <= accuracy * size or not is_worth_more:
                    break
        return solution if is_usable() else None

    def _refinements(
        self, right_side: Array, solution: Array, residual: Array
    ) -> Iterator[tuple[Array, Array]]:
        """Better solutions, each with its residual."""
        while True:
            solution = solution + self._solve(residual)
            yield solution, (residual := right_side - self._matrix(solution))

    def _conjugate_residuals(
        self, right_side: Array, solution: Array, residual: Array
    ) -> Iterator[tuple[Array, Array]]:
        """Generalized conjugate residuals (Eisenstat, Elman and Schultz), after one plain step.

        Shifts swamp the few smallest eigenvalues, along which plain refinement would crawl.
        """
        solution, residual = next(self._refinements(right_side, solution, residual))
        # Each step is kept with its scaled image, and those are orthonormal.
        steps: deque[tuple[Array, Array]] = deque(maxlen=REMEMBERED_STEPS)
        while True:
            yield solution, residual
            step = self._solve(residual)
            image = self._scale * self._matrix(step)
            for earlier, earlier_image in steps:
                share = image @ earlier_image
                step -= share * earlier
                image -= share * earlier_image
            if not 0 < (length := norm(image)) < inf:
                return
            steps.append((step := step / length, image := image / length))
            solution = solution + (image @ (self._scale * residual)) * step
            residual = right_side - self._matrix(solution)

    def _equilibrate(self, magnitudes: Array) -> None:
        """Ruiz's scaling towards rows of size one, continued from the last matrix's scales."""
        multiply = self._symmetric.product(magnitudes)
        for _ in range(SCALING_PASSES):
            sums = self._scale * multiply(self._scale)
            sums[sums == 0] = 1.0
            self._scale = self._scale / np.sqrt(sums)
            if sums.min() > 1 / BALANCED and sums.max() < BALANCED:
                break

    @abstractmethod
    def _factorize(self, values: Array) -> int | None: ...

    @abstractmethod
    def _solve(self, right_side: Array) -> Array: ...


class DenseLdl(Factorization):
    """LAPACK's Bunch-Kaufman factorization."""

    def __init__(self, pattern: Pattern, positive_count: int) -> None:
        # numpy would widen narrow indices at each use.
        pattern = Pattern(
            pattern.rows.astype(np.intp), pattern.columns.astype(np.intp), pattern.shape
        )
        super().__init__(pattern, positive_count)
        self._lapack, self._whole = library("scipy.linalg").lapack, np.zeros(pattern.shape)
        self._positions = pattern.rows * self.size + pattern.columns

    def _factorize(self, values: Array) -> int | None:
        # The transpose is in Fortran's order, so LAPACK works on it in place.
        self._whole.fill(0.0)
        self._whole.ravel()[self._positions] = scaled(self.pattern, values, self._scale)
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

    def __init__(self, pattern: Pattern, positive_count: int) -> None:
        super().__init__(pattern, positive_count)
        self._hessian = self._symmetric.leading(positive_count)

    @abstractmethod
    def is_doubtful(self, is_singular: bool) -> bool:
        """Whether the wrong inertia just found may be the fault of the pivots."""

    def _equilibrate(self, magnitudes: Array) -> None:
        """Afresh for each matrix. Continued, the scales drift until the Hessian hardly counts."""
        multiply = self._symmetric.product(magnitudes)
        self._scale.fill(1.0)
        for _ in range(FRESH_PASSES):
            sums = multiply(self._scale)
            sums *= self._scale
            sums[sums == 0] = 1.0
            self._scale /= np.sqrt(sums, out=sums)
        # Balanced rows still leave the Hessian's size open, since the variables' scales can rise as
        # the constraints' fall. If it stayed small, no residual would show the errors in its rows.
        primal, dual = np.split(self._scale, [self.positive_count])
        if len(dual):
            sums = self._hessian.product(magnitudes[: len(self._hessian.pattern)])(primal)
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
        self.solver: Any = None
        """QDLDL's own object, which holds the ordering once a matrix has been factorized."""
        self.work = 0.0
        """The operations in one factorization, for each row. Known once a factor has been read."""
        is_within = (pattern.rows < positive_count) == (pattern.columns < positive_count)
        self._has_diagonal_blocks = np.count_nonzero(is_within) == self.size
        self._upper = self._symmetric.upper_triangle()

    def _factorize(self, values: Array) -> int | None:
        unshifted = values[self.pattern.diagonal]
        # Any other matrix may be singular, which only a failed refinement would show.
        self.persists = self._is_quasi_definite(unshifted)
        diagonal = np.full(self.size, self.DUAL_SHIFT)
        diagonal[: self.positive_count] = self.PRIMAL_SHIFT
        diagonal /= np.square(self._scale)
        diagonal += unshifted
        self._upper.data, values[self.pattern.diagonal] = values, diagonal  # which spares a copy
        try:
            if self.solver is None:
                self.solver = library("qdldl").Solver(self._upper, upper=True)
            else:
                self.solver.update(self._upper, upper=True)
        except RuntimeError:
            return None
        finally:
            values[self.pattern.diagonal] = unshifted
        # At a zero pivot `update` stops without a word, and only the zero in D shows it. A
        # quasi-definite matrix has its inertia all the same, so that spares copying the factor:
        # should rounding have made a zero there, `solve` sees it in the residual.
        if self._is_quasi_definite(diagonal):
            return self.size - self.positive_count
        factor, pivots, _ = self.solver.factors()
        self.work = self.work or float(np.square(np.diff(factor.indptr), dtype=float).mean())
        return int(np.count_nonzero(pivots < 0)) if pivots.all() and all_finite(pivots) else None

    def is_doubtful(self, is_singular: bool) -> bool:
        return is_singular

    def _is_quasi_definite(self, diagonal: Array) -> bool:
        """Whether the blocks are seen at a glance to be diagonal, of opposite signs."""
        count = self.positive_count
        return self._has_diagonal_blocks and bool(
            (diagonal[:count] > 0).all() and (diagonal[count:] < 0).all()
        )

    def _solve(self, right_side: Array) -> Array:
        solution: Array = self.solver.solve(right_side)
        return solution


class Multifrontal:
    """FERAL's factorization of a matrix with one pattern."""

    def __init__(self, pattern: Pattern, **options: object) -> None:
        self._feral, self._pattern = library("feral"), pattern
        self._solver = self._feral.Solver(parallel=False, **options)
        numbered = pattern.sparse(np.arange(len(pattern))).tocsc()
        self._by_column = numbered.data
        starts, rows = numbered.indptr.astype(np.int64), numbered.indices.astype(np.int64)
        self._matrix = self._feral.CscMatrix(pattern.shape[0], starts, rows, np.ones(len(rows)))

    def factorize(self, values: Array, scale: Array) -> int | None:
        """FERAL judges its pivots on the matrix with its rows and columns times `scale`."""
        feral, self._scale = self._feral, scale
        if not all_finite(values := scaled(self._pattern, values, scale)):
            return None
        self._matrix.set_values(values[self._by_column])
        try:
            status, inertia = self._solver.factor(self._matrix)
        except feral.FeralError:
            return None
        is_regular = status == feral.FactorStatus.SUCCESS and not inertia.n_zero
        return int(inertia.n_neg) if is_regular else None

    def solve(self, right_side: Array) -> Array:
        solution: Array = self._scale * self._solver.solve(self._scale * right_side)
        return solution


class PivotedSparseLdl(Factorization):
    """FERAL's multifrontal factorization, which pivots: slower, and stable on any matrix."""

    def __init__(self, pattern: Pattern, positive_count: int) -> None:
        super().__init__(pattern, positive_count)
        self._fronts = Multifrontal(pattern, scaling="auto")

    def _factorize(self, values: Array) -> int | None:
        return self._fronts.factorize(values, self._scale)

    def _solve(self, right_side: Array) -> Array:
        return self._fronts.solve(right_side)
