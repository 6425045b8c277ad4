"""What the shapes of a model's terms show without evaluating them: degree, sign and convexity.

Convexity follows the composition rules of Grant, Boyd and Ye's disciplined convex programming. What
the rules cannot show counts as not convex.
"""

from functools import reduce
from math import inf, isfinite
from typing import Any, NamedTuple

import numpy as np

from nlpsolve.core.program import Structure
from nlpsolve.derivatives.levels import Level
from nlpsolve.derivatives.terms import CONSTANT, VARIABLE, Group
from nlpsolve.linalg.arrays import Array
from nlpsolve.model.instance import Instance

_MANY_TERMS = 1000


class _Facts(NamedTuple):
    """Each is one value for all the terms of a group, or an array with one for each."""

    degree: Any
    is_convex: Any
    is_concave: Any
    is_nonnegative: Any
    is_nonpositive: Any
    value: Any = None
    """That of a constant."""

    def mirrored(self) -> "_Facts":
        return _Facts(
            self.degree, self.is_concave, self.is_convex, self.is_nonpositive, self.is_nonnegative
        )


def find_structure(instance: Instance, levels: list[Level]) -> Structure:
    size, truths = len(instance.lower), np.ones(len(instance.lower), dtype=bool)
    columns = _Facts(truths * 1.0, truths, truths, instance.lower >= 0, instance.upper <= 0)
    *inner, outputs = levels
    for level in inner:  # Intermediates become further columns, lowest first.
        rows = _sums(level, columns)
        columns = _Facts(*map(np.append, columns[:-1], rows[:-1]))
    degree, is_convex, is_concave, is_nonnegative, *_ = _sums(
        split_off_constant(outputs)[0], columns
    )
    is_open = np.isinf(instance.constraint_lower), np.isinf(instance.constraint_upper)
    has_convex_region = ((is_concave[1:] | is_open[0]) & (is_convex[1:] | is_open[1])).all()
    return Structure(
        has_kinks=bool(instance.kinks),
        is_objective_constant=bool(degree[0] == 0 or not size),
        is_objective_nonnegative=bool(is_nonnegative[0]),
        is_quadratic=bool(degree[0] <= 2 and (degree[1:] <= 1).all()),
        is_convex=bool(is_convex[0] and has_convex_region),
    )


def split_off_constant(outputs: Level) -> tuple[Level, float]:
    """The outputs without the objective's constant terms, and the sum of those."""
    groups, constant = [], 0.0
    for group in outputs.groups:
        if group.shape == (CONSTANT,):
            rows = group.spread(group.rows)
            constant += float(group.spread(group.constants[0])[rows == 0].sum())
            group = group.select(rows.nonzero()[0])
        groups += [group] if group.count else []
    return Level(outputs.first, outputs.count, groups), constant if isfinite(constant) else 0.0


def _sums(level: Level, columns: _Facts) -> _Facts:
    degrees, truths = np.zeros(level.count), np.ones((4, level.count), dtype=bool)
    for group in level.groups:
        facts, rows = _of_terms(group, columns), group.spread(group.rows) - level.first
        np.maximum.at(degrees, rows, facts.degree)
        for row_truths, holds in zip(truths, facts[1:-1], strict=True):
            row_truths[rows[~group.spread(holds)]] = False
    return _Facts(degrees, *truths)


def _of_terms(group: Group, columns: _Facts) -> _Facts:
    steps: list[_Facts] = []
    reads, constants = iter(group.columns), iter(group.constants)
    for step in group.shape:
        if step == VARIABLE:
            column = next(reads)
            steps.append(_Facts(*(_shared(facts[column]) for facts in columns[:-1])))
        elif step == CONSTANT:
            value = np.float64(next(constants))
            signs = _shared(value >= 0), _shared(value <= 0)
            steps.append(_Facts(0.0, np.True_, np.True_, *signs, value))
        else:
            steps.append(_of_operation(step[0], [steps[earlier] for earlier in step[1:]]))
    return steps[-1]


def _shared(facts: Any) -> Any:
    """One value in place of many equal ones, on which the rules are then quick."""
    return facts[0] if facts.size >= _MANY_TERMS and (facts == facts[0]).all() else facts


def _of_operation(operator: str, operands: list[_Facts]) -> _Facts:
    first, last, no = operands[0], operands[-1], np.False_
    if operator == "+":
        degree, *truths, _ = zip(*operands, strict=True)
        return _Facts(
            reduce(np.maximum, degree), *(reduce(np.logical_and, each) for each in truths)
        )
    if operator == "neg":
        return first.mirrored()
    if operator in ("*", "/"):
        return _of_product(operator, first, last)
    if operator[0] == "^" and (operator[1:] or last.value is not None):
        return _of_power(first, np.float64(operator[1:] or last.value))
    if operator == "sqrt":
        return _of_power(first, np.float64(0.5))
    if operator in ("abs", "cosh"):
        return _of_power(first, np.float64(2))._replace(degree=inf)
    if operator in ("exp", "max"):
        return _Facts(inf, first.is_convex & last.is_convex, no, np.bool_(operator == "exp"), no)
    is_concave = operator in ("log", "log2", "log10", "min")
    return _Facts(inf, no, first.is_concave & last.is_concave & is_concave, no, no)


def _of_product(operator: str, first: _Facts, last: _Facts) -> _Facts:
    if operator == "/" and last.value is None:
        last = _of_power(last, np.float64(-1))
    is_nonnegative = (first.is_nonnegative & last.is_nonnegative) | (
        first.is_nonpositive & last.is_nonpositive
    )
    is_nonpositive = (first.is_nonnegative & last.is_nonpositive) | (
        first.is_nonpositive & last.is_nonnegative
    )
    factor, rest = (first, last) if first.value is not None else (last, first)
    keeps, turns = (
        sign & (factor.value is not None) for sign in (factor.is_nonnegative, factor.is_nonpositive)
    )
    is_convex = (keeps & rest.is_convex) | (turns & rest.is_concave)
    is_concave = (keeps & rest.is_concave) | (turns & rest.is_convex)
    return _Facts(first.degree + last.degree, is_convex, is_concave, is_nonnegative, is_nonpositive)


def _of_power(base: _Facts, exponent: Array | np.float64) -> _Facts:
    is_even, is_whole = exponent % 2 == 0, exponent % 1 == 0
    is_positive = base.is_nonnegative | ~is_whole  # A fractional power has no value below zero.
    rises = base.is_convex & base.is_nonnegative
    falls = is_even & base.is_concave & base.is_nonpositive
    is_affine = base.is_convex & base.is_concave & (is_even | is_positive)
    is_convex = ((exponent >= 1) & (rises | falls | is_affine)) | (
        (exponent < 0) & base.is_concave & is_positive
    )
    is_concave = (exponent > 0) & (exponent <= 1) & base.is_concave
    degree = np.where(is_whole & (exponent > 0), exponent * base.degree, inf)[()]
    return _Facts(degree, is_convex, is_concave, is_even | is_positive, np.False_)
