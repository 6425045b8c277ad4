"""Products with a symmetric matrix, of which only the lower triangle is stored."""

from collections.abc import Callable
from functools import cached_property
from typing import TypeAlias

import numpy as np

from nlpsolve.linalg.arrays import Array, Matrix, Pattern

Product: TypeAlias = Callable[[Array], Array]
"""Multiplies a vector by some matrix."""


class Symmetric:
    """`pattern` is the lower triangle with its whole diagonal."""

    def __init__(self, pattern: Pattern) -> None:
        self.pattern = pattern

    def leading(self, size: int) -> "Symmetric":
        """The block of the first rows and columns, whose values come first too."""
        end = np.searchsorted(self.pattern.rows, size)
        return Symmetric(Pattern(self.pattern.rows[:end], self.pattern.columns[:end], (size, size)))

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

    @cached_property
    def _triangles(self) -> tuple[Matrix, Matrix]:
        """Made once, since SciPy takes as long to make a matrix as to multiply by a large one."""
        lower = self.pattern.sparse(np.empty(len(self.pattern)))
        return lower, lower.T


def scaled(pattern: Pattern, values: Array, scale: Array) -> Array:
    """The entries of D M D, where D has `scale` on its diagonal."""
    entries: Array = scale[pattern.rows]
    entries *= values
    entries *= scale[pattern.columns]
    return entries
