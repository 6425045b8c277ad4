"""Linear equations A s = b, solved in a way that the scaling of their rows does not affect."""

from collections.abc import Callable

import numpy as np

from nlpsolve.linalg.arrays import Array, Pattern
from nlpsolve.linalg.libraries import library


def square_solver(pattern: Pattern, values: Array) -> Callable[[Array], Array] | None:
    """Multiplication by the inverse of a square matrix, or None if that is singular.

    Gaussian elimination chooses its pivots by size, so each row is first divided by its largest
    entry.
    """
    sizes = pattern.row_maxima(np.abs(values))
    if not sizes.all():
        return None
    matrix = pattern.matrix(values / sizes[pattern.rows])
    if pattern.is_small:
        is_regular = np.linalg.slogdet(matrix)[0] != 0
        return (lambda side: np.linalg.solve(matrix, side / sizes)) if is_regular else None
    try:
        factors = library("scipy.sparse.linalg").splu(matrix.tocsc())
    except RuntimeError:
        return None
    return lambda side: np.asarray(factors.solve(side / sizes))
