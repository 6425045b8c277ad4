"""A factorization that first condenses the KKT matrix, and hands FERAL only what is left.

One round eliminates variables, each with the equation that defines it if there is one. A second
eliminates inequalities. Of an optimal power flow, that leaves a sixth of the rows.
"""

import numpy as np

from nlpsolve.linalg.arrays import Array, Pattern
from nlpsolve.linalg.elimination import Round
from nlpsolve.linalg.factorizations import Multifrontal, QuickLdl
from nlpsolve.linalg.pivots import MOST_NEIGHBOURS, choose_singles, choose_variables, separable

MOST_GROWTH = 1e8
"""Multipliers up to this size leave half the digits. FERAL allows its own pivots the same."""
SEARCH_STEPS, WIDE = 16, 100
"""A front of this many variables is where dense kernels begin to pay."""


def is_mostly_separable(hessian: Pattern, jacobian: Pattern) -> bool:
    """Whether most variables can be pivots, being in few rows and in no product with another."""
    count = jacobian.shape[1]
    is_short = np.bincount(jacobian.columns, minlength=count) <= MOST_NEIGHBOURS
    return len(jacobian) > 0 and bool((is_short & separable(hessian, count)).mean() > 1 / 2)


def is_wide(jacobian: Pattern) -> bool:
    """Whether the constraints link the variables as a mesh or a network does, and not in a chain.

    The levels of a breadth-first search show it. Long rows are left out, as any ordering does.
    """
    is_short = np.bincount(jacobian.rows) <= WIDE
    links = jacobian.sparse(is_short[jacobian.rows].astype(float))
    is_reached = np.zeros(jacobian.shape[1], dtype=bool)
    is_reached[jacobian.columns[len(jacobian) // 2]] = True
    for _ in range(SEARCH_STEPS):
        is_new = (links.T @ (links @ is_reached) > 0) & ~is_reached
        if not 0 < (count := np.count_nonzero(is_new)) <= WIDE:
            return bool(count)
        is_reached |= is_new
    return False


class CondensedLdl(QuickLdl):
    """The pivots are chosen on the first matrix, and serve for the later ones."""

    def __init__(self, pattern: Pattern, positive_count: int) -> None:
        super().__init__(pattern, positive_count)
        self._rounds: list[Round] = []

    def is_doubtful(self, is_singular: bool) -> bool:
        return is_singular or not all(one.growth() < MOST_GROWTH for one in self._rounds)

    def _factorize(self, values: Array) -> int | None:
        values = self._scaled(values)
        if self.uses == 1:
            values = self._plan(values)
        else:
            for one in self._rounds:
                values = one.eliminate(values)
        counts = [one.negative_count for one in self._rounds] + [self._fronts.factorize(values)]
        return None if None in counts else sum(filter(None, counts))

    def _plan(self, values: Array) -> Array:
        """Choose each round's pivots and eliminate them, and return what is left."""
        pattern, count = self.pattern, self.positive_count
        pivots, is_inequality = choose_variables(pattern, values, count)
        if pivots:
            self._rounds.append(first := Round(pattern, pivots))
            pattern, values = first.pattern, first.eliminate(values)
            is_inequality = is_inequality[first.kept]
        if is_inequality.any() and (pivots := choose_singles(pattern, values, is_inequality)):
            self._rounds.append(second := Round(pattern, pivots))
            pattern, values = second.pattern, second.eliminate(values)
        self._fronts = Multifrontal(pattern, scaling="none")
        return values

    def _solve(self, right_side: Array) -> Array:
        return self._scale * self._solve_from(0, self._scale * right_side)

    def _solve_from(self, index: int, right_side: Array) -> Array:
        if index == len(self._rounds):
            return self._fronts.solve(right_side)
        return self._rounds[index].solve(right_side, lambda rest: self._solve_from(index + 1, rest))
