"""Calling a user's function, and reading what it returns as vectors and matrices."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from nlpsolve.core.errors import InputError
from nlpsolve.linalg.arrays import Array, Matrix, Pattern

_DOMAIN_ERRORS = ("math domain error", "expected a positive", "expected a non", "expected a number")
"""How the `math` module words a ValueError, before and since Python 3.14."""


class Undefined(Exception):
    """The user's function has no value at this point."""


class UserFunction:
    """Counts the calls, and keeps the solver's arrays and the function's apart."""

    def __init__(self, function: Callable[..., Any], label: str) -> None:
        if not callable(function):
            raise InputError(f"{label} must be a function, not {type(function).__name__}")
        self._function, self.label = function, label
        self.calls = 0

    def __call__(self, *arrays: Array) -> Any:
        self.calls += 1
        try:
            return self._function(*(array.copy() for array in arrays))
        except (ArithmeticError, ValueError) as error:
            if _means_undefined(error):
                raise Undefined(f"{self.label} raised {type(error).__name__}: {error}") from error
            raise

    def vector(self, x: Array, size: int | None = None) -> Array:
        values = self._numbers(self(x)).ravel()
        if size is not None and len(values) != size:
            raise InputError(f"{self.label} returned {len(values)} numbers, not {size}")
        return values

    def matrix(self, shape: tuple[int, int], *arrays: Array) -> Matrix:
        """A numpy array, or a SciPy COO array if the function returned a sparse one."""
        returned = self(*arrays)
        if hasattr(returned, "matvec"):  # a LinearOperator
            returned = returned @ np.eye(shape[1])
        matrix = returned.tocoo() if hasattr(returned, "tocoo") else self._numbers(returned)
        if matrix.shape == shape:
            return matrix
        if 1 in shape and np.prod(matrix.shape) == np.prod(shape):
            return matrix.reshape(shape)
        raise InputError(f"{self.label} returned an array of shape {matrix.shape}, not {shape}")

    def _numbers(self, returned: Any) -> Array:
        try:
            values = np.array(returned)
            if values.dtype.kind == "c":  # Python's answer to (-1.0) ** 0.5
                values = np.where(values.imag == 0, values.real, np.nan)
            if values.dtype.kind in "fiub":
                return values.astype(float)
            # Adding zero lets fractions and decimals through, but neither None nor text.
            return np.array(values.astype(object) + 0, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"{self.label} must return numbers, not {returned!r:.60}") from None


def _means_undefined(error: Exception) -> bool:
    """Any other ValueError is a fault in the function, which its author needs to see."""
    if isinstance(error, ArithmeticError | np.linalg.LinAlgError):
        return True
    return str(error).startswith(_DOMAIN_ERRORS)


def pattern_of(matrices: Iterable[Matrix], shape: tuple[int, int]) -> Pattern:
    """Every position that is stored in one of the sparse matrices, or nonzero in a dense one."""
    positions = [
        np.nonzero(matrix) if isinstance(matrix, np.ndarray) else (matrix.row, matrix.col)
        for matrix in matrices
    ]
    rows, columns = (np.concatenate(part) for part in zip(*positions, strict=True))
    return Pattern.merge(rows, columns, shape)[0]


def lower_half(matrix: Matrix) -> Matrix:
    if isinstance(matrix, np.ndarray):
        return np.tril(matrix)
    from scipy.sparse import tril

    return tril(matrix, format="coo")


def values_on(pattern: Pattern, matrix: Matrix, label: str) -> Array:
    """The matrix's entries at the pattern's positions, which must hold all its nonzeros."""
    if not isinstance(matrix, np.ndarray):
        matrix = matrix.tocsr()
    values = np.zeros(len(pattern))
    if len(pattern):
        values[:] = np.asarray(matrix[pattern.rows, pattern.columns]).ravel()
    stored = matrix if isinstance(matrix, np.ndarray) else matrix.data
    if np.count_nonzero(stored) > np.count_nonzero(values):
        raise InputError(
            f"{label} returned a nonzero outside its sparsity pattern",
            fix="Store the same positions at every point, keeping those whose value is zero.",
        )
    return values


def read_limits(given: Any, size: int, missing: float, label: str) -> Array:
    """One limit for each entry, from a number, a sequence or None."""
    try:
        entries = np.array(given, dtype=object).ravel()
        limits = np.array([missing if entry is None else entry for entry in entries], dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{label} must be a number or a sequence of numbers") from None
    if len(limits) not in (1, size):
        raise InputError(f"{label} has {len(limits)} entries, not 1 or {size}")
    if np.isnan(limits).any() or (limits == -missing).any():
        raise InputError(f"{label} cannot be NaN or {-missing}", fix="None means no limit.")
    return np.broadcast_to(limits, size).copy()
