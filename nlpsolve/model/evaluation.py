"""Evaluate a formula over a frame: to numbers if it reads only data, else to an expression."""

from abc import ABC, abstractmethod
from math import isfinite
from typing import Any

import numpy as np

from nlpsolve.model import functions
from nlpsolve.model.expression import Expression, Gather, Graph, Value
from nlpsolve.model.formula import Chain, Formula, Number, Operation, Reduction, Reference
from nlpsolve.model.indexing import Frame, pick

_WRITTEN_OUT_POWERS = frozenset({-4, -3, -2, -1, 2, 3, 4, 5, 6, 7, 8})
"""Literal exponents that become part of a shape, and so are computed as products."""


class Evaluator(ABC):
    """The operations. A subclass supplies the names, and sums over index clauses."""

    def __init__(self, is_strict: bool) -> None:
        self.graph = Graph()
        self.is_strict = is_strict
        """Whether an undefined operation on numbers is an error, rather than NaN."""
        self.kinks: set[str] = set()

    @abstractmethod
    def _reference(self, reference: Reference, frame: Frame) -> Value: ...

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
        return self._reduction(formula, frame)

    def data(self, formula: Formula, frame: Frame, role: str) -> Any:
        """The numbers that a formula comes to, where variables are not allowed."""
        value = self.value(formula, frame)
        if isinstance(value, Expression):
            raise formula.error(
                f"{role} cannot depend on a variable", "Use numbers and parameters."
            )
        return value

    def condition(self, formula: Formula, frame: Frame) -> Value:
        """Truth values, or an expression if the condition reads a variable."""
        if isinstance(formula, Operation) and formula.operator in functions.LOGIC:
            return self._logic(formula, frame)
        if not isinstance(formula, Operation) or formula.operator not in functions.COMPARISONS:
            raise formula.error("a condition must be a comparison", "For example: i > 1.")
        sides = [self.value(side, frame) for side in formula.operands]
        return self._test(formula.operator, sides)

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
        return self.graph.apply(operator, *values)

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
                raise formula.error(fault + frame.describe(first))
        return result

    def _chain(self, chain: Chain, frame: Frame) -> Value:
        values = [self.value(operand, frame) for operand in chain.operands]
        if chain.operators[0] == "+":
            negate, signs = self.graph.negate, chain.operators
            signed = [negate(v) if signs[k] == "-" else v for k, v in enumerate(values)]
            return self.total(signed, chain, frame)
        product = values[0]
        for position in range(1, len(values)):
            pair = [product, values[position]]
            product = self.combine(chain.operators[position], pair, chain, frame)
        return product

    def _operation(self, operation: Operation, frame: Frame) -> Value:
        operator, operands = operation.operator, operation.operands
        if operator == "if":
            return self._conditional(operation, frame)
        if operator == "len":
            return self._length(operands[0])
        if operator in functions.COMPARISONS or operator in functions.LOGIC:
            fix = "Write `1 if condition else 0` to use it as a number."
            raise operation.error("a condition stands where a number should", fix)
        values = [self.value(operand, frame) for operand in operands]
        if operator == "neg":
            return self.graph.negate(values[0])
        if operator == "^" and isinstance(values[0], Expression) and _is_literal(operands[1]):
            return self._literal_power(*values)
        result = self.combine(operator, values[:2], operation, frame)
        for value in values[2:]:
            result = self.combine(operator, [result, value], operation, frame)
        return result

    def _literal_power(self, base: Expression, exponent: float) -> Expression:
        if exponent == 1:
            return base
        if exponent == 0.5:
            return self.graph.apply("sqrt", base)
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
        numbers, gathered = np.zeros(len(frame)), []
        for branch, mask in ((then, holds), (otherwise, ~holds)):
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
