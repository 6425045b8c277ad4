"""One function of a `Problem`, the objective or a vector of constraints, with its derivatives."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np

from nlpsolve.core.errors import InputError
from nlpsolve.interfaces.calls import Undefined, UserFunction, pattern_of, values_on
from nlpsolve.interfaces.differences import Differences, GivenStep
from nlpsolve.interfaces.problem import Constraint
from nlpsolve.linalg.arrays import DENSE_ENTRIES, Array, Matrix, Pattern, all_finite

T = TypeVar("T")


class Domain:
    """The bounds, and a few points inside them at which to learn sizes and sparsity."""

    def __init__(self, start: Array, lower: Array, upper: Array) -> None:
        self.lower, self.upper = lower, upper
        start = np.clip(start, lower, upper)
        reach = 0.05 * np.minimum(np.where(start == 0, 1.0, np.abs(start)), upper - lower)
        inward = np.where(upper - start >= start - lower, reach, -reach)
        shifts = np.random.default_rng(0).uniform(0.5, 1.0, (2, len(start))) * inward
        self.probes = [start, *(start + shifts)]

    def sample(self, call: Callable[[Array], T], count: int) -> list[T]:
        """Up to `count` answers from the probes at which the function is defined."""
        answers, failure = [], None
        for x in self.probes:
            try:
                answers.append(call(x))
            except Undefined as error:
                failure = error
            if len(answers) == count:
                break
        if not answers:
            raise InputError(f"{failure}, at the start and near it", fix="Try another start.")
        return answers


class Block:
    """Values and derivatives of a vector function. Where it is undefined, they are NaN."""

    def __init__(
        self, stated: Constraint, label: str, domain: Domain, size: int | None = None
    ) -> None:
        self.function = UserFunction(stated.function, label)
        first_name = "gradient" if size else "Jacobian"
        self.first = _optional(stated.jacobian, f"the {first_name} of {label}")
        self.second = _optional(stated.hessian, f"the Hessian of {label}")
        self.is_linear = stated.linear
        self.size = size or len(domain.sample(self.function.vector, 1)[0])
        self.shape = (self.size, len(domain.lower))
        self.pattern = self._find_pattern(stated.sparsity, domain)
        self._domain = domain
        self.given_step: GivenStep | None = None
        self._differences: Differences | None = None
        self._constant_jacobian: Array | None = None

    @property
    def differences(self) -> Differences:
        if self._differences is None:
            bounds = self._domain.lower, self._domain.upper
            self._differences = Differences(self.values, self.pattern, *bounds, self.given_step)
        return self._differences

    def values(self, x: Array) -> Array:
        with suppress(Undefined):
            return self.function.vector(x, self.size)
        return np.full(self.size, np.nan)

    def jacobian_values(self, x: Array, values: Array) -> Array:
        if self._constant_jacobian is not None:
            return self._constant_jacobian
        entries = self.stated_jacobian(x) if self.first else self.differences.jacobian(x, values)
        if self.is_linear and all_finite(entries):
            self._constant_jacobian = entries
        return entries

    def hessian(self, x: Array, weights: Array) -> Matrix:
        """The Hessian of `weights @ values(x)`. Raises Undefined."""
        assert self.second is not None
        return self.second.matrix((len(x), len(x)), x, weights)

    def failure(self, x: Array) -> str:
        """What is undefined at x, or nothing."""
        try:
            values = self.function.vector(x, self.size)
            if not all_finite(values):
                return f"{self.function.label} returned {_first_not_finite(values)}"
            if self.first:
                self.first.matrix(self.shape, x)
        except Undefined as error:
            return str(error)
        if all_finite(slopes := self.jacobian_values(x, values)):
            return ""
        if self.first:
            return f"{self.first.label} returned {_first_not_finite(slopes)}"
        return f"{self.function.label} is undefined on both sides, so it has no finite difference"

    def stated_jacobian(self, x: Array) -> Array:
        assert self.first is not None
        with suppress(Undefined):
            return values_on(self.pattern, self.first.matrix(self.shape, x), self.first.label)
        return np.full(len(self.pattern), np.nan)

    def _find_pattern(self, sparsity: Any, domain: Domain) -> Pattern:
        if sparsity is not None:
            stated = UserFunction(lambda: sparsity, f"the sparsity of {self.function.label}")
            return pattern_of([stated.matrix(self.shape)], self.shape)
        if (first := self.first) and self.size > 1 and np.prod(self.shape) > DENSE_ENTRIES:
            samples = domain.sample(lambda x: first.matrix(self.shape, x), len(domain.probes))
            if self.is_linear or are_sparse(samples):
                return pattern_of(samples, self.shape)
        return Pattern.full(*self.shape)


def are_sparse(matrices: Sequence[Matrix]) -> bool:
    """A zero in a dense array promises nothing about other points, so only these give patterns."""
    return not any(isinstance(matrix, np.ndarray) for matrix in matrices)


def _optional(function: Callable[..., Any] | None, label: str) -> UserFunction | None:
    return None if function is None else UserFunction(function, label)


def _first_not_finite(values: Array) -> float:
    return float(values[~np.isfinite(values)][0])
