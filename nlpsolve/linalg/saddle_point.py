"""The symmetric indefinite systems of Newton's method, behind one narrow interface.

    [ H + diag(primal)    A'          ]
    [ A                  -diag(dual)  ]

The matrix has as many negative eigenvalues as A has rows exactly when H + diag(primal) is positive
definite on the constraints' null space, so the inertia tells a step to a minimum from any other.
"""

from enum import Enum, auto

import numpy as np

from nlpsolve.linalg.arrays import Array, Pattern, all_finite
from nlpsolve.linalg.factorizations import (
    ACCURATE,
    DenseLdl,
    Factorization,
    PivotedSparseLdl,
    StaticSparseLdl,
)

DENSE_SIZE = 250
DENSE_FILL = 0.15
"""A larger matrix is still factorized densely if this share of its triangle is filled."""


class Inertia(Enum):
    CORRECT = auto()
    NEGATIVE_CURVATURE = auto()
    SINGULAR = auto()


class KktSystem:
    """The pattern and its ordering are worked out once; `factorize` fills in new values."""

    def __init__(
        self, hessian: Pattern, jacobian: Pattern, back_end: type[Factorization] | None = None
    ) -> None:
        self.constraint_count, variables = jacobian.shape
        size = variables + self.constraint_count
        diagonal = np.arange(size)
        self.pattern, slots = Pattern.merge(
            np.concatenate((hessian.rows, jacobian.rows + variables, diagonal)),
            np.concatenate((hessian.columns, jacobian.columns, diagonal)),
            (size, size),
        )
        self._hessian, self._jacobian, self._diagonal = np.split(
            slots, [len(hessian), len(hessian) + len(jacobian)]
        )
        is_dense = size <= DENSE_SIZE or len(self.pattern) >= DENSE_FILL * size * size / 2
        back_end = back_end or (DenseLdl if is_dense else StaticSparseLdl)
        self.factorization = back_end(self.pattern, variables)

    def factorize(
        self, hessian: Array | float, jacobian: Array, primal: Array, dual: Array
    ) -> Inertia:
        self._values = np.zeros(len(self.pattern))
        self._values[self._hessian] = hessian
        self._values[self._jacobian] = jacobian
        self._values[self._diagonal] += np.concatenate((primal, -dual))
        return self._inertia() if all_finite(self._values) else Inertia.SINGULAR

    def solve(self, right_side: Array, accuracy: float = ACCURATE) -> Array | None:
        """The solution, or None if no factorization can give it accurately."""
        solution = self.factorization.solve(right_side, accuracy)
        if solution is None and self._begin_pivoting() and self._inertia() is Inertia.CORRECT:
            return self.factorization.solve(right_side, accuracy)
        return solution

    def _begin_pivoting(self) -> bool:
        """Give up the quick factorization once it has proved unstable, and say if it was in use."""
        if not isinstance(self.factorization, StaticSparseLdl):
            return False
        self.factorization = PivotedSparseLdl(self.pattern, self.factorization.positive_count)
        return True

    def _inertia(self) -> Inertia:
        negative = self.factorization.factorize(self._values)
        if negative is None or negative < self.constraint_count:
            return self._inertia() if self._begin_pivoting() else Inertia.SINGULAR
        return Inertia.CORRECT if negative == self.constraint_count else Inertia.NEGATIVE_CURVATURE
