"""The symmetric indefinite systems of Newton's method, behind one narrow interface.

    [ H + diag(primal)    A'          ]
    [ A                  -diag(dual)  ]

The matrix has as many negative eigenvalues as A has rows exactly when H + diag(primal) is positive
definite on the constraints' null space, so the inertia tells a step to a minimum from any other.
"""

from enum import Enum, auto
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from nlpsolve.linalg.arrays import Array, Pattern, all_finite
from nlpsolve.linalg.condensed import CondensedLdl, is_mostly_separable, is_wide
from nlpsolve.linalg.factorizations import (
    ACCURATE,
    DenseLdl,
    Factorization,
    PivotedSparseLdl,
    QuickLdl,
    StaticSparseLdl,
)

DENSE_SIZE = 250
DENSE_FILL = 0.15
"""A larger matrix is still factorized densely if this share of its triangle is filled."""
CONDENSED_SIZE = 10_000
"""Below this, planning the condensation takes longer than it saves."""
LARGE_FRONTS = 4000
"""Operations for each row, beyond which FERAL's dense kernels overtake QDLDL's plain loops."""
PATIENCE = 4
"""After its k-th failure, a quick factorization rests for this many matrices to the power k."""

_orderings: WeakKeyDictionary[Pattern, dict[Pattern, Any]] = WeakKeyDictionary()
"""QDLDL's solvers that were passed on, by the patterns of the Jacobian and of the Hessian."""


class Inertia(Enum):
    CORRECT = auto()
    NEGATIVE_CURVATURE = auto()
    SINGULAR = auto()


def _assemble(hessian: Pattern, jacobian: Pattern) -> tuple[Pattern, Array, Array]:
    """The lower triangle with its whole diagonal, and the slots of the two blocks' entries.

    Both blocks are sorted already. So an entry's slot is the number of entries off the diagonal
    that precede it, and one for each row above it.
    """
    variables, size = jacobian.shape[1], sum(jacobian.shape)
    is_below = hessian.rows != hessian.columns
    in_hessian = np.cumsum(is_below) - is_below + hessian.rows
    first = np.count_nonzero(is_below) + variables
    in_jacobian = np.arange(first, first + len(jacobian)) + jacobian.rows
    counts = np.bincount(hessian.rows[is_below], minlength=size) + 1
    counts[variables:] += np.bincount(jacobian.rows, minlength=size - variables)
    rows = np.repeat(np.arange(size, dtype=np.int32), counts)
    columns = rows.copy()
    columns[in_hessian], columns[in_jacobian] = hessian.columns, jacobian.columns
    return Pattern(rows, columns, (size, size)), in_hessian, in_jacobian


class KktSystem:
    """The pattern and its ordering are worked out once; `factorize` fills in new values."""

    def __init__(
        self, hessian: Pattern, jacobian: Pattern, back_end: type[Factorization] | None = None
    ) -> None:
        self.constraint_count, variables = jacobian.shape
        self.pattern, self._hessian, self._jacobian = _assemble(hessian, jacobian)
        self._blocks = hessian, jacobian
        self._first_choice = back_end or self._quickest()
        self.factorization = self._first_choice(self.pattern, variables)
        if isinstance(self.factorization, StaticSparseLdl):
            self.factorization.solver = _orderings.get(jacobian, {}).pop(hessian, None)
        self._failures = 0

    def pass_on_ordering(self) -> None:
        """The last use of a system. An ordering costs ten factorizations, so the next gets it."""
        if isinstance(self.factorization, StaticSparseLdl):
            hessian, jacobian = self._blocks
            _orderings[jacobian] = {hessian: self.factorization.solver}

    def factorize(
        self, hessian: Array | float, jacobian: Array, primal: Array, dual: Array
    ) -> Inertia:
        self._values = np.zeros(len(self.pattern))
        self._values[self._hessian] = hessian
        self._values[self._jacobian] = jacobian
        self._values[self.pattern.diagonal] += np.concatenate((primal, -dual))
        if not all_finite(self._values):
            return Inertia.SINGULAR
        self._become_quicker()
        return self._inertia()

    def solve(self, right_side: Array, accuracy: float = ACCURATE) -> Array | None:
        """The solution, or None if no factorization can give it accurately."""
        while (solution := self.factorization.solve(right_side, accuracy)) is None:
            if not self._become_stabler() or self._inertia() is not Inertia.CORRECT:
                break
        return solution

    def _quickest(self) -> type[Factorization]:
        size, (hessian, jacobian) = self.pattern.shape[0], self._blocks
        if size <= DENSE_SIZE or len(self.pattern) >= DENSE_FILL * size * size / 2:
            return DenseLdl
        # Without a Hessian this is a projection, which is seldom repeated and needs no pivoting.
        is_worth_planning = len(hessian) and self._condenses_well() and is_wide(jacobian)
        return CondensedLdl if is_worth_planning else StaticSparseLdl

    def _condenses_well(self) -> bool:
        return self.pattern.shape[0] >= CONDENSED_SIZE and is_mostly_separable(*self._blocks)

    def _inertia(self) -> Inertia:
        negative = self.factorization.factorize(self._values)
        if negative == self.constraint_count:
            return Inertia.CORRECT
        is_singular = negative is None or negative < self.constraint_count
        if isinstance(self.factorization, QuickLdl) and self.factorization.is_doubtful(is_singular):
            self._become_stabler()
            return self._inertia()
        return Inertia.SINGULAR if is_singular else Inertia.NEGATIVE_CURVATURE

    def _become_stabler(self) -> bool:
        """Replace a quick factorization that has failed, and say whether one was in use.

        QDLDL gives way to condensing, and condensing pivots that have served for a while are chosen
        anew. Otherwise FERAL gets the whole matrix.
        """
        if not isinstance(self.factorization, QuickLdl):
            return False
        self._failures += 1
        if isinstance(self.factorization, CondensedLdl):
            may_condense = self.factorization.uses > self._failures
        else:
            may_condense = self._condenses_well()
        self._use(CondensedLdl if may_condense else PivotedSparseLdl)
        return True

    def _become_quicker(self) -> None:
        """Leave QDLDL if the fronts have turned out large, and FERAL after a hard stretch."""
        current = self.factorization
        has_rested = current.uses >= PATIENCE**self._failures
        if isinstance(current, StaticSparseLdl) and current.work > LARGE_FRONTS:
            self._first_choice = CondensedLdl
            self._use(CondensedLdl)
        elif isinstance(current, PivotedSparseLdl) and self._failures and has_rested:
            self._use(self._first_choice)

    def _use(self, back_end: type[Factorization]) -> None:
        self.factorization = back_end(self.pattern, self.factorization.positive_count)
