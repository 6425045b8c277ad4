"""Gaussian elimination of many small pivots at once, which condenses a large KKT matrix.

No two pivots of a round touch each other. With them first, the matrix is

    [ P  B ]                                                  S = C - B'W,  W = inverse(P) B
    [ B' C ]

where P is block diagonal. What is left is S, and the inertia is that of P and S together
(Haynsworth). A 1 by 1 pivot condenses an inequality or a variable, and a 2 by 2 pivot substitutes
a variable from the equation that defines it.
"""

from collections.abc import Callable

import numpy as np

from nlpsolve.linalg.arrays import Array, Pattern, largest
from nlpsolve.linalg.libraries import library
from nlpsolve.linalg.pivots import Pivots


class _Products:
    """Sums of products of a matrix entry and a factor, with the indices worked out once."""

    def __init__(self, counts: Array, factors: Array, slots: Array, size: int) -> None:
        """Entry k is in the next counts[k] products, each with its factor and its slot."""
        starts = np.concatenate(([0], np.cumsum(counts))).astype(np.int32)
        parts = np.empty(len(slots)), slots.astype(np.int32), starts
        self._matrix = library("scipy.sparse").csc_array(parts, shape=(size, len(counts)))
        self._factors = factors

    def __call__(self, entries: Array, factors: Array) -> Array:
        np.take(factors, self._factors, out=self._matrix.data, mode="clip")
        sums: Array = self._matrix @ entries
        return sums


class Round:
    def __init__(self, pattern: Pattern, pivots: Pivots) -> None:
        self.pivots, self._gone = pivots, pivots.nodes
        is_kept = np.ones(pattern.shape[0], dtype=bool)
        is_kept[self._gone] = False
        self.kept = np.flatnonzero(is_kept)
        gone_count, kept_count = len(self._gone), len(self.kept)
        number = np.empty(len(is_kept), dtype=np.intp)
        number[self._gone], number[self.kept] = np.arange(gone_count), np.arange(kept_count)
        rows, columns = number[pattern.rows], number[pattern.columns]
        is_row_kept, is_column_kept = is_kept[pattern.rows], is_kept[pattern.columns]
        self._border = border = np.flatnonzero(is_row_kept != is_column_kept)
        b_rows = np.where(is_row_kept, columns, rows)[border]
        b_columns = np.where(is_row_kept, rows, columns)[border]

        # An entry of B goes into its own row of W, and into its partner's if the pivot is a pair.
        partners = pivots.partners[b_rows]
        counts = 1 + (partners != b_rows)
        own = np.cumsum(counts) - counts
        w_rows = np.repeat(partners, counts)
        w_rows[own] = b_rows
        factors = w_rows + gone_count
        factors[own] = b_rows
        shape = gone_count, kept_count
        w_pattern, w_slots = Pattern.merge(w_rows, np.repeat(b_columns, counts), shape)
        self._to_w = _Products(counts, factors, w_slots, len(w_pattern))
        self._w = w_pattern.sparse(np.zeros(len(w_pattern)))
        self._w_transpose = self._w.T

        # In the lower triangle of B'W, an entry of B meets its row of W up to its own column.
        # An entry of C meets only a last factor, which passes it on.
        firsts = np.full(len(pattern), len(w_pattern))
        firsts[border] = self._w.indptr[b_rows]
        counts = (is_row_kept & is_column_kept).astype(np.intp)
        counts[border] = w_slots[own] - firsts[border] + 1
        starts = np.cumsum(counts) - counts
        factors = np.repeat(firsts - starts, counts)
        factors += np.arange(len(factors))
        rows[border] = b_columns
        s_columns = np.append(w_pattern.columns, 0)[factors]
        passed = np.flatnonzero(is_row_kept & is_column_kept)
        s_columns[starts[passed]] = columns[passed]
        shape = kept_count, kept_count
        self.pattern, slots = Pattern.merge(np.repeat(rows, counts), s_columns, shape)
        self._to_s = _Products(counts, factors, slots, len(self.pattern))

    def eliminate(self, values: Array) -> Array:
        """The lower triangle of S. It is not finite if a pivot is singular."""
        self._inverse, self.negative_count = self.pivots.inverse(values)
        w = self._to_w(values[self._border], self._inverse.ravel())
        self._w.data = self._w_transpose.data = w
        return self._to_s(values, np.append(-w, 1.0))

    def growth(self) -> float:
        """The largest multiplier, but for those of pivots with one neighbour, which do no harm."""
        counts = np.diff(self._w.indptr)
        return largest(self._w.data[np.repeat(counts > 1, counts)])

    def solve(self, right_side: Array, solve_rest: Callable[[Array], Array]) -> Array:
        gone, solution = right_side[self._gone], np.empty(len(right_side))
        solution[self.kept] = kept = solve_rest(right_side[self.kept] - self._w_transpose @ gone)
        own, other = self._inverse
        solution[self._gone] = own * gone + other * gone[self.pivots.partners] - self._w @ kept
        return solution
