"""The residuals r of an objective that is a sum of squares, r'r, and their Jacobian."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from nlpsolve.core.program import Program
from nlpsolve.derivatives.levels import Level, arrange
from nlpsolve.derivatives.terms import Terms, split_into_terms
from nlpsolve.linalg.arrays import Array, Matrix
from nlpsolve.model.expression import Graph, Intermediate
from nlpsolve.model.instance import Rows
from nlpsolve.model.limits import room_for_trees
from nlpsolve.model.squares import Square


class SumOfSquares:
    """What is inside the squares becomes the constraints of a program of its own, when needed."""

    def __init__(
        self,
        squares: list[Square],
        recursive: list[Intermediate],
        variable_count: int,
        compile_rows: Callable[[Terms, list[Level]], Program],
    ) -> None:
        self._squares, self._recursive = squares, recursive
        self._variable_count, self._compile_rows = variable_count, compile_rows
        self.count = sum(len(square.parents) for square in squares)

    @cached_property
    def weights(self) -> Array:
        parts = [np.broadcast_to(square.weight, len(square.parents)) for square in self._squares]
        return np.concatenate(parts, dtype=float)

    @cached_property
    def program(self) -> Program:
        """Its constraints are the residuals without their weights."""
        bodies = [
            (base, None if base.count is None and len(parents) == 1 else len(parents))
            for base, _, parents in self._squares
        ]
        rows = Rows(Graph(), [(0.0, None), *bodies], self._recursive)
        with room_for_trees(), np.errstate(all="ignore"):
            return self._compile_rows(*arrange(*split_into_terms(rows, self._variable_count)))

    def residuals(self, x: Array) -> Array:
        return np.asarray(self.program.evaluate(x).constraints * np.sqrt(self.weights))

    def jacobian(self, x: Array) -> Matrix:
        pattern, values = self.program.jacobian_pattern, self.program.evaluate(x).jacobian_values
        return pattern.matrix(values * np.sqrt(self.weights)[pattern.rows])
