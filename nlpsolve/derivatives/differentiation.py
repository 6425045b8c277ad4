"""Differentiate a shape: sympy differentiates each operation, and the chain rule joins them.

Gradients go forwards through the steps. With them, one backward pass gives the Hessian,

    H = sum over steps s, and pairs of its operands p, q, of  adjoint(s) * d2s/dpdq * grad p grad q'

(Griewank and Walther, Evaluating Derivatives, on second-order adjoints).
"""

from collections import defaultdict
from itertools import combinations_with_replacement
from typing import TypeVar

from nlpsolve.derivatives.algebra import ONE, TWO, ZERO, Algebra, Expr
from nlpsolve.derivatives.common_rules import COMMON_RULES, Rule
from nlpsolve.derivatives.printing import generate
from nlpsolve.derivatives.terms import CONSTANT, VARIABLE, Shape
from nlpsolve.model.functions import COMPARISONS, LOGIC

_Key = TypeVar("_Key")
Gradient = dict[int, Expr]
Hessian = dict[tuple[int, int], Expr]

_CALLS = {"^": "pow", "min": "minimum", "max": "maximum", "if": "where"}
_CALLS |= {operator: ufunc.__name__ for operator, ufunc in (COMPARISONS | LOGIC).items()}
_CHOICES = ("if", "min", "max")


def differentiate(shape: Shape) -> tuple[list[int], list[tuple[int, int]], list[str]]:
    """Which first and second derivatives exist, and code for the value and for each of those.

    Every function takes the variables and then the constants. The Hessian's takes a weight too.
    """
    steps = _Steps(shape)
    weight = Expr("w")
    gradient, hessian = steps.gradients[-1], steps.hessian(len(shape) - 1, weight)
    slots, pairs = sorted(gradient), sorted(hessian)
    arguments = [*steps.variables, *steps.constants]
    kept: dict[Expr, str] = {}
    sources = [
        generate(arguments, [steps.values[-1]], kept),
        generate(arguments, [gradient[slot] for slot in slots], kept),
        generate([*arguments, weight], [hessian[pair] for pair in pairs], kept),
    ]
    return slots, pairs, sources


def _rule(operator: str, positions: tuple[int, ...]) -> Rule:
    if operator in COMMON_RULES:
        return COMMON_RULES[operator][positions]
    from nlpsolve.derivatives.rules import derive_rule  # sympy is slow to import

    return derive_rule(operator, positions)


class _Steps:
    def __init__(self, shape: Shape) -> None:
        self.shape, self.algebra = shape, Algebra()
        self.variables: list[Expr] = []
        self.constants: list[Expr] = []
        self.values: list[Expr] = []
        self.gradients: list[Gradient] = []
        for number, step in enumerate(shape):
            self.values.append(self._value(*step))
            is_variable = step == VARIABLE
            gradient = {len(self.variables) - 1: ONE} if is_variable else self._gradient(number)
            self.gradients.append(gradient)

    def _value(self, operator: str, *operands: int) -> Expr:
        algebra, values = self.algebra, [self.values[operand] for operand in operands]
        if not operands:
            leaves, letter = (
                (self.constants, "c") if (operator,) == CONSTANT else (self.variables, "v")
            )
            leaves.append(Expr(f"{letter}{len(leaves)}"))
            return leaves[-1]
        if operator in ("+", "*"):
            result = values[0]
            for value in values[1:]:
                result = (algebra.add if operator == "+" else algebra.multiply)(result, value)
            return result
        if operator == "neg":
            return algebra.negate(values[0])
        if operator[0] == "^" and operator[1:]:
            return algebra.power(values[0], int(operator[1:]))
        return algebra.call(_CALLS.get(operator, operator), *values)

    def _partial(self, step: int, *positions: int) -> Expr:
        operator, *operands = self.shape[step]
        if operator == "+":
            return ONE if len(positions) == 1 else ZERO
        values = dict(zip("ab", (self.values[o] for o in operands), strict=False))
        return self.algebra.substitute(_rule(operator, positions), values)

    def _changing(self, step: int) -> list[tuple[int, int]]:
        """The position and the step of each operand that has a gradient."""
        return [(k, o) for k, o in enumerate(self.shape[step][1:]) if self.gradients[o]]

    def _gradient(self, step: int) -> Gradient:
        operator, algebra = self.shape[step][0], self.algebra
        if operator in COMPARISONS or operator in LOGIC:
            return {}
        if operator in _CHOICES:
            return self._choose(step, *(self.gradients[o] for o in self.shape[step][-2:]))
        gradient: Gradient = {}
        for position, operand in self._changing(step):
            partial = self._partial(step, position)
            for slot, entry in self.gradients[operand].items():
                term = algebra.multiply(partial, entry)
                gradient[slot] = algebra.add(gradient.get(slot, ZERO), term)
        return gradient

    def _choose(
        self, step: int, then: dict[_Key, Expr], otherwise: dict[_Key, Expr]
    ) -> dict[_Key, Expr]:
        """Select between the branches' derivatives. Multiplying by zero would let NaN through."""
        operator, *operands = self.shape[step]
        condition = self.values[operands[0]]
        if operator != "if":
            test = "less_equal" if operator == "min" else "greater_equal"
            condition = self.algebra.call(test, condition, self.values[operands[1]])
        return {
            key: self.algebra.choose(condition, then.get(key, ZERO), otherwise.get(key, ZERO))
            for key in then | otherwise
        }

    def hessian(self, root: int, weight: Expr) -> Hessian:
        algebra = self.algebra
        adjoints = {root: weight}
        hessian: Hessian = defaultdict(lambda: ZERO)
        for step in range(root, -1, -1):
            if (adjoint := adjoints.get(step)) is None or not self.gradients[step]:
                continue
            if self.shape[step][0] in _CHOICES:
                branches = (self.hessian(branch, adjoint) for branch in self.shape[step][-2:])
                for pair, entry in self._choose(step, *branches).items():
                    hessian[pair] = algebra.add(hessian[pair], entry)
                continue
            changing = self._changing(step)
            for position, operand in changing:
                share = algebra.multiply(adjoint, self._partial(step, position))
                adjoints[operand] = algebra.add(adjoints.get(operand, ZERO), share)
            for (p, first), (q, second) in combinations_with_replacement(changing, 2):
                if (curvature := self._partial(step, p, q)) is not ZERO:
                    scale = algebra.multiply(adjoint, curvature)
                    self._add_outer(hessian, scale, first, second, is_square=p == q)
        return dict(hessian)

    def _add_outer(
        self, hessian: Hessian, scale: Expr, first: int, second: int, is_square: bool
    ) -> None:
        """Add the lower triangle of `scale * u u'`, or else of `scale * (u v' + v u')`."""
        algebra = self.algebra
        for row, left in self.gradients[first].items():
            scaled = algebra.multiply(scale, left)
            for column, right in self.gradients[second].items():
                if is_square and column > row:
                    continue
                entry = algebra.multiply(scaled, right)
                if not is_square and row == column:
                    entry = algebra.multiply(TWO, entry)
                pair = max(row, column), min(row, column)
                hessian[pair] = algebra.add(hessian[pair], entry)
