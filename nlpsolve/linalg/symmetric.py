"""Products with a symmetric matrix, of which only the lower triangle is stored."""

from collections.abc import Callable
from functools import cached_property
from typing import TypeAlias

import numpy as np

from nlpsolve.linalg.arrays import Array, Matrix, Pattern
from nlpsolve.linalg.libraries import library

Product: TypeAlias = Callable[[Array], Array]
"""Multiplies a vector by some matrix."""


class Symmetric:
    """`pattern` is the lower triangle with its whole diagonal."""

    def __init__(self, pattern: Pattern) -> None:
        self.pattern = pattern

    def leading(self, size: int) -> "Symmetric":
        """The block of the first rows and columns, whose values come first too."""
        end = self.pattern.diagonal[size - 1] + 1 if size else 0
        block = Pattern(self.pattern.rows[:end], self.pattern.columns[:end], (size, size))
        block.is_small = self.pattern.is_small  # It is not worth making dense for one product.
        return Symmetric(block)

    def product(self, values: Array) -> Product:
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
            lower.data = upper.data = None  # or they would keep the values alive
            return product

        return multiply

    def upper_triangle(self) -> Matrix:
        """By columns, which is the lower one by rows. Its `data` are for the caller to set."""
        starts = np.append(0, self.pattern.diagonal + 1).astype(np.int32)
        columns = self.pattern.columns.astype(np.int32, copy=False)
        parts = np.empty(len(columns)), columns, starts
        return library("scipy.sparse").csc_matrix(parts, shape=self.pattern.shape)

    @cached_property
    def _triangles(self) -> tuple[Matrix, Matrix]:
        """Made once, since SciPy takes as long to make a matrix as to multiply by a large one."""
        upper = self.upper_triangle()
        return upper.T, upper


def scaled(pattern: Pattern, values: Array, scale: Array) -> Array:
    """The entries of D M D, where D has `scale` on its diagonal."""
    entries: Array = scale[pattern.rows]
    entries *= values
    entries *= scale[pattern.columns]
    return entries
