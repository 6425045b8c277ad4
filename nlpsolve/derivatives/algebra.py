"""Build the formulas of a kernel exactly as given, each of them once.

Left to itself sympy would turn `x/x` into 1 and reorder sums, which loses domains and digits.
Here only the zeros, ones and signs that the chain rule brings are removed.
"""

from collections.abc import Mapping

from nlpsolve.derivatives.common_rules import Rule


class Expr:
    """A symbol, a number, or else `+`, `*`, `/`, `neg` or a function, with its operands."""

    __slots__ = ("name", "number", "operands")

    def __init__(self, name: str, *operands: "Expr", number: float | None = None) -> None:
        self.name, self.operands, self.number = name, operands, number


_WHOLE = {number: Expr(repr(number), number=number) for number in (0.0, 1.0, -1.0, 2.0)}
ZERO, ONE, MINUS_ONE, TWO = _WHOLE.values()


class Algebra:
    def __init__(self) -> None:
        self._made: dict[tuple[object, ...], Expr] = {}
        self._numbers = dict(_WHOLE)

    def number(self, value: float) -> Expr:
        if value not in self._numbers:
            self._numbers[value] = Expr(repr(float(value)), number=value)
        return self._numbers[value]

    def call(self, name: str, *operands: Expr) -> Expr:
        if (made := self._made.get(key := (name, *operands))) is None:
            made = self._made[key] = Expr(name, *operands)
        return made

    def negate(self, operand: Expr) -> Expr:
        if operand.number is not None:
            return self.number(-operand.number)
        return operand.operands[0] if operand.name == "neg" else self.call("neg", operand)

    def add(self, left: Expr, right: Expr) -> Expr:
        if left is ZERO or right is ZERO:
            return right if left is ZERO else left
        if left.number is not None and right.number is not None:
            return self.number(left.number + right.number)
        return self.call("+", left, right)

    def multiply(self, left: Expr, right: Expr) -> Expr:
        if right.number is not None:
            left, right = right, left
        if left is ZERO or left is ONE:
            return right if left is ONE else ZERO
        if left.number is not None and right.number is not None:
            return self.number(left.number * right.number)
        if left is MINUS_ONE:
            return self.negate(right)
        if left.name == "neg":  # signs move outwards, where sums absorb them
            return self.negate(self.multiply(left.operands[0], right))
        if right.name == "neg":
            return self.negate(self.multiply(left, right.operands[0]))
        return self._made.get(("*", right, left)) or self.call("*", left, right)

    def power(self, base: Expr, exponent: int) -> Expr:
        """A whole power by repeated squaring, far quicker than the library's `pow`."""
        if exponent < 0:
            return self.call("/", ONE, self.power(base, -exponent))
        if exponent <= 1:
            return base if exponent else ONE
        if exponent % 2:
            return self.multiply(self.power(base, exponent - 1), base)
        half = self.power(base, exponent // 2)
        return self.multiply(half, half)

    def choose(self, condition: Expr, then: Expr, otherwise: Expr) -> Expr:
        return then if then is otherwise else self.call("where", condition, then, otherwise)

    def substitute(self, rule: Rule, operands: Mapping[str, Expr]) -> Expr:
        """A rule with operands in place of its symbols."""
        if not isinstance(rule, tuple):
            return operands[rule] if isinstance(rule, str) else self.number(rule)
        name, parts = rule[0], [self.substitute(part, operands) for part in rule[1:]]
        if name == "^":
            return self._any_power(*parts)
        if name not in ("+", "*"):
            return self.call(name, *parts)
        result = parts[0]
        for part in parts[1:]:
            result = self.add(result, part) if name == "+" else self.multiply(result, part)
        return result

    def _any_power(self, base: Expr, exponent: Expr) -> Expr:
        if exponent.number is None or 2 * exponent.number % 1:
            return self.call("pow", base, exponent)
        if exponent.number % 1:
            return self.power(self.call("sqrt", base), int(2 * exponent.number))
        return self.power(base, int(exponent.number))
