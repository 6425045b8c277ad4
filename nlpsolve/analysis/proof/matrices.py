"""The two matrix tests of the proof, in floating point with every rounding error accounted for.

A product of order n in 256-bit intervals would cost n^3 Python operations. Instead a matrix is
held as a midpoint and a radius, and products use the bound |fl(AB) - AB| <= n eps |A||B|, which
holds for any order of summation (Higham, Accuracy and Stability of Numerical Algorithms, 3.5).
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from nlpsolve.analysis.proof.interval import Interval
from nlpsolve.linalg.arrays import EPSILON, Array, all_finite

_UNDERFLOW = 1e-300
"""More than any sum here can lose to underflow."""


@dataclass(frozen=True)
class IntervalMatrix:
    """Every matrix whose entries lie within `radius` of those of `middle`."""

    middle: Array
    radius: Array

    @classmethod
    def exact(cls, matrix: Array) -> "IntervalMatrix":
        return cls(matrix, np.zeros_like(matrix))

    @classmethod
    def enclosing(
        cls, entries: Mapping[tuple[int, int], Interval], shape: tuple[int, int]
    ) -> "IntervalMatrix":
        low, high = np.zeros(shape), np.zeros(shape)
        for position, entry in entries.items():
            low[position], high[position] = entry.floats()
        middle = low / 2 + high / 2
        return cls(middle, np.nextafter(np.maximum(high - middle, middle - low), np.inf))

    def __matmul__(self, other: "IntervalMatrix") -> "IntervalMatrix":
        terms = self.middle.shape[1]
        other_error = _raised(other.radius + terms * EPSILON * np.abs(other.middle), 2)
        radius = np.abs(self.middle) @ other_error + self.radius @ other.magnitude()
        return IntervalMatrix(self.middle @ other.middle, _raised(radius, terms + 1))

    def minus_diagonal(self, diagonal: Array) -> "IntervalMatrix":
        middle = self.middle - np.diag(diagonal)
        return IntervalMatrix(middle, _raised(self.radius + EPSILON * np.abs(middle), 2))

    def magnitude(self) -> Array:
        """An upper bound on the absolute value of each entry."""
        return _raised(np.abs(self.middle) + self.radius, 1)


def _raised(computed: Array, roundings: int) -> Array:
    """An upper bound on a sum of nonnegative terms, computed with so many roundings each."""
    raised: Array = computed * (1 + (roundings + 2) * EPSILON) + _UNDERFLOW
    return raised


def krawczyk_contracts(residual: IntervalMatrix, jacobian: IntervalMatrix, reach: Array) -> bool:
    """Whether F has a zero within `reach` of z, given F(z) and F' over all of that box.

    Krawczyk's theorem: if z - Y F(z) + (I - Y F'(Z))(Z - z) lies strictly inside a box Z, for any
    matrix Y, then Z holds exactly one zero. For Z = z +- r this reads
    |Y F(z)| + |I - Y F'(Z)| r < r. A suitable r is sought by inflating the left side.
    """
    try:
        inverse = IntervalMatrix.exact(balanced_inverse(jacobian.middle))
    except np.linalg.LinAlgError:
        return False
    correction = (inverse @ residual).magnitude()[:, 0]
    contraction = (inverse @ jacobian).minus_diagonal(np.ones(len(reach))).magnitude()
    radii = 2 * correction
    for _ in range(20):
        image = _raised(correction + contraction @ radii, len(reach) + 1)
        if (image < radii).all():
            return bool((radii <= reach).all())
        radii = 2 * image
    return False


def negative_eigenvalues(matrix: IntervalMatrix) -> int | None:
    """How many each symmetric matrix in the enclosure has. None if one may be singular.

    With Q from approximate eigenvectors, Q'MQ is nearly diagonal. If it is strictly diagonally
    dominant, Q is regular and by Gershgorin's theorem the eigenvalues have the diagonal's signs,
    which by Sylvester's law of inertia are those of M.
    """
    if not all_finite(matrix.middle):
        return None
    scales = _balance(matrix.middle)
    values, vectors = np.linalg.eigh(scales[:, None] * matrix.middle * scales)
    basis = scales[:, None] * vectors / np.sqrt(np.abs(values))
    congruent = IntervalMatrix.exact(basis.T) @ matrix @ IntervalMatrix.exact(basis)
    deviation = congruent.minus_diagonal(np.sign(values)).magnitude()
    is_dominant = (_raised(deviation.sum(axis=1), len(values)) < 1).all()
    return int(np.count_nonzero(values < 0)) if is_dominant else None


def balanced_inverse(matrix: Array) -> Array:
    """An approximate inverse of a symmetric matrix whose rows may differ widely in size."""
    scales = _balance(matrix)
    return np.asarray(scales[:, None] * np.linalg.inv(scales[:, None] * matrix * scales) * scales)


def _balance(matrix: Array) -> Array:
    """Scales d for which each row of diag(d) M diag(d) has its largest entry near 1 (Ruiz)."""
    scales = np.ones(len(matrix))
    for _ in range(20):
        sizes = np.abs(scales[:, None] * matrix * scales).max(axis=1)
        scales /= np.sqrt(np.where(sizes > 0, sizes, 1.0))
    return scales
