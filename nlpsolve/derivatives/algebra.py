"""Build sympy expressions exactly as given, each of them once.

Left to itself sympy would turn `x/x` into 1 and reorder sums, which loses domains and digits.
Here it evaluates nothing. Only the zeros, ones and signs that the chain rule brings are removed.
"""

from functools import cache
from typing import Any, TypeAlias

import sympy

Expr: TypeAlias = Any
ZERO, ONE, MINUS_ONE, TWO = map(sympy.Integer, (0, 1, -1, 2))


@cache
def _function(name: str) -> Any:
    return sympy.Function(name)


def is_negation(expression: Expr) -> bool:
    return bool(expression.is_Mul) and expression.args[0] is MINUS_ONE


class Algebra:
    def __init__(self) -> None:
        self._made: dict[tuple[Any, ...], Expr] = {}

    def call(self, name: str, *arguments: Expr) -> Expr:
        return self._make(_function(name), *arguments)

    def negate(self, operand: Expr) -> Expr:
        if operand.is_Number:
            return -operand
        return (
            operand.args[1] if is_negation(operand) else self._make(sympy.Mul, MINUS_ONE, operand)
        )

    def add(self, left: Expr, right: Expr) -> Expr:
        if left is ZERO or right is ZERO:
            return right if left is ZERO else left
        if left.is_Number and right.is_Number:
            return left + right
        return self._make(sympy.Add, left, right)

    def multiply(self, left: Expr, right: Expr) -> Expr:
        if right.is_Number:
            left, right = right, left
        if left is ZERO or left is ONE or right.is_Number:
            return right if left is ONE else ZERO if left is ZERO else left * right
        if left is MINUS_ONE:
            return self.negate(right)
        if is_negation(left):  # signs move outwards, where sums absorb them
            return self.negate(self.multiply(left.args[1], right))
        if is_negation(right):
            return self.negate(self.multiply(left, right.args[1]))
        swapped = self._made.get((sympy.Mul, id(right), id(left)))
        return self._make(sympy.Mul, left, right) if swapped is None else swapped

    def divide(self, numerator: Expr, denominator: Expr) -> Expr:
        return self.call("quotient", numerator, denominator)

    def power(self, base: Expr, exponent: int) -> Expr:
        """A whole power by repeated squaring, far quicker than the library's `pow`."""
        if exponent < 0:
            return self.divide(ONE, self.power(base, -exponent))
        if exponent <= 1:
            return base if exponent else ONE
        if exponent % 2:
            return self.multiply(self.power(base, exponent - 1), base)
        half = self.power(base, exponent // 2)
        return self.multiply(half, half)

    def choose(self, condition: Expr, then: Expr, otherwise: Expr) -> Expr:
        return then if then is otherwise else self.call("where", condition, then, otherwise)

    def substitute(self, rule: Expr, operands: dict[Expr, Expr]) -> Expr:
        """One of sympy's own expressions, rebuilt here with operands in place of its symbols."""
        if rule.is_Symbol:
            return operands[rule]
        if rule.is_number:
            return rule if rule.is_Rational else sympy.Float(float(rule.evalf(20)))
        parts = [self.substitute(argument, operands) for argument in rule.args]
        if rule.is_Pow:
            return self._rational_power(*parts)
        if not (rule.is_Add or rule.is_Mul):
            return self.call(rule.func.__name__, *parts)
        result = parts[0]
        for part in parts[1:]:
            result = self.add(result, part) if rule.is_Add else self.multiply(result, part)
        return result

    def _rational_power(self, base: Expr, exponent: Expr) -> Expr:
        if not exponent.is_Rational:
            return self.call("pow", base, exponent)
        return self.power(base if exponent.q == 1 else self.call("sqrt", base), exponent.p)

    def _make(self, kind: Any, *arguments: Expr) -> Expr:
        key = (kind, *map(id, arguments))
        if (made := self._made.get(key)) is None:
            # The plain constructor, since the public ones consult assumptions and a global cache.
            made = self._made[key] = sympy.Expr.__new__(kind, *arguments)
        return made
