"""Holds the derivatives of a `Problem` against finite differences."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from nlpsolve.core.errors import InputError
from nlpsolve.interfaces.blocks import Block
from nlpsolve.interfaces.calls import Undefined
from nlpsolve.interfaces.differences import Differences
from nlpsolve.interfaces.functions import FunctionProgram
from nlpsolve.interfaces.problem import Problem
from nlpsolve.linalg.arrays import EPSILON, Array, Matrix, Pattern, all_finite, dense

_SHOWN = 10


@dataclass(frozen=True)
class Mismatch:
    """One derivative on which the user's function and finite differences disagree."""

    function: str
    variables: tuple[str, ...]
    """One name for a first derivative, and two for a second."""
    given: float
    estimated: float

    def __str__(self) -> str:
        order = "derivative" if len(self.variables) == 1 else "second derivative"
        return (
            f"The {order} of {self.function} by {' and '.join(self.variables)} is given as "
            f"{self.given:.7g}, but differences give {self.estimated:.7g}."
        )


@dataclass(frozen=True)
class DerivativeCheck:
    """True if no derivative disagrees. Printing it lists those that do."""

    checked: int
    mismatches: tuple[Mismatch, ...]

    def __bool__(self) -> bool:
        return not self.mismatches

    def __str__(self) -> str:
        if self:
            return f"All {self.checked} derivatives agree with finite differences."
        heading = f"{len(self.mismatches)} of {self.checked} derivatives disagree."
        rest = len(self.mismatches) - _SHOWN
        lines = [heading, *map(str, self.mismatches[:_SHOWN])]
        return "\n".join([*lines, f"And {rest} more."] if rest > 0 else lines)


def check_derivatives(
    problem: Problem, x: ArrayLike | None = None, *, tol: float = 1e-6
) -> DerivativeCheck:
    """Compare every derivative that the problem states with finite differences.

    Without `x` the point is a little off the start, where zeros and symmetry hide many mistakes.
    A derivative disagrees if it is off by more than `tol`, relatively, and by more than the
    differences' own error.
    """
    if not isinstance(problem, Problem):
        raise InputError("only a Problem has derivatives to check; a model file's are exact")
    program = FunctionProgram(problem if x is None else replace(problem, start=x))
    if not any(block.first for block in program.blocks):
        raise InputError("the problem states no gradient or Jacobian, so there is nothing to check")
    checker = _Checker(program, program.domain.probes[1 if x is None else 0], tol)
    names = iter(["the objective", *program.constraint_names])
    mismatches: list[Mismatch] = []
    with np.errstate(all="ignore"):
        for block in program.blocks:
            mismatches += checker.check(block, [next(names) for _ in range(block.size)])
    return DerivativeCheck(checker.checked, tuple(mismatches))


class _Checker:
    def __init__(self, program: FunctionProgram, x: Array, tol: float) -> None:
        self._program, self._x, self._tol = program, x, tol
        self.checked = 0

    def check(self, block: Block, row_names: Sequence[str]) -> list[Mismatch]:
        if block.first is None:
            return []
        if failure := block.failure(self._x):
            raise InputError(f"derivatives cannot be checked here: {failure}", fix="Pass an x.")
        names = self._program.variable_names
        jacobian = block.first.matrix(block.shape, self._x)
        found = [
            Mismatch(row_names[row], (names[column],), given, estimated)
            for row, column, given, estimated in self._disagreements(block.values, jacobian)
        ]
        # Differences of a wrong gradient say nothing about the Hessian.
        return found or (self._check_hessian(block, row_names) if block.second else [])

    def _check_hessian(self, block: Block, row_names: Sequence[str]) -> list[Mismatch]:
        weights, label = np.ones(1), row_names[0]
        if block.size > 1:
            weights = np.random.default_rng(0).uniform(1.0, 2.0, block.size)
            label = f"a weighted sum of {block.function.label}"

        def gradient(x: Array) -> Array:
            return np.asarray(weights @ block.pattern.matrix(block.stated_jacobian(x)))

        try:
            hessian = block.hessian(self._x, weights)
        except Undefined as error:
            raise InputError(f"derivatives cannot be checked here: {error}") from None
        names = self._program.variable_names
        return [
            Mismatch(label, (names[row], names[column]), given, estimated)
            for row, column, given, estimated in self._disagreements(gradient, hessian)
        ]

    def _disagreements(
        self, function: Callable[[Array], Array], stated: Matrix
    ) -> Iterator[tuple[int, int, float, float]]:
        """Every position is tried, since a missing entry is as wrong as a mistaken one."""
        x, lower, upper = self._x, self._program.lower, self._program.upper
        value = function(x)
        by_column = stated if isinstance(stated, np.ndarray) else stated.tocsc()
        for column in np.flatnonzero(lower < upper).tolist():
            given = dense(by_column[:, [column]]).ravel()
            alone = Pattern(np.arange(len(value)), np.full(len(value), column), stated.shape)
            differences = Differences(function, alone, lower, upper)
            fine, coarse = (differences.jacobian(x, value, stretch) for stretch in (1.0, 3.0))
            if not all_finite(fine):
                continue
            size = np.abs(value) + abs(by_column) @ np.abs(x)
            rounding = 10 * EPSILON * np.nan_to_num(size) / differences.steps(x)[column]
            allowed = self._tol * np.abs(fine) + np.nan_to_num(np.abs(fine - coarse)) + rounding
            self.checked += len(value)
            for row in np.flatnonzero(~(np.abs(given - fine) <= allowed)).tolist():
                yield row, column, float(given[row]), float(fine[row])
