"""Array types, and sparsity patterns that are worked out once and filled many times."""

from functools import cached_property, lru_cache
from math import sqrt
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from nlpsolve.linalg.libraries import library

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Any
"""A numpy array when small, a SciPy CSR array when large. Both have `@`, `.T` and `abs`."""

EPSILON = float(np.finfo(float).eps)
TINY = 1e-100  # keeps a divisor from zero, with room to square the quotient
GOLDEN_RATIO = 0.6180339887  # its multiples, modulo 1, are spread most evenly
DENSE_ENTRIES = 60_000
"""Up to this size a dense product is as quick as a sparse one, and SciPy need not be imported."""
MANY_RUNS = 1000
"""Merging so many sorted runs is slower than sorting keys that carry their places in low bits."""


def largest(values: Array) -> float:
    """The infinity norm, zero for an empty array and NaN if any entry is."""
    if not values.size:
        return 0.0
    magnitudes = np.abs(values)
    return float(magnitudes.item(magnitudes.argmax()))  # A third of the cost of max on few values.


def norm(vector: Array) -> float:
    return sqrt(vector.dot(vector))  # half the cost of @ on a few values


def all_finite(values: Array) -> bool:
    return bool(np.count_nonzero(np.isfinite(values)) == values.size)


def row_norms(matrix: Array) -> Array:
    norms: Array = np.sqrt(np.vecdot(matrix, matrix))
    return norms


def finite_part(values: Array) -> Array:
    """With zeros for the entries that are not finite."""
    return values if all_finite(values) else np.where(np.isfinite(values), values, 0.0)


def dense(matrix: Matrix) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else np.asarray(matrix.toarray())


@lru_cache(maxsize=1)
def identity(size: int) -> Array:
    """Shared, and so read-only: each step of a dense method stacks it under the Jacobian."""
    matrix = np.eye(size)
    matrix.flags.writeable = False
    return matrix


def irregular(size: int, offset: int = 0) -> Array:
    """Numbers between 1/2 and 1 with no symmetry among them, the same on every run."""
    squares = (np.arange(offset, offset + size) + 1) ** 2
    numbers: Array = (1 + squares * GOLDEN_RATIO % 1) / 2
    return numbers


def _sorted(keys: Array, limit: int) -> tuple[Array, Array]:
    """Keys below `limit` in order, and the place that each came from. It may overwrite them."""
    bits = len(keys).bit_length()
    if np.count_nonzero(keys[1:] < keys[:-1]) < MANY_RUNS or (int(limit) << bits) >> 63:
        return keys[order := np.argsort(keys, kind="stable")], order
    keys <<= bits
    keys |= np.arange(len(keys))
    keys.sort()
    return keys >> bits, np.bitwise_and(keys, (1 << bits) - 1, out=keys)


class Pattern:
    """Where a matrix may be nonzero: distinct positions, sorted by row and then by column."""

    def __init__(self, rows: Array, columns: Array, shape: tuple[int, int]) -> None:
        self.rows, self.columns, self.shape = rows, columns, shape
        self.is_small = max(shape[0], 1) * shape[1] <= DENSE_ENTRIES

    @classmethod
    def empty(cls, size: int) -> "Pattern":
        nothing = np.zeros(0, dtype=np.intp)
        return cls(nothing, nothing, (size, size))

    @classmethod
    def full(cls, height: int, width: int) -> "Pattern":
        rows, columns = np.indices((height, width)).reshape(2, height * width)
        return cls(rows, columns, (height, width))

    @classmethod
    def lower_triangle(cls, size: int) -> "Pattern":
        rows, columns = np.tril_indices(size)
        return cls(rows, columns, (size, size))

    @classmethod
    def merge(cls, rows: Array, columns: Array, shape: tuple[int, int]) -> tuple["Pattern", Array]:
        """The pattern of entries given in any order, and the slot that each one adds into."""
        keys = rows.astype(np.int64)
        keys *= shape[1]
        keys += columns
        keys, order = _sorted(keys, shape[0] * shape[1])
        is_new = np.ones(len(keys), dtype=bool)
        is_new[1:] = keys[1:] != keys[:-1]
        slots, distinct = np.empty(len(keys), dtype=np.intp), keys[is_new]
        keys[:], keys[:1] = is_new, 0
        slots[order] = np.cumsum(keys, out=keys)
        rows = distinct // max(shape[1], 1)
        distinct -= rows * shape[1]
        return cls(rows, distinct, shape), slots

    def __len__(self) -> int:
        return len(self.rows)

    def matrix(self, values: Array) -> Matrix:
        return self.dense(values) if self.is_small else self.sparse(values)

    def sparse(self, values: Array) -> Matrix:
        return library("scipy.sparse").csr_array((values, *self._compressed), shape=self.shape)

    def dense(self, values: Array) -> Array:
        matrix = np.zeros(self.shape[0] * self.shape[1])
        matrix[self._positions] = values
        return matrix.reshape(self.shape)

    def symmetric(self, values: Array) -> Matrix:
        """The whole symmetric matrix, of which this pattern is the lower triangle."""
        if self.is_small:
            matrix = np.zeros(self.shape[0] * self.shape[1])
            matrix[self._positions] = matrix[self._mirrored_positions] = values
            return matrix.reshape(self.shape)
        below = self.matrix(np.where(self.rows == self.columns, 0.0, values))
        return (self.matrix(values) + below.T).tocsr()

    def row_maxima(self, magnitudes: Array) -> Array:
        maxima = np.zeros(self.shape[0])
        np.maximum.at(maxima, self.rows, magnitudes)
        return maxima

    @cached_property
    def diagonal(self) -> Array:
        """The slots of the entries on the diagonal."""
        return np.flatnonzero(self.rows == self.columns)

    @cached_property
    def lone_diagonal(self) -> Array:
        """Those that are the only entry in their row and in their column."""
        is_coupled, is_off = np.zeros(self.shape[0], dtype=bool), self.rows != self.columns
        is_coupled[self.rows[is_off]] = is_coupled[self.columns[is_off]] = True
        return np.asarray(self.diagonal[~is_coupled[self.rows[self.diagonal]]])

    @cached_property
    def _positions(self) -> Array:
        return self.rows.astype(np.intp) * self.shape[1] + self.columns

    @cached_property
    def _mirrored_positions(self) -> Array:
        return self.columns.astype(np.intp) * self.shape[1] + self.rows

    @cached_property
    def _compressed(self) -> tuple[Array, Array]:
        starts = np.zeros(self.shape[0] + 1, dtype=np.int32)
        np.cumsum(np.bincount(self.rows, minlength=self.shape[0]), out=starts[1:])
        return self.columns.astype(np.int32, copy=False), starts
