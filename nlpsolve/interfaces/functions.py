"""The `Program` behind a `Problem` of plain functions."""

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import partial
from math import inf

import numpy as np

from nlpsolve.core.errors import InputError
from nlpsolve.core.program import Point, Program
from nlpsolve.interfaces.blocks import Block, Domain, are_sparse
from nlpsolve.interfaces.calls import (
    Undefined,
    UserFunction,
    lower_half,
    pattern_of,
    read_limits,
    values_on,
)
from nlpsolve.interfaces.differences import DIFFERENCE_ERROR
from nlpsolve.interfaces.problem import Constraint, Problem
from nlpsolve.linalg.arrays import DENSE_ENTRIES, Array, Matrix, Pattern, all_finite


class FunctionProgram(Program):
    """Stacks the problem's functions. The objective is block 0, and a constraint like the rest."""

    def __init__(self, problem: Problem) -> None:
        start = _read_start(problem)
        self.sense = -1.0 if problem.maximize else 1.0
        self.variable_names = _variable_names(problem, len(start))
        self.lower = read_limits(problem.lower, len(start), -inf, "lower")
        self.upper = read_limits(problem.upper, len(start), inf, "upper")
        _require_order(self.lower, self.upper, self.variable_names)
        self.start, self.name = start, problem.name
        self.domain = domain = Domain(start, self.lower, self.upper)
        with np.errstate(all="ignore"):
            self.blocks = [Block(_as_constraint(problem), "the objective", domain, size=1)]
            self._add_constraints(_constraints(problem), domain)
            self._ends = np.cumsum([block.size for block in self.blocks])
            self.jacobian_pattern = self._stacked_pattern()
            self.hessian_pattern = self._find_hessian_pattern(domain)
        if not all(block.first for block in self.blocks):
            self.derivative_error = DIFFERENCE_ERROR

    def evaluate(self, x: Array) -> Point:
        values = [block.values(x) for block in self.blocks]
        stacked = np.concatenate(values)
        return Point(self, x, self.sense * float(stacked[0]), stacked[1:], source=values)

    def differentiate(self, point: Point) -> tuple[Array, Array]:
        pairs = zip(self.blocks, point.source, strict=True)
        entries = np.concatenate([block.jacobian_values(point.x, at) for block, at in pairs])
        return self.sense * entries[: self.variable_count], entries[self.variable_count :]

    def hessian_values(self, point: Point, multipliers: Array, weight: float = 1.0) -> Array:
        assert self.hessian_pattern is not None
        total = np.zeros(len(self.hessian_pattern))
        weights = np.split(np.r_[self.sense * weight, -multipliers], self._ends[:-1])
        for block, share in zip(self.blocks, weights, strict=True):
            if block.second and not block.is_linear and share.any():
                try:
                    half = lower_half(block.hessian(point.x, share))
                except Undefined:
                    return total + np.nan
                total += values_on(self.hessian_pattern, half, block.second.label)
        return total

    def linear_rows(self) -> Array:
        sizes = [block.size for block in self.blocks]
        return np.repeat([block.is_linear for block in self.blocks], sizes)[1:]

    def explain_failure(self, x: Array) -> str:
        failures = (block.failure(x) for block in self.blocks)
        return next(filter(None, failures), "a Hessian is not finite")

    def notes(self) -> tuple[str, ...]:
        """Say so when Hessians that were given cannot be used."""
        missing = [block.function.label for block in self._without_hessians()]
        if missing and any(block.second for block in self.blocks):
            return (f"No Hessian was given for {missing[0]}, so quasi-Newton updates are used.",)
        return ()

    def _add_constraints(self, constraints: Sequence[Constraint], domain: Domain) -> None:
        names: list[str] = []
        lower, upper = [np.zeros(0)], [np.zeros(0)]
        for number, stated in enumerate(constraints, start=1):
            name = stated.name or f"c{number}"
            if stated.lower is None and stated.upper is None:
                raise InputError(f"constraint {name} has neither a lower nor an upper limit")
            block = Block(stated, f"constraint {name}", domain)
            self.blocks.append(block)
            names += [name] if block.size == 1 else [f"{name}[{i}]" for i in range(block.size)]
            lower.append(read_limits(stated.lower, block.size, -inf, f"the lower limit of {name}"))
            upper.append(read_limits(stated.upper, block.size, inf, f"the upper limit of {name}"))
        self.constraint_names = _distinct(names, "constraints")
        self.constraint_lower, self.constraint_upper = np.concatenate(lower), np.concatenate(upper)
        _require_order(self.constraint_lower, self.constraint_upper, names)

    def _stacked_pattern(self) -> Pattern:
        placed = zip(self.blocks, self._ends, strict=True)
        rows = np.concatenate([block.pattern.rows + end - block.size - 1 for block, end in placed])
        columns = np.concatenate([block.pattern.columns for block in self.blocks])
        count = self.variable_count
        return Pattern(rows[count:], columns[count:], (self.constraint_count, count))

    def _without_hessians(self) -> list[Block]:
        return [block for block in self.blocks if not (block.second or block.is_linear)]

    def _find_hessian_pattern(self, domain: Domain) -> Pattern | None:
        count = self.variable_count
        if self._without_hessians():
            return None
        if count * count > DENSE_ENTRIES:
            samples = []
            for block in (block for block in self.blocks if not block.is_linear):
                weights = np.random.default_rng(0).uniform(1.0, 2.0, block.size)
                hessian = partial(block.hessian, weights=weights)
                samples += domain.sample(hessian, len(domain.probes))
            if are_sparse(samples):
                return pattern_of(map(lower_half, samples), (count, count))
        return Pattern.lower_triangle(count)


