"""A factorization that first condenses the KKT matrix, and hands FERAL only what is left.

One round eliminates variables, each with the equation that defines it if there is one. A second
eliminates inequalities. Of an optimal power flow, that leaves a sixth of the rows.
"""

import numpy as np

from nlpsolve.linalg.arrays import Array, Pattern
from nlpsolve.linalg.elimination import Round
from nlpsolve.linalg.factorizations import Multifrontal, QuickLdl
from nlpsolve.linalg.pivots import MOST_NEIGHBOURS, Graph

MOST_GROWTH = 1e8
"""Multipliers up to this size leave half the digits. FERAL allows its own pivots the same."""


def condenses_well(hessian: Pattern, jacobian: Pattern) -> bool:
    """Whether most variables can be pivots, being in few rows and in no product with another."""
    is_pivot = np.bincount(jacobian.columns, minlength=hessian.shape[0]) <= MOST_NEIGHBOURS
    is_product = hessian.rows != hessian.columns
    is_pivot[hessian.rows[is_product]] = is_pivot[hessian.columns[is_product]] = False
    return len(jacobian) > 0 and bool(is_pivot.mean() > 1 / 2)


class CondensedLdl(QuickLdl):
    """The pivots are chosen on the first matrix, and serve for the later ones."""

    def __init__(self, pattern: Pattern, positive_count: int) -> None:
        super().__init__(pattern, positive_count)
        self._rounds: list[Round] = []

    def is_doubtful(self, is_singular: bool) -> bool:
        return not all(one.growth() < MOST_GROWTH for one in self._rounds)

    def _factorize(self, values: Array) -> int | None:
        values = self._scaled(values)
        if self.uses == 1:
            self._choose_pivots(values)
        for one in self._rounds:
            values = one.eliminate(values)
        negative = self._fronts.factorize(values)
        return None if negative is None else negative + sum(r.negative_count for r in self._rounds)

    def _choose_pivots(self, values: Array) -> None:
        pattern, count = self.pattern, self.positive_count
        graph = Graph(pattern, values)
        is_inequality = graph.is_large & (np.arange(self.size) >= count)
        if pivots := graph.variables(count):
            self._rounds.append(first := Round(pattern, pivots))
            pattern, values = first.pattern, first.eliminate(values)
            is_inequality = is_inequality[first.kept]
        del graph
        if is_inequality.any() and (pivots := Graph(pattern, values).singles(is_inequality)):
            self._rounds.append(second := Round(pattern, pivots))
            pattern = second.pattern
        self._fronts = Multifrontal(pattern, scaling="none")

    def _solve(self, right_side: Array) -> Array:
        return self._scale * self._solve_from(0, self._scale * right_side)

    def _solve_from(self, index: int, right_side: Array) -> Array:
        if index == len(self._rounds):
            return self._fronts.solve(right_side)
        return self._rounds[index].solve(right_side, lambda rest: self._solve_from(index + 1, rest))
