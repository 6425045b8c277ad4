"""The first and second derivatives of each operation, in the symbols a and b.

sympy supplies most. The rest are stated here, where sympy lacks the function or its own form
would overflow or cancel far out in a tail.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeAlias

import sympy

from nlpsolve.derivatives.common_rules import Rule

Expr: TypeAlias = Any
ZERO = sympy.Integer(0)

_OPERANDS = _a, _b = sympy.symbols("a b")

_SPELLED_OTHERWISE: dict[str, Callable[[], Expr]] = {
    "*": lambda: _a * _b,
    "/": lambda: _a / _b,
    "^": lambda: _a**_b,
    "neg": lambda: -_a,
    "log10": lambda: sympy.log(_a, 10),
    "log2": lambda: sympy.log(_a, 2),
    "atan2": lambda: sympy.atan2(_a, _b),
    "log1p": lambda: sympy.log(1 + _a),
    "expm1": lambda: sympy.exp(_a) - 1,
}


def _of(name: str, argument: Expr = _a) -> Expr:
    """A call of one of the kernels' functions, of which sympy knows nothing."""
    return sympy.Function(name)(argument)


def _logistic_slope(argument: Expr) -> Expr:
    """s (1 - s), with 1 - s as the logistic of the negated argument."""
    return _of("logistic", argument) * _of("logistic", -argument)


_STATED: dict[str, Callable[[], tuple[Expr, Expr]]] = {
    # The second derivatives of abs and sign are zero wherever they exist.
    "abs": lambda: (_of("sign"), ZERO),
    "sign": lambda: (ZERO, ZERO),
    "lgamma": lambda: (_of("digamma"), _of("trigamma")),
    "logistic": lambda: (_logistic_slope(_a), -_logistic_slope(_a) * _of("tanh", _a / 2)),
    "normcdf": lambda: (_of("normpdf"), -_a * _of("normpdf")),
    "normpdf": lambda: (-_a * _of("normpdf"), (_a**2 - 1) * _of("normpdf")),
    "lognormcdf": lambda: (_of("inverse_mills"), _of("inverse_mills_slope")),
}


@cache
def derive_rule(operator: str, operands: tuple[int, ...]) -> Rule:
    """An operation's derivative by the operands at these positions."""
    return _as_rule(_partial_derivative(operator, operands))


def _as_rule(formula: Expr) -> Rule:
    if formula.is_Symbol:
        return str(formula.name)
    if formula.is_number:
        return int(formula) if formula.is_Integer else float(formula.evalf(20))
    name = formula.func.__name__
    return ({"Add": "+", "Mul": "*", "Pow": "^"}.get(name, name), *map(_as_rule, formula.args))


@cache
def _partial_derivative(operator: str, operands: tuple[int, ...]) -> Expr:
    if operator in _STATED:
        return _STATED[operator]()[len(operands) - 1]
    if operator == "logsumexp":
        if len(operands) == 1:
            return _of("logistic", _b - _a if operands[0] else _a - _b)
        return _logistic_slope(_a - _b) * (1 if operands[0] == operands[1] else -1)
    if not operands:
        if operator in _SPELLED_OTHERWISE:
            return _SPELLED_OTHERWISE[operator]()
        return _a ** int(operator[1:]) if operator[0] == "^" else getattr(sympy, operator)(_a)
    derivative = _partial_derivative(operator, operands[:-1]).diff(_OPERANDS[operands[-1]])
    # sympy writes b*a^b/a, which is 0/0 at zero; b*a^(b-1) is not.
    return sympy.powsimp(derivative) if operator == "^" else derivative