def _as_constraint(problem: Problem) -> Constraint:
    hessian = problem.hessian
    if hessian is None:
        return Constraint(problem.objective, jacobian=problem.gradient)
    stated = UserFunction(hessian, "the Hessian of the objective")

    def weighted(x: Array, weights: Array) -> Matrix:
        return float(weights[0]) * stated.matrix((len(x), len(x)), x)

    return Constraint(problem.objective, jacobian=problem.gradient, hessian=weighted)


def _constraints(problem: Problem) -> Sequence[Constraint]:
    given = problem.constraints
    constraints = list(given) if isinstance(given, Iterable) else [given]
    for entry in constraints:
        if not isinstance(entry, Constraint):
            raise InputError(
                f"each constraint must be a Constraint, not {type(entry).__name__}",
                fix="For example: nlpsolve.Constraint(lambda x: x[0] + x[1], upper=1)",
            )
    return constraints


def _read_start(problem: Problem) -> Array:
    try:
        start = np.atleast_1d(np.array(problem.start, dtype=float))
    except (TypeError, ValueError):
        raise InputError("start must be a sequence of numbers") from None
    if start.ndim != 1 or not len(start) or not all_finite(start):
        raise InputError("start must be a flat sequence of finite numbers, one for each variable")
    return start


def _variable_names(problem: Problem, count: int) -> Sequence[str]:
    names = [str(name) for name in problem.variable_names] or [f"x[{i}]" for i in range(count)]
    if len(names) != count:
        raise InputError(f"there are {len(names)} variable names for {count} variables")
    return _distinct(names, "variables")


def _distinct(names: list[str], kind: str) -> Sequence[str]:
    if len(set(names)) < len(names):
        raise InputError(f"two {kind} are named '{Counter(names).most_common(1)[0][0]}'")
    return tuple(names)


def _require_order(lower: Array, upper: Array, names: Sequence[str]) -> None:
    if (lower > upper).any():
        index = int(np.argmax(lower > upper))
        raise InputError(
            f"the lower limit of {names[index]}, {lower[index]:g}, "
            f"is above its upper limit, {upper[index]:g}"
        )
