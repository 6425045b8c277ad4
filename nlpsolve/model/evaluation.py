"""Evaluate a formula over a frame: to numbers if it reads only data, else to an expression."""

from abc import ABC, abstractmethod
from math import isfinite
from typing import Any

import numpy as np

from nlpsolve.core.errors import InputError
from nlpsolve.model import functions, limits
from nlpsolve.model.expression import Expression, Gather, Graph, Value, may_be_undefined
from nlpsolve.model.formula import Chain, Formula, Number, Operation, Reduction, Reference, as_root
from nlpsolve.model.indexing import Frame, pick
from nlpsolve.model.interpolation import Curve, curve_through
from nlpsolve.model.squares import squared_parts

_WRITTEN_OUT_POWERS = frozenset({-4, -3, -2, -1, 2, 3, 4, 5, 6, 7, 8})
"""Literal exponents that become part of a shape, and so are computed as products."""
_RELATIONS = frozenset({*functions.COMPARISONS, "in"})


class _NoFiniteResult(InputError):
    """An operation on numbers has no finite result."""


class Evaluator(ABC):
    """The operations. A subclass supplies the names, and sums over index clauses."""

    def __init__(self, is_strict: bool) -> None:
        self.graph = Graph()
        self.is_strict = is_strict
        """Whether an undefined operation on numbers is an error, rather than NaN."""
        self.kinks: set[str] = set()
        self.divisors: set[Formula] = set()
        """A norm among these has no kink, since its tip lies outside the domain."""

    @abstractmethod
    def _reference(self, reference: Reference, frame: Frame) -> Value: ...

    @abstractmethod
    def _keyed(self, formula: Formula, frame: Frame) -> Value: ...

    @abstractmethod
    def _points(self, listing: Formula) -> list[float]: ...

    @abstractmethod
    def _reads_variables(self, formula: Formula, value: Value) -> bool: ...

    @abstractmethod
    def _reduction(self, reduction: Reduction, frame: Frame) -> Value: ...

    @abstractmethod
    def _length(self, argument: Formula) -> float: ...

    def value(self, formula: Formula, frame: Frame) -> Value:
        if isinstance(formula, Reference):
            return self._reference(formula, frame)
        if isinstance(formula, Number):
            return formula.value
        if isinstance(formula, Chain):
            return self._chain(formula, frame)
        if isinstance(formula, Operation):
            return self._operation(formula, frame)
        if isinstance(formula, Reduction):
            return self._reduction(formula, frame)
        return self._keyed(formula, frame)

    def data(self, formula: Formula, frame: Frame, role: str) -> Any:
        """The numbers that a formula comes to, where variables are not allowed."""
        return require_data(self.value(formula, frame), formula, role)

    def kept(self, condition: Formula, frame: Frame) -> functions.Numbers:
        """The positions at which the condition of a clause holds."""
        holds = self.condition(condition, frame)
        if isinstance(holds, Expression):
            fix = "Write `term if condition else 0` instead."
            raise condition.error("the condition of a range cannot depend on a variable", fix)
        return np.flatnonzero(np.broadcast_to(holds, len(frame)))

    def condition(self, formula: Formula, frame: Frame) -> Value:
        """Truth values, or an expression if the condition reads a variable."""
        if isinstance(formula, Operation) and formula.operator in functions.LOGIC:
            return self._logic(formula, frame)
        if not isinstance(formula, Operation) or formula.operator not in _RELATIONS:
            raise formula.error("a condition must be a comparison", "For example: i > 1.")
        return self._comparison(formula, frame)

    def _comparison(self, comparison: Operation, frame: Frame) -> Value:
        sides = [self.value(side, frame) for side in comparison.operands]
        return self._test(comparison.operator, sides)

    def combine(self, operator: str, values: list[Value], formula: Formula, frame: Frame) -> Value:
        """Apply a function or a binary operator."""
        if not (isinstance(values[0], Expression) or isinstance(values[-1], Expression)):
            return self._compute(operator, values, formula, frame)
        if operator == "*":
            return self.graph.multiply(*values)
        if operator == "/":
            return self.graph.divide(*values)
        if operator in functions.DATA_ONLY:
            fix = "It has jumps, which a smooth solver cannot follow."
            raise formula.error(f"{operator} takes indices and parameters only", fix)
        if operator in functions.KINKED:
            self.kinks.add(operator)
        if operator == "sqrt":
            return self._root(values[0], formula, frame)
        return self.graph.apply(operator, *values)

    def fold(self, operator: str, values: list[Value], formula: Formula, frame: Frame) -> Value:
        """Apply a function, from left to right if there are more than two values."""
        result = self.combine(operator, values[:2], formula, frame)
        for value in values[2:]:
            result = self.combine(operator, [result, value], formula, frame)
        return result

    def _root(self, radicand: Expression, formula: Formula, frame: Frame) -> Value:
        if formula not in self.divisors and squared_parts(radicand, len(frame)):
            self.kinks.add("norm")
        return self.graph.apply("sqrt", radicand)

    def total(self, summands: list[Value], formula: Formula, frame: Frame) -> Value:
        """A sum from left to right, of which only the leading numbers can be added now."""
        leading = summands[0]
        for position in range(1, len(summands)):
            if isinstance(leading, Expression) or isinstance(summands[position], Expression):
                return self.graph.add([leading, *summands[position:]])
            leading = self._compute("+", [leading, summands[position]], formula, frame)
        return leading

    def _compute(self, operator: str, values: list[Any], formula: Formula, frame: Frame) -> Any:
        result = functions.NUMERIC[operator](*values)
        if result.ndim == 0 and isfinite(result := float(result)):
            return result
        if self.is_strict and not np.isfinite(result).all():
            is_faulty = ~np.isfinite(result)
            for value in values:  # an infinite operand, as in 2*inf, may give an infinite result
                is_faulty &= np.isfinite(value) | np.isnan(result)
            if is_faulty.any():
                first = int(np.argmax(is_faulty))
                fault = functions.fault(operator, [pick(value, first) for value in values])
                raise _NoFiniteResult(
                    fault + frame.describe(first), formula.source.place(formula.at)
                )
        return result

    def _chain(self, chain: Chain, frame: Frame) -> Value:
        if chain.operators[0] == "*":
            return self._product(chain, frame)
        negate, signs = self.graph.negate, chain.operators
        values = [self.value(operand, frame) for operand in chain.operands]
        signed = [negate(v) if signs[k] == "-" else v for k, v in enumerate(values)]
        return self.total(signed, chain, frame)

    def _product(self, chain: Chain, frame: Frame) -> Value:
        """Where a constant factor is exactly 0, so is the product, even beside log(0)."""
        values, fault = [], None
        is_zero: Any = np.False_
        for operator, operand in zip(chain.operators, chain.operands, strict=True):
            if operator == "/" and isinstance(operand, Operation):
                self.divisors.add(operand)
            try:
                values.append(value := self.value(operand, frame))
            except _NoFiniteResult as undefined:
                fault = fault or undefined
                continue
            if operator == "*" and _has_zero(value) and not self._reads_variables(operand, value):
                is_zero = is_zero | (value == 0)
        if is_zero is not np.False_ and (fault or self._may_fail(chain, values)):
            return 0.0 if is_zero.all() else self._by_mask([(chain, ~is_zero)], frame)
        if fault:
            raise fault
        product = values[0]
        for position in range(1, len(values)):
            pair = [product, values[position]]
            product = self.combine(chain.operators[position], pair, chain, frame)
        return product

    def _may_fail(self, chain: Chain, values: list[Value]) -> bool:
        return not self.is_strict or any(
            may_be_undefined(value) or (operator == "/" and isinstance(value, Expression))
            for operator, value in zip(chain.operators, values, strict=True)
        )

    def _operation(self, operation: Operation, frame: Frame) -> Value:
        operator, operands = operation.operator, operation.operands
        if operator == "if":
            return self._conditional(operation, frame)
        if operator == "len":
            return self._length(operands[0])
        if operator == "norm":
            root = as_root(operation)
            self.divisors.update([root] if operation in self.divisors else [])
            return self.value(root, frame)
        if operator in functions.CURVES:
            return self._interpolate(operation, frame)
        if operator in functions.OVER_TIME:
            fix = "It belongs in the objective, a constraint or a `define`."
            raise operation.error("a function of time cannot be read here", fix)
        if operator in _RELATIONS or operator in functions.LOGIC:
            fix = "Write `1 if condition else 0` to use it as a number."
            raise operation.error("a condition stands where a number should", fix)
        values = [self.value(operand, frame) for operand in operands]
        if operator == "neg":
            return self.graph.negate(values[0])
        if operator == "^" and isinstance(values[0], Expression) and _is_literal(operands[1]):
            return self._literal_power(values[0], values[1], operation, frame)
        if operator == "logsumexp" and len(values) == 1:
            return values[0]
        return self.fold(operator, values, operation, frame)

    def _interpolate(self, operation: Operation, frame: Frame) -> Value:
        name, (argument, *lists) = operation.operator, operation.operands
        xs, ys = map(self._points, lists)
        if len(xs) != len(ys) or len(xs) < 2:
            message = f"{name} has {len(xs)} xs and {len(ys)} ys"
            raise operation.error(message, "It needs as many of each, and at least two.")
        if not (is_onward := np.diff(xs) * np.sign(xs[-1] - xs[0]) > 0).all():
            before, after = xs[(first := int(np.argmin(is_onward))) : first + 2]
            message = (
                f"the xs of {name} must rise or fall throughout, but {after:g} follows {before:g}"
            )
            raise lists[0].error(message, "Sort the points, and give each x once.")
        curve, x = curve_through(name, xs, ys), self.value(argument, frame)
        if not isinstance(x, Expression):
            return curve.at(x)
        if len(frame) * len(xs) > limits.FAMILY_ENTRIES:
            message = f"{name} has more than {limits.FAMILY_ENTRIES:,} pieces over all entries"
            raise operation.error(message, "Give the curve fewer points.")
        return self._along(curve, x, operation, frame)

    def _along(self, curve: Curve, x: Expression, operation: Operation, frame: Frame) -> Value:
        if operation.operator == "interp" and curve.breaks:
            self.kinks.add("interp")
        return curve.of(self.graph, x, frame.count)

    def _literal_power(
        self, base: Expression, exponent: float, formula: Formula, frame: Frame
    ) -> Value:
        if exponent == 1:
            return base
        if exponent == 0.5:
            return self._root(base, formula, frame)
        if base.operator == "abs" and exponent % 2 == 0:  # smooth, though abs is not
            base = base.operands[0]
        if exponent in _WRITTEN_OUT_POWERS:
            return self.graph.apply(f"^{exponent:.0f}", base)
        return self.graph.apply("^", base, exponent)

    def _conditional(self, operation: Operation, frame: Frame) -> Value:
        """A condition on data picks its branch now, so the other may be out of range."""
        condition, then, otherwise = operation.operands
        holds = self.condition(condition, frame)
        if isinstance(holds, Expression):
            self.kinks.add("if")
            branches = self.value(then, frame), self.value(otherwise, frame)
            return self.graph.apply("if", holds, *branches)
        if (chosen := _uniform(holds)) is not None:
            return self.value(then if chosen else otherwise, frame)
        return self._by_mask([(then, holds), (otherwise, ~holds)], frame)

    def _by_mask(self, branches: list[tuple[Formula, functions.Numbers]], frame: Frame) -> Value:
        """Each formula at the entries of its mask, and zero at any others."""
        numbers, gathered = np.zeros(len(frame)), []
        for branch, mask in branches:
            positions = np.flatnonzero(mask)
            value = self.value(branch, frame.select(positions))
            if isinstance(value, Expression):
                gathered.append(Gather(value, positions, frame.count))
            else:
                numbers[positions] = value
        return self.graph.add(gathered if len(gathered) == 2 else [*gathered, numbers])

    def _logic(self, operation: Operation, frame: Frame) -> Value:
        """Later parts are tried only where they matter, as in `i > 1 and w[i-1] > 0`."""
        holds = self.condition(operation.operands[0], frame)
        if operation.operator == "not":
            return self._test("not", [holds])
        for part in operation.operands[1:]:
            holds = self._join(operation.operator, holds, part, frame)
        return holds

    def _join(self, operator: str, holds: Value, part: Formula, frame: Frame) -> Value:
        if isinstance(holds, Expression):
            return self._test(operator, [holds, self.condition(part, frame)])
        is_open = holds if operator == "and" else np.logical_not(holds)
        if (everywhere := _uniform(is_open)) is not None:
            return self.condition(part, frame) if everywhere else holds
        later = self.condition(part, frame.select(np.flatnonzero(is_open)))
        if isinstance(later, Expression):  # spread it out again; the filling never counts
            spread = self.graph.select(later, np.maximum(np.cumsum(is_open) - 1, 0))
            return self._test(operator, [holds, spread])
        joined = holds.copy()
        joined[is_open] = later
        return joined

    def _test(self, operator: str, values: list[Value]) -> Value:
        if any(isinstance(value, Expression) for value in values):
            return self.graph.apply(operator, *(_as_number(value) for value in values))
        return functions.NUMERIC[operator](*values)


def require_data(value: Value, formula: Formula, role: str) -> Any:
    if isinstance(value, Expression):
        raise formula.error(f"{role} cannot depend on a variable", "Use numbers and parameters.")
    return value


def _has_zero(value: Value) -> bool:
    return not value.all() if isinstance(value, np.ndarray) else bool(value == 0)


def _uniform(holds: Any) -> bool | None:
    """The one truth value of all entries, or None if they differ."""
    if not isinstance(holds, np.ndarray):
        return bool(holds)
    return True if holds.all() else None if holds.any() else False


def _as_number(value: Value) -> Value:
    if isinstance(value, Expression):
        return value
    return value.astype(float, copy=False) if isinstance(value, np.ndarray) else float(value)


def _is_literal(formula: Formula) -> bool:
    if isinstance(formula, Operation) and formula.operator == "neg":
        formula = formula.operands[0]
    return isinstance(formula, Number)
