"""The residuals r of an objective that is a sum of squares, r'r, and their Jacobian."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from nlpsolve.core.program import Point, Program
from nlpsolve.derivatives.levels import Level, arrange
from nlpsolve.derivatives.terms import Terms, split_into_terms
from nlpsolve.linalg.arrays import Array, Matrix
from nlpsolve.model.expression import Graph, Intermediate
from nlpsolve.model.instance import Rows
from nlpsolve.model.limits import room_for_trees
from nlpsolve.model.squares import Square

DENSE_VARIABLES, DENSE_WORK = 150, 1e9  # beyond these, one decomposition of J takes about a second


class SumOfSquares:
    """What is inside the squares becomes the constraints of a program of its own, when needed."""

    def __init__(
        self,
        squares: list[Square],
        is_root: bool,
        recursive: list[Intermediate],
        variable_count: int,
        compile_rows: Callable[[Terms, list[Level]], Program],
    ) -> None:
        self._squares, self._recursive = squares, recursive
        self._variable_count, self._compile_rows = variable_count, compile_rows
        self.is_root = is_root
        """Whether the objective is the root of the sum, as a norm is."""
        self._last: Point | None = None
        self.count = sum(len(square.parents) for square in squares)

    @property
    def is_dense(self) -> bool:
        """Whether a method can afford to hold and decompose the Jacobian as a dense matrix."""
        size = self._variable_count
        return size <= DENSE_VARIABLES and self.count * size**2 <= DENSE_WORK

    @cached_property
    def weights(self) -> Array:
        parts = [np.broadcast_to(square.weight, len(square.parents)) for square in self._squares]
        return np.concatenate(parts, dtype=float)

    @cached_property
    def _roots(self) -> Array:
        return np.asarray(np.sqrt(self.weights))

    def terms(self) -> tuple[Terms, list[Level]]:
        bodies = [
            (base, None if base.count is None and len(parents) == 1 else len(parents))
            for base, _, parents in self._squares
        ]
        rows = Rows(Graph(), [(0.0, None), *bodies], self._recursive)
        with room_for_trees(), np.errstate(all="ignore"):
            return arrange(*split_into_terms(rows, self._variable_count))

    @cached_property
    def program(self) -> Program:
        """Its constraints are the residuals without their weights."""
        with room_for_trees(), np.errstate(all="ignore"):
            return self._compile_rows(*self.terms())

    def residuals(self, x: Array) -> Array:
        return np.asarray(self._at(x).constraints * self._roots)

    def jacobian(self, x: Array) -> Matrix:
        pattern, values = self.program.jacobian_pattern, self._at(x).jacobian_values
        values = values * self._roots[pattern.rows]
        return pattern.dense(values) if self.is_dense else pattern.matrix(values)

    def _at(self, x: Array) -> Point:
        """The Jacobian is asked for where the residuals last were, and shares work with them."""
        if (point := self._last) is None or point.x is not x:
            point = self._last = self.program.evaluate(x)
        return point
