"""A shape's compiled value, gradient and Hessian, in each of three arithmetics."""

import math
import operator
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from nlpsolve.derivatives.terms import CONSTANT, VARIABLE, Shape
from nlpsolve.model import special
from nlpsolve.model.functions import COMPARISONS, LOGIC, SMOOTH

Arithmetic = Literal["floats", "arrays", "zero wins"]
"""Python's floats are quickest for a few terms, but raise outside a domain. In the last kind,
zero times anything is zero: see `singular.py`."""
Function = Callable[..., tuple[Any, ...]]

_MOST_REMEMBERED = 20_000
_IN_DERIVATIVES_ONLY = ("digamma", "trigamma", "inverse_mills", "inverse_mills_slope")


def zero_wins_product(left: Any, right: Any) -> Any:
    return np.where((left == 0) | (right == 0), 0.0, left * right)


ARRAY_FUNCTIONS: dict[str, Any] = {
    **SMOOTH,
    **{name: getattr(special, name) for name in _IN_DERIVATIVES_ONLY},
    **{ufunc.__name__: ufunc for ufunc in (COMPARISONS | LOGIC).values()},
    **{name: getattr(np, name) for name in ("abs", "pow", "sign", "where", "minimum", "maximum")},
}
_FLOAT_FUNCTIONS: dict[str, Any] = {
    **ARRAY_FUNCTIONS,
    **{name: getattr(math, name) for name in (*SMOOTH, "pow") if hasattr(math, name)},
    "abs": abs,
    "where": lambda condition, then, otherwise: then if condition else otherwise,
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
}
_ZERO_WINS_FUNCTIONS = ARRAY_FUNCTIONS | {
    "Mult": zero_wins_product,
    "Div": lambda top, bottom: np.where(top == 0, 0.0, np.divide(top, bottom)),
}
_FUNCTIONS = {
    "floats": _FLOAT_FUNCTIONS,
    "arrays": ARRAY_FUNCTIONS,
    "zero wins": _ZERO_WINS_FUNCTIONS,
}


@dataclass(frozen=True)
class Kernel:
    slots: list[int]
    """The variables, counted within the shape, that the gradient has entries for."""
    pairs: list[tuple[int, int]]
    """Likewise for the lower triangle of the Hessian."""
    sources: list[str]
    """The code for the value, the gradient and the Hessian."""
    _functions: dict[tuple[int, str], Function] = field(default_factory=dict, compare=False)

    def function(self, order: int, arithmetic: Arithmetic) -> Function:
        if (key := (order, arithmetic)) not in self._functions:
            code = self.sources[order]
            if arithmetic != "floats":
                code = _with_calls(_keeping(code)) if arithmetic == "zero wins" else _keeping(code)
            defined: dict[str, Function] = {}
            namespace = {**_FUNCTIONS[arithmetic], "__builtins__": {}}
            exec(compile(code, "<kernel>", "exec"), namespace, defined)
            (self._functions[key],) = defined.values()
        return self._functions[key]


remembered: dict[Shape, Kernel] = {}
"""Shapes that this process has met, in any model or in the cache."""


def kernel_for(shape: Shape) -> Kernel:
    if (kernel := remembered.get(shape)) is None:
        from nlpsolve.derivatives.differentiation import differentiate

        if len(remembered) >= _MOST_REMEMBERED:
            remembered.clear()
        kernel = remembered[shape] = Kernel(*differentiate(shape))
    return kernel


def is_linear(shape: Shape) -> bool:
    for name, *operands in shape:
        is_scaling = (name == "*" and shape[operands[0]] == CONSTANT) or (
            name == "/" and shape[operands[1]] == CONSTANT
        )
        if not (is_scaling or name in ("+", "neg", *VARIABLE, *CONSTANT)):
            return False
    return True


def _keeping(source: str) -> str:
    """The code with a dictionary as its first argument, in which costly calls are kept.

    The value, the gradient and the Hessian at one point then compute each exp or sin only once.
    """
    source = source.replace("(", "(kept, ", 1)
    return re.sub(
        r"k(\d+) = (.*)", r"k\1 = kept[\1] if \1 in kept else kept.setdefault(\1, \2)", source
    )


def _with_calls(source: str) -> Any:
    """The code with each product and quotient written as a call of `Mult` or `Div`."""
    import ast

    class Rewriter(ast.NodeTransformer):
        def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
            self.generic_visit(node)
            if not isinstance(node.op, ast.Mult | ast.Div):
                return node
            name = ast.Name(type(node.op).__name__, ast.Load())
            return ast.Call(name, [node.left, node.right], [])

    return ast.fix_missing_locations(Rewriter().visit(ast.parse(source)))
