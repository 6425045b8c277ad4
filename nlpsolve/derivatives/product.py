"""Products of sparse matrices whose patterns never change, planned once and computed often."""

from typing import NamedTuple

import numpy as np

from nlpsolve.derivatives.kernel import zero_wins_product
from nlpsolve.linalg.arrays import Array
from nlpsolve.model.indexing import ranks

MOST_ENTRIES = 40_000_000
"""Of any one array made here."""
_BLAS_ADVANTAGE = 3
"""A listed multiplication costs about this many times as much as filling one entry of a block."""


class TooDense(Exception):
    """The product would not fit in memory."""


class RowLayout(NamedTuple):
    """The right-hand factor: row k's entries are `starts[k]:starts[k + 1]` of its values."""

    starts: Array
    columns: Array

    def entries(self, rows: Array) -> tuple[Array, Array]:
        """The entries of each of these rows in turn, and how many each has."""
        counts = self.starts[rows + 1] - self.starts[rows]
        return np.repeat(self.starts[rows], counts) + ranks(counts), counts


class Product:
    """`values` gives entries at `rows` and `columns`, where a position may come more than once."""

    rows: Array
    columns: Array

    def values(self, left: Array, right: Array, zero_wins: bool) -> Array:
        raise NotImplementedError


def plan_product(rows: Array, inner: Array, right: RowLayout, most: int = MOST_ENTRIES) -> Product:
    """The left factor has entries at distinct (rows, inner). At most `most` entries result."""
    work = int((right.starts[inner + 1] - right.starts[inner]).sum())
    if work > 2000 and work > 2 * len(rows):
        block = _DenseProduct(rows, inner, right)
        height, depth, width = block.shape
        filled = height * depth + depth * width + height * width
        is_quicker = filled + height * depth * width / 50 < _BLAS_ADVANTAGE * work
        if (is_quicker or work > most) and filled <= MOST_ENTRIES and height * width <= most:
            return block.with_pattern()
    if work > most:
        raise TooDense
    return _ListedProduct(rows, inner, right)


class _ListedProduct(Product):
    """Every multiplication is listed."""

    def __init__(self, rows: Array, inner: Array, right: RowLayout) -> None:
        self._right, counts = right.entries(inner)
        self._left = np.repeat(np.arange(len(rows)), counts)
        self.rows, self.columns = rows[self._left], right.columns[self._right]

    def values(self, left: Array, right: Array, zero_wins: bool) -> Array:
        multiply = zero_wins_product if zero_wins else np.multiply
        products: Array = multiply(left[self._left], right[self._right])
        return products


class _DenseProduct(Product):
    """Both factors are copied into blocks of just the rows and columns that they use."""

    def __init__(self, rows: Array, inner: Array, right: RowLayout) -> None:
        self._row_labels, left_rows = _compact(rows)
        inner_labels, left_columns = _compact(inner)
        self._right, counts = right.entries(inner_labels)
        self._column_labels, right_columns = _compact(right.columns[self._right])
        self.shape = len(self._row_labels), len(inner_labels), len(self._column_labels)
        _, depth, width = self.shape
        self._left_places = left_rows * depth + left_columns
        self._right_places = np.repeat(np.arange(depth) * width, counts) + right_columns

    def with_pattern(self) -> "_DenseProduct":
        self._kept = np.flatnonzero(self._multiply(1.0, 1.0))
        rows, columns = np.divmod(self._kept, self.shape[2])
        self.rows, self.columns = self._row_labels[rows], self._column_labels[columns]
        return self

    def values(self, left: Array, right: Array, zero_wins: bool) -> Array:
        right = right[self._right]
        if np.isfinite(left.sum() + right.sum()):
            return self._multiply(left, right)[self._kept]
        # The blocks' padding zeros must not meet an infinity, or NaN would spread to other rows.
        left_bad, right_bad = ~np.isfinite(left), ~np.isfinite(right)
        product = self._multiply(np.where(left_bad, 0.0, left), np.where(right_bad, 0.0, right))
        left_counts, right_counts = (left != 0, right != 0) if zero_wins else (1.0, 1.0)
        spoiled = self._multiply(left_bad, right_counts) + self._multiply(left_counts, right_bad)
        return np.where(spoiled > 0, np.nan, product)[self._kept]

    def _multiply(self, left: Array | float, right: Array | float) -> Array:
        height, depth, width = self.shape
        left_block, right_block = np.zeros(height * depth), np.zeros(depth * width)
        left_block[self._left_places], right_block[self._right_places] = left, right
        product: Array = left_block.reshape(height, depth) @ right_block.reshape(depth, width)
        return product.ravel()


def _compact(labels: Array) -> tuple[Array, Array]:
    """The distinct labels in order, and each label's place among them."""
    first = labels.min()
    is_used = np.zeros(labels.max() - first + 1, dtype=bool)
    is_used[labels - first] = True
    return np.flatnonzero(is_used) + first, (np.cumsum(is_used) - 1)[labels - first]
