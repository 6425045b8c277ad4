"""A factorization that first condenses the KKT matrix, and hands FERAL only what is left.

One round eliminates variables, each with the equation that defines it if there is one. A second
eliminates inequalities. Of an optimal power flow, that leaves a sixth of the rows.
"""

import numpy as np

from nlpsolve.linalg.arrays import Array, Pattern
from nlpsolve.linalg.elimination import Round
from nlpsolve.linalg.factorizations import Multifrontal, QuickLdl
from nlpsolve.linalg.pivots import MOST_NEIGHBOURS, choose_singles, choose_variables, separable
from nlpsolve.linalg.symmetric import scaled

MOST_GROWTH = 1e8
"""Multipliers up to this size leave half the digits. FERAL allows its own pivots the same."""
MOST_DELAYED = 0.5
"""Of a large front's pivots. If it could delay more, all might end up in one dense front."""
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

    most_refinements = 5  # Pivots that need more have gone stale.

    def __init__(self, pattern: Pattern, positive_count: int) -> None:
        super().__init__(pattern, positive_count)
        self._rounds: list[Round] = []

    def is_doubtful(self, is_singular: bool) -> bool:
        """Pivots that were chosen on this very matrix are not to blame if it is singular."""
        scale = self._scale
        for one in self._rounds:
            if not one.growth(scale) < MOST_GROWTH:
                return True
            scale = scale[one.kept]
        return is_singular and self.uses > 1

    def _factorize(self, values: Array) -> int | None:
        """Elimination gives the same in any scales, so only what is left is scaled."""
        if self.uses == 1:
            values = self._plan(values)
        else:
            for one in self._rounds:
                values = one.eliminate(values)
        counts = [one.negative_count for one in self._rounds]
        counts.append(self._fronts.factorize(values, self._scale[self._kept]))
        return None if None in counts else sum(filter(None, counts))

    def _plan(self, values: Array) -> Array:
        """Choose each round's pivots and eliminate them, and return what is left."""
        pattern, self._kept = self.pattern, np.arange(self.size)

        def balanced() -> Array:
            return scaled(pattern, values, self._scale[self._kept])

        pivots, is_inequality = choose_variables(pattern, balanced(), self.positive_count)
        if pivots:
            self._rounds.append(first := Round(pattern, pivots))
            pattern, values, self._kept = first.pattern, first.eliminate(values), first.kept
            is_inequality = is_inequality[first.kept]
        if is_inequality.any() and (pivots := choose_singles(pattern, balanced(), is_inequality)):
            self._rounds.append(second := Round(pattern, pivots))
            pattern, values = second.pattern, second.eliminate(values)
            self._kept = self._kept[second.kept]
        self._fronts = Multifrontal(pattern, scaling="none", cascade_break_ratio=MOST_DELAYED)
        return values

    def _solve(self, right_side: Array) -> Array:
        return self._solve_from(0, right_side)

    def _solve_from(self, index: int, right_side: Array) -> Array:
        if index == len(self._rounds):
            return self._fronts.solve(right_side)
        return self._rounds[index].solve(right_side, lambda rest: self._solve_from(index + 1, rest))
