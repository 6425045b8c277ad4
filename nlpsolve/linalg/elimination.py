"""Gaussian elimination of many small pivots at once, which condenses a large KKT matrix.

No two pivots of a round touch each other. With them first, the matrix is

    [ P  B ]                                                  S = C - B'W,  W = inverse(P) B
    [ B' C ]

where P is block diagonal. What is left is S, and the inertia is that of P and S together
(Haynsworth). A 1 by 1 pivot condenses an inequality or a variable, and a 2 by 2 pivot substitutes
a variable from the equation that defines it.
"""

from collections.abc import Callable
from math import inf

import numpy as np

from nlpsolve.linalg.arrays import Array, Pattern, largest
from nlpsolve.linalg.libraries import library
from nlpsolve.linalg.pivots import Pivots


class _Products:
    """Sums of products of a matrix entry and a factor, with the indices worked out once."""

    def __init__(self, counts: Array, factors: Array, slots: Array, size: int) -> None:
        """Entry k is in the next counts[k] products, each with its factor and its slot."""
        starts = np.concatenate(([0], np.cumsum(counts)))
        parts = np.empty(len(slots)), slots.astype(np.int32), starts.astype(np.int32)
        self._matrix = library("scipy.sparse").csc_array(parts, shape=(size, len(counts)))
        self._factors, self._matrix.data = factors, None

    def __call__(self, entries: Array, factors: Array) -> Array:
        self._matrix.data = factors.take(self._factors)
        sums: Array = self._matrix @ entries
        self._matrix.data = None  # Only the indices are worth their memory.
        return sums


class Round:
    """`pattern` is that of S, whose rows are the nodes in `kept`."""

    def __init__(self, whole: Pattern, pivots: Pivots) -> None:
        self._pivots, is_kept = pivots, np.ones(whole.shape[0], dtype=bool)
        is_kept[pivots.nodes] = False
        self.kept = np.flatnonzero(is_kept)
        number = np.empty(len(is_kept), dtype=np.int32)  # of each node, within P or within C
        number[pivots.nodes], number[self.kept] = np.arange(len(pivots)), np.arange(len(self.kept))
        rows, columns = number[whole.rows], number[whole.columns]
        is_row_kept, is_column_kept = is_kept[whole.rows], is_kept[whole.columns]
        self._in_b = np.flatnonzero(is_row_kept != is_column_kept)
        b_rows = np.where(is_row_kept, columns, rows)[self._in_b]
        b_columns = np.where(is_row_kept, rows, columns)[self._in_b]
        own_slots = self._plan_w(b_rows, b_columns)

        # In the lower triangle of B'W, an entry of B meets its row of W up to its own column.
        # An entry of C meets only one more factor, which comes after W's and passes it on.
        is_in_c = is_row_kept & is_column_kept
        firsts, counts = np.full(len(whole), self._minus_w.nnz), is_in_c.astype(np.intp)
        firsts[self._in_b] = self._minus_w.indptr[b_rows]
        counts[self._in_b] = own_slots - firsts[self._in_b] + 1
        starts = np.cumsum(counts) - counts
        factors = np.repeat(firsts - starts, counts)
        factors += np.arange(len(factors))
        rows[self._in_b] = b_columns
        s_columns = np.append(self._minus_w.indices, np.int32(0))[factors]
        s_columns[starts[is_in_c]] = columns[is_in_c]
        del firsts, starts  # The merge is where memory peaks.
        shape = len(self.kept), len(self.kept)
        self.pattern, slots = Pattern.merge(np.repeat(rows, counts), s_columns, shape)
        self._to_s = _Products(counts, factors, slots, len(self.pattern))

    def _plan_w(self, rows: Array, columns: Array) -> Array:
        """An entry of B goes into its own row of W, whose slot is returned, and its partner's."""
        partners = self._pivots.partners[rows]
        counts = 1 + (partners != rows)
        own = np.cumsum(counts) - counts
        w_rows = np.repeat(partners, counts)
        factors = w_rows + len(self._pivots)
        w_rows[own] = factors[own] = rows
        shape = len(self._pivots), len(self.kept)
        pattern, slots = Pattern.merge(w_rows, np.repeat(columns, counts), shape)
        self._to_w = _Products(counts, factors, slots, len(pattern) + 1)
        self._minus_w = pattern.sparse(np.zeros(len(pattern)))
        self._minus_w_transpose = self._minus_w.T
        return np.asarray(slots[own])

    def eliminate(self, values: Array) -> Array:
        """The lower triangle of S. It is not finite if a pivot is singular."""
        self._inverse, self.negative_count = self._pivots.inverse(values)
        factors = self._to_w(values[self._in_b], -self._inverse.ravel())
        self._minus_w.data = self._minus_w_transpose.data = factors[:-1]
        factors[-1] = 1.0
        return self._to_s(values, factors)

    def growth(self, scale: Array) -> float:
        """The largest scaled multiplier. Those of a pivot with one neighbour do no harm."""
        if self.negative_count is None:
            return inf
        counts = np.diff(self._minus_w.indptr)
        row_factors = np.repeat((counts > 1) / scale[self._pivots.nodes], counts)
        return largest(row_factors * self._minus_w.data * scale[self.kept][self._minus_w.indices])

    def solve(self, right_side: Array, solve_rest: Callable[[Array], Array]) -> Array:
        """`solve_rest` multiplies by the inverse of S."""
        nodes, partners, (own, across) = self._pivots.nodes, self._pivots.partners, self._inverse
        gone, solution = right_side[nodes], np.empty(len(right_side))
        rest = right_side[self.kept] + self._minus_w_transpose @ gone
        solution[self.kept] = kept = solve_rest(rest)
        solution[nodes] = own * gone + across * gone[partners] + self._minus_w @ kept
        return solution
